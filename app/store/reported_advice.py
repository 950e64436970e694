"""The advice that the feed last gave for each component. Writers hold the component's lock."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update

from app.schemas.components import Standing
from app.store.events import MAINTENANCE, REPLACEMENT, RULING
from app.store.tables import components, events, forecasts, reported_advice, voided_events

_RECENT_EVENTS = 256
"""How far back work on a component is looked for, which keeps the cost flat in its history."""


class Reported(NamedTuple):
    action: Standing
    overdue: bool | None
    model_revision: int
    """That of the latest forecast."""
    since: float
    """When the history that led to this advice came in."""
    margin_at_level: float | None = None
    """The risk limit when the signal was last at the replacement level, if that is the cause."""
    calmer_since: float | None = None
    calmer_since_age: float | None = None
    """With `calmer_since`, from when every forecast has been less urgent than this."""
    review_at: float | None = None
    """When the clock alone may make a change."""


_FIND = select(*(reported_advice.c[name] for name in Reported._fields)).where(
    reported_advice.c.log == bindparam("log")
)
_UPDATE = update(reported_advice).where(reported_advice.c.log == bindparam("key"))


def find(connection: Connection, log: int) -> Reported | None:
    row = connection.execute(_FIND, {"log": log}).first()
    return Reported(*row) if row else None


def put(connection: Connection, log: int, reported: Reported) -> None:
    if not connection.execute(_UPDATE, {"key": log, **reported._asdict()}).rowcount:
        connection.execute(insert(reported_advice), {"log": log, **reported._asdict()})


def to_review(connection: Connection, now: float, limit: int) -> Sequence[str]:
    query = select(components.c.id).join_from(reported_advice, components)
    due = query.where(reported_advice.c.review_at <= now).order_by(reported_advice.c.review_at)
    return connection.scalars(due.limit(limit)).all()


def take_for_review(connection: Connection, log: int) -> str | None:
    """Cancel a component's review, and give its stored status."""
    connection.execute(_UPDATE, {"key": log, "review_at": None})
    status: str | None = connection.scalar(select(forecasts.c.status).where(forecasts.c.log == log))
    return status


def worked_on_since(connection: Connection, log: int, since: float) -> bool:
    """Whether an event was voided or ruled on, or maintenance or a renewal was recorded."""
    voided = select(voided_events.c.voided_at).where(voided_events.c.log == log)
    if (connection.scalar(voided.order_by(voided_events.c.id.desc()).limit(1)) or 0.0) > since:
        return True
    latest = select(events.c.type, events.c.received_at).where(events.c.log == log)
    recent = latest.order_by(events.c.time.desc()).limit(_RECENT_EVENTS).subquery()
    work = recent.c.type.in_([MAINTENANCE, REPLACEMENT, RULING]) & (recent.c.received_at > since)
    return connection.execute(select(recent).where(work).limit(1)).first() is not None
