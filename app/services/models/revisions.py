"""Storing and reading models."""

import json
import time

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.families.shared.document import FamilyDocument
from app.schemas.clock import Clock, wall_time
from app.schemas.models import ModelPage, StoredModel
from app.services.access.callers import Caller
from app.services.errors import Conflict, Exists, NotFound, refusing_what_cannot_be_computed
from app.services.lookup import Count, Cursors, Text, load_revision, no_model
from app.services.models import compatibility
from app.store import components, models
from app.store.database import Database
from app.store.models import RevisionRow

_MODEL_CURSORS: Cursors[str] = Cursors(TypeAdapter(Text))
_REVISION_CURSORS: Cursors[int] = Cursors(TypeAdapter(Count))


def put_model(
    database: Database,
    caller: Caller,
    model: str,
    document: FamilyDocument,
    *,
    based_on: int | None = None,
    only_new: bool = False,
) -> tuple[StoredModel, bool]:
    """The model's latest revision afterwards, and whether it is new."""

    def work(connection: Connection) -> tuple[StoredModel, bool]:
        if only_new and models.lock_for_revision(connection, model):
            raise Exists.named("model", model)
        row, created = revise(connection, caller, model, document, based_on=based_on)
        return _stored(row, document), created

    return database.write(work)


def revise(
    connection: Connection,
    caller: Caller,
    model: str,
    document: FamilyDocument,
    *,
    based_on: int | None = None,
) -> tuple[RevisionRow, bool]:
    with refusing_what_cannot_be_computed():
        document.build()
    written = document.model_dump(mode="json", exclude_none=True)
    number = models.lock_for_revision(connection, model)
    latest = models.revision(connection, model, number)
    before = json.loads(latest.document) if latest else None
    if latest and before == written:
        return latest, False
    if based_on is not None and based_on != number:
        raise Conflict(
            f"This was made from revision {based_on}, but the model is now at revision {number}"
            f"{f', stored by {latest.created_by}' if latest else ''}. Edit or fit it again, or PUT "
            "the document without `based_on` to overrule the later revision."
        )
    row = RevisionRow(
        model, number + 1, json.dumps(written, separators=(",", ":")), time.time(), caller.name
    )
    models.add_revision(connection, row)
    if before and components.follow_revision(connection, model, row.revision, row.created_at):
        compatibility.require_same_clock(Clock.model_validate(before["clock"]), document.clock)
        compatibility.require_compatible(connection, components.matching(model=model), document)
    return row, True


def get_model(
    database: Database, model: str, revision: int | None = None, *, brief: bool = False
) -> StoredModel:
    with database.read() as connection:
        latest = models.latest_revision(connection, model)
        if latest is None:
            raise no_model(model)
        row = models.revision(connection, model, min(revision or latest, latest + 1))
        if row is None:
            raise NotFound(f"The revisions of model '{model}' run from 1 to {latest}.")
        return _read(connection, row, brief=brief)


def list_models(
    database: Database, *, cursor: str | None, limit: int, brief: bool = False
) -> ModelPage:
    after = _MODEL_CURSORS.read(cursor) if cursor else ""
    with database.read() as connection:
        rows = models.latest_revisions(connection, after, limit + 1, documents=not brief)
        items = [_read(connection, row, brief=brief) for row in rows[:limit]]
    following = _MODEL_CURSORS.write(rows[limit - 1].model) if len(rows) > limit else None
    return ModelPage(items=items, next=following)


def _read(connection: Connection, row: RevisionRow, *, brief: bool = False) -> StoredModel:
    document = load_revision(connection, row.model, row.revision).document
    if brief:
        shared = set(FamilyDocument.model_fields)
        row = row._replace(document=document.model_dump_json(include=shared, exclude_none=True))
    return _stored(row, document)


def list_revisions(
    database: Database, model: str, *, cursor: str | None, limit: int, brief: bool = False
) -> ModelPage:
    after = _REVISION_CURSORS.read(cursor) if cursor else 0
    with database.read() as connection:
        latest = models.latest_revision(connection, model)
        if latest is None:
            raise no_model(model)
        rows = models.revisions(connection, model, min(after, latest), limit + 1)
        items = [_read(connection, row, brief=brief) for row in rows[:limit]]
    following = _REVISION_CURSORS.write(rows[limit - 1].revision) if len(rows) > limit else None
    return ModelPage(items=items, next=following)


def _stored(row: RevisionRow, document: FamilyDocument) -> StoredModel:
    return StoredModel(
        id=row.model,
        revision=row.revision,
        created_at=wall_time(row.created_at),
        created_by=row.created_by,
        has_prior=document.has_prior,
        document=json.loads(row.document),
    )
