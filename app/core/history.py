"""A component's history. Every time here is an age: a duration since installation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from app.core.support.arrays import Floats, Ints

Attributes = Mapping[str, float | str]
"""Fixed facts of a component, by name: numbers or labels."""


class Maintenance(IntEnum):
    RESTORATION = 0
    """The true level jumped, by an amount that the next readings show."""
    SENSOR_CHANGE = 1
    """The readings jumped, and the true level did not."""
    OVERHAUL = 2
    """As new: the level and the age start again."""


class Ruling(IntEnum):
    """A person's word on a reading, which overrules the screening of readings."""

    NONE = 0
    KEEP = 1
    SET_ASIDE = 2


_NONE = slice(0)


def _no_floats() -> Floats:
    return np.empty(0)


def _no_ints() -> Ints:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Installation:
    state: int = 0
    clock_time: float = 0.0
    """The clock's reading at age 0, in its unit. A calendar clock counts from 1970-01-01 UTC."""
    attributes: Attributes = field(default_factory=dict)
    age: float = 0.0
    """The usage that a used part already had, in states unknown. Its events begin at this age."""


@dataclass(frozen=True)
class Events:
    """A run of events, each kind sorted by age.

    At equal ages a transition comes first, then an observation, then a member's replacement.
    A transition into the current state is a heartbeat.
    """

    transition_times: Floats = field(default_factory=_no_floats)
    transition_states: Ints = field(default_factory=_no_ints)
    observation_times: Floats = field(default_factory=_no_floats)
    observation_values: Floats = field(default_factory=lambda: np.empty((0, 1)))
    """A row for each observation. The columns are the signal, where the model has one, and then
    the channels and the conditions. NaN marks what was not read."""
    replacement_times: Floats = field(default_factory=_no_floats)
    replacement_members: Ints = field(default_factory=_no_ints)
    maintenance_times: Floats = field(default_factory=_no_floats)
    maintenance_kinds: Ints = field(default_factory=_no_ints)
    """Of `Maintenance`."""
    observation_rulings: Ints = field(default_factory=_no_ints)
    """A `Ruling` for each observation, or empty if there is none."""
    observation_stamps: Floats = field(default_factory=_no_floats)
    maintenance_stamps: Floats = field(default_factory=_no_floats)
    """The times on the user's own clock, or empty where that is the age. They name an event in a
    warning, and they order events of one age, such as those of a parked aircraft."""
    observation_jumps: Floats = field(default_factory=lambda: np.empty((0, 1)))
    """Like `observation_values`, or empty if there is none. The screening of readings sets it: by
    about how much the true level jumped since the reading before, which is not wear."""

    @property
    def size(self) -> int:
        return sum(times.size for times in self._times)

    @property
    def _times(self) -> tuple[Floats, Floats, Floats, Floats]:
        return (
            self.transition_times,
            self.observation_times,
            self.replacement_times,
            self.maintenance_times,
        )

    @property
    def last_time(self) -> float:
        """The age at the latest event, or 0 if there is none."""
        return max((float(times[-1]) for times in self._times if times.size), default=0.0)

    def readings(self, channel: int = 0) -> tuple[Floats, Floats]:
        """The ages at which a channel was read, and its values."""
        read = ~np.isnan(self.observation_values[:, channel])
        return self.observation_times[read], self.observation_values[read, channel]

    def jumps(self, channel: int = 0) -> Floats:
        """The jump before each of `readings`; 0 where there was none."""
        read = ~np.isnan(self.observation_values[:, channel])
        return np.asarray(self._jumps[read, channel])

    @property
    def _jumps(self) -> Floats:
        given = self.observation_jumps
        return given if given.size else np.zeros(self.observation_values.shape)

    def until(self, age: float) -> "Events":
        """The events at or before `age`."""
        return self.between(-np.inf, age)

    def between(self, start: float, end: float) -> "Events":
        """The events after the age `start`, and at or before `end`."""
        ends = (times.searchsorted([start, end], side="right") for times in self._times)
        return self.taken(*(slice(*pair) for pair in ends))

    def taken(
        self,
        transitions: slice = _NONE,
        observations: slice = _NONE,
        replacements: slice = _NONE,
        maintenance: slice = _NONE,
    ) -> "Events":
        return Events(
            self.transition_times[transitions],
            self.transition_states[transitions],
            self.observation_times[observations],
            self.observation_values[observations],
            self.replacement_times[replacements],
            self.replacement_members[replacements],
            self.maintenance_times[maintenance],
            self.maintenance_kinds[maintenance],
            self.observation_rulings[observations],
            self.observation_stamps[observations],
            self.maintenance_stamps[maintenance],
            self.observation_jumps[observations],
        )

    def split(self, *counts: int) -> tuple["Events", "Events"]:
        """So many of each kind, in the order of `taken`; and the rest."""
        return self.taken(*map(slice, counts)), self.taken(*(slice(n, None) for n in counts))

    def explicit(self) -> "Events":
        """With the stamps and rulings that were left empty for their defaults."""
        times, rulings = self.observation_times, self.observation_rulings
        stamps, maintenance = self.observation_stamps, self.maintenance_stamps
        return replace(
            self,
            observation_rulings=rulings if rulings.size else np.zeros(times.size, dtype=np.int64),
            observation_stamps=stamps if stamps.size else times,
            maintenance_stamps=maintenance if maintenance.size else self.maintenance_times,
        )

    def then(self, later: "Events") -> "Events":
        """Both runs, of which each is `explicit`, and both or neither have jumps."""
        if not (self.size and later.size):
            return self if self.size else later
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Events(
            *(np.concatenate([a, b]) if len(a) and len(b) else a if len(a) else b for a, b in pairs)
        )

    def older_by(self, duration: float) -> "Events":
        """With `duration` added to every age. Stamps stay as they are."""
        if duration == 0:
            return self
        names = ("transition_times", "observation_times", "replacement_times", "maintenance_times")
        ages: dict[str, Any] = {name: getattr(self, name) + duration for name in names}
        return replace(self, **ages)


@dataclass(frozen=True)
class Outcome:
    time: float
    kind: Literal["failed", "removed"]
    mode: str | None = None


@dataclass(frozen=True)
class History:
    """All that is known of one unit. Without an outcome it is still running."""

    name: str
    events: Events
    installation: Installation = field(default_factory=Installation)
    outcome: Outcome | None = None

    @property
    def end(self) -> float:
        if self.outcome:
            return self.outcome.time
        return max(self.events.last_time, self.installation.age)

    @property
    def failed(self) -> bool:
        return self.outcome is not None and self.outcome.kind == "failed"

    def until(self, age: float) -> "History":
        """What was known at `age`."""
        ended = self.outcome if self.outcome and self.outcome.time <= age else None
        return replace(self, events=self.events.until(age), outcome=ended)
