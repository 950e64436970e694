"""Health indices: linear combinations of the sensors, which are 0 when new and 1 at failure.

Trends are linear in the readings, so an index's trends are the same combination of the sensors'.
A sensor that is missing gets its best linear predictor from the others, under the fleet's
covariance C:

    x[missing] = mean[missing] + C[missing, read] C[read, read]^-1 (x[read] - mean[read]).
"""

from dataclasses import dataclass, replace

import numpy as np

from app.core.support.arrays import Bools, Floats
from app.families.learned.inputs import trends
from app.families.learned.inputs.summary import Snapshots

_STALE = 0.25
"""A sensor counts as missing once it has been silent for this share of the age. A judgement: by
then the shorter windows describe another stage of life."""


def fresh(snapshots: Snapshots, sensors: int) -> Bools:
    """(readings, sensors): whether each was read lately."""
    return snapshots.trends[:, :sensors, trends.READ_AT] >= (1 - _STALE) * snapshots.ages[:, None]


@dataclass(frozen=True)
class Fusion:
    means: Floats
    """(sensors, `trends.NOISE`): the fleet's mean of each linear trend."""
    covariance: Floats
    """(sensors, sensors), of the smoothed levels."""
    new_levels: Floats
    """(sensors,): the typical level when new."""
    weights: Floats
    """(sensors, indices). The first index is the signal itself where it has a threshold."""

    def as_of(self, snapshots: Snapshots) -> Snapshots:
        """The snapshots dated by when the first index was really read.

        An observation of one sensor says nothing new of another. So each age goes back by the
        sensors' silences: those of fresh sensors by their shares in the index, and those of
        missing ones by the share of its variance that no other sensor could tell.
        """
        weights, sensors = self.weights[:, 0], len(self.means)
        silences = snapshots.ages[:, None] - snapshots.trends[:, :sensors, trends.READ_AT]
        silences[np.isinf(silences)] = 0
        if not silences.any():
            return snapshots
        sizes = np.abs(weights) * np.sqrt(np.diag(self.covariance)) + 1e-300
        unique = weights**2 / np.diag(np.linalg.inv(self.covariance))
        unique /= max(weights @ self.covariance @ weights, unique.sum(), 1e-300)
        shares = np.where(fresh(snapshots, sensors), sizes / sizes.sum(), unique)
        if np.count_nonzero(weights) == 1:  # a signal with a threshold has no stand-in
            shares = np.broadcast_to(weights != 0, shares.shape) * 1.0
        lags = np.sum(shares * silences, axis=1) / np.maximum(shares.sum(axis=1), 1)
        return replace(snapshots, ages=np.maximum(snapshots.ages - lags, 0))

    def completed(self, snapshots: Snapshots) -> Floats:
        """(readings, sensors, `trends.NOISE`), with none missing, and levels counted from new."""
        read = fresh(snapshots, len(self.means))
        linear = snapshots.trends[:, : len(self.means), : trends.NOISE].copy()
        for pattern in () if read.all() else np.unique(read, axis=0):
            rows = np.flatnonzero((read == pattern).all(axis=1))
            predicted = self._gain(pattern) @ (linear[rows] - self.means)[:, pattern]
            linear[np.ix_(rows, ~pattern)] = self.means[~pattern] + predicted
        linear[:, :, trends.LEVELS] -= self.new_levels[:, None]
        linear[:, :, trends.LATEST :] -= self.new_levels[:, None]
        return linear

    def indices(self, completed: Floats) -> Floats:
        """(readings, indices, `trends.NOISE`)"""
        return self.weights.T @ completed

    def health(self, snapshots: Snapshots) -> Floats:
        """The first index, smoothed."""
        return self.completed(snapshots)[:, :, trends.SMOOTHED] @ self.weights[:, 0]

    def moves(self) -> Floats:
        """How far each sensor goes in a life: its regression on the first index."""
        along = self.covariance @ self.weights[:, 0]
        slopes = along / max(float(along @ self.weights[:, 0]), 1e-300)
        # One that hardly follows the index still has its own spread.
        return np.copysign(np.maximum(np.abs(slopes), np.sqrt(np.diag(self.covariance))), slopes)

    def unexplained(self, read: Bools) -> float:
        """The largest share of an index's variance that the sensors which are read leave open."""
        if read.all():
            return 0.0
        covariance, missing = self.covariance, self.weights[~read]
        left = covariance[~read][:, ~read] - self._gain(read) @ covariance[read][:, ~read]
        whole = np.sum(self.weights * (covariance @ self.weights), axis=0)
        return float(np.max(np.sum(missing * (left @ missing), axis=0) / np.maximum(whole, 1e-12)))

    def _gain(self, read: Bools) -> Floats:
        rows = self.covariance[read]
        return np.asarray(np.linalg.solve(rows[:, read], rows[:, ~read]).T)
