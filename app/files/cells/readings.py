"""Columns of readings: numbers, perhaps with percent signs or markers for "no reading"."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.core.support.words import quoted
from app.files.cells.numbers import NumberColumn, is_number
from app.files.cells.vocabulary import NO_NUMBER
from app.files.errors import FileError
from app.schemas.read_options import ReadOptions

_PLAIN_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?", re.ASCII)
# Runs of nines, the ends of 16- and 32-bit integers, the null of well logs, and huge fill values.
_USUAL_MARKER = re.compile(
    r"-?9{2,}(?:\.9+)?|-?3276[78]|65535|-?214748364[78]|4294967295|-999\.25|-?[\d.]+e\+[34]\d"
)
_FAR = 3
"""A usual marker is suspect this many spans of the other readings away from them. A judgement."""


@dataclass(frozen=True)
class Markers:
    """What stands for a missing reading."""

    texts: frozenset[str]
    numbers: tuple[float, ...]

    @classmethod
    def of(cls, options: ReadOptions) -> "Markers":
        words = {word.strip().casefold() for word in (options.missing_values or "").split(",")}
        numeric = set(filter(_PLAIN_NUMBER.fullmatch, words))
        return cls(frozenset(words - numeric - {""}), tuple(sorted(set(map(float, numeric)))))


class ReadingColumn:
    """Takes a column batch by batch. `numbers` must go through `settle_marks`."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self.numbers = NumberColumn(name, options.decimal_mark)
        self._texts = Markers.of(options).texts
        self._percent: str | None = None
        self._percents = 0

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        if self._texts:
            cells = ["" if cell.strip().casefold() in self._texts else cell for cell in cells]
        if "%" in "".join(cells):
            cells = list(map(self._without_percent, cells))
        try:
            self.numbers.add(cells, rows)
        except FileError as error:
            cell = cells[int(np.searchsorted(rows, error.row or 0))]
            if is_number(cell) or cell.strip().casefold() in NO_NUMBER:
                raise
            message = f"{error.message} If it means no reading, give it in `missing_values`."
            raise FileError(message, error.row, error.column, "missing_values") from None

    def _without_percent(self, cell: str) -> str:
        number, sign, rest = cell.partition("%")
        if not sign or rest.strip() or not is_number(number):
            return cell
        self._percent, self._percents = self._percent or cell.strip(), self._percents + 1
        return number.strip()

    def finish(self, warnings: list[str]) -> Floats:
        numbers = self.numbers.finish()
        if self._percent and not any("percent signs" in warning for warning in warnings):
            warnings.append(
                f"Column {quoted(self.numbers.name)} has percent signs: {quoted(self._percent)} "
                f"was read as {self._percent[:-1].strip()}. Give the threshold in percent too."
            )
        if self._percent and (bare := int((~np.isnan(numbers)).sum()) - self._percents):
            warnings.append(
                f"Column {quoted(self.numbers.name)} also has numbers with no percent sign "
                f"({bare:,}). They were read as they stand, so check that they are no fractions."
            )
        return numbers


def suspected_markers(values: Floats) -> list[float]:
    """The lowest and highest values, where they are usual markers and far from all the others."""
    values = values[~np.isnan(values)]
    found: list[float] = []
    while values.size and len(found) < 4:
        ends = {float(values.min()), float(values.max())}
        if not (usual := [end for end in ends if _USUAL_MARKER.fullmatch(f"{end:.15g}")]):
            break
        found += usual
        values = values[~np.isin(values, usual)]
    if not values.size:
        return []
    low, high = float(values.min()), float(values.max())
    reach = _FAR * max(high - low, 0.1 * abs(high), 0.1 * abs(low))
    return sorted(each for each in found if not low - reach <= each <= high + reach)
