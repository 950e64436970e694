"""Leaps: many regeneration cycles of the environment in one step, far from the barrier.

A cycle runs from a state back to that state, so cycles are independent and identically distributed,
and the duration and rise of n of them obey the central limit theorem for regenerative processes
(Asmussen and Glynn, 2007, "Stochastic Simulation: Algorithms and Analysis"). A leap draws both at
once. It matches their means, and the variance of the excess: the rise less its mean rate times the
duration. It matches the third cumulant by the first term of Cornish and Fisher's expansion
("Moments and cumulants in the specification of distributions", 1938). It gives the duration its
whole variance only where that matters. `leap` derives the formulas.

A leap starts and ends at a regeneration and stops short of the barrier, so neither the starting
state nor the overshoot needs a correction. The scheme is our own. `mark_fast_edges` chooses what a
cycle may hold, `cycles_allowed` chooses n, and `leap` takes the step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from app.core.jit import routine
from app.core.passage.simulation.level import clock_at, clock_speed, is_tracing, jump, move, time_at
from app.core.passage.simulation.records import (
    EXPONENTIAL,
    LEAP_GROUP,
    LINEAR,
    MIXED_LOAD,
    Chain,
    PathArrays,
    Scratch,
    Walker,
)

# These are judgements, which trade the length of leaps against their error. `benchmarks.tails` and
# `benchmarks.passage_accuracy` check them together.
MIN_CYCLES = 3.0
"""Fewer cycles are simulated stay by stay."""
_SAFETY_SDS = 3.0
"""A leap is sized to end this many sds short of the barrier, or of a limit in time."""
_MAX_SPEED_CHANGE = 0.2
"""The relative change of the clock's speed within a leap."""
_NEGLIGIBLE_RANGE = 4e-6
"""The square of the level's range within a cycle, over the noise's variance, at which the position
within a cycle stops mattering: a range of 0.002 sds."""


class Cycle(NamedTuple):
    """The moments of one regeneration cycle, of duration T and rise R.

    Its excess is Z = R - `rate` * T, where `rate` = E[R] / E[T], so that Z has mean 0.
    """

    duration: float
    rate: float
    duration_variance: float
    covariance: float
    """Of T and Z."""
    excess_variance: float
    excess_third_moment: float
    mean_excess: float
    """E[integral over a cycle of the excess so far] / E[T]."""
    max_excess: float
    """A size that the excess so far seldom passes. Under a schedule, its exact maximum."""
    max_offset: float
    """How much higher than at its start the offset gets."""
    offset_range: float
    """The highest offset less the lowest."""


class FastEdges(NamedTuple):
    """A summary of the states that fast edges join."""

    found: bool
    mean_abs_rate: float
    """The time average of the absolute rate at which the level moves in them."""
    lowest_offset: float
    highest_offset: float


NO_FAST_EDGES = FastEdges(False, 0.0, 0.0, 0.0)


@routine
def _expected_visits(chain: Chain, s: Scratch, edges: range, state: int, time: float) -> None:
    """Fill `s.visits` with the expected departures from each state, starting from `state`, within
    an exponential time of mean `time`.

    An added state stands for the end of that time, and leads back to `state`. The visits are then
    a stationary vector, which GTH elimination finds (see `excursions`). A stay of mean m is taken
    as exponential, so that the time ends within it with probability m / (m + `time`).
    """
    states, flow = s.exit_rate.size, s.flow
    for i in range(states + 1):
        for j in range(states + 1):
            flow[i, j] = 0.0
    for i in range(states):
        flow[i, states] = 1 / (1 + time / s.stay_moments[i, 1])
    for edge in edges:
        i = chain.source[edge]
        if s.exit_rate[i] > 0:
            probability = s.rates[edge] / s.exit_rate[i]
            flow[i, chain.target[edge]] += probability / (1 + s.stay_moments[i, 1] / time)
    flow[states, state] = 1.0
    for k in range(states):
        flow[k, k] = 0.0
        for j in range(k + 1, states + 1):
            flow[k, k] += flow[k, j]
        for i in range(k + 1, states + 1):
            if flow[i, k] > 0:
                flow[i, k] /= flow[k, k]
                factor = flow[i, k]
                for j in range(k + 1, states + 1):
                    flow[i, j] += factor * flow[k, j]
    for k in range(states - 1, -1, -1):
        s.visits[k] = flow[states, k]
        for i in range(k + 1, states):
            s.visits[k] += s.visits[i] * flow[i, k]
    for k in range(states):
        s.visits[k] /= 1 + s.stay_moments[k, 1] / time


