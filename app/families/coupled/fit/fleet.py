"""The increments of many systems, stacked for fitting, with every signal rising.

A *part* is one life of a member, from installation or replacement. Each part has a rate of its own,
so a member's slopes are a one-way random-effects model with its parts as the groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.fitting.fleet import RowGroups
from app.core.history import Events
from app.core.stats.conjugate import SlopeStatistics
from app.core.support.arrays import Floats
from app.families.coupled.inference.increments import Increments

_RUNAWAY_SPANS = 2.0
"""A signal has run away if it is this many times as far behind its level when new as the threshold
is ahead. A judgement."""


@dataclass(frozen=True)
class FleetIncrements:
    increments: Increments
    parts: tuple[RowGroups, ...]
    """For each member, the rows of each of its parts."""
    runaways: int = 0
    """The increments that were left out for starting far on the wrong side of new."""

    @classmethod
    def of(
        cls, systems: Sequence[Events], initial: Floats, thresholds: Floats, signs: Floats
    ) -> "FleetIncrements":
        """An increment with a replacement or a jump inside it, or an end set aside, is left out.

        So are those of a signal that has run away from its threshold, which would outweigh all
        the rest. The choice rests on where an increment starts, so it biases nothing.
        """
        firsts = np.array([signs * events.observation_values[0] for events in systems])
        lowest = np.fmin(signs * initial, np.fmin.reduce(firsts))
        floors = lowest - _RUNAWAY_SPANS * np.abs(signs * thresholds - lowest)
        befores, afters, durations, parts = [], [], [], []
        next_part = runaways = 0
        for events in systems:
            times, after = events.observation_times, events.observation_values
            starts, before = np.append(0.0, times[:-1]), np.vstack([initial, after[:-1]])
            if events.observation_jumps.size:
                before[events.observation_jumps != 0] = np.nan
            replaced = np.zeros(after.shape, dtype=np.int64)
            replacements = zip(events.replacement_times, events.replacement_members, strict=True)
            for time, member in replacements:
                row = np.searchsorted(times, time, side="right")
                if row < times.size:
                    replaced[row, member] = 1
                    before[row, member] = initial[member] if time == starts[row] else np.nan
            kept = (times > starts) & np.isfinite(before + after).all(axis=1)
            away = kept & (signs * before < floors).any(axis=1)
            kept, runaways = kept & ~away, runaways + int(away.sum())
            befores.append(signs * before[kept])
            afters.append(signs * after[kept])
            durations.append((times - starts)[kept])
            parts.append(next_part + np.cumsum(replaced, axis=0)[kept])
            next_part += 1 + events.replacement_times.size
        increments = Increments(np.vstack(befores), np.vstack(afters), np.concatenate(durations))
        return cls(increments, tuple(map(RowGroups.of_labels, np.vstack(parts).T)), runaways)

    @property
    def rows(self) -> int:
        return self.increments.durations.size

    def statistics(self, member: int, slopes: Floats, weights: Floats) -> SlopeStatistics:
        """With an entry for each part."""
        parts = self.parts[member]
        weight = parts.sum(weights)
        slope = parts.sum(weights * slopes) / np.where(weight > 0, weight, 1.0)
        squares = parts.sum(weights * (slopes - parts.repeat(slope)) ** 2)
        return SlopeStatistics(parts.sum(np.sign(weights)), weight, slope, squares)

    def whitened(
        self, member: int, columns: Floats, weights: Floats, variance_ratio: float
    ) -> Floats:
        """Quasi-demeaned columns, on which ordinary least squares is generalised least squares.

        The parts' rates have `variance_ratio` times the noise's variance. A part of total weight w
        has 1 - 1 / sqrt(1 + variance_ratio * w) of its weighted mean taken off. So inf gives the
        within transformation, for fixed effects.
        """
        parts = self.parts[member]
        weight = parts.sum(weights)
        weight = np.where(weight > 0, weight, 1.0)
        taken = (1 - 1 / np.sqrt(1 + variance_ratio * weight)) / weight
        means = parts.sum(weights[:, None] * columns) * taken[:, None]
        return np.asarray(np.sqrt(weights)[:, None] * (columns - parts.repeat(means)))
