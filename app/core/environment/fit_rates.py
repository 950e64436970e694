"""Fleet priors on transition rates, by marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from app.core.arrays import Bools, Floats
from app.core.environment.outlook import GammaRates

_SHAPES = np.geomspace(0.25, 1e6, 45)[:, None]
"""The candidates for the gamma shape across units. At the last, the units are all alike."""
_JEFFREYS = 0.5
_ITERATIONS = 25
RARE = 5
"""A state that was left fewer times than this is poorly known."""


@dataclass(frozen=True)
class FleetTally:
    """Transition counts and time in state, with the unit as the first index."""

    counts: Floats
    time_in_state: Floats

    @property
    def total_counts(self) -> Floats:
        return np.asarray(self.counts.sum(axis=0))

    @property
    def total_time(self) -> Floats:
        return np.asarray(self.time_in_state.sum(axis=0))

    def routes(self, listed: Bools) -> Bools:
        """The transitions of the fitted model: those listed, and those seen.

        Where the user listed none, a state that was never seen to end is not taken to last for
        ever. It leads back to where it was entered from, or else to the commonest state.
        """
        seen = self.total_counts > 0
        routes = seen | listed
        if not listed.any() and seen.any():
            for state in np.flatnonzero(~routes.any(axis=1)):
                routes[state] = seen[:, state]
                if not routes[state].any():
                    others = np.where(np.arange(len(seen)) == state, -1.0, self.total_time)
                    routes[state, np.argmax(others)] = True
        return routes

    @property
    def typical_stay(self) -> float:
        return float(self.total_time.sum() / max(self.total_counts.sum(), 1.0))

    def warnings(self, states: tuple[str, ...]) -> tuple[str, ...]:
        if len(states) == 1:
            return ()
        warnings = []
        for name, time, left in zip(
            states, self.total_time, self.total_counts.sum(axis=1), strict=True
        ):
            if time == 0:
                warnings.append(f"No log spends time in '{name}', so nothing was learned of it.")
            elif left < RARE:
                warnings.append(
                    f"'{name}' is rare: the logs hold under {RARE} finished stays in it, so what "
                    "was learned of it is rough."
                )
        return tuple(warnings)


def fit_rates(tally: FleetTally, prior: GammaRates, routes: Bools) -> GammaRates:
    """The law of each q_ij for a new unit. Out of a state never visited, `prior` is kept."""
    shape, scale, known = prior.shape.copy(), prior.scale.copy(), prior.known.copy()
    for source, target in np.argwhere(routes):
        cell, exposed = (source, target), tally.time_in_state[:, source] > 0
        if exposed.any():
            counts = tally.counts[exposed, source, target]
            shape[cell], mean = _fleet_gamma(counts, tally.time_in_state[exposed, source])
            scale[cell], known[cell] = mean / shape[cell], 0.0
        elif prior.mean[cell] == 0 and tally.typical_stay > 0:
            shape[cell], scale[cell] = 1.0, 1 / (tally.typical_stay * routes[source].sum())
    return GammaRates(shape, scale, known)


def _fleet_gamma(counts: Floats, times: Floats) -> tuple[float, float]:
    """The shape and mean for a new unit, from each unit's count and time at risk.

    Counts are negative binomial. The fleet's mean is integrated out by Laplace's method, and what
    is left unknown of it widens the result, so that few data never give a narrow prior.
    """
    if not counts.any():
        return _JEFFREYS, _JEFFREYS / float(times.sum())
    shapes = _SHAPES if counts.size > 1 else _SHAPES[-1:]
    means = np.full_like(shapes, counts.sum() / times.sum())
    for _ in range(_ITERATIONS):
        weights = 1 / (shapes + means * times)
        means = ((weights @ counts) / (weights @ times))[:, None]
    expected = means * times
    information = (shapes * expected / (shapes + expected)).sum(axis=1)
    likelihood = (
        gammaln(shapes + counts)
        - gammaln(shapes)
        - shapes * np.log1p(expected / shapes)
        + counts * np.log(expected / (shapes + expected))
    ).sum(axis=1) - np.log(information) / 2
    best = int(np.argmax(likelihood))
    spread = (1 + 1 / shapes[best, 0]) * (1 + 1 / information[best]) - 1
    return float(1 / spread), float(means[best, 0])
