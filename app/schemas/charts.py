"""What a component's charts show. Every time is an age, unless it is called `at`.

These ages run on through an overhaul, so that the whole history has one axis.
"""

from app.schemas.base import Answer
from app.schemas.events import MaintenanceKind
from app.schemas.forecasts import ComponentAnswer, Quantile


class ChartSetAside(Answer):
    age: float
    at: float | str
    value: float
    kind: str
    """Why it does not move the forecast."""


class ChartStep(Answer):
    """A jump that nobody declared, between two readings."""

    start: float
    end: float
    at: float | str
    """The time of the first reading after it."""
    size: float


class ChartMaintenance(Answer):
    age: float
    at: float | str
    kind: MaintenanceKind
    note: str | None


class ChartMove(Answer):
    age: float
    at: float | str
    asset: str | None
    position: str | None


class ChartChannel(Answer):
    name: str | None
    """The channel or member; null for the signal, which comes first."""
    condition: bool
    """True for an operating condition, which tells how the part is run and not how worn it is."""
    threshold: float | None
    readings: int
    """How many there are. Past 600, the lowest and highest of each run of them are given."""
    ages: list[float]
    values: list[float]
    replacements: list[float]
    """When this member was replaced: the latest 100."""
    set_aside: list[ChartSetAside]
    """The latest 200. They are among `ages` and `values` too, and earlier ones are not."""
    steps: list[ChartStep]


class ChartStay(Answer):
    state: str
    start: float
    end: float


class ChartBand(Answer):
    p: float
    values: list[float]


class ChartFan(Answer):
    """Quantiles of the course to come, which stop at the threshold."""

    channel_index: int | None
    """The place in `channels`. Null where the advice watches a probability, not a signal."""
    ages: list[float]
    bands: list[ChartBand]


class Chart(ComponentAnswer):
    age: float
    channels: list[ChartChannel]
    maintenance: list[ChartMaintenance]
    moves: list[ChartMove]
    """Of each, the latest 100."""
    states: list[str]
    stays: list[ChartStay]
    stays_merged: bool
    """True past 400 stays: each of 400 equal spans then has the state that filled most of it."""
    fans: list[ChartFan]
    """None where no life is left."""
    reason: str | None
    """Why there is no forecast, if there is none."""


class PastForecast(Answer):
    at: float | str
    age: float
    quantiles: list[Quantile]
    """Of the residual life, at 5%, 50% and 95%."""


class ForecastHistory(ComponentAnswer):
    items: list[PastForecast]
    """At evenly spaced ages, from the events up to each, by the model's latest revision. An age
    at which there was no forecast, or no life left, is left out."""
