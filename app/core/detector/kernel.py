"""The verdict on each reading, from the kept readings before it and a few after it.

A verdict depends on nothing else, so a history gets the same ones in any number of runs.
"""

import math

import numpy as np

from app.core.detector import layout as at
from app.core.detector.faults import (
    CONFIRMED,
    FAR,
    is_spike,
    is_stuck,
    is_wild_start,
    ties_are_rare,
)
from app.core.detector.layout import LOOK_AHEAD, WINDOW, Run, Scatter, part
from app.core.detector.scatter import (
    SETTLED,
    excess,
    is_ordinary,
    least_notable,
    limit,
    scatter_of,
    sd_over,
)
from app.core.detector.steps import (
    STEP_SCORE,
    is_level_shift,
    is_long_pause,
    jump_size,
    lasts,
    with_calm_followers,
)
from app.core.jit import compiled
from app.core.support.arrays import Bools, Floats, Ints

# Judgements.
_ORDINARY_SDS = 1.2
"""An increment within this needs no further test. It mostly saves time."""
_LEAST_STEP = 0.02
"""As a share of the span."""
_EARLY_SCORE = 3.4
"""For an unconfirmed gain of health in a short track. Few readings meet this test, so it may be
lower than `STEP_SCORE`, which Student's t would put out of reach."""
_ABSURD = 10.0
"""No part is this many spans from new."""


@compiled
def judge(
    tracks: Floats,
    facts: Floats,
    times: Floats,
    values: Floats,
    levels: Floats,
    kept: Bools,
    before: Ints,
    beside: Ints,
    reach: Ints,
    verdicts: Ints,
    jumps: Floats,
    causes: Ints,
) -> None:
    """Judge the first `len(verdicts)` rows. The tracks and the last three arrays are written.

    `levels` is NaN where there is nothing to judge. `kept` marks the rows that a person kept.
    `before` has the bits declared since the row before, for each sensor, and `beside` those with
    the row's very stamp. A row sees none from its `reach` on. `causes` gets a jump's bits.
    """
    ahead_times, ahead_levels = np.empty(LOOK_AHEAD + 1), np.empty(LOOK_AHEAD + 1)
    for sensor in range(len(tracks)):
        track, own = tracks[sensor], facts[sensor]
        for row in range(len(verdicts)):
            _declare(track, before[row, sensor])
            time, value, level = times[row], values[row, sensor], levels[row, sensor]
            if math.isnan(level):
                _declare(track, beside[row])
                continue
            plain = not (track[at.PENDING] or beside[row]) and value != track[at.LAST_VALUE]
            verdict, jump, later = at.KEPT, 0.0, beside[row]
            if not (plain and is_ordinary(track, time, level, _ORDINARY_SDS)):
                column = values[:, sensor], levels[:, sensor], before[:, sensor]
                run = _run(times, column, beside, row, reach[row], ahead_times, ahead_levels)
                if later and _comes_after(track, own, run):
                    _declare(track, later)
                    later = 0
                elif later:
                    run = Run(run.times[:1], run.levels[:1], 0, time)
                verdict, jump = _verdict(track, own, run, value, kept[row])
            _note(track, time, value, level, verdict)
            if verdict < at.SPIKE:
                causes[row, sensor] = int(track[at.PENDING])
                _keep(track, own, time, level, jump)
            # A spike that a person keeps is used, but later readings are not held to it.
            verdicts[row, sensor], jumps[row, sensor] = at.KEPT if kept[row] else verdict, jump
            if kept[row] and at.KEPT < verdict < at.SPIKE:
                verdicts[row, sensor] = verdict
            _declare(track, later)
        _declare(track, before[len(verdicts), sensor])


@part
def _declare(track: Floats, bits: int) -> None:
    if bits:
        track[at.PENDING] = int(track[at.PENDING]) | bits
        if track[at.LAST_VERDICT] != at.STUCK:
            track[at.LAST_VALUE] = math.nan


