"""The demand for spares: the Poisson-binomial law of the number of failures in a period.

If component i fails with probability p_i, independently of the others, then P(N = k) is the
coefficient of z^k in the product of (1 - p_i + p_i z). Multiplying the factors in pairs by FFT
takes O(n log^2 n) for n components, where direct convolution takes O(n^2).

Components that share an asset share its environment, so they are not independent. The widest law
of their count, in convex order, is the comonotone one, in which a single uniform U decides them
all: component i fails if U < p_i. With the p_i of one asset in falling order, P(N >= k) = p_k.
Assets are independent of each other, so their laws multiply as above. The range given covers
both this law's and the independent one's.

Source: the divide-and-conquer FFT of Biscarri, Zhao and Brunner (2018), "A simple and fast method
for computing the Poisson binomial distribution function", Comput. Stat. Data Anal. 122.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from app.core.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Demand:
    expected: float
    low: int
    high: int


def failure_count(
    probabilities: Floats, interval: tuple[float, float], assets: Ints | None = None
) -> Demand:
    """The mean number of failures, and its quantiles at the two probabilities of `interval`.

    Components with the same number in `assets` may fail together.
    """
    possible = probabilities > 0
    positive = probabilities[possible]
    laws = [_independent(positive)]
    if assets is not None:
        laws.append(_comonotone_by_asset(positive, assets[possible]))
    counts = np.array([np.searchsorted(np.cumsum(np.maximum(law, 0)), interval) for law in laws])
    return Demand(float(positive.sum()), int(counts[:, 0].min()), int(counts[:, 1].max()))


def _comonotone_by_asset(probabilities: Floats, assets: Ints) -> Floats:
    order = np.lexsort((-probabilities, assets))
    groups = np.split(probabilities[order], np.flatnonzero(np.diff(assets[order])) + 1)
    laws = [-np.diff(group, prepend=1.0, append=0.0) for group in groups if group.size > 1]
    laws.append(_independent(np.array([group[0] for group in groups if group.size == 1])))
    while len(laws) > 1:
        pairs = zip(laws[::2], laws[1::2], strict=False)
        laws = [_convolved(one, other) for one, other in pairs] + laws[len(laws) // 2 * 2 :]
    return laws[0]


def _independent(positive: Floats) -> Floats:
    # Each row is the probability mass function of the count in one group of components.
    pmfs = np.column_stack([1 - positive, positive]) if positive.size else np.ones((1, 1))
    while len(pmfs) > 1:
        if len(pmfs) % 2:
            pmfs = np.vstack([pmfs, np.eye(1, pmfs.shape[1])])
        size = 2 * pmfs.shape[1] - 1
        length = next_fast_len(size, real=True)
        spectra = rfft(pmfs, length, axis=1)
        pmfs = irfft(spectra[::2] * spectra[1::2], length, axis=1)[:, :size]
    return np.asarray(pmfs[0])


def _convolved(one: Floats, other: Floats) -> Floats:
    size = one.size + other.size - 1
    length = next_fast_len(size, real=True)
    return np.asarray(irfft(rfft(one, length) * rfft(other, length), length)[:size])


def any_failure(probabilities: Floats) -> tuple[float, float]:
    """Frechet's bounds on the chance that any component fails, whatever their dependence."""
    return float(probabilities.max(initial=0.0)), min(float(probabilities.sum()), 1.0)
