"""A signal that fails at a threshold, rising or falling."""

from dataclasses import replace

import numpy as np

from app.core.history import History, Outcome


def ended_at_crossing(
    history: History, threshold: float, sign: float, channel: int = 0, mode: str | None = None
) -> History:
    """Cut a history after its first reading at or past the threshold; `sign` is -1 if it falls.

    That reading is kept, and the failure is placed at the interpolated crossing before it.
    """
    times, values = history.events.readings(channel)
    excess = sign * (values - threshold)
    past = np.flatnonzero(excess >= 0)
    if past.size == 0:
        return history
    first = int(past[0])
    around = slice(max(first - 1, 0), first + 1)
    crossing = float(np.interp(0.0, excess[around], times[around]))
    events = history.events.until(float(times[first]))
    return replace(history, events=events, outcome=Outcome(crossing, "failed", mode))
