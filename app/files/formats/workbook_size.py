"""How much memory a workbook will take, found before it is parsed."""

import re
import zipfile
import zlib
from array import array
from collections.abc import Iterator
from itertools import dropwhile
from typing import IO

from app.files.errors import FileError
from app.files.formats.source import BLOCK, Source, check_cells, check_rows, check_unpacked

DAMAGED = "This workbook is damaged. Open it in a spreadsheet and save it again, or as CSV."
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*+(\d{1,18})""")
# A cell that closes itself has a style but no value, and takes no room.
_COLUMN_LETTERS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,18})\d(?![^<>/]{0,99}+/>)""")
_ROW_TAG = re.compile(rb"<(?:\w+:)?row[\s>/]")
_LOOSE_ROW = re.compile(rb"<(?:\w+:)?row(?![^<>]{0,200}?\sr\s*=)[\s>/]")
_LOOSE_CELL = re.compile(rb"<(?:\w+:)?c(?![^<>]{0,200}?\sr\s*=)[\s>/]")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s>/]")
_SHARED_USE = re.compile(rb"""t=["']s["'][^<>]{0,200}+>\s*<(?:\w+:)?v>(\d{1,9})<""")
_SHARED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,30})""")


def check_size(source: Source) -> None:
    """Calamine aborts the process if it cannot allocate, so bound what it will ask for.

    It holds a sheet's whole rectangle of cells, with a copy of a shared text in each that uses it.
    """
    try:
        with source.open() as stream, zipfile.ZipFile(stream) as archive:
            parts = archive.infolist()
            if not any(part.filename.lower() == "xl/workbook.xml" for part in parts):
                raise FileError(
                    "This zip file is not an xlsx workbook. Unpack it, or save it as xlsx or CSV."
                )
            # Reading a part checks its CRC, which a false size fails.
            size = sum(part.file_size for part in parts)
            check_unpacked(size)
            lengths = array("q")
            for part in parts:
                if part.filename.lower().endswith("sharedstrings.xml"):
                    lengths = _shared_lengths(archive.open(part))
            for part in parts:
                check_unpacked(size + _check_sheet(archive.open(part), lengths))
    except FileError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise FileError(DAMAGED) from None


def _blocks(part: IO[bytes]) -> Iterator[bytes]:
    """Blocks that end with a tag, so that no attribute is cut in two."""
    rest = b""
    with part:
        while block := part.read(BLOCK):
            block = rest + block
            end = block.rfind(b">") + 1 or len(block)
            yield block[:end]
            rest = block[end:]


def _shared_lengths(part: IO[bytes]) -> "array[int]":
    lengths = array("q", [0])
    for block in _blocks(part):
        for count in _SHARED_COUNT.findall(block):
            check_cells(int(count))
        rest, *texts = map(len, _SHARED_TEXT.split(block))
        lengths[-1] += rest
        lengths.extend(texts)
        check_cells(len(lengths))
    return lengths[1:]


def _check_sheet(part: IO[bytes], lengths: "array[int]") -> int:
    """Check the rectangle that the cells span, and return the size of their shared texts."""
    last_row = last_column = shared = 0
    # A row or cell with no address follows the one before it.
    loose_rows = loose_columns = in_row = 0
    for block in dropwhile(lambda block: b"sheetData" not in block, _blocks(part)):
        last_row = max([last_row, *map(int, set(_ROW_NUMBER.findall(block)))])
        last_column = max([last_column, *map(_column, set(_COLUMN_LETTERS.findall(block)))])
        loose_rows += len(_LOOSE_ROW.findall(block))
        if _LOOSE_CELL.search(block):
            for place, row in enumerate(_ROW_TAG.split(block)):
                in_row = len(_LOOSE_CELL.findall(row)) + (0 if place else in_row)
                loose_columns = max(loose_columns, in_row)
        height, width = last_row + loose_rows, last_column + loose_columns
        check_rows(height)
        check_cells(height * width * 4)  # one of calamine's cells is four times one of ours
        uses = map(int, _SHARED_USE.findall(block))
        shared += sum(lengths[use] for use in uses if use < len(lengths))
    return shared


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
