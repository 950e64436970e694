"""Moving a path's level, exactly: through a stay, and by a jump.

Over a span s of the clock the level rises by rate * s + sqrt(variance) * (increment of W). Whether
it met the barrier in between, and when, are drawn from the Brownian bridge (`jit.brownian`).

W is first drawn at a few knots, from quasi-Monte Carlo normals, so that its broad shape is evenly
sampled. Steps fill that skeleton in by the Brownian bridge construction, and add the tilt's
Girsanov drift. See Glasserman (2003), "Monte Carlo Methods in Financial Engineering".

A leap moves the level by the same steps, with more variance and a margin short of the barrier. Far
from the barrier, stays may defer their noise and draw it as one sum (`try_deferred_stay`). A traced
path records its rise without the noise.
"""

import math

from numpy.random import Generator

from app.core.jit import inlined, routine
from app.core.jit.brownian import NEGLIGIBLE_EXPONENT, bridge_crosses, crossing_fraction
from app.core.passage.simulation.records import (
    CLOCK,
    EXPONENTIAL,
    FIRST,
    KNOT_CLOCK,
    KNOT_NOISE,
    KNOT_TIME,
    LINEAR,
    LOAD,
    OFFSET_RANGE,
    POWER,
    RISE,
    SECOND,
    VARIANCE,
    Settings,
    Walker,
)
from app.core.support.arrays import Floats

_LARGEST_EXPONENT = 200.0  # as in TimeScale
LARGEST_CLOCK = 1e120
"""A cap on the clock, so that its square does not overflow."""

_BRIDGE_SDS = 3.3
"""A bridge over a span s exceeds its chord by k sqrt(s) with probability exp(-2 k^2): 3e-10."""
_TOP_SDS = 3
"""A level counts as past `trace_top` if it would be so with its noise this many sds low. A
judgement: more makes traces longer."""


@routine
def clock_at(settings: Settings, time: float) -> float:
    """`TimeScale`, up to an added constant."""
    age, parameter = settings.age + time, settings.scale_parameter
    if settings.scale_kind == LINEAR:
        return time
    if settings.scale_kind == POWER:
        return min(math.pow(age, parameter), LARGEST_CLOCK)
    return math.expm1(min(parameter * age, _LARGEST_EXPONENT)) / parameter


@routine
def time_at(settings: Settings, clock: float) -> float:
    """The inverse of `clock_at`."""
    if settings.scale_kind == LINEAR:
        return clock
    if settings.scale_kind == POWER:
        return math.pow(clock, 1 / settings.scale_parameter) - settings.age
    return math.log1p(settings.scale_parameter * clock) / settings.scale_parameter - settings.age


@routine
def clock_speed(settings: Settings, time: float) -> float:
    """The derivative of `clock_at`."""
    if settings.scale_kind == LINEAR:
        return 1.0
    if settings.scale_kind == EXPONENTIAL:
        return 1 + settings.scale_parameter * clock_at(settings, time)
    return settings.scale_parameter * clock_at(settings, time) / (settings.age + time)


@routine
def is_tracing(w: Walker) -> bool:
    """Whether the path is being recorded. It then has no noise and no barrier."""
    return w.settings.traces and w.phase != FIRST


@routine
def next_phase(w: Walker) -> None:
    if w.phase == FIRST:
        w.ratio.first_noise, w.ratio.first_noise_clock = w.ratio.noise, w.ratio.noise_clock
        w.ratio.drift, w.min_distance = w.ratio.second_drift, w.distance
    w.phase += 1
    ends = w.settings.traces and w.phase == SECOND
    w.phase_end = w.time + w.settings.trace_tilt_time if ends else math.inf


@routine
def _write_row(w: Walker, variance: float, offset_range: float, trace: Floats) -> None:
    """Add the present point to the trace, and decide when the trace may end."""
    first, row = w.trace.first_row, w.trace.next_row
    trace[row, CLOCK], trace[row, RISE] = w.clock, w.gap - w.distance
    trace[row, VARIANCE] = variance + (trace[row - 1, VARIANCE] if row > first else 0.0)
    trace[row, OFFSET_RANGE], trace[row, LOAD] = offset_range, w.trace.load
    w.trace.next_row += 1
    noise_bound = _TOP_SDS * math.sqrt(w.variance * (w.clock - trace[first, CLOCK]))
    if w.gap - w.distance - noise_bound >= w.settings.trace_top:
        w.end = min(w.end, w.time + w.settings.trace_lookahead)
    else:  # it may have fallen back before any reading saw it
        w.end = w.settings.end
    if w.trace.next_row >= w.trace.row_limit:
        w.done = w.truncated = True


@routine
def meet_barrier(w: Walker, trace: Floats) -> None:
    """The path fails or, if it is traced, begins to be recorded."""
    if w.settings.traces:
        next_phase(w)
        _write_row(w, 0.0, 0.0, trace)
    else:
        w.done = w.failed = True


@inlined
def jump(w: Walker, size: float, trace: Floats) -> None:
    if w.done:
        return
    w.distance -= size
    w.min_distance = min(w.min_distance, w.distance)
    if is_tracing(w):
        if size != 0:
            _write_row(w, 0.0, 0.0, trace)
    elif w.distance <= 0:
        meet_barrier(w, trace)


@inlined
def _draw_noise(w: Walker, span: float, rng: Generator) -> float:
    """The increment of W over `span`, from its bridge to the next knot, with the Girsanov drift."""
    fraction = span / max(w.skeleton.clock_left, span)
    deviation = math.sqrt(span * (1 - fraction)) * rng.standard_normal()
    return fraction * w.skeleton.noise_left + w.ratio.drift * span + deviation


