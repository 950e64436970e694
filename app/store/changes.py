"""The feed of changes in advice. An entry is open until it is acknowledged or superseded."""

import uuid
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, exists, func, insert, select, update

from app.store.tables import changes, components

_FEED_LOCK = int.from_bytes(b"changes")


class ChangeRow(NamedTuple):
    id: int
    token: str
    document: str
    open_action: str | None
    acknowledged_at: float | None
    acknowledged_by: str | None
    note: str | None


_ROWS = select(*(changes.c[name] for name in ChangeRow._fields))
_OF_COMPONENT = changes.c.log == components.c.log
"""An archived component has no row, so its entries are not listed as open."""


def last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(changes.c.id))) or 0


def append(connection: Connection, log: int, document: str, open_action: str | None) -> None:
    """Add an entry, which supersedes the component's earlier ones.

    A sequence could commit 8 before 7, and a reader at 8 would never see 7. So writers take turns
    from here until they commit, as they always do on SQLite.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_FEED_LOCK)))
    earlier = update(changes).where(changes.c.log == log, changes.c.open_action.is_not(None))
    connection.execute(earlier.values(open_action=None))
    entry = {"log": log, "document": document, "open_action": open_action}
    numbered = {"id": last_id(connection) + 1, "token": uuid.uuid4().hex}
    connection.execute(insert(changes), entry | numbered)


def find(connection: Connection, change: int) -> ChangeRow | None:
    row = connection.execute(_ROWS.where(changes.c.id == change)).first()
    return ChangeRow(*row) if row else None


def after(connection: Connection, change: int, limit: int) -> list[ChangeRow]:
    query = _ROWS.where(changes.c.id > change).order_by(changes.c.id).limit(limit)
    return [ChangeRow(*row) for row in connection.execute(query)]


def _open(query: Select[*tuple[Any, ...]], action: str) -> Select[*tuple[Any, ...]]:
    return query.join_from(changes, components, _OF_COMPONENT).where(
        changes.c.open_action == action
    )


def newest_open(
    connection: Connection, actions: Collection[str], before: int | None, limit: int
) -> list[tuple[ChangeRow, str]]:
    """Each with its component's present id. The index gives each action's newest."""
    query = _ROWS.add_columns(components.c.id).order_by(changes.c.id.desc()).limit(limit)
    if before is not None:
        query = query.where(changes.c.id < before)
    rows = [row for action in set(actions) for row in connection.execute(_open(query, action))]
    newest = sorted(rows, key=lambda row: row[0], reverse=True)[:limit]
    return [(ChangeRow(*row[:-1]), row[-1]) for row in newest]


def count_open(connection: Connection, action: str, most: int) -> int:
    some = _open(select(changes.c.id), action).limit(most).subquery()
    return connection.execute(select(func.count()).select_from(some)).scalar_one()


def numbered(change: int) -> ColumnElement[bool]:
    return changes.c.id == change


def open_through(change: int, actions: Collection[str]) -> ColumnElement[bool]:
    return (
        changes.c.open_action.in_(actions)
        & (changes.c.id <= change)
        & exists().where(_OF_COMPONENT)
    )


def acknowledge(
    connection: Connection, chosen: ColumnElement[bool], by: str, note: str | None, now: float
) -> int:
    """Count those that were not acknowledged before."""
    waiting = update(changes).where(chosen, changes.c.acknowledged_at.is_(None))
    marked = waiting.values(open_action=None, acknowledged_at=now, acknowledged_by=by, note=note)
    return connection.execute(marked).rowcount
