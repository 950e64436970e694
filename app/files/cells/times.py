"""Columns of times: numbers on a usage clock, dates on a calendar clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import quoted
from app.files.cells.dates import DAY, ORDERS, SECOND, Dates, is_date, read_dates
from app.files.cells.epochs import date_format, epoch_format, stamps_of
from app.files.cells.numbers import Cell, NumberColumn
from app.files.cells.vocabulary import CALENDAR_NAMES, NO_NUMBER, header_key
from app.files.cells.zones import zone_offsets
from app.files.errors import FileError
from app.files.sheet import Stored
from app.schemas.clock import ClockKind, calendar_stamp
from app.schemas.read_options import DateOrder, ReadOptions, zone_named

HOURS_AND_MINUTES = re.compile(r"\s*(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*", re.ASCII)
_SPREADSHEET_DAYS_TO_1970 = 25_569
_EARLIEST, _LATEST = map(calendar_stamp, ("1700-01-02T00:00:00Z", "2249-12-31T00:00:00Z"))
_UTC_IN_HEADER = re.compile(r"(?<![a-z])(?:utc|gmt|zulu)[\s)\]]*$", re.IGNORECASE)
_USAGE_FORMATS = (None, "usage", "hours")
_AS_DATES = "set `time_format` to spreadsheet, unix or yyyymmdd"
_MOSTLY = 0.75


@dataclass(frozen=True)
class Times:
    stamps: Floats
    """NaN where a cell is empty."""
    clock: ClockKind | None
    """None if every cell is empty."""
    date_order: DateOrder | None = None
    time_zone: str | None = None


class TimeColumn:
    """Takes a column batch by batch. Its first time decides between numbers and dates."""

    def __init__(self, name: str, options: ReadOptions, clock: ClockKind | None) -> None:
        self.name = name
        self.numbers = NumberColumn(name, options.decimal_mark)
        self._options = options
        self._clock = clock
        self._first: Cell | None = None
        self._dated = False
        self._empty_rows: list[int] = []
        self._batches: list[Dates] = []
        self._orders = [options.date_order] if options.date_order else list(ORDERS)
        self._ruled_out: dict[DateOrder, Cell] = {}
        self._doubts: dict[tuple[DateOrder, DateOrder], Cell] = {}
        self._zoneless: Cell | None = None

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        if empty := [
            i for i, cell in enumerate(cells) if not cell[:1].isdigit() and is_empty(cell)
        ]:
            self._empty_rows += rows[empty].tolist()
            kept = np.delete(np.arange(len(cells)), empty)
            cells, rows = [cells[place] for place in kept.tolist()], rows[kept]
            if not cells:
                return
        if self._first is None:
            self._start(Cell(int(rows[0]), self.name, cells[0].strip()))
        if self._dated:
            self._add_dates(cells, rows)
        else:
            with_minutes = self._options.time_format == "hours"
            self.numbers.add(list(map(in_hours, cells)) if with_minutes else cells, rows)

    def finish(self, rows: Ints, warnings: list[str]) -> Times:
        stamps = np.full(len(rows), np.nan)
        if self._first is None:
            return Times(stamps, None)
        timed = ~np.isin(rows, self._empty_rows)
        order = None
        if self._dated:
            order = self._order(warnings)
            walls = np.concatenate(
                [batch.walls[order or self._orders[0]] for batch in self._batches]
            )
            offsets = np.concatenate([batch.offsets for batch in self._batches])
            self._batches.clear()
        elif self._options.time_format in _USAGE_FORMATS:
            stamps[timed] = self.numbers.finish()
            self._check_usage(stamps[timed], self._first, warnings)
            return Times(stamps, "usage")
        else:
            walls, offsets = self._numbers_as_dates(self._first)
        stamps[timed], zone = self._in_utc(walls, offsets, rows[timed])
        return Times(stamps, "calendar", order, zone)

    def _start(self, first: Cell) -> None:
        self._first, time_format = first, self._options.time_format
        self._dated = is_date(first.text) or time_format == "yyyymmdd"
        calendar = means_dates(first.text, self._options)
        if calendar and self._clock == "usage":
            mend = "Name a column of hours or cycles in `time_column`."
            raise _refusal(first, f"is a date, but the clock counts usage. {mend}", "time_column")
        if calendar:
            return
        if HOURS_AND_MINUTES.fullmatch(first.text) and time_format != "hours":
            raise _refusal(
                first,
                "could be a time of day or a duration. Name the column of dates in `date_column`, "
                "or set `time_format` to hours to read it as hours and minutes.",
                "time_format",
            )
        if re.search(r"[A-DF-Za-df-z/]|\d-\d|\..*\..*:", first.text[:100]):
            raise _not_a_date(first)
        if self._clock == "calendar":
            cause = "is a number, but the clock is a calendar. If it stands for a date, "
            raise _refusal(first, f"{cause}{_AS_DATES}.", "time_format")

    def _add_dates(self, cells: Sequence[str], rows: Ints) -> None:
        def first(which: Bools) -> Cell:
            place = int(np.argmax(which))
            return Cell(int(rows[place]), self.name, cells[place].strip())

        if self._options.time_format == "yyyymmdd":
            cells = [f"{c[:8]}T{c[8:]}" if len(c) > 8 and c.isdigit() else c for c in cells]
        dates = read_dates(cells)
        invalid = {order: np.isnan(walls) for order, walls in dates.walls.items()}
        if (never := np.all(list(invalid.values()), axis=0)).any():
            raise _not_a_date(first(never))
        for order in [order for order in self._orders if invalid[order].any()]:
            self._orders.remove(order)
            self._ruled_out[order] = first(invalid[order])
        if not self._orders:
            raise self._no_order()
        for place, order in enumerate(self._orders):
            for other in self._orders[place + 1 :]:
                if (differ := dates.walls[order] != dates.walls[other]).any():
                    self._doubts.setdefault((order, other), first(differ))
        if self._zoneless is None and (zoneless := np.isnan(dates.offsets)).any():
            self._zoneless = first(zoneless)
        self._batches.append(dates)

    def _no_order(self) -> FileError:
        *earlier, (order, cell) = sorted(self._ruled_out.items(), key=lambda item: item[1].row)
        if not earlier:
            cause = f"is not a date in the order {order}. Mend it, or change `date_order`."
            return _refusal(cell, cause, "date_order")
        other = earlier[-1][1]
        return _refusal(
            cell,
            f"has its day and month in another order than {quoted(other.text)} in row {other.row}. "
            "Write all the dates one way.",
        )

    def _order(self, warnings: list[str]) -> DateOrder | None:
        for orders, cell in self._doubts.items():
            if set(orders) <= set(self._orders):
                raise _refusal(
                    cell,
                    "is a date in more than one order of day, month and year, and no other cell "
                    f"shows which is meant. Set `date_order` to {' or '.join(self._orders)}.",
                    "date_order",
                )
        if not any(batch.ordered for batch in self._batches):
            return None
        if any(batch.fixed for batch in self._batches):
            warnings.append(
                f"Column {quoted(self.name)} spells dates in more than one way. A spreadsheet does "
                "that when it converts some and swaps their day and month, so check them."
            )
        return self._orders[0]

    def _numbers_as_dates(self, first: Cell) -> tuple[Floats, Floats]:
        numbers = self.numbers.finish()
        if self._options.time_format == "spreadsheet":
            self._zoneless = first
            # A spreadsheet writes five decimals of a day, which fix no more than the second.
            seconds = np.round((numbers - _SPREADSHEET_DAYS_TO_1970) * (DAY / SECOND))
            return seconds * SECOND, np.full(len(numbers), np.nan)
        asked, found = str(self._options.time_format), epoch_format(numbers)
        if asked != "unix" and found not in (None, asked):
            cause = f"is a date of our time as {found}, but not as {asked}."
            raise _refusal(first, f"{cause} Set `time_format` to {found}.", "time_format")
        return stamps_of(numbers, asked), np.zeros(len(numbers))

    def _in_utc(self, walls: Floats, offsets: Floats, rows: Ints) -> tuple[Floats, str | None]:
        if (outside := ~((walls >= _EARLIEST) & (walls <= _LATEST))).any():
            message = "This date is not between the years 1700 and 2249. Mend it."
            raise FileError(message, rows[np.argmax(outside)], self.name)
        if self._zoneless is None:
            return walls - offsets, None
        zone = self._options.time_zone or ("UTC" if _UTC_IN_HEADER.search(self.name) else None)
        if zone is None:
            raise _refusal(
                self._zoneless,
                "has no time zone. Set `time_zone` to UTC, to an offset such as +01:00, or to a "
                "name such as Europe/Berlin.",
                "time_zone",
            )
        local = np.isnan(offsets)
        offsets[local] = zone_offsets(walls[local], zone_named(zone), rows[local], self.name)
        return walls - offsets, zone

    def _check_usage(self, times: Floats, first: Cell, warnings: list[str]) -> None:
        """Dates that were read as usage would make every component decades old."""
        if self._options.time_format:
            return
        dated_header = header_key(self.name) in CALENDAR_NAMES
        usage = "If it is no date, set it to usage."
        if (self._clock != "usage" or dated_header) and (found := date_format(times)):
            cause = f"could be a date, like all in its column. If so, set `time_format` to {found}."
            raise _refusal(first, f"{cause} {usage}", "time_format")
        if epoch_format(times, _MOSTLY) or (dated_header and np.median(times) > 1e8):
            warnings.append(
                f"Column {quoted(self.name)} was read as usage, but {np.median(times):.0f} looks "
                f"like a time since 1970. If so, set `time_format` to unix. {usage}"
            )


def means_dates(cell: str, options: ReadOptions) -> bool:
    return is_date(cell.strip()) or options.time_format not in _USAGE_FORMATS


def is_empty(cell: str) -> bool:
    return cell.strip().casefold() in NO_NUMBER


def in_hours(cell: str) -> str:
    match = HOURS_AND_MINUTES.fullmatch(cell)
    if not match:
        return cell
    return Stored((int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3] or 0)) / 3600)


def _refusal(cell: Cell, cause: str, option: str | None = None) -> FileError:
    return FileError(f"{quoted(cell.text)} {cause}", cell.row, cell.column, option)


def _not_a_date(cell: Cell) -> FileError:
    return _refusal(
        cell,
        "is not a time that can be read. Write a plain number, or a date such as "
        "2026-03-01 14:30:00+01:00, with a zone as an offset and not an abbreviation.",
    )