@routine
def _mean_abs_rate(w: Walker, s: Scratch, path: PathArrays) -> float:
    """The time average of the absolute rate, over the states that are visited often."""
    time = rise = 0.0
    for i in range(s.exit_rate.size):
        if s.visits[i] >= w.settings.min_transitions:
            time += s.visits[i] * s.stay_moments[i, 1]
            rise += s.visits[i] * s.stay_moments[i, 1] * abs(path.rates[i])
    return rise / time if time > 0 else 0.0


@routine
def _visits_before_barrier(
    w: Walker, chain: Chain, s: Scratch, path: PathArrays, edges: range, state: int, time: float
) -> float:
    """Fill `s.visits` for `time`, or for the time to the barrier if that is shorter. Returns
    `_mean_abs_rate`, or -1 if the time is too short for any edge to be fast.

    The time to the barrier depends on the visits, so this takes up to three rounds of fixed-point
    iteration, to within a fifth.
    """
    offsets, distance = path.offsets, math.inf if is_tracing(w) else w.distance
    nearest, shortest_stay, abs_rate = distance, math.inf, 0.0
    for i in range(offsets.size):
        shortest_stay = min(shortest_stay, s.stay_moments[i, 1])
        if offsets[i] - offsets[state] < distance:
            nearest = min(nearest, distance - offsets[i] + offsets[state])
    for _ in range(3):
        if not time >= w.settings.min_transitions * shortest_stay:
            return -1.0
        w.work += offsets.size**3 // 200
        _expected_visits(chain, s, edges, state, time)
        abs_rate = _mean_abs_rate(w, s, path)
        needed = min(nearest / abs_rate, nearest**2 / w.variance)  # by drift, or by diffusion
        if not clock_at(w.settings, w.time + time) - w.clock > 1.2 * needed:
            break
        time = time_at(w.settings, w.clock + needed) - w.time
    return abs_rate


@routine
def mark_fast_edges(
    w: Walker, chain: Chain, s: Scratch, path: PathArrays, edges: range, state: int, time: float
) -> FastEdges:
    """Set `s.fast` for `edges`: those expected `min_transitions` times
    before the barrier is near or `time` is up, and whose jump cannot itself reach the barrier."""
    offsets, distance, enough = path.offsets, w.distance, w.settings.min_transitions
    if is_tracing(w):
        distance, time = math.inf, min(time, w.settings.trace_step)
    abs_rate = _visits_before_barrier(w, chain, s, path, edges, state, time)
    if not abs_rate >= 0:
        return NO_FAST_EDGES
    for i in range(offsets.size):
        s.component[i] = i  # labels the states that fast edges connect
    for edge in edges:
        i, j = chain.source[edge], chain.target[edge]
        taken = s.visits[i] * s.rates[edge] / s.exit_rate[i]
        safe = offsets[j] - offsets[state] < distance
        s.fast[edge] = taken >= enough * chain.clt_factor[i] and safe
        joined, kept = s.component[i], s.component[j]
        if s.fast[edge] and joined != kept:
            for k in range(offsets.size):
                s.component[k] = kept if s.component[k] == joined else s.component[k]
    lowest, highest = math.inf, -math.inf
    for edge in edges:
        i, j = chain.source[edge], chain.target[edge]
        # A seldom taken edge may be leapt too, where fast ones lead to the same place.
        if s.component[i] == s.component[j] and offsets[j] - offsets[state] < distance:
            s.fast[edge] |= min(s.visits[i] / chain.clt_factor[i], s.visits[j]) >= enough
        if s.fast[edge]:
            lowest, highest = min(lowest, offsets[j]), max(highest, offsets[j])
    return FastEdges(True, abs_rate, lowest, highest) if lowest <= highest else NO_FAST_EDGES


