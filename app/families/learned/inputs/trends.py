"""Each column's level and slope, by discounted least squares, in a state of fixed size.

At age a, a straight line is fitted to the readings with weights ((t + t0) / (a + t0)) ** p, for
each power p in `POWERS`. That is exponential discounting on a log-time axis: the line remembers
about the last 1 / (p + 1) of the age, so a path that is stretched in time has the same levels.
The weighted means and co-moments are updated by Welford's recursion, so any spacing will do, and
folding the readings in several runs gives the same state to the bit.

Stored models depend on every constant here: see `FORMAT` in the document.
"""

import math

import numpy as np

from app.core.jit import compiled
from app.core.support.arrays import Bools, Floats

POWERS = np.array([0.0, 2.0, 6.0, 18.0, 54.0])
"""Memories of all, 1/3, 1/7, 1/19 and 1/55 of the age: each about a third of the one before."""
WINDOWS = POWERS.size
_LEAST_DISCOUNT = 1e-3
"""Keeps the previous reading in the shortest window, so that sparse readings still give a slope."""
_START_SPAN = 6.0
"""The level when new is a mean whose weights fall by e in this many t0 from the first reading."""

# The layout of one column's trends. All before NOISE are linear in the readings.
LEVELS = slice(0, WINDOWS)
SLOPES = slice(WINDOWS, 2 * WINDOWS)
LATEST, START, MEAN, RECENT_MEAN, NOISE, READ_AT = range(2 * WINDOWS, 2 * WINDOWS + 6)
SIZE = READ_AT + 1
SMOOTHED = 3
"""The window whose level stands for the present level."""

# The rest of one column's state.
_COUNT, _FIRST_AT, _START_WEIGHT, _NOISE_WEIGHT, _SUMS = range(SIZE, SIZE + 5)
_SUM_COUNT = 5


def no_readings(columns: int) -> Floats:
    """The state before any reading. Its first `SIZE` entries in each row are the trends."""
    state = np.zeros((columns, _SUMS + _SUM_COUNT * WINDOWS))
    state[:, READ_AT] = -np.inf
    return state


def advance(
    state: Floats,
    times: Floats,
    values: Floats,
    origin: float,
    wanted: Bools,
    jumps: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The state after more readings, and the (wanted rows, columns, SIZE) trends on the way.

    `origin` is t0. `values` has a row for each time, with NaN where a column was not read. A
    jump before a reading moves all the earlier ones by as much, so it is never taken for a slope.
    """
    state, trends = state.copy(), np.empty((int(wanted.sum()), len(state), SIZE))
    values, jumps = np.array(values, order="C"), np.zeros(values.shape) if jumps is None else jumps
    _advance(state, np.array(times), values, jumps, origin, wanted, trends)
    return state, trends


@compiled
def _advance(
    state: Floats,
    times: Floats,
    values: Floats,
    jumps: Floats,
    origin: float,
    wanted: Bools,
    trends: Floats,
) -> None:
    written = 0
    for row in range(times.size):
        for column in range(len(state)):
            if jumps[row, column] and state[column, _COUNT]:
                _shift(state[column], jumps[row, column])
            if not math.isnan(values[row, column]):
                _take_reading(state[column], times[row], values[row, column], origin)
            if wanted[row]:
                for entry in range(SIZE):
                    trends[written, column, entry] = state[column, entry]
        written += wanted[row]


@compiled
def _shift(own: Floats, jump: float) -> None:
    for window in range(WINDOWS):
        own[window] += jump
        own[_SUMS + _SUM_COUNT * window + 2] += jump
    for entry in (LATEST, START, MEAN, RECENT_MEAN):
        own[entry] += jump


@compiled
def _take_reading(own: Floats, time: float, value: float, origin: float) -> None:
    if own[_COUNT] == 0:
        own[_FIRST_AT] = own[READ_AT] = time
    ratio = (own[READ_AT] + origin) / (time + origin)
    if own[_COUNT] >= 2:  # the noise is the mean absolute one-step error, at the power 2
        expected = own[SMOOTHED] + own[WINDOWS + SMOOTHED] * (time - own[READ_AT])
        own[_NOISE_WEIGHT] = own[_NOISE_WEIGHT] * ratio**2 + 1
        own[NOISE] += (abs(value - expected) - own[NOISE]) / own[_NOISE_WEIGHT]
    for window in range(WINDOWS):
        at = _SUMS + _SUM_COUNT * window
        discount = max(ratio ** POWERS[window], _LEAST_DISCOUNT)
        weight = own[at] * discount + 1
        time_step = time - own[at + 1]
        mean_time = own[at + 1] + time_step / weight
        mean = own[at + 2] + (value - own[at + 2]) / weight
        squares = own[at + 3] * discount + time_step * (time - mean_time)
        products = own[at + 4] * discount + time_step * (value - mean)
        own[at], own[at + 1], own[at + 2] = weight, mean_time, mean
        own[at + 3], own[at + 4] = squares, products
        slope = products / squares if squares > 0 else 0.0
        own[window], own[WINDOWS + window] = mean + slope * (time - mean_time), slope
    own[MEAN], own[RECENT_MEAN] = own[_SUMS + 2], own[_SUMS + 2 * _SUM_COUNT + 2]
    start_weight = math.exp((own[_FIRST_AT] - time) / (_START_SPAN * origin))
    own[_START_WEIGHT] += start_weight
    own[START] += start_weight * (value - own[START]) / own[_START_WEIGHT]
    own[LATEST], own[READ_AT] = value, time
    own[_COUNT] += 1
