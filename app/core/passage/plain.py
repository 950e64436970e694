"""Plain path simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.costs import CostCurve, Costs, ThresholdPolicy
from app.core.environment.outlook import MarkovOutlook, QuantileTable, ScheduleOutlook
from app.core.model import BAND_PROBABILITIES
from app.core.passage.problem import Passage, SignalDraws
from app.core.residual_life import ResidualLife

_Stays = Iterator[tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class ThresholdCosts:
    rises: Floats
    cost_rates: Floats
    best_rise: float | None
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


def _stays(problem: Passage, draws: SignalDraws, rng: np.random.Generator) -> _Stays:
    count, outlook = draws.gap.size, problem.outlook
    rows = np.arange(count)
    path = problem.known
    while True:
        for duration, load, jump in zip(path.durations, path.loads, path.jumps, strict=True):
            yield np.full(count, duration), draws.rates @ load, draws.offsets @ jump
        if not isinstance(outlook, ScheduleOutlook):
            break
        path = outlook.lead if path is problem.known else outlook.cycle
    state = rng.choice(outlook.start.size, count, p=outlook.start)
    tables: tuple[QuantileTable, ...] = ()
    if isinstance(outlook, MarkovOutlook):
        size = (count, *outlook.rates[0].shape.shape)
        rates = np.stack(
            [
                np.where(r.shape > 0, rng.gamma(r.shape, r.scale, size), r.known)
                for r in outlook.rates
            ]
        )
        ends = np.append(outlook.starts[1:], outlook.period or np.inf)
        position = np.full(count, outlook.position)
    else:
        tables = outlook.remaining
    while True:
        if isinstance(outlook, MarkovOutlook):
            position = np.where(position >= ends[-1], 0.0, position)
            piece = np.searchsorted(ends, position, side="right")
            routes = rates[piece, rows, state].cumsum(axis=1)
            stay = rng.exponential(size=count) / np.maximum(routes[:, -1], 1e-100)
            moves = position + stay < ends[piece]
            stay = np.where(moves, stay, ends[piece] - position)
            position = np.where(moves, position + stay, ends[piece])
        else:
            routes, moves = outlook.routing[state].cumsum(axis=1), np.ones(count, dtype=bool)
            chance = rng.random(count)
            stay = np.array(
                [np.interp(chance, t.probabilities, np.minimum(t.durations, 1e100)) for t in tables]
            )[state, rows]
            tables = outlook.holding
        chosen = (routes < (rng.random(count) * routes[:, -1])[:, None]).sum(axis=1)
        following = np.where(moves & (routes[:, -1] > 0), chosen, state)
        jump = draws.offsets[rows, following] - draws.offsets[rows, state]
        yield stay, draws.rates[rows, state], jump
        state = following


def _walk(problem: Passage, grid: Floats, count: int) -> tuple[Floats, Floats]:
    """Failure times, and the levels at the times in `grid`, which ends the walk."""
    rng = np.random.default_rng(0)
    draws = problem.signal.draw(rng.standard_normal((count, problem.signal.dimension)))
    now, level = np.zeros((2, count))
    life, levels = np.where(draws.gap > 0, np.inf, 0.0), np.zeros((count, grid.size))
    mark, scale = np.zeros(count, dtype=int), problem.time_scale
    for stay, rate, jump in _stays(problem, draws, rng):
        end = np.minimum(now + stay, grid[-1])
        while True:
            due = grid[np.minimum(mark, grid.size - 1)]
            until, start = np.minimum(end, due), scale(problem.age + now)
            span = scale(problem.age + until) - start
            spread = np.maximum(draws.variance * span, 1e-18 * draws.gap**2 + 1e-200)
            after = level + rate * span + np.sqrt(spread) * rng.standard_normal(count)
            near, far = np.maximum(draws.gap - level, 1e-50), draws.gap - after
            hit = np.isinf(life) & (2 * near * far < rng.exponential(size=count) * spread)
            odds = rng.wald(near[hit] / np.abs(far[hit]), near[hit] ** 2 / spread[hit])
            life[hit] = scale.inverse(start[hit] + span[hit] * odds / (1 + odds)) - problem.age
            now, level = until, after
            read = (now >= due) & (mark < grid.size)
            levels[read, mark[read]] = level[read]
            mark += read
            if np.all(now >= end):
                break
        level = level + np.where(now < grid[-1], jump, 0.0)
        life = np.where(np.isinf(life) & (level >= draws.gap), now, life)
        if np.all((now >= grid[-1]) | ((grid.size == 1) & np.isfinite(life))):
            break
    return life, levels


def first_passage(problem: Passage, horizon: float) -> ResidualLife:
    past = problem.known.duration + problem.unseen
    life = _walk(problem, np.array([past + horizon]), 40_000)[0] - past
    life = np.sort(life[life > 0])
    if life.size == 0:
        return ResidualLife.spent(horizon, "The model gives survival until now no chance.")
    times = np.unique(np.concatenate([[0, horizon], np.minimum(life[::100], horizon)]))
    shares = np.searchsorted(life, times, side="right") / life.size
    return ResidualLife.tabulated(
        times, shares, method="simulation", error=1.6 / life.size**0.5, resolution=400 / life.size
    )


def level_bands(problem: Passage, durations: Floats) -> Floats:
    past = problem.known.duration + problem.unseen
    return np.asarray(np.quantile(_walk(problem, past + durations, 1000)[1], BAND_PROBABILITIES, 0))


def threshold_costs(problem: Passage, costs: Costs, horizon: float) -> ThresholdCosts:
    interval = min(max(costs.inspection_interval, horizon / 1000), horizon)
    grid = np.append(np.arange(interval, horizon, interval), horizon)
    life, levels = _walk(problem, grid, 2000)
    gap = float(problem.signal.draw(np.zeros((1, problem.signal.dimension))).gap[0])
    rises, peaks = np.linspace(0.01, 1, 100) * gap, np.maximum.accumulate(levels, axis=1)
    rates = np.empty(rises.size)
    for i, rise in enumerate(rises):
        order = np.append(grid, np.inf)[(peaks < rise).sum(axis=1)] + costs.lead_time
        end = np.minimum(order, horizon)
        cost = np.where(life <= end, costs.failure, costs.planned * (order <= horizon))
        rates[i] = cost.mean() / np.minimum(life, end).mean()
    unplanned = float(costs.failure * np.isfinite(life).mean() / np.minimum(life, horizon).mean())
    best = int(rates.argmin())
    if rates[best] >= unplanned:
        return ThresholdCosts(rises, rates, None, unplanned, unplanned)
    return ThresholdCosts(rises, rates, float(rises[best]), float(rates[best]), unplanned)
