"""The fleet list, and the demand for spares."""

from pydantic import Field

from app.schemas.base import Answer, Document, Name
from app.schemas.clock import Date
from app.schemas.components import Standing, Status


class FleetQuestion(Document):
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


class FleetItem(Status):
    stale: bool
    """True while the stored forecast lags the history or the model."""
    overdue: bool
    """`due_date` has passed by the wall clock, or `due` by the asset's own clock."""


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
