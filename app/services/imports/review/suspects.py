"""The file's readings that look wrong, by the screening that forecasts will apply to them.

A slip in a weekly file shows only against the stored readings, so whole histories are screened.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.core.errors import ModelError
from app.core.finding import Finding
from app.core.history import History
from app.core.screening import findings_of
from app.core.support.words import quoted
from app.files.models.matching import inputs_of
from app.schemas.import_review import MOST_LISTED, SuspectReading
from app.services.errors import Refusal
from app.services.events.timeline import whole_history
from app.services.imports.work import Import
from app.store import components

# These keep the search to about a second.
_MOST_COMPONENTS = 300
_MOST_EVENTS = 100_000


@dataclass(frozen=True)
class Rehearsed:
    """Histories as the import would leave them, by each component's index in the table."""

    work: Import
    histories: dict[int, History]


def rehearsed_histories(work: Import) -> Rehearsed:
    """As many as the bounds allow, beginning with those that hold the oddest readings."""
    found: dict[int, History] = {}
    left = _MOST_EVENTS
    for index in _oddest_first(work)[:_MOST_COMPONENTS]:
        row = components.find(work.connection, work.ids[index])
        if row and row.history_version <= left:
            left -= row.history_version
            with suppress(ModelError, Refusal):  # as where its usage is not known yet
                found[index] = whole_history(work.connection, row, work.document)
    return Rehearsed(work, found)


def _oddest_first(work: Import) -> list[int]:
    """By the largest step within a component, or its first reading's distance from the median."""
    table, oddity = work.table, np.full(len(work.ids), -1.0)
    for column in range(table.values.shape[1]):
        read = table.measured(column)
        values, owners = table.values[read, column], table.component_index[read]
        if values.size:
            steps, first = np.abs(np.diff(values, prepend=0)), np.diff(owners, prepend=-1) != 0
            steps[first] = np.abs(values[first] - np.median(values[first]))
            np.maximum.at(oddity, owners, steps / (steps.max() or 1))
    return [index for index in np.argsort(-oddity, kind="stable").tolist() if oddity[index] >= 0]


def review_suspects(rehearsed: Rehearsed) -> None:
    """This reads nothing, so it runs after the transaction."""
    work, found = rehearsed.work, list[SuspectReading]()
    for index, history in sorted(rehearsed.histories.items()):
        with suppress(ModelError):
            found += _in_the_file(work, index, findings_of(work.loaded.core, history))
            work.result.components_screened += 1
    work.result.suspect_readings = found[:MOST_LISTED]
    if odd := [each for each in found if each.kind != "missing"]:
        named = ", ".join(f"row {x.row} ({quoted(x.component)}, {x.kind})" for x in odd[:3])
        work.result.warnings.append(
            f"Readings that look wrong: {named}{f' and {len(odd) - 3:,} more' * (len(odd) > 3)}. "
            "They would be stored. Correct any that is a slip."
        )


def _in_the_file(
    work: Import, index: int, findings: tuple[Finding, ...]
) -> Iterator[SuspectReading]:
    own, channels = work.table.entries_of(index), inputs_of(work.document).channels
    stamps, rows, values = work.table.stamps[own], work.table.rows[own], work.table.values[own]
    for each in findings:
        place = int(stamps.searchsorted(each.first if each.sets_aside else each.last))
        if place < stamps.size and stamps[place] <= each.last and each.kind != "ruled_out":
            yield SuspectReading(
                component=work.ids[index],
                kind=each.kind,
                row=int(rows[place]),
                time=work.time(stamps[place]),
                channel=(channels[each.column] or None) if channels else None,
                value=each.value if np.isnan(read := values[place, each.column]) else float(read),
                count=each.count,
            )
