"""Registering components. A registration that is changed goes to the audit trail."""

import time
from math import inf
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection

from app.core.history import Attributes
from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.schemas.clock import ClockKind, stamp_of, time_of
from app.schemas.components import URGENCY, Component, Registered, Registration, RegistrationChange
from app.services.access.callers import LOCAL, Caller
from app.services.errors import Exists, Invalid, NotFound, blaming_field
from app.services.events import amending, moves
from app.services.events.moves import Place
from app.services.events.rules import details_text
from app.services.lookup import documents_of, find_component, load_latest, lock_component, model_of
from app.services.models import compatibility
from app.store import assets, components, events, mountings
from app.store.components import ComponentRow, HistoryChange
from app.store.database import Database
from app.store.events import REGISTRATION, EventRow
from app.store.journal import journal_of
from app.store.statements import new_logs


def put_component(
    database: Database,
    caller: Caller,
    component: str,
    registration: Registration,
    *,
    only_new: bool = False,
) -> tuple[Registered, bool]:
    """The component as registered, and whether it is new."""
    return database.write(
        lambda connection: register(connection, caller, component, registration, only_new=only_new)
    )


def patch_component(
    database: Database, caller: Caller, component: str, change: RegistrationChange
) -> Registered:
    """Change only the fields that were given."""

    def work(connection: Connection) -> Registered:
        moves.lock_assets(connection, [component])
        row, given = lock_component(connection, component), change.model_fields_set
        fields = {name: getattr(change, name) for name in given}
        changed = registration_of(connection, row).model_copy(update=fields)
        if changed.asset is None and "position" not in given:
            changed = changed.model_copy(update={"position": None})
        defaulted = row.asset is None and not row.moved and row.initial_state == row.default_state
        if (
            defaulted and changed.asset and "initial_state" not in given
        ):  # so that a new asset's state may count
            changed = changed.model_copy(update={"initial_state": None})
        inferred = row.inferred and given.isdisjoint({"installed_at", "initial_state", "age"})
        return register(connection, caller, component, changed, inferred=inferred)[0]

    return database.write(work)


def register(
    connection: Connection,
    caller: Caller,
    component: str,
    registration: Registration,
    *,
    inferred: bool = False,
    only_new: bool = False,
) -> tuple[Registered, bool]:
    """`asset` and `position` are those of the first installation."""
    try:
        revision, model = load_latest(connection, registration.model, hold=True)
    except NotFound as error:
        raise Invalid.at("model", str(error)) from None
    document = model.document
    asset = assets.lock(connection, registration.asset) if registration.asset else None
    asset_span = events.span(connection, asset.log) if asset else None
    before = components.lock(connection, [component]).get(component)
    if before is None or not before.moved:
        caller.require_asset(registration.asset, f"component '{component}'")
    log = before.log if before else new_logs(connection, 1)[0]
    row = _row(log, component, registration, revision, document)._replace(inferred=inferred)
    if before:
        caller.require_asset(before.asset, f"component '{component}'")
        if only_new:
            raise Exists.named("component", component)
        warnings = _amend(connection, caller, before, row, registration, document)
    else:
        row = row._replace(
            history_version=asset.history_version if asset else 0,
            high_water=max(row.installed_at, asset_span[1] if asset_span else -inf),
        )
        if not components.add(connection, row, URGENCY["unknown"]):
            return register(
                connection, caller, component, registration, inferred=inferred, only_new=only_new
            )
        warnings = _install(connection, row, registration.tags)
        if asset_span:
            _require_fit(connection, row, document)
            _reveal_unit(connection, row, document)
    if before or row.position:
        row = find_component(connection, component)
    answer = component_answer(row, sorted(set(registration.tags)))
    return Registered(**dict(answer), warnings=warnings), before is None


def set_attributes(
    connection: Connection, row: ComponentRow, attributes: Attributes, caller: Caller = LOCAL
) -> None:
    """Change a locked component's attributes, and nothing else of its registration."""
    if (text := components.attributes_text(attributes)) != row.attributes:
        old = registration_of(connection, row)
        _note_for_undoing(connection, row)
        components.replace(connection, row.rewritten(time.time())._replace(attributes=text))
        new = old.model_copy(update={"attributes": attributes})
        audit_change(connection, caller, row.log, old, new, time_of(row.installed_at, row.clock))


def registration_of(connection: Connection, row: ComponentRow) -> Registration:
    """What a PUT would have to give to change nothing."""
    first = moves.places_of(connection, row)[0]
    return Registration(
        model=row.model,
        installed_at=time_of(row.installed_at, row.clock),
        initial_state=row.initial_state,
        asset=first.asset,
        position=first.position,
        tags=components.tags_of(connection, [row.log])[row.log],
        attributes=row.read_attributes(),
        age=row.initial_age,
        prior_usage=row.read_prior_usage(),
    )


def registered_fields(connection: Connection, row: ComponentRow) -> dict[str, Any]:
    """The registration in JSON's types, and whether its start was `inferred`."""
    return {**registration_of(connection, row).model_dump(mode="json"), "inferred": row.inferred}


def _note_for_undoing(connection: Connection, row: ComponentRow) -> None:
    if journal := journal_of(connection):
        journal.registrations.setdefault(row.log, registered_fields(connection, row))


def audit_change(
    connection: Connection,
    caller: Caller,
    log: int,
    old: BaseModel,
    new: BaseModel,
    at: float | str,
) -> None:
    """Keep a component's registration, or an asset's settings, as they were before a change."""
    changed = [f"`{name}`" for name, value in old if getattr(new, name) != value]
    if changed:
        details = details_text(time=at, registration=old.model_dump(mode="json"))
        entry, reason = (
            EventRow(0.0, REGISTRATION, details=details),
            f"Changed {', '.join(changed)}.",
        )
        events.keep_replaced(connection, log, entry, now=time.time(), by=caller.name, reason=reason)


