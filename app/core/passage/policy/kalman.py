"""The compiled Kalman filter that a simulated component's readings go through.

The level and the uncertain coefficients are one state, as in Durbin and Koopman (2012), "Time
Series Analysis by State Space Methods". The filter is linear, so it runs on the level less the path
that the prior expects. The loads then matter only as far as the coefficients are uncertain.
"""

import math
from typing import NamedTuple

from app.core.jit import inlined, routine
from app.core.support.arrays import Floats

_REACH = 4
"""The quadrature over a positive rate has a node at each whole sd, up to this many."""


class RateTable(NamedTuple):
    """A `filtered.RatePrior`. With no densities, the prior is normal."""

    variation: float
    scale: float
    reach: float
    log_densities: Floats
    """Of the rate, at even steps of the log of its ratio to its mean, from -`reach` to `reach`."""


class FilterModel(NamedTuple):
    """A `filtered.LevelFilter` and its `Inspections`, whose notes explain the fields."""

    clocks: Floats
    due_clocks: Floats
    noise_ratios: Floats
    initial_ratio: float
    initial_spread: float
    """The ratio of the true initial level."""
    inflation: float
    factor: Floats
    """(coefficients, free): a root of their prior covariance, as ratios."""
    loads: Floats
    """For each value of a trace's `LOAD`. The last is for `MIXED_LOAD`."""
    rate_table: RateTable


class Kalman(NamedTuple):
    """The filter of one path. It keeps the error of the level, so that nothing cancels."""

    deviations: Floats
    """The true coefficients less their prior mean."""
    exposures: Floats
    """Of each coefficient, since the latest reading."""
    state: Floats
    """The filtered level less the true one, and then the mean of the u of `LevelFilter`."""
    covariance: Floats
    spare: Floats


@inlined
def restart(f: Kalman, model: FilterModel, noise: float) -> None:
    """For a new component, whose level is `noise` above the prior's mean."""
    for i in range(f.state.size):
        f.state[i] = 0.0
        for j in range(f.state.size):
            f.covariance[i, j] = i == j
    f.state[0], f.covariance[0, 0] = -noise, model.initial_ratio


@inlined
def begin_interval(f: Kalman, load: Floats) -> None:
    """An offset's exposure is the load at the end of the interval, less this one."""
    for i in range(load.size):
        f.exposures[i], f.exposures[load.size + i] = 0.0, -load[i]


@inlined
def update(
    f: Kalman, factor: Floats, span: float, noise: float, ratio: float, error: float
) -> None:
    """A Kalman step, over a `span` with this Brownian `noise`, to a reading with this `error`."""
    state, covariance, row, size = f.state, f.covariance, f.spare, f.state.size
    state[0] -= noise
    for i in range(f.exposures.size):
        state[0] -= f.exposures[i] * f.deviations[i]
    for j in range(1, size):  # the level gains slope * u[j]
        slope = 0.0
        for i in range(f.exposures.size):
            slope += f.exposures[i] * factor[i, j - 1]
        state[0] += slope * state[j]
        for i in range(size):
            covariance[0, i] += slope * covariance[j, i]
        for i in range(size):
            covariance[i, 0] += slope * covariance[i, j]
    covariance[0, 0] += span
    precision, innovation = 1 / (covariance[0, 0] + ratio), error - state[0]
    for i in range(size):
        row[i] = covariance[0, i]
    for i in range(size):
        state[i] += row[i] * precision * innovation
        for j in range(size):
            covariance[i, j] -= row[i] * row[j] * precision


@inlined
def _log_density(table: RateTable, ratio: float) -> float:
    values = table.log_densities
    place = (math.log(ratio) / table.reach + 1) * (values.size - 1) / 2
    cell = int(min(max(place, 0.0), values.size - 2))
    return float(values[cell] + (place - cell) * (values[cell + 1] - values[cell]))


@routine
def level_error(f: Kalman, table: RateTable) -> float:
    """The filtered level less the true one.

    Under a prior that is not normal, the rate's posterior is the filter's own times the ratio of
    that prior to the normal one. Its mean is found by the trapezoid rule, and the level follows it.
    """
    if table.log_densities.size == 0 or not f.covariance[1, 1] > 0:
        return float(f.state[0])
    sd, total, moment, largest = math.sqrt(f.covariance[1, 1]), 0.0, 0.0, -math.inf
    for node in range(-_REACH, _REACH + 1):
        score = f.state[1] / table.scale + node * sd
        ratio = 1 + table.variation * score
        if ratio > 0:
            log_weight = _log_density(table, ratio) + (score * score - node * node) / 2
            if log_weight > largest:
                shrink, largest = math.exp(largest - log_weight), log_weight
                total, moment = total * shrink, moment * shrink
            weight = math.exp(log_weight - largest)
            total, moment = total + weight, moment + weight * node
    shift = moment / total if total > 0 else _REACH
    return float(f.state[0] + f.covariance[0, 1] / sd * table.scale * shift)
