"""The rows under the header, in batches, without the rows that are not data."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.core.support.arrays import Ints
from app.core.support.words import quoted
from app.files.cells.times import is_empty
from app.files.cells.vocabulary import TOTALS, is_numeric, key_of
from app.files.errors import FileError
from app.files.formats.source import check_cells, check_rows
from app.files.layout.columns import Columns
from app.files.sheet import Row, Sheet, filled, take

_BATCH_CELLS = 40_000


@dataclass
class Body:
    sheet: Sheet
    columns: Columns
    skipped: list[tuple[int, str]] = field(default_factory=list)
    """The number and text of the first few notes, totals and repeated headers."""
    skipped_count: int = 0
    measures: Row = field(default_factory=list)
    """The row of units of measure under the header, if there is one."""
    _started: bool = False

    def batches(self, rows: Iterator[Row]) -> Iterator[tuple[list[Row], Ints]]:
        """Rows as wide as the header, with their numbers."""
        roles, width = self.columns.roles, len(self.columns.header.names)
        times = ("time", "failure_time", "remaining_life")
        key = [*(roles[role] for role in times if role in roles), *self.columns.signals][0]
        number = self.columns.header.first_row
        # Wide headers take fewer rows, since short rows are padded.
        while batch := take(rows, 25 * _BATCH_CELLS, max(_BATCH_CELLS // width, 50)):
            numbers = np.arange(number, number + len(batch))
            number += len(batch)
            check_rows(number - 1)
            check_cells((number - 1) * width)
            odd = [
                i for i, row in enumerate(batch) if len(row) != width or not row[key][:1].isdigit()
            ]
            dropped: list[int] = []
            for place in odd:
                self._started |= place > len(dropped)
                if not self._is_data(batch[place], int(numbers[place]), key):
                    dropped.append(place)
            if dropped:
                kept = np.delete(np.arange(len(batch)), dropped)
                batch, numbers = [batch[place] for place in kept], numbers[kept]
            if batch:
                self._started = True
                yield batch, numbers

    def skip(self, number: int, text: str) -> None:
        self.skipped_count += 1
        if len(self.skipped) < 3:
            self.skipped.append((number, text))

    def warnings(self) -> list[str]:
        if not self.skipped:
            return []
        shown = ", ".join(f"row {number} ({quoted(text)})" for number, text in self.skipped)
        more = self.skipped_count - len(self.skipped)
        return [f"Skipped as notes, totals or headers: {shown}{f' and {more} more' * bool(more)}."]

    def _is_data(self, row: Row, number: int, key: int) -> bool:
        """Pads or trims the row if it is."""
        width = len(self.columns.header.names)
        if len(row) == width and is_numeric(row[key]):
            return True
        if not filled(row):
            return False
        if self._is_aside(row, row[key] if key < len(row) else ""):
            self.skip(number, next(cell.strip() for cell in row if cell.strip()))
            return False
        if filled(row[width:]) or (len(row) < width and self.sheet.format == "text"):
            raise FileError(
                f"This row has {len(row)} cells, but the table has {width} columns. Put quotation "
                "marks around a cell that is empty or holds the delimiter, or set `delimiter`.",
                row=number,
                option="delimiter",
            )
        row[width:] = []
        row += [""] * (width - len(row))
        return True

    def _is_aside(self, row: Row, time: str) -> bool:
        if self.sheet.keys is not None:
            return False
        first = next(cell for cell in row if cell.strip()).strip()
        if first.startswith(("# ", "//", "```")) and not is_numeric(time):
            return True
        if any(character.isdigit() for character in time) and filled(row) > 1:
            return False
        if filled(row) == 1:
            return not is_numeric(first)
        header = self.columns.header
        if key_of(first) in TOTALS or [*map(key_of, row)] == [*map(key_of, header.names)]:
            return True
        # Under the header may come a row of units of measure. A row with a state is an event.
        if self._started or any(map(is_numeric, row)):
            return False
        state = self.columns.roles.get("state", len(row))
        if state < len(row) and not is_empty(row[state]) and is_empty(time):
            return False
        self.measures = self.measures or row
        return True
