"""Simulating one path through a Markov or semi-Markov environment: see `walk_chain`.

Each step draws an exponential cumulative hazard at the state's exit rate, and then an edge in
proportion to its rate. In a Markov chain that hazard is the stay. In a semi-Markov process the stay
is F^-1(1 - exp(-hazard)), for the state's holding law F. In a state with fast edges the path
follows the stack of `excursions` instead, whose runs of cycles `_advance_run` hands to `leaps`.

A tilt multiplies the rates of each group of slow edges by some m. The log-likelihood ratio is then
the sum over groups of N log m - (m - 1) E, for the count N of transitions and their exposure E, the
integral of the untilted rate. This module adds up N and E, and `importance.tilt` forms the ratio.

Additions to `Walker.work` are judgements of a task's cost, in stays.
"""

import math

import numpy as np
from numpy.random import Generator

from app.core.jit import inlined, routine
from app.core.passage.simulation.excursions import (
    RUN,
    add_excursion_occupancy,
    cycle_at,
    draw_escape,
    eliminate,
    push,
    return_probability,
    split_to_first_step,
    tilted_escape,
)
from app.core.passage.simulation.leaps import (
    MIN_CYCLES,
    NO_FAST_EDGES,
    FastEdges,
    cycles_allowed,
    leap,
    mark_fast_edges,
)
from app.core.passage.simulation.level import (
    allow_deferral,
    draw_deferred_noise,
    is_tracing,
    jump,
    move,
    stay,
    try_deferred_stay,
)
from app.core.passage.simulation.records import (
    HAZARD_BINS,
    MAX_WORK,
    Chain,
    PathArrays,
    Scratch,
    Walker,
)
from app.core.support.arrays import Floats

_NEXT_FLOAT = 1 + 2.3e-16
"""The least factor that changes a double. It makes time advance in even the shortest stay."""
_UNDECIDED = -1
_LIKELY_TO_END = 0.05
"""A leap's duration matters if its run had at least this probability of ending in it. A
judgement."""


