"""The one reader of users' tables."""

from itertools import chain
from pathlib import Path

import numpy as np

from app.core.model import Progress, no_progress
from app.core.support.words import quoted
from app.files.cells.labels import tidied
from app.files.cells.readings import Markers, suspected_markers
from app.files.content.assembly import assemble
from app.files.content.counters import warn_of_jumps
from app.files.content.entries import entries_of
from app.files.content.parsing import Cells, read_cells
from app.files.content.summary import reading_of
from app.files.errors import FileError
from app.files.formats.header import SAMPLE_ROWS, SEARCHED_ROWS, Header, find_header
from app.files.formats.opening import open_sheet
from app.files.formats.source import source_of
from app.files.layout.body import Body
from app.files.layout.columns import Columns
from app.files.layout.planning import plan_columns
from app.files.sheet import take
from app.files.table import Inputs, Table
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions

_UNKNOWN = Inputs()


def read_table(
    source: Path | bytes,
    options: ReadOptions,
    *,
    inputs: Inputs = _UNKNOWN,
    clock: ClockKind | None = None,
    progress: Progress = no_progress,
) -> Table:
    """Read a file of any supported format, or raise a FileError.

    `inputs` and `clock` are those of the model that the file is for, where that is known. The
    table then has exactly its channels, in that order.
    """
    unpacked = source_of(source)
    with open_sheet(unpacked, options) as sheet:
        head = take(sheet.rows, 1_000_000, SEARCHED_ROWS + SAMPLE_ROWS + (options.header_row or 0))
        if sheet.keys is None:
            header = find_header(head, options)
        else:
            header = Header([tidied(key) for key in sheet.keys], row=None, first_row=1)
        columns = plan_columns(header, head, sheet, options, inputs, clock)
        body, clock = Body(sheet, columns), "calendar" if columns.dated else clock
        rows = chain(head[header.first_row - 1 :], sheet.rows)
        cells = read_cells(body, rows, options, clock, progress)
    markers = _settle_markers(cells, columns, options, inputs)
    progress(0.9, "Sorting the rows")
    entries = entries_of(cells, body, options, inputs.channels)
    content, repeated = assemble(entries, columns, options, _clock_of(cells, clock), markers)
    if content.clock == "usage" and not options.restarts and not columns.across:
        warn_of_jumps(content, columns)
    columns.warnings += body.warnings()
    reading = reading_of(
        content,
        body,
        cells,
        options,
        gzipped=unpacked.gzipped,
        empty_readings=entries.empty_readings,
        repeated_rows=repeated,
    )
    return Table(**vars(content), reading=reading)


def _settle_markers(
    cells: Cells, columns: Columns, options: ReadOptions, inputs: Inputs
) -> tuple[float, ...]:
    """The numbers that stay as markers, since the model sets them aside or is made to.

    Any other that the options declare would move a forecast, so it becomes an empty cell.
    """
    declared = Markers.of(options).numbers
    kept = declared if inputs.markers is None else inputs.markers
    suspects: dict[float, tuple[int, int]] = {}
    for column, values in zip(columns.signals, cells.signals, strict=True):
        values[np.isin(values, [each for each in declared if each not in kept])] = np.nan
        for marker in suspected_markers(values):
            if marker not in kept:
                suspects.setdefault(marker, (cells.rows[np.argmax(values == marker)], column))
    if suspects:
        marker, (row, column) = next(iter(suspects.items()))
        listing = ",".join(
            [*filter(None, [options.missing_values]), *map("{:.15g}".format, suspects)]
        )
        columns.suggest(
            "missing_values",
            listing,
            f"{marker:.15g} in row {row} of column {quoted(columns.name(column))} was taken as a "
            f"reading. If it means that there was none, set `missing_values` to {listing}.",
        )
    return kept


def _clock_of(cells: Cells, asked: ClockKind | None) -> ClockKind:
    kinds = {times.clock for times in cells.times.values() if times.clock}
    if len(kinds) > 1:
        raise FileError(
            "The times and the failure times are not both dates or both numbers. Leave one column "
            "out with `ignore_columns`.",
            option="ignore_columns",
        )
    return kinds.pop() if kinds else asked or "usage"
