"""The tests for a faulty reading: a spike, a stuck run, and a wild first reading.

A spike is Tsay's (1988) additive outlier, here allowed to last a few readings: the signal leaves
its path abruptly, and as abruptly returns. The other two tests are our own.
"""

import math

from app.core.detector.layout import (
    COUNT,
    INITIAL,
    LEVELS,
    MOVED_AT,
    NOISE_SD,
    REPEATS,
    RESTS,
    SHIFT,
    TIMES,
    Run,
    Scatter,
    part,
)
from app.core.detector.scatter import excess, least_notable, limit, median, sd_over
from app.core.support.arrays import Floats

# Judgements. `benchmarks.signals` measures the false alarms that result.
SPIKE_SCORE = 4.1
"""The normal score that a spike must pass on both of its sides."""
CONFIRMED = 3
"""Readings at a new level, with the first, that confirm it."""
_LEAST_SPIKE = 0.005
"""As a share of the span. Anything smaller changes no forecast."""
FAR = 0.25
"""The share of the span by which a first reading must be off, so that break-in passes."""
_STUCK_CHANCE = 1e-7
_LEAST_TIE_CHANCE = 0.004
"""So a stuck run has at least three repeats."""
_COARSE = 0.3
"""A resolution above this share of an increment can hold a reading still by itself."""


@part
def is_spike(
    track: Floats, facts: Floats, run: Run, scatter: Scatter, span: float, sign: float
) -> bool:
    last = int(track[COUNT]) - 1
    time, level, own = track[TIMES + last], track[LEVELS + last], run.levels[0]
    for back in range(1, run.times.size):
        other, gap = run.levels[back], run.times[back] - time
        departure = own - min(max(own, min(level, other)), max(level, other))
        size = abs(departure)
        if size <= least_notable(scatter, span, _LEAST_SPIKE):
            continue
        bound = limit(scatter, facts, run.times[0] - time, span, SPIKE_SCORE)
        if size <= bound or abs(excess(scatter, facts, other - level, gap)) > size / 2:
            continue
        if not _is_further_off(scatter, own - level, run.times[0] - time, other - level, gap):
            continue
        # One reading cannot undo a confirmed move towards failure: it may be the wild one.
        alone = back + 1 == run.times.size or abs(run.levels[back + 1] - own) < size / 2
        if alone and back >= CONFIRMED and departure * sign > 0:
            continue
        # A level that wears or relaxes back to its path had truly left it.
        fall = other - run.levels[back - 1]
        fall = excess(scatter, facts, fall, run.times[back] - run.times[back - 1])
        if back == 1 or abs(fall) > max(bound, min(size, abs(run.levels[back - 1] - level)) * 0.7):
            return True
    return False


@part
def _is_further_off(scatter: Scatter, rise: float, gap: float, other: float, later: float) -> bool:
    """Whether `rise` over `gap` lies further from the trend than `other` over `later`."""
    for slope in (scatter.slope, scatter.steepest):
        if abs(rise - slope * gap) > abs(other - slope * later):
            return True
    return False


@part
def is_stuck(track: Floats, facts: Floats, run: Run, scatter: Scatter, repeats: float) -> bool:
    """Whether so many repeats are beyond chance, at the resolution and the scatter seen."""
    count = int(track[COUNT]) - int(track[REPEATS])
    if facts[RESTS] or scatter.resolution == 0:
        return False
    ties = moves = 0
    squares = 0.0
    for at in range(count - 1):
        rise = track[LEVELS + at + 1] - track[LEVELS + at]
        ties, moves, squares = ties + (rise == 0), moves + 1, squares + rise**2
    size = math.sqrt(squares / moves) if moves > 2 else abs(scatter.slope) * scatter.gap
    size = max(size, facts[NOISE_SD])
    if size == 0:
        return False
    fineness = scatter.resolution / size
    drift = abs(scatter.slope) * (run.until - track[MOVED_AT])
    if fineness > _COARSE and drift < 4 * scatter.resolution:
        return False
    chance = max(min(fineness / 1.5, 0.7), ties / max(moves, 1), _LEAST_TIE_CHANCE)
    return bool(chance**repeats < _STUCK_CHANCE)


@part
def ties_are_rare(facts: Floats, scatter: Scatter) -> bool:
    size = max(math.hypot(scatter.sd, scatter.slope * scatter.gap), facts[NOISE_SD])
    return bool(not facts[RESTS] and size > 0 and scatter.resolution <= _COARSE * size)


@part
def is_wild_start(track: Floats, facts: Floats, run: Run, scatter: Scatter, span: float) -> bool:
    """Whether a reading with no past to go by is far from those that follow, which agree."""
    if run.times.size < 3:
        return False
    own, later = run.levels[0], run.levels[1:4]
    level, gap = median(later), run.times[2] - run.times[0]
    stray = abs(excess(scatter, facts, level - own, gap))
    agreement = abs(later[0] - later[1])
    if later.size == 3:
        agreement = min(agreement, abs(later[1] - later[2]), abs(later[0] - later[2]))
    if stray <= max(limit(scatter, facts, gap, span, SPIKE_SCORE), 4 * agreement):
        return False
    if track[COUNT]:
        return True
    new = facts[INITIAL] + track[SHIFT]
    if abs(own - new) < abs(level - new) / 2:
        return False
    return bool(stray > (50 * sd_over(scatter, facts, gap)[0] if math.isnan(span) else FAR * span))
