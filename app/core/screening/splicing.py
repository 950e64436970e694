"""Taking jumps out of a whole path, for a fit or for a backtest's true life."""

from dataclasses import replace

import numpy as np

from app.core.detector.steps import resize_jumps
from app.core.gauge import Gauge
from app.core.history import Events
from app.core.support.arrays import Floats


def less_jumps(events: Events, jumps: Floats, gauge: Gauge, keep_end: bool = False) -> Events:
    """Screened events without these of their jumps: the later readings move, or the earlier."""
    if not jumps.any():
        return events
    levels, moves = events.observation_values.copy(), jumps.copy()
    read, scale = ~np.isnan(levels[:, 0]), gauge.scale
    if scale is not None:
        before = scale(levels[read, 0] - jumps[read, 0])
        levels[read, 0] = scale(levels[read, 0])
        moves[read, 0] = levels[read, 0] - before
    if gauge.corrected is None and not events.replacement_times.size:
        for column in np.flatnonzero(jumps.any(axis=0)).tolist():
            _resize(events, gauge, column, levels[:, column], moves[:, column])
    moved = np.cumsum(moves, axis=0)
    for age, member in zip(events.replacement_times, events.replacement_members, strict=True):
        # A new member owes nothing to the jumps of the old one.
        if row := int(events.observation_times.searchsorted(age, "right")):
            moved[row:, member] -= moved[row - 1, member]
    levels -= moved - moved[-1] if keep_end else moved
    if scale is not None:
        levels[read, 0] = scale.inverse(levels[read, 0])
    left = events.observation_jumps - jumps
    return replace(events, observation_values=levels, observation_jumps=left)


def _resize(events: Events, gauge: Gauge, column: int, levels: Floats, moves: Floats) -> None:
    """`moves` is written."""
    read = ~np.isnan(levels)
    times, sizes = np.array(gauge.time_scale(events.observation_times[read])), moves[read]
    bounds = np.union1d(np.flatnonzero(events.jumps(column)), [0, times.size])
    resize_jumps(times, levels[read], bounds.astype(np.int64), sizes)
    moves[read] = sizes
