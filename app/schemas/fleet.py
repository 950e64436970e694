"""The fleet list, and the demand for spares."""

from typing import Literal

from pydantic import Field

from app.schemas.base import Answer, Document, Name
from app.schemas.clock import Date
from app.schemas.components import Standing, Status
from app.schemas.signal import SignalLabel

Sort = Literal[
    "urgency", "component", "asset", "reading", "due", "risk", "life",
    "-urgency", "-component", "-asset", "-reading", "-due", "-risk", "-life",
]  # fmt: skip


class FleetQuestion(Document):
    """A model, asset or tag may be given in any letter case, unless it names another exactly."""

    model: Name | None = None
    asset: Name | None = None
    tag: list[Name] = Field(default=[], max_length=20)
    """Only components that have every one of these tags."""
    action: list[Standing] = Field(default=[], max_length=20)
    """Only components with one of these actions. By default, all but `ended`."""
    search: Name | None = None
    """Part of a component's id, or of its asset's, in any letter case."""
    due_before: Date | None = None
    """Only components whose `due_date` is earlier, and those without one that are due now."""


class SortedFleetQuestion(FleetQuestion):
    sort: Sort = "urgency"
    """A leading `-` reverses the order. Components that lack the value come last either way."""


class FleetItem(Status):
    stale: bool
    """True while the stored forecast lags the history or the model."""
    overdue: bool
    """`due_date` has passed by the wall clock, or `due` by the asset's own clock."""
    silent: bool = False
    """It has gone unread for two inspection intervals, or until its risk reached 1%."""
    label: SignalLabel | None = None
    """The model's name and unit for the signal in `last_observation`."""


class FleetPage(Answer):
    items: list[FleetItem]
    next: str | None
    """The `cursor` of the next page; null on the last."""


class PeriodDemand(Answer):
    start: float
    end: float
    expected: float
    """The expected number of failures, if nothing is replaced sooner."""
    low: int
    high: int
    """With `low`, the central 90% range. It allows for components on one asset failing together."""


class ModelDemand(Answer):
    model: str
    unit: str
    components: int
    """Running components that have a forecast."""
    without_forecast: int
    stale: int
    periods: list[PeriodDemand]
    """Durations count from each component's latest event, or from now on a calendar clock."""
    warnings: list[str]


class FleetDemand(Answer):
    items: list[ModelDemand]
