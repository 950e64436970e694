"""From whole columns to entries, each of one component, whatever the layout."""

import re
from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Bools, Floats, Ints
from app.core.support.words import listed, quoted
from app.files.cells.attributes import AttributeCells
from app.files.cells.labels import WHOLE_WITH_POINT, LabelColumn, Labels, folded, match_name
from app.files.cells.vocabulary import (
    EVENT_TYPES,
    FAILED_FLAGS,
    HEADERS,
    OUTCOMES,
    TOTALS,
    header_key,
    key_of,
)
from app.files.content.parsing import Cells
from app.files.errors import FileError
from app.files.formats.source import check_cells
from app.files.layout.body import Body
from app.files.layout.columns import Columns
from app.files.table import SIGNAL
from app.schemas.read_options import ReadOptions, Role
from app.settings import limits

_ROUNDED_SERIAL = re.compile(r"\d[.,]\d+E\+\d\d")
TOTAL = -2
"""The component index of a last row that sums the others."""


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

    def label(self, role: Role) -> Labels:
        return self.labels.get(role) or Labels([], np.broadcast_to(np.int64(-1), len(self.rows)))

    def says(self, role: Role, word: str) -> Bools:
        labels = self.label(role)
        return np.array([*(name == word for name in labels.names), False])[labels.index]


def entries_of(
    cells: Cells, body: Body, options: ReadOptions, channels: tuple[str, ...]
) -> Entries:
    columns, rows = body.columns, cells.rows
    nothing = np.broadcast_to(np.nan, len(rows))
    stamps = cells.times["time"].stamps if "time" in cells.times else nothing
    if columns.wide:
        return _melted(cells, columns, stamps, channels)
    labels = dict(cells.labels)
    if "type" in labels:
        labels["type"] = _translated(cells, columns, "type", EVENT_TYPES)
    if "outcome" in labels:
        flagged = header_key(columns.name(columns.roles["outcome"])) in HEADERS["outcome"][1]
        words = OUTCOMES | FAILED_FLAGS if flagged else OUTCOMES
        labels["outcome"] = _translated(cells, columns, "outcome", words)
    expected = np.ones(len(rows), dtype=bool)
    for found, word in ((labels.get("type"), "observation"), (labels.get("outcome"), "")):
        if found:
            expected &= np.array([*(name == word for name in found.names), True])[found.index]
    empty = sum(int((np.isnan(signal) & expected).sum()) for signal in cells.signals)
    names, values = _channels(cells, columns, channels)
    return Entries(
        rows,
        _components(cells, body, options),
        stamps,
        names,
        values or [nothing],
        labels,
        cells.attributes,
        cells.times["failure_time"].stamps if "failure_time" in cells.times else nothing,
        nothing if cells.remaining_lives is None else cells.remaining_lives,
        empty,
    )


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


def _components(cells: Cells, body: Body, options: ReadOptions) -> Labels:
    count = len(cells.rows)
    if options.component:
        return Labels([options.component], np.zeros(count, dtype=np.int64))
    if "component" not in cells.labels:
        return Labels([str(number + 1) for number in range(count)], np.arange(count))
    names, index = cells.labels["component"].names, cells.labels["component"].index
    _check_serial_numbers(cells.labels["component"], cells.rows)
    if all(map(WHOLE_WITH_POINT.fullmatch, names)):  # as pandas writes a column that had a gap
        names = [name.removesuffix(".0") for name in names]
    for place in range(count - 1, max(count - len(TOTALS), 0), -1):
        last = index[place]
        if last < 0 or key_of(names[last]) not in TOTALS or (index == last).sum() > 1:
            break
        body.skip(int(cells.rows[place]), names[last])
        index[place] = TOTAL
    if options.fill_down:
        index = index[np.maximum.accumulate(np.where(index != -1, np.arange(count), 0))]
    return Labels(names, index)


def _check_serial_numbers(components: Labels, rows: Ints) -> None:
    for index, name in enumerate(components.names):
        if _ROUNDED_SERIAL.fullmatch(name):
            raise FileError(
                f"{quoted(name)} is a serial number that a spreadsheet has rounded, which can "
                "merge components. Export it again with the column formatted as text.",
                rows[np.argmax(components.index == index)],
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
