"""Storing components' events. One bad row refuses its batch, unless that may be partial."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from math import inf

from sqlalchemy import Connection

from app.families.shared.document import FamilyDocument
from app.schemas.clock import time_of
from app.schemas.events import Receipt, Rejection
from app.schemas.problems import Fault, summary
from app.services import monitoring
from app.services.access.callers import Caller, Role
from app.services.errors import Conflict, Forbidden, Invalid, NotFound, Refusal
from app.services.events.appending import (
    Findings,
    Locate,
    Numbered,
    future_times,
    in_array,
    new_events,
    unlisted_transitions,
)
from app.services.events.moves import lock_assets, record_moves
from app.services.events.rules import BadEvent, EventRules, Posted, event_stamp
from app.services.lookup import documents_of, no_component
from app.store import assets, components, events, mountings
from app.store.components import ComponentRow, HistoryChange
from app.store.database import Database
from app.store.events import INSTALLATION, OUTCOME, RULING, TRANSITION, EventRow


def post_events(
    database: Database,
    caller: Caller,
    batch: Sequence[Posted],
    locate: Locate,
    component: str | None = None,
    *,
    wait: bool = True,
) -> Receipt:
    """Store events that each name their component, or that are all of `component`.

    Unless it may `wait` for a component that another transaction holds, it raises StoreBusy.
    """
    receipt = database.write(
        lambda connection: record(connection, caller, batch, locate, component=component, wait=wait)
    )
    monitoring.count_events(receipt.accepted, receipt.duplicates)
    return receipt


def post_good_events(
    database: Database,
    caller: Caller,
    rows: Mapping[int, Posted],
    malformed: Sequence[Fault],
    *,
    wait: bool = True,
) -> Receipt:
    """Store the rows that can be, by their index in a batch, and name each of the others."""
    faults, left = defaultdict(list), list(rows)
    for fault in malformed:
        faults[fault.row or 0].append(fault)

    def locate(index: int, name: str, message: str) -> Fault:
        return in_array(left[index], name, message)

    while True:
        try:
            receipt = post_events(database, caller, [rows[row] for row in left], locate, wait=wait)
        except Refusal as refusal:
            if not any(fault.row in rows for fault in refusal.every_fault):
                raise
            for fault in refusal.every_fault:
                faults[fault.row or 0].append(fault)
            left = [row for row in left if row not in faults]
        else:
            rejected = [Rejection(row=row, detail=summary(faults[row])) for row in sorted(faults)]
            return receipt.model_copy(update={"rejected": rejected})


def record(
    connection: Connection,
    caller: Caller,
    batch: Sequence[Posted],
    locate: Locate,
    *,
    component: str | None = None,
    stamped: bool = False,
    wait: bool = True,
) -> Receipt:
    """With `stamped`, the events' times are stamps already."""
    indices: dict[str, Sequence[int]] = (
        _by_component(batch) if component is None else {component: range(len(batch))}
    )
    types = {event["type"] for event in batch}
    if "installation" in types:
        lock_assets(connection, list(indices), filter(None, (each.get("asset") for each in batch)))
    locked = components.lock(connection, list(indices), wait=wait)
    if component is not None and not locked:
        raise no_component(component)
    documents = documents_of(connection, locked.values())
    rules = {key: EventRules(document) for key, document in documents.items()}
    findings, now = Findings(batch, locate), time.time()
    additions = []
    for name, theirs in indices.items():
        row = locked.get(name)
        if row is None:
            findings.add_each(NotFound, theirs, "component", str(no_component(name)))
            continue
        if not row.moved and not caller.may_write_to(row.asset):
            message = caller.limit_in_words(f"component '{name}'")
            findings.add_each(Forbidden, theirs, "component", message)
            continue
        its_rules = rules[row.model, row.model_revision]
        checked = _checked(batch, theirs, row, its_rules, findings, stamped=stamped)
        if caller.role != Role.ADMIN and (row.moved or types & {"ruling", "installation"}):
            checked = _permitted(connection, caller, row, checked, findings)
        if fresh := new_events(connection, row.log, row.high_water, checked, findings):
            additions.append((_change(connection, row, fresh, findings), fresh))
    findings.refuse_if_any()
    rows = [
        (change.component.log, *new, now, caller.name)
        for change, fresh in additions
        for new, _ in fresh
    ]
    changes = [change for change, _ in additions]
    if "ruling" in types:
        changes = [_replacing_rulings(connection, caller, *each, now) for each in additions]
    events.append(connection, rows)
    components.record_changes(connection, changes, now)
    for change, fresh in additions:
        row = change.component
        findings.warnings.update(future_times(change.latest, row.clock, now))
        if types != {"observation"}:
            document = documents[row.model, row.model_revision]
            _follow_up(connection, change, fresh, document, findings)
    findings.refuse_if_any()
    duplicates = len(batch) - len(rows)
    return Receipt(accepted=len(rows), duplicates=duplicates, warnings=sorted(findings.warnings))


