"""Fitting a table to a model: its clock, states, channels, and where each component starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.core.support.words import listed, quoted
from app.families.shared.document import FamilyDocument
from app.files.cells.clock_units import differ, unit_in
from app.files.cells.labels import match_name
from app.files.errors import FileError
from app.files.table import SIGNAL, Inputs, Table
from app.schemas.clock import Clock, time_of


@dataclass(frozen=True)
class Start:
    """A component's installation."""

    stamp: float
    state: int | None
    """The index in the model's states of the first logged state, or None if none is logged."""
    row: int | None = None
    """The row of the file that states it, or None where it is inferred from the events."""


def inputs_of(document: FamilyDocument) -> Inputs:
    channels = document.channel_names
    beside = (SIGNAL,) if document.has_signal and channels else ()
    return Inputs(
        (*beside, *channels),
        document.condition_names,
        document.attribute_names,
        document.state_names,
        markers=tuple(document.readings.missing if document.readings else ()),
        unit=document.clock.unit if document.clock.kind == "usage" else None,
    )


def check_clock(table: Table, clock: Clock) -> None:
    if table.clock != clock.kind and not table.dated:
        held, needed = ("dates", "numbers") if clock.kind == "usage" else ("numbers", "dates")
        raise FileError(
            f"The times are {held}, but a {clock.kind} clock needs {needed}. Name a column of "
            f"{needed} in `time_column`.",
            option="time_column",
        )
    # Nothing is converted: a day of service need not be 24 hours of use.
    for column in table.reading.columns:
        if column.role != "meter" and differ(column.unit, unit_in(clock.unit)):
            raise FileError(
                f"This column is in {column.unit}, but the model's clock counts {clock.unit}. "
                f"Convert it to {clock.unit} and head it so, or use a model in {column.unit}.",
                table.reading.header_row,
                column.name,
            )


def state_indices(table: Table, states: Sequence[str]) -> Ints:
    """Each entry's index in the model's states: -1 if it has none, or if the model has none."""
    return _state_places(table, states)[table.state_index]


def _state_places(table: Table, states: Sequence[str]) -> Ints:
    """The index in the model's states of each of the table's, and -1 last."""
    places = np.full(len(table.states) + 1, -1)
    for index, name in enumerate(table.states if states else ()):
        place = match_name(name, states)
        if place is None:
            rows = [each.row for each in table.installations if each.state == index]
            raise FileError(
                f"The model has no state {quoted(name)}. Its states are {listed(states)}. Mend "
                "the cell, add the state to the model, or leave the column out with "
                "`ignore_columns`.",
                row=min([*rows, *table.rows[table.state_index == index]]),
                option="ignore_columns",
            )
        places[index] = place
    return places


def channel_values(table: Table, channels: Sequence[str]) -> Floats:
    """The values, with a column for each of `Inputs.channels`, or one if there are none."""
    lone = len(table.channels) == 1 and not table.conditions
    if tuple(channels) == table.channels or (not channels and lone):
        return table.values
    values = np.full((len(table.values), len(channels) or 1), np.nan)
    if not table.observed.any():
        return values
    named = listed(filter(None, table.channels))
    if not channels and (table.conditions or SIGNAL in table.channels):
        option = "condition_columns" if table.conditions else "channel_columns"
        raise FileError(
            f"The model has one signal, and takes no channels or conditions such as {named}. "
            f"Leave out `{option}`, or use a model that has them.",
            option=option,
        )
    if not channels:
        raise FileError(
            f"The file has the channels {named}, but the model has one signal. "
            "Name its column in `value_column`, and put a column of channels' names in "
            "`ignore_columns`.",
            option="value_column",
        )
    if not table.channels and len(channels) == 1:
        return table.values
    places = [match_name(name, channels) for name in table.channels or (SIGNAL,)]
    if None in places:
        raise FileError(
            f"The model has the channels {listed(filter(None, channels))}, but the file has "
            f"{named or 'one unnamed signal'}. Pair them in `channel_columns`, "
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


def starts(tables: Sequence[Table], clock: Clock, states: Sequence[str]) -> dict[str, Start]:
    """Where each component that has an event starts, by its name.

    A row of type installation says so. Otherwise, with numeric times it is installed at 0, or at
    its first time if that is negative or the options say so, and with dates at its first time. Its
    initial state is then its first logged state.
    """
    first_times: dict[str, float] = {}
    first_states: dict[str, tuple[float, int]] = {}
    for table in tables:
        check_clock(table, clock)
        components, entries = np.unique(table.component_index, return_index=True)
        times = list(zip(components.tolist(), table.stamps[entries].tolist(), strict=True))
        times += [(event.component, event.stamp) for event in table.milestones]
        numbers = {name: number for number, name in enumerate(table.components)}
        own_logs = (each.logs.items() for each in table.usage if each.own)
        times += [(numbers[name], float(log.stamps[0])) for its in own_logs for name, log in its]
        for component, stamp in times:
            name = table.components[component]
            first_times[name] = min(stamp, first_times.get(name, stamp))
        indices = state_indices(table, states)
        logged = np.flatnonzero(indices >= 0)
        for entry in logged[np.unique(table.component_index[logged], return_index=True)[1]]:
            name = table.components[table.component_index[entry]]
            first = (float(table.stamps[entry]), int(indices[entry]))
            first_states[name] = min(first, first_states.get(name, first))
    from_zero = tables[0].clock == "usage" and not tables[0].installed_at_first_row
    inferred = {
        name: Start(
            min(stamp, 0.0) if from_zero else stamp,
            first_states[name][1] if name in first_states else None,
        )
        for name, stamp in first_times.items()
    }
    return inferred | _stated_starts(tables, states, first_times)


def first_usage(table: Table, component: int, start: Start, meter: str) -> float | None:
    """What a component's own meter showed at its start, if the file has that."""
    log = table.usage_by(meter, own=True).get(table.components[component])
    shown = log and (start.row is None or log.stamps[0] <= start.stamp)
    return float(log.values[0]) if log and shown else None


def initial_age(table: Table, component: int, start: Start, unit: str) -> float | None:
    stated = table.initial_ages[component]
    return first_usage(table, component, start, unit) if stated is None else stated


def _stated_starts(
    tables: Sequence[Table], states: Sequence[str], first_times: dict[str, float]
) -> dict[str, Start]:
    found: dict[str, Start] = {}
    for table in tables:
        places = _state_places(table, states).tolist()
        for each in table.installations:
            name, state = table.components[each.component], places[each.state]
            if first_times[name] < each.stamp:
                raise FileError(
                    f"Component {quoted(name)} has a row at "
                    f"{time_of(first_times[name], table.clock)}, before this installation. Mend "
                    "one of the times.",
                    each.row,
                )
            start = Start(each.stamp, None if state < 0 else state, each.row)
            if found.setdefault(name, start).state != start.state:
                raise FileError(
                    f"Component {quoted(name)} is installed in another state in row "
                    f"{found[name].row} of an earlier file. Remove one.",
                    each.row,
                )
    return found
