"""From times on a wall clock to UTC."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.files.cells.dates import DAY
from app.files.errors import FileError

_MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def zone_offsets(walls: Floats, zone: tzinfo, rows: Ints, column: str) -> Floats:
    """How far each wall time is ahead of UTC. One that is skipped or repeated is refused.

    A plain date is the first instant of its day, also where the clocks change at midnight.
    """
    plain_dates = not (walls % DAY).any()
    days, day_index = np.unique(walls // DAY, return_inverse=True)
    ends = np.array([[*_both(day * DAY, zone), *_both((day + 1) * DAY, zone)] for day in days])
    offsets: Floats = ends[day_index, 0]
    for place in np.flatnonzero((np.ptp(ends, axis=1) > 0)[day_index]):
        before, after = _both(walls[place], zone)
        starts_day = walls[place] % DAY == 0 and (plain_dates or before < after)
        if before != after and not starts_day:
            shown = (_EPOCH + int(walls[place]) * _MICROSECOND).strftime("%Y-%m-%d %H:%M")
            raise FileError(
                f"{shown} {'came twice' if before > after else 'never came'} in {zone}, as the "
                "clocks changed. Write its offset in the cell, such as +01:00, or give a fixed "
                "offset in `time_zone` if the logger keeps one all year.",
                rows[place],
                column,
                "time_zone",
            )
        offsets[place] = before
    return offsets


def _both(wall: float, zone: tzinfo) -> tuple[float, float]:
    """The offsets in force before and after any clock change at this time (PEP 495)."""
    moment = (_EPOCH + int(wall) * _MICROSECOND).replace(tzinfo=zone)
    before, after = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return before / _MICROSECOND, after / _MICROSECOND
