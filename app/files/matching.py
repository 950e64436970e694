"""Fitting a table to a model: its clock, states, channels, and where each component starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.words import listed, quoted
from app.files.errors import FileError
from app.files.labels import folded
from app.files.table import Table
from app.schemas.clock import ClockKind


@dataclass(frozen=True)
class Start:
    """A component's installation."""

    stamp: float
    state: int | None
    """The index in the model's states of the first logged state, or None if none is logged."""


def match_name(name: str, names: Sequence[str]) -> int | None:
    """The place of `name` in `names`: as it is spelled, or else in any letter case."""
    if name in names:
        return names.index(name)
    places = [place for place, other in enumerate(names) if folded(other) == folded(name)]
    return places[0] if len(places) == 1 else None


def check_clock(table: Table, clock: ClockKind) -> None:
    if table.clock != clock:
        held, needed = ("dates", "numbers") if clock == "usage" else ("numbers", "dates")
        raise FileError(
            f"The times are {held}, but a {clock} clock needs {needed}. Name a column of {needed} "
            "in `time_column`.",
            option="time_column",
        )


def state_indices(table: Table, states: Sequence[str]) -> Ints:
    """Each entry's index in the model's states: -1 if it has none, or if the model has none."""
    places = np.full(len(table.states) + 1, -1)
    for index, name in enumerate(table.states if states else ()):
        place = match_name(name, states)
        if place is None:
            raise FileError(
                f"The model has no state {quoted(name)}. Its states are {listed(states)}. Mend "
                "the cell, add the state to the model, or leave the column out with "
                "`ignore_columns`.",
                row=table.rows[table.state_index == index].min(),
                option="ignore_columns",
            )
        places[index] = place
    return places[table.state_index]


def channel_values(table: Table, channels: Sequence[str]) -> Floats:
    """The values, with a column for each of the model's channels, or one if it has none."""
    if tuple(channels) == table.channels or (not channels and len(table.channels) == 1):
        return table.values
    values = np.full((len(table.values), len(channels) or 1), np.nan)
    if not table.observed.any():
        return values
    if not channels:
        raise FileError(
            f"The file has the channels {listed(table.channels)}, but the model has one signal. "
            "Name its column in `value_column`, and put a column of channels' names in "
            "`ignore_columns`.",
            option="value_column",
        )
    if not table.channels and len(channels) == 1:
        return table.values
    places = [match_name(name, channels) for name in table.channels]
    if not places or None in places:
        raise FileError(
            f"The model has the channels {listed(channels)}, but the file has "
            f"{listed(table.channels) or 'one unnamed signal'}. Pair them in `channel_columns`, "
            "each as NAME=COLUMN.",
            option="channel_columns",
        )
    values[:, np.array(places)] = table.values
    return values


def member_indices(table: Table, members: Sequence[str]) -> list[int]:
    """The index in the model's members of each replacement's member."""
    places = []
    for replacement in table.replacements:
        place = match_name(replacement.member, members)
        if place is None:
            raise FileError(
                f"The model has no member {quoted(replacement.member)} to replace. Its members "
                f"are {listed(members) or 'none'}.",
                row=replacement.row,
            )
        places.append(place)
    return places


def starts(tables: Sequence[Table], clock: ClockKind, states: Sequence[str]) -> dict[str, Start]:
    """Where each component that has an event starts, by its name.

    On a usage clock it is installed at 0, or at its first time if that is negative. On a calendar
    clock it is installed at its first time. Its initial state is its first logged state.
    """
    first_times: dict[str, float] = {}
    first_states: dict[str, tuple[float, int]] = {}
    for table in tables:
        check_clock(table, clock)
        components, entries = np.unique(table.component_index, return_index=True)
        times = list(zip(components.tolist(), table.stamps[entries].tolist(), strict=True))
        times += [(event.component, event.stamp) for event in table.outcomes]
        times += [(event.component, event.stamp) for event in table.replacements]
        for component, stamp in times:
            name = table.components[component]
            first_times[name] = min(stamp, first_times.get(name, stamp))
        indices = state_indices(table, states)
        logged = np.flatnonzero(indices >= 0)
        for entry in logged[np.unique(table.component_index[logged], return_index=True)[1]]:
            name = table.components[table.component_index[entry]]
            first = (float(table.stamps[entry]), int(indices[entry]))
            first_states[name] = min(first, first_states.get(name, first))
    return {
        name: Start(
            stamp if clock == "calendar" else min(stamp, 0.0),
            first_states[name][1] if name in first_states else None,
        )
        for name, stamp in first_times.items()
    }
