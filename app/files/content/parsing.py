"""Reading every cell that has a role, in one pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.core.model import Progress
from app.core.support.arrays import Floats, Ints
from app.files.cells.attributes import AttributeCells, AttributeColumn
from app.files.cells.labels import LabelColumn, Labels, NoteColumn
from app.files.cells.numbers import NumberColumn, settle_marks
from app.files.cells.readings import ReadingColumn
from app.files.cells.times import TimeColumn, Times, in_hours, is_empty
from app.files.cells.vocabulary import NO_TEXT, TOTALS, key_of
from app.files.content.mixing import Groupings
from app.files.errors import FileError
from app.files.formats.source import check_rows
from app.files.layout.body import Body
from app.files.layout.columns import Columns
from app.files.layout.transposed import header_times
from app.files.sheet import Row, Uncalculated
from app.schemas.clock import ClockKind
from app.schemas.read_options import DecimalMark, ReadOptions, Role

_NAMES: tuple[Role, ...] = ("asset", "position", "member", "channel_name", "mode")
_KEYWORDS: tuple[Role, ...] = ("state", "type", "outcome", "kind")
_TIMES: tuple[Role, ...] = ("time", "failure_time")
_NUMBERS: tuple[Role, ...] = ("remaining_life",)


@dataclass
class Cells:
    """Whole columns, in the order of the file."""

    rows: Ints
    labels: dict[Role, Labels]
    naming: list[Labels]
    """The columns that name the component."""
    times: dict[Role, Times]
    """In a transposed table, the time has a stamp for each column of readings."""
    signals: list[Floats]
    """One for each of `Columns.signals`."""
    attributes: dict[str, AttributeCells]
    numbers: dict[Role, Floats]
    meters: dict[int, Floats]
    earlier_usage: dict[str, AttributeCells]
    notes: NoteColumn
    decimal_mark: DecimalMark | None
    groupings: Groupings


class _Reader(Protocol):
    def add(self, cells: Sequence[str], rows: Ints) -> None: ...


class _MeterColumn(NumberColumn):
    """Flight hours may be written with their minutes, as 1234:30."""

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        super().add([in_hours(cell) if ":" in cell else cell for cell in cells], rows)


def _join_dates(batch: list[Row], date: int, time: int) -> None:
    for row in batch:
        if not is_empty(row[time]):  # an empty time of day is not midnight
            row[time] = f"{row[date].strip()} {row[time]}"


def _check_calculated(batch: list[Row], rows: Ints, read: list[int], columns: Columns) -> None:
    for row, number in zip(batch, rows, strict=True):
        if Uncalculated in map(type, row) and key_of(next(filter(None, row))) not in TOTALS:
            for column in (column for column in read if type(row[column]) is Uncalculated):
                raise FileError(
                    "This formula was never calculated, so the workbook holds no value for it. "
                    "Open the workbook in a spreadsheet, have it recalculate, and save it again.",
                    number,
                    columns.name(column),
                )


def _feed(
    body: Body,
    source: Iterator[Row],
    readers: list[tuple[int, _Reader]],
    groupings: Groupings,
    progress: Progress,
) -> Ints:
    """Give each reader the cells of its column, and return the numbers of the rows."""
    columns, roles, batches = body.columns, body.columns.roles, []
    for batch, rows in body.batches(source):
        if columns.layout != "long":
            check_rows(int(rows[-1]) * len(columns.signals))
        if body.sheet.format == "xlsx":
            read = [*(column for column, _ in readers), *roles.values()]
            _check_calculated(batch, rows, read, columns)
        if "date" in roles:
            _join_dates(batch, roles["date"], roles["time"])
        for column, reader in readers:
            reader.add([row[column] for row in batch], rows)
        groupings.add(batch)
        batches.append(rows)
        progress(0.9 * min(body.sheet.share_read(), 1.0), "Reading the file")
    if not batches:
        raise FileError("The table has no rows of data. Export it again.", columns.header.row)
    return np.concatenate(batches)


def read_cells(
    body: Body,
    source: Iterator[Row],
    options: ReadOptions,
    clock: ClockKind | None,
    progress: Progress,
) -> Cells:
    columns = body.columns
    roles, warnings, name = columns.roles, columns.warnings, columns.name
    parts = columns.naming or [roles[role] for role in roles if role == "component"]
    naming = [(column, LabelColumn(name(column))) for column in parts]
    labels = {r: LabelColumn(name(roles[r])) for r in _NAMES + _KEYWORDS if r in roles}
    times = {r: TimeColumn(name(roles[r]), options, clock) for r in _TIMES if r in roles}
    numbers = {
        r: NumberColumn(name(roles[r]), options.decimal_mark) for r in _NUMBERS if r in roles
    }
    signals = {column: ReadingColumn(name(column), options) for column in columns.signals}
    attributes = {column: AttributeColumn(name(column), options) for column in columns.attributes}
    meters = {column: _MeterColumn(name(column), options.decimal_mark) for column in columns.meters}
    earlier = {column: AttributeColumn(name(column), options) for column in columns.earlier_usage}
    notes = NoteColumn()
    by_role: dict[Role, _Reader] = {**times, **labels, **numbers}
    by_role |= {role: notes for role in roles if role == "note"}
    readers: list[tuple[int, _Reader]] = [(roles[role], each) for role, each in by_role.items()]
    readers += [*naming, *signals.items(), *attributes.items(), *meters.items(), *earlier.items()]
    groupings = Groupings(columns, options)
    rows = _feed(body, source, readers, groupings, progress)
    every_number = [*(column.numbers for column in signals.values()), *numbers.values()]
    every_number += [column.numbers for column in times.values()]
    every_number += [column.numbers for column in (*attributes.values(), *earlier.values())]
    every_number += meters.values()
    mark = settle_marks(every_number, body.sheet.delimiter, warnings)
    stamps = {role: column.finish(rows, warnings) for role, column in times.items()}
    if columns.across:
        stamps["time"] = header_times(columns, columns.across, options, clock)
    return Cells(
        rows,
        {role: column.finish(rows, NO_TEXT, role in _KEYWORDS) for role, column in labels.items()},
        [column.finish(rows, frozenset({""}), any_case=False) for _, column in naming],
        stamps,
        [column.finish(warnings) for column in signals.values()],
        {columns.attributes[c]: column.finish(rows, warnings) for c, column in attributes.items()},
        {role: column.finish() for role, column in numbers.items()},
        {column: reader.finish() for column, reader in meters.items()},
        {columns.earlier_usage[c]: column.finish(rows, []) for c, column in earlier.items()},
        notes,
        mark,
        groupings,
    )
