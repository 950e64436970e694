"""Rows of text cells, which is what every format is turned into."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from app.schemas.file_reading import FileFormat

Row = list[str]
MOST_COLUMNS = 16_384  # as in a spreadsheet


class Stored(str):
    """The text of a number that the file stores as a number, so that its point is not in doubt."""

    __slots__ = ()


class Uncalculated(Stored):
    """A workbook's formula that has no result. It passes for a number until its cell is read."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    format: FileFormat
    rows: Iterator[Row]
    """Every row from the first, blank ones too, so that counting them gives their numbers."""
    share_read: Callable[[], float]
    delimiter: str | None = None
    encoding: str | None = None
    name: str | None = None
    keys: Row | None = None
    """The names of the columns, where the format gives them apart from the rows."""
    nested: range = range(0)
    """The columns that come from a JSON object's `values`."""
    tags: Row | None = None
    """In a file from InfluxDB, the columns that tell one series from another."""
    warnings: list[str] = field(default_factory=list)


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def take(rows: Iterator[Row], cells: int, most: int | None = None) -> list[Row]:
    """The next rows, until they hold this many cells or are `most` in number."""
    taken = []
    for row in rows:
        taken.append(row)
        cells -= len(row) or 1
        if cells <= 0 or len(taken) == most:
            break
    return taken
