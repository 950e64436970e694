"""The slope and scatter of the readings around one, and how far it may stray from them.

The scatter is the root mean square of the increments about the slope. A model's own noise and
variance are a floor under it, and count as a prior where readings are few. A limit is a quantile of
Student's t, by inverting the normal approximation z ** 2 = (n - 1/2) log(1 + t ** 2 / n).
"""

import math

import numpy as np

from app.core.detector.layout import (
    COUNT,
    HIGHEST_RATE,
    LEVELS,
    LOWEST_RATE,
    NOISE_SD,
    RATE,
    SENSORS,
    SLACK,
    TIMES,
    VARIANCE,
    Run,
    Scatter,
    part,
)
from app.core.support.arrays import Floats

# All are judgements.
SETTLED = 12
"""With fewer kept readings, the later ones help to give the slope."""
_PRIOR_FREEDOM = 6
"""What a model's own scatter is worth, in increments."""
_TRIM = 8.0
"""A later increment is left out of the scatter at this many times the typical one."""
_RECENT = 6
_SURGE = 3.0
"""Wear may run at anything from 0 to this many times its slope, as loads come and go."""
_MOST_INCREMENTS = 1000
_GROSS = 10.0
"""However few the readings, this many sds are wild if they are also a large share of the span."""


@part
def median(values: Floats) -> float:
    """By insertion, which compiles far faster than NumPy's and is as quick on so few."""
    ordered = values.copy()
    for last in range(1, ordered.size):
        value, place = ordered[last], last
        while place > 0 and ordered[place - 1] > value:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = value
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


@part
def is_ordinary(track: Floats, time: float, level: float, sds: float) -> bool:
    """The quick test that most readings pass: their increment is within `sds` of the slope."""
    last = int(track[COUNT]) - 1
    duration = track[TIMES + last] - track[TIMES]
    if last + 1 < SETTLED or duration <= 0:
        return False
    slope, squares = (track[LEVELS + last] - track[LEVELS]) / duration, 0.0
    for at in range(last):
        rise = track[LEVELS + at + 1] - track[LEVELS + at]
        squares += (rise - slope * (track[TIMES + at + 1] - track[TIMES + at])) ** 2
    residual = level - track[LEVELS + last] - slope * (time - track[TIMES + last])
    return bool(residual**2 * last < sds**2 * squares)


@part
def scatter_of(track: Floats, facts: Floats, run: Run) -> Scatter:
    """From the kept readings and the later ones, and no increment of the one under test."""
    past = max(int(track[COUNT]) - 1, 0)
    gaps, rises = np.empty(past + run.times.size), np.empty(past + run.times.size)
    for at in range(past):
        gaps[at] = track[TIMES + at + 1] - track[TIMES + at]
        rises[at] = track[LEVELS + at + 1] - track[LEVELS + at]
    count = past
    for at in range(1, run.times.size - 1):
        gaps[count] = run.times[at + 1] - run.times[at]
        rises[count] = run.levels[at + 1] - run.levels[at]
        count += gaps[count] > 0
    if count == 0:
        rate = 0.0 if math.isnan(facts[RATE]) else facts[RATE]
        return Scatter(rate, rate, 0.0, 1.0, 0, 0.0)
    gaps, rises = gaps[:count], rises[:count]
    if past + 1 >= SETTLED:
        slope = (track[LEVELS + past] - track[LEVELS]) / (track[TIMES + past] - track[TIMES])
    else:
        slopes = np.empty(count)
        for at in range(count):
            slopes[at] = rises[at] / gaps[at]
        slope = median(slopes)
    gap, sizes = median(gaps), np.empty(count)
    for at in range(count):
        sizes[at] = abs(rises[at] - slope * gaps[at]) / math.sqrt(max(gaps[at] / gap, 1.0))
    sd, used = _trimmed_sd(sizes, past)
    # One or two increments show no resolution. With no model to go by, assume the coarsest.
    stated = facts[NOISE_SD] > 0 or facts[VARIANCE] > 0
    resolution = 0.0 if stated and count < 3 else _resolution(rises)
    # Rounding two readings to a resolution r gives their difference the variance r ** 2 / 6.
    sd, steepest = max(sd, resolution / math.sqrt(6)), slope
    if past and abs(rises[past - 1]) > max(2 * sd, abs(slope) * gaps[past - 1]):
        steepest = rises[past - 1] / gaps[past - 1]
    return Scatter(slope, steepest, sd, gap, used - 1, resolution)


