"""A data frame or a path as the body of an import."""

import csv
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from wearcast.values import name_of, plain

_CSV_OPTIONS = {"delimiter": "comma", "encoding": "utf-8", "header_row": 1}
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@runtime_checkable
class Frame(Protocol):
    """A pandas DataFrame, named without importing pandas."""

    @property
    def columns(self) -> Any: ...

    @property
    def index(self) -> Any: ...

    def items(self) -> Any: ...


Table = Frame | str | os.PathLike[str]


def upload_of(table: Table) -> tuple[bytes, dict[str, Any]]:
    """The file, and the options that are known to read it."""
    if isinstance(table, str | os.PathLike):
        return Path(table).expanduser().read_bytes(), {}
    if not isinstance(table, Frame):
        raise TypeError(f"Give a pandas DataFrame or a file's path, not {type(table).__name__}.")
    if table.columns.nlevels > 1:
        raise ValueError("The frame has several levels of columns. Select one, or stack them.")
    columns = [_cells(name, column) for name, column in (*_index_columns(table), *table.items())]
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue().encode(), _CSV_OPTIONS


def _index_columns(frame: Frame) -> Iterator[tuple[Any, Any]]:
    """The levels of the index, except row numbers and copies of a column."""
    taken = {str(name).casefold() for name in (*frame.columns, *frame.index.names)}
    for place, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        if name is not None:
            if name not in frame.columns or plain(frame[name]) != plain(level):  # type: ignore[index]
                yield name, level
        elif level.dtype.kind in "Mm" and "time" not in taken:
            yield "time", level
        elif level.dtype.kind not in "iu" or place < frame.index.nlevels - 1:
            yield ("index" if frame.index.nlevels == 1 else f"level_{place}"), level


def _cells(name: Any, column: Any) -> Iterator[str]:
    """The header, and then each cell."""
    header = name_of(name)
    if column.dtype.kind == "m":
        import numpy as np

        header, column = f"{header} [hours]", column / np.timedelta64(1, "h")
    yield header
    yield from map(_cell, column)


def _cell(value: Any) -> str:
    """A float gets the shortest digits that read back exactly, and 1.234 is written 1.2340, so
    that decimal commas in a column of text cannot make a thousand of it."""
    value = plain(value)
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = name_of(value)
    return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
