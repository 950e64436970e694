"""The residual life by simulation, which suits any problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.passage.estimate import WeightedLives
from app.core.passage.layout import SECOND
from app.core.passage.points import BATCH, MOST_POINTS, count_within
from app.core.passage.problem import Passage
from app.core.passage.rare import early_failure_stages, survival_tilts
from app.core.passage.sampler import OFTEN, Paths, Sampler
from app.core.passage.tilt import Tilt, effective_count, fitted_tilt
from app.core.residual_life import ResidualLife
from app.core.survival import past_all_hope, survival_warnings

PROMISED_ERROR = 0.005
_MEAN_ERROR = 0.005
_WORK = 6e7
"""The most steps of a forecast, which is about two seconds."""
_HOPELESS_ERROR = 0.4
"""A handful of paths then carry all the weight, and more paths would not make it a forecast."""

_PILOT = 64
_FEW_STEPS = 25
_LEAST_RISKS = 3e-3, 3e-7
"""How far down each tail reaches. The first, which is cheap, serves the usual risk of 1%."""
_LARGEST_TAIL = 0.06
_LEAP_ERROR = 0.0015


@dataclass
class _Run:
    """Batches from one mixture. Only their lives and weights are kept."""

    sampler: Sampler
    tilts: Sequence[Tilt]
    work: float
    lives: list[Floats] = field(default_factory=list)
    log_weights: list[Floats] = field(default_factory=list)
    factors: list[Floats] = field(default_factory=list)
    guessed: list[Bools] = field(default_factory=list)
    leapt: list[Floats] = field(default_factory=list)

    def grow(self, factor: float) -> bool:
        """Multiply the number of batches, or of one if there are none, as the budget allows."""
        batches, most = len(self.lives), int(min(MOST_POINTS, _WORK / self.work) // BATCH)
        wanted = min(max(round(factor * max(batches, 1)), batches + 1), max(most, 1))
        if wanted <= batches:
            return False
        count = count_within(_WORK / self.work, 256, BATCH)
        for batch in range(batches, wanted):
            paths = self.sampler.sample(self.tilts, count, batch)
            self.work += (paths.work - self.work) / (batch + 1)
            self.lives.append(paths.ends.life.copy())
            self.log_weights.append(paths.log_survivor_weights)
            self.guessed.append(paths.ends.guessed)
            self.leapt.append(paths.ends.leapt_spread.copy())
            # Even points already balance paths of a few steps.
            plain = self.work > _FEW_STEPS and not paths.log_ratios.any()
            self.factors.append(_balancing_factors(paths) if plain else np.ones(count))
        return True

    @property
    def log_survival(self) -> float:
        log_weights = np.concatenate(self.log_weights)
        largest = float(log_weights.max())
        if largest == -np.inf:
            return largest
        return largest + float(np.log(np.exp(log_weights - largest).mean()))

    def weighted(self, log_survival: float | None = None) -> WeightedLives:
        """By default the weights are made to sum to certainty."""
        lives = np.concatenate(self.lives)
        scale = self.log_survival if log_survival is None else log_survival
        weights = np.exp(np.concatenate(self.log_weights) - scale) * np.concatenate(self.factors)
        total = weights.sum() if log_survival is None else weights.size
        return WeightedLives(lives, weights, float(total), self.sampler.horizon)


def _balancing_factors(paths: Paths) -> Floats:
    """Factors near 1 on the weights, under which the paths took each edge exactly as often as
    expected and their noise sums to 0. These are control variates, by martingales."""
    tallies = paths.tallies
    weights = paths.ends.survival * paths.ends.survived
    counts, controls = (
        tallies.counts[:, SECOND].T,
        np.empty((tallies.counts.shape[2] + 1, weights.size)),
    )
    controls[:-1], controls[-1] = counts - tallies.exposure[:, SECOND].T, tallies.noise[:, SECOND]
    # Only what many paths share can be balanced without leaning on a few of them.
    squares = controls * controls
    variance = squares @ weights
    shared = variance**2 > 20 * ((squares * squares) @ weights)
    # A leap knows the time that it spent in each state only roughly.
    shared[:-1] &= (counts @ weights > 200) & (not paths.ends.leapt_spread.any())
    controls = controls[shared] / np.sqrt(variance[shared, None])
    gram = (controls * weights) @ controls.T + 1e-9 * np.eye(len(controls))
    return np.asarray(1 - np.linalg.solve(gram, controls @ weights) @ controls)


def simulated_life(problem: Passage, horizon: float) -> ResidualLife:
    sampler = Sampler.of(problem, horizon)
    tilts = [sampler.no_tilt]
    pilot = sampler.sample(tilts, _PILOT)
    if effective_count(pilot.ends.survival * pilot.ends.survived) < 0.4 * _PILOT:
        tilts = survival_tilts(sampler, pilot.work)
        pilot = sampler.sample(tilts, _PILOT)
    sampler = sampler.after(pilot)
    run = _Run(sampler, tilts, pilot.work)
    run.grow(2 if pilot.work > _FEW_STEPS else 4)
    if run.log_survival == -np.inf:
        certain = problem.signal.dimension == 0 and not pilot.variances.any()
        certain = certain or bool(np.all(pilot.gaps <= 0))
        return past_all_hope(horizon, error=0.0 if certain else 1.0)

    lives = run.weighted()
    target = math.sqrt(PROMISED_ERROR**2 - _LEAP_ERROR**2 * pilot.ends.leapt_spread.any())
    while True:
        excess = lives.mean_error / _MEAN_ERROR
        if excess <= 1:
            excess = lives.error / target
        settled = excess <= 1 or lives.error > _HOPELESS_ERROR
        # Errors fall a little faster than by the square root.
        if settled or not run.grow(min(max(excess**1.5, 1.2), 4)):
            return _forecast(run, lives, tilts[0])
        lives = run.weighted()
        if len(run.lives) >= 8 and lives.mean_error > 2.5 * _MEAN_ERROR and run.tilts is tilts:
            run = _Run(sampler, _with_long_lives(sampler, tilts), run.work)
            run.grow(8)
            lives = run.weighted()


def _with_long_lives(sampler: Sampler, tilts: Sequence[Tilt]) -> list[Tilt]:
    """The mixture with more of the few long lives that a heavy tail's mean hangs on."""
    late = tilts[0]
    for batch in range(3):
        paths = sampler.sample([*tilts, late, late.widened()], BATCH, batch)
        log_weights = paths.log_survivor_weights
        lengths = np.clip(paths.ends.life / sampler.horizon, 1e-100, 1)
        if paths.ends.survived.any():
            late = fitted_tilt(paths.tallies, np.exp(log_weights - log_weights.max()) * lengths**2)
    return [*tilts, *tilts, *[late] * len(tilts), *[late.widened()] * len(tilts)]