@inlined
def _draw_rates(
    w: Walker, chain: Chain, s: Scratch, edges: range, gammas: Floats, rng: Generator
) -> None:
    """Draw the uncertain rates of `edges`.

    With 100 edges or more, a path redraws only every `stride`-th pseudo-random rate, and keeps the
    others from the paths before it. Each path still has the right law. The stride is a judgement,
    which trades the cost of draws against dependence between neighbouring paths.
    """
    stride = min(1 + (edges.stop - edges.start) // 100, 16)
    due = edges.start + w.index % stride
    for edge in edges:
        column = chain.qmc_column[edge]
        if chain.shape[edge] > 0 and (column >= 0 or edge == due or s.rates[edge] < 0):
            draw = gammas[column] if column >= 0 else rng.standard_gamma(chain.shape[edge])
            s.rates[edge] = chain.scale[edge] * draw
            w.work += 1
        due += stride * (edge == due)


@inlined
def _set_stay_moments(chain: Chain, s: Scratch, piece: int) -> None:
    """Fill in each state's untilted exit rate, and the moments of its stay."""
    states = s.exit_rate.size
    for i in range(states):
        total, row = 0.0, piece * states + i
        for edge in range(chain.first_edge[row], chain.first_edge[row + 1]):
            total += s.rates[edge]
        s.exit_rate[i], s.stay_moments[i, 0], mean = total, 1.0, 1 / total
        for power in range(1, 4):
            if chain.first_entry.size > 0 and total > 0:
                s.stay_moments[i, power] = chain.stay_moments[i, power]
            else:
                s.stay_moments[i, power] = s.stay_moments[i, power - 1] * power * mean


@inlined
def _tilt_slow_edges(chain: Chain, s: Scratch, piece: int, multipliers: Floats, phase: int) -> None:
    """Fill `slow_cumulative`, `slow_rate` and `has_fast_edge`, under this phase's multipliers."""
    states = s.exit_rate.size
    for i in range(states):
        total, has_fast_edge, row = 0.0, False, piece * states + i
        for edge in range(chain.first_edge[row], chain.first_edge[row + 1]):
            if s.fast[edge]:
                has_fast_edge = True
            else:
                total += s.rates[edge] * multipliers[phase, chain.group[edge]]
            s.slow_cumulative[edge] = total
        s.slow_rate[i], s.has_fast_edge[i] = total, has_fast_edge


@inlined
def _add_exposure(chain: Chain, s: Scratch, piece: int, exposure: Floats, phase: int) -> None:
    """Add rate * occupancy to the exposure of each slow edge, and clear the occupancy."""
    states = s.exit_rate.size
    add_excursion_occupancy(s)
    for edge in range(chain.first_edge[piece * states], chain.first_edge[(piece + 1) * states]):
        if not s.fast[edge]:
            exposure[phase, chain.group[edge]] += s.rates[edge] * s.occupancy[chain.source[edge]]
    for i in range(s.occupancy.size):
        s.occupancy[i] = 0.0


@inlined
def _uniform(w: Walker, uniforms: Floats, rng: Generator) -> float:
    """The path's next quasi-Monte Carlo uniform or, when those are spent, a pseudo-random one."""
    if w.uniforms_used < uniforms.size:
        w.uniforms_used += 1
        return float(uniforms[w.uniforms_used - 1])
    return rng.random()


@routine
def _last_at_most(values: Floats, low: int, high: int, value: float) -> int:
    """By bisection, the last index in [low, high) whose entry is at most `value`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if values[middle] <= value else (low, middle)
    return low


@inlined
def _stay_at_hazard(chain: Chain, table: int, hazard: float) -> float:
    """F^-1(1 - exp(-hazard)), by linear interpolation in a quantile table."""
    probability, at = -math.expm1(-hazard), chain.probabilities
    cells, first = chain.guide.shape[1] - 1, chain.first_entry[table]
    cell = min(int(probability * cells), cells - 1)
    low, high = first + chain.guide[table, cell], first + chain.guide[table, cell + 1]
    low = _last_at_most(at, low, high + 1, probability)
    share = (probability - at[low]) / (at[low + 1] - at[low]) if at[low + 1] > at[low] else 0.0
    return float(chain.durations[low] + share * (chain.durations[low + 1] - chain.durations[low]))


@inlined
def _untwist_hazard(hazard: float, first_bin: int, path: PathArrays, phase: int) -> float:
    """The model's cumulative hazard at the point where the twisted one reaches `hazard`. Each bin
    that the stay enters gets its exposure, and the one where it ends gets a count."""
    for k in range(HAZARD_BINS.size - 1):
        group = first_bin + k
        multiplier, width = path.multipliers[phase, group], HAZARD_BINS[k + 1] - HAZARD_BINS[k]
        if hazard <= width * multiplier:
            path.exposure[phase, group] += hazard / multiplier
            path.counts[phase, group] += 1
            return float(HAZARD_BINS[k] + hazard / multiplier)
        path.exposure[phase, group] += width
        hazard -= width * multiplier
    return hazard


@inlined
def _draw_slow_edge(
    w: Walker, chain: Chain, s: Scratch, path: PathArrays, row: int, phase: int, rng: Generator
) -> int:
    """Draw and count a slow edge of `row`, an index of `Chain.first_edge`. Returns its target."""
    edge, last = chain.first_edge[row], chain.first_edge[row + 1] - 1
    if edge < last:
        chosen = _uniform(w, path.uniforms, rng) * s.slow_cumulative[last]
        for passed in range(edge, last):
            edge += s.slow_cumulative[passed] <= chosen
    path.counts[phase, chain.group[edge]] += 1
    return int(chain.target[edge])


@inlined
def _advance_run(
    w: Walker,
    chain: Chain,
    s: Scratch,
    path: PathArrays,
    piece: int,
    depth: int,
    limit: float,
    fast: FastEdges,
    rng: Generator,
) -> int:
    """Take up the run of cycles on top of the stack: leap some, begin one, or end the run. Returns
    the stack's new depth.

    Each excursion ends the run with probability q. In a nested run q = `escape`. The outermost is
    tilted, as `excursions` explains: in auxiliary time cycles come at the rate r =
    `return_probability` and endings at e = `tilted_escape`, so q = e / (r + e).

    Where a leap is allowed, the run's length is drawn: geometric, floor(Exp(1) / -log(1 - q)). Up
    to `allowed` cycles of it are leapt. What is left of a geometric run is a run like any other,
    so the rest of the draw is forgotten. Where no leap is allowed, one excursion is decided.

    Deciding n excursions of the outermost run takes the auxiliary time Gamma(n) / (r + e), from
    which the slow edges get their exposure. A leap's duration matters where the run may end with
    it, since the duration then says when the next transition comes.
    """
    state, states, phase = s.stack[depth - 1, 0], s.exit_rate.size, w.phase
    returns, escape = return_probability(s, state), s.escape[state]
    end_probability, total_rate, allowed, outermost = escape, 1.0, 0.0, depth == 1
    if outermost:
        end_probability = tilted_escape(s, state)
        total_rate = returns + end_probability
        end_probability /= total_rate
    if returns > 0.5:  # or else the mean run is under one cycle
        cycle = cycle_at(s, state, fast, path.offsets[state])
        allowed = cycles_allowed(w, cycle, limit)
    excursions, completed = 1.0, True
    if allowed >= MIN_CYCLES:
        length = np.floor(rng.standard_exponential() / abs(math.log1p(-end_probability)))
        excursions, ends = min(length + 1, allowed), length < allowed
        if length > 0:
            duration_matters = length <= allowed or escape * allowed > _LIKELY_TO_END
            completed = leap(w, cycle, min(length, allowed), duration_matters, path, rng)
            w.work, w.leaps.latest_step = w.work + 4, w.steps
    else:
        ends = rng.random() < end_probability or returns == 0
    if outermost and s.slow_weight[state] > 0:
        s.auxiliary_time[state] += rng.standard_gamma(excursions) / total_rate
    if not ends:
        return depth if allowed >= MIN_CYCLES else push(s, depth, state, state)
    if not outermost:
        return depth - 1 if completed else depth
    # An ending that was drawn counts in the likelihood ratio, even if the leap stopped before it.
    depth = draw_escape(s, state, rng)
    if s.stack[0, 1] == states:
        row = piece * states + s.stack[0, 0]
        w.exit_target = _draw_slow_edge(w, chain, s, path, row, phase, rng)
    return depth if completed else push(s, 0, state, RUN)


@inlined
def _take_step(
    w: Walker,
    chain: Chain,
    s: Scratch,
    path: PathArrays,
    piece: int,
    piece_end: float,
    state: int,
    target: int,
    largest_jump: float,
    rng: Generator,
) -> int:
    """Stay in `state`, then jump to `target`. Returns the state reached.

    If `target` is `_UNDECIDED`, the stay and the edge are both drawn under the tilt. Otherwise the
    step is part of an excursion, and untilted. A Markov stay has no memory, so it may be cut off
    at the end of a piece or a phase.
    """
    states, start, phase, tilted = s.exit_rate.size, w.time, w.phase, target == _UNDECIDED
    table = state + states * (w.steps == 0)  # the first stay is a residual one
    exit_rate = s.slow_rate[state] if tilted else s.exit_rate[state]
    w.trace.load = state
    w.steps += 1
    w.work += 1
    if w.uniforms_used < path.uniforms.size:
        hazard = -math.log(_uniform(w, path.uniforms, rng)) / exit_rate
    else:
        hazard = rng.standard_exponential() / exit_rate
    semi_markov = chain.first_entry.size > 0 and exit_rate > 0
    if semi_markov and tilted and chain.first_bin[table] >= 0:
        hazard = _untwist_hazard(hazard, chain.first_bin[table], path, phase)
    until = start + (_stay_at_hazard(chain, table, hazard) if semi_markov else hazard)
    until = max(until, start * _NEXT_FLOAT)
    stop, rate = until if semi_markov else min(until, piece_end), path.rates[state]
    if not try_deferred_stay(w, stop, rate):
        draw_deferred_noise(w, rng)
        if semi_markov:
            stay(w, stop, rate, path.knots, path.trace, rng)
        else:
            move(w, stop, rate, 0.0, 0.0, path.knots, path.trace, rng)
        if largest_jump < math.inf and not is_tracing(w):
            allow_deferral(w, largest_jump, path.knots)
    if tilted:
        s.occupancy[state] += hazard if semi_markov else w.time - start
    if w.time < until and not semi_markov:
        return state
    if tilted:
        target = _draw_slow_edge(w, chain, s, path, piece * states + state, phase, rng)
    jump(w, path.offsets[target] - path.offsets[state], path.trace)
    return target


@inlined
def _prepare(
    w: Walker, chain: Chain, s: Scratch, path: PathArrays, piece: int, state: int, rng: Generator
) -> FastEdges:
    """Fill the scratch arrays for this piece and phase, and this distance to the barrier."""
    states, fast = s.exit_rate.size, NO_FAST_EDGES
    edges = range(chain.first_edge[piece * states], chain.first_edge[(piece + 1) * states])
    if not s.rates_drawn[piece]:
        _draw_rates(w, chain, s, edges, path.gammas, rng)
        s.rates_drawn[piece] = True
    for edge in edges:
        s.fast[edge] = False
    w.work += 2 + (edges.stop - edges.start) // 6
    if w.steps >= w.settings.steps_before_leaps:
        _set_stay_moments(chain, s, piece)
        time = min(w.end - w.time, chain.piece_bounds[piece + 1] - chain.piece_bounds[piece])
        fast = mark_fast_edges(w, chain, s, path, edges, state, time)
    _tilt_slow_edges(chain, s, piece, path.multipliers, w.phase)
    if fast.found:
        w.work += eliminate(chain, s, edges, path.rates)
    return fast


@inlined
def _walk_segment(
    w: Walker,
    chain: Chain,
    s: Scratch,
    path: PathArrays,
    piece: int,
    piece_end: float,
    state: int,
    largest_jump: float,
    rng: Generator,
) -> int:
    """Walk with one choice of fast edges, until the piece or the phase ends or that choice is due
    for review. Returns the state reached."""
    fast = _prepare(w, chain, s, path, piece, state, rng)
    states, phase, depth, earliest = s.exit_rate.size, w.phase, 0, w.settings.steps_before_leaps
    interval = max(150 + 3 * states**2, earliest)  # a judgement, to keep reviews a minor cost
    review = w.steps + interval if w.steps >= earliest else earliest
    w.leaps.latest_step = w.steps
    if fast.found:  # a leap must know the level, so no noise may be deferred
        largest_jump = math.inf
    while not w.done and w.phase == phase and w.time < piece_end and w.work < MAX_WORK:
        # The stack is a future that has been drawn. Dropping it at a given time biases nothing.
        # But a count of steps is correlated with what it holds, so a review waits until it is
        # empty, or until a whole interval has gone by without a leap.
        if (depth == 0 and w.steps >= review) or w.steps >= w.leaps.latest_step + interval:
            break
        target = _UNDECIDED
        if depth > 0 or s.has_fast_edge[state]:
            depth = depth if depth > 0 else push(s, 0, state, RUN)
            if s.stack[depth - 1, 1] == RUN:
                depth = _advance_run(w, chain, s, path, piece, depth, piece_end, fast, rng)
                continue
            depth = split_to_first_step(s, depth, rng) - 1
            target = s.stack[depth, 1] if s.stack[depth, 1] < states else w.exit_target
        state = _take_step(w, chain, s, path, piece, piece_end, state, target, largest_jump, rng)
    draw_deferred_noise(w, rng)
    _add_exposure(chain, s, piece, path.exposure, phase)
    return state


@routine
def walk_chain(w: Walker, chain: Chain, s: Scratch, path: PathArrays, rng: Generator) -> None:
    """Draw the starting state, and walk until the path is done or out of work."""
    states, pieces = s.exit_rate.size, s.rates_drawn.size
    state = _last_at_most(chain.start_cdf, 0, states, 0.0)
    if chain.start_cdf[state + 1] < 1:  # spend no uniform on a state that is known
        state = _last_at_most(chain.start_cdf, 0, states, _uniform(w, path.uniforms, rng))
    for piece in range(pieces):
        s.rates_drawn[piece] = False
    piece = _last_at_most(chain.piece_bounds, 0, pieces, chain.position)
    period_start = w.time - chain.position
    lowest = highest = path.offsets[0]
    for i in range(states):
        lowest, highest = min(lowest, path.offsets[i]), max(highest, path.offsets[i])
    while not w.done and w.work < MAX_WORK:
        piece_end = period_start + chain.piece_bounds[piece + 1]
        state = _walk_segment(w, chain, s, path, piece, piece_end, state, highest - lowest, rng)
        if w.time >= piece_end:
            piece += 1
            if piece == pieces:
                piece, period_start = 0, piece_end
