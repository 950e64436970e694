"""Columns of attributes: the fixed facts of a component, each a number or a label.

Each cell is a number or a label by its own text, so that two files agree about it. A leading zero,
as in 007, or a leading apostrophe, as in a spreadsheet, makes a label of what looks like a number.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.history import Attributes
from app.core.support.arrays import Ints
from app.core.support.words import quoted
from app.files.cells.labels import LabelColumn, Labels
from app.files.cells.numbers import NumberColumn, is_number
from app.files.cells.vocabulary import NO_NUMBER, NO_TEXT
from app.files.errors import FileError
from app.files.merging import Conflict, merge
from app.schemas.read_options import ReadOptions

PREFIX = "attributes."
"""A header that starts so names an attribute, with no option. Exports write it."""
PRIOR_PREFIX = "prior_usage."
"""The same for what a component had run by another meter when it was first installed."""
_LEADING_ZERO = re.compile(r"\s*0\d")


@dataclass(frozen=True)
class AttributeCells:
    column: str
    values: list[float | str]
    index: Ints
    """For each row, its place in `values`, or -1 where the cell is empty."""


def _is_number(cell: str) -> bool:
    return is_number(cell) and not _LEADING_ZERO.match(cell)


def as_cell(value: float | str) -> float | str:
    """What to export, so that it is read back as this value."""
    if isinstance(value, str) and (
        _is_number(value) or value.casefold() in NO_TEXT or value.startswith("'")
    ):
        return f"'{value}"
    return value


class AttributeColumn:
    """Takes a column batch by batch. `numbers` must go through `settle_marks`."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name = name
        self.numbers = NumberColumn(name, options.decimal_mark)
        self._labels = LabelColumn(name)

    def add(self, cells: Sequence[str], rows: Ints) -> None:
        numeric = set(filter(_is_number, set(cells)))
        self.numbers.add([cell if cell in numeric else "" for cell in cells], rows)
        self._labels.add(["" if cell in numeric else cell for cell in cells], rows)

    def finish(self, rows: Ints, warnings: list[str]) -> AttributeCells:
        numbers, labels = self.numbers.finish(), self._labels.finish(rows, NO_TEXT, any_case=True)
        read = ~np.isnan(numbers)
        distinct, places = np.unique(numbers[read], return_inverse=True)
        if distinct.size and all(name.casefold() in NO_NUMBER for name in labels.names):
            labels = Labels([], np.full(len(rows), -1))  # among numbers, "none" is a gap
        if distinct.size and labels.names:
            first = int(np.argmax(labels.index >= 0))
            warnings.append(
                f"Column {quoted(self.name)} holds numbers, but also labels such as "
                f"{quoted(labels.names[labels.index[first]])} in row {rows[first]}. If it is a "
                "quantity, write plain numbers with no unit."
            )
        if not distinct.size and not labels.names:
            warnings.append(f"Column {quoted(self.name)} is empty, so it gives no attributes.")
        index = labels.index.copy()
        index[read] = len(labels.names) + places
        names = [name.removeprefix("'") or name for name in labels.names]
        return AttributeCells(self.name, [*names, *distinct.tolist()], index)


def attributes_of(
    columns: dict[str, AttributeCells],
    rows: Ints,
    components: Ints,
    names: Sequence[str],
    options: ReadOptions,
    warnings: list[str],
) -> tuple[Attributes, ...]:
    """One mapping for each of `names`. `components` has each row's place among those, or -1."""
    found: list[dict[str, float | str]] = [{} for _ in names]
    for attribute, cells in columns.items():
        places = np.flatnonzero((cells.index >= 0) & (components >= 0))
        owners, index = components[places], cells.index[places]
        try:
            kept, (chosen,), _, overruled = merge(
                owners, np.zeros(len(places)), [index.astype(float)], options.conflicts
            )
        except Conflict as conflict:
            earlier, later = conflict.earlier, conflict.later
            raise FileError(
                f"Component {quoted(names[owners[later]])} has {shown(cells.values[index[later]])} "
                f"here, but {shown(cells.values[index[earlier]])} in row {rows[places[earlier]]}, "
                "and an attribute is fixed. If it changes in service, give the column in "
                "`condition_columns`, or in `state_column` if it holds labels. If not, mend the "
                "cell, or set `conflicts` to first or last.",
                rows[places[later]],
                cells.column,
                "condition_columns",
            ) from None
        for owner, place in zip(owners[kept], chosen.astype(int), strict=True):
            found[owner][attribute] = cells.values[place]
        if overruled:
            warnings.append(
                f"The attribute {quoted(attribute)} changes within a component. Its "
                f"{options.conflicts} value was kept."
            )
    return tuple(found)


def shown(value: float | str) -> str:
    return quoted(value) if isinstance(value, str) else f"{value:.15g}"
