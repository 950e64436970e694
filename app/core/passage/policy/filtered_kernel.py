"""The compiled kernel that simulates renewal cycles under a rule on the filtered level.

`_walk` runs one path through its readings, and notes the first whose filtered level is at or past
each level. The path's *nodes* are its trace's rows, its readings and the times at which their
orders would be met. Between nodes it is a Brownian bridge.

Failures are rare, and most need a filter that has lagged for many readings, so they are not
counted. Let window n run from when an order at reading n - 1 would be met to when one at reading n
would. A cycle fails in it only if none of the first n - 1 readings ordered, so

    P(failure) = E[sum over n up to the order of P(first passage in window n | n - 1 readings)].

Given those readings and the parameters, the level's noise N is a Gaussian process, and the path
itself is a draw from it. `_window_risk` tilts that draw exponentially by its value at one node k:
each N(j) rises by theta Cov(N(j), N(k)), and the weight is exp(-theta e - theta^2 Var(N(k)) / 2),
where e is N(k) less its mean before the rise. Before the latest reading those covariances shrink by
the gains of the Rauch-Tung-Striebel smoother. The scheme is our own, and is unbiased.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from app.core.jit import compiled, inlined, routine
from app.core.jit.brownian import crossing_fraction
from app.core.passage.policy.kalman import (
    FilterModel,
    Kalman,
    begin_interval,
    level_error,
    restart,
    update,
)
from app.core.passage.policy.traces import TracedPath, increment, is_last, leapt_offsets, load_of
from app.core.support.arrays import Floats, Ints

_NEGLIGIBLE_Z_SQUARED = 50.0
"""A barrier sqrt(50) sds away is met with a probability of the order of 1e-12."""

CLOCK, DISTANCE, NOISE, VARIANCE, MARGIN, SLACK, CLEARANCE, ERROR, ERROR_VARIANCE, GAIN = range(10)
"""The columns of a node. Each segment ends at the node of its own index.

    DISTANCE               to the barrier
    NOISE, VARIANCE        the noise so far, that of leaps included, and its variance
    MARGIN                 how much nearer the barrier is within the segment, for leapt offsets
    SLACK                  the bridge crosses if the product of its ends' distances is under this
    CLEARANCE              a rise by less than this makes no segment so far cross
    ERROR, ERROR_VARIANCE  the Brownian noise less its mean, given the parameters and the readings
    GAIN                   the smoother's, from this node to the one before
"""


class _Log(NamedTuple):
    nodes: Floats
    read_nodes: Ints
    due_nodes: Ints
    """For each reading, its node and that at which its order would be met."""
    orders: Ints
    """For each level, the reading that orders. The last one if none does."""


@inlined
def _start(path: TracedPath, model: FilterModel, f: Kalman, log: _Log, rng: Generator) -> None:
    variance = model.initial_spread * path.variance / model.inflation
    noise, first = math.sqrt(variance) * rng.standard_normal(), log.nodes[0]
    first[CLOCK], first[NOISE], first[VARIANCE] = 0.0, 0.0, 0.0
    first[DISTANCE], first[CLEARANCE] = path.gap - noise, math.inf
    first[ERROR], first[ERROR_VARIANCE] = noise, variance
    restart(f, model, noise)
    begin_interval(f, model.loads[load_of(path, 1)])
    for k in range(log.orders.size):
        log.orders[k] = model.clocks.size - 1
    log.read_nodes[0] = log.due_nodes[0] = 0


@inlined
def _add_node(
    path: TracedPath, nodes: Floats, node: int, segment: int, limit: float, rng: Generator
) -> float:
    """Draw `node`, at the end of the trace's `segment` or at `limit`. Returns its Brownian step."""
    old, new = nodes[node - 1], nodes[node]
    new[CLOCK], rise, variance = increment(path, segment, old[CLOCK], limit)
    own = path.variance * (new[CLOCK] - old[CLOCK])
    noise = brownian = math.sqrt(own) * rng.standard_normal() if own > 0 else 0.0
    if variance > own:
        noise += math.sqrt(variance - own) * rng.standard_normal()
    new[DISTANCE], new[MARGIN] = old[DISTANCE] - rise - noise, leapt_offsets(path, segment)
    new[NOISE], new[VARIANCE] = old[NOISE] + noise, old[VARIANCE] + variance
    new[SLACK] = variance * rng.standard_exponential() / 2 if variance > 0 else 0.0
    nearest = min(old[DISTANCE], new[DISTANCE]) - new[MARGIN]
    new[CLEARANCE] = min(old[CLEARANCE], nearest - math.sqrt(new[SLACK]))
    new[ERROR], new[ERROR_VARIANCE] = old[ERROR] + brownian, old[ERROR_VARIANCE] + own
    new[GAIN] = old[ERROR_VARIANCE] / new[ERROR_VARIANCE] if own > 0 else 1.0
    return brownian


