"""The compiled entry point, `simulate_paths`, which simulates a batch of paths one after another.

A path goes through the known loads, and then through a schedule (here) or a random environment
(`chain`). It ends at failure or at the horizon. A repeating schedule is a regeneration cycle with
no variance, so `leaps` can skip its repeats too.
"""

import math
from typing import Any

from numpy.random import Generator
from numpy.typing import NDArray

from app.core.jit import compiled, inlined, routine
from app.core.passage.simulation.chain import walk_chain
from app.core.passage.simulation.leaps import MIN_CYCLES, Cycle, cycles_allowed, leap
from app.core.passage.simulation.level import (
    clock_at,
    is_tracing,
    jump,
    meet_barrier,
    next_phase,
    stay,
)
from app.core.passage.simulation.records import (
    FIRST,
    KNOT_CLOCK,
    KNOT_NOISE,
    MAX_WORK,
    MIXED_LOAD,
    SECOND,
    Chain,
    KnownLoads,
    PathArrays,
    PathEnds,
    PathStarts,
    Scratch,
    Walker,
)
from app.core.support.arrays import Floats

MIN_TRACE_ROWS, _MAX_TRACE_ROWS = 8, 32_768
"""For one path. Judgements: the first leaves room for a start and an end, and the second keeps one
path from taking the rows of all."""


@compiled
def simulate_paths(
    walkers: NDArray[Any],
    known: KnownLoads,
    chain: Chain,
    scratch: Scratch,
    starts: PathStarts,
    paths: PathArrays,
    ends: PathEnds,
    rng: Generator,
) -> None:
    """Fill in `ends`, and the counts, exposure and trace of `paths`.

    `walkers` has two `WALKER` records: each path starts as a copy of the first, in the second. The
    work is in a `routine` so that it runs without reference counts.
    """
    _simulate_paths(walkers, known, chain, scratch, starts, paths, ends, rng)


@routine
def _simulate_paths(
    walkers: NDArray[Any],
    known: KnownLoads,
    chain: Chain,
    scratch: Scratch,
    starts: PathStarts,
    paths: PathArrays,
    ends: PathEnds,
    rng: Generator,
) -> None:
    count = starts.gap.size
    for n in range(count):
        walkers[1] = walkers[0]
        w = walkers[1]
        _start(w, starts, paths.knots, n)
        _allot_rows(w, ends.trace_starts[n], len(paths.trace), count - n)
        path = PathArrays(
            paths.rates[n],
            paths.offsets[n],
            paths.gammas[n],
            paths.uniforms[n],
            paths.multipliers[starts.tilt[n]],
            paths.counts[n],
            paths.exposure[n],
            paths.knots,
            paths.trace,
        )
        _walk(w, known, chain, scratch, path, rng)
        _record(w, ends, n)


@inlined
def _start(w: Walker, starts: PathStarts, knots: Floats, n: int) -> None:
    for knot in range(starts.knot_noise.shape[1]):
        knots[knot, KNOT_NOISE] = starts.knot_noise[n, knot]
    w.skeleton.clock_left, w.skeleton.noise_left = knots[0, KNOT_CLOCK], knots[0, KNOT_NOISE]
    w.index, w.clock, w.variance = n, clock_at(w.settings, w.time), starts.variance[n]
    w.gap = w.distance = w.min_distance = starts.gap[n]
    w.end, w.phase_end, w.ratio.survival = w.settings.end, math.inf, 1.0
    w.ratio.drift = starts.drifts[starts.tilt[n], FIRST]
    w.ratio.second_drift = starts.drifts[starts.tilt[n], SECOND]


