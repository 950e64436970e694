"""A law of life from weighted paths, and how far it can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from app.core.arrays import Floats, Ints

_BLOCKS = 8
_SPREADS = 2.5
"""Standard errors in a bound. The blocks overstate them, for the whole is more even than a part."""

_TABLE_CHANCES = np.unique(
    np.concatenate([np.linspace(0, 1, 1025)[1:-1], expit(np.arange(-20, 14, 0.04))])
)
_PROBE_CHANCES = np.concatenate([[0.005, 0.01, 0.015, 0.02, 0.03, 0.04], np.arange(0.06, 1, 0.04)])


@dataclass(frozen=True)
class WeightedLives:
    """Lives in the order drawn, infinite past the horizon. A path that did not survive to the
    present has no weight, and `total` is the weight of certainty."""

    lives: Floats
    weights: Floats
    total: float
    horizon: float

    @cached_property
    def _order(self) -> Ints:
        failing = np.flatnonzero((self.weights != 0) & (self.lives < np.inf))
        return failing[np.argsort(self.lives[failing])]

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        chances = np.maximum.accumulate(np.cumsum(self.weights[self._order])) / self.total
        return np.clip(self.lives[self._order], 0, self.horizon), chances

    def table(self) -> tuple[Floats, Floats]:
        """Times from 0 to the horizon and the CDF there. An atom repeats its time."""
        times, chances = self._steps
        if times.size == 0:
            return np.array([0.0, self.horizon]), np.zeros(2)
        ranks = np.minimum(np.searchsorted(chances, _TABLE_CHANCES), times.size - 1)
        ranks = np.unique(np.concatenate([[0, times.size - 1], ranks]))
        # Both ends of each atom, so that the line to it does not lean.
        ties = times[ranks[:-1]][np.diff(times[ranks]) == 0]
        ends = [np.searchsorted(times, ties) - 1, np.searchsorted(times, ties, side="right") - 1]
        ranks = np.unique(np.maximum(np.concatenate([ranks, *ends, ends[0] + 1]), 0))
        return (
            np.concatenate([[0.0, times[0]], times[ranks], [self.horizon]]),
            np.concatenate([[0.0, 0.0], chances[ranks], chances[-1:]]),
        )

    @cached_property
    def _cut_lives(self) -> Floats:
        return np.clip(self.lives, 0, self.horizon)

    @cached_property
    def moments(self) -> tuple[float, float]:
        first = self.weights * self._cut_lives / self.total
        return float(first.sum()), float(first @ self._cut_lives)

    @cached_property
    def mean_error(self) -> float:
        """A bound on the error of the mean, as a share of it."""
        mean = self.moments[0]
        blocks = (self.weights * (self._cut_lives - mean)).reshape(_BLOCKS, -1).sum(axis=1)
        return float(self._bound(blocks) / mean) if mean > 0 else 0.0

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        """The CDF at times that span it, and a bound on its error at each."""
        times, chances = self._steps
        if times.size == 0:
            return np.zeros(1), np.zeros(1)
        at = times[np.minimum(np.searchsorted(chances, _PROBE_CHANCES), times.size - 1)]
        ends = np.unique(np.append(np.searchsorted(times, at, side="right"), times.size))
        cells = np.repeat(np.arange(ends.size) * _BLOCKS, np.diff(ends, prepend=0))
        cells += self._order // (self.lives.size // _BLOCKS)
        sums = np.bincount(cells, self.weights[self._order], ends.size * _BLOCKS)
        wholes = self.weights.reshape(_BLOCKS, -1).sum(axis=1)
        failed = sums.reshape(-1, _BLOCKS).cumsum(axis=0)
        return chances[ends - 1], self._bound(failed - chances[ends - 1, None] * wholes)

    def _bound(self, blocks: Floats) -> Floats:
        return np.asarray(_SPREADS * np.sqrt(_BLOCKS) * blocks.std(axis=-1, ddof=1) / self.total)

    @cached_property
    def error(self) -> float:
        """A bound on the largest error of the CDF. It allows for what no path has shown."""
        unseen = 4 * (self.weights @ self.weights) / self.total**2
        return float(min(max(self._probes[1].max(), unseen), 1.0))

    @cached_property
    def resolution(self) -> float:
        chances, errors = self._probes
        unclear = errors > 0.1 * chances
        if not unclear.any():
            return max(0.01, self.error)
        return float(min(max(chances[unclear].max(), 10 * errors[unclear].max()), 1.0))

    def tail_resolution(self, limit: float) -> float:
        """The same for chances under `limit`, where the weights vary too much for blocks."""
        times, chances = self._steps
        variance = np.cumsum((self.weights[self._order] / self.total) ** 2)
        distinct = np.diff(times, append=np.inf) > 0
        unclear = distinct & (chances <= limit) & (_SPREADS**2 * variance > 0.01 * chances**2)
        return float(chances[unclear].max(initial=0.0))
