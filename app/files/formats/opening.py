"""Telling a file's format from its content."""

import io
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TextIO

from app.files.errors import FileError
from app.files.formats.decoding import decoding_of
from app.files.formats.delimited import delimited_rows, find_delimiter
from app.files.formats.influx import influx_delimiter, influx_keys, influx_rows
from app.files.formats.isolated.parquet import parquet_sheet
from app.files.formats.isolated.workbook import workbook_sheet
from app.files.formats.json_records import is_json, json_keys, json_rows
from app.files.formats.source import Source
from app.files.sheet import Sheet
from app.schemas.file_reading import FileFormat
from app.schemas.read_options import ReadOptions

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"SQLite format": "a database",
    b"\x1f\x8b": "gzipped twice",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"<?xml": "XML",
    b"<!doctype": "a web page",
    b"<html": "a web page",
}
_TEXT_FORMATS: dict[str, FileFormat] = {"\t": "tsv", " ": "text"}


def open_sheet(source: Source, options: ReadOptions) -> AbstractContextManager[Sheet]:
    start = source.head(16)
    if start.startswith(b"PK\x03\x04"):
        return workbook_sheet(source, options)
    if start.startswith(b"PAR1") and not start[4:5].isalnum():
        return parquet_sheet(source)
    for magic, name in _OTHER_FORMATS.items():
        if start.lower().startswith(magic.lower()):
            raise FileError(f"This file is {name}. Save the table as CSV or xlsx.")
    return _text_sheet(source, options)


@contextmanager
def _text_sheet(source: Source, options: ReadOptions) -> Iterator[Sheet]:
    decoding = decoding_of(source, options.encoding)
    head = decoding.head.lstrip("\ufeff")
    open_text = partial(_text, source, decoding.encoding)
    warnings = [decoding.warning] if decoding.warning else []
    with open_text() as text:
        sheet = partial(
            Sheet,
            share_read=lambda: text.buffer.tell() / max(source.size, 1),
            encoding=decoding.encoding.removesuffix("-sig"),
            warnings=warnings,
        )
        if is_json(head):
            outer, inner = json_keys(open_text)
            nested = range(len(outer), len(outer) + len(inner))
            yield sheet("jsonl", json_rows(text, outer, inner), keys=outer + inner, nested=nested)
            return
        if decoding.long_lines:
            raise FileError("A line is over a megabyte long. Put each row on a line of its own.")
        if delimiter := influx_delimiter(head):
            with open_text() as first_pass:
                keys, tags = influx_keys(delimited_rows(first_pass, delimiter, head, options, []))
            rows = influx_rows(delimited_rows(text, delimiter, head, options, warnings), keys)
            yield sheet("csv", rows, delimiter=delimiter, keys=keys, tags=tags)
            return
        delimiter = find_delimiter(head, options)
        rows = delimited_rows(text, delimiter, head, options, warnings)
        yield sheet(_TEXT_FORMATS.get(delimiter, "csv"), rows, delimiter=delimiter)


@contextmanager
def _text(source: Source, encoding: str) -> Iterator[TextIO]:
    with source.open() as stream, io.TextIOWrapper(stream, encoding) as text:
        yield text
