"""The residual life by Monte Carlo: the weighted empirical CDF of simulated lives.

A pilot sizes the run. If few of its paths survive to the present, the cross-entropy method first
finds tilts under which many do. Batches are then added until the CDF is within `TARGET_ERROR` and
the mean within `_MEAN_ERROR`, the budget is spent, or the error passes `_HOPELESS_ERROR`. The
stated error is

    sqrt(sampling error^2 + leap error^2) + P(a path was truncated),

with the sampling error from `stats.weighted_cdf`. Small probabilities are left to
`importance.tail`, which runs only if they are asked for.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from app.core.life.residual_life import ResidualLife
from app.core.life.survival import impossible_survival, survival_warnings
from app.core.passage.importance.cross_entropy import fitted_tilt, survival_tilts
from app.core.passage.importance.tail import MainRun, tail_life
from app.core.passage.importance.tilt import Tilt
from app.core.passage.problem import Passage
from app.core.passage.simulation.packing import split_long_stays
from app.core.passage.simulation.run import PILOT, QMC_WORK, Run
from app.core.passage.simulation.sampler import MIN_TRANSITIONS, Sampler
from app.core.stats.importance_weights import effective_sample_size
from app.core.stats.quasi_monte_carlo import BATCH
from app.core.stats.weighted_cdf import WeightedLives
from app.core.support.arrays import Floats

TARGET_ERROR = 0.005
_MEAN_ERROR = 0.005
"""The documented aims: absolute for the CDF, and relative for the mean."""

# These are judgements. `benchmarks.passage_accuracy` checks the errors that result.
_LEAP_ERROR = 0.0015
"""The allowance for the bias of leaps, where they make all of the variance of life."""
_MIN_SURVIVING_SHARE = 0.4
"""Of the pilot's effective sample size, below which a search for tilts is worth its cost."""
_HOPELESS_ERROR = 0.4
"""A handful of paths then carry all the weight, and more paths would not make it a forecast."""
_COARSEST_TAIL = 0.06
"""A run whose resolution is coarser than this is too poor a start for importance sampling."""


def simulated_life(problem: Passage, horizon: float) -> ResidualLife:
    sampler = _sampler_for(problem, horizon)
    tilts = [sampler.no_tilt]
    pilot = sampler.sample(tilts, PILOT)
    survivors = effective_sample_size(pilot.ends.survival * pilot.ends.survived)
    if survivors < _MIN_SURVIVING_SHARE * PILOT:
        tilts = survival_tilts(sampler, pilot.work)
        pilot = sampler.sample(tilts, PILOT)
    run = Run(sampler.tuned_to(pilot), tilts, pilot.work)
    run.grow(2 if pilot.work > QMC_WORK else 4)
    if run.log_survival == -np.inf:
        certain = problem.signal.dimension == 0 and not pilot.variances.any()
        certain = certain or bool(np.all(pilot.gaps <= 0))
        return impossible_survival(horizon, error=0.0 if certain else 1.0)
    target = math.sqrt(TARGET_ERROR**2 - _LEAP_ERROR**2 * pilot.ends.leap_variance.any())
    return _forecast(problem, *_grow_to(target, run))


def simulated_tail(
    problem: Passage, table: tuple[Floats, Floats], log_survival: float, limit: float
) -> ResidualLife:
    """The CDF below the probability `limit`, where another method has tabulated the rest up to the
    horizon. That spares the main run, unless it is needed as a start. Survival must be likely."""
    horizon, tail = float(table[0][-1]), None
    if limit <= _COARSEST_TAIL:
        sampler = Sampler.of(problem, horizon)
        sampler = sampler.tuned_to(sampler.sample([sampler.no_tilt], PILOT))
        main = MainRun.of_table(problem, sampler, sampler.no_tilt, log_survival, table)
        tail = tail_life(main, limit)
    return tail or simulated_life(problem, horizon)


def _sampler_for(problem: Passage, horizon: float) -> Sampler:
    """Where stays are heavy-tailed, a rough pilot gives the life within which to leap them."""
    sampler = Sampler.of(problem, horizon)
    if not np.any(sampler.chain.tail_clt_factor > sampler.chain.clt_factor):
        return sampler
    ends = sampler.with_rough_leaps().sample([sampler.no_tilt], PILOT).ends.time
    life = max(float(np.median(ends)) - problem.known.duration, problem.unseen)
    split = split_long_stays(problem, life, MIN_TRANSITIONS)
    return (sampler if split is problem else Sampler.of(split, horizon)).with_cautious_leaps()


def _grow_to(target: float, run: Run) -> tuple[Run, WeightedLives]:
    """Add batches until the CDF's error is `target`. If the mean is still far off after eight, it
    hangs on a few long lives, and the run starts again with more of those."""
    lives, restarted = run.weighted(), False
    while True:
        error_ratio = lives.mean_error / _MEAN_ERROR
        if error_ratio <= 1:
            error_ratio = lives.error / target
        settled = error_ratio <= 1 or lives.error > _HOPELESS_ERROR
        # With quasi-Monte Carlo the error is taken to fall as n^(-2/3), not as n^(-1/2).
        if settled or not run.grow(min(max(error_ratio**1.5, 1.2), 4)):
            return run, lives
        lives = run.weighted()
        if len(run.lives) >= 8 and lives.mean_error > 2.5 * _MEAN_ERROR and not restarted:
            run = Run(run.sampler, _with_long_lives(run.sampler, run.tilts), run.work)
            run.grow(8)
            lives, restarted = run.weighted(), True


def _with_long_lives(sampler: Sampler, tilts: Sequence[Tilt]) -> list[Tilt]:
    """A mixture that is half `tilts`, and half a tilt to long lives. That is fitted by three rounds
    of the cross-entropy method, to paths weighted by life^2: their part in the mean's variance."""
    late = tilts[0]
    for batch in range(3):
        paths = sampler.sample([*tilts, late, late], BATCH, batch)
        log_weights = paths.log_survivor_weights
        lengths = np.clip(paths.ends.life / sampler.horizon, 1e-100, 1)
        if paths.ends.survived.any():
            weights = np.exp(log_weights - log_weights.max()) * lengths**2
            late = fitted_tilt(paths.statistics, weights)
    return [*tilts] * 2 + [late] * 2 * len(tilts)


def _forecast(problem: Passage, run: Run, lives: WeightedLives) -> ResidualLife:
    main, truncated = MainRun.of(problem, run, lives), run.truncated_probability(lives)
    leapt_share = main.leapt_share(np.concatenate(run.leap_variances))
    error = min(float(np.hypot(lives.error, _LEAP_ERROR * leapt_share)) + truncated, 1.0)
    resolution = min(max(lives.resolution, 10 * truncated), 1.0)  # good to a tenth
    warnings = survival_warnings(main.log_survival)
    if error > TARGET_ERROR:
        warnings += (
            f"This forecast is hard to simulate, so probabilities may be off by {error:.2g}.",
        )
    if lives.mean_error > 2 * _MEAN_ERROR:
        warnings += (
            f"The mean hangs on a few very long lives, and may be off by {lives.mean_error:.0%}. "
            "Use the median, or a shorter horizon.",
        )

    method = "path simulation with leaps" if leapt_share > 0 else "path simulation"
    life = ResidualLife.tabulated(*lives.table(), method=method, error=error, resolution=resolution)
    return replace(
        life,
        warnings=warnings,
        exact_moments=lives.moments,
        log_survival=main.log_survival,
        tail=cache(partial(tail_life, main, resolution)) if resolution <= _COARSEST_TAIL else None,
    )
