"""What a meter had run at any date.

The total is linear between readings. Past the last it grows at the utilisation. Before the first
it falls at the utilisation of that time, but not below 0.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from sqlalchemy import Connection

from app.core.errors import NotEnoughData
from app.core.support.arrays import Floats
from app.schemas.assets import AssetSettings
from app.schemas.clock import DAY
from app.store import events, meters
from app.store.assets import AssetRow
from app.store.meters import MeteredAsset, Outline

_WINDOW = 30 * DAY
"""Over which a utilisation is learned. A judgement: it evens out a weekly timetable, and still
follows the seasons."""


def settings_of(asset: AssetRow) -> AssetSettings:
    return AssetSettings.model_validate_json(asset.settings or "{}")


@dataclass
class Meter:
    asset: str
    name: str
    log: int | None
    outline: Outline | None
    stated: float | None
    """The utilisation that the asset's settings give."""
    _looked_up: dict[float, float] = field(default_factory=dict)
    """The totals last read, which the next question often needs again."""

    @classmethod
    def of(cls, asset: MeteredAsset, name: str) -> "Meter":
        log, outline = asset.meters.get(name, (None, None))
        stated = settings_of(asset.row).utilisation.get(name) if asset.row.settings else None
        return cls(asset.row.id, name, log, outline, stated)

    @property
    def utilisation(self) -> float | None:
        """What it runs in a day."""
        return self.outline.last_rate if self.stated is None and self.outline else self.stated

    def run(self, connection: Connection, since: float, stamps: Floats) -> Floats:
        """What it ran from `since` to each stamp."""
        if not (stamps > since).any():
            return np.zeros(stamps.size)
        totals = self.totals(connection, np.append(since, stamps))
        if np.isnan(totals).any():
            has = "only one reading" if self.outline else "no reading"
            raise NotEnoughData(
                f"The meter '{self.name}' of '{self.asset}' has {has}, so the usage is not known. "
                f"Post its readings to /v1/assets/{self.asset}/meters, or PUT its `utilisation`."
            )
        return np.asarray(totals[1:] - totals[0])

    def totals(self, connection: Connection, stamps: Floats) -> Floats:
        """NaN where there is neither a reading on each side nor a utilisation."""
        if self.outline is None or self.log is None:
            return _usage(self.stated, stamps)
        ends = self.outline
        early_rate = ends.first_rate if self.stated is None else self.stated
        early = np.maximum(ends.first_total + _usage(early_rate, stamps - ends.first_time), 0.0)
        late = ends.last_total + _usage(self.utilisation, stamps - ends.last_time)
        totals = np.where(stamps <= ends.first_time, early, late)
        between = (stamps > ends.first_time) & (stamps < ends.last_time)
        wanted, known = stamps[between].tolist(), self._looked_up
        if not known.keys() >= set(wanted):
            found = _interpolated(connection, self.log, ends.replacements, wanted)
            known = self._looked_up = dict(zip(wanted, found, strict=True))
        totals[between] = [known[stamp] for stamp in wanted]
        return totals


def outline_of(connection: Connection, log: int, replacements: list[list[float]]) -> Outline | None:
    """From a few readings at each end of the log, however long it is."""
    span = events.span(connection, log)
    if span is None:
        return None
    first, last = span
    window = min(_WINDOW, last - first)
    stamps = [first, first + window, last - window, last]
    start, early, late, end = _interpolated(connection, log, replacements, stamps)
    value = meters.around(connection, log, [last])[0][1]
    if window == 0:
        return Outline(first, start, None, last, end, None, value, replacements)
    # An aircraft that has stood for the whole window is expected to fly again.
    recent = (end - late) / (window / DAY) or (end - start) / ((last - first) / DAY)
    return Outline(
        first, start, (early - start) / (window / DAY), last, end, recent, value, replacements
    )


def _usage(rate: float | None, spans: Floats) -> Floats:
    return np.where(spans == 0, 0.0, (np.nan if rate is None else rate) * (spans / DAY))


def _interpolated(
    connection: Connection, log: int, replacements: Sequence[Sequence[float]], stamps: list[float]
) -> list[float]:
    """Each total depends on its two neighbours alone, so it is the same whatever else was read."""
    readings = meters.around(connection, log, stamps)
    exchanged = [time for time, _, _ in replacements]
    carried = list(accumulate((old - new for _, old, new in replacements), initial=0.0))
    times = np.array([time for time, _ in readings])
    totals = np.array([value + carried[bisect_right(exchanged, time)] for time, value in readings])
    ceilings = totals[np.searchsorted(times, stamps)]  # rounding must not run a meter backwards
    return list(np.minimum(np.interp(stamps, times, totals), ceilings).tolist())
