"""Grouped k-fold cross-validation: a unit is forecast only by a fit that saw nothing of it.

The units, or groups, that hold a failure are sorted by name and dealt into the folds like cards.
The others are then dealt the same way, so the folds are stratified by outcome, and survivors have
no say in which failed units share a fold. No random number is drawn.

Each fold also gives the reference forecast from age alone: the Kaplan-Meier estimate of
P(T - age <= t | T > age) from its training units, had none been restored after that age.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core.errors import FitError, ModelError
from app.core.evaluation.truths import Truths
from app.core.history import History
from app.core.life.residual_life import ResidualLife
from app.core.model import Model, Posterior, Progress
from app.core.stats.censored import kaplan_meier
from app.core.support.arrays import Bools, Floats, Ints

Fit = Callable[[Sequence[History]], Model[Any, Any]]


@dataclass(frozen=True)
class Fold:
    """All that the forecasts for the held-out units may know of the fleet."""

    held_out: Bools
    """(units,), over the whole fleet."""
    fitted: Model[Any, Any] | str
    """The model fitted to the other units, or why there is none."""
    ends: Floats
    """(training units,): the age at which each failed or was last seen."""
    failed: Bools
    truths: Truths
    """Of the training units."""

    @property
    def model(self) -> Model[Any, Any]:
        if isinstance(self.fitted, str):
            raise FitError(self.fitted)
        return self.fitted

    def forecast(self, known: History, age: float) -> ResidualLife:
        return self.life_of(self.model.learn(known, age))

    def life_of(self, posterior: Posterior) -> ResidualLife:
        # A horizon chosen for short-term planning would cut off the lives that are being scored.
        return posterior.residual_life(max(posterior.horizon, 2 * self.ends.max()))

    def by_age(self, age: float) -> ResidualLife:
        return life_from_age(*self.truths.at(age), age)


def fitted_folds(
    histories: Sequence[History],
    truths: Truths,
    held_out: Sequence[Bools],
    fit: Fit,
    progress: Progress,
) -> Iterator[Fold]:
    """Fit each fold as it is asked for, so that only one model is kept at a time."""
    for done, out in enumerate(held_out):
        progress(done / len(held_out), f"fold {done + 1} of {len(held_out)}")
        training = [histories[unit] for unit in np.flatnonzero(~out).tolist()]
        fitted: Model[Any, Any] | str
        try:
            fitted = fit(training)
        except ModelError as error:
            fitted = str(error)
        yield Fold(out, fitted, *lifetimes(training), truths.among(~out))
    progress(1.0, "done")


def deal(
    histories: Sequence[History], groups: Sequence[str] | None, max_folds: int
) -> tuple[list[Bools], tuple[str, ...]]:
    """Which histories each fold holds out, and a warning if failures had to share folds.

    If all the failures are in one unit or group there is one fold, and it trains on all the rest.
    """
    if groups is not None and len(groups) != len(histories):
        raise ModelError(f"Give one group for each of the {len(histories)} units.")
    scored = has_life(histories)
    if not scored.any():
        raise FitError(
            f"None of the {len(histories)} units failed, so there is no life to score a forecast "
            "against. Check the threshold, or record the failures as outcomes."
        )
    kind = "unit" if groups is None else "group"
    labels = (
        np.argsort(_by_name(histories))
        if groups is None
        else np.unique(groups, return_inverse=True)[1]
    )
    if labels.max() == 0:
        raise FitError(
            f"There is only one {kind}, '{groups[0] if groups else histories[0].name}', so nothing "
            f"is left to fit on when it is left out. Give at least two {kind}s."
        )
    tested = np.unique(labels[scored])
    count = min(tested.size, max(max_folds, 2))
    pack = np.append(tested, np.setdiff1d(labels, tested)) if count > 1 else tested
    folds = [np.isin(labels, pack[first::count]) for first in range(count)]
    if count == tested.size:
        return folds, ()
    return folds, (
        f"The {tested.size} {kind}s with a failure were left out in {count} folds of several "
        f"{kind}s each, not one by one. Raise `max_folds` for more.",
    )


def lifetimes(histories: Sequence[History]) -> tuple[Floats, Bools]:
    """The age at which each history ends, and whether it ends in failure."""
    ends = np.array([history.end for history in histories], dtype=float)
    return ends, np.array([history.failed for history in histories], dtype=bool)


def has_life(histories: Sequence[History]) -> Bools:
    """Which units failed after some service, and so have a life to score against."""
    ends, failed = lifetimes(histories)
    return failed & (ends > 0)


def subsample(histories: Sequence[History], among: Bools, most: int) -> Bools:
    """At most `most` of the units `among`: a systematic sample, in the order of their names."""
    order = _by_name(histories)
    order = order[among[order]]
    if order.size > most:
        order = order[np.arange(most) * order.size // most]
    return np.isin(np.arange(len(histories)), order)


def cases(
    history: History, unit: int, truths: Truths, fractions: Sequence[float]
) -> Iterator[tuple[float, History, float, float]]:
    """A failed unit's forecasts that can be scored: the fraction, what is known, age and life."""
    for fraction in fractions:
        known, age = known_at(history, fraction * history.end)
        if life := truths.life(unit, age):
            yield fraction, known, age, life


def known_at(history: History, cut: float) -> tuple[History, float]:
    """The history up to the last reading at or before `cut`, or up to `cut` if there is none."""
    cut = max(cut, history.installation.age)
    readings = history.events.until(cut).observation_times
    if readings.size:
        return history.until(float(readings[-1])), float(readings[-1])
    known = history.until(cut)
    events = known.events
    if history.events.transition_times.size and events.last_time < cut:
        # Whoever kept the log knew at `cut` that the state had held, which a heartbeat says.
        states = np.append(history.installation.state, events.transition_states)
        events = replace(
            events,
            transition_times=np.append(events.transition_times, cut),
            transition_states=np.append(events.transition_states, states[-1]),
        )
    return replace(known, events=events), cut


def life_from_age(ends: Floats, failed: Bools, age: float) -> ResidualLife:
    """The Kaplan-Meier residual life at `age`, drawn through the middle of each step.

    Without censoring its median is the plain median of the lives that exceed `age`.
    """
    later = ends > age
    if not later.any():
        return ResidualLife.spent(age or 1.0, "No other unit is known to have lasted this long.")
    left = ends[later] - age
    times, survival = kaplan_meier(left, failed[later])
    cdf = np.append(0.0, 1 - survival)
    steps = times if times.size else [left.max()]
    return ResidualLife.tabulated(
        np.concatenate([[0.0, steps[0]], times, [steps[-1], left.max()]]),
        np.concatenate([[0.0, 0.0], (cdf[:-1] + cdf[1:]) / 2, [cdf[-1], cdf[-1]]]),
        method="Kaplan-Meier",
        error=0.0,
        resolution=1 / left.size,
    )


def _by_name(histories: Sequence[History]) -> Ints:
    """Sorting by name keeps folds and samples the same in whatever order the histories come."""
    return np.argsort([history.name for history in histories], kind="stable")
