"""The residual life of a system or a member, and its signals' quantiles, from weighted paths.

Paths are drawn from `proposal`, in independent replicates of randomised quasi-Monte Carlo. Those
that fail before the present get no weight, which conditions on survival. `WeightedLives` estimates
the CDF and its error from the rest, and paths are added until that error is small enough.

The thesis (chapter 6) takes P(S(t) < threshold) for survival. This is the first passage itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.core.life.residual_life import ResidualLife
from app.core.life.survival import survival_warnings
from app.core.model import BAND_PROBABILITIES
from app.core.stats.importance_weights import effective_sample_size, log_mean_weight
from app.core.stats.weighted_cdf import WeightedLives
from app.core.support.arrays import Bools, Floats, Ints
from app.families.coupled.forecast.kernels import UNFINISHED
from app.families.coupled.forecast.paths import InitialCondition
from app.families.coupled.forecast.proposal import (
    MOST_POINTS,
    REPLICATES,
    fit_proposal,
    surviving_paths,
)

METHOD = "quasi-Monte Carlo paths with Brownian bridges"
TARGET_ERROR = 0.005
_STEP_ERROR = 0.001
"""An allowance for the bias of the time steps, which `benchmarks.coupled_accuracy` checks."""

# Judgements, which trade time against accuracy.
_RAW_ERROR = 0.0032
"""Paths are added until the error before smoothing is this small. Far fewer would meet
`TARGET_ERROR` once smoothed, but small risks need them: `resolution` would be ten times coarser."""
_BUDGET = 3e7
"""The steps of one member that a forecast may take."""
_FIRST_POINTS, _BATCH = 64, 1024
"""In each replicate."""
_FEWEST_SURVIVORS = 16
_MOST_RECORD_TIMES = 128


@dataclass(frozen=True)
class _Sample:
    """Each field is (paths,), one replicate after another."""

    lives: Floats
    members: Ints
    log_weights: Floats

    def survivor_log_weights(self, now: float) -> Floats:
        return np.where(self.lives >= now, self.log_weights, -np.inf)

    def residual_lives(self, now: float, horizon: float) -> WeightedLives:
        """With weights that sum to 1. At least one path must survive to now."""
        log_weights, lives = self.survivor_log_weights(now), self.lives - now
        weights = np.exp(log_weights - log_weights.max())
        lives[lives > horizon] = np.inf
        return WeightedLives(lives, weights / weights.sum(), 1.0, horizon)


def simulated_life(
    initial: InitialCondition, horizon: float, watched: Bools, names: tuple[str, ...]
) -> ResidualLife:
    """The time from now until the first of the watched members reaches its threshold."""
    sample, lives = _converged_sample(initial, horizon, watched)
    if lives is None or np.count_nonzero(sample.lives >= initial.now) < _FEWEST_SURVIVORS:
        (sample, lives), error = _last_to_fail(initial, horizon, watched), 1.0
    else:
        error = lives.error + _STEP_ERROR
    unfinished = float(lives.weights[sample.members == UNFINISHED].sum())
    log_survival = log_mean_weight(sample.survivor_log_weights(initial.now))
    warnings = _warnings(log_survival, error, unfinished)
    error = min(error + unfinished, 1.0)

    (times, cdf), failed = lives.table(), np.isfinite(lives.lives)
    if not lives.weights[~failed].any():  # failure is certain, so rounding must leave nothing over
        cdf = cdf / cdf[-1]
    resolution = 1.0 if error == 1 else _resolution(lives)
    life = ResidualLife.tabulated(times, cdf, method=METHOD, error=error, resolution=resolution)
    firsts = np.bincount(sample.members[failed], lives.weights[failed], len(names))
    modes = {names[member]: min(float(firsts[member]), 1.0) for member in np.flatnonzero(watched)}
    return replace(life, warnings=tuple(warnings), modes=modes, log_survival=log_survival)


def signal_bands(initial: InitialCondition, durations: Floats) -> Floats:
    """Quantiles of the signals, with no member replaced: (members, probabilities, durations)."""
    times = np.unique(np.append(durations, 0.0))
    if times.size > _MOST_RECORD_TIMES:
        times = times[np.linspace(0, times.size - 1, _MOST_RECORD_TIMES).round().astype(int)]
    paths, weights = surviving_paths(initial, times)
    signals = paths.signals
    bands = np.quantile(signals, BAND_PROBABILITIES, 0, weights=weights, method="inverted_cdf")
    by_member = np.moveaxis(bands, 2, 0)
    return np.array([[np.interp(durations, times, band) for band in one] for one in by_member])


def _converged_sample(
    initial: InitialCondition, horizon: float, watched: Bools
) -> tuple[_Sample, WeightedLives | None]:
    """Adds paths until the error is met or the budget is spent. None if no path survives to now."""
    proposal, rng = fit_proposal(initial, horizon, watched), np.random.default_rng(2)
    size, shape = initial.system.size, (REPLICATES, MOST_POINTS)
    lives, members, logs = np.empty(shape), np.empty(shape, dtype=np.int64), np.empty(shape)
    done, goal, work = 0, _BATCH, 0.0
    while True:
        while done < goal and work <= _BUDGET:
            # Runs of a power of two, each starting at a multiple of it, keep Sobol points balanced.
            rows = slice(done, done + min(max(done, _FIRST_POINTS), _BATCH))
            normals, log_weights = proposal.draw(rows, rng)
            paths = proposal.simulator.run(normals, rng, watched)
            lives[:, rows] = paths.lives.reshape(REPLICATES, -1)
            members[:, rows] = paths.members.reshape(REPLICATES, -1)
            logs[:, rows] = log_weights.reshape(REPLICATES, -1)
            done, work = rows.stop, work + paths.steps * size * (1 + size / 8)
        sample = _Sample(lives[:, :done].ravel(), members[:, :done].ravel(), logs[:, :done].ravel())
        survives = np.any(sample.lives >= initial.now)
        residual = sample.residual_lives(initial.now, horizon) if survives else None
        excess = (residual.raw_error if residual else 1.0) / _RAW_ERROR
        if work > _BUDGET or done == MOST_POINTS or excess <= 1:
            return sample, residual
        goal = min(int(done * min(excess**2, 2)) + 1, MOST_POINTS)


def _last_to_fail(
    initial: InitialCondition, horizon: float, watched: Bools
) -> tuple[_Sample, WeightedLives]:
    """For a system too overdue to condition on. The longest lives show how fast it gives way."""
    earlier = replace(initial, now=float(initial.replacement_times.max(initial=0.0)))
    sample = _converged_sample(earlier, initial.now + horizon, watched)[0]
    sample = replace(sample, log_weights=np.zeros_like(sample.lives))
    now = min(float(np.sort(sample.lives)[-4 * _FEWEST_SURVIVORS]), initial.now)
    return sample, sample.residual_lives(now, horizon)


def _resolution(lives: WeightedLives) -> float:
    """The probability from which two standard errors stay within 10% of the CDF.

    If the failures do not show that point, it is where equally weighted paths would reach it.
    """
    resolution = lives.tail_resolution(1.0, z=2)
    if 0 < resolution < np.cumsum(lives.failures[1])[-1]:
        return resolution
    return 400 / (400 + float(effective_sample_size(lives.weights)))


def _warnings(log_survival: float, error: float, unfinished: float) -> Iterator[str]:
    if error >= 1:
        yield (
            "The model all but rules out surviving this long since the latest reading, so this "
            "forecast is only a guide. Treat the system as due, and post a reading."
        )
    else:
        yield from survival_warnings(log_survival)
    if unfinished > _STEP_ERROR:
        yield (
            f"The effects act too fast to follow {unfinished:.1%} of the paths to the horizon, so "
            "late failures may be missing. Shorten the horizon."
        )
    if 2 * TARGET_ERROR < (total := error + unfinished) < 1:
        yield f"The simulation reached its bound on work at an error of {total:.2g}."
