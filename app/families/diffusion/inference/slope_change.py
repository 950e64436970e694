"""Whether a component's signal has changed its slope, and its rates if it has begun to wear faster.

A further drift from some reading on is one more regressor for the increments, tested by its Student
t statistic. The significance level is divided among the places tested (Bonferroni), so that a long
history raises about as few false alarms as a short one. Keeping few places is our own device.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from app.core.stats.conjugate import InverseGamma, RegressionPosterior, Variance
from app.core.support.arrays import Floats, Ints
from app.families.diffusion.prior import SignalPrior

_FALSE_ALARMS = 2e-4
"""The significance level. It is small as a history is tested at every forecast.
`benchmarks.diffusion_calibration` measures the rate of false alarms that results."""
_FEWEST_FOR_A_SLOPE = 3
"""Over fewer increments, a new slope cannot be told from a step."""


@dataclass(frozen=True)
class SlopeChange:
    age: float
    drift: float
    """What has been added to the rate since."""
    sd_ratio: float
    """Of `drift`, to the sd of the diffusion."""
    shift: Floats
    """What a unit of `drift` takes from the coefficients that were fitted without it."""
    squares: float
    """The sum of squares that it explains."""
    lag: float
    """By how much the filtered level lags a unit of `drift`."""

    def applied(
        self, regression: RegressionPosterior, variance: Variance, rates: Floats
    ) -> tuple[Floats, Floats, Variance]:
        """The mean, factor and variance from now on. A unit of drift adds `rates` to them."""
        along = rates - self.shift
        if isinstance(variance, InverseGamma):
            scale = max(variance.scale - self.squares / 2, 1e-9 * variance.scale)
            variance = InverseGamma(max(variance.shape - 0.5, 1.0), scale)
        factor = np.column_stack([regression.factor, along * self.sd_ratio])
        return regression.mean + along * self.drift, factor, variance


@dataclass(frozen=True)
class TailSums:
    """For some starting increments, the products of the slope-change regressor with the rows.

    The regressor is each increment's span from the start on, and 0 before. It is whitened with the
    rows, and a sum is that of its products with them, and then with itself. Starts thin out
    geometrically with age.
    """

    numbers: Ints
    ages: Floats
    sums: Floats
    errors: Floats
    """Each regressor's entry in the filter's error: how far the level lags a unit of drift."""

    @classmethod
    def blank(cls, width: int) -> "TailSums":
        none = np.empty(0)
        return cls(np.empty(0, dtype=np.int64), none, np.empty((0, width + 1)), none)

    def extended(self, seen: int, ages: Floats) -> "TailSums":
        """With the starts to keep once the increments from `ages` follow the `seen` ones."""
        numbers = np.append(self.numbers, seen + np.arange(ages.size))
        strides = 2 ** np.maximum(np.frexp(seen + ages.size - numbers)[1] - 3, 0)
        kept = numbers % strides == 0
        sums = np.vstack([self.sums, np.zeros((ages.size, self.sums.shape[1]))])
        errors = np.append(self.errors, np.zeros(ages.size))
        return TailSums(numbers[kept], np.append(self.ages, ages)[kept], sums[kept], errors[kept])

    def regressors(self, seen: int, spans: Floats) -> Floats:
        """(spans, starts), before whitening."""
        return spans[:, None] * (seen + np.arange(spans.size)[:, None] >= self.numbers)

    def after(self, rows: Floats, regressors: Floats, errors: Floats) -> "TailSums":
        """Take in whitened rows and regressors."""
        sums = np.column_stack([regressors.T @ rows, (regressors**2).sum(axis=0)])
        return TailSums(self.numbers, self.ages, self.sums + sums, errors)

    def change(
        self, prior: SignalPrior, regression: RegressionPosterior, count: int
    ) -> SlopeChange | None:
        """The likeliest change among `count` increments, if any is significant."""
        variance = regression.variance(prior.variance)
        vague = isinstance(variance, InverseGamma) and (variance.shape < 1 or variance.scale <= 0)
        long = count - self.numbers >= _FEWEST_FOR_A_SLOPE
        if vague or not long.any():
            return None
        ratio = prior.calibration.long_run_ratio
        inflation = ratio * prior.calibration.sd_factor**2
        products, norms = self.sums[long, :-1], self.sums[long, -1]
        residuals = products @ np.append(-regression.mean, 1.0)
        loadings = products[:, :-1] @ regression.factor
        free = norms - (loadings**2).sum(axis=1) / ratio
        free = np.where(free > 1e-9 * norms, free, np.inf)
        squares = residuals**2 / (inflation * free)
        if isinstance(variance, InverseGamma):
            freedom, total = max(2 * variance.shape - 1, 1.0), 2 * variance.scale
            scores = np.sqrt(squares * freedom / np.maximum(total - squares, 1e-9 * total))
        else:
            freedom, scores = np.inf, np.sqrt(squares / variance)
        shares = (count - self.numbers[long]) / count
        if not np.any(2 * stdtr(freedom, -scores) < _FALSE_ALARMS * shares):
            return None
        at = int(squares.argmax())
        return SlopeChange(
            float(self.ages[long][at]),
            float(residuals[at] / free[at]),
            float(np.sqrt(ratio / free[at])),
            regression.factor @ loadings[at] / ratio,
            float(squares[at]),
            float(self.errors[long][at]),
        )
