"""Changes of measure that make a rare event common, and their fit by cross-entropy."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats


@dataclass(frozen=True)
class Tallies:
    """All that a tilt's likelihood depends on. The axes are path, phase and group of edges."""

    normals: Floats
    """Those that drew the parameters."""
    noise: Floats
    noise_clock: Floats
    counts: Floats
    exposure: Floats
    """The counts that the untilted rates would have led one to expect."""


@dataclass(frozen=True)
class Tilt:
    shift: Floats
    """The mean of the normals that draw the parameters."""
    push: Floats
    """The drift of the standard Brownian noise, in each phase."""
    boosts: Floats
    """A factor on the transition rates, for each phase and group of edges."""
    widening: float = 1.0
    """The standard deviation of those normals."""

    @classmethod
    def none(cls, normals: int, groups: int) -> "Tilt":
        return cls(np.zeros(normals), np.zeros(2), np.ones((2, groups)))

    @property
    def is_none(self) -> bool:
        moved = self.shift.any() or self.push.any() or np.any(self.boosts != 1)
        return not moved and self.widening == 1

    def log_ratio(self, tallies: Tallies) -> Floats:
        """The log-likelihood of each path under the tilt, less that under the model."""
        paths, normals = len(tallies.normals), tallies.normals
        if self.widening == 1:
            ratio = normals @ self.shift - self.shift @ self.shift / 2
        else:
            ratio = (normals**2 - ((normals - self.shift) / self.widening) ** 2).sum(axis=1) / 2
            ratio -= self.shift.size * np.log(self.widening)
        ratio += tallies.noise @ self.push - tallies.noise_clock @ self.push**2 / 2
        if np.any(self.boosts != 1):
            ratio += tallies.counts.reshape(paths, -1) @ np.log(self.boosts.ravel())
            ratio -= tallies.exposure.reshape(paths, -1) @ (self.boosts.ravel() - 1)
        return np.asarray(ratio)

    def widened(self) -> "Tilt":
        """A guard against a far corner of the parameters that a fit has not seen."""
        return replace(self, widening=1 + min(1.2, 2 / np.sqrt(max(self.shift.size, 1))))

    def with_rare_edges(self, tallies: Tallies, chosen: Floats) -> "Tilt":
        """A guard against transitions too rare to be seen: in paths like the `chosen` ones (1, or
        0), about one of them is taken."""
        exposure = np.tensordot(chosen, tallies.exposure, 1)
        exposure /= np.maximum(np.tensordot(chosen, tallies.exposure > 0, 1), 1)
        rare = (exposure > 1e-100) & (exposure * self.boosts < 0.1)
        boosts = self.boosts.copy()
        boosts[rare] = np.maximum(boosts[rare], 1 / (max(rare.sum(), 1) * exposure[rare]))
        return replace(self, boosts=boosts) if rare.any() else self


def effective_count(weights: Floats) -> Floats:
    """How many equal weights would tell as much, along the first axis."""
    weights = weights / np.maximum(weights.max(axis=0), 1e-300)
    return np.asarray(weights.sum(axis=0) ** 2 / np.maximum((weights**2).sum(axis=0), 1))


def fitted_tilt(tallies: Tallies, weights: Floats) -> Tilt:
    """The tilt under which the weighted paths are likeliest. What may be chance is left out."""
    enough = min(25, np.count_nonzero(weights) / 3)
    weights = weights / weights.max()
    while effective_count(weights) < enough:
        weights = weights**0.7
    doubt = 2 / np.sqrt(effective_count(weights))
    weights = weights / weights.sum()

    shift = weights @ tallies.normals
    noise, clock = weights @ tallies.noise, weights @ tallies.noise_clock
    counts = np.tensordot(weights, tallies.counts, 1)
    exposure = np.tensordot(weights, tallies.exposure, 1)
    pushed = np.abs(noise) > doubt * np.sqrt(clock)
    boosted = np.abs(counts - exposure) > doubt * np.sqrt(np.maximum(counts, exposure))
    boosted &= exposure > 1e-100
    # An edge that none of these paths took must stay possible.
    counts = np.maximum(counts, np.minimum(0.15, exposure / 2))
    return Tilt(
        np.where(np.abs(shift) > doubt, shift, 0.0),
        np.divide(noise, clock, out=np.zeros(2), where=pushed & (clock > 0)),
        np.divide(counts, exposure, out=np.ones_like(counts), where=boosted),
    )
