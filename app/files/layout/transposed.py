"""Tables with a row for each component and a column for each time."""

import re

import numpy as np

from app.core.support.words import quoted
from app.files.cells.dates import is_date
from app.files.cells.numbers import settle_marks
from app.files.cells.times import TimeColumn, Times
from app.files.cells.vocabulary import role_of
from app.files.formats.times_across import TimesAcross, times_across
from app.files.layout.columns import Columns
from app.files.table import SIGNAL, Inputs
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions

_YEAR = re.compile(r"19[5-9]\d|20\d\d")


def find_times_across(columns: Columns, options: ReadOptions) -> None:
    """A table is transposed if it is said to be, or if times head it and no column is of times."""
    names = columns.header.names
    found = times_across([name if c in columns.free() else "" for c, name in enumerate(names)])
    if options.layout == "transposed" and not found.times:
        raise columns.refusal(
            "No column is headed by a number or a date. Give the row of times in `header_row`, "
            "or leave out `layout`.",
            "header_row",
        )
    timed = "time" in columns.roles or "time" in map(role_of, names)
    if options.layout == "transposed" or (
        not options.layout and not timed and len(found.times) > 1 and found.in_order
    ):
        columns.layout, columns.across = "transposed", found
        columns.signals = dict.fromkeys(found.times, SIGNAL)


def lay_out_transposed(columns: Columns, options: ReadOptions, inputs: Inputs) -> None:
    others = columns.roles.keys() - {"component", "asset"}
    if others or inputs.several_sensors or set(columns.signals.values()) != {SIGNAL}:
        raise columns.refusal(
            "A transposed table has one signal, beside each component's name, asset and "
            "attributes. Leave out the other column options, or give a row for each time.",
            "layout",
        )
    if "component" not in columns.roles and not options.component and columns.free():
        columns.roles["component"] = columns.free()[0]
    if options.layout is None:
        named = columns.roles.get("component")
        by = "" if named is None else f", named in {quoted(columns.name(named))}"
        columns.warnings.append(
            f"The headers {columns.names(list(columns.signals))} were read as times, and each row "
            f"as a component{by}. If that is wrong, set `header_row` or `component_column`."
        )


def header_times(
    columns: Columns, across: TimesAcross, options: ReadOptions, clock: ClockKind | None
) -> Times:
    """A time for each column of readings."""
    texts = list(across.times.values())
    years = all(map(_YEAR.fullmatch, texts)) and across.unit in (None, "years")
    if years and clock != "usage" and not options.time_format:
        texts = [f"{year}-01-01T00:00Z" for year in texts]
        columns.warnings.append(
            "The headers were read as years, each on 1 January. If they count usage, set "
            "`time_format` to usage."
        )
    reader, rows = TimeColumn("the header", options, clock), np.arange(len(texts))
    row = columns.header.row or 1
    reader.add(texts, np.full_like(rows, row))
    if not is_date(texts[0]):
        settle_marks([reader.numbers], ",", columns.warnings)
    return reader.finish(np.full_like(rows, row), columns.warnings)