@part
def _run(
    times: Floats,
    column: tuple[Floats, Floats, Ints],
    beside: Ints,
    row: int,
    reach: int,
    ahead_times: Floats,
    ahead_levels: Floats,
) -> Run:
    """The reading in `row`, and those after it up to the next thing declared."""
    values, levels, before = column
    ahead_times[0], ahead_levels[0] = times[row], levels[row]
    count, seen, repeats, until, value = 1, 0, 0, times[row], values[row]
    for later in range(row + 1, reach):
        if before[later] or beside[later] or seen == LOOK_AHEAD:
            break
        if math.isnan(levels[later]):
            continue
        seen += 1
        if values[later] != value:
            ahead_times[count], ahead_levels[count] = times[later], levels[later]
            count, value = count + 1, values[later]
        elif count == 1 and times[later] > until:
            repeats, until = repeats + 1, times[later]
    return Run(ahead_times[:count], ahead_levels[:count], repeats, until)


@part
def _comes_after(track: Floats, facts: Floats, run: Run) -> bool:
    """Whether a reading with the very stamp of a maintenance fits the side after it."""
    if track[at.COUNT] == 0:
        return run.times.size == 1 or abs(run.levels[1] - run.levels[0]) < abs(
            run.levels[0] - facts[at.INITIAL]
        )
    last, scatter = int(track[at.COUNT]) - 1, scatter_of(track, facts, run)
    gap = run.times[0] - track[at.TIMES + last]
    behind = abs(excess(scatter, facts, run.levels[0] - track[at.LEVELS + last], gap))
    sd = sd_over(scatter, facts, gap)[0]
    if run.times.size == 1:
        return bool(behind > 2.5 * sd)
    ahead = excess(scatter, facts, run.levels[1] - run.levels[0], run.times[1] - run.times[0])
    return bool(behind > max(abs(ahead), sd))


@part
def _verdict(track: Floats, facts: Floats, run: Run, value: float, kept: bool) -> tuple[int, float]:
    """The verdict on the run's first reading, and the jump before it."""
    scatter = scatter_of(track, facts, run)
    if facts[at.TESTS] and value == track[at.LAST_VALUE]:
        verdict = _repeated(track, facts, run, scatter)
        if verdict != at.KEPT or not track[at.PENDING]:
            return verdict, 0.0
    if track[at.PENDING] or track[at.COUNT] == 0:
        return _starting(track, facts, run, scatter, kept)
    if not facts[at.TESTS]:
        return at.KEPT, 0.0
    if is_spike(track, facts, run, scatter, _span(track, facts, math.nan), _sign(track, facts)):
        return at.SPIKE, 0.0
    return _moved(track, facts, run, scatter, kept)


@part
def _repeated(track: Floats, facts: Floats, run: Run, scatter: Scatter) -> int:
    verdict, later = int(track[at.LAST_VERDICT]), run.times[0] > track[at.LAST_TIME]
    if verdict >= at.SPIKE:
        return verdict
    repeats = track[at.REPEATS] + 1 + run.repeats
    return at.STUCK if later and is_stuck(track, facts, run, scatter, repeats) else at.KEPT