@inlined
def _read(node: Floats, variance: float, rng: Generator) -> float:
    """Draw a reading's error, and let the node's `ERROR` learn from that reading."""
    error, total = math.sqrt(variance) * rng.standard_normal(), node[ERROR_VARIANCE] + variance
    gain = node[ERROR_VARIANCE] / total if total > 0 else 0.0
    node[ERROR] -= gain * (node[ERROR] + error)
    node[ERROR_VARIANCE] = gain * variance
    return error


@inlined
def _crosses(nodes: Floats, node: int, rise_before: float, rise: float) -> bool:
    """Whether the segment meets the barrier, once its two ends have risen by so much."""
    before = nodes[node - 1, DISTANCE] - nodes[node, MARGIN] - rise_before
    after = nodes[node, DISTANCE] - nodes[node, MARGIN] - rise
    return bool(before <= 0 or after <= 0 or before * after < nodes[node, SLACK])


@routine
def _crossing_clock(nodes: Floats, node: int, rng: Generator) -> float:
    old, new = nodes[node - 1], nodes[node]
    before, after = old[DISTANCE] - new[MARGIN], new[DISTANCE] - new[MARGIN]
    share = crossing_fraction(before, after, new[VARIANCE] - old[VARIANCE], rng)
    return float(old[CLOCK] + share * (new[CLOCK] - old[CLOCK]))


@routine
def _walk(
    path: TracedPath, model: FilterModel, levels: Floats, f: Kalman, log: _Log, rng: Generator
) -> tuple[int, float]:
    """Fill `log`, to the end of the window in which the path fails or the highest level's order is
    met. Returns that window, and the clock of the failure or infinity."""
    _start(path, model, f, log, rng)
    nodes, columns, last = log.nodes, model.loads.shape[1], model.clocks.size - 1
    node, segment, reading, window, ordered, noise, failure = 0, 1, 1, 1, 0, 0.0, math.inf
    while window <= last:
        reads = reading <= last and model.clocks[reading] <= model.due_clocks[window]
        limit = model.clocks[reading] if reads else model.due_clocks[window]
        node, load = node + 1, model.loads[load_of(path, segment)]
        noise += _add_node(path, nodes, node, segment, limit, rng)
        for i in range(columns):
            f.exposures[i] += load[i] * (nodes[node, CLOCK] - nodes[node - 1, CLOCK])
        if failure == math.inf and _crosses(nodes, node, 0.0, 0.0):
            failure, last = _crossing_clock(nodes, node, rng), window
        if not is_last(path, segment, limit):
            segment += 1
            continue
        if reads:
            ratio, span = model.noise_ratios[reading], limit - model.clocks[reading - 1]
            error = _read(nodes[node], ratio * path.variance / model.inflation, rng)
            for i in range(columns):
                f.exposures[columns + i] += load[i]
            update(f, model.factor, span, noise, ratio, error)
            begin_interval(f, load)
            filtered = path.gap - nodes[node, DISTANCE] + level_error(f, model.rate_table)
            while ordered < levels.size and filtered >= levels[ordered]:
                log.orders[ordered], ordered = reading, ordered + 1
            last = reading if ordered == levels.size else last
            log.read_nodes[reading], reading, noise = node, reading + 1, 0.0
        if window < reading and model.due_clocks[window] <= limit:
            log.due_nodes[window], window = node, window + 1
    return last, failure