@inlined
def _allot_rows(w: Walker, first_row: int, rows: int, paths_left: int) -> None:
    """A trace may take three times its share of the spare rows, but never the others' minimum. The
    limit is 4 short, since a step may write a few rows more before it stops."""
    w.trace.first_row = w.trace.next_row = first_row
    if w.settings.traces:
        spare = rows - first_row - MIN_TRACE_ROWS * paths_left
        extra = min(_MAX_TRACE_ROWS, 3 * spare // (paths_left + 2))
        w.trace.row_limit = first_row + extra + MIN_TRACE_ROWS - 4


@inlined
def _walk(
    w: Walker, known: KnownLoads, chain: Chain, s: Scratch, path: PathArrays, rng: Generator
) -> None:
    if w.distance <= 0:
        meet_barrier(w, path.trace)
    if known.lead_start > 0:
        _walk_pieces(w, known, 0, known.lead_start, path, rng)
    if not w.settings.traces and not w.done:
        w.present = w.phase_end = w.time + w.settings.unseen
        if w.time >= w.phase_end:
            next_phase(w)
    clock, drift_rise = w.clock, w.drift_rise
    if chain.start_cdf.size > 0:
        walk_chain(w, chain, s, path, rng)
    else:
        _walk_schedule(w, known, path, rng)
    if not w.done:  # out of work, so it goes on at its mean rate
        w.truncated, w.trace.load = True, MIXED_LOAD
        rate = (w.drift_rise - drift_rise) / (w.clock - clock) if w.clock > clock else 0.0
        stay(w, math.inf, rate, path.knots, path.trace, rng)


@inlined
def _record(w: Walker, ends: PathEnds, n: int) -> None:
    ratio = w.ratio
    if w.phase == FIRST:
        ratio.first_noise, ratio.first_noise_clock = ratio.noise, ratio.noise_clock
    ends.time[n], ends.life[n] = w.time, w.time - w.present if w.failed else math.inf
    ends.survived[n], ends.survival[n] = w.phase != FIRST, ratio.survival
    ends.noise[n, FIRST], ends.noise[n, SECOND] = ratio.first_noise, ratio.noise - ratio.first_noise
    ends.noise_clock[n, FIRST] = ratio.first_noise_clock
    ends.noise_clock[n, SECOND] = ratio.noise_clock - ratio.first_noise_clock
    ends.min_distance[n], ends.leap_variance[n] = w.min_distance, w.leaps.environment_variance
    ends.work[n], ends.truncated[n] = w.work, w.truncated
    ends.trace_starts[n + 1] = w.trace.next_row


@routine
def _dot(rows: Floats, row: int, values: Floats) -> float:
    total = 0.0
    for column in range(values.size):
        total += rows[row, column] * values[column]
    return total


@routine
def _walk_pieces(
    w: Walker, known: KnownLoads, first: int, last: int, path: PathArrays, rng: Generator
) -> None:
    for piece in range(first, last):
        if w.done:
            return
        rate, w.trace.load = _dot(known.loads, piece, path.rates), piece
        stay(w, w.time + known.durations[piece], rate, path.knots, path.trace, rng)
        jump(w, _dot(known.jumps, piece, path.offsets), path.trace)
        w.work += 1 + path.rates.size // 16


@routine
def _schedule_cycle(known: KnownLoads, path: PathArrays) -> Cycle:
    period = rise = 0.0
    for piece in range(known.cycle_start, known.durations.size):
        period += known.durations[piece]
        rise += known.durations[piece] * _dot(known.loads, piece, path.rates)
    rate = rise / period
    excess = area = max_excess = offset = lowest = highest = 0.0
    for piece in range(known.cycle_start, known.durations.size):
        gain = known.durations[piece] * (_dot(known.loads, piece, path.rates) - rate)
        area += known.durations[piece] * (excess + gain / 2)
        excess += gain
        offset += _dot(known.jumps, piece, path.offsets)
        max_excess = max(max_excess, abs(excess))
        lowest, highest = min(lowest, offset), max(highest, offset)
    mean_excess, offset_range = area / period, highest - lowest
    return Cycle(period, rate, 0.0, 0.0, 0.0, 0.0, mean_excess, max_excess, highest, offset_range)


@routine
def _walk_schedule(w: Walker, known: KnownLoads, path: PathArrays, rng: Generator) -> None:
    _walk_pieces(w, known, known.lead_start, known.cycle_start, path, rng)
    cycle, settings = _schedule_cycle(known, path), w.settings
    if cycle.max_excess + cycle.offset_range <= 1e-14 * abs(cycle.rate) * cycle.duration:
        w.trace.load = known.cycle_start
        stay(w, math.inf, cycle.rate, path.knots, path.trace, rng)  # constant, but for rounding
    too_slow_to_trace = settings.min_transitions * cycle.duration > settings.trace_step
    while not w.done and w.work < MAX_WORK:
        count = cycles_allowed(w, cycle, math.inf)
        if count >= MIN_CYCLES and not (is_tracing(w) and too_slow_to_trace):
            # Always False. Given the literal, Numba would compile a second copy of `leap`.
            duration_matters = count < 0
            leap(w, cycle, count, duration_matters, path, rng)
            w.work += 2
        else:
            _walk_pieces(w, known, known.cycle_start, known.durations.size, path, rng)
