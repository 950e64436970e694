"""Wear rates from logged states, by non-negative weighted least squares.

Between two known levels a unit wears by y in a time d, of which it spends x_i in state i. The rates
r >= 0 minimise sum((y - x r)^2 / d). Standard errors are the cluster-robust (sandwich) ones, with a
unit as a cluster. Under a covariate, the rates at the two ends of its range are the unknowns, so
that the rate is at least 0 throughout.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from app.core.environment.base import Environment
from app.core.fitting.fleet import RowGroups
from app.core.history import Events, History
from app.core.support.arrays import Bools, Floats
from app.core.support.words import listed
from app.families.wear.fit.fleet import FleetPaths

_MATERIAL_MISFIT = 0.05
"""A larger `unit_misfit` is warned of. A judgement."""

_LOOSE_RATE = 0.25
"""A rate is warned of if its standard error is over this share of the largest rate. A judgement."""
_RIDGE = 1e-6
"""A ridge penalty towards the mean rate. Its square, 1e-12, is too weak to matter unless the logs
cannot tell rates apart."""


@dataclass(frozen=True)
class RateRegression:
    rates: Floats
    visited: Bools
    """The rate of a state that was not visited is 0, and means nothing."""
    confounded: Bools
    """The states whose rates the logs cannot tell apart."""
    standard_errors: Floats | None
    """Allowing for differences between units; None where there are too few."""
    unit_misfit: float
    """The root mean square, over units, of the wear not explained, as a share of the wear."""


@dataclass(frozen=True)
class LoggedRates:
    names: tuple[str, ...]
    """Of the regressors: the states, or the two ends of a covariate's range."""
    rates: Floats
    """For each name, at least 0. One that was never visited has a stand-in."""
    by_column: Floats
    """The model's rates: one for each column of a load, with the signal's own sign."""
    regression: RateRegression
    warnings: tuple[str, ...]


def fit_logged_rates(
    fleet: FleetPaths,
    environment: Environment[Any],
    columns: tuple[str, ...],
    covariate_range: tuple[float, float] | None,
) -> LoggedRates:
    law, (names, basis) = fleet.law, _regressors(columns, covariate_range)
    increments, survivors = [], {}
    for history, path in zip(fleet.histories, fleet.paths, strict=True):
        if path.times.size:
            ages = np.append(path.times, max(history.end, path.times[-1]))
            loads = np.diff(_accumulated_load(history, environment, ages), axis=0) @ basis
            if path.times.size > 1:
                increments.append((path.durations, loads[:-1], np.diff(path.levels)))
            if not history.failed:
                survivors[history.name] = law.sign * law.threshold - path.levels[-1], loads[-1]
    found = _regress(increments)

    # With nothing to go on, err towards a short life.
    stand_ins = np.full(len(names), found.rates.max())
    if law.rates is not None:
        stand_ins = np.maximum(np.linalg.pinv(basis) @ (law.sign * law.rates), 0.0)
    rates = np.where(found.visited, found.rates, stand_ins)
    warnings = list(_rate_warnings(found, names, law.rates is not None))
    if overdue := [name for name, (gap, load) in survivors.items() if load @ rates > gap]:
        warnings.append(
            f"By the fitted rates, {len(overdue)} of the units that did not fail should have, such "
            f"as '{overdue[0]}'. Units differ more than their logs explain, so the rates, which "
            "come from the others, are too high for some."
        )
    return LoggedRates(names, rates, law.sign * basis @ rates, found, tuple(warnings))


def _regressors(
    columns: tuple[str, ...], covariate_range: tuple[float, float] | None
) -> tuple[tuple[str, ...], Floats]:
    """The rates that may not be negative, and the matrix that turns them into the model's."""
    if covariate_range is None:
        return columns, np.eye(len(columns))
    low, high = covariate_range
    if low == high:
        return ("base",), np.array([[1.0], [0.0]])
    ends = np.array([[high, -low], [-1.0, 1.0]]) / (high - low)
    return ("lowest covariate", "highest covariate"), ends


def _accumulated_load(history: History, environment: Environment[Any], ages: Floats) -> Floats:
    """The integral of the load up to each age. The last logged state holds to the end."""
    events = history.events
    blank = np.zeros((ages.size, 1))
    closed = Events(events.transition_times, events.transition_states, ages, blank)
    _, path = environment.from_new(history.installation, closed)
    return np.column_stack([path.integral(column, ages) for column in path.loads.T])


def _regress(increments: Sequence[tuple[Floats, Floats, Floats]]) -> RateRegression:
    """From each unit's durations, loads and wear between its known levels.

    The weights 1 / d make the fitted rates add up to the wear seen.
    """
    durations, loads, wear = map(np.concatenate, zip(*increments, strict=True))
    # In units of the whole time and the mean rate, the solver's tolerances are relative.
    total, mean_rate = durations.sum(), wear.sum() / durations.sum()
    visited = np.abs(loads).sum(axis=0) > 1e-12 * total
    weights = 1 / np.sqrt(durations * total)
    design, response = loads[:, visited] * weights[:, None], wear * weights / mean_rate
    norms = np.linalg.norm(design, axis=0)
    ridge = _RIDGE * norms
    solution, _ = nnls(np.vstack([design, np.diag(ridge)]), np.append(response, ridge))
    information = design.T @ design
    null_directions = null_space(information / np.outer(norms, norms), rcond=1e-10)
    rates, errors, confounded = np.zeros(visited.size), np.zeros(visited.size), visited.copy()
    rates[visited] = solution * mean_rate
    confounded[visited] = np.linalg.norm(null_directions, axis=1) > 1e-3

    units = RowGroups.of_sizes(own.size for own, _, _ in increments)
    degrees = len(increments) - solution.size
    measurable = degrees > 0 and not confounded.any()
    if measurable:  # the sandwich estimate, with a unit as a cluster
        scores = units.sum(design * (response - design @ solution)[:, None])
        influence = np.linalg.solve(information, scores.T)
        variances = (influence**2).sum(axis=1) * len(increments) / degrees
        errors[visited] = mean_rate * np.sqrt(variances)
    unexplained = units.sum(wear - loads @ rates)
    misfit = np.linalg.norm(unexplained) / np.linalg.norm(units.sum(wear))
    return RateRegression(rates, visited, confounded, errors if measurable else None, float(misfit))


def _rate_warnings(found: RateRegression, names: Sequence[str], had_rates: bool) -> Iterator[str]:
    if not found.visited.all():
        stand_in = "The model's rate is kept" if had_rates else "The highest fitted rate is used"
        unseen = listed(compress(names, ~found.visited))
        yield f"No wear was measured in {unseen}. {stand_in} there."
    if found.confounded.any():
        confounded = listed(compress(names, found.confounded))
        yield (
            f"The logs cannot tell the rates of {confounded} apart, so they are "
            "taken to be as alike as possible. Add units with another mix of states."
        )
    errors = found.standard_errors
    if errors is not None and (loose := errors > _LOOSE_RATE * found.rates.max()).any():
        vague = listed(compress(names, loose))
        yield f"The rate of {vague} is poorly known, but forecasts take it as exact."
    if found.unit_misfit > _MATERIAL_MISFIT:
        yield (
            f"A unit's wear typically differs by {found.unit_misfit:.0%} from what its log "
            "implies. A wear model takes its rates as exact, so its intervals will be too narrow. "
            "A diffusion model allows for this."
        )