@inlined
def _commit_noise(w: Walker, span: float, noise: float) -> None:
    """Take an increment of W off the skeleton, and count it in the likelihood ratio."""
    w.skeleton.noise_left -= noise - w.ratio.drift * span
    w.skeleton.clock_left -= span
    w.ratio.noise += noise
    w.ratio.noise_clock += span


@inlined
def allow_deferral(w: Walker, largest_jump: float, knots: Floats) -> None:
    """Bound what the noise and one jump can add to the level before the next knot."""
    skeleton = w.skeleton
    skeleton.deferral_end = min(knots[skeleton.knot, KNOT_TIME], w.phase_end, w.end)
    skeleton.deferral_margin = largest_jump
    if w.variance > 0:
        span = skeleton.clock_left
        chord = max(skeleton.noise_left + w.ratio.drift * span, 0.0) if span < math.inf else 0.0
        bound = chord + _BRIDGE_SDS * math.sqrt(max(span, 0.0))
        skeleton.deferral_margin += math.sqrt(w.variance) * bound


@inlined
def try_deferred_stay(w: Walker, until: float, rate: float) -> bool:
    """Take a stay without drawing its noise, if the barrier is beyond that bound. This is only for
    speed: `draw_deferred_noise` then draws one increment for many stays."""
    if until >= w.skeleton.deferral_end:
        return False
    clock = clock_at(w.settings, until)
    rise = rate * (clock - w.clock)
    if w.distance - max(rise, 0.0) <= w.skeleton.deferral_margin:
        return False
    w.skeleton.deferred_clock += clock - w.clock
    w.drift_rise += rise
    w.time, w.clock, w.distance = until, clock, w.distance - rise
    w.min_distance = min(w.min_distance, w.distance)
    return True


@inlined
def draw_deferred_noise(w: Walker, rng: Generator) -> None:
    span = w.skeleton.deferred_clock
    if span > 0 and w.variance > 0:
        noise = _draw_noise(w, span, rng)
        _commit_noise(w, span, noise)
        w.distance -= math.sqrt(w.variance) * noise
    w.skeleton.deferred_clock = w.skeleton.deferral_end = 0.0


@inlined
def _step(
    w: Walker, until: float, rate: float, leap_variance: float, margin: float, rng: Generator
) -> bool:
    """Go on to `until`, which is not past the next knot. True if the path first came within
    `margin` of the barrier, and stopped there."""
    clock = clock_at(w.settings, until)
    span, noise = clock - w.clock, 0.0
    variance = w.variance + leap_variance
    step_variance = variance * span
    if step_variance > 0:
        noise = _draw_noise(w, span, rng)
    sd = math.sqrt(variance)
    before = w.distance - margin
    after = before - rate * span - sd * noise
    if after > 0 and margin == 0 and w.phase == FIRST and not w.settings.traces:
        # Conditional Monte Carlo: the past was survived, so weight by the bridge's probability
        # of that, and lose no path.
        if 2 * before * after < NEGLIGIBLE_EXPONENT * step_variance:
            w.ratio.survival *= -math.expm1(-2 * before * after / step_variance)
    elif bridge_crosses(before, after, step_variance, rng):
        span *= crossing_fraction(before, after, step_variance, rng)
        after, clock = min(before, 0.0), w.clock + span
        until = min(max(time_at(w.settings, clock), w.time), until)
        noise = (before - after - rate * span) / sd if step_variance > 0 else 0.0
    if step_variance > 0:
        _commit_noise(w, span, noise)
        if margin > 0:
            w.leaps.noise += sd * noise
            w.leaps.variance += variance * span
            w.leaps.environment_variance += leap_variance * span
    w.time, w.clock, w.distance = until, clock, after + margin
    w.drift_rise += rate * span
    w.min_distance = min(w.min_distance, w.distance)
    return after <= 0


@routine
def move(
    w: Walker,
    until: float,
    rate: float,
    leap_variance: float,
    margin: float,
    knots: Floats,
    trace: Floats,
    rng: Generator,
) -> None:
    """Drift and diffuse until the time `until`, the end of the phase or the barrier.

    A leap adds `leap_variance` for each unit of the clock, and stops `margin` short of the barrier.
    For a plain stay both are 0.
    """
    until, skeleton = min(until, w.phase_end, w.end), w.skeleton
    if is_tracing(w):
        span = clock_at(w.settings, until) - w.clock
        w.time, w.clock, w.distance = until, w.clock + span, w.distance - rate * span
        w.drift_rise += rate * span
        _write_row(w, leap_variance * span, margin, trace)
    while w.time < until:
        while w.time >= knots[skeleton.knot, KNOT_TIME]:
            skeleton.knot += 1
            skeleton.clock_left = knots[skeleton.knot, KNOT_CLOCK]
            skeleton.noise_left = knots[skeleton.knot, KNOT_NOISE]
        if _step(w, min(until, knots[skeleton.knot, KNOT_TIME]), rate, leap_variance, margin, rng):
            if margin == 0:
                meet_barrier(w, trace)
            break
    if w.time >= w.end:
        w.done = True
    elif w.time >= w.phase_end and not w.done:
        next_phase(w)


@routine
def stay(
    w: Walker, until: float, rate: float, knots: Floats, trace: Floats, rng: Generator
) -> None:
    """Move through a whole stay, whatever phases it spans."""
    while w.time < until and not w.done:
        move(w, until, rate, 0.0, 0.0, knots, trace, rng)
