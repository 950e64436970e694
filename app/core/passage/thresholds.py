"""The level at which to order a replacement, found by rounds that close in on the cheapest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.costs import CostCurve, Costs, ThresholdPolicy
from app.core.passage.points import BATCH
from app.core.passage.policy import run_policy
from app.core.passage.problem import Passage
from app.core.passage.sampler import Paths, Sampler, Tracing
from app.core.passage.tilt import Tilt, effective_count, fitted_tilt

_SURVEY_LEVELS, _ROUND_LEVELS = 24, 10
_MOST_ROUNDS = 7
_ROUND_WORK = 2.5e5
_ENOUGH_FAILURES = 25
_WORTHWHILE = 0.998
"""A level must cost less than this share of running to failure."""


@dataclass(frozen=True)
class ThresholdCosts:
    rises: Floats
    """The candidate levels, as distances risen from the start."""
    cost_rates: Floats
    best_rise: float | None
    """None when running to failure is cheapest."""
    best_cost_rate: float
    run_to_failure_cost_rate: float
    warnings: tuple[str, ...] = ()

    def policy(self, level_at: Callable[[Floats], Floats], risen: float | None) -> ThresholdPolicy:
        """In the signal's own units, for a component whose latest reading has `risen` so far."""
        best = self.best_rise
        return ThresholdPolicy(
            levels=(None if best is None else float(level_at(np.array([best]))[0]),),
            cost_rate=self.best_cost_rate,
            run_to_failure_cost_rate=self.run_to_failure_cost_rate,
            reached=(best is not None and risen is not None and risen >= best,),
            curves=(CostCurve(level_at(self.rises), self.cost_rates),),
            warnings=self.warnings,
        )


@dataclass(frozen=True)
class _Round:
    """The policy at some levels, all on the same paths."""

    levels: Floats
    paths: Paths
    risks: Floats
    """Weighted, for each path and level."""
    cost_rates: Floats
    cut: Floats
    """The share of cycles that the horizon ends."""

    @property
    def best(self) -> int:
        return int(self.cost_rates.argmin())

    def bracket(self, slack: float, highest: float) -> Floats:
        """Levels that span those within `slack` of the cheapest, and reach on past an edge."""
        near = np.flatnonzero(self.cost_rates <= self.cost_rates.min() * (1 + slack))
        levels, width = self.levels, self.levels[-1] - self.levels[0]
        low = (
            levels[max(near[0] - 1, 0)] if self.best > 0 else max(levels[0] - width, levels[0] / 8)
        )
        top = levels.size - 1
        high = levels[min(near[-1] + 1, top)] if self.best < top else levels[-1] + width
        return np.linspace(low, min(high, highest), _ROUND_LEVELS)


def _run(
    sampler: Sampler,
    costs: Costs,
    levels: Floats,
    tilts: Sequence[Tilt],
    count: int,
    batch: int,
    tracing: Tracing,
) -> _Round:
    paths = sampler.sample(tilts, count, batch, tracing)
    lengths, risks = np.empty((2, count, levels.size))
    run_policy(
        sampler.walkers(),
        paths.ends.rows,
        paths.variances,
        paths.gaps,
        paths.trace,
        levels,
        float(costs.inspection_interval),
        float(costs.lead_time),
        float(sampler.horizon),
        np.random.Generator(np.random.SFC64([batch, 1])),
        lengths,
        risks,
    )
    weights = np.exp(paths.log_ratios - paths.log_ratios.max())
    weights /= weights.sum()
    cost = costs.planned + (costs.failure - costs.planned) * np.clip(weights @ risks, 0, 1)
    rates = cost / np.maximum(weights @ lengths, 1e-100 * sampler.horizon)
    cut = weights @ (lengths >= sampler.horizon)
    return _Round(levels, paths, np.maximum(risks, 0) * weights[:, None], rates, cut)


def _paths_within(work: float, fewest: int, most: int) -> int:
    return int(2 ** np.floor(np.log2(np.clip(_ROUND_WORK / work, fewest, most))))


