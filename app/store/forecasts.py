"""Each component's latest forecast, and the queue of those that are stale."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, bindparam, func, select, text, tuple_, update
from sqlalchemy.engine.default import DefaultDialect

from app.store import components as component_store
from app.store.components import ComponentRow
from app.store.database import Database
from app.store.statements import in_chunks
from app.store.tables import components, forecasts, tags


class Forecast(NamedTuple):
    action: str
    urgency: int
    due: float
    overdue_at: float | None
    due_at: float | None
    status: str
    curve: bytes | None


class FleetRow(NamedTuple):
    component: ComponentRow
    urgency: int
    due: float
    status: str | None


@dataclass(frozen=True)
class FleetFilter:
    actions: Collection[str]
    urgencies: tuple[int, int]
    """The range in which those actions lie, which lets the index give the order."""
    model: str | None = None
    asset: str | None = None
    tags: Sequence[str] = ()
    search: str | None = None
    due_before: float | None = None


_REST_SECONDS = 1.0
_ORDER = (forecasts.c.urgency, forecasts.c.due, forecasts.c.log)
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
_SAVE = update(forecasts).where(
    (forecasts.c.log == bindparam("key")) & (forecasts.c.edition <= bindparam("seen"))
)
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
    keys = [{"key": seen.log, "seen": seen.edition} for seen, _ in made]
    rows = [
        {**key, **forecast._asdict(), "build": build, "edition": key["seen"], "leased_until": 0}
        for key, (_, forecast) in zip(keys, made, strict=True)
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


def _filtered(query: Select[*tuple[Any, ...]], wanted: FleetFilter) -> Select[*tuple[Any, ...]]:
    query = query.join_from(forecasts, components)
    query = query.where(forecasts.c.urgency.between(*wanted.urgencies))
    query = query.where(forecasts.c.action.in_(wanted.actions))
    if "ended" not in wanted.actions:  # whatever a stale forecast says
        query = query.where(components.c.ended_at.is_(None))
    if wanted.model is not None:
        query = query.where(components.c.model == wanted.model)
    if wanted.asset is not None:
        query = query.where(components.c.asset == wanted.asset)
    if wanted.due_before is not None:
        query = query.where(forecasts.c.due_at < wanted.due_before)
    for tag in wanted.tags:
        query = query.where(components.c.log.in_(select(tags.c.log).where(tags.c.tag == tag)))
    if wanted.search:
        named = components.c.id.icontains(wanted.search, autoescape=True)
        query = query.where(named | components.c.asset.icontains(wanted.search, autoescape=True))
    return query


def fleet_page(
    connection: Connection, wanted: FleetFilter, after: tuple[int, float, int] | None, limit: int
) -> list[FleetRow]:
    columns = select(components, forecasts.c.urgency, forecasts.c.due, forecasts.c.status)
    query = _filtered(columns, wanted).order_by(*_ORDER).limit(limit)
    if after:
        query = query.where(tuple_(*_ORDER) > after)
    rows = connection.execute(query)
    return [FleetRow(ComponentRow(*row[:-3]), *row[-3:]) for row in rows]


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
    query = _filtered(select(*theirs, forecasts.c.curve, _STALE), wanted)
    return map(CurveRow._make, connection.execute(query.execution_options(yield_per=2000)))
