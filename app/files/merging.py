"""Joining the rows that speak of one component and time."""

from typing import Literal

import numpy as np

from app.core.support.arrays import Floats, Ints


class Conflict(Exception):
    """Two entries give one component and time different values in a column."""

    def __init__(self, earlier: int, later: int, column: int) -> None:
        self.earlier, self.later, self.column = earlier, later, column


def merge(
    components: Ints,
    stamps: Floats,
    columns: list[Floats],
    keep: Literal["refuse", "first", "last", "replace"],
) -> tuple[Ints, list[Floats], int, int]:
    """Sort entries by component and time, and join those that share both. NaN marks an empty cell.

    Returns the first entry of each group, the joined columns, the number of entries that added
    nothing, and the number of cells that lost a conflict.
    """
    order = np.lexsort((stamps, components))  # stable, so that a group keeps the order of the file
    fresh = np.ones(len(order), dtype=bool)
    fresh[1:] = (np.diff(components[order]) != 0) | (np.diff(stamps[order]) != 0)
    if fresh.all():
        return order, [column[order] for column in columns], 0, 0
    group = np.cumsum(fresh) - 1
    useful = np.zeros(len(order), dtype=bool)
    merged, overruled = [], 0
    for place, column in enumerate(columns):
        cells = column[order]
        filled = np.flatnonzero(~np.isnan(cells))
        if keep == "last":
            filled = filled[::-1]
        kept = filled[np.diff(group[filled], prepend=-1) != 0]
        joined = np.full(group[-1] + 1, np.nan)
        joined[group[kept]] = cells[kept]
        losers = filled[cells[filled] != joined[group[filled]]]
        if losers.size and keep not in ("first", "last"):
            loser = losers[np.argmin(order[losers])]
            winner = kept[group[kept] == group[loser]][0]
            raise Conflict(int(order[winner]), int(order[loser]), place)
        overruled += losers.size
        useful[kept] = True
        merged.append(joined)
    return order[fresh], merged, int((~useful).sum()), overruled