def threshold_costs(problem: Passage, costs: Costs, horizon: float) -> ThresholdCosts:
    """For a component from new. One that lasts to the horizon is replaced then, as planned."""
    sampler = Sampler.of(problem, horizon)
    plain = [sampler.no_tilt]
    pilot = sampler.sample(plain, 64)
    sampler = sampler.after(pilot)
    failures = sampler.sample(plain, _paths_within(pilot.work, 256, BATCH // 2))
    lives = np.where(failures.ends.survived, failures.ends.life, 0.0)
    life = max(float(np.minimum(lives, horizon).mean()), 1e-100 * horizon)
    unplanned = float(np.where(lives < np.inf, costs.failure, costs.planned).mean()) / life
    highest = max(float(np.quantile(failures.gaps, 0.95)), 1e-100) * (1 - 1e-4)

    window = costs.inspection_interval + costs.lead_time
    levels = highest * np.arange(1, _SURVEY_LEVELS + 1) / _SURVEY_LEVELS
    count = _paths_within(4 * pilot.work, 64, 256)
    tracing = Tracing(0.0, highest, 2 * window, np.inf, life, _rows(count, pilot.work))
    survey = latest = _run(sampler, costs, levels, plain, count, 0, tracing)
    resolved = True
    if costs.planned < costs.failure:
        latest, resolved = _close_in(sampler, costs, survey, life, pilot.work)

    outside = (survey.levels < latest.levels[0]) | (survey.levels > latest.levels[-1])
    rises = np.append(survey.levels[outside], latest.levels)
    cheapest = float(latest.cost_rates[latest.best])
    rates = np.append(np.maximum(survey.cost_rates[outside], cheapest), latest.cost_rates)
    order = np.argsort(rises)
    pays = costs.planned < costs.failure and cheapest < _WORTHWHILE * unplanned
    pays = pays and latest.risks[:, latest.best].sum() + latest.cut[latest.best] < 0.99
    cut = float(latest.cut[latest.best] if pays else np.mean(lives == np.inf))
    return ThresholdCosts(
        rises[order],
        rates[order],
        float(latest.levels[latest.best]) if pays else None,
        cheapest if pays else unplanned,
        unplanned,
        _warnings(cut, resolved or not pays),
    )


def _rows(count: int, work: float) -> int:
    return int(min(count * (40 + 6 * work), 1e6))


def _close_in(
    sampler: Sampler, costs: Costs, survey: _Round, life: float, work: float
) -> tuple[_Round, bool]:
    """Narrow the levels and tilt the paths towards failure there, until the best is clear."""
    highest, window = survey.levels[-1], costs.inspection_interval + costs.lead_time
    latest, tilt, none = survey, sampler.no_tilt, sampler.no_tilt
    for batch in range(_MOST_ROUNDS):
        levels = latest.bracket(0.02 if batch else 0.04, highest)
        crossing = life * (levels[-1] - levels[0]) / highest
        grain = max(window, life / 200)
        count = _paths_within(work + 50, 256, 1024)
        guard = none.with_rare_edges(latest.paths.tallies, np.ones(len(latest.risks)))
        tilts = [none, tilt, guard, tilt.widened()]
        rows = _rows(count, max(work, 4 * latest.paths.work))
        tracing = Tracing(levels[0], levels[-1], 2 * window, crossing + window, grain, rows)
        latest = _run(sampler, costs, levels, tilts, count, batch, tracing)

        best, rates = latest.best, latest.cost_rates
        seen = effective_count(latest.risks)
        failing = np.flatnonzero((seen >= 6) & (np.arange(levels.size) >= best))
        target = int(failing[0]) if failing.size else levels.size - 1
        if seen[target] > 0:
            tilt = fitted_tilt(latest.paths.tallies, latest.risks[:, target])
        inside = best > 0 and (best < levels.size - 1 or levels[-1] == highest)
        fine = rates[max(best - 1, 0)] <= rates[best] * 1.006
        above = min(best + 1, levels.size - 1)
        # Where no failure was seen at the best level, the next one bounds what may be there.
        harmless = costs.failure * latest.risks[:, above].sum() < 0.004 * costs.planned
        clear = seen[best] >= _ENOUGH_FAILURES or (
            seen[above] >= _ENOUGH_FAILURES and (harmless or seen[best] == 0)
        )
        if inside and fine and (clear or (batch > 0 and harmless)):
            return latest, True
    return latest, bool(seen[above] >= 6 or harmless)


def _warnings(cut: float, resolved: bool) -> tuple[str, ...]:
    warnings = []
    if cut > 0.05:
        warnings.append(
            f"{cut:.0%} of components would last to the horizon, and the cost rates count a "
            "planned replacement then. A longer horizon may change the advice."
        )
    if not resolved:
        warnings.append(
            "The failures that decide this level are too rare to simulate well, so a somewhat "
            "earlier level may cost less."
        )
    return tuple(warnings)
