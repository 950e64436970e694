"""The archive's entries: what each holds, and the list of them."""

from typing import Any

from pydantic import BaseModel, TypeAdapter
from sqlalchemy import Connection

from app.core.support.words import listed
from app.schemas.clock import Clock, wall_time
from app.schemas.corrections import ArchiveEntry, ArchivePage
from app.schemas.events import HistoryPage
from app.services.errors import Invalid, NotFound
from app.services.events.history import log_history
from app.services.lookup import Count, Cursors, serial_of
from app.store import archive
from app.store.archive import EntryRow
from app.store.database import Database

_CURSORS: Cursors[int] = Cursors(TypeAdapter(Count))


class Content(BaseModel):
    rows: dict[str, list[dict[str, Any]]]
    """By table. Each component is on the shelf, so that it holds no position."""
    first_places: dict[int, tuple[str | None, str | None]]
    """The asset and position of each component's registration, by log. Its moves are events."""
    clock: Clock
    """The model's, which gives the stored times their meaning."""


def find_entry(connection: Connection, entry: str, *, lock: bool = False) -> tuple[EntryRow, str]:
    found = archive.find(connection, serial_of(entry), lock=lock)
    if found is None:
        raise NotFound(f"The archive has no entry '{entry}'. GET /v1/archive lists their ids.")
    return found


def list_archive(
    database: Database, *, cursor: str | None, limit: int, restored: bool = False
) -> ArchivePage:
    before = _CURSORS.read(cursor) if cursor else None
    with database.read() as connection:
        rows = archive.page(connection, before, limit + 1, restored=restored)
    following = _CURSORS.write(rows[limit - 1].id) if len(rows) > limit else None
    return ArchivePage(items=[entry_answer(row, []) for row in rows[:limit]], next=following)


def archived_history(
    database: Database,
    entry: str,
    *,
    component: str | None,
    cursor: str | None,
    limit: int,
    voided: bool,
) -> HistoryPage:
    with database.read() as connection:
        row, text = find_entry(connection, entry)
        if row.restored_as is not None:
            raise NotFound(f"It was restored as '{row.restored_as}'. Ask for that one's history.")
        held = {each["id"]: each for each in Content.model_validate_json(text).rows["components"]}
        found = held.get(component or (row.name if row.kind == "component" else ""))
        if found is None:
            names = listed(sorted(held), 10) if held else "it has none"
            raise Invalid.at("component", f"Give one of this entry's components: {names}.")
        log, clock = found["log"], found["clock"]
        return log_history(connection, log, clock, cursor=cursor, limit=limit, voided=voided)


def entry_answer(row: EntryRow, warnings: list[str]) -> ArchiveEntry:
    shown = {
        "id": str(row.id),
        "archived_at": wall_time(row.archived_at),
        "restored_at": row.restored_at and wall_time(row.restored_at),
    }
    return ArchiveEntry.model_validate({**row._asdict(), **shown, "warnings": warnings})
