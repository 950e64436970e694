"""Components: their registration and their status."""

from typing import Literal

from pydantic import Field

from app.schemas.base import Answer, AttributeValues, Document, Name, NonNegative
from app.schemas.clock import Time
from app.schemas.events import ByMeter, StoredEvent
from app.schemas.forecasts import Action, Cause, HardLimit, Quantile, RiskLimitAnswer

Standing = Literal[Action, "unknown", "ended"]
URGENCY = {
    name: rank
    for rank, name in enumerate(("replace_now", "overdue", "plan", "unknown", "continue", "ended"))
}
"""The order of the fleet list. A component with no forecast needs a look before those that are
known to be fine."""


class Registration(Document):
    model: Name
    installed_at: Time | None = None
    """Needed on a calendar clock. On a usage clock it is 0 by default, and a date makes the
    component dated: its events then have dates, and it ages by its assets' meters."""
    initial_state: Name | None = None
    """By default the asset's state at installation, or else the model's first state."""
    asset: Name | None = None
    """The aircraft. Transitions posted to it count for this component."""
    tags: list[Name] = Field(default=[], max_length=100)
    attributes: AttributeValues = {}
    """Fixed facts that a model may learn from, such as a batch: numbers or labels, by name."""
    position: Name | None = None
    """Its place on the asset, which holds one component at a time."""
    age: NonNegative = 0.0
    """The usage that it had when first installed, in the model's unit."""
    prior_usage: ByMeter = {}
    """The same by other meters, or in `days`, for the model's `limits`."""


class RegistrationChange(Registration):
    """The fields to change. A null clears a field that may be null."""

    model: Name = ""


class Component(Answer):
    id: str
    model: str
    model_revision: int
    installed_at: float | str
    initial_state: str | None
    asset: str | None
    """Where it is after its latest move. Null is the shelf."""
    position: str | None = None
    initial_age: float = 0.0
    """The registration's `age`."""
    prior_usage: dict[str, float] = {}
    tags: list[str]
    attributes: dict[str, float | str] = {}
    history_version: int


class Registered(Component):
    warnings: list[str] = []


class LifeSummary(Answer):
    mean: float
    horizon: float
    beyond_horizon: float
    quantiles: list[Quantile]
    """At 5%, 50% and 95%."""
    error: float


class Status(Component):
    family: str
    unit: str
    at: float | str
    """The time of the latest event or meter reading, from which all durations count."""
    age: float
    """Since new, or since the latest overhaul."""
    has_prior: bool = True
    """False if the model was never fitted and gives no prior, so that this part's own readings
    are all that the forecast rests on."""
    state: str | None = None
    last_observation: StoredEvent | None = None
    outcome: StoredEvent | None = None
    action: Standing
    """The advice; `unknown` where there is no forecast, and `ended` after an outcome."""
    reason: str
    cause: Cause | None = None
    due: float | None = None
    """The duration within which to replace."""
    due_date: str | None = None
    limits: list[HardLimit] = []
    since_reading: float | None = None
    crossed_unseen: float | None = None
    overdue_by: float | None = None
    """These four, and `cause`, are as in the replacement answer."""
    residual_life: LifeSummary | None = None
    risk_limit: RiskLimitAnswer | None = None
    readings_needed: int | None = None
    """How many more readings a first forecast takes, where that is the obstacle."""
    warnings: list[str] = []
