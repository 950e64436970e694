"""The simulated aircraft and their parts, with dates that end today."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.core.history import History
from app.core.support.arrays import Ints
from app.families.shared.document import FamilyDocument
from app.schemas.clock import DAY, calendar_time
from app.schemas.components import Registration
from app.schemas.events import MeterReading, Transition
from app.services.demo.models import MISSIONS
from app.services.events.rules import Posted

HOURS_IN = {"hours": 1, "cycles": 2, "days": 4}
"""The flight hours in each unit. Every aircraft flies two sorties of two hours a day."""
_HOURS_BETWEEN_METERS = 360


@dataclass(frozen=True)
class Aircraft:
    id: str
    missions: Ints
    """In each flight hour. The last is today's."""
    today: float

    @property
    def hours(self) -> int:
        return self.missions.size - 1

    def date(self, hour: float) -> str:
        return calendar_time(self.today - (self.hours - hour) * DAY / HOURS_IN["days"])

    def transitions(self) -> list[Transition]:
        changes = np.flatnonzero(np.diff(self.missions, prepend=-1)).tolist()
        return [{"time": self.date(at), "state": MISSIONS[self.missions[at]]} for at in changes]

    def meters(self, hours_unreported: int) -> list[MeterReading]:
        hours = {0, *range(self.hours - hours_unreported, 0, -_HOURS_BETWEEN_METERS)}
        return [
            {
                "time": self.date(hour),
                "values": {"hours": hour, "cycles": hour / HOURS_IN["cycles"]},
            }
            for hour in sorted(hours)
        ]


@dataclass
class Part:
    id: str
    registration: Registration
    history: History
    document: FamilyDocument
    aircraft: Aircraft
    new_at: int
    """The aircraft's flight hour at which the part's age was 0."""
    read_until: float = math.inf
    """The age after which its sensor is silent."""
    work: list[Posted] = field(default_factory=list)
    """Its maintenance and its moves."""

    @property
    def age(self) -> float:
        """Today, if it is in service."""
        return (self.aircraft.hours - self.new_at) / HOURS_IN[self.document.clock.unit]

    def date(self, age: float) -> str:
        return self.aircraft.date(self.new_at + age * HOURS_IN[self.document.clock.unit])

    def event(self, type: str, age: float, **fields: object) -> Posted:
        return {"component": self.id, "type": type, "time": self.date(age), **fields}

    def events(self) -> Iterator[Posted]:
        events, outcome = self.history.events, self.history.outcome
        channels = self.document.channel_names
        rows = events.observation_values.round(3).tolist()
        for age, row in zip(events.observation_times.tolist(), rows, strict=True):
            if self.registration.age <= age <= self.read_until:
                named = dict(zip(channels, row, strict=False))
                reading = {"values": named} if channels else {"value": row[0]}
                yield self.event("observation", age, **reading)
        yield from self.work
        if outcome:
            yield self.event("outcome", math.ceil(outcome.time), kind="failed", mode=outcome.mode)
