"""Each webhook receiver's queue of changes. The one process that holds its lease works on it."""

from typing import NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    delete,
    exists,
    func,
    insert,
    literal,
    select,
    update,
)

from app.store.changes import last_id
from app.store.statements import insert_if_absent
from app.store.tables import changes, deliveries, receivers

CHECK_IN_SECONDS = 60.0
"""A process that is set up for a receiver takes its lease this often, even with nothing to send.
So one that nobody has leased for five times as long has left the settings."""
_QUEUED_AT_ONCE = 1000


class Delivery(NamedTuple):
    receiver: str
    log: int
    change: int
    attempts: int


class Backlog(NamedTuple):
    receiver: str
    waiting: int
    retrying: int


def register(connection: Connection, receiver: str, now: float) -> None:
    """A new receiver starts at the end of the feed."""
    start = {"queued_through": last_id(connection), "holder": "", "leased_until": now}
    insert_if_absent(connection, receivers, {"id": receiver, **start})


def any_to_send(connection: Connection, receiver: str, holder: str, now: float) -> bool:
    through = connection.scalar(
        select(receivers.c.queued_through).where(_free(receiver, holder, now))
    )
    if through is None:
        return False
    return through < last_id(connection) or next_due(connection, receiver, now) is not None


def _free(receiver: str, holder: str, now: float) -> ColumnElement[bool]:
    held_by_no_other = (receivers.c.holder == holder) | (receivers.c.leased_until <= now)
    return (receivers.c.id == receiver) & held_by_no_other


def lease(connection: Connection, receiver: str, holder: str, now: float, until: float) -> bool:
    """Take, renew or shorten the lease, unless another holds it."""
    free = update(receivers).where(_free(receiver, holder, now))
    return bool(connection.execute(free.values(holder=holder, leased_until=until)).rowcount)


def enqueue_new(connection: Connection, receiver: str) -> None:
    it = receivers.c.id == receiver
    start = connection.execute(select(receivers.c.queued_through).where(it)).scalar_one()
    end = min(last_id(connection), start + _QUEUED_AT_ONCE)
    if end > start:
        columns = (literal(receiver), changes.c.log, changes.c.id, literal(0), literal(0.0))
        new = select(*columns).where(changes.c.id > start, changes.c.id <= end)
        connection.execute(insert(deliveries).from_select(list(deliveries.c), new))
        connection.execute(update(receivers).where(it).values(queued_through=end))


def next_due(connection: Connection, receiver: str, now: float) -> Delivery | None:
    """The first of some component's waiting changes: one never tried, or else a retry."""
    other = deliveries.alias()
    same_part = (other.c.receiver == receiver) & (other.c.log == deliveries.c.log)
    query = (
        select(*(deliveries.c[name] for name in Delivery._fields))
        .where(deliveries.c.receiver == receiver, deliveries.c.next_at <= now)
        .where(~exists().where(same_part, other.c.change < deliveries.c.change))
        .order_by(deliveries.c.next_at, deliveries.c.change)
    )
    row = connection.execute(query.limit(1)).first()
    return Delivery(*row) if row else None


def _row_of(delivery: Delivery) -> ColumnElement[bool]:
    part = (deliveries.c.receiver == delivery.receiver) & (deliveries.c.log == delivery.log)
    return part & (deliveries.c.change == delivery.change)


def remove(connection: Connection, delivery: Delivery) -> None:
    connection.execute(delete(deliveries).where(_row_of(delivery)))


def postpone(connection: Connection, delivery: Delivery, until: float) -> None:
    failed = update(deliveries).where(_row_of(delivery))
    connection.execute(failed.values(attempts=delivery.attempts + 1, next_at=until))


def backlogs(connection: Connection, now: float) -> list[Backlog]:
    """Of the receivers that some process is set up for."""
    unqueued = last_id(connection) - receivers.c.queued_through
    queued = select(func.count()).where(deliveries.c.receiver == receivers.c.id)
    retrying = queued.where(deliveries.c.attempts > 0).scalar_subquery()
    query = select(receivers.c.id, unqueued + queued.scalar_subquery(), retrying)
    in_use = receivers.c.leased_until > now - 5 * CHECK_IN_SECONDS
    return [Backlog(*row) for row in connection.execute(query.where(in_use))]
