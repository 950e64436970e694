"""What following the replacement advice would have cost, replayed over held-out histories.

The planner consults `advise` at installation and at each reading. An order is placed at once on
`replace_now`, or else one lead time before `due` if no reading comes sooner. The unit is replaced
one lead time after the order, unless it fails first. That ends a renewal cycle of length L, and by
the renewal-reward theorem

    cost rate = (planned + (failure - planned) P(the cycle ends in failure)) / E[L].

A survivor whose record stops before its replacement is a censored cycle. So E[L] is the mean of the
Kaplan-Meier law of L, and each of its steps counts for the cause that made it (the Aalen-Johansen
estimator). What that law leaves unfinished counts as a planned replacement at the greatest length
seen. Running to failure, and replacing at a fixed age, are priced the same way on the same units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.advice.costs import Costs
from app.core.advice.replacement import advise, best_delay
from app.core.errors import ModelError
from app.core.evaluation.folds import Fold, life_from_age
from app.core.history import History
from app.core.model import Model, Posterior
from app.core.stats.censored import kaplan_meier
from app.core.support.arrays import Bools, Floats

ASSUMED_COSTS = Costs(planned=1.0, failure=10.0)
"""Prices the cycles where no costs are given. A judgement: a failure is much the dearer."""
MAX_REPLAYED = 100
"""A larger fleet is sampled. A judgement: a unit takes about 10 forecasts."""
SCANNED_READINGS = 8
"""How many of a unit's readings are tried before bisecting. A judgement: more would catch briefer
alarms, and each takes a forecast."""


@dataclass(frozen=True)
class AdviceSettings:
    risk: float
    costs: Costs | None
    """None: the advice follows the risk limit alone."""
    most_units: int = MAX_REPLAYED

    @property
    def prices(self) -> Costs:
        return self.costs or ASSUMED_COSTS


@dataclass(frozen=True)
class ReplayedUnit:
    end: float
    failed: bool
    advised_age: float
    """When the advice would have had it replaced. Infinite, like `fixed_age`, for never."""
    fixed_age: float
    """The cheapest age of replacement for the training units."""
    refused: bool
    """At some reading the model gave no advice, and the unit was left in service."""


@dataclass(frozen=True)
class PolicyResult:
    failures: int
    replacements: int
    censored: int
    failure_probability: float
    unfinished: float
    """The probability that a cycle outlasts the longest one seen."""
    mean_length: float
    life_used: float
    """`mean_length` over that of running to failure."""
    cost_rate: float | None
    """None if every unit was replaced when new."""


@dataclass(frozen=True)
class Replay:
    units: int
    refused: int
    advice: PolicyResult
    run_to_failure: PolicyResult
    fixed_interval: PolicyResult
    interval: float | None
    """The median over the units of their folds' fixed age; None if that is to run to failure."""

    @classmethod
    def of(cls, units: Sequence[ReplayedUnit], prices: Costs) -> "Replay":
        ends = np.array([unit.end for unit in units])
        failed = np.array([unit.failed for unit in units])
        advised, fixed = np.array([(unit.advised_age, unit.fixed_age) for unit in units]).T
        interval = float(np.median(fixed))
        return cls(
            units=len(units),
            refused=sum(unit.refused for unit in units),
            advice=policy_result(ends, failed, advised, prices),
            run_to_failure=policy_result(ends, failed, np.full(ends.size, np.inf), prices),
            fixed_interval=policy_result(ends, failed, fixed, prices),
            interval=interval if interval < np.inf else None,
        )


