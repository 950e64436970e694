"""Stored sufficient statistics, so that a read replays only the latest events."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select

from app.store import components
from app.store.components import ComponentRow
from app.store.tables import summaries


class SummaryRow(NamedTuple):
    time: float
    data: bytes


_FIND = select(summaries.c.time, summaries.c.data).where(
    (summaries.c.log == bindparam("log"))
    & (summaries.c.build == bindparam("build"))
    & (summaries.c.model_revision == bindparam("revision"))
)


def find(connection: Connection, component: ComponentRow, build: str) -> SummaryRow | None:
    wanted = {"log": component.log, "build": build, "revision": component.model_revision}
    row = connection.execute(_FIND, wanted).first()
    return SummaryRow(*row) if row else None


def save(connection: Connection, seen: ComponentRow, build: str, summary: SummaryRow) -> None:
    """Keep a summary, unless the history has been rewritten or archived since it was read."""
    current = components.lock(connection, [seen.id]).get(seen.id)
    if current is None or (current.log, current.rewrites) != (seen.log, seen.rewrites):
        return
    connection.execute(delete(summaries).where(summaries.c.log == seen.log))
    owner = {"log": seen.log, "build": build, "model_revision": seen.model_revision}
    connection.execute(insert(summaries), {**owner, **summary._asdict()})
