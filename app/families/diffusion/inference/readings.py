"""The sufficient statistics of a signal's readings, in a size that does not grow with their number.

A row holds an increment's exposures and then the increment. Errors in the readings correlate the
rows, so a Kalman filter (the local level model) replaces them by standardised innovations. These
*whitened* rows are an ordinary regression whose error variance is that of the diffusion. They are
kept as the R factor of their QR decomposition, in which no sums of squares cancel.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from app.core.jit import compiled
from app.core.stats.conjugate import mean_variance, triangular_root
from app.core.support.arrays import Bools, Floats
from app.families.diffusion.inference.slope_change import TailSums
from app.families.diffusion.prior import SignalPrior

_MOST_BRIDGES = 256
"""A judgement: it bounds the summary's size. Only readings near the threshold count for much."""
_MOST_ROWS = 4096
"""That are whitened at once. It only bounds the memory."""


@dataclass(frozen=True)
class FilteredLevel:
    """The Kalman filter's state at the latest reading, or at the initial level.

    `level` is that reading, transformed. With coefficients c, the true level is
    N(level - error @ (-c, 1), error_ratio * variance).
    """

    level: float
    error: Floats
    error_ratio: float


@dataclass(frozen=True)
class ReadingStatistics:
    time: float
    """The age at the latest reading, or 0."""
    filtered: FilteredLevel | None
    root: Floats
    """(k + 1, k + 1) for k coefficients: the R factor of the whitened rows."""
    tails: TailSums
    bridge_exponents: Floats
    """The least values of 2 a b / span, where a and b are the gaps to the threshold at the ends of
    an interval. A Brownian bridge crosses it with probability exp(-that / variance)."""
    increments: int = 0
    first: Floats | None = None
    """The exposures from new to the first known level, and then that level."""
    first_correction: Floats | None = None
    """What later readings add to `first` where it is a noisy reading: a fixed-point smoother."""
    first_link: float = 0.0
    """The covariance of that reading's error with the filter's, over the variance."""
    extremes: tuple[float, float] | None = None
    """The lowest and the highest reading, in the signal's own units."""
    latest: float | None = None
    """The latest reading, in those units."""


def no_readings(prior: SignalPrior) -> ReadingStatistics:
    size = prior.coefficients.mean.size + 1
    root, tails = np.zeros((size, size)), TailSums.blank(size)
    readings = ReadingStatistics(0.0, None, root, tails, np.empty(0))
    if prior.initial is None:
        return readings
    initial = prior.transformed(prior.initial)
    ratio = initial.sd**2 / mean_variance(prior.variance) if initial.sd else 0.0
    filtered = FilteredLevel(initial.mean, np.zeros(size), ratio)
    return replace(readings, filtered=filtered, first=np.append(np.zeros(size - 1), initial.mean))


def with_readings(
    readings: ReadingStatistics,
    prior: SignalPrior,
    times: Floats,
    values: Floats,
    exposures: Floats,
    jumped: Bools,
) -> ReadingStatistics:
    """Take in one or more readings, each with its exposures since the one before.

    Where the level `jumped` by an unknown amount, the increment says nothing, and the filter
    starts again from that reading. That is exact under a flat prior on the jump.
    """
    levels = prior.transform(values)
    seen = np.append(values, readings.extremes or ())
    extremes = float(seen.min()), float(seen.max())
    readings = replace(readings, extremes=extremes, latest=float(values[-1]))
    link = 0.0
    if readings.filtered is None or times[0] == 0:
        readings = replace(readings, first=np.append(exposures[0], levels[0]))
        jumped = np.append(True, jumped[1:])
        link = prior.noise_ratio
    cuts = {*range(0, times.size, _MOST_ROWS), *np.flatnonzero(jumped).tolist(), times.size}
    for low, high in pairwise(sorted(cuts)):
        if jumped[low]:
            start = FilteredLevel(
                float(levels[low]), np.zeros(len(readings.root)), prior.noise_ratio
            )
            tails = replace(readings.tails, errors=np.zeros(readings.tails.errors.size))
            readings = replace(
                readings, time=float(times[low]), filtered=start, tails=tails, first_link=link
            )
            link = 0.0
        if (rows := slice(low + int(jumped[low]), high)).start < high:
            readings = _with_increments(readings, prior, times[rows], levels[rows], exposures[rows])
    return readings


def _with_increments(
    readings: ReadingStatistics,
    prior: SignalPrior,
    times: Floats,
    levels: Floats,
    exposures: Floats,
) -> ReadingStatistics:
    filtered = readings.filtered
    assert filtered is not None
    ages = np.append(readings.time, times)
    spans = np.diff(prior.time_scale(ages))
    rises = np.diff(levels, prepend=filtered.level)
    count, correction, size = readings.increments, readings.first_correction, filtered.error.size
    tails = readings.tails.extended(count, ages[:-1])
    # The filter turns a column of zeros into each row's weight in the first level.
    columns = exposures, rises, np.zeros(times.size), tails.regressors(count, spans)
    whitened = np.ascontiguousarray(np.column_stack(columns))
    error = np.concatenate([filtered.error, [readings.first_link], tails.errors])
    ratio, _ = whiten(whitened, spans, prior.noise_ratio, error, filtered.error_ratio)
    rows, weights = whitened[:, :size], whitened[:, size]
    return replace(
        readings,
        time=float(times[-1]),
        filtered=FilteredLevel(float(levels[-1]), error[:size], ratio),
        first_correction=weights @ rows + (0.0 if correction is None else correction),
        first_link=float(error[size]),
        root=triangular_root(readings.root, rows),
        tails=tails.after(rows, whitened[:, size + 1 :], error[size + 1 :]),
        bridge_exponents=_bridge_exponents(
            readings, prior, np.append(filtered.level, levels), spans
        ),
        increments=count + times.size,
    )


def _bridge_exponents(
    readings: ReadingStatistics, prior: SignalPrior, levels: Floats, spans: Floats
) -> Floats:
    """Keep the bridges that came nearest to crossing: any other weighs less than each of these."""
    if not prior.absorbing_barrier or prior.threshold is None:
        return readings.bridge_exponents
    gaps = prior.transform(prior.threshold.mean) - levels
    products = 2 * gaps[1:] * gaps[:-1]
    clear = (products > 0) & (spans > 0)
    exponents = np.append(readings.bridge_exponents, products[clear] / spans[clear])
    return np.sort(exponents)[:_MOST_BRIDGES]


@compiled
def whiten(
    rows: Floats, spans: Floats, noise_ratio: float, error: Floats, error_ratio: float
) -> tuple[float, float]:
    """Kalman-filter every column of `rows` in place, and carry the reading's `error` along.

    The gains depend on neither the coefficients nor the variance, which keeps the prior conjugate.
    Returns the last error ratio, and the log determinant of the increments' covariance.
    """
    log_determinant = 0.0
    for row in range(spans.size):
        predicted = error_ratio + spans[row]
        total = predicted + noise_ratio
        weight = gain = 0.0
        if total > 0:
            weight, gain = 1 / np.sqrt(total), noise_ratio / total
            log_determinant += np.log(total)
        for column in range(error.size):
            innovation = rows[row, column] + error[column]
            error[column] = gain * innovation
            rows[row, column] = weight * innovation
        error_ratio = gain * predicted
    return error_ratio, log_determinant
