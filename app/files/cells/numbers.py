"""Columns of numbers, with either decimal mark."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import nan
from typing import NamedTuple

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.core.support.words import quoted
from app.files.cells.vocabulary import NO_NUMBER
from app.files.errors import FileError
from app.files.sheet import Stored
from app.schemas.base import LARGEST
from app.schemas.read_options import DecimalMark

_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(0xFEE0 + ord(sign)): sign for sign in "0123456789+-.,"}  # full-width forms
    | {"\0": ""}
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    return re.compile(
        rf"[+-]?(?:(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*(?:[{decimal}]\d*)?)",
        re.ASCII,
    )


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")
_PLAIN = {
    None: re.compile(r"[0-9eE+\- \n]*"),
    "point": re.compile(r"[0-9eE+\- \n.]*"),
    "comma": re.compile(r"[0-9eE+\- \n,]*"),
}


def _cleaned(cell: str) -> str:
    text = (cell if cell.isascii() and "\0" not in cell else cell.translate(_TYPOGRAPHY)).strip()
    return "-" + text[:-1] if text.endswith("-") else text  # as SAP writes negative numbers


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with one decimal mark or the other."""
    text = _cleaned(cell)
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


class Cell(NamedTuple):
    row: int
    column: str
    text: str


class NumberColumn:
    """Takes a column batch by batch. Cells like 1,234 wait for one like 0,5 to show the mark."""

    def __init__(self, name: str, mark: DecimalMark | None) -> None:
        self.name = name
        self.mark = mark
        self.proof: Cell | None = None
        """The cell that showed the mark."""
        self.doubts: dict[str, Cell] = {}
        """For a point and for a comma, the first cell in which it could be either mark."""
        self._batches: list[dict[DecimalMark, Floats]] = []

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        plain = self._plain(cells)
        if plain is None:
            pairs = np.array(list(map(self._both_ways, cells, rows.tolist())))
            with_point, with_comma = pairs[:, 0].copy(), pairs[:, 1].copy()
        else:
            with_point = with_comma = plain
        if (large := np.fmax(np.abs(with_point), np.abs(with_comma)) > LARGEST).any():
            place = int(np.argmax(large))
            message = f"{quoted(cells[place])} is too large. Keep numbers under {LARGEST:g}."
            raise FileError(message, rows[place], self.name)
        self._batches.append(
            {"point": with_point, "comma": with_comma if self.doubts else with_point}
        )

    def finish(self) -> Floats:
        """The numbers, NaN where empty. Call `settle_marks` first."""
        numbers = np.concatenate([batch[self.mark or "point"] for batch in self._batches])
        self._batches.clear()
        numbers += 0.0  # -0.0 and 0.0 are one number
        return numbers

    def _plain(self, cells: Sequence[str]) -> Floats | None:
        """The quick way, for a batch with nothing but digits and the mark that is known."""
        if not _PLAIN[self.mark].fullmatch("\n".join([c for c in cells if type(c) is not Stored])):
            return None
        if self.mark == "comma":
            # In 1,234 the known mark is the decimal one, so no doubt can arise here.
            cells = [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.array([float(cell) if cell else nan for cell in cells])
        return None

    def _both_ways(self, cell: str, row: int) -> tuple[float, float]:
        """The cell's number if the decimal mark is a point, and if it is a comma."""
        if type(cell) is Stored:
            return float(cell), float(cell)
        text = _cleaned(cell)
        if text.casefold() in NO_NUMBER:
            return nan, nan
        point = float(text.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(text) else None
        comma = float(text.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(text) else None
        if point is not None and comma is not None:
            if point != comma:
                self.doubts.setdefault("," if "," in text else ".", Cell(row, self.name, text))
            return point, comma
        number = comma if point is None else point
        if number is None:
            raise FileError(
                f"{quoted(cell)} is not a number. Write a plain number with no unit, or leave the "
                "cell empty.",
                row,
                self.name,
            )
        self._learn("comma" if point is None else "point", Cell(row, self.name, text))
        return number, number

    def _learn(self, mark: DecimalMark, cell: Cell) -> None:
        if self.mark is None:
            self.mark, self.proof = mark, cell
        elif self.mark != mark:
            if self.proof:
                other = f"{quoted(self.proof.text)} in row {self.proof.row} has a decimal"
            else:
                other = "`decimal_mark` is"
            raise FileError(
                f"{quoted(cell.text)} has a decimal {mark}, but {other} {self.mark}. Use one mark "
                "throughout.",
                cell.row,
                self.name,
                None if self.proof else "decimal_mark",
            )


def settle_marks(
    columns: Iterable[NumberColumn], delimiter: str | None, warnings: list[str]
) -> DecimalMark | None:
    """Give a mark to each column whose own cells show none, and return the file's mark."""
    columns = list(columns)
    shown = {column.mark for column in columns if column.mark}
    for column in columns:
        if column.doubts and column.mark is None:
            column.mark = _mark_for(column, shown, delimiter, warnings)
    proof = next((column.proof for column in columns if column.proof), None)
    for column in columns:
        grouped = column.doubts.get("." if column.mark == "comma" else ",")
        if grouped and proof:
            shown_by = column.proof or proof
            warnings.append(
                f"{quoted(grouped.text)} in row {grouped.row} was read as "
                f"{re.sub('[.,]', '', grouped.text)}, since {quoted(shown_by.text)} in row "
                f"{shown_by.row} has a decimal {column.mark}."
            )
            break
    marks = {column.mark for column in columns if column.mark}
    return marks.pop() if len(marks) == 1 else None


def _mark_for(
    column: NumberColumn, shown: set[DecimalMark], delimiter: str | None, warnings: list[str]
) -> DecimalMark:
    if len(shown) == 1:
        return next(iter(shown))
    cell = column.doubts.get(",") or column.doubts["."]
    # Where the comma is the decimal mark, spreadsheets write semicolons between cells. Elsewhere
    # a lone point is what every program means by a decimal mark.
    if "," not in column.doubts and not shown and delimiter != ";":
        warning = (
            "Every point in a number has three digits after it, and was read as a decimal mark. "
            "If it separates thousands, set `decimal_mark` to comma."
        )
        if delimiter not in (",", " ") and warning not in warnings:
            warnings.append(warning)
        return "point"
    raise FileError(
        f"{quoted(cell.text)} could be {cell.text.replace(',', '.')} or "
        f"{re.sub('[.,]', '', cell.text)}, and no other cell shows which. Set `decimal_mark` to "
        "point or comma.",
        cell.row,
        cell.column,
        "decimal_mark",
    )
