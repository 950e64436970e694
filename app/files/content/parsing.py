"""Reading every cell that has a role, in one pass."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.core.model import Progress
from app.core.support.arrays import Floats, Ints
from app.files.cells.attributes import AttributeCells, AttributeColumn
from app.files.cells.labels import LabelColumn, Labels
from app.files.cells.numbers import NumberColumn, settle_marks
from app.files.cells.times import TimeColumn, Times, is_empty
from app.files.cells.vocabulary import NO_TEXT
from app.files.errors import FileError
from app.files.formats.source import check_rows
from app.files.layout.body import Body
from app.files.sheet import Row
from app.schemas.clock import ClockKind
from app.schemas.read_options import DecimalMark, ReadOptions, Role

_NAMES: tuple[Role, ...] = ("component", "asset", "member", "channel_name", "mode")
_KEYWORDS: tuple[Role, ...] = ("state", "type", "outcome")
_TIMES: tuple[Role, ...] = ("time", "failure_time")


@dataclass
class Cells:
    """Whole columns, in the order of the file."""

    rows: Ints
    labels: dict[Role, Labels]
    times: dict[Role, Times]
    signals: list[Floats]
    """One for each of `Columns.signals`."""
    attributes: dict[str, AttributeCells]
    remaining_lives: Floats | None
    decimal_mark: DecimalMark | None


def _join_dates(batch: list[Row], date: int, time: int) -> None:
    for row in batch:
        if not is_empty(row[time]):  # an empty time of day is not midnight
            row[time] = f"{row[date].strip()} {row[time]}"


def read_cells(
    body: Body,
    source: Iterator[Row],
    options: ReadOptions,
    clock: ClockKind | None,
    progress: Progress,
) -> Cells:
    columns = body.columns
    roles, warnings = columns.roles, columns.warnings
    names = {role: columns.name(column) for role, column in roles.items()}
    labels = {role: LabelColumn(names[role]) for role in _NAMES + _KEYWORDS if role in roles}
    times = {role: TimeColumn(names[role], options, clock) for role in _TIMES if role in roles}
    numeric = [*columns.signals, *(roles[role] for role in roles if role == "remaining_life")]
    numbers = [NumberColumn(columns.name(column), options.decimal_mark) for column in numeric]
    attributes = {c: AttributeColumn(columns.name(c), options) for c in columns.attributes}
    readers: list[tuple[int, LabelColumn | TimeColumn | NumberColumn | AttributeColumn]] = [
        *((roles[role], reader) for role, reader in times.items()),
        *((roles[role], reader) for role, reader in labels.items()),
        *zip(numeric, numbers, strict=True),
        *attributes.items(),
    ]
    batches = []
    for batch, row_numbers in body.batches(source):
        if columns.wide:
            check_rows(int(row_numbers[-1]) * len(numbers))
        if "date" in roles:
            _join_dates(batch, roles["date"], roles["time"])
        for column, reader in readers:
            reader.add([row[column] for row in batch], row_numbers)
        batches.append(row_numbers)
        progress(0.9 * min(body.sheet.share_read(), 1.0), "Reading the file")
    if not batches:
        raise FileError("The table has no rows of data. Export it again.", columns.header.row)
    rows = np.concatenate(batches)
    every_number = [*numbers, *(column.numbers for column in times.values())]
    every_number += [column.numbers for column in attributes.values()]
    mark = settle_marks(every_number, body.sheet.delimiter, warnings)
    signals = [column.finish() for column in numbers]
    lives = signals.pop() if "remaining_life" in roles else None
    return Cells(
        rows,
        {
            role: column.finish(
                rows, frozenset({""}) if role == "component" else NO_TEXT, role in _KEYWORDS
            )
            for role, column in labels.items()
        },
        {role: column.finish(rows, warnings) for role, column in times.items()},
        signals,
        {columns.attributes[c]: column.finish(rows, warnings) for c, column in attributes.items()},
        lives,
        mark,
    )
