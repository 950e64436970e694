"""Each component's latest forecast, and the queue of those that are stale."""

import json
from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select, text, update
from sqlalchemy.engine.default import DefaultDialect

from app.store import components as component_store
from app.store.components import ComponentRow
from app.store.database import Database
from app.store.fleet_queries import BY_URGENCY, FleetFilter, Order, Place, filtered, in_order
from app.store.statements import in_chunks
from app.store.tables import components, forecasts


class SortColumns(NamedTuple):
    by_component: bytes
    by_asset: bytes | None
    by_reading: float | None
    by_due: float | None
    by_risk: float | None
    by_life: float | None


class Forecast(NamedTuple):
    action: str
    urgency: int
    due: float
    overdue_at: float | None
    due_at: float | None
    status: str
    curve: bytes | None
    sort_columns: SortColumns
    report: Callable[[Connection, float], None]
    """Tells the feed of changes. `save` calls it, so that no forecast is kept untold."""

    def columns(self) -> dict[str, object]:
        own = {name: value for name, value in self._asdict().items() if name in forecasts.c}
        return own | self.sort_columns._asdict()


class FleetRow(NamedTuple):
    component: ComponentRow
    status: str | None
    place: Place


_REST_SECONDS = 1.0
_FRESH = (forecasts.c.edition == components.c.edition) & (forecasts.c.build == bindparam("build"))
_FRESH_STATUS = select(forecasts.c.status, components.c.id).join_from(forecasts, components)
_FRESH_STATUS_SQL = str(_FRESH_STATUS.where(_FRESH, components.c.id == bindparam("id")))
_FRESH_STATUSES = _FRESH_STATUS.where(_FRESH, components.c.id.in_(bindparam("ids", expanding=True)))
# Shown the length of an array, PostgreSQL would plan the prepared statement anew at every call.
_AMONG_IDS = text("components.id = ANY (ARRAY (SELECT json_array_elements_text(:ids)))")
_DOLLARS = DefaultDialect(paramstyle="numeric_dollar")
_FRESH_STATUSES_SQL = str(_FRESH_STATUS.where(_FRESH, _AMONG_IDS).compile(dialect=_DOLLARS))
_STALE = components.c.stale_since.is_not(None)
_UNCLAIMED = (
    select(components.c.log, components.c.id)
    .join(forecasts)
    .where(_STALE & (forecasts.c.leased_until <= bindparam("now")))
    .order_by(components.c.stale_since)
)
_SAVE = update(forecasts).where(forecasts.c.log == bindparam("key"))
_MARK_FRESH = (
    update(components)
    .where((components.c.log == bindparam("key")) & (components.c.edition == bindparam("seen")))
    .values(stale_since=None)
)


def fresh_statuses(connection: Connection, ids: Sequence[str], build: str) -> dict[str, str]:
    runs = ({"ids": run, "build": build} for run in in_chunks(ids))
    found = (connection.execute(_FRESH_STATUSES, run) for run in runs)
    return {component: status for rows in found for status, component in rows}


def peek_fresh_status(database: Database, component: str, build: str) -> str | None:
    status: str | None = database.peek(_FRESH_STATUS_SQL, {"id": component, "build": build})
    return status


async def peek_fresh_statuses(
    database: Database, ids: Sequence[str], build: str
) -> dict[str, str] | None:
    rows = await database.peek_rows(_FRESH_STATUSES_SQL, build, json.dumps(ids))
    return None if rows is None else {component: status for status, component in rows}


def save(
    connection: Connection, made: Sequence[tuple[ComponentRow, Forecast]], build: str, now: float
) -> None:
    """Keep forecasts, each unless a later one is there already."""
    current = component_store.lock(connection, [seen.id for seen, _ in made])
    theirs = forecasts.c.log.in_([row.log for row in current.values()])
    stored = connection.execute(select(forecasts.c.log, forecasts.c.edition).where(theirs))
    editions = {row.log: row.edition for row in stored}
    made = [(seen, each) for seen, each in made if editions.get(seen.log, inf) <= seen.edition]
    if not made:
        return
    keys = [{"key": seen.log, "seen": seen.edition} for seen, _ in made]
    rows = [
        {"key": seen.log, "edition": seen.edition, "build": build, "leased_until": 0}
        | forecast.columns()
        for seen, forecast in made
    ]
    connection.execute(_SAVE, rows)
    connection.execute(_MARK_FRESH, keys)
    # One that changed meanwhile waits at the back, or a busy gateway would starve the rest.
    overtaken = [seen.log for seen, _ in made if current[seen.id].edition != seen.edition]
    if overtaken:
        requeued = update(components).where(components.c.log.in_(overtaken) & _STALE)
        connection.execute(requeued.values(stale_since=now))
        resting = update(forecasts).where(forecasts.c.log.in_(overtaken))
        connection.execute(resting.values(leased_until=now + _REST_SECONDS))
    for _, forecast in made:
        forecast.report(connection, now)


def any_to_refresh(connection: Connection, now: float) -> bool:
    overdue = select(forecasts.c.log).where(forecasts.c.overdue_at <= bindparam("now"))
    queries = (_UNCLAIMED.limit(1), overdue.limit(1))
    return any(connection.execute(query, {"now": now}).first() for query in queries)


def mark_overdue(connection: Connection, now: float, urgency: int) -> None:
    passed = update(forecasts).where(forecasts.c.overdue_at <= now)
    connection.execute(passed.values(urgency=urgency, overdue_at=None))


def claim_stale(connection: Connection, now: float, until: float, limit: int) -> list[str]:
    """Lease the components that have been stale the longest."""
    query = _UNCLAIMED.limit(limit).with_for_update(of=forecasts, skip_locked=True)
    rows = connection.execute(query, {"now": now}).all()
    leased = update(forecasts).where(forecasts.c.log.in_([row.log for row in rows]))
    connection.execute(leased.values(leased_until=until))
    return [row.id for row in rows]


def release(connection: Connection, ids: Sequence[str]) -> None:
    theirs = select(components.c.log).where(components.c.id.in_(ids))
    connection.execute(update(forecasts).where(forecasts.c.log.in_(theirs)).values(leased_until=0))


def mark_other_builds_stale(connection: Connection, build: str, now: float) -> None:
    outdated = components.c.log.in_(select(forecasts.c.log).where(forecasts.c.build != build))
    connection.execute(update(components).where(outdated & ~_STALE).values(stale_since=now))


def staleness(connection: Connection) -> tuple[int, float | None]:
    """How many forecasts are stale, and since when the oldest has been."""
    query = select(func.count(), func.min(components.c.stale_since)).where(_STALE)
    count, since = connection.execute(query).one()
    return count, since


def fleet_page(
    connection: Connection,
    wanted: FleetFilter,
    after: Place | None,
    limit: int,
    order: Order = BY_URGENCY,
) -> list[FleetRow]:
    query = filtered(connection, select(components, forecasts.c.status), wanted, order)
    rows = in_order(connection, query, order, after, limit)
    return [FleetRow(ComponentRow(*row[:-1]), row[-1], place) for row, place in rows]


class CurveRow(NamedTuple):
    id: str
    model: str
    asset: str | None
    clock: str
    curve: bytes | None
    stale: bool


def curves(connection: Connection, wanted: FleetFilter) -> Iterator[CurveRow]:
    """The stored CDF of each chosen component."""
    theirs = (components.c[name] for name in CurveRow._fields[:4])
    query = filtered(connection, select(*theirs, forecasts.c.curve, _STALE), wanted)
    return map(CurveRow._make, connection.execute(query.execution_options(yield_per=2000)))
