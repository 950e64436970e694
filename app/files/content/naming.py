"""The name of each row's component, from one column or from several."""

import re

import numpy as np

from app.core.support.arrays import Ints
from app.core.support.words import quoted
from app.files.cells.labels import WHOLE_WITH_POINT, Labels, is_name, natural_order
from app.files.cells.vocabulary import TOTALS, key_of
from app.files.content.parsing import Cells
from app.files.errors import FileError
from app.files.layout.body import Body
from app.schemas.read_options import ReadOptions

_ROUNDED_SERIAL = re.compile(r"\d[.,]\d+E\+\d\d")
TOTAL = -2
"""The component index of a last row that sums the others."""


def components_of(cells: Cells, body: Body, options: ReadOptions) -> Labels:
    count = len(cells.rows)
    if options.component:
        return Labels([options.component], np.zeros(count, dtype=np.int64))
    if not cells.naming:
        return Labels([str(number + 1) for number in range(count)], np.arange(count))
    first, *others = (_tidied(part, cells.rows, body, options) for part in cells.naming)
    for other in others:
        first = _joined(first, other, cells.rows)
    return first


def _tidied(part: Labels, rows: Ints, body: Body, options: ReadOptions) -> Labels:
    names, index, count = part.names, part.index, len(rows)
    _check_serial_numbers(part, rows)
    if all(map(WHOLE_WITH_POINT.fullmatch, names)):  # as pandas writes a column that had a gap
        names = [name.removesuffix(".0") for name in names]
    for place in range(count - 1, max(count - len(TOTALS), 0), -1):
        last = index[place]
        if last < 0 or key_of(names[last]) not in TOTALS or (index == last).sum() > 1:
            break
        body.skip(int(rows[place]), names[last])
        index[place] = TOTAL
    if options.fill_down:
        index = index[np.maximum.accumulate(np.where(index != -1, np.arange(count), 0))]
    return Labels(names, index)


def _joined(left: Labels, right: Labels, rows: Ints) -> Labels:
    """N101 and 2 give N101-2. A row that lacks either has no name."""
    index = np.minimum(left.index, right.index)
    named, width = index >= 0, max(len(right.names), 1)
    pairs, first, places = np.unique(
        (left.index * width + right.index)[named], return_index=True, return_inverse=True
    )
    names: dict[str, None] = {}
    for pair, row in zip(pairs.tolist(), rows[named][first], strict=True):
        name = f"{left.names[pair // width]}-{right.names[pair % width]}"
        if name in names or not is_name(name):
            cause = "as other cells do" if name in names else "which is too long"
            raise FileError(f"These cells give the name {quoted(name)}, {cause}. Mend one.", row)
        names[name] = None
    ordered = sorted(names, key=natural_order)
    ranks = {name: rank for rank, name in enumerate(ordered)}
    index[named] = np.array([ranks[name] for name in names], dtype=np.int64)[places]
    return Labels(ordered, index)


def _check_serial_numbers(components: Labels, rows: Ints) -> None:
    for index, name in enumerate(components.names):
        if _ROUNDED_SERIAL.fullmatch(name):
            raise FileError(
                f"{quoted(name)} is a serial number that a spreadsheet has rounded, which can "
                "merge components. Export it again with the column formatted as text.",
                rows[np.argmax(components.index == index)],
            )
