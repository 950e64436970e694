"""Numbers that stand for dates: counts of seconds, or of their fractions, since an epoch."""

from typing import NamedTuple

import numpy as np

from app.core.support.arrays import Bools, Floats
from app.files.cells.dates import DAY, SECOND


class Epoch(NamedTuple):
    tick: float
    """In microseconds."""
    days_to_1970: int = 0

    def stamps(self, counts: Floats) -> Floats:
        return np.round((counts - self.days_to_1970 * (DAY / self.tick)) * self.tick)

    def plausible(self, counts: Floats) -> Bools:
        stamps = self.stamps(counts)
        return (stamps >= _EARLIEST) & (stamps <= _LATEST)


# About the years 2000 to 2050. No count lies between them on two scales.
_EARLIEST, _LATEST = 9.4e8 * SECOND, 2.6e9 * SECOND
EPOCHS = {
    "unix": Epoch(SECOND),
    "unix_ms": Epoch(1000),
    "unix_us": Epoch(1),
    "unix_ns": Epoch(0.001),
    "filetime": Epoch(0.1, 134_774),  # Windows counts from 1601
    "ticks": Epoch(0.1, 719_162),  # .NET counts from the year 1
}
_OTHER_RANGES = (
    ("spreadsheet", 36_526, 55_153),
    ("yyyymmdd", 20_000_101, 20_501_231),
    ("yyyymmdd", 20_000_101e6, 20_501_232e6),
)


def epoch_format(numbers: Floats, share: float = 1.0) -> str | None:
    """The epoch in which at least this share of the numbers are dates of our time."""
    sample = numbers[:: max(len(numbers) // 10_000, 1)] if share < 1 else _ends(numbers)
    return next((n for n, each in EPOCHS.items() if each.plausible(sample).mean() >= share), None)


def date_format(numbers: Floats) -> str | None:
    """The `time_format` in which all the numbers are dates of our time."""
    least, most = _ends(numbers)
    others = (name for name, low, high in _OTHER_RANGES if low <= least and most <= high)
    return epoch_format(numbers) or next(others, None)


def _ends(numbers: Floats) -> Floats:
    return np.array([numbers.min(), numbers.max()])


def stamps_of(numbers: Floats, time_format: str) -> Floats:
    """`unix` reads each number at the scale that gives a date of our time, or else as seconds."""
    stamps = EPOCHS[time_format].stamps(numbers)
    for epoch in EPOCHS.values() if time_format == "unix" else ():
        fitting = epoch.plausible(numbers)
        stamps[fitting] = epoch.stamps(numbers[fitting])
    return stamps
