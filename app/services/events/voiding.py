"""Voiding a wrong event. It moves from the history to the audit trail."""

import time

from sqlalchemy import Connection

from app.schemas.clock import ClockKind, stamp_of
from app.schemas.events import EventType, StoredEvent
from app.services.access.callers import Caller
from app.services.errors import NotFound, blaming_field
from app.services.events.asset_transitions import record_asset_change
from app.services.events.history import asset_clock, find_asset, voided_event
from app.services.events.moves import lock_assets, record_moves
from app.services.lookup import lock_component, model_of
from app.services.models import compatibility
from app.store import assets, components, events, mountings
from app.store.components import HistoryChange
from app.store.database import Database
from app.store.events import TRANSITION, TYPE_NAMES, EventKey, EventRow


def void_event(
    database: Database,
    caller: Caller,
    component: str,
    kind: EventType,
    at: float | str | None,
    *,
    member: str = "",
    reason: str | None = None,
) -> StoredEvent:
    """The outcome, being the only one, needs no time."""

    def work(connection: Connection) -> StoredEvent:
        if kind in ("installation", "outcome"):
            lock_assets(connection, [component])
        row = lock_component(connection, component)
        document = model_of(connection, row).document
        stamp = row.ended_at if at is None else _stamp(at, row.clock)
        if stamp is None:
            raise NotFound(f"The component '{component}' has no outcome.")
        key = (stamp, TYPE_NAMES.index(kind), member)
        voided = _void(connection, caller, row.log, key, row.clock, reason)
        ended_at = None if kind == "outcome" else row.ended_at
        change = HistoryChange(row, 1, stamp, stamp, ended_at)
        components.record_changes(connection, [change], time.time())
        if kind == "installation":
            record_moves(connection, component, voided=[EventRow(*key)])
        if kind == "outcome" and (row.asset or row.moved):  # the asset's later events now count
            record_moves(connection, component)
            compatibility.require_compatible(connection, components.matching(log=row.log), document)
        return voided

    return database.write(work)


def void_asset_transition(
    database: Database, caller: Caller, asset: str, at: float | str, *, reason: str | None = None
) -> StoredEvent:
    def work(connection: Connection) -> StoredEvent:
        find_asset(connection, asset)
        row = assets.lock(connection, asset)
        clock = asset_clock(row)
        stamp = _stamp(at, clock)
        voided = _void(connection, caller, row.log, (stamp, TRANSITION, ""), clock, reason)
        mounted = components.lock_on_asset(connection, asset)
        places = mountings.on_asset(connection, asset)
        record_asset_change(connection, row, mounted, places, clock, [stamp])
        return voided

    return database.write(work)


def _stamp(at: float | str, clock: ClockKind) -> float:
    with blaming_field("time"):
        return stamp_of(at, clock)


def _void(
    connection: Connection,
    caller: Caller,
    log: int,
    key: EventKey,
    clock: ClockKind,
    reason: str | None,
) -> StoredEvent:
    voided = events.void(connection, log, key, now=time.time(), by=caller.name, reason=reason)
    if voided is None:
        raise NotFound(f"No such {TYPE_NAMES[key[1]]} is stored. The history lists their times.")
    return voided_event(voided, clock)