@inlined
def _tilt(nodes: Floats, known: int, first: int, last: int) -> tuple[float, float, float]:
    """Theta, Var(N(k)) and the log of the weight, for the node k after `first` whose barrier is
    the fewest sds away, given the readings up to the node `known`. Theta puts its mean on the
    barrier. It is 0 within one sd, and -1 where failure is out of reach."""
    least_z_squared, tilt = _NEGLIGIBLE_Z_SQUARED, (-1.0, 0.0, 0.0)
    for k in range(first + 1, last + 1):
        excess = nodes[known, ERROR] + nodes[k, NOISE] - nodes[known, NOISE]
        variance = nodes[known, ERROR_VARIANCE] + nodes[k, VARIANCE] - nodes[known, VARIANCE]
        shortfall = nodes[k, DISTANCE] - nodes[k, MARGIN] + excess
        if shortfall <= 0 or shortfall**2 <= variance:
            return 0.0, 0.0, 0.0
        if shortfall**2 < least_z_squared * variance:
            least_z_squared, theta = shortfall**2 / variance, shortfall / variance
            tilt = theta, variance, -theta * (excess + shortfall / 2)
    return tilt


@inlined
def _window_risk(nodes: Floats, known: int, first: int, last: int) -> float:
    """An estimate of the probability that the barrier is first met between the nodes `first` and
    `last`, given the readings up to the node `known`."""
    theta, variance, log_weight = _tilt(nodes, known, first, last)
    if theta < 0:
        return 0.0
    base = nodes[known, ERROR_VARIANCE] - nodes[known, VARIANCE]
    rise, crossed = theta * min(base + nodes[last, VARIANCE], variance), False
    for node in range(last, 0, -1):
        if node <= first and (not crossed or rise < nodes[node, CLEARANCE]):
            break
        before = rise * nodes[node, GAIN]
        if node > known:
            before = theta * min(base + nodes[node - 1, VARIANCE], variance)
        if _crosses(nodes, node, before, rise):
            if node <= first:
                return 0.0
            crossed = True
        rise = before
    return math.exp(log_weight) if crossed else 0.0


@routine
def _run_levels(
    path: TracedPath,
    model: FilterModel,
    levels: Floats,
    f: Kalman,
    log: _Log,
    rng: Generator,
    cycles: Floats,
) -> None:
    """`cycles` gets the last clock and the risk at each of the rising `levels`. A tilt only raises
    the path, so no window after its own failure has any risk."""
    last, failure = _walk(path, model, levels, f, log, rng)
    done, risk, due = 0, 0.0, log.due_nodes
    for k in range(levels.size):
        while done < min(log.orders[k], last):
            risk += _window_risk(log.nodes, log.read_nodes[done], due[done], due[done + 1])
            done += 1
        cycles[0, k], cycles[1, k] = min(failure, model.due_clocks[log.orders[k]]), risk


@compiled
def run_filtered_policy(
    trace_starts: Ints,
    variances: Floats,
    gaps: Floats,
    trace: Floats,
    deviations: Floats,
    levels: Floats,
    model: FilterModel,
    rng: Generator,
) -> Floats:
    """Each cycle's last clock and its risk, (2, paths, levels)."""
    readings, size, rows = model.clocks.size, model.factor.shape[1] + 1, 0
    for n in range(gaps.size):
        rows = max(rows, trace_starts[n + 1] - trace_starts[n])
    log = _Log(
        np.empty((rows + 2 * readings, GAIN + 1)),
        np.empty(readings, np.int64),
        np.empty(readings, np.int64),
        np.empty(levels.size, np.int64),
    )
    exposures, cycles = np.empty(len(model.factor)), np.empty((2, gaps.size, levels.size))
    state, covariance, spare = np.empty(size), np.empty((size, size)), np.empty(size)
    for n in range(gaps.size):
        path = TracedPath(trace[trace_starts[n] : trace_starts[n + 1]], variances[n], gaps[n])
        f = Kalman(deviations[n], exposures, state, covariance, spare)
        _run_levels(path, model, levels, f, log, rng, cycles[:, n])
    return cycles