@part
def _starting(
    track: Floats, facts: Floats, run: Run, scatter: Scatter, kept: bool
) -> tuple[int, float]:
    """A part's first reading, or its first after something declared."""
    time, level = run.times[0], run.levels[0]
    span = _span(track, facts, run.levels[min(2, run.levels.size - 1)])
    if facts[at.TESTS] and not kept:
        if is_wild_start(track, facts, run, scatter, span):
            return at.SPIKE, 0.0
        unconfirmed = run.times.size < CONFIRMED and int(track[at.PENDING]) != at.SENSOR_CHANGED
        known = _span(track, facts, math.nan)
        if unconfirmed and (
            _is_absurd(track, facts, level, known) or _beats_new(track, facts, level, known)
        ):
            return at.DOUBTED, 0.0
    if track[at.COUNT]:
        return at.KEPT, jump_size(track, with_calm_followers(track, facts, run, scatter), scatter)
    rise = level - facts[at.INITIAL]
    surprise = rise - (0.0 if math.isnan(facts[at.RATE]) else facts[at.RATE] * time)
    if math.isnan(surprise) or (time == 0 and track[at.PENDING]):
        return at.KEPT, 0.0
    if track[at.PENDING]:
        return at.KEPT, surprise if int(track[at.PENDING]) & at.RESTORED else 0.0
    outside = max(facts[at.LOWEST_RATE] * time - rise, rise - facts[at.HIGHEST_RATE] * time)
    variance = facts[at.INITIAL_SD] ** 2 + facts[at.NOISE_SD] ** 2 + facts[at.VARIANCE] * time
    far = outside > 3 * math.sqrt(variance) + facts[at.SLACK] and abs(surprise) > FAR * span
    return (at.UNEXPECTED, surprise * (time > 0)) if far and facts[at.TESTS] else (at.KEPT, 0.0)


@part
def _moved(
    track: Floats, facts: Floats, run: Run, scatter: Scatter, kept: bool
) -> tuple[int, float]:
    """A reading that no later one contradicts: ordinary, a step, a knee, or too new to tell."""
    last, span = int(track[at.COUNT]) - 1, _span(track, facts, math.nan)
    rise, gap = run.levels[0] - track[at.LEVELS + last], run.times[0] - track[at.TIMES + last]
    stray = abs(excess(scatter, facts, rise, run.times[0] - track[at.MOVED_AT]))
    least = least_notable(scatter, span, _LEAST_STEP)
    healthy = rise * _sign(track, facts) < 0
    early = healthy and last + 1 < SETTLED and run.times.size < CONFIRMED
    score = _EARLY_SCORE if early else STEP_SCORE
    wild = stray > max(limit(scatter, facts, gap, span, score), least)
    if not wild and is_long_pause(track, facts, run, scatter, span, _sign(track, facts)):
        wild = healthy = True
    calm = with_calm_followers(track, facts, run, scatter)
    if not (wild or is_level_shift(track, facts, calm, scatter, least)):
        return at.KEPT, 0.0
    rare = ties_are_rare(facts, scatter)
    confirmed = _is_confirmed(track, calm, rise, rare, healthy and wild)
    latest = run.times.size < CONFIRMED + 1 and not confirmed
    if wild and not kept:
        absurd = _is_absurd(track, facts, run.levels[0], span)
        # One that sticks on its way to failure is heeded. Past the threshold, that is an alarm.
        past = _sign(track, facts) * (run.levels[0] - track[at.SHIFT] - facts[at.THRESHOLD]) >= 0
        if run.repeats >= CONFIRMED - 1 and (absurd or (rare and (healthy or past))):
            return at.STUCK, 0.0
        # A signal that stays so far out towards failure, and goes on moving, has run away.
        stays = run.times.size >= CONFIRMED and not healthy
        for later in run.levels[1:CONFIRMED]:
            stays = stays and (later - track[at.LEVELS + last]) / rise > 0.5
        if absurd and not stays:
            return at.SPIKE if healthy and not latest else at.DOUBTED, 0.0
    if latest and healthy and not kept:
        return at.DOUBTED, 0.0
    steady = (confirmed or calm.times.size == run.times.size) and lasts(track, facts, calm, scatter)
    may_be_knee = facts[at.CURVES] and not (confirmed or healthy or abs(rise) > FAR * span)
    if facts[at.TESTS] < 2 or may_be_knee or not steady:
        return at.KEPT, 0.0
    return at.STEP if confirmed or healthy else at.HEEDED, jump_size(track, calm, scatter)


