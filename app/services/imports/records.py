"""Keeping the record of an import, and listing those records."""

import json
import time

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.schemas.clock import wall_time
from app.schemas.import_review import MOST_LISTED, ReplacedReading
from app.schemas.imports import ImportPage, ImportRecord
from app.schemas.jobs import ImportOptions
from app.services.access.callers import Caller
from app.services.errors import NotFound
from app.services.events.history import stored_event
from app.services.events.registration import registered_fields
from app.services.imports.work import Import
from app.services.lookup import Count, Cursors, serial_of
from app.store import components, imports, models
from app.store.components import ComponentRow
from app.store.database import Database
from app.store.events import EventRow
from app.store.imports import ImportRow, Visit
from app.store.journal import Journal

_CURSORS: Cursors[int] = Cursors(TypeAdapter(Count))
_COUNTS = {"accepted", "duplicates", "replaced", "components_created"}


def begin_record(connection: Connection, caller: Caller, options: ImportOptions) -> Journal:
    given = options.model_dump(include={"model", "file_name", "reason", "idempotency_key"})
    number = imports.begin(connection, **given, created_at=time.time(), created_by=caller.name)
    why = f"Import {number} corrected it. {options.reason or ''}".strip()
    return Journal(number, caller.name, why if options.conflicts == "replace" else None)


def finish_record(work: Import, journal: Journal, existing: set[str], key: str | None) -> None:
    """`existing` are the ids of the file's components that were stored before.

    A retry is answered as its first attempt. As an import of its own, it would hold on to all the
    readings when that was undone.
    """
    connection, result, number = work.connection, work.result, journal.import_id
    changed = result.accepted or result.components_created or journal.registrations
    if key and not changed and (first := imports.first_attempt(connection, number, key)):
        imports.drop(connection, number)
        result.id, result.model_created = str(first.id), first.model_created_at is not None
        for name in _COUNTS:
            setattr(result, name, getattr(first, name))
        return
    rows = {row.log: row for row in components.lock(connection, work.ids).values()}
    _note_replaced(work, journal, rows)
    created = {log for log, row in rows.items() if row.id not in existing}
    amended = {
        log: json.dumps([before, registered_fields(connection, rows[log])])
        for log, before in journal.registrations.items()
    }
    logs = sorted({*rows, *journal.logs, *(key[0] for key in journal.repeated)})
    visits = [Visit(number, log, log in created, amended.get(log), False) for log in logs]
    imports.add_visits(connection, visits)
    imports.add_repeats(connection, number, journal.repeated)
    counts = result.model_dump(include=_COUNTS)
    made_at = models.revised_at(connection, work.model, 1) if result.model_created else None
    imports.amend(connection, number, **counts, model_created_at=made_at)
    result.id = str(number)


def _note_replaced(work: Import, journal: Journal, rows: dict[int, ComponentRow]) -> None:
    work.result.replaced = len(journal.replaced)
    work.result.replaced_readings = [
        ReplacedReading(
            component=rows[log].id,
            old=stored_event(EventRow(*old), rows[log].clock),
            new=stored_event(EventRow(*new), rows[log].clock),
        )
        for log, old, new in journal.replaced[:MOST_LISTED]
    ]


def find_import(connection: Connection, import_id: str, *, lock: bool = False) -> ImportRow:
    row = imports.find(connection, serial_of(import_id), lock=lock)
    if row is None:
        raise NotFound(f"There is no import '{import_id}'. GET /v1/imports lists their ids.")
    return row


def get_import(database: Database, import_id: str) -> ImportRecord:
    with database.read() as connection:
        return record_answer(find_import(connection, import_id))


def list_imports(
    database: Database, *, cursor: str | None, limit: int, model: str | None = None
) -> ImportPage:
    before = _CURSORS.read(cursor) if cursor else None
    with database.read() as connection:
        rows = imports.page(connection, before, limit + 1, model)
    following = _CURSORS.write(rows[limit - 1].id) if len(rows) > limit else None
    return ImportPage(items=list(map(record_answer, rows[:limit])), next=following)


def record_answer(row: ImportRow) -> ImportRecord:
    shown = {
        "id": str(row.id),
        "created_at": wall_time(row.created_at),
        "model_created": row.model_created_at is not None,
        "undone_at": row.undone_at and wall_time(row.undone_at),
        "undoing": row.undoing and json.loads(row.undoing),
    }
    return ImportRecord.model_validate(row._asdict() | shown)
