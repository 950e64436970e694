"""From a component's stamps to its ages, by the file alone."""

from dataclasses import dataclass
from math import inf

import numpy as np

from app.core.support.arrays import Floats
from app.core.support.words import quoted
from app.files.errors import FileError
from app.files.models.matching import Start, initial_age
from app.files.table import MeterLog, Table
from app.schemas.clock import Clock, calendar_time


@dataclass(frozen=True)
class Ages:
    """A dated component ages by its own usage, or else by its assets' while it is on board."""

    table: Table
    component: int
    start: Start
    clock: Clock

    @property
    def initial(self) -> float:
        return initial_age(self.table, self.component, self.start, self.clock.unit) or 0.0

    @property
    def clock_time(self) -> float:
        """As `Installation.clock_time`."""
        if self.table.dated:
            return 0.0
        return self.start.stamp / self.clock.stamps_in_unit - self.initial

    def at(self, stamps: Floats, exact: bool = True) -> Floats:
        """Unless they must be `exact`, stamps beyond a meter's readings get the nearest one's."""
        if not self.table.dated:
            return self.initial + (stamps - self.start.stamp) / self.clock.stamps_in_unit
        name = self.table.components[self.component]
        if own := self.table.usage_by(self.clock.unit, own=True).get(name):
            return np.maximum(self._read(own, stamps, exact), self.initial)
        places, meters = (
            self.table.places[self.component],
            self.table.usage_by(self.clock.unit, False),
        )
        if not places:
            self._read(None, stamps, exact=True)
        ages = np.full(stamps.size, self.initial)
        bounds = [self.start.stamp, *(place.stamp for place in places[1:]), inf]
        for place, since, until in zip(places, bounds, bounds[1:], strict=False):
            if place.asset and (stamps > since).any():
                aboard = np.append(since, np.clip(stamps, since, until))
                totals = self._read(meters.get(place.asset), aboard, exact and until == inf)
                ages += totals[1:] - totals[0]
        return ages

    def _read(self, log: MeterLog | None, stamps: Floats, exact: bool) -> Floats:
        unknown = stamps[(stamps < log.stamps[0]) | (stamps > log.stamps[-1])] if log else stamps
        if unknown.size and (exact or not log):
            raise FileError(
                f"Component {quoted(self.table.components[self.component])} ages by "
                f"{self.clock.unit}, but the file has none for {calendar_time(unknown[0])}. Give "
                "them beside the dates, or import the file and fit it in the service, which "
                "keeps the meters.",
                option="meter_columns",
            )
        return np.interp(stamps, log.stamps, log.values) if log else stamps
