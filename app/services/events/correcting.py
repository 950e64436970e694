"""Two jobs that each take two steps, done in one transaction so that neither is left half done."""

import time

from sqlalchemy import Connection

from app.core.support.words import listed
from app.schemas.clock import stamp_of
from app.schemas.components import Registered, Registration
from app.schemas.corrections import CorrectedReading, Correction, Succession
from app.services.access.callers import Caller
from app.services.errors import Conflict, Invalid, NotFound, blaming_field
from app.services.events.appending import alone, void_for_correction
from app.services.events.history import stored_event, voided_event
from app.services.events.ingestion import record
from app.services.events.registration import component_answer, register
from app.services.events.rules import BadEvent, EventRules
from app.services.lookup import find_component, lock_component, model_of
from app.store import components, events, mountings
from app.store.components import ComponentRow, HistoryChange
from app.store.database import Database
from app.store.events import OBSERVATION, EventRow, Origin


def correct_reading(
    database: Database, caller: Caller, component: str, at: float | str, correction: Correction
) -> CorrectedReading:
    """Void the reading at a time, and store the right one."""
    posted = {"type": "observation", **correction.model_dump(exclude_none=True)}

    def work(connection: Connection) -> CorrectedReading:
        row, now = lock_component(connection, component), time.time()
        with blaming_field("time"):
            stamp = stamp_of(at, row.clock)
        try:
            right = EventRow(*EventRules(model_of(connection, row).document).content(posted, stamp))
        except BadEvent as error:
            raise Invalid.at(error.field, str(error)) from None
        stored = events.at_times(connection, row.log, [stamp])
        if right in stored:
            return CorrectedReading(**dict(stored_event(right, row.clock)), previous=None)
        if not any(each.type == OBSERVATION for each in stored):
            raise NotFound("No reading is stored at this time. To add one, post it.")
        why = correction.reason or "It was corrected."
        voided = void_for_correction(connection, row.log, right[:3], caller.name, why)
        events.append(connection, [(row.log, *right, now, caller.name)])
        change = HistoryChange(row, len(voided) + 1, stamp, stamp, row.ended_at)
        components.record_changes(connection, [change], now)
        answer = stored_event(right, row.clock, Origin(now, caller.name))
        return CorrectedReading(**dict(answer), previous=voided_event(voided[0], row.clock))

    return database.write(work)


def install_successor(
    database: Database, caller: Caller, component: str, given: Succession
) -> tuple[Registered, bool]:
    """End a component's service, and register the new part in its place. Also whether it is new."""

    def work(connection: Connection) -> tuple[Registered, bool]:
        row = lock_component(connection, component)
        with blaming_field("time"):
            stamp = stamp_of(given.time, row.clock)
        outcome = given.model_dump(include={"time", "kind", "mode"})
        ending = [{"type": "outcome", "reinstate": True, **outcome}]
        repeated = not record(connection, caller, ending, alone, component=component).accepted
        registration = _in_place_of(connection, find_component(connection, component), stamp, given)
        if taken := components.find(connection, given.id):
            if not (repeated and taken.log != row.log and _is_registered(taken, registration)):
                raise Conflict.at(
                    "id",
                    f"There is a component '{given.id}' already. Give a new id. If it is a spare, "
                    "record the outcome, and then move the spare.",
                )
            return Registered(**dict(component_answer(taken, registration.tags))), False
        new, _ = register(connection, caller, given.id, registration, only_new=True)
        if lacking := sorted(row.read_attributes().keys() - given.attributes.keys()):
            new.warnings.append(f"The old part's attributes {listed(lacking, 3)} were not copied.")
        return new, True

    return database.write(work)


def _in_place_of(
    connection: Connection, row: ComponentRow, stamp: float, given: Succession
) -> Registration:
    place = [each for each in mountings.of(connection, row) if each.since <= stamp][-1]
    aboard = place.end >= stamp
    return Registration(
        model=row.model,
        installed_at=given.time if given.installed_at is None else given.installed_at,
        asset=place.asset if aboard else None,
        position=place.position if aboard else None,
        tags=components.tags_of(connection, [row.log])[row.log],
        attributes=given.attributes,
        age=given.age,
        prior_usage=given.prior_usage,
    )


def _is_registered(row: ComponentRow, wanted: Registration) -> bool:
    """Whether a request that is sent again made this component."""
    if (row.model, row.asset, row.position) != (wanted.model, wanted.asset, wanted.position):
        return False
    with blaming_field("installed_at"):
        since = stamp_of(wanted.installed_at or 0.0, row.clock)
    return (row.installed_at, row.initial_age) == (since, wanted.age)