def policy_result(ends: Floats, failed: Bools, planned_ages: Floats, prices: Costs) -> PolicyResult:
    """The cycles of units that are replaced at `planned_ages`. All three are of shape (units,)."""
    replaced = np.where(failed, planned_ages < ends, planned_ages <= ends)
    failures, finished = failed & ~replaced, failed | replaced
    mean_length, masses = _cycle_law(np.minimum(ends, planned_ages), finished)
    probability = min(float(masses @ failures), 1.0)
    cost = prices.planned + (prices.failure - prices.planned) * probability
    rate = cost / mean_length if mean_length > 0 else np.inf
    return PolicyResult(
        failures=int(failures.sum()),
        replacements=int(replaced.sum()),
        censored=int((~finished).sum()),
        failure_probability=probability,
        unfinished=round(1 - float(masses.sum()), 12) + 0.0,
        mean_length=mean_length,
        life_used=mean_length / _cycle_law(ends, failed)[0],
        cost_rate=rate if rate < np.inf else None,
    )


def _cycle_law(lengths: Floats, finished: Bools) -> tuple[float, Floats]:
    """The Kaplan-Meier mean up to the greatest length, and the probability put on each cycle."""
    _, survival = kaplan_meier(lengths, finished)
    order = np.argsort(lengths, kind="stable")
    masses = np.zeros(lengths.size)
    masses[order[finished[order]]] = -np.diff(survival, prepend=1.0)
    return float(masses @ lengths + (1 - masses.sum()) * lengths.max()), masses


def best_fixed_age(fold: Fold, prices: Costs) -> float:
    """The optimal age replacement under the training units' Kaplan-Meier law."""
    return best_delay(life_from_age(fold.ends, fold.failed, 0.0), 0.0, prices).time or np.inf


def replay_unit(
    fold: Fold, history: History, settings: AdviceSettings, fixed_age: float
) -> ReplayedUnit:
    """Find the first reading that leads to an order: scan a few, then bisect.

    That is exact if no order is advised and then withdrawn between two scanned readings. One that
    is missed can only make the replacement later, so the failures are never understated.
    """
    if isinstance(fold.fitted, str):
        return ReplayedUnit(history.end, history.failed, np.inf, fixed_age, refused=True)
    planner = _Planner(fold.fitted, history, settings)
    last = planner.ages.size - 1
    before, first, order = -1, last + 1, np.inf
    for reading in np.unique(np.linspace(0, last, SCANNED_READINGS).round()).astype(int).tolist():
        if (order := planner.order_age(reading)) < np.inf:
            first = reading
            break
        before = reading
    while first - before > 1:
        middle = (before + first) // 2
        if (earlier := planner.order_age(middle)) < np.inf:
            first, order = middle, earlier
        else:
            before = middle
    advised_age = order + settings.prices.lead_time
    return ReplayedUnit(history.end, history.failed, advised_age, fixed_age, planner.refused)


class _Planner:
    """The advice on one history. It keeps the summary of the latest reading that led to no order,
    so it may be asked only of later ones."""

    def __init__(self, model: Model[Any, Any], history: History, settings: AdviceSettings) -> None:
        self._model, self._events, self._settings = model, history.events, settings
        self._summary, self._folded_until = model.start(history.installation), -np.inf
        times = self._events.observation_times
        ages = np.union1d(
            history.installation.age, times if times.size else self._events.transition_times
        )
        self.ages = ages[ages < history.end] if history.failed else ages[ages <= history.end]
        self.refused = False

    def order_age(self, reading: int) -> float:
        """When this reading has an order placed, if before the next reading; else infinity."""
        age = float(self.ages[reading])
        try:
            summary = self._model.fold(self._summary, self._events.between(self._folded_until, age))
            order = age + self._wait(self._model.posterior(summary, age), age)
        except ModelError:
            # Many models have no forecast until the first readings, and that is no fault.
            self.refused |= reading > 1 or reading == self.ages.size - 1
            return np.inf
        if reading == self.ages.size - 1 or order < self.ages[reading + 1]:
            return order
        self._summary, self._folded_until = summary, age
        return np.inf

    def _wait(self, posterior: Posterior, age: float) -> float:
        risk, costs = self._settings.risk, self._settings.costs
        life = posterior.residual_life(posterior.horizon)
        advice = advise(
            life, age, risk, costs, posterior.threshold_policy(costs) if costs else None
        )
        if advice.action == "replace_now":
            return 0.0
        return np.inf if advice.due is None else advice.due - self._settings.prices.lead_time
