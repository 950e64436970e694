"""The level of a noisy signal, by which its crossing of the threshold is judged.

It is the end of a least-squares line through the latest readings. A line lags a curve, so a signal
that seldom turns back is taken as it reads. So is a reading that its noise does not explain.
"""

import numpy as np

from app.core.history import Events
from app.core.support.arrays import Floats

# Judgements.
_READINGS = 12
_LEAST_TURNS = 3
"""Increments among those readings that go against the wear."""
_WILD_SDS = 4.0


def recent_readings(before: Floats, events: Events) -> Floats:
    """Rows of an age and a value: the latest of `before` and `events`, since the last jump."""
    rows = np.column_stack(events.readings())
    jumps = np.flatnonzero(events.jumps())
    return (rows[jumps[-1] :] if jumps.size else np.vstack([before, rows]))[-_READINGS:]


def filtered_level(recent: Floats, sign: float) -> float:
    ages, values = recent.T
    if len(recent) < _READINGS or np.sum(sign * np.diff(values) < 0) < _LEAST_TURNS:
        return float(values[-1])
    line = np.polynomial.Polynomial.fit(ages, values, 1)(ages)
    errors = values - line
    ordinary = abs(errors[-1]) <= _WILD_SDS * np.median(np.abs(errors[:-1])) / 0.6745
    return float(line[-1] if ordinary else values[-1])
