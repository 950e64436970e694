"""Estimators of a law from right-censored durations: Kaplan-Meier, and the Weibull likelihood.

Each takes durations t_i, and indicators d_i that are 1 where a duration finished and 0 where it
was cut short.

Kaplan and Meier (1958), Nonparametric estimation from incomplete observations, JASA 53, 457-481.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from app.core.support.arrays import Bools, Floats

WEIBULL_SHAPES = (0.2, 20.0)
"""The default bounds on a fitted shape. They are a judgement, but some bound is needed: if only
the longest durations finish, the likelihood rises with the shape for ever."""


class WeibullFit(NamedTuple):
    """Survival is exp(-(t / scale) ** shape)."""

    shape: float
    scale: float


def kaplan_meier(
    durations: Floats, finished: Bools, entries: Floats | None = None
) -> tuple[Floats, Floats]:
    """The finished durations in order, and the product-limit estimate of outlasting each.

    One that was cut short is taken to outlast one that finished at the same time. With
    `entries`, each is at risk only after its own entry, which must be below it (left truncation).
    """
    order = np.lexsort((~finished, durations))
    ends, at_risk = finished[order], np.arange(order.size, 0, -1)
    if entries is not None:
        at_risk -= entries.size - np.sort(entries).searchsorted(durations[order])
    survival = np.cumprod(1 - ends / at_risk, dtype=np.float64)
    return durations[order][ends], survival[ends]


def fit_weibull(
    durations: Floats,
    finished: Bools | Floats,
    shape: float | None = None,
    bounds: tuple[float, float] = WEIBULL_SHAPES,
) -> WeibullFit:
    """The maximum-likelihood Weibull law, with the given `shape` or else one within `bounds`.

    Durations are positive, and some finished. `finished` may hold probabilities, as in an EM step.
    For a shape k the best scale is (sum t^k / sum d)^(1/k), which leaves the profile score

        1/k + sum(d log t) / sum(d) - sum(t^k log t) / sum(t^k).

    It falls with k, so its one root is the maximum.
    """
    longest, count = durations.max(), finished.sum()
    logs = np.log(durations / longest)
    mean_log = logs @ finished / count

    def score(candidate: float) -> float:
        powers = np.exp(candidate * logs)
        return float(1 / candidate + mean_log - powers @ logs / powers.sum())

    if shape is None:
        low, high = bounds
        shape = low if score(low) <= 0 else high if score(high) >= 0 else brentq(score, low, high)
    return WeibullFit(shape, float(longest * (np.exp(shape * logs).sum() / count) ** (1 / shape)))
