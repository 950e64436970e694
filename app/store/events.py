"""The event logs, and the audit trail of voided events."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, insert, select, tuple_

from app.store.statements import in_chunks
from app.store.tables import events, voided_events

TRANSITION, OBSERVATION, REPLACEMENT, OUTCOME = range(4)
"""The stored types, in the order in which events of one time take effect."""
TYPE_NAMES = ("transition", "observation", "replacement", "outcome")


class EventRow(NamedTuple):
    """The first three fields identify an event within its log."""

    time: float
    type: int
    member: str = ""
    state: str | None = None
    value: float | None = None
    channel_values: str | None = None
    kind: str | None = None
    mode: str | None = None


class VoidedRow(NamedTuple):
    id: int
    event: EventRow
    voided_at: float
    voided_by: str
    reason: str | None


EventKey = tuple[float, int, str]


def key_after(time: float) -> EventKey:
    """A key that follows every event at `time`, and precedes all later ones."""
    return (time, len(TYPE_NAMES), "")


_KEY = (events.c.time, events.c.type, events.c.member)
_IN_LOG = events.c.log == bindparam("log")
_ROWS = select(*(events.c[name] for name in EventRow._fields)).where(_IN_LOG).order_by(*_KEY)
_PAGE = _ROWS.where(
    events.c.time.between(bindparam("time"), bindparam("until"))
    & (tuple_(*_KEY) > tuple_(*(bindparam(part.name, type_=part.type) for part in _KEY)))
).limit(bindparam("page"))
_AT_TIMES = _ROWS.where(events.c.time.in_(bindparam("times", expanding=True)))
_VOIDED_AT_TIMES = (
    select(*(voided_events.c[name] for name in EventRow._fields))
    .where(voided_events.c.log == bindparam("log"))
    .where(voided_events.c.time.in_(bindparam("times", expanding=True)))
)
_STATES = (
    select(events.c.state)
    .where(_IN_LOG & (events.c.type == TRANSITION))
    .where(events.c.time.between(bindparam("first"), bindparam("last")))
    .order_by(events.c.time)
)
_STATE_AT = (
    select(events.c.time, events.c.state)
    .where(_IN_LOG & (events.c.type == TRANSITION) & (events.c.time <= bindparam("time")))
    .order_by(events.c.time.desc())
    .limit(1)
)


def insert_sql(connection: Connection) -> str:
    mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
    names = [column.name for column in events.columns]
    return f"INSERT INTO events ({', '.join(names)}) VALUES ({', '.join([mark] * len(names))})"


def append(connection: Connection, rows: Sequence[tuple[object, ...]]) -> None:
    """Insert rows of (log, *event, received_at), straight through the driver for speed."""
    if rows:
        connection.exec_driver_sql(insert_sql(connection), rows)


def at_times(
    connection: Connection, log: int, times: Sequence[float], *, voided: bool = False
) -> list[EventRow]:
    query = _VOIDED_AT_TIMES if voided else _AT_TIMES
    found = (connection.execute(query, {"log": log, "times": run}) for run in in_chunks(times))
    return [EventRow(*row) for rows in found for row in rows]


def following(
    connection: Connection, log: int, after: EventKey, until: float, page: int = 5000
) -> Iterator[EventRow]:
    """The events after a key and up to a time, in order, fetched a page at a time."""
    while True:
        bounds = dict(zip(("time", "type", "member"), after, strict=True))
        rows = connection.execute(_PAGE, {"log": log, "until": until, "page": page, **bounds}).all()
        yield from map(EventRow._make, rows)
        if len(rows) < page:
            return
        after = rows[-1][:3]


def first_transition(connection: Connection, log: int) -> float | None:
    earliest = select(func.min(events.c.time)).where(_IN_LOG & (events.c.type == TRANSITION))
    time: float | None = connection.scalar(earliest, {"log": log})
    return time


def last_in_service(connection: Connection, log: int) -> float | None:
    """The time of the last event but the outcome."""
    latest = select(func.max(events.c.time)).where(_IN_LOG & (events.c.type != OUTCOME))
    time: float | None = connection.scalar(latest, {"log": log})
    return time


def last_transition(connection: Connection, log: int, time: float) -> tuple[float, str] | None:
    """The time and state of the last transition at or before `time`."""
    row = connection.execute(_STATE_AT, {"log": log, "time": time}).first()
    return (row.time, row.state) if row else None


def states_between(connection: Connection, log: int, first: float, last: float) -> Sequence[str]:
    return connection.scalars(_STATES, {"log": log, "first": first, "last": last}).all()


def span(connection: Connection, log: int) -> tuple[float, float] | None:
    """The times of a log's first and last events."""
    first, last = (
        connection.scalar(select(end(events.c.time)).where(events.c.log == log))
        for end in (func.min, func.max)
    )
    return None if first is None or last is None else (first, last)


def void(
    connection: Connection, log: int, key: EventKey, *, now: float, by: str, reason: str | None
) -> VoidedRow | None:
    """Move an event to the audit trail."""
    taken = delete(events).where((events.c.log == log) & (tuple_(*_KEY) == key))
    row = connection.execute(taken.returning(events)).first()
    if row is None:
        return None
    audit = {**row._asdict(), "voided_at": now, "voided_by": by, "reason": reason}
    number = connection.execute(insert(voided_events).returning(voided_events.c.id), audit)
    return VoidedRow(number.scalar_one(), EventRow(*row[1:-1]), now, by, reason)


def voided_page(connection: Connection, log: int, after: int, limit: int) -> list[VoidedRow]:
    later = (voided_events.c.log == log) & (voided_events.c.id > after)
    rows = connection.execute(select(voided_events).where(later).order_by("id").limit(limit))
    return [VoidedRow(row.id, EventRow(*row[2:-4]), *row[-3:]) for row in rows]
