"""From entries to a table: sorted, merged and checked."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import quoted
from app.files.cells.attributes import attributes_of
from app.files.content.counters import warn_of_jumps
from app.files.content.endings import (
    assets_of,
    check_nothing_follows,
    installations_of,
    outcomes_of,
    remaining_lives_of,
    replaced,
    replacements_of,
)
from app.files.content.entries import Entries
from app.files.content.naming import TOTAL
from app.files.errors import FileError
from app.files.layout.columns import Columns
from app.files.merging import Conflict, merge
from app.files.table import Content
from app.schemas.clock import ClockKind, time_of
from app.schemas.read_options import ReadOptions


@dataclass(frozen=True)
class _Merged:
    places: Ints
    state_index: Ints
    values: Floats
    repeated: int


def assemble(
    entries: Entries,
    columns: Columns,
    options: ReadOptions,
    clock: ClockKind,
    markers: tuple[float, ...],
) -> tuple[Content, int]:
    """The table's content, and the number of rows that repeat another."""
    data = entries.components.index != TOTAL
    observed = data & np.any([~np.isnan(values) for values in entries.values], axis=0)
    installing = data & entries.says("type", "installation")
    logged = data & ~installing & (entries.label("state").index >= 0)
    replacing = data & replaced(entries)
    ending = entries.says("outcome", "failed") | entries.says("outcome", "removed")
    untimed = ~np.isnan(entries.failure_stamps) | ~np.isnan(entries.remaining_lives)
    events = observed | logged | replacing | (data & ending & ~untimed)
    if options.outcome_at_end and not columns.signals:
        events |= data & ~installing & ~np.isnan(entries.stamps)
    used = events | installing | (data & untimed)
    _check_complete(entries, columns, events | installing, used)
    present = np.flatnonzero(np.bincount(entries.components.index[used]))
    names = tuple(entries.components.names[index] for index in present)
    owners = np.searchsorted(present, entries.components.index)
    components = np.where(used, owners, -1)
    if entries.attributes:  # a row may hold nothing else
        owners[~np.isin(entries.components.index, present)] = -1
    outcomes = outcomes_of(entries, components, events, options)
    check_nothing_follows(outcomes, entries, components, observed | replacing)
    merged = _merged(
        entries, components, np.flatnonzero(observed | logged), columns, options, clock
    )
    installations = installations_of(entries, components, installing, options)
    initial = np.array([each.state for each in installations], dtype=np.int64)
    states, renumbered = _in_order_of_appearance(
        entries.label("state").names, np.concatenate([initial, merged.state_index])
    )
    _warn_of_twins(names, columns.warnings)
    content = Content(
        components=names,
        assets=assets_of(entries, components, columns.warnings),
        attributes=attributes_of(
            entries.attributes, entries.rows, owners, names, options, columns.warnings
        ),
        attribute_names=tuple(entries.attributes),
        clock=clock,
        channels=entries.channels,
        conditions=tuple(columns.conditions),
        states=states,
        component_index=components[merged.places],
        stamps=entries.stamps[merged.places],
        rows=entries.rows[merged.places],
        values=merged.values,
        state_index=renumbered[merged.state_index],
        installations=tuple(
            replace(each, state=int(renumbered[each.state])) for each in installations
        ),
        outcomes=outcomes,
        replacements=replacements_of(entries, components),
        remaining_lives=remaining_lives_of(entries, components, options),
        markers=markers,
    )
    if clock == "usage" and not options.restarts and not columns.across:
        read = content.measured()
        every = slice(None) if read.all() or not read.any() else read
        entered = content.component_index[every], content.stamps[every], content.rows[every]
        warn_of_jumps(columns, names, *entered)
    return content, merged.repeated


def _check_complete(entries: Entries, columns: Columns, events: Bools, used: Bools) -> None:
    if not used.any():
        raise FileError("No row has a reading, a state or an outcome. Check the columns.")
    if (timeless := events & np.isnan(entries.stamps)).any():
        raise FileError(
            "This row has no time. Fill it in, or remove the row.",
            entries.rows[np.argmax(timeless)],
            columns.name(columns.roles["time"]),
        )
    if (nameless := used & (entries.components.index < 0)).any():
        raise FileError(
            "This row names no component. Fill it in, or set `fill_down` if an empty cell means "
            "the component above it.",
            entries.rows[np.argmax(nameless)],
            columns.name(columns.roles["component"]),
            "fill_down",
        )


def _merged(
    entries: Entries,
    components: Ints,
    places: Ints,
    columns: Columns,
    options: ReadOptions,
    clock: ClockKind,
) -> _Merged:
    states = entries.label("state")
    facts = [np.where(states.index[places] >= 0, states.index[places], np.nan)]
    every = len(places) == len(components)
    facts += [values if every else values[places] for values in entries.values]
    try:
        kept, merged, repeated, overruled = merge(
            components[places], entries.stamps[places], facts, options.conflicts
        )
    except Conflict as conflict:
        earlier, later = (
            f"{fact:.15g}" if conflict.column else quoted(states.names[int(fact)])
            for fact in facts[conflict.column][[conflict.earlier, conflict.later]]
        )
        place = places[conflict.later]
        what = ("state", *(quoted(n) if n else "value" for n in entries.channels), "value")[
            conflict.column
        ]
        name = entries.components.names[entries.components.index[place]]
        raise FileError(
            f"Component {quoted(name)} has {what} {later} at "
            f"time {time_of(float(entries.stamps[place]), clock)}, but row "
            f"{entries.rows[places[conflict.earlier]]} gives it {earlier}. Remove one, or set "
            "`conflicts` to first or last. If they are two parts, give the columns that tell them "
            "apart in `component_column`, or set `restarts` to split.",
            entries.rows[place],
            option="conflicts",
        ) from None
    if overruled:
        columns.warnings.append(
            f"Where rows disagree about one component and time, the {options.conflicts} was kept. "
            f"Cells left out: {overruled:,}."
        )
    state_index = np.nan_to_num(merged[0], nan=-1).astype(np.int64)
    return _Merged(places[kept], state_index, np.column_stack(merged[1:]), repeated)


def _in_order_of_appearance(names: list[str], index: Ints) -> tuple[tuple[str, ...], Ints]:
    """The first component's first state comes first, however the file's rows were sorted.

    Returns the states in use, and the new index of each old one, with -1 last.
    """
    present, first = np.unique(index[index >= 0], return_index=True)
    ordered = present[np.argsort(first)]
    places = np.full(len(names) + 1, -1)
    places[ordered] = np.arange(len(ordered))
    return tuple(names[old] for old in ordered), places


def _warn_of_twins(components: tuple[str, ...], warnings: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in components:
        twin = seen.setdefault(name.casefold().lstrip("0").removesuffix(".0"), name)
        if twin != name:
            warnings.append(
                f"{quoted(twin)} and {quoted(name)} were read as two components. If they are one, "
                "spell them alike."
            )
            return
