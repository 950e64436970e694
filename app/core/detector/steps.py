"""The size of a jump, and whether it is a step: Tsay's (1988) level shift, under noise.

The readings around it follow the local level model with a drift. A Kalman filter whitens their
increments, and a step or a knee is then one further regressor. The share of the scatter that is
measurement noise is profiled over a grid, under each hypothesis, and the test is the likelihood
ratio. So a step that no single increment shows is found from the levels on its two sides.
"""

import math

import numpy as np

from app.core.detector.layout import (
    COUNT,
    LEVELS,
    NOISE_SD,
    RESTS,
    SLACK,
    TIMES,
    VARIANCE,
    WINDOW,
    Run,
    Scatter,
    part,
)
from app.core.detector.scatter import SETTLED, excess, limit, sd_over, shared
from app.core.jit import compiled
from app.core.support.arrays import Floats, Ints

# Judgements. `benchmarks.signals` measures the false alarms that result.
STEP_SCORE = 4.7
"""The normal score that one wild reading must pass."""
_SHIFT_SCORE = 3.9
"""That of a shift which many readings show. It sets none aside, so it may be lower."""
_IN_NOISE = 3.2
"""In sds of an increment. A larger shift may be one rare increment, and needs the higher score."""
_NOISE_RATIOS = (0.0, 0.5, 3.0, 20.0, 100.0, 1000.0)
"""Of a reading's error variance to that which the level gains in a typical gap."""
_FEWEST = 6
"""Readings, for a regression on the drift and the step."""
_CALM_SDS, _CALM_SHARE = 4.0, 0.25
"""A later reading stays at the new level if it moves by less than either: in sds, or in jumps."""
_LASTING = 0.7
"""The share of a step that the last of those readings still shows."""
_LONG_GAP = 5.0
"""In typical gaps."""
_NONE, _STEP, _KNEE = 0.0, 1.0, 2.0
"""Floats, since Numba would compile a function again for each constant integer."""


@part
def with_calm_followers(track: Floats, facts: Floats, run: Run, scatter: Scatter) -> Run:
    """The run, less the later readings that do not stay with its first."""
    last = int(track[COUNT]) - 1
    times, levels, count = run.times.copy(), run.levels.copy(), 1
    jump = abs(levels[0] - track[LEVELS + last])
    for at in range(1, times.size):
        gap = times[at] - times[count - 1]
        stray = abs(excess(scatter, facts, levels[at] - levels[count - 1], gap))
        sd = sd_over(scatter, facts, gap)[0]
        if stray <= max(_CALM_SDS * sd + facts[SLACK], _CALM_SHARE * jump):
            times[count], levels[count] = times[at], levels[at]
            count += 1
    return Run(times[:count], levels[:count], run.repeats, run.until)


@part
def _offset(track: Floats, calm: Run, slope: float, first: int, count: int) -> float:
    """The mean level of `count` readings from `first` on, less that of as many kept ones."""
    kept, total = int(track[COUNT]), 0.0
    for at in range(first, first + count):
        total += (calm.levels[at] - slope * (calm.times[at] - calm.times[0])) / count
    before = min(kept, 4)
    for at in range(kept - before, kept):
        total -= (track[LEVELS + at] - slope * (track[TIMES + at] - calm.times[0])) / before
    return total


@part
def _joined(track: Floats, calm: Run, gap: float) -> tuple[Floats, Floats]:
    """The increments of the kept and the calm readings: their gaps, in typical ones, and rises."""
    kept = int(track[COUNT])
    gaps, rises = np.empty(kept + calm.times.size - 1), np.empty(kept + calm.times.size - 1)
    time, level = track[TIMES], track[LEVELS]
    for at in range(1, gaps.size + 1):
        now = track[TIMES + at] if at < kept else calm.times[at - kept]
        value = track[LEVELS + at] if at < kept else calm.levels[at - kept]
        gaps[at - 1], rises[at - 1] = max((now - time) / gap, 1e-3), value - level
        time, level = now, value
    return gaps, rises


@part
def _fit(gaps: Floats, rises: Floats, kind: float, place: int) -> tuple[float, float]:
    """The deviance of the best noise ratio, and the coefficient of a step or knee at `place`."""
    best, size = math.inf, 0.0
    for ratio in _NOISE_RATIOS:
        xx = xz = zz = xy = zy = yy = log_determinant = x = z = y = gain = 0.0
        error = ratio
        for at in range(gaps.size):
            own = 1.0 * (at == place) if kind == _STEP else gaps[at] * (at >= place)
            x, z, y = gaps[at] + gain * x, own + gain * z, rises[at] + gain * y
            total = error + gaps[at] + ratio
            xx, xz, zz = xx + x * x / total, xz + x * z / total, zz + z * z / total
            xy, zy, yy = xy + x * y / total, zy + z * y / total, yy + y * y / total
            log_determinant += math.log(total)
            gain = ratio / total
            error = gain * (error + gaps[at])
        squares, free, coefficient = yy - xy * xy / xx, zz - xz * xz / xx, 0.0
        if kind != _NONE and free > 1e-12 * zz:
            coefficient = (zy - xz * xy / xx) / free
            squares -= coefficient**2 * free
        deviance = gaps.size * math.log(max(squares, 1e-14 * yy, 1e-300)) + log_determinant
        if deviance < best:
            best, size = deviance, coefficient
    return best, size


