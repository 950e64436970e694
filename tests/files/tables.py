"""Reading small files, and seeing a table as plain rows."""

import io
import math
from pathlib import Path

import openpyxl
import pytest

from app.files.errors import FileError
from app.files.reader import read_table
from app.files.table import Inputs
from app.schemas.clock import time_of
from app.schemas.read_options import ReadOptions


def read(content, channels=(), clock=None, conditions=(), attributes=(), **options):
    content = content.encode() if isinstance(content, str) else content
    inputs = Inputs(channels, conditions, attributes)
    return read_table(content, ReadOptions(**options), inputs=inputs, clock=clock)


def refusal(content, **options):
    with pytest.raises(FileError) as caught:
        read(content, **options)
    return caught.value


def plain(table):
    """Each entry as (unit, time, value..., state), with None for what is empty."""
    return [
        (
            table.components[unit],
            time_of(stamp, table.clock),
            *(None if math.isnan(value) else value for value in values),
            (*table.states, None)[state],
        )
        for unit, stamp, values, state in zip(
            table.component_index,
            table.stamps.tolist(),
            table.values.tolist(),
            table.state_index,
            strict=True,
        )
    ]


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def case(name):
    """A small file of a kind that is easily misread."""
    return (Path(__file__).parent / "cases" / name).read_bytes()


def suggested(table):
    return {each.option: each.value for each in table.reading.suggestions}
