"""Submitting jobs, reading them, and adopting a fit."""

import json
import time
import uuid

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.families.registry import parse_model
from app.schemas.base import Document
from app.schemas.clock import wall_time
from app.schemas.jobs import FitResult, Job, JobKind, JobPage
from app.schemas.models import StoredModel
from app.services.access.callers import Caller
from app.services.errors import Conflict, NotFound
from app.services.lookup import Cursors, Finite, Text, load_latest
from app.services.models.revisions import put_model
from app.store import jobs
from app.store.database import Database
from app.store.jobs import JobRow

_CURSORS: Cursors[tuple[float, str]] = Cursors(TypeAdapter(tuple[Finite, Text]))


def submit(
    database: Database,
    caller: Caller,
    kind: JobKind,
    model: str,
    options: Document | None = None,
    upload: bytes | None = None,
) -> Job:
    row = JobRow(
        id=uuid.uuid4().hex,
        kind=kind,
        model=model,
        options=options.model_dump_json(exclude_none=True) if options else "{}",
        status="queued",
        progress=0.0,
        stage="Waiting for a worker",
        attempts=0,
        leased_until=0.0,
        created_at=time.time(),
        created_by=caller.name,
    )

    def add(connection: Connection) -> None:
        if kind != "import":  # an import may create its model
            load_latest(connection, model)
        jobs.add(connection, row, upload)

    database.write(add)
    return _job(row)


def get_job(database: Database, job: str) -> Job:
    with database.read() as connection:
        row = jobs.find(connection, job)
    if row is None:
        raise NotFound(f"There is no job '{job}'. Use the `id` that its submission answered.")
    return _job(row)


def list_jobs(
    database: Database, model: str, *, cursor: str | None, limit: int, **wanted: str | None
) -> JobPage:
    before = _CURSORS.read(cursor) if cursor else None
    with database.read() as connection:
        load_latest(connection, model)
        rows = jobs.of_model(connection, model, before, limit + 1, **wanted)
    last = rows[limit - 1] if len(rows) > limit else None
    following = _CURSORS.write((last.created_at, last.id)) if last else None
    return JobPage(items=[_job(row) for row in rows[:limit]], next=following)


def adopt(database: Database, caller: Caller, job: str) -> tuple[StoredModel, bool]:
    """Store the revision that a fit proposed."""
    found = get_job(database, job)
    if not isinstance(found.result, FitResult):
        raise Conflict(
            f"Only a fit that has succeeded can be adopted. This {found.kind} is '{found.status}'."
        )
    document, revision = parse_model(found.result.document), found.result.based_on_revision
    return put_model(database, caller, found.model, document, based_on=revision)


def _job(row: JobRow) -> Job:
    shown = {name: getattr(row, name) for name in Job.model_fields}
    shown["created_at"] = wall_time(row.created_at)
    shown["finished_at"] = row.finished_at and wall_time(row.finished_at)
    shown["result"] = row.result and json.loads(row.result)
    return Job.model_validate(shown)
