"""From whole columns to entries, each of one component, whatever the layout."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import listed, quoted
from app.files.cells.attributes import AttributeCells
from app.files.cells.labels import LabelColumn, Labels, NoteColumn, folded, match_name
from app.files.cells.vocabulary import (
    EVENT_TYPES,
    EVERYDAY_OUTCOMES,
    FAILED_FLAGS,
    HEADERS,
    KINDS,
    OUTCOMES,
    header_key,
    key_of,
)
from app.files.content.counters import continued
from app.files.content.mixing import check_for_mixed_parts
from app.files.content.naming import components_of
from app.files.content.parsing import Cells
from app.files.errors import FileError
from app.files.formats.source import check_cells
from app.files.layout.body import Body
from app.files.layout.columns import Columns
from app.files.table import SIGNAL
from app.schemas.read_options import ReadOptions, Role
from app.settings import limits


@dataclass(frozen=True)
class Entries:
    """In the order of the file. A wide table's row gives an entry for each component."""

    rows: Ints
    components: Labels
    stamps: Floats
    channels: tuple[str, ...]
    values: list[Floats]
    """One for each channel, or just one."""
    labels: dict[Role, Labels]
    attributes: dict[str, AttributeCells]
    failure_stamps: Floats
    remaining_lives: Floats
    empty_readings: int
    meters: dict[int, Floats] = field(default_factory=dict)
    earlier_usage: dict[str, AttributeCells] = field(default_factory=dict)
    notes: NoteColumn = field(default_factory=NoteColumn)

    def label(self, role: Role) -> Labels:
        return self.labels.get(role) or Labels([], np.broadcast_to(np.int64(-1), len(self.rows)))

    def says(self, role: Role, *words: str) -> Bools:
        labels = self.label(role)
        return np.array([*(name in words for name in labels.names), False])[labels.index]

    def word(self, role: Role, place: int) -> str | None:
        labels = self.label(role)
        return labels.names[labels.index[place]] if labels.index[place] >= 0 else None

    def component(self, place: int) -> str:
        """Quoted, for a message."""
        return quoted(self.components.names[self.components.index[place]])


def entries_of(
    cells: Cells, body: Body, options: ReadOptions, channels: tuple[str, ...]
) -> Entries:
    columns, rows = body.columns, cells.rows
    nothing = np.broadcast_to(np.nan, len(rows))
    stamps = cells.times["time"].stamps if "time" in cells.times else nothing
    if columns.layout == "wide":
        return _continued(_melted(cells, columns, stamps, channels), cells, options)
    components = components_of(cells, body, options)
    if columns.layout == "transposed":
        return _continued(_unstacked(cells, components, channels), cells, options)
    labels = dict(cells.labels)
    if "type" in labels:
        labels["type"] = _translated(cells, columns, "type", EVENT_TYPES)
    if "outcome" in labels:
        labels["outcome"] = _outcomes(cells, columns)
    if "kind" in labels:
        labels |= _kinds(cells, columns, labels)
    expected = np.ones(len(rows), dtype=bool)
    for found, word in (
        (labels.get("type"), "observation"),
        (labels.get("outcome"), ""),
        (labels.get("kind"), ""),
    ):
        if found:
            expected &= np.array([*(name == word for name in found.names), True])[found.index]
    empty = sum(int((np.isnan(signal) & expected).sum()) for signal in cells.signals)
    names, values = _channels(cells, columns, channels)
    if values:
        check_for_mixed_parts(columns, cells.groupings, components.index, stamps, values[0])
    entries = Entries(
        rows,
        components,
        stamps,
        names,
        values or [nothing],
        labels,
        cells.attributes,
        cells.times["failure_time"].stamps if "failure_time" in cells.times else nothing,
        cells.numbers.get("remaining_life", nothing),
        empty,
        cells.meters,
        cells.earlier_usage,
        cells.notes,
    )
    return _continued(entries, cells, options)


def _continued(entries: Entries, cells: Cells, options: ReadOptions) -> Entries:
    if "time" not in cells.times or cells.times["time"].clock != "usage":
        return entries
    components, stamps = continued(entries.components, entries.stamps, options)
    return replace(entries, components=components, stamps=stamps)


def _kinds(cells: Cells, columns: Columns, labels: dict[Role, Labels]) -> dict[Role, Labels]:
    """As in a batch of events, one column may hold the kinds of outcomes too."""
    said, endings = cells.labels["kind"], OUTCOMES | EVERYDAY_OUTCOMES
    keys, header = [key_of(name) for name in said.names], columns.name(columns.roles["kind"])
    found: dict[Role, Labels] = {"kind": Labels([KINDS.get(key, "") for key in keys], said.index)}
    if "outcome" in labels or header_key(header) != "kind":
        endings = {}
    else:
        found["outcome"] = Labels([endings.get(key, "") for key in keys], said.index)
    known = KINDS.keys() | endings.keys() | {"no", "none"}
    if unknown := [name for name, key in zip(said.names, keys, strict=True) if key not in known]:
        columns.warnings.append(
            f"In column {quoted(header)}, {listed(unknown, 3)} made no event. For work that moved "
            "the signal, write restoration, sensor_change or overhaul."
        )
    return found


