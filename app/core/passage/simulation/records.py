"""The records and arrays that the compiled kernel reads and writes. Nothing is computed here.

`Walker` is the scalar state of the path being simulated. The named tuples are arrays: the
environment (`KnownLoads`, `Chain`), a batch's inputs and outputs (`PathStarts`, `PathArrays`,
`PathEnds`) and working space (`Scratch`). W is the standard Brownian motion behind the noise.
"""

from typing import Any, NamedTuple, get_type_hints

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints

LINEAR, POWER, EXPONENTIAL = range(3)
"""The kinds of `TimeScale`."""

FIRST, SECOND, LAST = range(3)
"""The phases of a path. The first two are tilted separately, and the last is not tilted.

            in a forecast          in a trace
    FIRST   the survived past      unrecorded, until the level reaches `Tracing.start`
    SECOND  the future             recorded
    LAST    unused                 recorded

They have nothing to do with the phases of a phase-type law."""

CLOCK, RISE, VARIANCE, OFFSET_RANGE, LOAD = TRACE_COLUMNS = range(5)
"""The columns of a trace: the clock; the rise so far, without Brownian noise; the variance so far
that leaps have left undrawn; the range of the offsets leapt over since the row before; and the
chain's state, or the piece of the `KnownLoads`, that has held since then."""
MIXED_LOAD = -1
"""In the column `LOAD`: many states or pieces, taken in one step."""

KNOT_TIME, KNOT_CLOCK, KNOT_NOISE = range(3)
"""The columns of a Brownian skeleton: a knot's time, and the increments of the clock and of W
since the knot before. The last knot is at infinity."""

HAZARD_BINS = np.array([0, 0.06, 0.25, 0.6, 1.1, 1.8, 2.7, 3.8, 5.2, 7, 9, 11.5, 14.5, np.inf])
"""The bounds, in cumulative hazard, of the bins within which a semi-Markov stay's hazard has one
multiplier. They are about evenly spaced in the square root, up to a survival probability of 5e-7.
Their number is a judgement: more would fit a finer shape, but each from fewer stays."""

LEAP_GROUP = 0
"""A group is a set of events that share a rate multiplier. This one tilts the duration of leaps.
After it come the groups of edges, and then one for each hazard bin of each twisted table."""

MAX_WORK = 250_000
"""After this much work a path is truncated: it goes on at the mean rate that it has shown. A
judgement, which holds one path to some milliseconds."""


class Settings:
    """What is the same for all paths of a batch."""

    age: float
    """The component's age at time 0."""
    scale_kind: int
    scale_parameter: float
    unseen: float
    """The time from the end of the known loads to the present."""
    end: float
    """The time of the horizon."""
    steps_before_leaps: int
    """The stays that a path takes before it looks for fast edges, which is costly."""
    min_transitions: float
    """An edge is fast if it is expected this many times on the way to the barrier."""

    traces: bool
    """Whether paths are traced. The rest are as in `sampler.Tracing`."""
    trace_top: float
    trace_lookahead: float
    trace_tilt_time: float
    trace_step: float


class RatioState:
    """The path's tilt, and its running terms of the likelihood ratio. Those of the transitions are
    arrays, in `PathArrays`."""

    drift: float
    """The Girsanov drift of W in this phase."""
    second_drift: float
    noise: float
    noise_clock: float
    """W so far, and the clock over which it has been drawn."""
    first_noise: float
    first_noise_clock: float
    """The same at the end of the first phase."""
    survival: float
    """A further weight: the probability that the bridges of the past all missed the barrier."""


class SkeletonState:
    """Where the path is on the skeleton of W, which was drawn beforehand."""

    knot: int
    noise_left: float
    clock_left: float
    """The next knot, and the increments of W (without drift) and of the clock until then."""
    deferred_clock: float
    """The clock over which W has yet to be drawn: see `level.try_deferred_stay`."""
    deferral_margin: float
    deferral_end: float
    """It may be deferred while the path is this far from the barrier, and before this time."""


class LeapState:
    """Sums over the path's leaps."""

    noise: float
    variance: float
    """The normal part of their rise, and its variance."""
    third_cumulant: float
    skew_coefficient: float
    skew_shift: float
    """The Cornish-Fisher term that has been applied: coefficient * (noise^2 / variance - 1)."""
    environment_variance: float
    """The variance of the rise that stands in for the transitions leapt over."""
    latest_step: int
    """`Walker.steps` at the latest leap."""


class TraceState:
    """The path's rows in the batch's trace."""

    first_row: int
    next_row: int
    row_limit: int
    load: int
    """For the column `LOAD` of the next row."""


class Walker:
    """The state of one path. Compiled code gets a NumPy record with these fields, by reference."""

    settings: Settings
    ratio: RatioState
    skeleton: SkeletonState
    leaps: LeapState
    trace: TraceState

    index: int
    """In the batch."""
    gap: float
    variance: float
    """Of the level's noise, for each unit of the clock."""
    time: float
    clock: float
    distance: float
    """What is left of the gap."""
    min_distance: float
    """The least in this phase, at the ends of steps."""
    drift_rise: float
    """The part of the rise that is due to the rates."""
    phase: int
    phase_end: float
    present: float
    end: float
    """Times: of the end of the phase, of the forecast's origin, and at which to stop."""
    done: bool
    failed: bool
    truncated: bool
    """Whether it ran out of work, or of rows for its trace."""
    steps: int
    work: int
    uniforms_used: int
    exit_target: int
    """Where the slow edge on `Scratch.stack` leads."""