@part
def _trimmed_sd(sizes: Floats, past: int) -> tuple[float, int]:
    """Scatter often grows with wear, so take the largest of the whole, the recent and the next."""
    squares = recent = 0.0
    for at in range(past):
        squares += sizes[at] ** 2
        if at >= past - _RECENT:
            recent += sizes[at] ** 2 / _RECENT
    most, used = _TRIM * max(median(sizes), math.sqrt(squares / max(past, 1))), past
    for at in range(past, sizes.size):
        if sizes[at] <= most:
            squares, used = squares + sizes[at] ** 2, used + 1
    coming = median(sizes[past:]) if sizes.size - past >= _RECENT else 0.0
    return max(math.sqrt(max(squares / max(used - 1, 1), 0.7 * recent)), coming), used


@part
def _resolution(rises: Floats) -> float:
    """The least increment; or, with no ties, the least difference between neighbouring ones."""
    least = finer = math.inf
    tied = False
    for at in range(rises.size):
        size = abs(rises[at])
        tied = tied or size == 0
        if size > 0:
            least = min(least, size)
        if at and abs(size - abs(rises[at - 1])) > 1e-6 * size:
            finer = min(finer, abs(size - abs(rises[at - 1])))
    if least == math.inf:
        return 0.0
    return least if tied else min(least, finer)


@part
def sd_over(scatter: Scatter, facts: Floats, gap: float) -> tuple[float, int]:
    """The sd of an increment over `gap`, and its degrees of freedom."""
    seen = scatter.sd**2 * max(gap / scatter.gap, 1.0)
    stated = 2 * facts[NOISE_SD] ** 2 + facts[VARIANCE] * gap
    if stated == 0:
        return math.sqrt(seen), scatter.freedom
    freedom = scatter.freedom + _PRIOR_FREEDOM
    pooled = (scatter.freedom * seen + _PRIOR_FREEDOM * stated) / freedom
    return math.sqrt(max(stated, pooled, scatter.resolution**2 / 6)), freedom


@part
def shared(score: float, facts: Floats) -> float:
    """The score at which all a part's sensors raise about as few false alarms as one at `score`."""
    return math.sqrt(score**2 + 2 * math.log(facts[SENSORS]))


@part
def limit(scatter: Scatter, facts: Floats, gap: float, span: float, score: float) -> float:
    """How far a reading may stray over `gap`, at the significance of a normal `score`."""
    sd, freedom = sd_over(scatter, facts, gap)
    gross = math.inf if math.isnan(span) else span if math.isnan(facts[RATE]) else span / 4
    if sd == 0 or freedom < 1:
        return float(gross + facts[SLACK])
    quantile = math.sqrt(freedom * math.expm1(shared(score, facts) ** 2 / (freedom - 0.5)))
    return float(min(quantile * sd, max(_GROSS * sd, gross / 2)) + facts[SLACK])


@part
def least_notable(scatter: Scatter, span: float, share: float) -> float:
    """A share of the span, or of so many typical increments where the threshold is further off."""
    increment = math.hypot(scatter.sd, scatter.slope * scatter.gap)
    return 0.0 if math.isnan(span) else share * min(span, _MOST_INCREMENTS * increment)


@part
def excess(scatter: Scatter, facts: Floats, rise: float, gap: float) -> float:
    """How far a rise lies outside all that wear could give over `gap`, with its sign."""
    low = _SURGE * min(0.0, scatter.slope, scatter.steepest)
    high = _SURGE * max(0.0, scatter.slope, scatter.steepest)
    if not math.isnan(facts[RATE]):
        low, high = min(low, facts[LOWEST_RATE]), max(high, facts[HIGHEST_RATE])
    return rise - min(max(rise, low * gap), high * gap)
