"""Reading the feed, and acknowledging its entries."""

import json
import time
from collections.abc import Iterator, Sequence
from typing import get_args

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.files.export import csv_lines
from app.schemas.changes import (
    MOST_COUNTED,
    Acknowledged,
    Acknowledgement,
    AdviceChange,
    BulkAcknowledgement,
    Change,
    ChangePage,
    OpenChanges,
    OpenQuestion,
)
from app.schemas.clock import wall_time
from app.schemas.components import Standing
from app.services.access.callers import Caller
from app.services.errors import Conflict, Invalid, NotFound
from app.services.lookup import Count, Cursors
from app.store import changes
from app.store.changes import ChangeRow
from app.store.database import Database

_START = "0"
_CURSORS: Cursors[int] = Cursors(TypeAdapter(Count))
_EVERY = 2**31 - 1
_COLUMNS = ("id", *AdviceChange.model_fields)


def changes_after(database: Database, after: str | None, limit: int) -> ChangePage:
    with database.read() as connection:
        rows = changes.after(connection, _position(connection, after or _START), limit)
    following = _cursor(rows[-1]) if rows else after or _START
    return ChangePage(items=[change_of(row) for row in rows], next=following)


def _cursor(row: ChangeRow) -> str:
    return f"{row.id}-{row.token[:8]}"


def _position(connection: Connection, cursor: str) -> int:
    """A cursor names its entry, since after a restore the same number may be another's."""
    if cursor == _START:
        return 0
    number = cursor.partition("-")[0][:18]
    row = changes.find(connection, int(number)) if number.isdecimal() else None
    if row is None or _cursor(row) != cursor:
        raise Invalid.at(
            "after",
            "This is no place in the feed. Pass the `next` of an earlier answer, unchanged. If the "
            "database was restored from a backup since, leave it out and read from the start.",
        )
    return row.id


def change_of(row: ChangeRow) -> Change:
    seen = None
    if row.acknowledged_at is not None:
        by = row.acknowledged_by or ""
        seen = Acknowledgement(at=wall_time(row.acknowledged_at), by=by, note=row.note)
    is_open = row.open_action is not None
    return Change(**json.loads(row.document), id=row.id, open=is_open, acknowledgement=seen)


def open_changes(
    database: Database, question: OpenQuestion, *, cursor: str | None, limit: int
) -> OpenChanges:
    before = _CURSORS.read(cursor) if cursor else None
    with database.read() as connection:
        found = changes.newest_open(connection, _actions(question), before, limit + 1)
        counts = {
            action: changes.count_open(connection, action, MOST_COUNTED)
            for action in get_args(Standing)
        }
    items = [change_of(row).model_copy(update={"component": name}) for row, name in found[:limit]]
    following = _CURSORS.write(items[-1].id) if len(found) > limit else None
    return OpenChanges(items=items, next=following, counts=counts)


def export_open(database: Database, question: OpenQuestion) -> Iterator[str]:
    items = open_changes(database, question, cursor=None, limit=_EVERY).items
    rows = (dict(item) | {"tags": "|".join(item.tags)} for item in items)
    return csv_lines(_COLUMNS, ([row[name] for name in _COLUMNS] for row in rows))


def _actions(question: OpenQuestion) -> Sequence[Standing]:
    return question.action or get_args(Standing)


def acknowledge(database: Database, caller: Caller, change: int, note: str | None) -> Change:
    """The first acknowledgement stands. Sending the same again does no harm."""

    def work(connection: Connection) -> ChangeRow | None:
        changes.acknowledge(connection, changes.numbered(change), caller.name, note, time.time())
        return changes.find(connection, change)

    row = database.write(work)
    if row is None:
        raise NotFound(f"There is no change {change}. Use an `id` from GET /v1/changes.")
    if (row.acknowledged_by, row.note) != (caller.name, note):
        raise Conflict(
            f"{row.acknowledged_by} has acknowledged this change already, and that stands. "
            "Your note was not stored."
        )
    return change_of(row)


def acknowledge_open(
    database: Database, caller: Caller, asked: BulkAcknowledgement
) -> Acknowledged:
    chosen = changes.open_through(asked.through, _actions(asked))
    count = database.write(
        lambda writing: changes.acknowledge(writing, chosen, caller.name, asked.note, time.time())
    )
    return Acknowledged(acknowledged=count)
