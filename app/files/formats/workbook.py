"""xlsx workbooks."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from app.core.support.words import listed, quoted
from app.files.cells.vocabulary import recognised
from app.files.errors import FileError
from app.files.formats.header import SEARCHED_ROWS, find_header
from app.files.formats.source import Source
from app.files.formats.workbook_size import DAMAGED, check_size
from app.files.sheet import Row, Sheet, Stored, take
from app.schemas.read_options import ReadOptions


def workbook_sheet(source: Source, options: ReadOptions) -> Sheet:
    if source.gzipped:
        raise FileError("This is a zip file inside a gzip file. Unpack it first.")
    check_size(source)
    with _parsing(), source.open() as stream:
        book = CalamineWorkbook.from_filelike(stream)
        sheet = _chosen(book, options)
    done = 0

    def rows() -> Iterator[Row]:
        nonlocal done
        for row in _rows(sheet):
            done += 1
            yield row

    return Sheet("xlsx", rows(), lambda: done / (sheet.total_height + 1), name=sheet.name)


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (FileError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException:  # a panic in calamine's Rust is no Exception, and cannot be imported
        raise FileError(DAMAGED) from None


def _chosen(book: CalamineWorkbook, options: ReadOptions) -> CalamineSheet:
    """The sheet asked for, or else the only visible one that looks like a table of events."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if options.sheet:
        by_name = {str(number): name for number, name in enumerate(names, 1)}
        by_name |= {name.strip().casefold(): name for name in names}
        if name := by_name.get(options.sheet.strip().casefold()):
            return book.get_sheet_by_name(name)
        raise FileError(
            f"There is no sheet {quoted(options.sheet)}. Set `sheet` to one of {listed(names)}.",
            option="sheet",
        )
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(visible) > 1:
        scores = {name: _promise(book.get_sheet_by_name(name), options) for name in visible}
        visible = [name for name in visible if scores[name] == max(scores.values())]
    if len(visible) != 1:
        raise FileError(
            f"The table could be on any of the sheets {listed(visible or names)}. Name one in "
            "`sheet`.",
            option="sheet",
        )
    return book.get_sheet_by_name(visible[0])


def _promise(sheet: CalamineSheet, options: ReadOptions) -> int:
    try:
        header = find_header(take(_rows(sheet), 200_000, SEARCHED_ROWS), options)
    except FileError:
        return 0
    return 1 + (recognised(header.names, options) > 0 and len(header.names) > 1)


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]  # calamine leaves out empty columns on the left, but not rows
    with _parsing():
        for row in sheet.iter_rows():
            yield margin + [cell if isinstance(cell, str) else _text(cell) for cell in row]


def _text(cell: float | bool | time | date | timedelta) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        return Stored(repr(cell).removesuffix(".0"))
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell).total_seconds()), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell.isoformat()