def _outcomes(cells: Cells, columns: Columns) -> Labels:
    flagged = header_key(columns.name(columns.roles["outcome"])) in HEADERS["outcome"][1]
    words = OUTCOMES | EVERYDAY_OUTCOMES | (FAILED_FLAGS if flagged else {})
    outcomes = _translated(cells, columns, "outcome", words)
    meanings = [
        f"{quoted(word)} as {meaning}"
        for word, meaning in zip(cells.labels["outcome"].names, outcomes.names, strict=True)
        if EVERYDAY_OUTCOMES.get(key_of(word))
    ]
    if meanings:
        columns.warnings.append(
            f"Outcomes were read so: {', '.join(meanings)}. A part that was removed had not "
            "failed. Where that is wrong, write failed or removed."
        )
    return outcomes


def _melted(cells: Cells, columns: Columns, stamps: Floats, channels: tuple[str, ...]) -> Entries:
    count, header_rows = len(cells.signals), np.full(len(cells.signals), columns.header.row or 1)
    headers = LabelColumn("")
    headers.add(list(columns.signals.values()), header_rows)
    components = headers.finish(header_rows, frozenset(), any_case=False)
    values = np.column_stack(cells.signals).ravel()
    nothing = np.broadcast_to(np.nan, len(values))
    return Entries(
        np.repeat(cells.rows, count),
        Labels(components.names, np.tile(components.index, len(cells.rows))),
        np.repeat(stamps, count),
        channels,
        [values, *[nothing] * len(channels[1:])],
        {role: Labels(x.names, np.repeat(x.index, count)) for role, x in cells.labels.items()},
        {},
        nothing,
        nothing,
        int(np.isnan(values).sum()),
    )


def _unstacked(cells: Cells, components: Labels, channels: tuple[str, ...]) -> Entries:
    """A transposed table's row gives an entry for each time."""
    count, values = len(cells.signals), np.column_stack(cells.signals).ravel()
    nothing = np.broadcast_to(np.nan, len(values))
    return Entries(
        np.repeat(cells.rows, count),
        Labels(components.names, np.repeat(components.index, count)),
        np.tile(cells.times["time"].stamps, len(cells.rows)),
        channels,
        [values, *[nothing] * len(channels[1:])],
        {role: Labels(x.names, np.repeat(x.index, count)) for role, x in cells.labels.items()},
        {name: replace(x, index=np.repeat(x.index, count)) for name, x in cells.attributes.items()},
        nothing,
        nothing,
        int(np.isnan(values).sum()),
    )


def _translated(cells: Cells, columns: Columns, role: Role, words: dict[str, str]) -> Labels:
    labels = cells.labels[role]
    keys = [key_of(folded(name)) for name in labels.names]
    unknown = np.array([*(key not in words for key in keys), False])[labels.index]
    if unknown.any():
        place = int(np.argmax(unknown))
        known = listed(dict.fromkeys(filter(None, words.values())))
        raise FileError(
            f"{quoted(labels.names[labels.index[place]])} is not one of {known}. Mend it, or "
            "leave the column out with `ignore_columns`.",
            cells.rows[place],
            columns.name(columns.roles[role]),
            "ignore_columns",
        )
    return Labels([words[key] for key in keys], labels.index)


def _channels(
    cells: Cells, columns: Columns, channels: tuple[str, ...]
) -> tuple[tuple[str, ...], list[Floats]]:
    """The channels' names and values: all the model's, in its order, where it has any."""
    found = dict(zip(columns.signals.values(), cells.signals, strict=True))
    if "channel_name" in cells.labels and (cells.labels["channel_name"].names or channels[1:]):
        del found[SIGNAL]
        pivoted = _pivoted(cells, columns, channels)
        if twice := [name for name in found if name in pivoted]:
            message = f"{listed(twice)} has both a column and rows of its own. Keep one of them."
            raise columns.refusal(message, "channel_name_column")
        found = pivoted | found
    if list(found) == [SIGNAL] and SIGNAL not in channels:
        return channels, [found[SIGNAL]]
    nothing = np.broadcast_to(np.nan, len(cells.rows))
    names = channels or tuple(sorted(found, key=lambda name: name in columns.conditions))
    return names, [found.get(name, nothing) for name in names]


def _pivoted(cells: Cells, columns: Columns, channels: tuple[str, ...]) -> dict[str, Floats]:
    labels, values = cells.labels["channel_name"], cells.signals[0]
    column, read = columns.name(columns.roles["channel_name"]), ~np.isnan(cells.signals[0])
    found: dict[str, Floats] = {}
    present, first = np.unique(labels.index[read], return_index=True)
    for index in present[np.argsort(first)]:
        own = read & (labels.index == index)
        row = cells.rows[np.argmax(own)]
        if index < 0 and SIGNAL in channels:
            found[SIGNAL] = np.where(own, values, np.nan)
            continue
        if index < 0:
            raise FileError("This reading has no channel. Name one.", row, column)
        known = channels or tuple(found)
        place = match_name(labels.names[index], known)
        if channels and place is None:
            raise FileError(
                f"The model has no channel {quoted(labels.names[index])}. Its channels are "
                f"{listed(filter(None, channels))}. Mend the cell, or remove the row.",
                row,
                column,
            )
        name = labels.names[index] if place is None else known[place]
        found[name] = np.where(own, values, found.get(name, np.nan))
        check_cells(len(found) * len(values))
        if len(found) > limits().max_channels:
            raise FileError(
                f"This column names more than {limits().max_channels} channels. If it tells "
                "components apart, name it in `component_column`.",
                row,
                column,
                "component_column",
            )
    return found
