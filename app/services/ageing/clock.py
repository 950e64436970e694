"""A component's own clock: the one way from a stamp to an age, and from a duration to a date.

    age = initial age + (stamp - installed_at) / unit        for times of the model's own kind
    age = initial age + what the meter ran while on board    for a dated component

A dated component has a usage model and dates for times. Its meter is the one that the model's
unit names, on each asset that has carried it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from app.core.errors import NotEnoughData
from app.core.support.arrays import Floats
from app.families.shared.document import FamilyDocument
from app.schemas.clock import DAY, calendar_time, date_or_none, stamp_of, time_of
from app.services.ageing.meter import Meter
from app.store import meters, mountings
from app.store.components import ComponentRow
from app.store.meters import MeteredAsset
from app.store.mountings import Mounting


@dataclass(frozen=True)
class ComponentClock:
    component: ComponentRow
    document: FamilyDocument
    mountings: Sequence[Mounting]
    assets: dict[str, MeteredAsset]
    _meters: dict[tuple[int, str], Meter] = field(default_factory=dict)

    @classmethod
    def read(
        cls, connection: Connection, component: ComponentRow, document: FamilyDocument
    ) -> "ComponentClock":
        places = mountings.of(connection, component)
        names = {each.asset for each in places if each.asset}
        return cls(
            component, document, places, meters.of_assets(connection, names) if names else {}
        )

    @property
    def dated(self) -> bool:
        return self.component.clock != self.document.clock.kind

    @property
    def metered(self) -> bool:
        """Whether it is dated, or is on a calendar and has been on an asset with meters."""
        has_meters = any(row.outline for its in self.assets.values() for row in its.meters.values())
        return self.dated or (self.component.clock == "calendar" and has_meters)

    def time(self, stamp: float) -> float | str:
        return time_of(stamp, self.component.clock)

    def stamp(self, time: float | str) -> float:
        return stamp_of(time, self.component.clock)

    def ages(self, connection: Connection, stamps: Floats) -> Floats:
        row, clock = self.component, self.document.clock
        if self.dated:
            return row.initial_age + self.usage(connection, clock.unit, stamps)
        return row.initial_age + (stamps - row.installed_at) / clock.stamps_in_unit

    def age(self, connection: Connection, stamp: float) -> float:
        return float(self.ages(connection, np.array([stamp]))[0])

    def usage(
        self, connection: Connection, meter: str, stamps: Floats, *, known_only: bool = False
    ) -> Floats:
        """What a meter ran, on whichever asset, while the component was on board."""
        total = np.zeros(stamps.size)
        for place in self.on_assets():
            aboard = np.clip(stamps, place.since, place.end)
            try:
                total += self._meter(place, meter).run(connection, place.since, aboard)
            except NotEnoughData:
                if not known_only:
                    raise
        return total

    def reading_at_age_zero(self, connection: Connection) -> float:
        """On the model's clock, for an environment that changes with it."""
        row, clock = self.component, self.document.clock
        if not self.dated:
            return row.installed_at / clock.stamps_in_unit - row.initial_age
        follows = getattr(getattr(self.document, "environment", None), "follows_clock", False)
        if not follows or (first := next(self.on_assets(), None)) is None:
            return 0.0
        total = self._meter(first, clock.unit).totals(connection, np.array([first.since]))[0]
        return float(np.nan_to_num(total)) - row.initial_age

    def on_assets(self) -> Iterator[Mounting]:
        return (place for place in self.mountings if place.asset and place.end > place.since)

    def place_at(self, stamp: float) -> Mounting | None:
        """None on the shelf."""
        return next((each for each in self.on_assets() if each.since <= stamp < each.end), None)

    def latest_known(self) -> float:
        """The stamp up to which the component's whereabouts and its asset's meters are known."""
        last = self.mountings[-1]
        if last.displaced_at is not None:
            return last.displaced_at
        if last.asset is None or self.component.clock == "usage":
            return last.since
        outlines = (row.outline for row in self.assets[last.asset].meters.values())
        return max([last.since, *(outline.last_time for outline in outlines if outline)])

    def utilisation(self, meter: str, stamp: float) -> float | None:
        """What a meter runs in a day on the asset that carries the component then."""
        place = self.place_at(stamp) if self.component.clock == "calendar" else None
        return self._meter(place, meter).utilisation if place else None

    def units_a_day(self, stamp: float) -> float | None:
        """How fast the component ages, where that is known."""
        clock = self.document.clock
        if clock.kind == "calendar":
            return DAY / clock.stamps_in_unit
        return self.utilisation(clock.unit, stamp)

    def date_after(self, stamp: float, duration: float | None) -> str | None:
        """The date at which the component will have aged by `duration`, if it has one."""
        if not self.dated or duration is None:
            return self.document.clock.date_after(stamp, duration)
        if duration == 0:
            return calendar_time(stamp)
        pace = self.units_a_day(stamp)
        return date_or_none(stamp + DAY * duration / pace) if pace else None

    def guesses(self, meter: str, stamp: float) -> list[str]:
        """Warnings of what is estimated of a meter: its usage up to a stamp, and its pace then."""
        warnings: list[str] = []
        for place in self.on_assets():
            if place.since < stamp:
                warnings += self._meter(place, meter).estimates(place.since, min(place.end, stamp))
        now = self.place_at(stamp) if self.component.ended_at is None else None
        return warnings + (self._meter(now, meter).doubts() if now else [])

    def warnings(self, stamp: float) -> list[str]:
        """What had to be guessed of the age at a stamp, and why no date can be given."""
        if not self.dated:
            return []
        unit, place = self.document.clock.unit, self.place_at(stamp)
        warnings = self.guesses(unit, stamp)
        if self.component.ended_at is not None:
            return warnings
        if place is None:
            warnings.append(
                "The component is on the shelf, where it does not age. If it is in service, post "
                "its installation."
            )
        elif self.units_a_day(stamp) is None:
            warnings.append(
                f"'{place.asset}' has no utilisation in {unit}, so those have no dates. Post its "
                "meters, or PUT its `utilisation`."
            )
        return warnings

    def _meter(self, place: Mounting, name: str) -> Meter:
        if (place.number, name) not in self._meters:
            self._meters[place.number, name] = Meter.of(self.assets[place.asset or ""], name)
        return self._meters[place.number, name]
