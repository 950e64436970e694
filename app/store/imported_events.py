"""Taking one import's events out of a locked log, with no row fetched, and bringing back others."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Table,
    Text,
    bindparam,
    delete,
    func,
    insert,
    literal,
    select,
    true,
    tuple_,
    update,
)

from app.store.events import EventKey
from app.store.imports import Repeats, Visit
from app.store.statements import in_chunks
from app.store.tables import events, voided_events

_PENDING = voided_events.c.replaced_by.is_not(None) & ~voided_events.c.undone
"""An import replaced it, and undoing that would bring it back."""
_NAMES = [column.name for column in events.columns]
_CONFIRM = (
    update(events)
    .where((events.c.log == bindparam("in_log")) & (events.c.import_id > 0))
    .where((events.c.type == bindparam("of_type")) & (events.c.member == bindparam("of_member")))
    .where(events.c.time.in_(bindparam("times", expanding=True)))
    .values(import_id=-events.c.import_id)
)


class Extent(NamedTuple):
    events: int
    earliest: float
    latest: float


def _of(table: Table, visit: Visit) -> ColumnElement[bool]:
    own = (table.c.log == visit.log) & (table.c.import_id == visit.import_id)
    return own & _PENDING if table is voided_events else own


def confirm(connection: Connection, log: int, keys: Sequence[EventKey]) -> None:
    """Stored events were posted again. Any that an import stored must outlast its undoing."""
    times = defaultdict(list)
    for time, kind, member in keys:
        times[kind, member].append(time)
    for (kind, member), theirs in times.items():
        for run in in_chunks(theirs):
            chosen = {"in_log": log, "of_type": kind, "of_member": member, "times": run}
            connection.execute(_CONFIRM, chosen)


def count_confirmed(connection: Connection, visit: Visit) -> int:
    confirmed = (events.c.log == visit.log) & (events.c.import_id == -visit.import_id)
    return connection.execute(select(func.count()).where(confirmed)).scalar_one()


def any_left(connection: Connection, visit: Visit) -> bool:
    """Whether the log holds events of the import, or may again."""
    queries = (select(t.c.log).where(_of(t, visit)).limit(1) for t in (events, voided_events))
    return any(connection.scalar(query) is not None for query in queries)


def hand_on(connection: Connection, visit: Visit, heir: Visit, repeats: Repeats) -> int:
    """Give another import the events that it repeated. Counts those that are not voided."""
    counts = dict.fromkeys((events, voided_events), 0)
    for table in counts:
        kind = (table.c.type == repeats.type) & (table.c.member == repeats.member)
        handed = update(table).where(_of(table, visit) & kind).values(import_id=heir.import_id)
        for times in in_chunks(repeats.times):
            counts[table] += connection.execute(handed.where(table.c.time.in_(times))).rowcount
    return counts[events]


def withdraw(
    connection: Connection, visit: Visit, *, now: float, by: str, reason: str
) -> list[tuple[int, Extent]]:
    """Move the import's events to the audit trail. Gives the extent of each type."""
    own, time = _of(events, visit), events.c.time
    connection.execute(update(voided_events).where(_of(voided_events, visit)).values(undone=True))
    extents = select(events.c.type, func.count(), func.min(time), func.max(time)).where(own)
    found = connection.execute(extents.group_by(events.c.type)).all()
    if found:
        audit = select(events, literal(now), literal(by, Text), literal(reason, Text), true())
        names = [*_NAMES, "voided_at", "voided_by", "reason", "undone"]
        connection.execute(insert(voided_events).from_select(names, audit.where(own)))
        connection.execute(delete(events).where(own))
    return [(row[0], Extent(*row[1:])) for row in found]


def bring_back(
    connection: Connection, visit: Visit, since: float, until: float
) -> list[tuple[int, Extent]]:
    """Store again, between two stamps, the events that the import replaced.

    One whose place is still taken waits for the undoing of whichever import holds it.
    """
    replaced = (voided_events.c.log == visit.log) & (voided_events.c.replaced_by == visit.import_id)
    query = select(voided_events).where(replaced & _PENDING).order_by(voided_events.c.id.desc())
    back = []
    for row in connection.execute(query).mappings().all():
        key = ("log", "time", "type", "member")
        there = tuple_(*(events.c[name] for name in key)) == tuple(row[name] for name in key)
        holder = connection.execute(select(events.c.import_id).where(there)).first()
        entry = update(voided_events).where(voided_events.c.id == row["id"])
        if holder:
            undoable = (holder.import_id or 0) > 0
            connection.execute(entry.values(replaced_by=holder.import_id if undoable else None))
            continue
        connection.execute(entry.values(undone=True))
        if since <= row["time"] <= until:
            connection.execute(insert(events), {name: row[name] for name in _NAMES})
            back.append((row["type"], Extent(1, row["time"], row["time"])))
    return back
