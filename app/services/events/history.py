"""Listing events, and the audit trail."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from math import inf

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.schemas.clock import ClockKind, stamp_of, time_of, wall_time
from app.schemas.events import HistoryPage, StoredEvent
from app.services.ageing.clock import ComponentClock
from app.services.errors import Invalid, NotFound, blaming_field
from app.services.events.timeline import BEGINNING, AssetTransition, latest_first, timeline
from app.services.lookup import Count, Cursors, Finite, Rank, Text, find_component, model_of
from app.store import assets, events, meters
from app.store.assets import AssetRow
from app.store.database import Database
from app.store.events import REGISTRATION, TYPE_NAMES, EventKey, EventRow, Origin, VoidedRow
from app.store.meters import MeterRow

_EVENT_CURSORS: Cursors[EventKey] = Cursors(TypeAdapter(tuple[Finite, Rank, Text]))
_VOIDED_CURSORS: Cursors[int] = Cursors(TypeAdapter(Count))


def component_history(
    database: Database,
    component: str,
    *,
    cursor: str | None,
    limit: int,
    voided: bool = False,
    newest_first: bool = False,
    own: bool = False,
    until: float | str | None = None,
) -> HistoryPage:
    if voided and until is not None:
        raise Invalid.at("until", "The audit trail is listed whole. Leave this out.")
    with database.read() as connection:
        row = find_component(connection, component)
        if voided:
            return _voided_page(connection, row.log, row.clock, cursor, limit, newest_first)
        with blaming_field("until"):
            end = inf if until is None else stamp_of(until, row.clock)
        clock = ComponentClock.read(connection, row, model_of(connection, row).document)
        clock = replace(clock, assets={}) if own else clock
        rows: Iterable[EventRow]
        if newest_first:
            before = _EVENT_CURSORS.read(cursor) if cursor else events.key_after(end)
            rows = latest_first(connection, clock, before, limit + 1)
        else:
            rows = timeline(connection, clock, _after(cursor), end, page=limit + 1)
        return _page(rows, limit, partial(_of_component, connection, clock))


def asset_history(
    database: Database, asset: str, *, cursor: str | None, limit: int, voided: bool = False
) -> HistoryPage:
    with database.read() as connection:
        row = find_asset(connection, asset)
        read = _voided_page if voided else _log_page
        return read(connection, row.log, asset_clock(row), cursor, limit)


def meter_history(
    database: Database,
    asset: str,
    name: str,
    *,
    cursor: str | None,
    limit: int,
    voided: bool = False,
) -> HistoryPage:
    with database.read() as connection:
        read = _voided_page if voided else _log_page
        return read(connection, find_meter(connection, asset, name).log, "calendar", cursor, limit)


def log_history(
    connection: Connection,
    log: int,
    clock: ClockKind,
    *,
    cursor: str | None,
    limit: int,
    voided: bool,
) -> HistoryPage:
    """The events of one log alone."""
    return (_voided_page if voided else _log_page)(connection, log, clock, cursor, limit)


def find_meter(connection: Connection, asset: str, name: str) -> MeterRow:
    found = meters.of_assets(connection, [asset]).get(asset)
    if found is None or name not in found.meters:
        raise NotFound(f"No reading of a meter '{name}' was posted to '{asset}'.")
    return found.meters[name]


def find_asset(connection: Connection, asset: str) -> AssetRow:
    row = assets.find(connection, asset)
    if row is None:
        raise NotFound(f"There is no asset '{asset}'. No component or transition names it.")
    return row


def asset_clock(asset: AssetRow) -> ClockKind:
    return "calendar" if asset.clock == "calendar" else "usage"


def stored_event(
    row: EventRow, clock: ClockKind, origin: Origin | None = None, asset: str | None = None
) -> StoredEvent:
    return StoredEvent.model_validate(
        {
            "type": TYPE_NAMES[row.type],
            "time": time_of(row.time, clock),
            "state": row.state,
            "value": row.value,
            "values": json.loads(row.channel_values) if row.channel_values else None,
            "member": row.member or None,
            "kind": row.kind,
            "mode": row.mode,
            "asset": asset,
            "received_at": wall_time(origin.received_at) if origin else None,
            "received_by": origin.received_by if origin else None,
            "received_in": str(abs(origin.import_id)) if origin and origin.import_id else None,
            **(json.loads(row.details) if row.details else {}),
        }
    )


def voided_event(row: VoidedRow, clock: ClockKind) -> StoredEvent:
    audit = {"voided_at": wall_time(row.voided_at), "voided_by": row.voided_by}
    origin = None if row.event.type == REGISTRATION else row.origin
    return stored_event(row.event, clock, origin).model_copy(update={**audit, "reason": row.reason})


def _after(cursor: str | None) -> EventKey:
    return _EVENT_CURSORS.read(cursor) if cursor else BEGINNING


def _page(
    rows: Iterable[EventRow], limit: int, written: Callable[[Sequence[EventRow]], list[StoredEvent]]
) -> HistoryPage:
    found = list(islice(rows, limit + 1))
    return HistoryPage(
        items=written(found[:limit]) if found else [],
        next=_EVENT_CURSORS.write(found[limit - 1][:3]) if len(found) > limit else None,
    )


def _log_page(
    connection: Connection, log: int, clock: ClockKind, cursor: str | None, limit: int
) -> HistoryPage:
    def written(rows: Sequence[EventRow]) -> list[StoredEvent]:
        origins = events.origins(connection, log, rows[0].time, rows[-1].time)
        return [stored_event(row, clock, origins[row[:3]]) for row in rows]

    return _page(events.following(connection, log, _after(cursor), inf, limit + 1), limit, written)


def _of_component(
    connection: Connection, clock: ComponentClock, rows: Sequence[EventRow]
) -> list[StoredEvent]:
    @cache
    def origins(asset: str | None) -> dict[EventKey, Origin]:
        log = clock.assets[asset].row.log if asset else clock.component.log
        return events.origins(connection, log, *sorted((rows[0].time, rows[-1].time)))

    def written(row: EventRow) -> StoredEvent:
        place = clock.place_at(row.time) if isinstance(row, AssetTransition) else None
        asset = place.asset if place else None
        return stored_event(row, clock.component.clock, origins(asset).get(row[:3]), asset)

    return list(map(written, rows))


def _voided_page(
    connection: Connection,
    log: int,
    clock: ClockKind,
    cursor: str | None,
    limit: int,
    newest_first: bool = False,
) -> HistoryPage:
    after = _VOIDED_CURSORS.read(cursor) if cursor else None
    found = events.voided_page(connection, log, after, limit + 1, newest_first=newest_first)
    return HistoryPage(
        items=[voided_event(row, clock) for row in found[:limit]],
        next=_VOIDED_CURSORS.write(found[limit - 1].id) if len(found) > limit else None,
    )
