"""Restoring. A component comes back under its model and its assets as they are by then."""

import time
from collections.abc import Sequence

from sqlalchemy import Connection

from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.schemas.base import LONGEST_NAME
from app.schemas.components import URGENCY
from app.schemas.corrections import ArchiveEntry, Restoration
from app.services.access.callers import Caller
from app.services.archive.entries import Content, entry_answer, find_entry
from app.services.errors import Conflict, Invalid
from app.services.events import moves
from app.services.events.moves import Place
from app.services.lookup import find_component, load_latest
from app.services.models import compatibility
from app.store import archive, components, events, models, mountings
from app.store.archive import Rows
from app.store.database import Database
from app.store.events import INSTALLATION, OUTCOME


def restore(database: Database, caller: Caller, entry: str, asked: Restoration) -> ArchiveEntry:
    """Asked again, it answers the same and changes nothing."""

    def work(connection: Connection) -> ArchiveEntry:
        row, text = find_entry(connection, entry, lock=True)
        if row.restored_as is not None:
            if asked.name in (None, row.restored_as):
                return entry_answer(row, [])
            raise Conflict.at("name", f"It was restored already, as '{row.restored_as}'.")
        content, name = Content.model_validate_json(text), asked.name or row.name
        rename = _rename_model if row.kind == "model" else _rename_component
        model = rename(connection, content.rows, name, asked)
        warnings = _bring_back(connection, content, model)
        row = row._replace(
            restored_at=time.time(),
            restored_by=caller.name,
            restored_as=name,
            restored_because=asked.reason,
        )
        archive.mark_restored(connection, row)
        return entry_answer(row, warnings)

    return database.write(work)


def _rename_model(connection: Connection, rows: Rows, name: str, asked: Restoration) -> str:
    if asked.model:
        raise Invalid.at("model", "This entry is a model. Give its id in `name`.")
    if models.lock_for_revision(connection, name):
        raise Conflict.at("name", f"Another model is called '{name}' by now. Give another name.")
    (model,) = rows.pop("models")
    models.set_latest(connection, name, model["revision"], model["revised_at"])
    for row in (row for table in rows.values() for row in table if "model" in row):
        row["model"] = name
    for row in rows["components"]:
        row["id"] = (asked.prefix or "") + row["id"]
        if len(row["id"]) > LONGEST_NAME:
            raise Invalid.at("prefix", f"An id would pass {LONGEST_NAME} characters.")
    if taken := components.models_of(connection, [row["id"] for row in rows["components"]]):
        message = f"Other components are called {listed(sorted(taken), 3)} by now. Give a prefix."
        raise Conflict.at("prefix", message)
    return name


def _rename_component(connection: Connection, rows: Rows, name: str, asked: Restoration) -> str:
    if asked.prefix:
        raise Invalid.at("prefix", "This entry is one component. Give its id in `name`.")
    (row,) = rows["components"]
    model: str = asked.model or row["model"]
    revision = models.latest_revision(connection, model, hold=True)
    if revision is None:
        message = f"There is no model '{model}'. Restore it first, or name another."
        raise Conflict.at("model", message)
    if components.find(connection, name):
        message = f"Another component is called '{name}' by now. Give another name."
        raise Conflict.at("name", message)
    row.update(id=name, model=model, model_revision=revision)
    return model


def _bring_back(connection: Connection, content: Content, model: str) -> list[str]:
    theirs, now = content.rows["components"], time.time()
    for row in theirs:  # an import may have been undone meanwhile, so the log has the last word
        ended_at = next((end.time for end in events.of_type(connection, row["log"], OUTCOME)), None)
        row.update(ended_at=ended_at, stale_since=now)
        row.update(edition=row["edition"] + 1, rewrites=row["rewrites"] + 1)
    archive.put_back(connection, content.rows)
    components.await_forecasts(connection, [row["log"] for row in theirs], URGENCY["unknown"])
    document = load_latest(connection, model)[1].document
    compatibility.require_same_clock(content.clock, document.clock)
    warnings = []
    for row in theirs:
        if first := content.first_places.get(row["log"]):
            warnings += _remount(connection, row["id"], first, document)
    chosen = {"model": model} if len(theirs) != 1 else {"log": theirs[0]["log"]}
    compatibility.require_compatible(connection, components.matching(**chosen), document)
    return warnings


def _remount(
    connection: Connection, component: str, first: Sequence[str | None], document: FamilyDocument
) -> list[str]:
    row = find_component(connection, component)
    moved = map(Place.of, events.of_type(connection, row.log, INSTALLATION))
    places = [Place(row.installed_at, *first), *moved]
    warnings = moves.remount(connection, row, mountings.of(connection, row), places)
    for place in places if document.state_names else ():
        moves.require_one_clock(connection, place)
    return warnings
