"""The event logs, and the audit trail of voided events."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

from sqlalchemy import Connection, bindparam, delete, func, insert, select, tuple_

from app.store.journal import journal_of
from app.store.statements import in_chunks
from app.store.tables import events, voided_events

TYPE_NAMES = (
    "transition",
    "observation",
    "replacement",
    "outcome",
    "maintenance",
    "ruling",
    "installation",
    "meter",
    "registration",
)
"""A type is stored as its index here, so a new one goes last. Events of one time sort by it."""
TRANSITION, OBSERVATION, REPLACEMENT, OUTCOME, MAINTENANCE, RULING, INSTALLATION = range(7)
METER, REGISTRATION = range(7, 9)
"""The first is only in a meter's log, and the second only in the audit trail."""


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
    details: str | None = None


class Origin(NamedTuple):
    """Who posted an event, and when."""

    received_at: float
    received_by: str | None
    import_id: int | None = None


class VoidedRow(NamedTuple):
    id: int
    event: EventRow
    origin: Origin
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
    .where(voided_events.c.time.in_(bindparam("times", expanding=True)) & ~voided_events.c.undone)
)
_VOIDED_BY_HAND = _VOIDED_AT_TIMES.where(voided_events.c.replaced_by.is_(None))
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


def insert_sql(connection: Connection, import_id: int | None = None) -> str:
    mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
    names = [column.name for column in events.columns]
    values = [*[mark] * (len(names) - 1), "NULL" if import_id is None else f"{import_id:d}"]
    return f"INSERT INTO events ({', '.join(names)}) VALUES ({', '.join(values)})"


def append(connection: Connection, rows: Sequence[tuple[object, ...]]) -> None:
    """Insert rows of (log, *event, received_at, received_by), through the driver for speed."""
    if journal := journal_of(connection):
        journal.logs.update(cast(set[int], {row[0] for row in rows}))
    if rows:
        sql = insert_sql(connection, journal.import_id if journal else None)
        connection.exec_driver_sql(sql, rows)


def at_times(
    connection: Connection, log: int, times: Sequence[float], *, voided: bool = False
) -> list[EventRow]:
    """With `voided`, those that bar the same event. An import that corrects may overrule others."""
    query = _AT_TIMES
    if voided:
        journal = journal_of(connection)
        query = _VOIDED_BY_HAND if journal and journal.replacing_because else _VOIDED_AT_TIMES
    found = (connection.execute(query, {"log": log, "times": run}) for run in in_chunks(times))
    return [EventRow(*row) for rows in found for row in rows]


def origins(connection: Connection, log: int, first: float, last: float) -> dict[EventKey, Origin]:
    query = select(*_KEY, *(events.c[name] for name in Origin._fields))
    rows = connection.execute(
        query.where(_IN_LOG, events.c.time.between(first, last)), {"log": log}
    )
    return {(row[0], row[1], row[2]): Origin(*row[3:]) for row in rows}


def changes_between(connection: Connection, log: int, after: float, until: float) -> int:
    """What the events in a span add to a history's version: one if stored, and two if voided."""
    stored, voided = (
        connection.execute(
            select(func.count()).where(
                table.c.log == log,
                table.c.type != REGISTRATION,
                table.c.time > after,
                table.c.time <= until,
            )
        ).scalar_one()
        for table in (events, voided_events)
    )
    return stored + 2 * voided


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


def of_type(connection: Connection, log: int, kind: int) -> list[EventRow]:
    rows = connection.execute(_ROWS.where(events.c.type == kind), {"log": log})
    return [EventRow(*row) for row in rows]


def time_back(connection: Connection, log: int, until: float, count: int) -> float | None:
    """The time of the event that has `count` others after it, among those up to `until`."""
    times = select(events.c.time).where(_IN_LOG, events.c.time <= until)
    query = times.order_by(events.c.time.desc()).offset(count).limit(1)
    time: float | None = connection.scalar(query, {"log": log})
    return time


def types_in(connection: Connection, log: int) -> set[int]:
    return set(connection.scalars(select(events.c.type).distinct().where(_IN_LOG), {"log": log}))


def first_transition(connection: Connection, log: int) -> float | None:
    earliest = select(func.min(events.c.time)).where(_IN_LOG & (events.c.type == TRANSITION))
    time: float | None = connection.scalar(earliest, {"log": log})
    return time


def last_in_service(connection: Connection, log: int) -> float | None:
    """The time of the last event but the outcome and the rulings."""
    latest = select(func.max(events.c.time)).where(
        _IN_LOG & events.c.type.not_in([OUTCOME, RULING])
    )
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
    journal = journal_of(connection)
    event = {**row._asdict(), "replaced_by": journal.import_id if journal else None}
    return _audit(connection, event, now, by, reason)


def keep_replaced(
    connection: Connection, log: int, event: EventRow, *, now: float, by: str, reason: str
) -> None:
    """Put in the audit trail what was never in a log, such as a registration."""
    _audit(connection, {"log": log, **event._asdict(), "received_at": now}, now, by, reason)


def _audit(
    connection: Connection, event: Mapping[str, object], now: float, by: str, reason: str | None
) -> VoidedRow:
    entry = {**event, "voided_at": now, "voided_by": by, "reason": reason}
    return _voided(connection.execute(insert(voided_events).returning(voided_events), entry).one())


def _voided(row: Sequence[Any]) -> VoidedRow:
    origin = 2 + len(EventRow._fields)
    audit = origin + len(Origin._fields)
    return VoidedRow(
        row[0], EventRow(*row[2:origin]), Origin(*row[origin:audit]), *row[audit : audit + 3]
    )


def voided_page(
    connection: Connection, log: int, after: int | None, limit: int, *, newest_first: bool = False
) -> list[VoidedRow]:
    number = voided_events.c.id
    query = select(voided_events).where(voided_events.c.log == log).limit(limit)
    if after is not None:
        query = query.where(number < after if newest_first else number > after)
    rows = connection.execute(query.order_by(number.desc() if newest_first else number))
    return [_voided(row) for row in rows]