@routine
def _margin(w: Walker, cycle: Cycle) -> float:
    """How far short of the barrier a leap stops, so that a failure within one of its cycles is
    unlikely. In a random environment that is a heuristic, not a bound. The margin is positive even
    after rounding, which is how `level.move` knows a leap."""
    excess = cycle.max_excess * clock_speed(w.settings, w.time)
    return cycle.max_offset + excess + 1e-14 * abs(w.gap) + 1e-300


@routine
def _max_cycles(distance: float, mean: float, variance: float) -> float:
    """The largest n with n * mean + z * sqrt(n * variance) <= distance, for z = `_SAFETY_SDS`.

    `mean` and `variance` are of one cycle's increment, so by the central limit theorem n cycles end
    short of `distance` with probability about Phi(z).
    """
    if not distance > 0:
        return 0.0
    if distance == math.inf:
        return distance
    z_sd = _SAFETY_SDS * math.sqrt(variance)
    return (2 * distance / (z_sd + math.sqrt(z_sd * z_sd + 4 * max(mean, 0.0) * distance))) ** 2


@routine
def _cycles_within_time(w: Walker, cycle: Cycle, limit: float) -> float:
    """How many cycles end before `limit` and within the phase, at a nearly steady clock speed.

    The speed's relative change in a unit of time is c for an exponential scale of rate c, and
    |p - 1| / age for a power p. The floor of 0.5 under |p - 1| is a judgement.
    """
    settings, left = w.settings, min(limit, w.phase_end) - w.time
    if settings.scale_kind == EXPONENTIAL:
        left = min(left, _MAX_SPEED_CHANGE / settings.scale_parameter)
    elif settings.scale_kind != LINEAR:
        curvature = max(abs(settings.scale_parameter - 1), 0.5)
        left = min(left, _MAX_SPEED_CHANGE * (settings.age + w.time) / curvature)
    return min(
        _max_cycles(left, cycle.duration, cycle.duration_variance),
        (w.end - w.time) / cycle.duration + MIN_CYCLES,
    )


@routine
def cycles_allowed(w: Walker, cycle: Cycle, limit: float) -> float:
    """How many cycles a leap may take before the barrier, the phase's end and the time `limit`."""
    count = _cycles_within_time(w, cycle, limit)
    if count < MIN_CYCLES or is_tracing(w):
        return float(np.floor(count))
    growth = 1.0 if w.settings.scale_kind == LINEAR else 1 + _MAX_SPEED_CHANGE
    speed = clock_speed(w.settings, w.time) * growth
    rise = cycle.rate * cycle.duration * speed
    # Var(R) = Var(Z) + this.
    from_duration = cycle.rate * (2 * cycle.covariance + cycle.rate * cycle.duration_variance)
    variance = (cycle.excess_variance + max(from_duration, 0.0)) * speed**2
    # A Girsanov drift must not carry a leap into the margin: its skewness would be added too late.
    rise += max(w.ratio.drift, 0.0) * math.sqrt(cycle.excess_variance * cycle.duration * speed**3)
    # A leap that noise stops early ends in the middle of a cycle. That would shift the timing of
    # all later cycles if they are nearly periodic, so then allow for the noise as well.
    periodic = cycle.duration_variance * count < cycle.duration**2
    cycle_range = cycle.max_excess * speed + cycle.offset_range
    if periodic and cycle_range**2 > _NEGLIGIBLE_RANGE * w.variance * w.ratio.noise_clock:
        variance += 2 * w.variance * cycle.duration * speed
    count = min(count, _max_cycles(w.distance - _margin(w, cycle), rise, variance))
    return float(np.floor(count))


@routine
def _draw_duration(
    w: Walker, mean: float, variance: float, tilted: bool, path: PathArrays, rng: Generator
) -> float:
    """A gamma duration. That is the time of `shape` Poisson events, and is tilted as they are."""
    scale = variance / mean
    shape = mean / scale
    exposure = rng.standard_gamma(shape)
    if tilted:
        exposure /= path.multipliers[w.phase, LEAP_GROUP]
        path.counts[w.phase, LEAP_GROUP] += shape
        path.exposure[w.phase, LEAP_GROUP] += exposure
    return scale * exposure


