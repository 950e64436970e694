"""The steps of an undoing: events, then registrations, and then what the import created."""

import time
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection

from app.core.support.words import listed
from app.schemas.imports import ImportRecord, Undoing
from app.services.access.callers import Caller
from app.services.archive.archiving import put_component_away, put_model_away
from app.services.imports.records import find_import, record_answer
from app.services.imports.undoing import logs, registrations
from app.services.imports.undoing.logs import Undo
from app.store import assets, components, events, imports, meters, models
from app.store.database import Database
from app.store.imports import ImportRow, Visit

_Visits = Mapping[str, Sequence[Visit]]
"""By component."""


def undo_import(
    database: Database, caller: Caller, import_id: str, *, reason: str | None = None
) -> ImportRecord:
    """Asked again, it answers the same and changes nothing."""

    def work(connection: Connection) -> ImportRecord:
        row, now = find_import(connection, import_id, lock=True), time.time()
        if row.undone_at is None:
            audit = {"undone_at": now, "undone_by": caller.name, "undone_because": reason}
            imports.amend(connection, row.id, **audit)
            why = f"Import {row.id} was undone. {reason or ''}".strip()
            undoing = _undo(Undo(connection, caller, row.id, now, why), row)
            row = imports.amend(connection, row.id, undoing=undoing.model_dump_json())
        return record_answer(row)

    return database.write(work)


def _undo(undo: Undo, row: ImportRow) -> Undoing:
    revision = models.lock(undo.connection, row.model)
    visits = _undo_events(undo)
    unused = _unused_components(undo, visits)
    put_back = _put_registrations_back(undo, visits)
    with_model = revision is not None and _model_goes(undo, row, revision, unused)
    if with_model:
        undo.warnings += put_model_away(
            undo.connection, undo.caller, row.model, undo.reason
        ).warnings
    for component in () if with_model else unused:
        entry = put_component_away(undo.connection, undo.caller, component, undo.reason)
        undo.warnings += [f"'{component}' is archived. {each}" for each in entry.warnings]
    return Undoing(
        voided=undo.voided,
        kept=undo.kept + undo.confirmed,
        brought_back=undo.brought_back,
        registrations_put_back=put_back,
        components_archived=len(unused),
        model_archived=with_model,
        warnings=undo.warnings,
    )


def _undo_events(undo: Undo) -> _Visits:
    connection = undo.connection
    own = list(imports.visits_beside(connection, undo.import_id))
    metered = meters.owners_of(connection, own)
    for asset in sorted({asset for asset, _ in metered.values()}):
        assets.lock(connection, asset)
    locked = components.lock(connection, components.ids_of(connection, own))
    names = {row.log: row.id for row in locked.values()}
    visits = imports.visits_beside(connection, undo.import_id)  # under the locks, these are final
    for log, theirs in visits.items():
        if log in names:
            logs.undo_component_events(undo, names[log], theirs)
        elif log in metered:
            logs.undo_meter_readings(undo, *metered[log], theirs)
        else:  # an archived component's, which must not come back with these events
            logs.undo_events(undo, theirs)
    if undo.kept:
        undo.warnings.append(
            f"Of its events, {undo.kept:,} stay, because later imports gave them too: "
            f"{listed(map(str, sorted(undo.heirs)), 5)}. Undo those too if the events are wrong."
        )
    if undo.confirmed:
        undo.warnings.append(
            f"Of its events, {undo.confirmed:,} stay, because a gateway or a person posted them "
            "too. Void any that are wrong."
        )
    return {names[log]: theirs for log, theirs in visits.items() if log in names}


def _unused_components(undo: Undo, visits: _Visits) -> list[str]:
    """Those that an import made, and that nothing needs any longer."""
    unused = [
        component
        for component, theirs in visits.items()
        if theirs[0].created
        and all(each.undone for each in theirs)
        and events.span(undo.connection, theirs[0].log) is None
    ]
    made = {component for component, theirs in visits.items() if undo.own(theirs).created}
    if used := sorted(made.difference(unused)):
        undo.warnings.append(
            f"The components {listed(used, 3)}, which it created, stay as it registered them, "
            "because more has since been stored in them. Archive any that should go."
        )
    return unused


def _put_registrations_back(undo: Undo, visits: _Visits) -> int:
    changed = {name: theirs for name, theirs in visits.items() if undo.own(theirs).registrations}
    whole = [name for name, theirs in changed.items() if registrations.put_back(undo, name, theirs)]
    if left := sorted(changed.keys() - set(whole)):
        undo.warnings.append(
            f"The registrations of {listed(left, 3)} were not wholly put back, because they have "
            "changed since, or later events need them. Check them."
        )
    if doubtful := [name for name in whole if undo.later(changed[name])]:
        undo.warnings.append(
            f"The registrations of {listed(doubtful, 3)} were put back, though later imports name "
            "them too. If those gave the same attributes or start, import them again."
        )
    return len(whole)


def _model_goes(undo: Undo, row: ImportRow, revision: int, unused: Sequence[str]) -> bool:
    """Whether an import made the model, and nothing needs it any longer."""
    connection, model = undo.connection, row.model
    revised_at = models.revised_at(connection, model, revision) or 0.0
    if imports.made_by_undone(connection, model, revised_at):
        if {each.id for each in components.of_model(connection, model)} == set(unused):
            return True
        if row.model_created_at is not None:
            undo.warnings.append(
                f"The model '{model}', which it created, stays: it has components."
            )
    elif revised_at > row.created_at and revision > 1:
        stays = ", which it created, stays, because it" * (row.model_created_at is not None)
        undo.warnings.append(
            f"The model '{model}'{stays} has been revised since. If that was by a fit, it rests on "
            "readings that are now voided: fit it again, go back a revision, or archive it."
        )
    return False
