"""Questions about residual life and replacement, and their answers."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import (
    Answer,
    AttributeValues,
    Document,
    Flag,
    Name,
    NonNegative,
    Number,
    Positive,
)
from app.schemas.clock import Time

Action = Literal["continue", "plan", "replace_now"]
Cause = Literal["failed", "threshold", "unseen", "risk", "cost", "limit"]

DEFAULT_PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)
DEFAULT_RISK = 0.01

OpenProbability = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, lt=1)]


class LifeQuestion(Document):
    t: list[NonNegative] = []
    """Durations at which to give the CDF. By default, a grid that plots well."""
    p: list[OpenProbability] = []
    """Probabilities at which to give quantiles. By default 5%, 25%, 50%, 75% and 95%."""


class SituationQuestion(LifeQuestion):
    """A question about a component that is described in place of a history."""

    state: Name | None = None
    """The state now. By default the component began in the first state, and has no log."""
    level: Number | None = None
    """The signal now. By default the component began as new, and was never read."""
    levels: dict[Name, Number] | None = None
    """For the channels and conditions, or for each member."""
    attributes: AttributeValues = {}
    """As in a registration."""
    age: NonNegative = 0.0
    """The age to which the component is known to have survived."""
    time_in_state: NonNegative = 0.0
    installed_at: Time | None = None
    """Dates the quantiles. A time-varying environment on a calendar clock needs it."""
    member: Name | None = None
    """Give this member's life in place of the system's."""


class PlannedStay(Document):
    state: Name | None = None
    """Needed unless the model has conditions and no environment."""
    duration: Positive
    conditions: dict[Name, Number] = {}
    """Their values during the stay. One left out acts as it has so far, on average."""


class WhatIfQuestion(LifeQuestion):
    schedule: list[PlannedStay] = Field(min_length=1)
    """The stays planned, in order, from `at`. The last state goes on after them."""
    cycles: Annotated[int, Field(strict=True, ge=1, le=10**9)] = 1
    """How many times the schedule is run, such as ten sorties."""
    repeat: Flag = False
    """Go on repeating the schedule after those cycles, in place of holding its last state."""
    at: Time | None = None


class Quantile(Answer):
    p: float
    time: float | None
    """Null past the horizon."""
    date: str | None = Field(default=None, exclude_if=lambda date: date is None)
    """For a component whose times are dates."""


class CdfPoint(Answer):
    time: float
    probability: float


class ComingReplacement(Answer):
    member: str
    """The member most likely to be the one due."""
    probability: float
    """The probability that it is that member."""
    time: float
    """The mean duration until the replacement."""
    interval: tuple[float, float]
    """The central 90% of that duration."""


class ComponentAnswer(Answer):
    """What an answer was made from."""

    at: float | str
    unit: str
    model_revision: int | None
    """Null, like `history_version`, when nothing is stored."""
    history_version: int | None
    """The number of events stored, plus the number voided."""
    warnings: list[str]


class ResidualLifeAnswer(ComponentAnswer):
    """Times are durations from `at`."""

    mean: float
    """The mean residual life, restricted to the horizon."""
    second_moment: float
    """The mean of its square, likewise restricted."""
    horizon: float
    beyond_horizon: float
    """The probability of outliving the horizon."""
    quantiles: list[Quantile]
    cdf: list[CdfPoint]
    modes: dict[str, float]
    """The probability of failing within the horizon by each mode, or first by each member."""
    replacements: list[ComingReplacement]
    """For a system: the next replacement of a member, and those expected after it."""
    method: str
    """How it was computed, in words for people."""
    error: float
    """How far the computation may have put any point of `cdf` off. An estimate, not a bound."""
    resolution: float
    """The smallest probability that is right to 10% of its own value."""


class WhatIfAnswer(ResidualLifeAnswer):
    duration: float
    """The length of all the planned cycles."""
    survival: float
    """The probability of lasting them."""


class CostPoint(Answer):
    level: float
    cost_rate: float


class MemberThreshold(Answer):
    level: float | None
    reached: bool
    cost_curve: list[CostPoint]


class HardLimit(Answer):
    name: str
    """The meter, or `days`."""
    limit: float
    used: float
    time: float | None
    """The duration left, in the model's unit. Null where no utilisation converts it."""
    date: str | None


class ThresholdAdvice(Answer):
    level: float | None
    """Order a replacement at the first reading at or past this. Null if running to failure is
    cheapest, and for a system, whose levels are in `members`."""
    reached: bool
    cost_rate: float
    run_to_failure_cost_rate: float
    saving: float
    """The share of the run-to-failure cost that the policy saves."""
    cost_curve: list[CostPoint]
    members: dict[str, MemberThreshold]
    filtered_level: float | None
    """Where readings are noisy: the estimate of the true level, which must reach `level`."""


class ReplaceIn(Answer):
    time: float | None
    """Null if no replacement within the horizon is cheaper than running on."""
    date: str | None = Field(default=None, exclude_if=lambda date: date is None)
    cost_rate: float | None


class RiskLimitAnswer(Answer):
    probability: float
    time: float | None
    """Null if the risk stays lower throughout the horizon."""
    date: str | None = Field(default=None, exclude_if=lambda date: date is None)
    resolved: bool
    """False if the forecast cannot resolve so small a risk. `time` then errs early."""


class ReplacementAnswer(ComponentAnswer):
    action: Action
    reason: str
    cause: Cause
    """What sets `due`. `threshold` is the replacement level, and `unseen` the chance that the
    signal has crossed the failure threshold since its last reading."""
    due: float | None
    """The duration within which to replace: 0 once the threshold is reached, and else
    `risk_limit` or a hard limit. Where no threshold is set, `replace_in` if that is earlier."""
    due_date: str | None
    """For a component whose times are dates."""
    limits: list[HardLimit]
    since_reading: float | None
    """The duration since the last reading that counts, or else since installation."""
    crossed_unseen: float | None
    """The chance that the signal has crossed the threshold in that time. Null if the model has
    no threshold."""
    overdue_by: float | None
    """With numeric times: how far the asset's clock has run past `due`, if it has."""
    threshold: ThresholdAdvice | None
    replace_in: ReplaceIn | None
    risk_limit: RiskLimitAnswer
