"""The bounded summary of a history: its trends, and the time spent in each logged state.

A fit and a forecast both get their features through `Reader.read`, so they cannot differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.history import Events
from app.core.support.arrays import Bools, Floats
from app.families.learned.inputs import trends
from app.families.learned.inputs.regimes import Regimes

_ORIGIN = 0.01
"""t0 of `trends`, in typical lives: small, so that age 0 has a weight and little else changes."""
_FARTHEST = 1e6
"""Readings are cut off at this many standard units, so that no typing error can overflow."""


@dataclass(frozen=True)
class Snapshots:
    """What was known at some readings. The first axis of each array runs over them."""

    ages: Floats
    trends: Floats
    """(readings, sensors and conditions, `trends.SIZE`)"""
    state_shares: Floats
    """(readings, states): the share of the age spent in each."""

    @classmethod
    def joined(cls, parts: Sequence["Snapshots"]) -> "Snapshots":
        arrays = ((part.ages, part.trends, part.state_shares) for part in parts)
        return cls(*map(np.concatenate, zip(*arrays, strict=True)))

    def __getitem__(self, rows: slice) -> "Snapshots":
        return Snapshots(self.ages[rows], self.trends[rows], self.state_shares[rows])


@dataclass(frozen=True)
class StateTimes:
    """The time spent in each state up to the age `since`, from which `state` holds."""

    times: Floats
    state: int
    since: float = 0.0

    def through(self, events: Events, ages: Floats) -> tuple["StateTimes", Floats, Floats]:
        """After `events`; and at each age, the indicator of the state and the share of each."""
        if self.times.size == 0:
            return self, np.empty((ages.size, 0)), np.empty((ages.size, 0))
        starts = np.append(self.since, events.transition_times)
        states = np.append(self.state, events.transition_states)
        indicators = np.eye(self.times.size)[states]
        stays = indicators[:-1] * np.diff(starts)[:, None]
        spent = np.cumsum(np.vstack([self.times, stays]), axis=0)
        stay = np.searchsorted(starts, ages, side="right") - 1
        now = indicators[stay]
        by_then = spent[stay] + now * (ages - starts[stay])[:, None]
        total = by_then.sum(axis=1, keepdims=True)
        shares = np.divide(by_then, total, out=now.copy(), where=total > 0)
        return StateTimes(spent[-1], int(states[-1]), float(starts[-1])), now, shares


@dataclass(frozen=True)
class Reader:
    """Puts readings in standard units, corrects them for the regime, and follows their trends."""

    typical_life: float
    centres: Floats
    """For each sensor and condition, like `scales`. A scale of 0 marks one that is not used."""
    scales: Floats
    regimes: Regimes

    @property
    def sensors(self) -> int:
        return int(self.regimes.means.shape[1])

    @property
    def units(self) -> Floats:
        """What one unit of each sensor's trends is in its own, in an average regime."""
        return np.asarray(self.scales[: self.sensors] * self.regimes.scales.mean(axis=0))

    def standardised(self, values: Floats) -> Floats:
        scales = np.where(self.scales > 0, self.scales, np.nan)
        return np.clip((values - self.centres) / scales, -_FARTHEST, _FARTHEST)

    def corrected(self, values: Floats, indicators: Floats) -> Floats:
        """The values in standard units, with the regime's effect taken off the sensors."""
        values = self.standardised(values)
        conditions = np.hstack([values[:, self.sensors :], indicators])
        values[:, : self.sensors] = self.regimes.corrected(values[:, : self.sensors], conditions)
        return values

    def corrected_level(self, value: float) -> float:
        """A level of the first sensor in the units of its trends, in an average regime."""
        standard = (value - self.centres[0]) / self.scales[0]
        return float(
            (standard - self.regimes.means[:, 0].mean()) / self.regimes.scales[:, 0].mean()
        )

    def raw_levels(self, levels: Floats) -> Floats:
        """The inverse of `corrected_level`."""
        standard = levels * self.regimes.scales[:, 0].mean() + self.regimes.means[:, 0].mean()
        return np.asarray(self.centres[0] + standard * self.scales[0])

    def informative(self, events: Events) -> Bools:
        """Which observations hold a sensor that is used."""
        used = np.flatnonzero(self.scales[: self.sensors])
        return np.asarray(~np.isnan(events.observation_values[:, used]).all(axis=1))

    def read(
        self, state: Floats, stays: StateTimes, events: Events, wanted: Bools
    ) -> tuple[Floats, StateTimes, Snapshots]:
        """Both parts of the summary after `events`, and a snapshot at each wanted observation."""
        ages = events.observation_times
        stays, indicators, shares = stays.through(events, ages)
        values = self.corrected(events.observation_values, indicators)
        jumps = np.zeros(values.shape)
        if events.observation_jumps.any():
            moved = events.observation_jumps[:, : self.sensors]
            np.divide(moved, self.units, out=jumps[:, : self.sensors], where=self.units > 0)
        origin = _ORIGIN * self.typical_life
        state, found = trends.advance(state, ages, values, origin, wanted, jumps)
        return state, stays, Snapshots(ages[wanted], found, shares[wanted])
