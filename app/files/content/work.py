"""The maintenance and the rulings among a table's entries."""

from typing import get_args

import numpy as np

from app.core.support.arrays import Bools, Ints
from app.files.content.entries import Entries
from app.files.errors import FileError
from app.files.table import WorkRow
from app.schemas.events import MaintenanceKind, RulingKind

_KINDS = {"maintenance": get_args(MaintenanceKind), "ruling": get_args(RulingKind)}


def worked(entries: Entries, event_type: str) -> Bools:
    """Which entries are of this type. Their kind shows it, and may stand in place of the type."""
    kinds = _KINDS[event_type]
    found = entries.says("kind", *kinds) | entries.says("type", *kinds)
    if (unsaid := entries.says("type", event_type) & ~found).any():
        raise FileError(
            f"This {event_type} has no kind. Write {', '.join(kinds[:-1])} or {kinds[-1]} in a "
            "column headed kind.",
            entries.rows[np.argmax(unsaid)],
            option="kind_column",
        )
    return found


def work_of(entries: Entries, components: Ints, among: Bools) -> tuple[WorkRow, ...]:
    found: dict[tuple[int, float], WorkRow] = {}
    for place in np.flatnonzero(among).tolist():
        key, row = (int(components[place]), float(entries.stamps[place])), int(entries.rows[place])
        kind = entries.word("kind", place) or entries.word("type", place) or ""
        first = found.setdefault(key, WorkRow(*key, kind, entries.notes.text(row), row))
        if first.kind != kind:
            raise FileError(
                f"Component {entries.component(place)} has {kind} here, but {first.kind} at the "
                f"same time in row {first.row}. Keep one.",
                row,
            )
    return tuple(found[key] for key in sorted(found))
