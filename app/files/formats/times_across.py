"""Recognising a header whose cells are times, as in `Unit,0,250,500`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from app.files.cells.clock_units import unit_in
from app.files.cells.dates import is_date
from app.files.cells.numbers import is_number
from app.files.cells.vocabulary import key_of
from app.files.sheet import Row, Stored

_WORDED = re.compile(r"([^\W\d_]*)[\s=_:]*(\d[\d.,]*)[\s_]*([^\W\d_]*)\.?")
_THOUSANDS = re.compile(r"[.,](?=\d{3}(?!\d))")
_MONTH = re.compile(r"\d{4}-\d\d")


@dataclass(frozen=True)
class TimesAcross:
    times: dict[int, str]
    """The text of the time that heads each column."""
    unit: str | None

    @property
    def in_order(self) -> bool:
        """Whether they rise or fall throughout, as readings need not. Dates are never readings."""
        return all(map(is_date, self.times.values())) or _monotone(self.times.values())


def _monotone(texts: Iterable[str]) -> bool:
    try:
        numbers = [float(re.sub(r"[^\d.eE-]", "", text.replace(",", "."))) for text in texts]
    except ValueError:
        return False
    return {(b > a) - (b < a) for a, b in pairwise(numbers)} in ({1}, {-1})


def _ungrouped(times: dict[int, str]) -> dict[int, str]:
    """In 500, 750, 1.000 the order shows that the point separates thousands."""
    plain = {column: _THOUSANDS.sub("", text) for column, text in times.items()}
    dates = any(map(is_date, times.values()))
    return (
        plain
        if not dates and _monotone(plain.values()) and not _monotone(times.values())
        else times
    )


def times_across(row: Row) -> TimesAcross:
    """The cells that are a number or a date, or a number with a unit, as `250 h` or `Week 3`."""
    times, units = {}, set()
    for column, cell in enumerate(row):
        text = cell if isinstance(cell, Stored) else cell.strip()
        if is_number(text) or is_date(text):
            times[column] = text
        elif _MONTH.fullmatch(text):
            times[column] = f"{text}-01"
        elif match := _WORDED.fullmatch(text[:100]):
            unit = unit_in(f"{match[1]} {match[3]}")
            # A letter in front, as in s11 or h2, names a sensor.
            if (unit and len(match[1]) != 1) or (key_of(match[1]) in ("t", "time") and "=" in text):
                times[column] = match[2]
                units.add(unit)
    return TimesAcross(_ungrouped(times) if len(units) < 2 else {}, units.pop() if units else None)
