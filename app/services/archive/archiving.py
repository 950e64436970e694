"""Archiving. A component leaves its positions as if it had never held them."""

import time
from collections.abc import Callable, Sequence
from functools import partial

from sqlalchemy import Connection

from app.core.support.words import listed
from app.schemas.corrections import ArchiveEntry
from app.services.access.callers import Caller
from app.services.archive.entries import Content, entry_answer
from app.services.errors import Conflict
from app.services.events import moves
from app.services.events.moves import Place
from app.services.lookup import find_component, load_latest, lock_component, no_model
from app.store import archive, components, models, mountings
from app.store.archive import Rows
from app.store.components import ComponentRow
from app.store.database import Database


def archive_component(
    database: Database, caller: Caller, component: str, *, reason: str | None = None
) -> ArchiveEntry:
    return database.write(
        lambda connection: put_component_away(connection, caller, component, reason)
    )


def archive_model(
    database: Database,
    caller: Caller,
    model: str,
    *,
    reason: str | None = None,
    with_components: bool = False,
) -> ArchiveEntry:
    def work(connection: Connection) -> ArchiveEntry:
        if not models.lock(connection, model):
            raise no_model(model)
        ids = [row.id for row in components.of_model(connection, model)]
        if ids and not with_components:
            raise Conflict(
                f"The model '{model}' still has the components {listed(ids, 3)}. Archive them "
                "first, or take them along with `with_components`.",
                option="with_components",
            )
        return put_model_away(connection, caller, model, reason)

    return database.write(work)


def put_component_away(
    connection: Connection, caller: Caller, component: str, reason: str | None
) -> ArchiveEntry:
    row = lock_component(connection, component)
    take = partial(archive.take_components, connection, components.matching(log=row.log))
    subject = {"kind": "component", "name": component, "reason": reason}
    return _put_away(connection, caller, row.model, [row], take, subject)


def put_model_away(
    connection: Connection, caller: Caller, model: str, reason: str | None
) -> ArchiveEntry:
    """A locked model, with all its components."""
    ids = [row.id for row in components.of_model(connection, model)]
    rows = list(components.lock(connection, ids).values())
    take = partial(archive.take_model, connection, model)
    subject = {"kind": "model", "name": model, "reason": reason}
    return _put_away(connection, caller, model, rows, take, subject)


def _put_away(
    connection: Connection,
    caller: Caller,
    model: str,
    rows: Sequence[ComponentRow],
    take: Callable[[], Rows],
    subject: dict[str, str | None],
) -> ArchiveEntry:
    clock = load_latest(connection, model)[1].document.clock
    placed = [row for row in rows if row.asset or row.moved]
    firsts = {row.log: moves.places_of(connection, row)[0][1:] for row in placed}
    displaced = {name for row in placed for name in _displaced_by(connection, row)}
    for stale in placed:
        row = find_component(connection, stale.id)  # shelving one may have changed the next
        shelf = Place(row.installed_at, None, None)
        moves.remount(connection, row, mountings.of(connection, row), [shelf])
    entry = archive.add(
        connection,
        **subject,
        components=len(rows),
        archived_at=time.time(),
        archived_by=caller.name,
        content=Content(rows=take(), first_places=firsts, clock=clock).model_dump_json(),
    )
    others = components.lock(connection, sorted(displaced)).values()
    back = [row.id for row in others if row.ended_at is None]
    warning = (
        f"It had taken the position of {listed(back, 3)}, which now counts as having stayed there. "
        "If that came off, record its outcome or its move."
    )
    return entry_answer(entry, [warning] if back else [])


def _displaced_by(connection: Connection, row: ComponentRow) -> list[str]:
    return [
        name
        for place in mountings.of(connection, row)
        if place.asset and place.position
        for name, other in mountings.in_position(connection, place.asset, place.position, row.clock)
        if other.displaced_at == place.since
    ]
