"""From tables to the histories that fits and backtests take."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from app.core.history import Events, History, Installation, Maintenance, Outcome, Ruling
from app.core.support.arrays import Floats, Ints
from app.core.support.words import quoted
from app.files.cells.attributes import shown
from app.files.errors import FileError
from app.files.merging import Conflict, merge
from app.files.models.ages import Ages
from app.files.models.matching import channel_values, member_indices, starts, state_indices
from app.files.table import OutcomeRow, Table, WorkRow
from app.schemas.clock import Clock, time_of


def histories(
    tables: Sequence[Table], clock: Clock, states: tuple[str, ...], channels: tuple[str, ...]
) -> list[History]:
    """A history for each component, with readings, state logs and outcomes joined by its name.

    `channels` are those of `matching.inputs_of` the model.
    """
    installed = starts(tables, clock, states)
    places = {name: place for place, name in enumerate(installed)}
    components, stamps, state_index, values = _joined(tables, places, states, channels)
    bounds = np.searchsorted(components, np.arange(len(places) + 1))
    outcomes, replacements = _outcomes(tables), _replacements(tables, channels)
    maintenance = _work(tables, lambda table: table.maintenance)
    rulings = _work(tables, lambda table: table.rulings)
    homes = {name: (t, at) for t in reversed(tables) for at, name in enumerate(t.components)}
    attributes, found = _attributes(tables), {}
    for name, start in installed.items():
        own = slice(bounds[places[name]], bounds[places[name] + 1])
        ages = Ages(*homes[name], start, clock)
        logged, observed = ~np.isnan(state_index[own]), ~np.isnan(values[own]).all(axis=1)
        replaced = np.array(sorted(replacements.get(name, ()))).reshape(-1, 2)
        read_at, worked_at = stamps[own][observed], np.array(sorted(maintenance[name]))
        ruled = (rulings[name].get(stamp, "NONE") for stamp in read_at.tolist() if rulings[name])
        events = Events(
            transition_times=ages.at(stamps[own][logged], exact=False),
            transition_states=state_index[own][logged].astype(np.int64),
            observation_times=ages.at(read_at),
            observation_values=values[own][observed],
            replacement_times=ages.at(replaced[:, 0]),
            replacement_members=replaced[:, 1].astype(np.int64),
            maintenance_times=ages.at(worked_at),
            maintenance_kinds=_ints(Maintenance[maintenance[name][at]] for at in worked_at),
            observation_rulings=_ints(Ruling[kind] for kind in ruled),
            observation_stamps=read_at,
            maintenance_stamps=worked_at,
        )
        installation = Installation(
            start.state or 0, ages.clock_time, attributes[name], ages.initial
        )
        found[name] = History(name, events, installation)
        if ended := outcomes.get(name):
            age = float(ages.at(np.array([ended.stamp]))[0])
            found[name] = _ended(found[name], Outcome(age, ended.kind, ended.mode), ended.row)
    for table in tables:
        for life in table.remaining_lives:
            name = table.components[life.component]
            if name not in found:
                raise FileError(
                    f"Component {quoted(name)} has a remaining life but no events to count it "
                    "from. Give the file of its readings too.",
                    row=life.row,
                )
            failure = Outcome(found[name].events.last_time + life.duration, "failed")
            found[name] = _ended(found[name], failure, life.row)
    return list(found.values())


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, dtype=np.int64)


def _work(
    tables: Sequence[Table], rows: Callable[[Table], Iterable[WorkRow]]
) -> defaultdict[str, dict[float, str]]:
    """For each component, the kind at each stamp, as the core's enumerations name it."""
    found: defaultdict[str, dict[float, str]] = defaultdict(dict)
    for table in tables:
        for each in rows(table):
            found[table.components[each.component]][each.stamp] = each.kind.upper()
    return found


def _joined(
    tables: Sequence[Table],
    places: dict[str, int],
    states: tuple[str, ...],
    channels: tuple[str, ...],
) -> tuple[Ints, Floats, Floats, Floats]:
    """The component, stamp, state and values of the entries of all tables, sorted and merged."""
    component_parts, cell_parts = (
        [np.empty(0, dtype=np.int64)],
        [np.empty((0, 1 + (len(channels) or 1)))],
    )
    for table in tables:
        renumbered = np.array([places.get(name, -1) for name in table.components], dtype=np.int64)
        component_parts.append(renumbered[table.component_index])
        logged = state_indices(table, states)
        logged_or_nan = np.where(logged >= 0, logged, np.nan)
        cell_parts.append(np.column_stack([logged_or_nan, channel_values(table, channels)]))
    components = np.concatenate(component_parts)
    stamps = np.concatenate([np.empty(0), *(table.stamps for table in tables)])
    try:
        kept, columns, _, _ = merge(
            components, stamps, list(np.concatenate(cell_parts).T), "refuse"
        )
    except Conflict as conflict:
        rows = np.concatenate([table.rows for table in tables])
        name = list(places)[components[conflict.later]]
        raise FileError(
            f"Component {quoted(name)} has another {'value' if conflict.column else 'state'} at "
            f"{time_of(stamps[conflict.later], tables[0].clock)} in row {rows[conflict.earlier]} "
            "of an earlier file. Remove one, or rename the component if the files mean different "
            "ones.",
            row=rows[conflict.later],
        ) from None
    return components[kept], stamps[kept], columns[0], np.column_stack(columns[1:])


def _attributes(tables: Sequence[Table]) -> dict[str, dict[str, float | str]]:
    found: dict[str, dict[str, float | str]] = {}
    for table in tables:
        for component, attributes in zip(table.components, table.attributes, strict=True):
            known = found.setdefault(component, {})
            for name, value in attributes.items():
                if known.setdefault(name, value) != value:
                    raise FileError(
                        f"Component {quoted(component)} has {quoted(name)} {shown(value)}, but "
                        f"{shown(known[name])} in an earlier file. Mend one."
                    )
    return found


def _outcomes(tables: Sequence[Table]) -> dict[str, OutcomeRow]:
    found: dict[str, OutcomeRow] = {}
    for table in tables:
        for outcome in table.outcomes:
            name = table.components[outcome.component]
            first = found.setdefault(name, outcome)
            if (first.stamp, first.kind, first.mode) != (outcome.stamp, outcome.kind, outcome.mode):
                raise FileError(
                    f"Component {quoted(name)} has another outcome in row {first.row} of an "
                    "earlier file. Remove one.",
                    row=outcome.row,
                )
    return found


def _replacements(
    tables: Sequence[Table], members: tuple[str, ...]
) -> dict[str, set[tuple[float, int]]]:
    found: dict[str, set[tuple[float, int]]] = {}
    for table in tables:
        for event, member in zip(table.replacements, member_indices(table, members), strict=True):
            found.setdefault(table.components[event.component], set()).add((event.stamp, member))
    return found


def _ended(history: History, outcome: Outcome, row: int) -> History:
    """A state log may run on after a part has gone, since its aircraft does. Readings may not."""
    if history.outcome not in (None, outcome):
        raise FileError(f"Component {quoted(history.name)} has two outcomes. Remove one.", row=row)
    if (history.events.observation_times > outcome.time).any():
        raise FileError(
            f"Component {quoted(history.name)} has readings after its outcome. Mend the "
            "outcome's time, or give the new part a name of its own.",
            row=row,
        )
    return replace(history, events=history.events.until(outcome.time), outcome=outcome)
