"""What a family tells the screening of readings about its signals, and what the user declares."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, nan
from typing import Literal, Protocol

from numpy.typing import ArrayLike

from app.core.support.arrays import Bools, Floats, Ints
from app.core.time_scale import TimeScale

PRIOR_SDS = 4.0
"""A family's slowest and fastest rates lie this many prior sds from their mean. A judgement."""
LEAST_SPAN_SDS = 16.0
"""Of several sensors, some show little wear. Each is given a span of at least this many of its sds,
so that noise is no large share of it. A judgement."""


class Scale(Protocol):
    """A rising map from a reading to the level on which its path is straight."""

    def takes(self, values: Floats) -> Bools:
        """Whether each value has a level."""

    def __call__(self, values: ArrayLike) -> Floats: ...

    def inverse(self, levels: ArrayLike) -> Floats: ...


@dataclass(frozen=True)
class Sensor:
    """One column of readings that shows wear. NaN is what the model does not know.

    `threshold` and `initial` are readings. The rest are on the gauge's scale and time scale.
    """

    threshold: float = nan
    sign: float = 0.0
    """1 if it rises with wear, -1 if it falls, and 0 if that is not known."""
    initial: float = nan
    initial_sd: float = 0.0
    span: float = nan
    """How far it moves in a life, where there is no threshold to show that."""
    noise_sd: float = 0.0
    variance: float = 0.0
    """That the true level gains in a unit of time."""
    rates: tuple[float, float, float] = (nan, nan, nan)
    """The lowest, the typical and the highest drift, with their signs."""
    slack: float = 0.0
    """The largest jump that the model explains, such as that between two states."""
    rests: bool = False
    """Whether equal readings are to be expected, as of an exact sensor on an idle part."""
    steps: bool = True
    """False where a lasting jump is the very thing that the family looks for."""
    knee_above: float = inf
    """A lasting slope above this size, and above the forecast's, shortens the forecast. It is
    infinite for a family that follows a knee by itself."""
    curves: bool = False
    """Whether the family learns how paths bend. It is then shown a small leap that awaits
    confirmation as it is, and a knee must beat the part's own mean slope too."""
    fails: bool = True
    """Whether `threshold` is exact, so that a reading past it is a failure."""


@dataclass(frozen=True)
class Gauge:
    """The first columns of an observation are its `sensors`. Any others are conditions."""

    sensors: tuple[Sensor, ...] = ()
    scale: Scale | None = None
    """Of the first sensor."""
    time_scale: TimeScale = field(default_factory=TimeScale)
    corrected: Callable[[Floats, Ints], Floats] | None = None
    """From whole rows and the state at each: the sensors, less the effect of how the part runs."""
    uncorrected: bool = False
    """States or conditions may move the readings, in a way that a fit has yet to learn."""
    splice: Literal["start", "end"] | None = None
    """Which end of a path stays true when its jumps are taken out for a fit. With None they stay
    in, and the family's fit reads `Events.observation_jumps`."""


@dataclass(frozen=True)
class Declared:
    """What the user says of one column's readings."""

    missing: tuple[float, ...] = ()
    low: float = -inf
    high: float = inf


@dataclass(frozen=True)
class Rules:
    columns: tuple[Declared, ...] = ()
    """One for each column of an observation."""
    screen: bool = True
    """Whether to look for spikes, stuck runs and steps."""
    steps: bool = True
