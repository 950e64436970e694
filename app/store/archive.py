"""The archive. What is archived leaves its tables, so no query needs a filter for it.

An entry keeps those rows as JSON. Events stay in their logs, to which nothing else then leads.
"""

from collections import defaultdict
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, delete, insert, select, update

from app.store.tables import archive, components, forecasts, jobs, metadata, models, summaries

Rows = dict[str, list[dict[str, Any]]]
"""By the name of their table."""

_CACHES = (forecasts, summaries)


class EntryRow(NamedTuple):
    id: int
    kind: str
    name: str
    components: int
    archived_at: float
    archived_by: str
    reason: str | None
    restored_at: float | None
    restored_by: str | None
    restored_as: str | None
    restored_because: str | None


_COLUMNS = [archive.c[name] for name in EntryRow._fields]


def take_components(connection: Connection, chosen: ColumnElement[bool]) -> Rows:
    return _take(connection, components, chosen, defaultdict(list))


def take_model(connection: Connection, model: str) -> Rows:
    """With its components, and its fits and backtests, which a namesake must not inherit."""
    taken = _take(connection, models, models.c.id == model, defaultdict(list))
    return _take(connection, jobs, (jobs.c.model == model) & (jobs.c.kind != "import"), taken)


def _take(connection: Connection, table: Table, chosen: ColumnElement[bool], taken: Rows) -> Rows:
    """Remove some rows, and every row that refers to them."""
    for other in metadata.tables.values():
        for key in (key for key in other.foreign_keys if key.references(table)):
            _take(connection, other, key.parent.in_(select(key.column).where(chosen)), taken)
    removal = delete(table).where(chosen)
    if table in _CACHES:
        connection.execute(removal)
    else:
        taken[table.name] += map(dict, connection.execute(removal.returning(table)).mappings())
    return taken


def put_back(connection: Connection, rows: Rows) -> None:
    for table in metadata.sorted_tables:
        if rows.get(table.name):
            connection.execute(insert(table), rows[table.name])


def add(connection: Connection, **entry: object) -> EntryRow:
    return EntryRow(*connection.execute(insert(archive).returning(*_COLUMNS), entry).one())


def find(connection: Connection, entry: int, *, lock: bool = False) -> tuple[EntryRow, str] | None:
    """An entry and its content."""
    query = select(*_COLUMNS, archive.c.content).where(archive.c.id == entry)
    row = connection.execute(query.with_for_update() if lock else query).first()
    return (EntryRow(*row[:-1]), row[-1]) if row else None


def mark_restored(connection: Connection, entry: EntryRow) -> None:
    restored = update(archive).where(archive.c.id == entry.id)
    connection.execute(restored.values(**entry._asdict(), content="{}"))


def page(
    connection: Connection, before: int | None, limit: int, *, restored: bool
) -> list[EntryRow]:
    """The newest first."""
    query = select(*_COLUMNS).where(archive.c.restored_at.is_not(None) == restored)
    if before is not None:
        query = query.where(archive.c.id < before)
    rows = connection.execute(query.order_by(archive.c.id.desc()).limit(limit))
    return [EntryRow(*row) for row in rows]
