"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from app.files.errors import FileError
from app.files.formats.isolated.process import opened_in_child
from app.files.formats.source import Source
from app.files.sheet import Sheet

_DAMAGED = "This Parquet file is damaged or cut short. Write it again, or as CSV."


@contextmanager
def parquet_sheet(source: Source) -> Iterator[Sheet]:
    if find_spec("pyarrow") is None:
        raise FileError(
            "This is a Parquet file, which takes pyarrow to read. Install wearcast[parquet] where "
            "the file is read, or save the table as CSV."
        )
    with opened_in_child(source, "parquet", _DAMAGED) as file:
        yield Sheet("parquet", file.rows(""), lambda: file.share_read, keys=file.tables[0]["keys"])
