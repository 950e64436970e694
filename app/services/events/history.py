"""Listing and exporting events, and the audit trail of those voided."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.files.cells.attributes import PREFIX, as_cell
from app.files.export import csv_lines
from app.schemas.clock import ClockKind, time_of, wall_time
from app.schemas.events import HistoryPage, StoredEvent
from app.services.errors import NotFound
from app.services.events.timeline import BEGINNING, AssetTransition, initial_state, timeline
from app.services.lookup import Count, Cursors, Finite, Rank, Text, find_component, model_of
from app.store import assets, events
from app.store.assets import AssetRow
from app.store.database import Database
from app.store.events import TYPE_NAMES, EventKey, EventRow, VoidedRow

_EVENT_CURSORS: Cursors[EventKey] = Cursors(TypeAdapter(tuple[Finite, Rank, Text]))
_VOIDED_CURSORS: Cursors[int] = Cursors(TypeAdapter(Count))
_EXPORT_PAGE = 5000


def component_history(
    database: Database, component: str, *, cursor: str | None, limit: int, voided: bool = False
) -> HistoryPage:
    with database.read() as connection:
        row = find_component(connection, component)
        document = model_of(connection, row).document
        if voided:
            return _voided_page(connection, row.log, document.clock.kind, cursor, limit)
        rows = timeline(connection, row, document, _after(cursor), page=limit + 1)
        return _page(rows, document.clock.kind, row.asset, limit)


def asset_history(
    database: Database, asset: str, *, cursor: str | None, limit: int, voided: bool = False
) -> HistoryPage:
    with database.read() as connection:
        row = find_asset(connection, asset)
        if voided:
            return _voided_page(connection, row.log, asset_clock(row), cursor, limit)
        rows = events.following(connection, row.log, _after(cursor), inf, limit + 1)
        return _page(rows, asset_clock(row), asset, limit)


def export_history(database: Database, component: str) -> Iterator[str]:
    """CSV from which an import makes the same history: the installation, and then the events.

    The attributes are on the installation's row.
    """
    with database.read() as connection:
        row = find_component(connection, component)
        document = model_of(connection, row).document
        state = initial_state(connection, row, document)
    channels, signal = document.channel_names, document.has_signal
    attributes = dict.fromkeys(document.attribute_names) | row.read_attributes()

    def cells(event: StoredEvent) -> list[str | float | None]:
        values = [event.value] * signal + [(event.values or {}).get(name) for name in channels]
        names = [event.member, event.kind, event.mode, *[None] * len(attributes)]
        return [component, event.type, event.time, event.state, *values, *names]

    def rows() -> Iterator[list[str | float | None]]:
        opening = [component, "installation", time_of(row.installed_at, document.clock.kind), state]
        facts = [None if each is None else as_cell(each) for each in attributes.values()]
        yield [*opening, *[None] * (len(header) - len(opening) - len(facts)), *facts]
        page = component_history(database, component, cursor=None, limit=_EXPORT_PAGE)
        yield from map(cells, page.items)
        while page.next:
            page = component_history(database, component, cursor=page.next, limit=_EXPORT_PAGE)
            yield from map(cells, page.items)

    header = [
        "component",
        "type",
        "time",
        "state",
        *["value"] * signal,
        *channels,
        "member",
        "outcome",
        "mode",
        *(PREFIX + name for name in attributes),
    ]
    return csv_lines(header, rows())


def find_asset(connection: Connection, asset: str) -> AssetRow:
    row = assets.find(connection, asset)
    if row is None:
        raise NotFound(f"There is no asset '{asset}'. No component or transition names it.")
    return row


def asset_clock(asset: AssetRow) -> ClockKind:
    return "calendar" if asset.clock == "calendar" else "usage"


def stored_event(row: EventRow, clock: ClockKind, asset: str | None = None) -> StoredEvent:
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
            "asset": asset if isinstance(row, AssetTransition) else None,
        }
    )


def voided_event(row: VoidedRow, clock: ClockKind) -> StoredEvent:
    audit = {"voided_at": wall_time(row.voided_at), "voided_by": row.voided_by}
    return stored_event(row.event, clock).model_copy(update={**audit, "reason": row.reason})


def _after(cursor: str | None) -> EventKey:
    return _EVENT_CURSORS.read(cursor) if cursor else BEGINNING


def _page(rows: Iterable[EventRow], clock: ClockKind, asset: str | None, limit: int) -> HistoryPage:
    found = list(islice(rows, limit + 1))
    return HistoryPage(
        items=[stored_event(row, clock, asset) for row in found[:limit]],
        next=_EVENT_CURSORS.write(found[limit - 1][:3]) if len(found) > limit else None,
    )


def _voided_page(
    connection: Connection, log: int, clock: ClockKind, cursor: str | None, limit: int
) -> HistoryPage:
    after = _VOIDED_CURSORS.read(cursor) if cursor else 0
    found = events.voided_page(connection, log, after, limit + 1)
    return HistoryPage(
        items=[voided_event(row, clock) for row in found[:limit]],
        next=_VOIDED_CURSORS.write(found[limit - 1].id) if len(found) > limit else None,
    )
