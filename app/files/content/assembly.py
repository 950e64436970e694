"""From entries to a table: sorted, merged and checked."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import quoted
from app.files.cells.attributes import attributes_of
from app.files.content.endings import (
    check_nothing_follows,
    installations_of,
    outcomes_of,
    remaining_lives_of,
    replaced,
    replacements_of,
)
from app.files.content.entries import Entries
from app.files.content.meters import usage_of
from app.files.content.naming import TOTAL
from app.files.content.places import moves_among, places_of
from app.files.content.work import work_of, worked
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


@dataclass(frozen=True)
class _Kinds:
    """Which entries are what. One may be several things."""

    observed: Bools
    installing: Bools
    logged: Bools
    maintained: Bools
    ruled: Bools
    in_service: Bools
    """All that cannot follow an outcome."""
    events: Bools
    """All that need a time, but installations."""
    used: Bools


def _kinds_of(entries: Entries, columns: Columns, options: ReadOptions) -> _Kinds:
    data = entries.components.index != TOTAL
    observed = data & np.any([~np.isnan(values) for values in entries.values], axis=0)
    installing = data & entries.says("type", "installation")
    logged = data & ~installing & (entries.label("state").index >= 0)
    maintained, ruled = data & worked(entries, "maintenance"), data & worked(entries, "ruling")
    in_service = observed | maintained | ruled | (data & replaced(entries))
    untimed = ~np.isnan(entries.failure_stamps) | ~np.isnan(entries.remaining_lives)
    events = in_service | logged | (data & entries.says("outcome", "failed", "removed") & ~untimed)
    if options.outcome_at_end and not columns.signals:
        events |= data & ~installing & ~np.isnan(entries.stamps)
    used = events | installing | (data & untimed)
    for usage in entries.meters.values():
        used |= data & ~np.isnan(usage) & ~np.isnan(entries.stamps)
    _check_complete(entries, columns, events | installing, used)
    return _Kinds(observed, installing, logged, maintained, ruled, in_service, events, used)


def assemble(
    entries: Entries,
    columns: Columns,
    options: ReadOptions,
    clock: ClockKind,
    markers: tuple[float, ...],
) -> tuple[Content, int]:
    """The table's content, and the number of rows that repeat another."""
    kinds = _kinds_of(entries, columns, options)
    present = np.flatnonzero(np.bincount(entries.components.index[kinds.used]))
    names = tuple(entries.components.names[index] for index in present)
    components = owners = np.searchsorted(present, entries.components.index)
    if entries.attributes or entries.earlier_usage:  # a row may hold nothing else
        owners = np.where(np.isin(entries.components.index, present), owners, -1)
    components[~kinds.used] = -1
    outcomes = outcomes_of(entries, components, kinds.events, options)
    check_nothing_follows(outcomes, entries, components, kinds.in_service)
    merged = _merged(entries, components, kinds.observed | kinds.logged, columns, options, clock)
    moving = moves_among(entries, components, kinds.installing)
    installations = installations_of(entries, components, kinds.installing & ~moving, options)
    places = places_of(entries, components, kinds.installing, moving, columns)
    initial = np.array([each.state for each in installations], dtype=np.int64)
    states, renumbered = _in_order_of_appearance(
        entries.label("state").names,
        np.concatenate([initial, merged.state_index[merged.state_index >= 0]]),
    )
    _warn_of_twins(names, columns.warnings)
    earlier = _earlier_usage(entries, owners, names, options)
    content = Content(
        components=names,
        places=places,
        initial_ages=tuple(each.pop("", None) for each in earlier),
        prior_usage=earlier,
        dated=columns.dated,
        usage=usage_of(entries, components, names, places, columns, options),
        installed_at_first_row=options.installed == "first_row",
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
        maintenance=work_of(entries, components, kinds.maintained),
        rulings=work_of(entries, components, kinds.ruled),
        remaining_lives=remaining_lives_of(entries, components, options),
        markers=markers,
    )
    return content, merged.repeated


def _earlier_usage(
    entries: Entries, owners: Ints, names: tuple[str, ...], options: ReadOptions
) -> tuple[dict[str, float], ...]:
    """Fixed facts as attributes are, but amounts."""
    for cells in entries.earlier_usage.values():
        wrong = np.array([*(isinstance(each, str) or each < 0 for each in cells.values), False])
        if wrong[cells.index].any():
            row = entries.rows[np.argmax(wrong[cells.index])]
            raise FileError("Give a plain number that is not negative.", row, cells.column)
    found = attributes_of(entries.earlier_usage, entries.rows, owners, names, options, [])
    return tuple({name: float(amount) for name, amount in each.items()} for each in found)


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
    among: Bools,
    columns: Columns,
    options: ReadOptions,
    clock: ClockKind,
) -> _Merged:
    states, places = entries.label("state"), np.flatnonzero(among)
    every = slice(None) if len(places) == len(components) else places  # a slice copies nothing
    facts = [values[every] for values in entries.values]
    if states.names:
        facts.append(np.where(states.index[every] >= 0, states.index[every], np.nan))
    try:
        kept, merged, repeated, overruled = merge(
            components[every], entries.stamps[every], facts, options.conflicts
        )
    except Conflict as conflict:
        of_state = conflict.column == len(entries.values)
        earlier, later = (
            quoted(states.names[int(fact)]) if of_state else f"{fact:.15g}"
            for fact in facts[conflict.column][[conflict.earlier, conflict.later]]
        )
        place = places[conflict.later]
        channel = "" if of_state else (*entries.channels, "")[conflict.column]
        what = "state" if of_state else quoted(channel) if channel else "value"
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
    state_index = np.full(len(kept), -1)
    if states.names:
        state_index[:] = np.nan_to_num(merged.pop(), copy=False, nan=-1)
    return _Merged(places[kept], state_index, np.column_stack(merged), repeated)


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