@part
def jump_size(track: Floats, calm: Run, scatter: Scatter) -> float:
    """The jump between the last kept reading and the run, beyond the drift."""
    last = int(track[COUNT]) - 1
    if last + 1 + calm.times.size < _FEWEST:
        drift = scatter.slope * (calm.times[0] - track[TIMES + last])
        return float(calm.levels[0] - track[LEVELS + last] - drift)
    gaps, rises = _joined(track, calm, scatter.gap)
    return _fit(gaps, rises, _STEP, last)[1]


@compiled
def resize_jumps(times: Floats, levels: Floats, bounds: Ints, jumps: Floats) -> None:
    """Size the `jumps` of a whole path again, from a full window on each side of each.

    `bounds` are 0, the rows that follow any jump, and the count of rows. A size that rests on the
    few later readings of a run is rough, and its error would pass for scatter of the wear.
    """
    for place in range(1, bounds.size - 1):
        row = bounds[place]
        low, high = max(bounds[place - 1], row - WINDOW), min(bounds[place + 1], row + WINDOW)
        if jumps[row] and high - low >= _FEWEST and times[high - 1] > times[low]:
            gap = (times[high - 1] - times[low]) / (high - low - 1)
            gaps, rises = np.empty(high - low - 1), np.empty(high - low - 1)
            for at in range(gaps.size):
                gaps[at] = max((times[low + at + 1] - times[low + at]) / gap, 1e-3)
                rises[at] = levels[low + at + 1] - levels[low + at]
            jumps[row] = _fit(gaps, rises, _STEP, row - 1 - low)[1]


@part
def is_level_shift(track: Floats, facts: Floats, calm: Run, scatter: Scatter, least: float) -> bool:
    """Whether a step here, of at least `least`, is significant, and beats a knee or a later one."""
    last, after = int(track[COUNT]) - 1, calm.times.size
    offset = abs(_offset(track, calm, scatter.slope, 0, min(after, 4)))
    if last + 1 < _FEWEST or scatter.sd == 0 or offset < max(1.3 * scatter.sd, least):
        return False
    gaps, rises = _joined(track, calm, scatter.gap)
    deviance, size = _fit(gaps, rises, _STEP, last)
    gain = (_fit(gaps, rises, _NONE, last)[0] - deviance) * (gaps.size - 2.5) / gaps.size
    gap = calm.times[0] - track[TIMES + last]
    noise = max(facts[NOISE_SD] ** 2 * (1 / after + 1 / (last + 1)), scatter.resolution**2 / 6)
    in_noise = after >= _FEWEST and abs(size) < _IN_NOISE * scatter.sd
    score = shared(_SHIFT_SCORE if in_noise else STEP_SCORE, facts)
    bound = score * math.sqrt(noise + facts[VARIANCE] * gap) + facts[SLACK]
    if gain < score**2 or abs(excess(scatter, facts, size + scatter.slope * gap, gap)) < bound:
        return False
    for other in range(1, min(after, 3)):
        if _fit(gaps, rises, _STEP, last + other)[0] < deviance:
            return False
    knees = _fit(gaps, rises, _KNEE, last - 1)[0], _fit(gaps, rises, _KNEE, last - 3)[0]
    return min(knees) > deviance


@part
def is_long_pause(
    track: Floats, facts: Floats, run: Run, scatter: Scatter, span: float, sign: float
) -> bool:
    """Whether a steady signal shows far too little wear after a long silence, as if restored."""
    last = int(track[COUNT]) - 1
    gap, half = run.times[0] - track[TIMES + last], last - _FEWEST
    if last + 1 < SETTLED or facts[RESTS]:
        return False
    if gap < _LONG_GAP * max(scatter.gap, track[TIMES + last] - track[TIMES + last - 1]):
        return False
    wear = track[LEVELS + last] - track[LEVELS + half]
    slope = min(sign * scatter.slope, sign * wear / (track[TIMES + last] - track[TIMES + half]))
    missing = slope * gap - sign * (run.levels[0] - track[LEVELS + last])
    bound = limit(scatter, facts, gap, span, STEP_SCORE)
    return bool(slope > 0 and missing > max(bound, slope * gap / 2) and missing > span / 10)


@part
def lasts(track: Floats, facts: Floats, calm: Run, scatter: Scatter) -> bool:
    """Whether the jump neither fades, as a rested battery's does, nor grows, as a knee's does."""
    after = calm.times.size
    first = _offset(track, calm, scatter.slope, 0, 1)
    gap = calm.times[-1] - calm.times[0]
    change = excess(scatter, facts, calm.levels[-1] - calm.levels[0], gap)
    final = _offset(track, calm, scatter.slope, after - 1, 1)
    noise = 3 * sd_over(scatter, facts, scatter.gap)[0]
    if abs(final - first) < max(noise, (1 - _LASTING) * abs(first)):
        return True
    # Loads, or too few readings, may leave the slope unknown.
    unsure = track[COUNT] < _FEWEST or facts[RESTS]
    return bool(unsure and abs(change) < 0.1 * abs(first) and change * first <= 0 < final * first)