def _forecast(run: _Run, lives: WeightedLives, base: Tilt) -> ResidualLife:
    sampler, log_survival, work = run.sampler, run.log_survival, run.work
    guessed = float(lives.weights @ np.concatenate(run.guessed)) / lives.total
    leapt_share = _leapt_share(sampler, lives, np.concatenate(run.leapt))
    error = min(float(np.hypot(lives.error, _LEAP_ERROR * leapt_share)) + guessed, 1.0)
    resolution = min(max(lives.resolution, 10 * guessed), 1.0)
    warnings = survival_warnings(log_survival)
    if error > PROMISED_ERROR:
        warnings += (
            f"This forecast is hard to simulate, so probabilities may be off by {error:.2g}.",
        )
    if lives.mean_error > 2 * PROMISED_ERROR:
        warnings += (
            f"The mean hangs on a few very long lives, and may be off by {lives.mean_error:.0%}. "
            "Use the median, or a shorter horizon.",
        )

    @cache
    def tail() -> ResidualLife:
        # What a leap leaves out, the fourth cumulant, counts for far more in the tail.
        careful = replace(sampler, often=max(OFTEN, 1000 * leapt_share**2))
        return _tail(careful, base, log_survival, resolution, work, 0)

    method = "path simulation with leaps" if leapt_share > 0 else "path simulation"
    life = ResidualLife.tabulated(*lives.table(), method=method, error=error, resolution=resolution)
    return replace(
        life,
        warnings=warnings,
        exact_moments=lives.moments,
        tail=tail if resolution <= _LARGEST_TAIL else None,
    )


def _leapt_share(sampler: Sampler, lives: WeightedLives, leapt: Floats) -> float:
    """Roughly how much of the variance of the life is due to what was leapt over."""
    if not leapt.any():
        return 0.0
    times, chances = lives.rough_table()
    early, middle = np.interp([0.16, 0.5], chances / max(chances[-1], 1e-300), times)
    signal = sampler.problem.signal
    gap = signal.draw(np.zeros((1, signal.dimension))).gap[0]
    early, middle = sampler.clocks(sampler.past + np.array([early, middle]))
    spread = gap * (middle - early) / max(middle, 1e-300)
    return float(leapt.mean() / max(spread**2, leapt.mean()))


def _tail(
    sampler: Sampler, base: Tilt, log_survival: float, limit: float, work: float, depth: int
) -> ResidualLife:
    """The CDF below `limit`, by importance sampling from the tilts of ever earlier failures."""
    least = _LEAST_RISKS[depth]
    if sampler.often > OFTEN:
        work = max(work, sampler.sample([base], _PILOT).work)
    stages = early_failure_stages(sampler, base, log_survival, 4 * least, work)
    tilts = [base.widened(), *(stage.tilt for stage in stages)]
    tilts += [stage.guard for stage in stages[::2] if stage.guard is not base]
    bounds = np.array([stage.bound for stage in stages] or [sampler.horizon])
    run = _Run(sampler.anchored(bounds), tilts, work)
    resolution, most_batches = 1.0, 64 if depth else 4
    while resolution > 2 * least and len(run.lives) < most_batches and run.grow(2):
        lives = run.weighted(log_survival)
        guessed = float(lives.weights @ np.concatenate(run.guessed)) / lives.total
        resolution = min(max(lives.tail_resolution(limit), 10 * guessed, least), limit)
    life = ResidualLife.tabulated(
        *lives.rough_table(), method="importance sampling", error=limit / 10, resolution=resolution
    )
    if depth + 1 == len(_LEAST_RISKS):
        return life
    return replace(
        life, tail=cache(lambda: _tail(sampler, base, log_survival, resolution, work, depth + 1))
    )
