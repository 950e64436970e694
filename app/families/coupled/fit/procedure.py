"""Learning the effects, the levels and the priors from the histories of many systems.

Every signal is turned to rise. Discrete interaction has its levels found first (`change_points`).
Then the effects and the members' priors are estimated together (`effects`).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core.errors import FitError
from app.core.fitting.direction import direction_of
from app.core.history import History
from app.core.model import Progress, no_progress
from app.core.stats.empirical_bayes import FEWEST_UNITS
from app.core.support.arrays import Floats
from app.families.coupled.fit.change_points import find_levels
from app.families.coupled.fit.effects import EffectsFit, fit_effects
from app.families.coupled.fit.fleet import FleetIncrements
from app.families.coupled.inference.increments import passed_levels
from app.families.coupled.model import CoupledModel
from app.families.coupled.posterior import Members
from app.families.coupled.system import System

_FEWEST_DEGREES = 5
"""Degrees of freedom left for a member's variance, below which a fit is refused. A judgement."""
_MOST_SEARCHES = 3
"""For the levels. Each takes about as long as the first, so this bounds the time of a fit."""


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
    firsts = np.array([events.observation_values[0] for events in systems])
    signs = np.array(
        [
            sign or direction_of((each.readings(member)[1] for each in systems), threshold).sign
            for member, (sign, threshold) in enumerate(
                zip(members.signs, members.system.thresholds, strict=True)
            )
        ]
    )
    new = np.array([events.observation_times[0] == 0 for events in systems])
    at_installation = firsts[new & ~np.isnan(firsts).any(axis=1)]
    typical = np.median(at_installation, axis=0) if at_installation.size else np.nan
    initial = np.where(np.isnan(members.initial), typical, members.initial)
    initial[signs * (initial - members.system.thresholds) >= 0] = np.nan
    fleet = FleetIncrements.of(systems, initial, members.system.thresholds, signs)
    parts = tuple(own.count for own in fleet.parts)
    if fleet.rows - max(parts) < _FEWEST_DEGREES:
        raise FitError(
            f"The {len(read)} systems have too few readings to tell noise from wear. Give at least "
            f"{_FEWEST_DEGREES + max(parts) - fleet.rows} more, of parts already read twice."
        )
    size, continuous = signs.size, members.system.continuous
    no_effects, no_levels = np.zeros((size, size)), (np.empty(0),) * size
    system = System(signs * members.system.thresholds, no_effects, no_levels, continuous)
    progress(0.05, "fitting the effects and the priors")
    if interacting and not continuous and size > 1:
        found = _with_levels(fleet, system, progress)
    else:
        found = fit_effects(fleet, system, np.full((size, size), interacting and continuous))
    acting = np.asarray(found.system.effects.any(axis=0))
    levels = tuple(own if acting[i] else own[:0] for i, own in enumerate(found.system.levels))
    system, prior = replace(found.system, levels=levels).oriented(signs), found.prior.signed(signs)
    fitted = replace(members, system=system, prior=prior, initial=initial, signs=signs)
    warnings = tuple(_warnings(fleet, found, interacting))
    return Fit(fitted, found.standard_errors, len(read), fleet.rows, parts, warnings)


def _warnings(fleet: FleetIncrements, found: EffectsFit, interacting: bool) -> Iterator[str]:
    if min(own.count for own in fleet.parts) < FEWEST_UNITS:
        yield (
            f"Fewer than {FEWEST_UNITS} parts of a member were seen, so how much its parts differ "
            "is a wide guess. Fit again with more systems."
        )
    if interacting and not found.system.effects.any():
        yield "The readings show no interaction, so the members are independent."
    if fleet.runaways:
        yield (
            f"{fleet.runaways} increments were left out, as a signal had run far away from its "
            "threshold."
        )
    if not found.converged:
        yield (
            "The effects did not settle, as happens when readings are far apart for the speed of "
            "the interaction. Backtest the model before you rely on it."
        )


def _with_levels(fleet: FleetIncrements, blank: System, progress: Progress) -> EffectsFit:
    """Searches again while the effects bend the paths between readings enough to mislead it."""
    steps, size = fleet.increments, blank.size
    corrections = np.zeros_like(steps.before)

    def report(search: int, count: int) -> None:
        done = (search + count / (size + count)) / _MOST_SEARCHES
        progress(0.05 + 0.9 * done, "searching for levels")

    for search in range(_MOST_SEARCHES):
        levels = find_levels(fleet, blank.thresholds, corrections, partial(report, search))
        free = np.array([bool(own) for own in levels]) & ~np.eye(size, dtype=bool)
        system = replace(blank, levels=tuple(np.array(own) for own in levels))
        found = fit_effects(fleet, system, free)
        system, variances = found.system, found.prior.typical_variance
        bent = passed_levels(system, variances, steps)[0]
        straight = passed_levels(replace(system, effects=blank.effects), variances, steps)[0]
        change = (bent - straight) @ system.effects.T - corrections
        if (steps.durations @ change**2 / variances).sum() < np.log(fleet.rows):
            break
        corrections = corrections + change
    return found
