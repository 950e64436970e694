"""The installations, outcomes, replacements and remaining lives among a table's entries."""

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.files.content.entries import Entries
from app.files.errors import FileError
from app.files.merging import Conflict, merge
from app.files.table import InstallationRow, OutcomeRow, RemainingLife, ReplacementRow
from app.schemas.read_options import ReadOptions


def installations_of(
    entries: Entries, components: Ints, installing: Bools, options: ReadOptions
) -> tuple[InstallationRow, ...]:
    """Their states are indices into the entries' own labels."""
    places = np.flatnonzero(installing)
    states = entries.label("state").index[places]
    facts = [entries.stamps[places], np.where(states >= 0, states, np.nan)]
    kept, facts = _one_for_each_component(
        entries, components, places, facts, "installation", options
    )
    return tuple(
        InstallationRow(int(components[place]), float(stamp), int(state), int(entries.rows[place]))
        for place, stamp, state in zip(kept, facts[0], np.nan_to_num(facts[1], nan=-1), strict=True)
    )


def outcomes_of(
    entries: Entries, components: Ints, events: Bools, options: ReadOptions
) -> tuple[OutcomeRow, ...]:
    """`components` is each entry's place among the table's, and -1 for one that is left out."""
    timed_failure, removed = ~np.isnan(entries.failure_stamps), entries.says("outcome", "removed")
    ended = (timed_failure | removed | entries.says("outcome", "failed")) & (components >= 0)
    if (unsaid := entries.says("type", "outcome") & ~ended).any():
        message = "This outcome is neither failed nor removed. Say which in an outcome column."
        raise FileError(message, entries.rows[np.argmax(unsaid)])
    places = np.flatnonzero(ended)
    stamps = np.where(timed_failure, entries.failure_stamps, entries.stamps)[places]
    order = np.argsort(stamps, kind="stable")
    places, modes = places[order], entries.label("mode")
    mode_index = np.where(modes.index[places] >= 0, modes.index[places], np.nan)
    facts = [stamps[order], removed[places] * 1.0, mode_index]
    kept, facts = _one_for_each_component(entries, components, places, facts, "outcome", options)
    stamps, kinds, mode_index = facts
    outcomes = {
        int(components[place]): OutcomeRow(
            int(components[place]),
            float(stamp),
            "removed" if kind else "failed",
            None if np.isnan(mode) else modes.names[int(mode)],
            int(entries.rows[place]),
        )
        for place, stamp, kind, mode in zip(kept, stamps, kinds, mode_index, strict=True)
    }
    if kind_at_end := options.outcome_at_end:
        for place in latest_entries(entries, components, events):
            component, stamp = int(components[place]), float(entries.stamps[place])
            outcomes.setdefault(
                component, OutcomeRow(component, stamp, kind_at_end, None, int(entries.rows[place]))
            )
    return tuple(outcomes[component] for component in sorted(outcomes))


def check_nothing_follows(
    outcomes: tuple[OutcomeRow, ...], entries: Entries, components: Ints, readings: Bools
) -> None:
    if not outcomes:
        return
    ends = {outcome.component: outcome for outcome in outcomes}
    for place in latest_entries(entries, components, readings):
        outcome = ends.get(int(components[place]))
        if outcome and entries.stamps[place] > outcome.stamp:
            raise FileError(
                f"This row comes after the outcome of component {entries.component(place)} in "
                f"row {outcome.row}. Mend a time, or give the new part a name of its own.",
                entries.rows[place],
            )


def replaced(entries: Entries) -> Bools:
    """Which entries replace a member. With no column of types, all that name one do."""
    named = entries.label("member").index >= 0
    if "type" not in entries.labels:
        return named
    replacing = entries.says("type", "replacement")
    if (unnamed := replacing & ~named).any():
        message = "This replacement names no member. Name one in a column headed member."
        raise FileError(message, entries.rows[np.argmax(unnamed)], option="member_column")
    return replacing


def replacements_of(entries: Entries, components: Ints) -> tuple[ReplacementRow, ...]:
    members = entries.label("member")
    rows: dict[tuple[int, float, str], int] = {}
    for place in np.flatnonzero(replaced(entries) & (components >= 0)):
        member = members.names[members.index[place]]
        key = (int(components[place]), float(entries.stamps[place]), member)
        rows.setdefault(key, int(entries.rows[place]))
    return tuple(ReplacementRow(*key, rows[key]) for key in sorted(rows))


def remaining_lives_of(
    entries: Entries, components: Ints, options: ReadOptions
) -> tuple[RemainingLife, ...]:
    if (negative := entries.remaining_lives < 0).any():
        message = "A remaining life cannot be negative. Mend it."
        raise FileError(message, entries.rows[np.argmax(negative)])
    places = np.flatnonzero(~np.isnan(entries.remaining_lives) & (components >= 0))
    kept, (durations,) = _one_for_each_component(
        entries, components, places, [entries.remaining_lives[places]], "remaining life", options
    )
    return tuple(
        RemainingLife(int(components[place]), float(duration), int(entries.rows[place]))
        for place, duration in zip(kept, durations, strict=True)
    )


def latest_entries(entries: Entries, components: Ints, among: Bools) -> Ints:
    """The place of each component's latest entry."""
    places = np.flatnonzero(among)
    places = places[np.lexsort((entries.stamps[places], components[places]))]
    return np.extract(np.diff(components[places], append=-1), places)


def _one_for_each_component(
    entries: Entries,
    components: Ints,
    places: Ints,
    facts: list[Floats],
    what: str,
    options: ReadOptions,
) -> tuple[Ints, list[Floats]]:
    try:
        kept, facts, _, _ = merge(
            components[places], np.zeros(len(places)), facts, options.conflicts
        )
    except Conflict as conflict:
        raise FileError(
            f"Component {entries.component(places[conflict.later])} has another {what} in row "
            f"{entries.rows[places[conflict.earlier]]}. Keep one, or set `conflicts` to first or "
            "last.",
            entries.rows[places[conflict.later]],
            option="conflicts",
        ) from None
    return places[kept], facts
