"""The distribution of the residual life R, the time left until failure. Every family returns one.

A family gives the CDF F(t) = P(R <= t) from now up to a horizon H, and the rest follows here:

    quantile(p)          = inf {t : F(t) >= p}, by Brent's method between two knots
    restricted_mean(t)   = E[min(R, t)]   = integral of 1 - F(u) over [0, t]
    second_moment        = E[min(R, H)^2] = integral of 2 u (1 - F(u)) over [0, H]

The integrals are by Gauss-Legendre quadrature between knots. F need not reach 1 by H.

F has two accuracies. `error` is absolute, and is all that a mean needs. `resolution` is the
probability below which the relative error may pass 10%, which matters for small risks. Below it
a rare-event estimate, `tail`, takes over from the ordinary one, which is called the body.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from app.core.errors import ModelError
from app.core.stats.gauss_legendre import gauss_legendre
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property

OVERFLOWED = (
    "The forecast overflowed. Check the model and the readings for values that are many orders of "
    "magnitude out of scale."
)
_PLOT_POINTS = 61
"""A judgement: enough for a smooth curve, and few enough to store with every forecast."""


@dataclass(frozen=True)
class ResidualLife:
    """The law of the time left until failure, from now up to a horizon."""

    law: Callable[[Floats], Floats]
    """The right-continuous CDF, for a vector of durations within the horizon."""
    knots: Floats
    """Rising durations from 0 to the horizon. They hold every atom and kink, and lie close
    enough for five Gauss-Legendre nodes to integrate the CDF between neighbours."""
    method: str
    error: float
    """How far the computation may have put the CDF off, at worst. It is an estimate."""
    resolution: float
    """The smallest probability that `law` gives to 10% of its own value. See `resolution_for`."""
    warnings: tuple[str, ...] = ()
    modes: Mapping[str, float] = field(default_factory=dict)
    """The probability of failing within the horizon by each mode, or first by each member."""
    exact_moments: tuple[float, float] | None = None
    """The first two moments of the life restricted to the horizon, where known without
    integrating the CDF."""
    tail: "Callable[[], ResidualLife | None] | None" = None
    """A costly second forecast that stands in wherever `law` is below `resolution`. It is made
    when such a probability is first asked for, and never for a mean. It may prove out of reach."""
    log_survival: float | None = None
    """The log of the chance of having lasted since the latest reading, on which `law` is
    conditioned. None if the method does not give it."""

    @classmethod
    def tabulated(
        cls, times: Floats, probabilities: Floats, *, method: str, error: float, resolution: float
    ) -> "ResidualLife":
        """A CDF that is linear between the given points, which run from 0 to the horizon.

        A time that is given twice is a step.
        """
        monotone = np.maximum.accumulate(np.clip(probabilities, 0, 1))
        knots = np.unique(times)
        return cls(lambda at: np.interp(at, times, monotone), knots, method, error, resolution)

    @classmethod
    def spent(cls, horizon: float, reason: str) -> "ResidualLife":
        """A point mass at 0: no life is left. `reason` becomes its warning."""
        return cls(np.ones_like, np.array([0.0, horizon]), "already failed", 0.0, 0.0, (reason,))

    @property
    def horizon(self) -> float:
        return float(self.knots[-1])

    @cached_property
    def coarse(self) -> "ResidualLife":
        """The same life without its tail, for uses in which `error` is accuracy enough."""
        return replace(self, tail=None)

    def resolution_for(self, probability: float) -> float:
        """The resolution that holds when `probability` is asked for."""
        tail = self._tail_for(probability)
        return min(tail.resolution_for(probability), self.resolution) if tail else self.resolution

    def cdf(self, times: ArrayLike) -> Floats:
        """The probability of failure within each duration, none of which is past the horizon."""
        durations = np.atleast_1d(np.asarray(times, dtype=float))
        probabilities = self._body_cdf(durations)
        if tail := self._tail_for(probabilities.min(initial=1.0)):
            small = probabilities < self.resolution
            probabilities[small] = np.minimum(tail.cdf(durations[small]), self.resolution)
        return probabilities

    def quantile(self, probability: float) -> float | None:
        """The first duration at which the CDF reaches `probability`; None past the horizon."""
        tail = self._tail_for(probability)
        if tail is None:
            return self._body_quantile(probability)
        reached = (tail.quantile(probability), self._body_quantile(self.resolution))
        return min((time for time in reached if time is not None), default=None)

    @property
    def beyond_horizon(self) -> float:
        """P(R > horizon)."""
        return 1 - float(self.cdf(self.horizon)[0])

    @property
    def mean(self) -> float:
        """The mean residual life, restricted to the horizon."""
        return self.exact_moments[0] if self.exact_moments else float(self._knot_moments[0, -1])

    @property
    def second_moment(self) -> float:
        return self.exact_moments[1] if self.exact_moments else float(self._knot_moments[1, -1])

    def restricted_mean(self, limits: ArrayLike) -> Floats:
        """E[min(R, limit)] for each limit within the horizon."""
        ends = np.atleast_1d(np.asarray(limits, dtype=float))
        below = np.searchsorted(self.knots, ends, side="right") - 1
        beyond_knots = self._integrals(self.knots[below], ends)[0]
        return np.asarray(self._knot_moments[0, below] + beyond_knots)

    def _tail_for(self, probability: float) -> "ResidualLife | None":
        return self._tail if probability < self.resolution else None

    @cached_property
    def _tail(self) -> "ResidualLife | None":
        return self.tail() if self.tail else None

    def _body_cdf(self, durations: Floats) -> Floats:
        """`law`, clipped to [0, 1] and made monotone against numerical error."""
        if np.any((durations < 0) | (durations > self.horizon)):
            raise ModelError(f"Ask for durations between 0 and the horizon, {self.horizon:g}.")
        if durations.size == 0:
            return durations
        order = np.argsort(durations, kind="stable")
        values = self.law(durations[order])
        if not np.all(np.isfinite(values)):
            raise ModelError(OVERFLOWED)
        probabilities = np.empty_like(durations)
        probabilities[order] = np.maximum.accumulate(np.clip(values, 0, 1))
        return probabilities

    def _body_quantile(self, probability: float) -> float | None:
        upper = int(np.searchsorted(self._at_knots, probability))
        if upper == self.knots.size:
            return None
        if upper == 0:
            return 0.0
        low, high = float(self.knots[upper - 1]), float(self.knots[upper])

        def excess(time: float) -> float:
            return float(self.law(np.array([time]))[0]) - probability

        if excess(float(np.nextafter(high, low))) < 0:  # the step of an atom
            return high
        if excess(low) >= 0:
            return low
        return float(brentq(excess, low, high, xtol=1e-13 * high, rtol=1e-13, disp=False))

    @cached_property
    def _at_knots(self) -> Floats:
        return self._body_cdf(self.knots)

    @cached_property
    def _knot_moments(self) -> Floats:
        """E[min(R, t)] and E[min(R, t)^2] at each knot t, shape (2, knots)."""
        pieces = self._integrals(self.knots[:-1], self.knots[1:])
        return np.concatenate([np.zeros((2, 1)), np.cumsum(pieces, axis=1)], axis=1)

    def _integrals(self, starts: Floats, ends: Floats) -> Floats:
        """The integrals of 1 - F(t) and of 2 t (1 - F(t)), shape (2, intervals)."""
        times, weights = gauss_legendre(starts, ends)
        mass = (1 - self._body_cdf(times.ravel()).reshape(times.shape)) * weights
        return np.stack([mass.sum(axis=1), (2 * times * mass).sum(axis=1)])


def plotting_grid(life: ResidualLife) -> Floats:
    """Durations at equal arc lengths along the CDF, from 0 to its 99.9% quantile."""
    end = life.quantile(0.999) or life.horizon
    times = np.union1d(np.linspace(0, end, _PLOT_POINTS), life.knots[life.knots < end])
    arc = np.cumsum(np.hypot(np.diff(times) / end, np.diff(life.cdf(times))))
    return np.interp(np.linspace(0, arc[-1], _PLOT_POINTS), np.append(0, arc), times)
