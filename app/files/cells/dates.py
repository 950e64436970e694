"""Dates in their many spellings.

Cells that differ only in their digits have one shape. A pattern is matched once for each shape,
and NumPy reads the digits of all its cells at once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.schemas.read_options import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
SECOND = 1_000_000
DAY = 86_400 * SECOND

_MONTH_NAMES = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in (names[:3], *names.split())
}
_ZEROED = str.maketrans("123456789", "0" * 9)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_TIME = (
    r"(?:(?:[t_:]|,?\s+(?:at\s+)?)(?P<hour>00?):(?P<minute>00)"
    r"(?::(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?(?:\s*(?P<half>[ap])\.?m\.?)?"
)
_COMPACT_TIME = r"(?:t(?P<hour>00)(?P<minute>00)(?P<second>00)?(?:[.,](?P<fraction>0{1,6})0*)?"
_ZONE = r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?)?"
_PATTERNS = [
    re.compile(rf"\s*{_WEEKDAY}{date}{time}{_ZONE}\s*", re.IGNORECASE)
    for date, time in (
        (r"(?P<year>0000)[-/.\u5e74] ?(?P<month>00?)[-/.\u6708] ?(?P<day>00?)[.\u65e5]?", _TIME),
        (r"(?P<first>00?)[-/.] ?(?P<middle>00?)[-/.] ?(?P<last>0000|00)", _TIME),
        (rf"{_DAY}[-/\s]?{_MONTH},?[-/\s]?(?P<year>0000|00)", _TIME),
        (rf"{_MONTH}[-/\s]{_DAY},?[-/\s](?P<year>0000|00)", _TIME),
        (rf"(?P<year>0000)[-/\s]{_MONTH}[-/\s]{_DAY}", _TIME),
        (r"(?P<year>0000)(?P<month>00)(?P<day>00)", _COMPACT_TIME),
    )
]


@dataclass(frozen=True)
class Dates:
    walls: dict[DateOrder, Floats]
    """In each order, the microseconds from 1970 on the wall clock. NaN where that is no date."""
    offsets: Floats
    """Microseconds ahead of UTC, or NaN where a cell does not say."""
    ordered: bool
    """Whether any cell depends on the order."""
    fixed: bool
    """Whether any cell does not."""


def is_date(cell: str) -> bool:
    return _match(cell.translate(_ZEROED)) is not None and not cell.strip().isdigit()


def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > 100:
        return None
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)


def read_dates(cells: Sequence[str]) -> Dates:
    """Stops at the first cell that has no date's shape, which is left as NaN."""
    shapes = "\n".join(cells).translate(_ZEROED).split("\n")
    if len(shapes) != len(cells):
        shapes = [cell.translate(_ZEROED) for cell in cells]
    groups: dict[str, list[int]] = {}
    for place, shape in enumerate(shapes):
        groups.setdefault(shape, []).append(place)
    walls = {order: np.full(len(cells), np.nan) for order in ORDERS}
    offsets = np.full(len(cells), np.nan)
    kinds = set()
    for shape, places in groups.items():
        match = _match(shape)
        if not match:
            break
        fields = _Fields(match, [cells[place] for place in places])
        where, time = np.array(places), fields.time_of_day()
        offsets[where] = fields.offset()
        ordered = bool(fields.text("first"))
        kinds.add(ordered)
        fixed = None if ordered else fields.midnight("year", "month", "day")
        for order in ORDERS:
            midnight = fields.midnight(*_PARTS[order]) if fixed is None else fixed
            walls[order][where] = midnight + time
    if True not in kinds:
        walls = dict.fromkeys(ORDERS, walls["dmy"])
    return Dates(walls, offsets, True in kinds, False in kinds)


_PARTS = {
    "dmy": ("last", "middle", "first"),
    "mdy": ("last", "first", "middle"),
    "ymd": ("first", "middle", "last"),
}


class _Fields:
    """The parts of cells that have one shape."""

    def __init__(self, match: re.Match[str], cells: list[str]) -> None:
        self._match = match
        self._texts = match.groupdict()
        self._characters = np.array(cells).view(np.uint32).reshape(len(cells), -1)

    def text(self, part: str) -> str:
        return (self._texts.get(part) or "").casefold()

    def number(self, part: str) -> Ints:
        start, end = self._match.span(part) if self.text(part) else (0, 0)
        digits = self._characters[:, start:end].astype(np.int64) - ord("0")
        return np.asarray(digits @ 10 ** np.arange(end - start - 1, -1, -1))

    def midnight(self, year_part: str, month_part: str, day_part: str) -> Floats:
        year, month, day = map(self.number, (year_part, month_part, day_part))
        if name := self.text("name"):
            month = np.full_like(year, _MONTHS.get(name, 0))
        if len(self.text(year_part)) == 2:
            year = year + np.where(year < 69, 2000, 1900)  # the rule of POSIX strptime
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        start, end = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
        real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
        real &= len(self.text(day_part)) <= 2 <= len(self.text(year_part))
        return np.where(real, (start + day - 1) * float(DAY), np.nan)

    def time_of_day(self) -> Floats:
        hour, minute, second = map(self.number, ("hour", "minute", "second"))
        real = (minute < 60) & (second < 60)
        real &= (self.number("zone_hour") < 24) & (self.number("zone_minute") < 60)
        if half := self.text("half"):
            real &= (hour >= 1) & (hour <= 12)
            hour = hour % 12 + 12 * (half == "p")
        fraction = self.number("fraction") * 10 ** (6 - len(self.text("fraction")))
        time = (hour * 3600 + minute * 60 + second) * SECOND + fraction
        return np.where(real & (time <= DAY), time, np.nan)

    def offset(self) -> Floats:
        minutes = self.number("zone_hour") * 60.0 + self.number("zone_minute")
        if sign := self.text("sign"):
            return minutes * (60 * SECOND if sign == "+" else -60 * SECOND)
        return minutes if self.text("utc") else np.full_like(minutes, np.nan)
