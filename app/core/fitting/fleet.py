"""A fleet's readings as flat arrays, and its division into folds and samples.

Units have different numbers of readings. They are stored end to end with each unit's bounds, as a
ragged array, so that a sum for every unit is one NumPy call and compiled loops get plain arrays.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from app.core.history import History
from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.caching import cached_property


@dataclass(frozen=True)
class RowGroups:
    """Consecutive rows in groups: group i has the rows from `bounds[i]` up to `bounds[i + 1]`."""

    bounds: Ints

    @classmethod
    def of_sizes(cls, sizes: Iterable[int]) -> Self:
        return cls(np.cumsum([0, *sizes], dtype=np.int64))

    @classmethod
    def of_labels(cls, labels: Ints) -> Self:
        """A group begins wherever the label changes. Labels are not negative."""
        return cls(np.append(np.flatnonzero(np.diff(labels, prepend=-1)), labels.size))

    @property
    def count(self) -> int:
        return self.bounds.size - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    @property
    def firsts(self) -> Ints:
        return self.bounds[:-1]

    @property
    def lasts(self) -> Ints:
        return self.bounds[1:] - 1

    @cached_property
    def labels(self) -> Ints:
        """The group of each row."""
        return np.repeat(np.arange(self.count), self.sizes)

    def sum(self, values: Floats) -> Floats:
        """(rows, ...) to (groups, ...). No group may be empty."""
        return np.add.reduceat(values, self.firsts, axis=0)

    def repeat(self, values: Floats) -> Floats:
        """(groups, ...) to (rows, ...)."""
        return np.repeat(values, self.sizes, axis=0)

    def diff(self, values: Floats, first: float = 0.0) -> Floats:
        """Each row less the one before it in its group, and `first` in a group's first row."""
        increments = np.diff(values, axis=0, prepend=0.0)
        increments[self.firsts[self.sizes > 0]] = first
        return increments


@dataclass(frozen=True)
class UnitReadings:
    """The readings of one unit that a fit learns from."""

    history: History
    times: Floats
    values: Floats
    """A row for each time. Several channels are columns."""
    end: float
    """The age at failure, or at which the unit is censored."""

    @classmethod
    def of(cls, history: History, initial: float | None = None) -> Self:
        """One signal, censored at its last reading. A known `initial` is a reading at age 0,
        but for a used part, whose states since then are not known."""
        times, values = history.events.readings()
        if initial is not None and not np.any(times[:1] == 0) and not history.installation.age:
            times, values = np.append(0.0, times), np.append(initial, values)
        end = history.end if history.failed else float(times.max(initial=0.0))
        return cls(history, times, values, end)


@dataclass(frozen=True)
class FleetReadings:
    """`times` and `values` have a row for each reading; `names`, `ends` and `failed`, each unit."""

    names: tuple[str, ...]
    rows: RowGroups
    times: Floats
    values: Floats
    ends: Floats
    failed: Bools

    @classmethod
    def stack(cls, units: Sequence[UnitReadings], **own_fields: Any) -> Self:
        """`own_fields` are those that a family's subclass adds."""
        return cls(
            tuple(unit.history.name for unit in units),
            RowGroups.of_sizes(unit.times.size for unit in units),
            np.concatenate([unit.times for unit in units], dtype=float),
            np.concatenate([unit.values for unit in units], dtype=float),
            np.array([unit.end for unit in units], dtype=float),
            np.array([unit.history.failed for unit in units]),
            **own_fields,
        )

    @property
    def size(self) -> int:
        return len(self.names)


def deal_folds(groups: Iterable[Hashable], folds: int) -> Ints:
    """Each unit's fold for grouped cross-validation, given the group of each unit.

    Groups are dealt in turn, in order of appearance, so no random numbers are needed. For units
    that are independent, pass their names or a range.
    """
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(group, len(numbers)) % folds for group in groups])


def stratified_sample(units: list[UnitReadings], most: int) -> list[UnitReadings]:
    """At most about `most` units: a systematic sample of the failed ones, and one of the others."""
    stride = -(-len(units) // most)
    if stride == 1:
        return units
    failed = [unit for unit in units if unit.history.failed]
    return failed[::stride] + [unit for unit in units if not unit.history.failed][::stride]