def _record_dtype(kind: type) -> np.dtype[Any]:
    fields = [(name, _record_dtype(hint)) for name, hint in get_type_hints(kind).items()]
    return np.dtype(fields, align=True) if fields else np.dtype(kind)


WALKER = _record_dtype(Walker)


class PathStarts(NamedTuple):
    """The starting values of a batch. The first axis is the path, but for `drifts`."""

    gap: Floats
    """The distance to the barrier or, for a traced path, to where recording starts."""
    variance: Floats
    knot_noise: Floats
    """(paths, knots): the skeleton's increments of W."""
    tilt: Ints
    """Which tilt of the mixture draws the path."""
    drifts: Floats
    """(tilts, 2): the Girsanov drift in the first two phases."""


class PathArrays(NamedTuple):
    """The arrays of one path. For a whole batch, all but the last two have one more axis in front:
    the tilt for `multipliers`, and the path for the others."""

    rates: Floats
    offsets: Floats
    """The level's drift and offset in each state, or for each column of a load."""
    gammas: Floats
    """Gamma draws of unit scale, for the edges that have a `Chain.qmc_column`."""
    uniforms: Floats
    """Quasi-Monte Carlo uniforms, for the first stays and choices of an edge."""
    multipliers: Floats
    counts: Floats
    exposure: Floats
    """(phases, groups): the tilt's rate multipliers; the events that happened; and the integral
    of their untilted rate. The last two are outputs."""
    knots: Floats
    """(knots + 1, 3): the Brownian skeleton."""
    trace: Floats
    """(rows, columns): the traces of all paths, end to end."""


class PathEnds(NamedTuple):
    """How each path of a batch ended. Fields without a note are as in `Walker`."""

    time: Floats
    life: Floats
    """From the present. Infinite for a path that did not fail."""
    survived: Bools
    """Whether it reached the second phase."""
    survival: Floats
    min_distance: Floats
    noise: Floats
    noise_clock: Floats
    """(paths, 2): the increments of W and of its clock, in the first phase and after it."""
    leap_variance: Floats
    """`LeapState.environment_variance`."""
    work: Floats
    truncated: Bools
    trace_starts: Ints
    """(paths + 1,): the row where each trace begins, and then where the last one ends."""

    @classmethod
    def empty(cls, count: int) -> "PathEnds":
        time, life, survival, least, leapt, work = np.empty((6, count))
        (noise, clock), (survived, truncated) = np.empty((2, count, 2)), np.empty((2, count), bool)
        rows = np.zeros(count + 1, dtype=np.int64)
        return cls(
            time, life, survived, survival, least, noise, clock, leapt, work, truncated, rows
        )


class KnownLoads(NamedTuple):
    """A `LoadPath` in three parts: the past, and then any schedule's lead-in and its cycle."""

    durations: Floats
    loads: Floats
    jumps: Floats
    lead_start: int
    cycle_start: int


class Chain(NamedTuple):
    """A `JumpLaw` as a list of edges, sorted by piece and then by source.

    A semi-Markov process is a Markov chain in units of cumulative hazard: its rates are the routing
    probabilities, and a quantile table turns each stay's hazard into a duration.
    """

    start_cdf: Floats
    """(states + 1,), or empty under a schedule."""
    piece_bounds: Floats
    position: float
    """Where the end of the known loads falls among those bounds. The present is `unseen` later."""
    first_edge: Ints
    """Of each piece and source, at index piece * states + source."""

    # For each edge.
    source: Ints
    target: Ints
    shape: Floats
    scale: Floats
    """The rate is Gamma(shape, scale), or `scale` itself where shape is 0."""
    qmc_column: Ints
    """Which of `PathArrays.gammas` draws the rate. -1 for a pseudo-random draw."""
    group: Ints

    # For each table: every state's holding time, then every state's residual one. Empty if Markov.
    first_entry: Ints
    """Where the table begins in `probabilities` and `durations`, which hold all tables."""
    first_bin: Ints
    """The group of its first hazard bin. -1 if its hazard is not twisted."""
    guide: Ints
    """A guide table for inversion: the last entry at or below each of some even probabilities."""
    probabilities: Floats
    durations: Floats

    # For each state.
    stay_moments: Floats
    """(states, 4): the raw moments of the holding time, of order 0 to 3."""
    clt_factor: Floats
    tail_clt_factor: Floats
    """See `QuantileTable.clt_factors`. The first multiplies `Settings.min_transitions`."""


class Scratch(NamedTuple):
    """A path's own draw of the generator, and what follows from it in the present piece."""

    rates_drawn: Bools
    """For each piece."""

    # For each edge.
    rates: Floats
    """Untilted. Negative until first drawn."""
    fast: Bools
    slow_cumulative: Floats
    """The running sum, within each source, of the tilted rates of the slow edges."""

    # For each state.
    slow_rate: Floats
    """The last of those sums."""
    has_fast_edge: Bools
    exit_rate: Floats
    """The untilted total of all its edges."""
    stay_moments: Floats
    occupancy: Floats
    """The time, or cumulative hazard, spent there that is not yet in `PathArrays.exposure`."""

    # For `leaps.mark_fast_edges`.
    flow: Floats
    visits: Floats
    component: Ints

    # For `excursions`, which defines them.
    one_step: Floats
    series: Floats
    escape: Floats
    slow_weight: Floats
    auxiliary_time: Floats
    stack: Ints
