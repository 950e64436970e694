"""Noticing several parts under one name, which a column that is left out tells apart.

A column headed Unit may hold a plant. Its parts' readings, sorted by time, then zig-zag between
their levels, and the path is much shorter when each part is followed by itself.
"""

from collections import defaultdict
from itertools import count

import numpy as np
from numpy.typing import NDArray

from app.core.support.arrays import Floats, Ints
from app.core.support.words import listed, quoted
from app.files.cells.times import is_empty
from app.files.cells.vocabulary import header_key
from app.files.layout.columns import Columns
from app.files.sheet import Row
from app.schemas.read_options import ReadOptions

# Bounds on the cost.
_MOST_COLUMNS = 6
_MOST_LABELS = 20_000
_MOST_READINGS = 200_000
_SHORTER = 0.4
"""A split explains the readings if it leaves this share of their mean step. Under noise alone it
leaves about all of it. A judgement."""


class Groupings:
    """The labels in the columns that have no role, but could group the rows."""

    def __init__(self, columns: Columns, options: ReadOptions) -> None:
        guessed = "component" in columns.roles and not options.component_column
        free = columns.free() if guessed and columns.layout == "long" and columns.signals else []
        chosen = [column for column in free if _could_group(columns, column)][:_MOST_COLUMNS]
        self._codes = {column: defaultdict[str, int](count().__next__) for column in chosen}
        self._batches: dict[int, list[NDArray[np.int32]]] = {column: [] for column in chosen}

    def add(self, batch: list[Row]) -> None:
        for column, codes in list(self._codes.items()):
            self._batches[column].append(np.array([codes[row[column]] for row in batch], np.int32))
            if len(codes) > _MOST_LABELS:
                del self._codes[column], self._batches[column]

    def found(self) -> list[tuple[int, list[str], Ints]]:
        """Each column that is filled throughout, its labels, and each row's place among them."""
        return [
            (column, list(codes), np.concatenate(self._batches[column]).astype(np.int64))
            for column, codes in self._codes.items()
            if len(codes) > 1 and not any(map(is_empty, codes))
        ]


def _could_group(columns: Columns, column: int) -> bool:
    cells = columns.cells(column)
    repeats = len(set(cells)) <= len(cells) / 2
    return bool(cells) and (repeats or not columns.numeric(column))


def check_for_mixed_parts(
    columns: Columns, groupings: Groupings, components: Ints, stamps: Floats, values: Floats
) -> None:
    """Refuse where the whole file is one such mixture, and warn where it may be."""
    if not (found := groupings.found()):
        return
    read = np.flatnonzero(~np.isnan(values) & ~np.isnan(stamps) & (components >= 0))
    if not read.size:
        return
    alone = bool(np.ptp(components[read]) == 0)
    read = read[np.lexsort((stamps[read], components[read]))][:_MOST_READINGS]
    whole, _ = _mean_step(components[read], values[read])
    splits = []
    for column, labels, codes in found:
        series = components[read] * len(labels) + codes[read]
        step, steps = _mean_step(series, values[read])
        if steps >= len(read) / 2 and len(read) - steps > len(np.unique(components[read])):
            splits.append((step, column, labels))
    if not splits:
        return
    step, column, labels = min(splits)
    named = columns.name(columns.roles["component"])
    zigzag, vague = step < _SHORTER * whole, header_key(named) == "unit"
    both = f"{named},{columns.name(column)}"
    message = (
        f"Column {quoted(named)} names the components, but {quoted(columns.name(column))} "
        f"splits their rows into {listed(labels, 3)}{', whose readings differ' * zigzag}. If those "
        f"are separate parts, set `component_column` to {quoted(columns.name(column))} or "
        f"{quoted(both)}. If not, set it to {quoted(named)}."
    )
    if zigzag and alone and vague:
        raise columns.refusal(message, "component_column")
    if zigzag or (alone and vague):
        columns.suggest("component_column", both, message)


def _mean_step(series: Ints, values: Floats) -> tuple[float, int]:
    """The mean absolute change from one reading of a series to its next, and their number."""
    order = np.argsort(series, kind="stable")
    steps = np.abs(np.diff(values[order]))[np.diff(series[order]) == 0]
    return float(steps.mean()) if steps.size else 0.0, steps.size
