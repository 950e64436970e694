"""The lower tail of a simulated life's CDF, by importance sampling.

`cross_entropy` gives a tilt for each of a ladder of ever earlier failures. One run draws from their
mixture, and estimates

    P(life <= t | survival) = mean(weight * [life <= t]) / P(survival),

with P(survival) from the main run. It grows until three standard errors are within a tenth of the
estimate, down to the probability aimed at. The probability down to which that holds is the answer's
`resolution`. There are two such passes, and each runs only if its probabilities are asked for.

The constants are judgements, checked together by `benchmarks.tails`.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from app.core.life.residual_life import ResidualLife
from app.core.passage.importance.boundary_density import fitted_boundary_density
from app.core.passage.importance.cross_entropy import (
    HeavyPaths,
    Stage,
    early_failure_stages,
    survival_tilts,
)
from app.core.passage.importance.tilt import Tilt
from app.core.passage.problem import Passage
from app.core.passage.simulation.packing import split_long_stays
from app.core.passage.simulation.run import BUDGET, PILOT, Run
from app.core.passage.simulation.sampler import MIN_TRANSITIONS, Sampler
from app.core.stats.weighted_cdf import WeightedLives
from app.core.support.arrays import Floats


@dataclass(frozen=True)
class _Pass:
    least: float
    """The smallest probability that it aims to resolve."""
    min_transitions: float
    """For `Sampler`, where leaps make all of the variance of life. A leap leaves out the fourth
    cumulant, which counts for more the smaller the probability is."""
    max_batches: int
    max_budget: float
    """The work that it may take, where the usual `BUDGET` buys fewer than `_AMPLE_PATHS`."""


_PASSES = _Pass(3e-3, 100, 4, BUDGET), _Pass(3e-7, 1000, 64, 5 * BUDGET)
"""The first is cheap, and serves the usual risk of 1%. The second serves 1e-6."""
_MIN_PATHS, _AMPLE_PATHS = 6000, 65_536
"""A pass is not tried if its budget buys fewer than the first."""
_MAX_TILTED_RATES = 96
"""Uncertain transition rates. In the tail it matters more to tilt them than to draw them evenly."""


@dataclass(frozen=True)
class MainRun:
    """What the simulation of the whole law has found, from which the tail starts."""

    problem: Passage
    sampler: Sampler
    base: Tilt
    """One under which paths survive to the present."""
    log_survival: float
    early_life: float
    """The 16% quantile, which for a normal law is one sd before the median."""
    level_sd: float
    """Roughly the sd of the level near the end of life: its mean rise between those two."""

    @classmethod
    def of(cls, problem: Passage, run: Run, lives: WeightedLives) -> "MainRun":
        return cls.of_table(problem, run.sampler, run.tilts[0], run.log_survival, lives.raw_table())

    @classmethod
    def of_table(
        cls,
        problem: Passage,
        sampler: Sampler,
        base: Tilt,
        log_survival: float,
        table: tuple[Floats, Floats],
    ) -> "MainRun":
        """From times and the CDF there, by whatever method they were found."""
        (times, cdf), signal = table, problem.signal
        early, median = np.interp([0.16, 0.5], cdf / max(cdf[-1], 1e-300), times)
        gap = signal.draw(np.zeros((1, signal.dimension))).gap[0]
        sooner, later = sampler.clocks(sampler.past + np.array([early, median]))
        level_sd = gap * (later - sooner) / max(later, 1e-300)
        return cls(problem, sampler, base, log_survival, early, level_sd)

    def leapt_share(self, leap_variances: Floats) -> float:
        """Roughly the share of the variance of life that some paths drew by leaps."""
        leapt = leap_variances.mean()
        return float(leapt / max(self.level_sd**2, leapt)) if leapt > 0 else 0.0


def tail_life(main: MainRun, limit: float, index: int = 0) -> ResidualLife | None:
    """The CDF below the probability `limit`, by the pass of that `index`. None if too costly."""
    aim = _PASSES[index]
    sampler = _tail_sampler(main, aim)
    base_suits = sampler.no_tilt.sizes == main.base.sizes
    base = main.base if base_suits else sampler.no_tilt
    work = sampler.sample([base], PILOT).work
    if work > aim.max_budget / _MIN_PATHS:
        return None
    if not base_suits and not main.base.is_none:
        base = survival_tilts(sampler, work)[0]
    times, cdf, resolution = _estimate(sampler.with_bridge_proposal(), base, work, main, aim, limit)
    life = ResidualLife.tabulated(
        times, cdf, method="importance sampling", error=limit / 10, resolution=resolution
    )
    if aim is _PASSES[-1]:
        return life
    return replace(life, tail=cache(partial(tail_life, main, resolution, index + 1)))


def _tail_sampler(main: MainRun, aim: _Pass) -> Sampler:
    """One whose leaps hold that far into the tail. The kurtosis that they leave out falls as the
    square of their share of the variance, so other variance allows more leaps."""
    pilot = main.sampler.with_rough_leaps().sample([main.base], PILOT)
    share = main.leapt_share(pilot.ends.leap_variance)
    min_transitions = max(MIN_TRANSITIONS, aim.min_transitions * share**2)
    problem = split_long_stays(main.problem, main.problem.unseen + main.early_life, min_transitions)
    sampler = Sampler.of(problem, main.sampler.horizon, _MAX_TILTED_RATES)
    return replace(sampler.with_cautious_leaps(min_transitions), knot_times=main.sampler.knot_times)


def _estimate(
    sampler: Sampler, base: Tilt, work: float, main: MainRun, aim: _Pass, limit: float
) -> tuple[Floats, Floats, float]:
    """Times, the CDF there, and its resolution.

    Three probabilities steer it. Above `limit` an earlier estimate serves. The run stops once its
    resolution is down to `enough`, twice `aim.least`. It never claims finer than `aim.least`.
    """
    stages = early_failure_stages(sampler, base, main.log_survival, 4 * aim.least, work)
    bounds = np.array([stage.bound for stage in stages] or [sampler.horizon])
    span, enough = sampler.problem.outlook.smooth_span(sampler.problem.unseen), 2 * aim.least
    tilts = _mixture(base, stages, 1.0 if span else limit)  # a boundary density needs all stages
    heavy = HeavyPaths(np.log(aim.least) + main.log_survival)
    budget = min(max(BUDGET, _AMPLE_PATHS * work), aim.max_budget)
    run = Run(sampler.with_knots(bounds), tilts, work, budget, heavy.add)
    run.grow(2)
    while True:
        lives = run.weighted(main.log_survival)
        (times, cdf), resolution = lives.raw_table(), lives.tail_resolution(limit)
        density = fitted_boundary_density(lives, span) if resolution > enough else None
        if density and resolution <= density.probability:
            (times, cdf), resolution = density.spliced_onto(times, cdf), 0.0
        if resolution > enough:
            # Half of the next paths aim at the unresolved probabilities, at most e^4 apart.
            risks = np.geomspace(enough, resolution, 2 + int(np.log(resolution / enough) / 4))
            refits = heavy.tilts(np.interp(risks, cdf, times))
            run.tilts = tilts + refits * math.ceil(len(tilts) / max(len(refits), 1))
        if resolution <= enough or len(run.lives) >= aim.max_batches or not run.grow(2):
            resolution = max(resolution, 10 * run.truncated_probability(lives), aim.least)
            return times, cdf, min(resolution, limit)


def _mixture(base: Tilt, stages: list[Stage], limit: float) -> list[Tilt]:
    """Mostly the tilts of the stages near or below the probability `limit`; the rest defensive."""
    useful = [stage for stage in stages if stage.log_probability < np.log(10 * limit)] or stages
    defensive = [stage.defensive for stage in useful[::2] if stage.defensive is not base]
    return [base, *defensive, *[stage.tilt for stage in useful] * 2]
