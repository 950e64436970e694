"""What a model's charts show. Every time is an age since new, or since an overhaul."""

from typing import Literal

from app.schemas.base import Answer
from app.schemas.forecasts import CdfPoint, ResidualLifeAnswer

Ending = Literal["failed", "removed", "running"]


class LifePath(Answer):
    """A component has one for each life between overhauls."""

    component: str
    ending: Ending
    """`failed` by its outcome or by crossing the threshold. An overhaul counts as `removed`."""
    age: float
    """At which it ended, or else at its latest event."""
    ages: list[float]
    values: list[float]
    """Without those set aside. Past 80, the lowest and highest of each run of them."""


class ModelChart(Answer):
    model_revision: int
    unit: str
    components: int
    """How many the model has. `paths` and `observed` rest on at most 400 of them."""
    channels: list[str | None]
    """The choices for `channel`, where null is the signal."""
    channel: str | None
    threshold: float | None
    paths: list[LifePath]
    observed: list[CdfPoint]
    """The Kaplan-Meier estimate of the share failed, just after each failure."""
    new_part: ResidualLifeAnswer | None
    """The model's law for a new part that is never maintained."""
    reason: str | None
    """Why `new_part` is null."""
    warnings: list[str]
