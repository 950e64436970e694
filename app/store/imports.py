"""The record of imports: what each stored, and what it found stored already."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, insert, select, update

from app.store.tables import import_logs, import_repeats, imports


class ImportRow(NamedTuple):
    id: int
    model: str
    file_name: str | None
    idempotency_key: str | None
    created_at: float
    created_by: str
    reason: str | None
    accepted: int
    duplicates: int
    replaced: int
    components_created: int
    model_created_at: float | None
    undone_at: float | None
    undone_by: str | None
    undone_because: str | None
    undoing: str | None


class Visit(NamedTuple):
    """An import's dealings with the log of one component or meter."""

    import_id: int
    log: int
    created: bool
    registrations: str | None
    undone: bool


class Repeats(NamedTuple):
    type: int
    member: str
    times: list[float]


def begin(connection: Connection, **known: object) -> int:
    counts = {"accepted": 0, "duplicates": 0, "replaced": 0, "components_created": 0}
    new = insert(imports).returning(imports.c.id)
    return int(connection.execute(new, {**counts, **known}).scalar_one())


def amend(connection: Connection, import_id: int, **values: object) -> ImportRow:
    changed = update(imports).where(imports.c.id == import_id).values(**values)
    return ImportRow._make(connection.execute(changed.returning(imports)).one())


def drop(connection: Connection, import_id: int) -> None:
    """Forget one that was begun in this transaction, and did nothing."""
    connection.execute(delete(imports).where(imports.c.id == import_id))


def find(connection: Connection, import_id: int, *, lock: bool = False) -> ImportRow | None:
    query = select(imports).where(imports.c.id == import_id)
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    return ImportRow(*row) if row else None


def first_attempt(connection: Connection, import_id: int, key: str) -> ImportRow | None:
    """Another import with this idempotency key, unless it has been undone."""
    same = (imports.c.idempotency_key == key) & imports.c.undone_at.is_(None)
    row = connection.execute(select(imports).where(same & (imports.c.id != import_id))).first()
    return ImportRow(*row) if row else None


def made_by_undone(connection: Connection, model: str, created_at: float) -> bool:
    """Whether an import that has been undone made the model whose first revision is this old."""
    maker = (imports.c.model == model) & (imports.c.model_created_at == created_at)
    query = select(imports.c.id).where(maker & imports.c.undone_at.is_not(None))
    return connection.scalar(query) is not None


def page(
    connection: Connection, before: int | None, limit: int, model: str | None
) -> list[ImportRow]:
    """The newest first."""
    query = select(imports).order_by(imports.c.id.desc()).limit(limit)
    query = query if before is None else query.where(imports.c.id < before)
    query = query if model is None else query.where(imports.c.model == model)
    return [ImportRow(*row) for row in connection.execute(query)]


def add_visits(connection: Connection, visits: Sequence[Visit]) -> None:
    if visits:
        rows = [dict(zip(Visit._fields[:-1], visit, strict=False)) for visit in visits]
        connection.execute(insert(import_logs), rows)


def visits_beside(connection: Connection, import_id: int) -> dict[int, list[Visit]]:
    """For each log of an import, the visits of all imports to it, in order."""
    own = select(import_logs.c.log).where(import_logs.c.import_id == import_id)
    columns = (import_logs.c[name] for name in Visit._fields[:-1])
    query = select(*columns, imports.c.undone_at.is_not(None)).join_from(import_logs, imports)
    found = defaultdict(list)
    for row in connection.execute(
        query.where(import_logs.c.log.in_(own)).order_by(import_logs.c.id)
    ):
        found[row.log].append(Visit._make(row))
    return found


def add_repeats(
    connection: Connection, import_id: int, repeated: Mapping[tuple[int, int, str], list[float]]
) -> None:
    """Packed, as a cumulative file repeats nearly all its rows every week."""
    rows = [
        {
            "import_id": import_id,
            "log": log,
            "type": kind,
            "member": member,
            "times": zlib.compress(np.array(times, "<f8").tobytes(), 1),
        }
        for (log, kind, member), times in repeated.items()
    ]
    if rows:
        connection.execute(insert(import_repeats), rows)


def repeats(connection: Connection, visit: Visit) -> Iterator[Repeats]:
    its = (import_repeats.c.import_id == visit.import_id) & (import_repeats.c.log == visit.log)
    for row in connection.execute(select(import_repeats).where(its)).all():
        times = np.frombuffer(zlib.decompress(row.times), "<f8")
        yield Repeats(row.type, row.member, times.tolist())
