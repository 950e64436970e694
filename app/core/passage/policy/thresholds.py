"""The best replacement level for a first-passage problem: its renewal cycles, for `search_level`.

Each path's environment is recorded once, as a trace, and `kernel` runs the policy along it at every
level; `filtered` does so where readings are noisy. Failures at a good level are rare, so the paths
come from a defensive mixture of tilts, which the cross-entropy method refits to the failures of
each batch. The scheme is our own.

The sizes here are judgements that trade time against noise in the cost rates. They are checked by
the excess cost in `benchmarks.passage_accuracy` and `benchmarks.noisy_policy`. Work is counted in
stays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.core.advice.costs import Costs
from app.core.advice.level_search import (
    FEW_FAILURES,
    Cycles,
    ThresholdCosts,
    restricted_mean_life,
    search_level,
)
from app.core.passage.importance.cross_entropy import fitted_tilt
from app.core.passage.importance.tilt import Tilt
from app.core.passage.policy.filtered import Inspections, LevelFilter, filtered_cycles
from app.core.passage.policy.kernel import Timing, run_policy
from app.core.passage.problem import Passage
from app.core.passage.simulation.sampler import Paths, Sampler, Tracing
from app.core.stats.quasi_monte_carlo import BATCH, power_of_two_within
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property

_BATCH_WORK, _BUDGET = 2e5, 2e7
_POLICY_WORK = 50
"""What it costs to run the policy along one path, beyond drawing the path."""
_MOST_TRACE_ROWS = 1_000_000
_MOST_TRUNCATED = 0.003
"""The fraction of paths whose trace may run out of rows."""
_FINEST_WHOLE_TRACE = 0.1
"""The share of a life that a trace from new must resolve, at the finest. It holds the trace to some
hundreds of rows for each state."""
_NO_INTERVAL = (
    "The readings are noisy and `costs.inspection_interval` is 0, so the level assumes so many "
    "readings that their noise averages out. With fewer it is too late, and its cost rate too low. "
    "Give the usual time between readings as `inspection_interval`."
)


def threshold_costs(
    problem: Passage, costs: Costs, horizon: float, level_filter: LevelFilter | None = None
) -> ThresholdCosts:
    """For a component from new. One that lasts to the horizon is replaced then, as planned.

    With a `level_filter`, readings are noisy and the rule is applied to the filtered level. That
    tends to the true level as the interval between them tends to 0.
    """
    if level_filter and costs.inspection_interval == 0:
        found = threshold_costs(problem, costs, horizon)
        return replace(found, warnings=(*found.warnings, _NO_INTERVAL))
    sampler = Sampler.of(problem, horizon)
    pilot = sampler.sample([sampler.no_tilt], 64)
    sampler = sampler.tuned_to(pilot)
    lives, gaps = _lives_and_gaps(sampler, pilot.work)
    # Just short of the threshold, or of its 95th percentile if it is uncertain.
    highest = max(float(np.quantile(gaps, 0.95)), 1e-100) * (1 - 1e-4)
    life = restricted_mean_life(lives, horizon)
    given = sampler, costs, life, sampler.no_tilt, pilot
    simulator = _FilteredCycles(*given, level_filter) if level_filter else _TiltedCycles(*given)
    return search_level(simulator, highest, lives, _BUDGET)


def _lives_and_gaps(sampler: Sampler, work: float) -> tuple[Floats, Floats]:
    """Of components that run to failure: up to eight batches, until the mean life has a standard
    error of 0.8%."""
    lives, count = np.empty(0), power_of_two_within(_BATCH_WORK / work, 512, BATCH // 2)
    for batch in range(max(min(int(10 * _BATCH_WORK / (count * work)), 8), 1)):
        paths = sampler.sample([sampler.no_tilt], count, batch)
        lives = np.append(lives, np.where(paths.ends.survived, paths.ends.life, 0.0))
        restricted = np.minimum(lives / sampler.horizon, 1)
        if restricted.std() <= 0.008 * restricted.mean() * np.sqrt(lives.size):
            break
    return lives, paths.gaps


@dataclass
class _TiltedCycles:
    """A `CycleSimulator` that learns its tilt from one batch to the next."""

    sampler: Sampler
    costs: Costs
    mean_life: float
    tilt: Tilt
    paths: Paths
    """The latest batch; at first, the pilot."""
    latest: Cycles = field(init=False)
    highest: float = field(init=False)

    def __call__(self, levels: Floats, batch: int, previous: Cycles | None) -> Cycles:
        work, untilted = self.paths.work, self.sampler.no_tilt
        if previous is None:
            self.highest = float(levels[-1])
            count = power_of_two_within(_BATCH_WORK / (2 * work), 128, 256)
            tracing = self._from_new(self.mean_life, _rows(count, work))
            return self._run(levels, [untilted], count, batch, tracing)
        if batch > 0:
            self._refit(previous.best)
        count, tracing = self._plan(levels, batch)
        defensive = untilted.defensive(self.paths.statistics, np.ones(self.paths.gaps.size))
        tilts = [untilted, self.tilt, defensive, self.tilt]
        cycles = self._run(levels, tilts, count, batch, tracing)
        return replace(cycles, work=count * (3 * self.paths.work + self._policy_work))

    @property
    def _order_delay(self) -> float:
        return self.costs.inspection_interval + self.costs.lead_time

    @property
    def _policy_work(self) -> float:
        return _POLICY_WORK

    def _from_new(self, step: float, rows: int) -> Tracing:
        return Tracing(0.0, self.highest, 2 * self._order_delay, np.inf, step, rows)

    def _plan(self, levels: Floats, batch: int) -> tuple[int, Tracing]:
        """How many paths a batch after the survey takes, and what is recorded of them."""
        life, work, delay = self.mean_life, self.paths.work, self._order_delay
        count = power_of_two_within(_BATCH_WORK / (work + self._policy_work), 256, 1024)
        count *= 4 if batch > 2 else 1  # a search that lasts this long needs precision
        tilt_time = life * (levels[-1] - levels[0]) / self.highest + delay
        step, rows = max(delay, life / 200), _rows(count, 2 * work)
        return count, Tracing(levels[0], levels[-1], 2 * delay, tilt_time, step, rows)

    def _follow(self, paths: Paths, levels: Floats, rng: np.random.Generator) -> Floats:
        """Each cycle's length and risk, (2, paths, levels)."""
        sampler, costs = self.sampler, self.costs
        timing = Timing(*map(float, (costs.inspection_interval, costs.lead_time, sampler.horizon)))
        traces = paths.ends.trace_starts, paths.variances, paths.gaps, paths.trace
        return run_policy(sampler.walkers(), *traces, levels, timing, rng)

    def _refit(self, best: int) -> None:
        """Tilt towards failure at the first level, from the best up, with a few failures to fit."""
        cycles, seen = self.latest, self.latest.effective_failures
        enough = best + np.flatnonzero(seen[best:] >= FEW_FAILURES)
        target = int(enough[0]) if enough.size else seen.size - 1
        if seen[target] > 0:
            weights = cycles.weights * np.maximum(cycles.failures[:, target], 0)
            self.tilt = fitted_tilt(self.paths.statistics, weights)

    def _run(
        self, levels: Floats, tilts: Sequence[Tilt], count: int, batch: int, tracing: Tracing
    ) -> Cycles:
        """Where traces run out of rows, they get more, or else there are fewer of them."""
        sampler, costs = self.sampler, self.costs
        paths = sampler.sample(tilts, count, batch, tracing)
        while paths.ends.truncated.mean() > _MOST_TRUNCATED and count > 128:
            if tracing.rows >= _MOST_TRACE_ROWS:
                count //= 2
            tracing = replace(tracing, rows=min(4 * tracing.rows, _MOST_TRACE_ROWS))
            paths = sampler.sample(tilts, count, batch, tracing)
        rng = np.random.Generator(np.random.SFC64([batch, 1]))
        lengths, failures = self._follow(paths, levels, rng)
        self.paths, weights = paths, np.exp(paths.log_ratios)
        self.latest = Cycles(costs, levels, lengths, failures, weights, sampler.horizon)
        return self.latest


@dataclass
class _FilteredCycles(_TiltedCycles):
    """For noisy readings. The filter remembers them all, so paths are traced from new."""

    level_filter: LevelFilter

    @cached_property
    def _inspections(self) -> Inspections:
        return Inspections.of(self.sampler, self.costs, self.mean_life)

    @property
    def _policy_work(self) -> float:
        return _POLICY_WORK + 2 * self._inspections.in_a_life

    def _plan(self, levels: Floats, batch: int) -> tuple[int, Tracing]:
        """More paths than for exact readings, since the noise spreads the cycles' lengths."""
        work = self.paths.work
        count = power_of_two_within(4 * _BATCH_WORK / (work + self._policy_work), 1024, BATCH)
        step = max(self._order_delay, _FINEST_WHOLE_TRACE * self.mean_life)
        return count, self._from_new(step, _rows(count, work))

    def _follow(self, paths: Paths, levels: Floats, rng: np.random.Generator) -> Floats:
        given = self.sampler, self.level_filter, self._inspections
        return filtered_cycles(*given, paths, levels, rng)


def _rows(count: int, work: float) -> int:
    """A first guess at the rows that the traces of `count` paths need."""
    return int(min(count * (40 + 6 * work), _MOST_TRACE_ROWS))