def _permitted(
    connection: Connection,
    caller: Caller,
    component: ComponentRow,
    checked: Sequence[Numbered],
    findings: Findings,
) -> list[Numbered]:
    """A limited key may post for a component that is on its assets, or was at the event's time."""
    aboard = caller.may_write_to(component.asset)
    places = [] if aboard else mountings.of(connection, component)
    spans = [(each.since, each.end) for each in places if caller.may_write_to(each.asset)]
    permitted = []
    for content, index in checked:
        to = findings.batch[index].get("asset")
        was_aboard = any(since <= content[0] <= end for since, end in spans)
        ends_anothers = content[1] == OUTCOME and component.asset is not None
        if content[1] == RULING:
            findings.add(Forbidden, index, "type", "A ruling needs a key with the role admin.")
        elif not aboard and (ends_anothers or not was_aboard):
            message = caller.limit_in_words(f"component '{component.id}'")
            findings.add(Forbidden, index, "component", message)
        elif to and not caller.may_write_to(to):
            findings.add(Forbidden, index, "asset", caller.limit_in_words("its new place"))
        else:
            permitted.append((content, index))
    return permitted


def _replacing_rulings(
    connection: Connection,
    caller: Caller,
    change: HistoryChange,
    fresh: Sequence[Numbered],
    now: float,
) -> HistoryChange:
    """Move to the audit trail the rulings that the new ones replace, and count them."""
    log, why = change.component.log, "A later ruling replaced it."
    replaced = sum(
        events.void(connection, log, content[:3], now=now, by=caller.name, reason=why) is not None
        for content, _ in fresh
        if content[1] == RULING
    )
    return change._replace(events=change.events + replaced) if replaced else change


def _follow_up(
    connection: Connection,
    change: HistoryChange,
    fresh: Sequence[Numbered],
    document: FamilyDocument,
    findings: Findings,
) -> None:
    """What can be checked only once the new events are stored."""
    row, types = change.component, {content[1] for content, _ in fresh}
    if INSTALLATION in types or (OUTCOME in types and row.moved):
        moves = {index: EventRow(*new) for new, index in fresh if new[1] == INSTALLATION}
        try:
            findings.warnings.update(record_moves(connection, row.id, list(moves.values())))
        except Conflict as conflict:
            for index, fault in product(moves, conflict.faults):
                findings.add(Conflict, index, fault.field, fault.message)
    if TRANSITION in types and not _follows_asset(connection, row):
        first = row.initial_state or row.default_state
        findings.warnings.update(
            unlisted_transitions(connection, row.log, fresh, first, [document])
        )


def _follows_asset(connection: Connection, component: ComponentRow) -> bool:
    """Whether its asset has transitions. If so, the component's own log does not give the state
    before a transition, and unlisted transitions are left to the warnings of its status."""
    asset = assets.find(connection, component.asset) if component.asset else None
    return asset is not None and asset.clock is not None


def _by_component(batch: Sequence[Posted]) -> dict[str, Sequence[int]]:
    indices = defaultdict(list)
    for index, event in enumerate(batch):
        indices[event["component"]].append(index)
    return dict(indices)


def _checked(
    batch: Sequence[Posted],
    indices: Sequence[int],
    component: ComponentRow,
    rules: EventRules,
    findings: Findings,
    *,
    stamped: bool,
) -> list[Numbered]:
    checked, installed_at = [], component.installed_at
    for index in indices:
        event = batch[index]
        try:
            stamp = event["time"] if stamped else event_stamp(event["time"], component.clock)
            if stamp < installed_at:
                installed = time_of(installed_at, component.clock)
                raise BadEvent(
                    "time",
                    f"This is before the installation of '{component.id}' at {installed}. Correct "
                    "the time, or register an earlier `installed_at`.",
                )
            checked.append((rules.content(event, stamp), index))
        except BadEvent as error:
            findings.add(Invalid, index, error.field, str(error))
    return checked


def _change(
    connection: Connection,
    component: ComponentRow,
    fresh: Sequence[Numbered],
    findings: Findings,
) -> HistoryChange:
    """What the new events do to a component, whose one outcome comes after all else."""
    clock, ended_at = component.clock, component.ended_at
    for (stamp, *_), index in [numbered for numbered in fresh if numbered[0][1] == OUTCOME]:
        last = (events.span(connection, component.log) or (-inf, -inf))[1]
        if ended_at is not None:
            message = f"There is already an outcome at {time_of(ended_at, clock)}. Void it first."
            findings.add(Conflict, index, "time", message)
        elif stamp < last:
            message = f"An event is stored at {time_of(last, clock)}, after this outcome."
            message += " Correct the time, or void that event."
            findings.add(Conflict, index, "time", message)
        else:
            ended_at = stamp
    times = [content[0] for content, _ in fresh]
    if ended_at is not None and max(times) > ended_at:
        message = (
            f"This is after the outcome of '{component.id}' at {time_of(ended_at, clock)}. Void "
            "the outcome if it is wrong, or register the new part under a new id."
        )
        for content, index in fresh:
            if content[0] > ended_at and content[1] != OUTCOME:
                findings.add(Conflict, index, "time", message)
    count = len(fresh) + findings.voided[component.log]
    return HistoryChange(component, count, min(times), max(times), ended_at)
