"""The compiled kernel that simulates renewal cycles of the threshold policy, at several levels.

The policy reads the signal at every `interval`, orders a replacement once a reading is at or above
a level, and gets it `lead_time` later. A cycle ends then, at failure, or at the horizon. For each
path and level, `run_policy` gives the cycle's length and an unbiased estimate of its probability
of failure. `advice.level_search.Cycles` turns these into cost rates. In this package a level is
always one at which to order, and what rises towards it is the signal.

All levels share each path's trace of the environment (common random numbers). Between two rows of
a trace the signal is Brownian motion with drift, whose noise is drawn here. Failures are rare, so
they are counted by their probability over the noise (conditional Monte Carlo). The scheme is our
own; the crossing laws are in `jit.brownian`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from app.core.jit import compiled, routine
from app.core.jit.brownian import bridge_crosses, crossing_fraction, crossing_probability
from app.core.passage.policy.traces import TracedPath, increment, is_last, leapt_offsets
from app.core.passage.simulation.level import clock_at, time_at
from app.core.passage.simulation.records import CLOCK, RISE, Settings
from app.core.support.arrays import Floats, Ints

_NEGLIGIBLE_Z_SQUARED = 70.0
"""A barrier sqrt(70) sds away is met with a probability of the order of 1e-16."""


class _Point(NamedTuple):
    segment: int
    clock: float
    signal: float


class Timing(NamedTuple):
    interval: float
    lead_time: float
    horizon: float


@routine
def _advance(
    path: TracedPath, at: _Point, order_level: float, limit: float, rng: Generator
) -> tuple[_Point, bool, bool]:
    """Simulate to `order_level`, to failure or to the clock `limit`. Returns the point reached,
    whether it stopped before that clock, and whether it failed."""
    segment, clock, signal = at
    trace = path.trace
    while True:
        barrier = path.gap - leapt_offsets(path, segment)
        target = min(order_level, barrier)
        if signal >= target:
            return _Point(segment, clock, signal), True, signal >= barrier
        end, rise, variance = increment(path, segment, clock, limit)
        noise = math.sqrt(variance) * rng.standard_normal() if variance > 0 else 0.0
        after = signal + rise + noise
        is_jump = segment < len(trace) and trace[segment, CLOCK] == trace[segment - 1, CLOCK]
        if not is_jump and bridge_crosses(target - signal, target - after, variance, rng):
            share = crossing_fraction(target - signal, target - after, variance, rng)
            return _Point(segment, clock + share * (end - clock), target), True, target >= barrier
        if is_last(path, segment, limit):
            return _Point(segment, limit, after), False, False
        segment, clock, signal = segment + 1, end, after


@routine
def _failure_probability(path: TracedPath, at: _Point, limit: float, rng: Generator) -> float:
    """The probability of failure by the clock `limit`, given the trace.

    Within one segment it is exact. Across several it is an importance-sampling estimate, whose
    drift aims at the segment's end where the barrier is the fewest sds away.
    """
    segment, clock, signal = at
    rise = variance = drift = 0.0
    least_z_squared = math.inf
    while True:
        distance = path.gap - signal - leapt_offsets(path, segment)
        clock, more_rise, more_variance = increment(path, segment, clock, limit)
        rise, variance = rise + more_rise, variance + more_variance
        if rise >= distance and variance == 0:
            return 1.0
        shortfall = max(distance - rise, 0.0)
        if shortfall**2 / variance < least_z_squared:
            least_z_squared, drift = shortfall**2 / variance, shortfall / variance
        if is_last(path, segment, limit):
            break
        segment += 1
    if segment == at.segment or variance == 0:
        return crossing_probability(distance, rise, 0.0, variance)
    if least_z_squared > _NEGLIGIBLE_Z_SQUARED:
        return 0.0
    return _tilted_failure(path, at, drift, limit, rng)


@routine
def _tilted_failure(
    path: TracedPath, at: _Point, drift: float, limit: float, rng: Generator
) -> float:
    """Draw the noise once, with a Girsanov `drift` for each unit of its variance. If it fails by
    `limit`, return the likelihood ratio exp(-drift * noise + drift^2 * variance / 2); else 0."""
    segment, clock, signal = at
    log_ratio = 0.0
    while True:
        before = path.gap - signal - leapt_offsets(path, segment)
        clock, rise, variance = increment(path, segment, clock, limit)
        noise = drift * variance + math.sqrt(variance) * rng.standard_normal()
        if bridge_crosses(before, before - rise - noise, variance, rng):
            share = crossing_fraction(before, before - rise - noise, variance, rng)
            noise = max(before, 0.0) - share * rise
            return math.exp(log_ratio - drift * (noise - drift * share * variance / 2))
        if is_last(path, segment, limit):
            return 0.0
        segment, signal = segment + 1, signal + rise + noise
        log_ratio -= drift * (noise - drift * variance / 2)


@routine
def _finish_cycle(
    settings: Settings,
    timing: Timing,
    path: TracedPath,
    at: _Point,
    order_level: float,
    rng: Generator,
) -> tuple[float, float]:
    """From where the signal has reached `order_level`: the cycle's last clock, and its risk.

    The next reading may find the signal back below the level. Then nothing is ordered, and the
    signal must reach the level again. Each attempt adds P(failure by the reading + the lead time),
    as if the order were certain. If the reading orders nothing, P(failure within the lead time),
    from there, is taken off again. The sum is unbiased, but one path's may lie outside [0, 1].
    """
    interval, lead_time, horizon = timing
    risk, reading, end = 0.0, 0.0, clock_at(settings, horizon)
    while True:
        time = time_at(settings, at.clock)
        if interval > 0:
            time = reading = max(np.ceil(time / interval) * interval, reading + interval)
        read = max(clock_at(settings, time), at.clock) if interval > 0 else at.clock
        replaced = min(max(clock_at(settings, time + lead_time), read), end)
        risk += _failure_probability(path, at, replaced, rng)
        failed = False
        if read > at.clock:
            at, _, failed = _advance(path, at, math.inf, min(read, end), rng)
        if failed or at.signal >= order_level or read >= end:
            if not failed and replaced > at.clock:
                at, _, failed = _advance(path, at, math.inf, replaced, rng)
            return at.clock, risk
        if lead_time > 0:  # no order, so take back the risk that was counted for the lead time
            risk -= _failure_probability(path, at, replaced, rng)
        at, reached, failed = _advance(path, at, order_level, end, rng)
        if failed or not reached:
            return at.clock, risk + failed


@routine
def _run_levels(
    settings: Settings,
    timing: Timing,
    path: TracedPath,
    levels: Floats,
    rng: Generator,
    cycles: Floats,
) -> None:
    """One path through the rising `levels`, with a cycle's ending branched off at each. An empty
    trace is a path that reached the horizon before recording began. `cycles` gets the length and
    the risk at each level."""
    reached, failed, end = len(path.trace) > 0, False, clock_at(settings, timing.horizon)
    at = _Point(1, path.trace[0, CLOCK], path.trace[0, RISE]) if reached else _Point(0, end, 0.0)
    for k in range(levels.size):
        if reached and not failed:
            at, reached, failed = _advance(path, at, levels[k], end, rng)
        clock, risk = at.clock, 1.0 * failed
        if reached and not failed:
            clock, risk = _finish_cycle(settings, timing, path, at, levels[k], rng)
        cycles[0, k] = timing.horizon if clock >= end else time_at(settings, clock)
        cycles[1, k] = risk


@compiled
def run_policy(
    walkers: NDArray[Any],
    trace_starts: Ints,
    variances: Floats,
    gaps: Floats,
    trace: Floats,
    levels: Floats,
    timing: Timing,
    rng: Generator,
) -> Floats:
    """Each cycle's length and risk, (2, paths, levels). `walkers` supplies the time scale."""
    settings, cycles = walkers[0].settings, np.empty((2, gaps.size, levels.size))
    for n in range(gaps.size):
        path = TracedPath(trace[trace_starts[n] : trace_starts[n + 1]], variances[n], gaps[n])
        _run_levels(settings, timing, path, levels, rng, cycles[:, n])
    return cycles
