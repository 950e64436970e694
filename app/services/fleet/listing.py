"""The fleet list, from stored forecasts."""

import time
from collections.abc import Iterator, Sequence
from tempfile import SpooledTemporaryFile
from typing import Any, get_args

from pydantic import ConfigDict, TypeAdapter
from sqlalchemy import Connection

from app.families.shared.document import FamilyDocument
from app.schemas.clock import MICROSECONDS_IN, calendar_stamp
from app.schemas.components import URGENCY, Standing, Status
from app.schemas.fleet import FleetItem, FleetPage, FleetQuestion, Sort
from app.schemas.forecasts import DEFAULT_RISK
from app.services.changes.hysteresis import is_overdue, seconds_of
from app.services.errors import Invalid
from app.services.fleet.exports import fleet_lines
from app.services.fleet.status import bare_status
from app.services.lookup import Count, Cursors, Finite, Rank, documents_of
from app.store import forecasts
from app.store.database import Database
from app.store.fleet_queries import BY_URGENCY, FleetFilter, Order, Place
from app.store.forecasts import FleetRow

_EXPORT_PAGE = 1000
_EXPORT_MEMORY = 2**24
_MISSED_INSPECTIONS = 2


def _cursors(values: Any) -> Cursors[tuple[Sort, Any, int]]:
    in_hex = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")
    return Cursors(TypeAdapter(tuple[Sort, values, Count], config=in_hex))


_CURSORS = {
    "urgency": _cursors(tuple[Rank, Finite]),
    **dict.fromkeys(("component", "asset"), _cursors(tuple[bytes | None])),
    **dict.fromkeys(("reading", "due", "risk", "life"), _cursors(tuple[Finite | None])),
}


def fleet_filter(question: FleetQuestion) -> FleetFilter:
    actions = question.action or [action for action in get_args(Standing) if action != "ended"]
    ranks = [URGENCY[action] for action in actions]
    ranks += [URGENCY["overdue"]] * any(action != "ended" for action in actions)
    model, asset, urgencies = question.model, question.asset, (min(ranks), max(ranks))
    before = calendar_stamp(question.due_before) if question.due_before else None
    return FleetFilter(actions, urgencies, model, asset, question.tag, question.search, before)


def fleet_page(
    database: Database,
    question: FleetQuestion,
    *,
    cursor: str | None,
    limit: int,
    sort: Sort = "urgency",
) -> FleetPage:
    cursors, after = _CURSORS[sort.removeprefix("-")], None
    if cursor:
        written_for, values, log = cursors.read(cursor)
        if written_for != sort:
            raise Invalid.at("cursor", f"It is from a list with sort={written_for}. Keep that.")
        after = Place(values, log)
    with database.read() as connection:
        wanted = fleet_filter(question)
        rows = forecasts.fleet_page(connection, wanted, after, limit + 1, _order(sort))
        items = _items(connection, rows[:limit])
    following = cursors.write((sort, *rows[limit - 1].place)) if len(rows) > limit else None
    return FleetPage(items=items, next=following)


def _order(sort: Sort) -> Order:
    name = sort.removeprefix("-")
    return Order(BY_URGENCY.columns if name == "urgency" else (f"by_{name}",), name != sort)


def export_fleet(
    database: Database, question: FleetQuestion, sort: Sort = "urgency"
) -> Iterator[str]:
    """From one snapshot, so that a component whose urgency changes is neither lost nor repeated.

    The rows wait in a file, so that a slow client does not hold that snapshot open.
    """

    def every_item(connection: Connection) -> Iterator[FleetItem]:
        wanted, after = fleet_filter(question), None
        while rows := forecasts.fleet_page(connection, wanted, after, _EXPORT_PAGE, _order(sort)):
            yield from _items(connection, rows)
            after = rows[-1].place

    def lines() -> Iterator[str]:
        with waiting:
            yield from waiting

    waiting = SpooledTemporaryFile(_EXPORT_MEMORY, "w+", encoding="utf-8", newline="")  # noqa: SIM115
    with database.read() as connection:
        for line in fleet_lines(every_item(connection)):
            waiting.write(line)
    waiting.seek(0)
    return lines()


def fleet_item(connection: Connection, row: FleetRow) -> FleetItem:
    return _items(connection, [row])[0]


def _items(connection: Connection, rows: Sequence[FleetRow]) -> list[FleetItem]:
    documents, now = documents_of(connection, (row.component for row in rows)), time.time()

    def item(row: FleetRow) -> FleetItem:
        component, stored = row.component, row.status
        status = (
            Status.model_validate_json(stored) if stored else bare_status(connection, component)
        )
        document = documents[component.model, component.model_revision]
        return FleetItem(
            **dict(status),
            stale=component.stale_since is not None,
            overdue=is_overdue(status, now),
            silent=_is_silent(status, document, now),
            label=document.label,
        )

    return [item(row) for row in rows]


def _is_silent(status: Status, document: FamilyDocument, now: float) -> bool:
    """On a calendar clock, the time since the latest event counts too."""
    unread, life, risk = status.since_reading, status.residual_life, status.risk_limit
    if unread is None or (life and life.mean == 0):
        return False
    if document.clock.kind == "calendar" and isinstance(status.at, str):
        elapsed = max(now - seconds_of(status.at), 0.0) * MICROSECONDS_IN["seconds"]
        unread += elapsed / document.clock.stamps_in_unit
        if risk and risk.date and seconds_of(risk.date) <= now:
            return True
    interval = document.costs.inspection_interval if document.costs else 0.0
    return (
        status.crossed_unseen or 0.0
    ) >= DEFAULT_RISK or 0 < _MISSED_INSPECTIONS * interval < unread
