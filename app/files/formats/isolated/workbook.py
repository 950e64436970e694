"""xlsx workbooks."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from app.core.support.words import listed, quoted
from app.files.cells.vocabulary import recognised
from app.files.errors import FileError
from app.files.formats.header import SAMPLE_ROWS, find_header
from app.files.formats.isolated.process import Child, opened_in_child
from app.files.formats.source import Source, check_unpacked
from app.files.sheet import Sheet, take
from app.schemas.read_options import ReadOptions

_DAMAGED = "This workbook is damaged. Open it in a spreadsheet and save it again, or as CSV."


@contextmanager
def workbook_sheet(source: Source, options: ReadOptions) -> Iterator[Sheet]:
    if source.gzipped:
        raise FileError("This is a zip file inside a gzip file. Unpack it first.")
    _check_archive(source)
    with opened_in_child(source, "xlsx", _DAMAGED) as book:
        name = _chosen(book, options)
        yield Sheet("xlsx", book.rows(name), lambda: book.share_read, name=name)


def _check_archive(source: Source) -> None:
    try:
        with source.open() as stream, zipfile.ZipFile(stream) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, EOFError, OSError, RuntimeError, ValueError):
        raise FileError(_DAMAGED) from None
    if not any(part.filename.lower() == "xl/workbook.xml" for part in parts):
        raise FileError(
            "This zip file is not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
        )
    check_unpacked(sum(part.file_size for part in parts))  # a false size fails the child's CRC


def _chosen(book: Child, options: ReadOptions) -> str:
    """The sheet asked for, or else the only visible one that looks like a table of events."""
    names: list[str] = [sheet["name"] for sheet in book.tables]
    if options.sheet:
        by_name = {str(number): name for number, name in enumerate(names, 1)}
        by_name |= {name.strip().casefold(): name for name in names}
        if name := by_name.get(options.sheet.strip().casefold()):
            return name
        raise FileError(
            f"There is no sheet {quoted(options.sheet)}. Set `sheet` to one of {listed(names)}.",
            option="sheet",
        )
    visible: list[str] = [sheet["name"] for sheet in book.tables if sheet["visible"]]
    if len(visible) > 1:
        scores = {name: _promise(book, name, options) for name in visible}
        visible = [name for name in visible if scores[name] == max(scores.values())]
    if len(visible) != 1:
        raise FileError(
            f"The table could be on any of the sheets {listed(visible or names)}. Name one in "
            "`sheet`.",
            option="sheet",
        )
    return visible[0]


def _promise(book: Child, name: str, options: ReadOptions) -> int:
    rows = book.rows(name, SAMPLE_ROWS)
    head = take(rows, 200_000)
    for _ in rows:
        pass
    try:
        header = find_header(head, options)
    except FileError:
        return 0
    return 1 + (recognised(header.names, options) > 0 and len(header.names) > 1)
