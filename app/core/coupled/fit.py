"""Learning the effects, the levels and the priors from the histories of many systems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.coupled.belief import Belief
from app.core.coupled.change_points import find_levels
from app.core.coupled.fleet import Fleet
from app.core.coupled.fleet_prior import FEWEST_PARTS, fleet_prior
from app.core.coupled.increments import own_slopes, passed_levels
from app.core.coupled.model import CoupledModel
from app.core.coupled.posterior import Members
from app.core.coupled.system import System
from app.core.errors import FitError
from app.core.history import Events, History
from app.core.model import Progress, no_progress

_FEWEST_DEGREES = 5
_MOST_PASSES = 15
_SIGNIFICANT = 2.0
_SETTLED = 0.03
"""In standard errors."""


@dataclass(frozen=True)
class Fit:
    members: Members
    standard_errors: Floats
    """Of the effects, for the levels found; 0 where there is no effect."""
    systems: int
    increments: int
    parts: tuple[int, ...]
    warnings: tuple[str, ...]


def fit_system(
    model: CoupledModel,
    histories: Sequence[History],
    progress: Progress = no_progress,
    *,
    interacting: bool = True,
) -> Fit:
    """Only the names, thresholds, directions, new levels and costs of `model` are used."""
    members = model.members
    read = [model.ended(history) for history in histories if history.events.observation_times.size]
    if not read:
        raise FitError("No system has a reading. Post or import readings of every member.")
    systems = [history.events for history in read]
    signs = np.where(sum(model.directions(history) for history in read) >= 0, 1.0, -1.0)
    initial = np.where(np.isnan(members.initial), _new_levels(systems), members.initial)
    initial[signs * (initial - members.system.thresholds) >= 0] = np.nan
    fleet = Fleet.of(systems, initial, signs)
    parts = tuple(first.size for first in fleet.first_rows)
    if fleet.rows - max(parts) < _FEWEST_DEGREES:
        raise FitError(
            f"The {len(read)} systems have too few readings to tell noise from wear. Give at least "
            f"{_FEWEST_DEGREES + max(parts) - fleet.rows} more, of parts already read twice."
        )
    size, continuous = signs.size, members.system.continuous
    no_levels = (np.empty(0),) * size
    system = System(
        signs * members.system.thresholds, np.zeros((size, size)), no_levels, continuous
    )
    free = np.full((size, size), interacting and continuous)
    if interacting and not continuous and size > 1:
        progress(0.05, "searching for levels")
        levels = find_levels(
            fleet,
            system.thresholds,
            lambda found: progress(0.8 - 0.75 * size / (size + found), "searching for levels"),
        )
        system = replace(system, levels=tuple(np.array(own) for own in levels))
        free = np.array([bool(own) for own in levels]) & ~np.eye(size, dtype=bool)
    progress(0.8, "fitting the effects and the priors")
    system, prior, errors, settled = _effects_and_priors(fleet, system, free)
    acting = system.effects.any(axis=0)
    system = replace(
        system,
        levels=tuple(
            own[: own.size * acts] for own, acts in zip(system.levels, acting, strict=True)
        ),
    )
    fitted = replace(
        members,
        system=system.oriented(signs),
        prior=prior.signed(signs),
        initial=initial,
        signs=signs,
    )
    warnings = []
    if min(parts) < FEWEST_PARTS:
        warnings.append(
            f"Fewer than {FEWEST_PARTS} parts of a member were seen, so how much its parts differ "
            "is a wide guess. Fit again with more systems."
        )
    if interacting and not acting.any():
        warnings.append("The readings show no interaction, so the members are independent.")
    if not settled:
        warnings.append(
            "The effects did not settle, as happens when readings are far apart for the speed of "
            "the interaction. Backtest the model before you rely on it."
        )
    return Fit(fitted, errors, len(read), fleet.rows, parts, tuple(warnings))


def _new_levels(systems: list[Events]) -> Floats:
    """The median reading at installation, or NaN if no system has one."""
    rows = [events.observation_values[0] for events in systems if events.observation_times[0] == 0]
    if not rows:
        return np.full(systems[0].observation_values.shape[1], np.nan)
    return np.asarray(np.median(rows, axis=0))


def _effects_and_priors(
    fleet: Fleet, system: System, free: Bools
) -> tuple[System, Belief, Floats, bool]:
    """Generalised least squares for the effects and marginal likelihood for the priors, in turn.

    Once they settle, effects that the readings do not bear out are dropped, and they settle again.
    """
    steps, members = fleet.increments, range(system.size)
    room = np.abs(system.thresholds - np.vstack([steps.before, steps.after])).max(axis=0)
    least = (1e-9 * np.where(room > 0, room, 1.0)) ** 2 / steps.durations.mean()
    variances, errors, free = np.zeros(system.size), np.zeros(free.shape), free.copy()
    pruned = settled = False
    for turn in range(2 * _MOST_PASSES + 1):
        slopes, weights = own_slopes(system, variances, steps)
        if not weights.any(axis=0).all():
            raise FitError(
                "The readings are too far apart, or too far out of scale, to follow the "
                "interaction. Check them, or read the systems more often."
            )
        evidence = [fleet.evidence(i, slopes[:, i], weights[:, i]) for i in members]
        priors = [fleet_prior(evidence[i], least[i]) for i in members]
        prior = reduce(Belief.followed_by, priors)
        variances = prior.typical_variance
        if (settled and pruned) or not free.any() or turn == 2 * _MOST_PASSES:
            break
        prune = not pruned and (settled or turn == _MOST_PASSES)
        exposures, effects = _exposures(fleet, system, prior, free), np.zeros(free.shape)
        for i in members:
            response = slopes[:, i] + exposures @ system.effects[i]
            columns = np.column_stack([exposures, np.ones(fleet.rows), response])
            columns = fleet.whitened(i, columns, weights[:, i], prior.spread[i])
            noise = np.sqrt(priors[i].updated(evidence[i]).typical_variance)
            columns /= fleet.by_row(i, noise)[:, None]
            # A member that speeds its own wear is a larger claim, so that must pass BIC.
            bars = np.where(np.array(members) == i, np.sqrt(np.log(fleet.rows)), _SIGNIFICANT)
            effects[i], errors[i] = _regress(columns, free[i], bars * prune)
        free, pruned = errors > 0, pruned or prune
        settled = bool(np.all((np.abs(effects - system.effects) <= _SETTLED * errors)[free]))
        system = replace(system, effects=effects)
    return system, prior, errors, settled or not free.any()


def _exposures(fleet: Fleet, system: System, prior: Belief, free: Bools) -> Floats:
    steps = fleet.increments
    if system.continuous:
        # The expected middle of an increment is free of its noise, so it biases no effect.
        drifts = prior.rate + steps.before @ system.effects.T
        return np.asarray(steps.before + drifts * steps.durations[:, None] / 2)
    effects = np.where(system.effects.any(axis=0), system.effects, free * np.finfo(float).tiny)
    return passed_levels(replace(system, effects=effects), prior.typical_variance, steps)[0]


def _regress(columns: Floats, free: Bools, bars: Floats) -> tuple[Floats, Floats]:
    """The last column on the free exposures and a constant, all whitened.

    The weakest exposure is dropped while any is within `bars` standard errors of 0.
    """
    constant = columns[:, -2] / np.linalg.norm(columns[:, -2])
    raw = np.linalg.norm(columns[:, :-2], axis=0)
    columns = columns - np.outer(constant, constant @ columns)
    norms = np.linalg.norm(columns[:, :-2], axis=0)
    used = np.flatnonzero(free & (norms > 1e-10 * raw))
    sizes, errors = np.zeros((2, free.size))
    while used.size:
        inputs = columns[:, used] / norms[used]
        covariance = np.linalg.inv(inputs.T @ inputs + 1e-13 * np.eye(used.size))
        fitted, deviations = (
            covariance @ (inputs.T @ columns[:, -1]),
            np.sqrt(np.abs(np.diag(covariance))),
        )
        margins = np.abs(fitted) / deviations - bars[used]
        if deviations.max() > 1e5:  # one exposure is a copy of the others
            used = np.delete(used, deviations.argmax())
        elif margins.min() < 0:
            used = np.delete(used, margins.argmin())
        else:
            sizes[used], errors[used] = fitted / norms[used], deviations / norms[used]
            break
    return sizes, errors
