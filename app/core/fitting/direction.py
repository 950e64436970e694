"""Which way a signal wears, where its model does not say: from the weight of the readings.

Each unit's start and end are the medians of its first and last few readings, so no single reading
decides. A signal heads from its start to the threshold. One that moves steadily away, by more than
it ever stood from the threshold, was past it when first read. A smaller move away may be break-in.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Floats

_END_READINGS = 5
"""The most readings in the median at either end. A judgement: it outvotes two wild ones."""
_CLEAR = 3.0
"""A move is clear at this many times the scatter of single increments. A judgement."""


@dataclass(frozen=True)
class Direction:
    sign: float
    """1 if the signal rises to failure, and -1 if it falls."""
    recedes: bool = False
    """Whether the readings clearly move away from the threshold, so that the guess is in doubt."""


def direction_of(units: Iterable[Floats], threshold: float | None) -> Direction:
    """From each unit's readings, in order of age. With no threshold, it is the way that they go."""
    courses = [_course(values) for values in units if values.size]
    if not courses:
        return Direction(1.0)
    start, move, scatter = np.median(courses, axis=0)
    if threshold is None:
        return Direction(1.0 if move >= 0 else -1.0)
    sign = 1.0 if start <= threshold else -1.0
    recedes = bool(-sign * move > _CLEAR * scatter)
    if recedes and abs(move) > abs(threshold - start):
        return Direction(-sign)
    return Direction(sign, recedes)


def _course(values: Floats) -> tuple[float, float, float]:
    """The start, the move from there to the end, and the median scatter of an increment."""
    if values.size < 5:
        # Too few to show a scatter, or to tell a wild reading from a crossing.
        return float(values[0]), float(values[-1] - values[0]), np.inf
    count = 3 if values.size < 4 * _END_READINGS else _END_READINGS
    start, end = np.median(values[:count]), np.median(values[-count:])
    increments = np.diff(values)
    scatter = 1.4826 * np.median(np.abs(increments - np.median(increments)))
    return float(start), float(end - start), float(scatter)