@routine
def _correct_skewness(w: Walker, margin: float, path: PathArrays) -> None:
    """Jump so that all leaps so far add k3 / (6 k2) * (z^2 - 1), for their cumulants k2 and k3 and
    their standardised noise z. They are pooled since one alone may be too skewed for the series.

    The coefficient k3 / (6 k2) is clipped in size to the larger of `margin` and its last size.
    """
    leaps = w.leaps
    coefficient = leaps.third_cumulant / (6 * leaps.variance)
    largest = max(margin, abs(leaps.skew_coefficient))
    leaps.skew_coefficient = min(max(coefficient, -largest), largest)
    shift = leaps.skew_coefficient * (leaps.noise**2 / leaps.variance - 1)
    jump(w, shift - leaps.skew_shift, path.trace)
    leaps.skew_shift = shift


@routine
def leap(
    w: Walker, cycle: Cycle, count: float, duration_matters: bool, path: PathArrays, rng: Generator
) -> bool:
    """Leap over `count` cycles. False if the margin, the phase or the horizon cut that short.

    Write n for `count`, T and Z for a cycle's duration and excess (see `Cycle`), m = E[T],
    s2 = Var(Z) / m, and b = Cov(T, Z) / Var(T) for the slope of Z's regression on T.

    Duration. D is gamma, with mean n m and variance d n Var(T). The share d is 1 if
    `duration_matters`. Otherwise d holds the sd to two cycles, which is enough to forget the
    position within one. More of the excess is then Brownian, where quasi-Monte Carlo and the
    Girsanov drift reach it.

    Rise. On a clock of speed 1,

        rise = rate D + b (D - n m) + Brownian noise of variance (s2 - d b Cov(T, Z) / m) D.

    The middle term has variance d n b Cov(T, Z), so the excess has variance n Var(Z) for any d.
    On another clock, the excess is multiplied by the leap's mean speed.

    Curvature. Let the clock's speed grow linearly, by g over the leap. The true excess is the
    integral of the speed against the excess so far. By parts, its mean is
    g (Cov(T, Z) / m - `mean_excess`). The middle term, times the mean speed, already has the mean
    g d Cov(T, Z) / (2 m). The difference, -g (`mean_excess` - (1 - d / 2) Cov(T, Z) / m), is added.

    Skewness. Over a long time the excess has a cumulant generating function K(u) for each unit of
    time, which solves E[exp(u Z - K(u) T)] = 1. The terms in u^3 give the third cumulant

        k3 = (E[Z^3] - 3 s2 Cov(T, Z)) / m.

    The same formula, for the gamma duration and the noise above, gives -b^3 (d Var(T) / m)^2.
    `_correct_skewness` supplies k3 less that.
    """
    start, mean, duration_variance = w.time, count * cycle.duration, count * cycle.duration_variance
    duration, share, slope = mean, 0.0, 0.0  # D, d and b
    if duration_variance > 0:
        share = 1.0 if duration_matters else min(1.0, 4 * cycle.duration**2 / duration_variance)
        slope = cycle.covariance / cycle.duration_variance
        duration = _draw_duration(w, mean, share * duration_variance, duration_matters, path, rng)
    until, start_speed = start + duration, clock_speed(w.settings, start)
    span = clock_at(w.settings, until) - w.clock
    if not span > 0:
        jump(w, slope * (duration - mean) * start_speed, path.trace)
        w.time = until
        return True
    speed, tracing = span / duration, is_tracing(w)
    mean_excess = cycle.mean_excess - (1 - share / 2) * cycle.covariance / cycle.duration
    curvature_term = mean_excess * (clock_speed(w.settings, until) - start_speed)
    rate = cycle.rate + slope * (duration - mean) / duration - curvature_term / span
    if not tracing:
        w.leaps.environment_variance += share * duration_variance * (slope * speed) ** 2
    variance = cycle.excess_variance / cycle.duration
    residual_variance = max(variance - share * slope * cycle.covariance / cycle.duration, 0.0)
    margin, w.trace.load = cycle.offset_range if tracing else _margin(w, cycle), MIXED_LOAD
    move(w, until, rate, residual_variance * speed, margin, path.knots, path.trace, rng)
    if w.leaps.variance > 0 and not tracing:
        third = (cycle.excess_third_moment - 3 * variance * cycle.covariance) / cycle.duration
        third += slope * (share * slope * cycle.duration_variance / cycle.duration) ** 2
        w.leaps.third_cumulant += third * speed**3 * (w.time - start)
        _correct_skewness(w, margin, path)
    return w.time >= until
