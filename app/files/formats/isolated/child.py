"""The script that parses one binary file. It imports nothing of `app`, so that it starts quickly.

It reads and writes lines of JSON:

    in   {"format", "size", "cap"}, and then the file's bytes
    out  {"tables": [{"name", "visible"} or {"name", "keys"}]}
    in   {"table", "most"}, any number of times
    out  {"height"}, an array for each row, and {}

A cell is text, a number, or null for a formula that was never calculated. {"damaged": true} may
come at any point. If memory runs out, the output just ends.
"""

import io
import json
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

Cell = str | float | None
Rows = tuple[int, Iterator[list[Cell]]]
"""About how many rows a table has, and the rows."""

_EXACT_INTEGERS = 1e16  # from where `repr` writes an exponent
_BLANK_OR_ZERO_FORMULA = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f(?:\s[^<>]*)?/>)(?!\s*<(?:\w+:)?v>(?!0?<|0\.0<))"
)
_BATCH_ROWS = 4096


class Workbook:
    def __init__(self, content: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.tables = [
            {"name": sheet.name, "visible": sheet.visible == SheetVisibleEnum.Visible}
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]

    def rows(self, name: str) -> Rows:
        uncalculated = self._uncalculated(name)
        sheet = self._book.get_sheet_by_name(name)

        def rows() -> Iterator[list[Cell]]:
            # Calamine leaves out empty columns on the left, but not empty rows at the top.
            margin: list[Cell] = [""] * (sheet.start[1] if sheet.start else 0)
            for place, row in enumerate(sheet.iter_rows() if sheet.start else ()):
                cells = margin + [cell if isinstance(cell, str) else _cell(cell) for cell in row]
                for column in uncalculated.get(place, ()):
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = None
                yield cells

        return sheet.total_height, rows()

    def _uncalculated(self, name: str) -> dict[int, list[int]]:
        """For each row, the columns of formulas that have no result yet.

        Some writers store none. Others store 0 for all, and ask the spreadsheet to calculate on
        loading (`fullCalcOnLoad` in ECMA-376).
        """
        part, pending = self._part_of(name)
        if not self._has_blank_or_zero_formula(part):
            return {}
        blanks, zeros, calculated = [], [], set()
        for row, column, result in self._formulas(part):
            if result is None:
                blanks.append((row, column))
            elif result in ("0", "0.0") and pending:
                zeros.append((row, column))
            else:
                calculated.add(column)
        found: dict[int, list[int]] = {}
        for row, column in blanks + [cell for cell in zeros if cell[1] not in calculated]:
            found.setdefault(row, []).append(column)
        return found

    def _part_of(self, name: str) -> tuple[str, bool]:
        """The sheet's file in the archive, and whether the workbook waits to be calculated."""
        from xml.etree.ElementTree import fromstring

        parts = {part.lower(): part for part in self._archive.namelist()}
        book = fromstring(self._archive.read(parts["xl/workbook.xml"]))
        links = fromstring(self._archive.read(parts["xl/_rels/workbook.xml.rels"]))
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link).lower()
        path = posixpath.normpath(posixpath.join("/xl", target))[1:]
        asks = [each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr")]
        return parts.get(path) or parts[target], bool({"1", "true"}.intersection(asks))

    def _has_blank_or_zero_formula(self, part: str) -> bool:
        """A quick look, which spares most sheets a second parse."""
        with self._archive.open(part) as stream:
            tail = b""
            while block := stream.read(2**20):
                text, tail = tail + block, block[-500:]
                if re.search(rb"[<:]f[\s>/]", text) and _BLANK_OR_ZERO_FORMULA.search(text):
                    return True
        return False

    def _formulas(self, part: str) -> Iterator[tuple[int, int, str | None]]:
        """The row, column and stored result of each. A cell with no address follows the last."""
        from xml.etree.ElementTree import iterparse

        row = 0
        for _, element in iterparse(self._archive.open(part)):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                column = _column_number(cell.get("r", "")) or column + 1
                inside = {each.tag.rpartition("}")[2]: each.text for each in cell}
                if "f" in inside:
                    empty_text = "is" in inside or (cell.get("t") == "str" and "v" in inside)
                    yield row - 1, column - 1, inside.get("v") or ("" if empty_text else None)
            element.clear()


def _column_number(address: str) -> int:
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


class Parquet:
    def __init__(self, content: bytes) -> None:
        import pyarrow.parquet

        self._file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        self.tables = [{"name": "", "keys": self._file.schema_arrow.names}]

    def rows(self, name: str) -> Rows:
        batches = self._file.iter_batches(_BATCH_ROWS, use_threads=False)
        columns = (map(_arrow_cells, batch.columns) for batch in batches)
        rows = (list(row) for each in columns for row in zip(*each, strict=True))
        return self._file.metadata.num_rows, rows


def _arrow_cells(column: Any) -> list[Cell]:
    import pyarrow
    from pyarrow import types

    kind = column.type
    if types.is_dictionary(kind):
        return _arrow_cells(column.dictionary_decode())
    if types.is_nested(kind):
        return ["[...]"] * len(column)
    if types.is_timestamp(kind):  # stored in UTC where it has a zone
        texts = column.cast(pyarrow.timestamp(kind.unit)).cast("string").to_pylist()
        return [text + "Z" * bool(kind.tz) if text else "" for text in texts]
    if types.is_float32(kind) or types.is_decimal(kind):  # by way of text, 0.1 stays 0.1
        column = column.cast("string").cast("float64")
    return [cell if isinstance(cell, str) else _cell(cell) for cell in column.to_pylist()]


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _EXACT_INTEGERS else value
    if isinstance(value, int):
        return value
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value).total_seconds()), 60)
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def _limit_memory(cap: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # the parent watches too
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))


def _answers(requests: io.BufferedReader) -> Iterator[object]:
    opening = json.loads(requests.readline())
    _limit_memory(opening["cap"])
    content = requests.read(opening["size"])
    file = Workbook(content) if opening["format"] == "xlsx" else Parquet(content)
    yield {"tables": file.tables}
    for request in map(json.loads, requests):
        height, rows = file.rows(request["table"])
        yield {"height": height}
        yield from islice(rows, request["most"])
        yield {}


def main() -> None:
    encode = json.JSONEncoder(separators=(",", ":")).encode
    with open(0, "rb") as requests, open(1, "wb") as output:
        try:
            for answer in _answers(requests):
                output.write(encode(answer).encode() + b"\n")
                if isinstance(answer, dict):
                    output.flush()
        except MemoryError:
            return
        except BaseException as error:  # a panic in calamine's Rust is no Exception
            if "limit exceeded" not in str(error):  # calamine's own bound on cells
                output.write(b'{"damaged":true}\n')


if __name__ == "__main__":
    main()
