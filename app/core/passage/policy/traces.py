"""Reading a path's trace, for the compiled kernels that run a policy along it."""

from typing import NamedTuple

from app.core.jit import routine
from app.core.passage.simulation.records import (
    CLOCK,
    LOAD,
    MIXED_LOAD,
    OFFSET_RANGE,
    RISE,
    VARIANCE,
)
from app.core.support.arrays import Floats


class TracedPath(NamedTuple):
    trace: Floats
    """Its own rows only. A segment runs from one row to the next, and has the later one's index."""
    variance: float
    gap: float


@routine
def increment(
    path: TracedPath, segment: int, start: float, limit: float
) -> tuple[float, float, float]:
    """From the clock `start` to the segment's end or to `limit`: the clock reached, and the mean
    and variance of the rise. Past its last row, a trace goes on as it did on average."""
    trace, recorded = path.trace, segment < len(path.trace)
    first, last = (segment - 1, segment) if recorded else (0, len(trace) - 1)
    end = min(trace[segment, CLOCK], limit) if recorded else limit
    length = trace[last, CLOCK] - trace[first, CLOCK]
    share = (end - start) / length if length > 0 else (1.0 if recorded else 0.0)
    leap_variance = share * (trace[last, VARIANCE] - trace[first, VARIANCE])
    rise = share * (trace[last, RISE] - trace[first, RISE])
    return end, rise, leap_variance + path.variance * (end - start)


@routine
def leapt_offsets(path: TracedPath, segment: int) -> float:
    """How much nearer the barrier is within a segment, for the jumps that were leapt over."""
    return float(path.trace[segment, OFFSET_RANGE]) if segment < len(path.trace) else 0.0


@routine
def is_last(path: TracedPath, segment: int, limit: float) -> bool:
    return segment == len(path.trace) or bool(path.trace[segment, CLOCK] > limit)


@routine
def load_of(path: TracedPath, segment: int) -> int:
    return int(path.trace[segment, LOAD]) if segment < len(path.trace) else MIXED_LOAD
