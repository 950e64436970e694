"""What a meter had run at any date.

The total is linear between readings. Past the last it grows at the utilisation. Before the first
it falls at the utilisation of that time, but not below 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from app.core.errors import NotEnoughData
from app.core.support.arrays import Floats
from app.schemas.assets import AssetSettings
from app.schemas.clock import DAY, calendar_time
from app.store import events, meters
from app.store.assets import AssetRow
from app.store.meters import MeteredAsset, Outline

_WINDOW = 30 * DAY
"""Over which a utilisation is learned. A judgement: it evens out a weekly timetable, and still
follows the seasons."""
_STANDING = 0.1
"""An asset that ran under this share of its average in the window stood, as in a heavy check with
a test flight, and is expected to fly again. A judgement."""
_SLOW = 0.5
"""A utilisation under this share of what the meter shows is warned of. A judgement."""
_LEAST_DAYS = 7
"""Fewer days of readings do not cover a weekly timetable."""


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

    @property
    def _early_rate(self) -> float | None:
        """A stated 0 puts an aircraft in storage, and says nothing of its past."""
        return self.stated or (self.outline.first_rate if self.outline else None)

    def estimates(self, since: float, until: float) -> Iterator[str]:
        """Warnings of the usage in a span that no pair of readings gives."""
        ends, subject = self.outline, f"The {self.name} of '{self.asset}'"
        if ends and since < ends.first_time and self._early_rate is not None:
            yield (
                f"{subject} before its first meter reading, at {calendar_time(ends.first_time)}, "
                f"are estimated at {self._early_rate:.4g} a day, back to a reading of 0 at most. "
                "Post an earlier reading."
            )
        if (ends is None or until > ends.last_time) and self.utilisation is not None:
            if ends:
                subject += f" after its last meter reading, at {calendar_time(ends.last_time)},"
            yield (
                f"{subject} are estimated from a utilisation of {self.utilisation:.4g} a day. "
                "Post its meters."
            )

    def doubts(self) -> list[str]:
        """A warning if the dates that come from the utilisation may be far off."""
        rate, ends = self.utilisation, self.outline
        days = ends.days if ends else 0.0
        shown = max(ends.last_rate or 0.0, ends.average_rate) if ends else 0.0
        if rate is None:
            return []
        if rate == 0:
            why = "so what wears by them never falls due"
        elif self.name == "hours" and rate > 24:
            why = "which is more than a day has"
        elif self.stated is None and days < _LEAST_DAYS:
            why = f"as learned from only {days:.2g} days of meter readings"
        elif days >= _LEAST_DAYS and rate < _SLOW * shown:
            why = f"though its meter has run {shown:.4g} a day"
        else:
            return []
        return [
            f"Dates take the asset to run {rate:.4g} {self.name} a day, {why}. If that is "
            "wrong, PUT its `utilisation`."
        ]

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
        early = ends.first_total + _usage(self._early_rate, stamps - ends.first_time)
        late = ends.last_total + _usage(self.utilisation, stamps - ends.last_time)
        totals = np.where(stamps <= ends.first_time, np.maximum(early, 0.0), late)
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
    first_rate, recent = (early - start) / (window / DAY), (end - late) / (window / DAY)
    outline = Outline(first, start, first_rate, last, end, recent, value, replacements)
    stood = recent < _STANDING * outline.average_rate
    return outline._replace(last_rate=outline.average_rate) if stood else outline


def _usage(rate: float | None, spans: Floats) -> Floats:
    return np.where(spans == 0, 0.0, (np.nan if rate is None else rate) * (spans / DAY))


def _interpolated(
    connection: Connection, log: int, replacements: Sequence[Sequence[float]], stamps: list[float]
) -> list[float]:
    """Each total depends on its two neighbours alone, so it is the same whatever else was read."""
    times, values = np.array(meters.around(connection, log, stamps)).T
    carried = np.cumsum([0.0, *(old - new for _, old, new in replacements)])
    exchanged = [time for time, _, _ in replacements]
    totals = values + carried[np.searchsorted(exchanged, times, side="right")]
    ceilings = totals[np.searchsorted(times, stamps)]  # rounding must not run a meter backwards
    return list(np.minimum(np.interp(stamps, times, totals), ceilings).tolist())
