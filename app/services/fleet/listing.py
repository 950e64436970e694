"""The fleet by urgency, from stored forecasts."""

import time
from collections.abc import Iterator, Sequence
from tempfile import SpooledTemporaryFile
from typing import get_args

from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.files.export import csv_lines
from app.schemas.clock import calendar_stamp, wall_time
from app.schemas.components import URGENCY, Standing, Status
from app.schemas.fleet import FleetItem, FleetPage, FleetQuestion
from app.services.fleet.status import bare_status
from app.services.lookup import Count, Cursors, Finite, Rank
from app.store import forecasts
from app.store.database import Database
from app.store.forecasts import FleetFilter, FleetRow

_CURSORS: Cursors[tuple[int, float, int]] = Cursors(TypeAdapter(tuple[Rank, Finite, Count]))
_EXPORT_PAGE = 1000
_EXPORT_MEMORY = 2**24
_HEADER = (
    "component,model,asset,tags,action,reason,at,unit,due,due_date,mean,p05,p50,p95,"
    "risk_limit,stale,overdue,warnings,position,age,cause,since_reading,crossed_unseen,has_prior"
)


def fleet_filter(question: FleetQuestion) -> FleetFilter:
    actions = question.action or [action for action in get_args(Standing) if action != "ended"]
    ranks = [URGENCY[action] for action in actions]
    urgencies = (min(*ranks, URGENCY["overdue"]), max(ranks))
    model, asset = question.model, question.asset
    before = calendar_stamp(question.due_before) if question.due_before else None
    return FleetFilter(actions, urgencies, model, asset, question.tag, question.search, before)


def fleet_page(
    database: Database, question: FleetQuestion, *, cursor: str | None, limit: int
) -> FleetPage:
    after = _CURSORS.read(cursor) if cursor else None
    with database.read() as connection:
        rows = forecasts.fleet_page(connection, fleet_filter(question), after, limit + 1)
        items = [fleet_item(connection, row) for row in rows[:limit]]
    if len(rows) <= limit:
        return FleetPage(items=items, next=None)
    last = rows[limit - 1]
    return FleetPage(items=items, next=_CURSORS.write((last.urgency, last.due, last.component.log)))


def export_fleet(database: Database, question: FleetQuestion) -> Iterator[str]:
    """From one snapshot, so that a component whose urgency changes is neither lost nor repeated.

    The rows wait in a file, so that a slow client does not hold that snapshot open.
    """

    def every_item(connection: Connection) -> Iterator[FleetItem]:
        wanted, after = fleet_filter(question), None
        while rows := forecasts.fleet_page(connection, wanted, after, _EXPORT_PAGE):
            yield from (fleet_item(connection, row) for row in rows)
            after = (rows[-1].urgency, rows[-1].due, rows[-1].component.log)

    def lines() -> Iterator[str]:
        with waiting:
            yield from waiting

    waiting = SpooledTemporaryFile(_EXPORT_MEMORY, "w+", encoding="utf-8", newline="")  # noqa: SIM115
    with database.read() as connection:
        for line in csv_lines(_HEADER.split(","), map(_cells, every_item(connection))):
            waiting.write(line)
    waiting.seek(0)
    return lines()


def fleet_item(connection: Connection, row: FleetRow) -> FleetItem:
    if row.status is None:
        status = bare_status(connection, row.component)
    else:
        status = Status.model_validate_json(row.status)
    now = wall_time(time.time())
    overdue = status.overdue_by is not None or (status.due_date or now) < now
    return FleetItem(**dict(status), stale=row.component.stale_since is not None, overdue=overdue)


def _cells(item: FleetItem) -> Sequence[str | float | None]:
    life = item.residual_life
    times = [life.mean, *(each.time for each in life.quantiles)] if life else [None] * 4
    return [
        *(item.id, item.model, item.asset, "|".join(item.tags), item.action, item.reason),
        *(item.at, item.unit, item.due, item.due_date, *times),
        item.risk_limit.time if item.risk_limit else None,
        *(item.stale, item.overdue, "|".join(item.warnings)),
        *(
            item.position,
            item.age,
            item.cause,
            item.since_reading,
            item.crossed_unseen,
            item.has_prior,
        ),
    ]
