"""The CDF of a life from weighted simulated paths, and an estimate of its error.

The estimator is that of importance sampling, F(t) = sum(w_i * [T_i <= t]) / total. The formula for
the variance of independent draws does not hold for quasi-Monte Carlo points, so the standard error
comes from batch means: the scatter between eight blocks of paths. Where the law is smooth, its
quantiles are smoothed by local cubic regression.

Sources: Owen, "Importance sampling" (chapter 9 of his Monte Carlo book), section 9.2, for the
self-normalised estimator; Cleveland (1979), "Robust locally weighted regression and smoothing
scatterplots", JASA 74, for local regression. The test of when to smooth is our own. Its multiples
of a standard error are judgements: `benchmarks.passage_accuracy` checks the error that results.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, ndtr

from app.core.support.arrays import Floats, Ints
from app.core.support.caching import cached_property

BLOCKS = 8
"""A judgement: more would steady the standard error, but each would gain less from QMC."""
_CDF_Z, _MEAN_Z = 2.7, 2.3
"""Standard errors in `error` and in `mean_error`. The first is larger since it must cover every
time at once. Blocks of one sequence overstate both: the whole is better balanced than a part."""

_TABLE_PROBABILITIES = np.unique(
    np.concatenate([np.linspace(0, 1, 1025)[1:-1], expit(np.arange(-20, 14, 0.04))])
)
"""Where the CDF is tabulated: 0.001 apart in the body, and 4% apart in the tails."""
_SCORES = np.linspace(-2.6, 2.6, 131)
_GRID, _DENSITIES = ndtr(_SCORES), np.exp(-(_SCORES**2) / 2)
"""The probabilities, from 0.005 to 0.995, at which errors are estimated and quantiles smoothed."""
_BANDWIDTHS = 22, 12
"""Half-widths of the smoother to try, in points of the grid."""


@dataclass(frozen=True)
class WeightedLives:
    """Simulated lives with importance weights. Any family's simulator can fill one:

    sample = WeightedLives(lives, weights, weights.sum(), horizon)
    life = ResidualLife.tabulated(
        *sample.table(), method="...", error=sample.error, resolution=sample.resolution
    )
    """

    lives: Floats
    """(paths,). One past the horizon, finite or not, is censored there. They are cut into `BLOCKS`
    consecutive blocks, as equal as their number allows. Each must be a sample of the whole law
    (independent replicates, or runs of one QMC sequence), so the lives must not be sorted."""
    weights: Floats
    """(paths,). A path that did not survive to the present has weight 0."""
    total: float
    """The weight that stands for probability 1: the weights' sum, or its known expectation."""
    horizon: float

    @property
    def failures(self) -> tuple[Floats, Floats]:
        """The lives that end within the horizon, in order, and the probability of each."""
        return self._steps[0], self.weights[self._order] / self.total

    def raw_table(self) -> tuple[Floats, Floats]:
        """Times from 0 to the horizon, and the empirical CDF there. An atom repeats its time."""
        times, cdf = self._steps
        if times.size == 0:
            return np.array([0.0, self.horizon]), np.zeros(2)
        ranks = np.minimum(np.searchsorted(cdf, _TABLE_PROBABILITIES), times.size - 1)
        ranks = np.unique(np.concatenate([[0, times.size - 1], ranks]))
        # Keep the foot and the top of each atom, so that interpolation leaves it vertical.
        atoms = np.unique(times[ranks[:-1]][np.diff(times[ranks]) == 0])
        first, after = np.searchsorted(times, atoms), np.searchsorted(times, atoms, side="right")
        ranks = np.unique(np.maximum(np.concatenate([ranks, first - 1, first, after - 1]), 0))
        return (
            np.concatenate([[0.0, times[0]], times[ranks], [self.horizon]]),
            np.concatenate([[0.0, 0.0], cdf[ranks], cdf[-1:]]),
        )

    def table(self) -> tuple[Floats, Floats]:
        """`raw_table`, with its body smoothed if that removes nothing but noise."""
        times, cdf = self.raw_table()
        smooth = self._fit[0]
        if smooth is None:
            return times, cdf
        before, after = times < smooth[0], times > smooth[-1]
        after[-1] = True
        return (
            np.concatenate([times[before], smooth, times[after]]),
            np.concatenate([cdf[before], _GRID[: smooth.size], cdf[after]]),
        )

    @cached_property
    def moments(self) -> tuple[float, float]:
        """E[min(T, horizon)] and E[min(T, horizon) ** 2]."""
        first = self.weights * self._restricted / self.total
        return float(first.sum()), float(first @ self._restricted)

    @cached_property
    def mean_error(self) -> float:
        """An estimated bound on the relative error of the mean.

        QMC stratifies each block, so a block that should hold 3.4 very long lives holds 3 or 4, and
        all may hold 3. Their scatter is then nil. Such rounding has an sd of up to half a path, so
        a block's sd is taken to be at least half the term of the heaviest path.
        """
        mean = self.moments[0]
        terms = self.weights * (self._restricted - mean)
        block_sd = max(_block_sums(terms).std(ddof=1), np.abs(terms).max() / 2)
        standard_error = np.sqrt(BLOCKS) * block_sd / self.total
        return float(_MEAN_Z * standard_error / mean) if mean > 0 else 0.0

    @cached_property
    def error(self) -> float:
        """An estimate of the largest error of `table`: `_CDF_Z` standard errors or more, with
        variances pooled over neighbouring times. It is not a confidence bound."""
        return self._largest(self._fit[1])

    @property
    def raw_error(self) -> float:
        """The same for `raw_table`."""
        return self._largest(_CDF_Z * _standard_errors(self._on_grid[2]))

    @cached_property
    def resolution(self) -> float:
        """The probability from which the error is within 10% of the CDF. It is 0.01 or more."""
        cdf, errors = self._on_grid[1], self._fit[1]
        unresolved = errors > 0.1 * cdf
        return float(min(max(10 * errors[unresolved].max(initial=0.001), self.error), 1.0))

    def tail_resolution(self, limit: float, z: float = 3) -> float:
        """The largest probability under `limit` of which `z` standard errors are over 10%.

        Too few paths fail this early to be shared among blocks, so the variance is that of
        independent draws of a rare event: the sum of the squared probabilities of the failures.
        """
        times, cdf = self._steps
        variance = np.cumsum(self.failures[1] ** 2)
        distinct = np.diff(times, append=np.inf) > 0
        unresolved = distinct & (cdf <= limit) & (z * np.sqrt(variance) > 0.1 * cdf)
        return float(cdf[unresolved].max(initial=0.0))

    def _largest(self, errors: Floats) -> float:
        """At least 8 / n, for an effective sample size n: all the paths miss an event of that
        probability once in exp(8), or 3,000, samples."""
        unobserved = 8 * (self.weights @ self.weights) / self.total**2
        return float(min(max(errors.max(), unobserved), 1.0))

    @cached_property
    def _restricted(self) -> Floats:
        return np.clip(self.lives, 0, self.horizon)

    @cached_property
    def _order(self) -> Ints:
        failing = np.flatnonzero((self.weights != 0) & (self.lives <= self.horizon))
        return failing[np.argsort(self.lives[failing])]

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The empirical CDF at each failure. Control variates can make a weight negative."""
        cdf = np.maximum.accumulate(np.cumsum(self.weights[self._order])) / self.total
        return self._restricted[self._order], cdf

    @cached_property
    def _on_grid(self) -> tuple[Floats, Floats, Floats]:
        """Times, the CDF there, and each block's residual: (times,), (times,), (times, BLOCKS).

        The times are the grid's quantiles within the horizon, and then the last failure. A
        residual is the block's sum of w * ([T <= t] - F(t)) / total, as in the delta method.
        """
        times, cdf = self._steps
        if times.size == 0:
            return np.zeros(1), np.zeros(1), np.zeros((1, BLOCKS))
        at = np.append(times[np.searchsorted(cdf, _GRID[cdf[-1] > _GRID])], times[-1])
        ends = np.searchsorted(times, at, side="right")
        cells = np.repeat(np.arange(ends.size) * BLOCKS, np.diff(ends, prepend=0))
        cells += self._order * BLOCKS // self.lives.size
        sums = np.bincount(cells, self.weights[self._order], ends.size * BLOCKS)
        block_weights = _block_sums(self.weights)
        failed = sums.reshape(-1, BLOCKS).cumsum(axis=0)
        return at, cdf[ends - 1], (failed - cdf[ends - 1, None] * block_weights) / self.total

    @cached_property
    def _fit(self) -> tuple[Floats | None, Floats]:
        """Smoothed quantiles on the grid, if the law is smooth, and the CDF's error bounds there.

        QMC and control variates remove the low frequencies of the error, so smoothing removes
        much of the rest. A fit is accepted if it is monotone, within 4 standard errors of the
        empirical CDF, and within 3 of a fit of a third of its bandwidth. A kink or an atom fails
        those tests. The last standard error also stands for the bias that could pass unnoticed.
        """
        at, _, residuals = self._on_grid
        raw_se, size = _standard_errors(residuals), at.size - 1
        for width in _BANDWIDTHS if size > 30 and at[0] > 0 else ():
            wide, wide_residuals = self._smoothed(width)
            narrow, narrow_residuals = self._smoothed(width // 3)
            grid = _GRID[:size]
            from_raw_se = _standard_errors(wide_residuals - residuals[:size])
            from_narrow_se = _standard_errors(wide_residuals - narrow_residuals)
            if (
                np.all(np.diff(wide) > 0)
                and np.all(np.abs(np.interp(wide, *self._steps) - grid) <= 4 * from_raw_se)
                and np.all(np.abs(np.interp(narrow, wide, grid) - grid) <= 3 * from_narrow_se)
            ):
                errors = np.hypot(_CDF_Z * _standard_errors(wide_residuals), 1.5 * from_narrow_se)
                return wide, np.append(errors, _CDF_Z * raw_se[-1])
        return None, _CDF_Z * raw_se

    def _smoothed(self, half_width: int) -> tuple[Floats, Floats]:
        """Quantiles and residuals, smoothed where they are nearly linear: log life on z-score."""
        at, _, residuals = (values[:-1] for values in self._on_grid)
        matrix, densities = _smoother(at.size, half_width), _DENSITIES[: at.size, None]
        quantiles = np.clip(at[0] * np.exp(matrix @ np.log(at / at[0])), at[0], at[-1])
        return quantiles, densities * (matrix @ (residuals / densities))


def _block_sums(values: Floats) -> Floats:
    """The sum over each block, where path i of n is in block i * BLOCKS // n."""
    starts = (np.arange(1, BLOCKS) * values.size + BLOCKS - 1) // BLOCKS
    return np.array([block.sum() for block in np.split(values, starts)])


@lru_cache(maxsize=64)
def _smoother(size: int, half_width: int) -> Floats:
    """The hat matrix of local cubic regression with the Epanechnikov kernel: (size, size).

    It fades into the identity over six points at each end, to join the unsmoothed tails.
    """
    offsets = (np.arange(size) - np.arange(size)[:, None]) / (half_width + 1)
    powers = offsets[:, :, None] ** np.arange(4)
    weighted = (powers * np.maximum(1 - offsets**2, 0)[:, :, None]).swapaxes(1, 2)
    fit = np.linalg.solve(weighted @ powers, weighted)[:, 0]
    strength = np.minimum(np.minimum(np.arange(size), np.arange(size)[::-1]) / 6, 1)[:, None]
    return np.asarray(strength * fit + (1 - strength) * np.eye(size))


def _standard_errors(residuals: Floats) -> Floats:
    """Of each row's sum. Seven degrees of freedom are few, so 21 rows pool their variances."""
    variance = BLOCKS * residuals.var(axis=1, ddof=1)
    sums = np.convolve(variance, np.ones(21))[10:-10]
    return np.asarray(np.sqrt(sums / np.convolve(np.ones(variance.size), np.ones(21))[10:-10]))
