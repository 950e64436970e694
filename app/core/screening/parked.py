"""A parked part is read several times at one age. A family is given the last of each column."""

from dataclasses import replace

import numpy as np

from app.core.history import Events


def one_row_an_age(events: Events) -> Events:
    """Screened events, with the rows of each age merged and their jumps added up."""
    times, values = events.observation_times, events.observation_values
    if not (times[1:] == times[:-1]).any():
        return events
    firsts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    lasts = np.append(firsts[1:], times.size) - 1
    rows = np.where(np.isnan(values), -1, np.arange(times.size)[:, None])
    rows = np.maximum.reduceat(rows, firsts)
    return replace(
        events,
        observation_times=times[lasts],
        observation_values=np.where(rows < 0, np.nan, np.take_along_axis(values, rows, axis=0)),
        observation_rulings=events.observation_rulings[lasts],
        observation_stamps=events.observation_stamps[lasts],
        observation_jumps=np.add.reduceat(events.observation_jumps, firsts),
    )


def split_at_last_age(events: Events) -> tuple[Events, Events]:
    """What no later run can add to; and the observation and replacements at the latest age."""
    age = events.last_time
    return events.split(
        events.transition_times.size,
        int(events.observation_times.searchsorted(age)),
        int(events.replacement_times.searchsorted(age)),
        events.maintenance_times.size,
    )