@part
def _is_confirmed(track: Floats, calm: Run, rise: float, rare: bool, adds_life: bool) -> bool:
    """Repeats count where ties are common, but add no life until the sensor is seen to move."""
    if calm.times.size >= CONFIRMED or rare:
        return calm.times.size >= CONFIRMED
    near = abs(calm.levels[0] - track[at.LAST_LEVEL]) < FAR * abs(rise)
    moves = calm.times.size > 1 or (track[at.LAST_VERDICT] == at.DOUBTED and near)
    return bool(calm.times.size + calm.repeats >= CONFIRMED and (moves or not adds_life))


@part
def _span(track: Floats, facts: Floats, level: float) -> float:
    """From new to failure, as far as that is known; else NaN. `level` stands in for a start."""
    threshold = facts[at.THRESHOLD] + track[at.SHIFT]
    span = np.fmax(track[at.REACH], abs(facts[at.THRESHOLD] - facts[at.INITIAL]))
    if not span > 0:
        span = abs(threshold - level)
    if facts[at.SPAN] > 0 and not facts[at.SPAN] < span:
        span = facts[at.SPAN]
    return float(span) if span > 0 else math.nan


@part
def _sign(track: Floats, facts: Floats) -> float:
    if facts[at.SIGN] or math.isnan(facts[at.THRESHOLD] + track[at.START]):
        return float(facts[at.SIGN])
    return 1.0 if track[at.START] <= facts[at.THRESHOLD] else -1.0


@part
def _is_absurd(track: Floats, facts: Floats, level: float, span: float) -> bool:
    """Far beyond any failure, or better than new by a whole span."""
    level -= track[at.SHIFT]
    if math.isnan(facts[at.INITIAL]):
        return bool(abs(level - track[at.START]) > _ABSURD * span)
    rise = level - facts[at.INITIAL]
    return bool(abs(rise) > _ABSURD * span or -rise * _sign(track, facts) > span + facts[at.SLACK])


@part
def _beats_new(track: Floats, facts: Floats, level: float, span: float) -> bool:
    """Clearly better than new, or than the best that the part has read."""
    room = _sign(track, facts) * (facts[at.THRESHOLD] + track[at.SHIFT] - level)
    sd = math.hypot(facts[at.INITIAL_SD], facts[at.NOISE_SD])
    return bool(room > (1 + FAR) * span + 3 * sd + facts[at.SLACK])


@part
def _note(track: Floats, time: float, value: float, level: float, verdict: int) -> None:
    if value != track[at.LAST_VALUE]:
        track[at.REPEATS] = 0
        if verdict < at.SPIKE:
            track[at.MOVED_AT] = time
    elif verdict < at.SPIKE and time > track[at.LAST_TIME]:
        track[at.REPEATS] += 1
    track[at.LAST_VALUE], track[at.LAST_TIME], track[at.LAST_VERDICT] = value, time, verdict
    track[at.LAST_LEVEL] = level


@part
def _keep(track: Floats, facts: Floats, time: float, level: float, jump: float) -> None:
    """Add a reading to the track, whose earlier levels move by the jump. One is kept for an age."""
    count = int(track[at.COUNT])
    if count and time <= track[at.TIMES + count - 1]:
        count -= 1
    dropped = int(count == WINDOW)
    count -= dropped
    for place in range(count if dropped or jump else 0):
        track[at.TIMES + place] = track[at.TIMES + place + dropped]
        track[at.LEVELS + place] = track[at.LEVELS + place + dropped] + jump
    track[at.TIMES + count], track[at.LEVELS + count], track[at.COUNT] = time, level, count + 1
    if int(track[at.PENDING]) == at.SENSOR_CHANGED:
        track[at.SHIFT] += jump
    track[at.PENDING] = 0
    if math.isnan(track[at.START]):
        track[at.START] = level
    if abs(facts[at.THRESHOLD] + track[at.SHIFT] - level) > track[at.REACH]:
        track[at.REACH] = abs(facts[at.THRESHOLD] + track[at.SHIFT] - level)