def component_answer(row: ComponentRow, tags: list[str]) -> Component:
    return Component(
        id=row.id,
        model=row.model,
        model_revision=row.model_revision,
        installed_at=time_of(row.installed_at, row.clock),
        initial_state=row.initial_state,
        asset=row.asset,
        position=row.position,
        initial_age=row.initial_age,
        prior_usage=row.read_prior_usage(),
        tags=tags,
        attributes=row.read_attributes(),
        history_version=row.history_version,
    )


def _row(
    log: int, component: str, registration: Registration, revision: int, document: FamilyDocument
) -> ComponentRow:
    if registration.position and not registration.asset:
        raise Invalid.at("position", "A position is on an asset. Give `asset`, or leave this out.")
    clock, installed_at = _installed_at(registration, document)
    return ComponentRow(
        log=log,
        id=component,
        model=registration.model,
        model_revision=revision,
        asset=registration.asset,
        installed_at=installed_at,
        initial_state=_initial_state(registration, document),
        default_state=next(iter(document.state_names), None),
        inferred=False,
        ended_at=None,
        history_version=0,
        edition=1,
        rewrites=0,
        high_water=installed_at,
        stale_since=time.time(),
        attributes=components.attributes_text(registration.attributes),
        clock=clock,
        initial_age=registration.age,
        prior_usage=components.attributes_text(registration.prior_usage),
        position=registration.position,
        moved=False,
    )


def _installed_at(registration: Registration, document: FamilyDocument) -> tuple[ClockKind, float]:
    given, kind = registration.installed_at, document.clock.kind
    if given is None and kind == "calendar":
        raise Invalid.at("installed_at", "A calendar clock needs this time, in RFC 3339.")
    kind = "calendar" if isinstance(given, str) else kind
    with blaming_field("installed_at"):
        return kind, 0.0 if given is None else stamp_of(given, kind)


def _initial_state(registration: Registration, document: FamilyDocument) -> str | None:
    state, states = registration.initial_state, document.state_names
    if state is None:
        # Naming the first state now keeps the history the same if a revision reorders them.
        return states[0] if states and registration.asset is None else None
    if state not in states:
        remedy = f"Give one of {listed(states)}." if states else "Leave it out."
        raise Invalid.at("initial_state", f"The model has no state '{state}'. {remedy}")
    return state


def _install(connection: Connection, row: ComponentRow, tags: list[str]) -> list[str]:
    """Give a new component its tags and its place."""
    if tags:
        components.set_tags(connection, row.log, sorted(set(tags)))
    first = mountings.of(connection, row)
    if row.position:
        return moves.remount(connection, row, first, moves.places_of(connection, row))
    if row.asset:
        mountings.add(connection, first)
    return []


def _require_fit(connection: Connection, row: ComponentRow, document: FamilyDocument) -> None:
    compatibility.require_compatible(connection, components.matching(log=row.log), document)
    if document.state_names:
        moves.require_one_clock(connection, Place(row.installed_at, row.asset, row.position))


def _amend(
    connection: Connection,
    caller: Caller,
    before: ComponentRow,
    row: ComponentRow,
    registration: Registration,
    document: FamilyDocument,
) -> list[str]:
    """Register a component anew, with the history that it has. Gives warnings."""
    old, old_document = registration_of(connection, before), model_of(connection, before).document
    if before.moved:
        row = amending.in_first_place(before, row, old, registration)
    new = registration.model_copy(
        update={
            "installed_at": time_of(row.installed_at, row.clock),
            "initial_state": row.initial_state,
            "asset": row.asset,
            "position": row.position,
            "tags": sorted(set(registration.tags)),
        }
    )
    if dict(new) == dict(old) and row.inferred == before.inferred:
        return []
    _note_for_undoing(connection, before)
    warnings = amending.check(connection, before, row, old_document, document)
    warnings += amending.dropped(old, registration)
    mounted, (_, *moved) = mountings.of(connection, before), moves.places_of(connection, before)
    row = row._replace(
        ended_at=before.ended_at,
        history_version=before.history_version,
        edition=before.edition,
        rewrites=before.rewrites,
        high_water=max(row.high_water, before.high_water)
        if row.clock == before.clock
        else row.high_water,
    )
    components.replace(connection, row)
    components.set_tags(connection, row.log, new.tags)
    first = Place(row.installed_at, row.asset, row.position)
    warnings += moves.remount(connection, row, mounted, [first, *moved])
    _require_fit(connection, row, document)
    audit_change(connection, caller, row.log, old, new, time_of(before.installed_at, before.clock))
    return warnings


def _reveal_unit(connection: Connection, row: ComponentRow, document: FamilyDocument) -> None:
    """A model with states shows the unit of its asset's numeric times. The statuses of the
    components there that have no states can then be compared with them."""
    if row.asset and row.clock == "usage" and document.state_names:
        mounted = components.lock_on_asset(connection, row.asset)
        documents = documents_of(connection, mounted)
        with_states = [
            each for each in mounted if documents[each.model, each.model_revision].state_names
        ]
        if [each.id for each in with_states if each.ended_at is None] == [row.id]:
            others = (each for each in mounted if each not in with_states)
            changes = [HistoryChange(each, 0, inf, -inf, each.ended_at) for each in others]
            components.record_changes(connection, changes, time.time())
