"""Models and their revisions."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, literal, select, update

from app.store.statements import insert_if_absent
from app.store.tables import model_revisions, models


class RevisionRow(NamedTuple):
    model: str
    revision: int
    document: str
    created_at: float
    created_by: str


_REVISION = select(model_revisions).where(
    model_revisions.c.model == bindparam("model"), model_revisions.c.revision == bindparam("number")
)
_REVISED_AT = select(models.c.revised_at).where(
    models.c.id == bindparam("model"), models.c.revision == bindparam("number")
)


def lock_for_revision(connection: Connection, model: str) -> int:
    """Lock a model, creating it if need be, and give its latest revision: 0 if it has none."""
    insert_if_absent(connection, models, {"id": model, "revision": 0})
    revision = lock(connection, model)
    return lock_for_revision(connection, model) if revision is None else revision  # just archived


def lock(connection: Connection, model: str) -> int | None:
    """Lock a model if it exists, and give its latest revision."""
    latest = select(models.c.revision).where(models.c.id == model)
    number: int | None = connection.scalar(latest.with_for_update())
    return number


def latest_revision(connection: Connection, model: str, *, hold: bool = False) -> int | None:
    """With `hold`, the model gets no new revision until the transaction ends."""
    latest = select(models.c.revision).where(models.c.id == model)
    number: int | None = connection.scalar(latest.with_for_update(read=True) if hold else latest)
    return number


def add_revision(connection: Connection, row: RevisionRow) -> None:
    connection.execute(insert(model_revisions), row._asdict())
    set_latest(connection, row.model, row.revision, row.created_at)


def set_latest(connection: Connection, model: str, number: int, at: float | None) -> None:
    latest = update(models).where(models.c.id == model)
    connection.execute(latest.values(revision=number, revised_at=at))


def revised_at(connection: Connection, model: str, number: int) -> float | None:
    """When a revision was stored, if it is the latest. This does not touch its document."""
    time: float | None = connection.scalar(_REVISED_AT, {"model": model, "number": number})
    return time


def revision(connection: Connection, model: str, number: int) -> RevisionRow | None:
    row = connection.execute(_REVISION, {"model": model, "number": number}).first()
    return RevisionRow(*row) if row else None


def revisions(connection: Connection, model: str, after: int, limit: int) -> list[RevisionRow]:
    number = model_revisions.c.revision
    query = select(model_revisions).where(model_revisions.c.model == model, number > after)
    return [RevisionRow(*row) for row in connection.execute(query.order_by(number).limit(limit))]


def latest_revisions(
    connection: Connection, after: str, limit: int, *, documents: bool
) -> list[RevisionRow]:
    """Without `documents`, each row's is left empty."""
    columns = [c if documents or c.name != "document" else literal("") for c in model_revisions.c]
    latest = (
        select(*columns).join_from(model_revisions, models).where(models.c.id > after).limit(limit)
    )
    query = latest.where(models.c.revision == model_revisions.c.revision).order_by(models.c.id)
    return [RevisionRow(*row) for row in connection.execute(query)]
