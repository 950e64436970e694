"""Adding a batch's events to one locked log: duplicates, conflicts and the rows at fault."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, nextafter

from sqlalchemy import Connection

from app.families.shared.document import FamilyDocument
from app.schemas.clock import MICROSECONDS_IN, ClockKind, calendar_time
from app.schemas.problems import Fault
from app.services.errors import Conflict, Forbidden, Invalid, NotFound, Refusal
from app.services.events.rules import Content, Posted
from app.store import events, imported_events
from app.store.events import (
    OBSERVATION,
    RULING,
    TRANSITION,
    TYPE_NAMES,
    EventKey,
    EventRow,
    VoidedRow,
)
from app.store.journal import journal_of

Locate = Callable[[int, str, str], Fault]
"""Places a fault, given the event's index in its batch, the field and the message."""
Numbered = tuple[Content, int]
"""An event, and its index in its batch."""

_CONTENT_FIELDS = ("state", "value", "member", "kind", "kind", "kind", "asset", "values")
"""For each type, the field to blame for a conflict."""
_VOIDED = (
    "Events that were voided came again, and count as duplicates. To bring one back, post it "
    'with "reinstate": true.'
)
_REPLACEABLE = (OBSERVATION, TRANSITION)
_CLOCK_SKEW = MICROSECONDS_IN["days"]


def in_array(index: int, name: str, message: str) -> Fault:
    return Fault(field=f"[{index}].{name}", message=message, row=index)


def alone(index: int, name: str, message: str) -> Fault:
    return Fault(field=name, message=message)


@dataclass
class Findings:
    """Everything wrong or odd in a batch, so that one answer can name all its bad rows."""

    batch: Sequence[Posted]
    locate: Locate
    warnings: set[str] = field(default_factory=set)
    faults: list[tuple[int, str, str, type[Refusal]]] = field(default_factory=list)
    voided: Counter[int] = field(default_factory=Counter)
    """By log: how many stored events made way for the batch's."""
    option: str | None = None
    """The option of an import that would settle a conflict."""

    def add(self, kind: type[Refusal], index: int, name: str, message: str) -> None:
        self.faults.append((index, name, message, kind))

    def add_each(
        self, kind: type[Refusal], indices: Sequence[int], name: str, message: str
    ) -> None:
        self.faults += [(index, name, message, kind) for index in indices]

    def refuse_if_any(self) -> None:
        if self.faults:
            kinds = {kind for *_, kind in self.faults}
            gravest = next(
                kind for kind in (Forbidden, Invalid, NotFound, Conflict) if kind in kinds
            )
            self.faults.sort(key=lambda fault: fault[0])
            refusal = gravest.of([self.locate(*fault[:3]) for fault in self.faults])
            refusal.extra.update({"option": self.option} if self.option else {})
            raise refusal


def new_events(
    connection: Connection,
    log: int,
    high_water: float,
    batch: Sequence[Numbered],
    findings: Findings,
) -> list[Numbered]:
    """The events that neither the log nor an earlier row of the batch holds.

    No stored event is later than the stamp `high_water`. So events after it, which is where most
    arrive, need no look-up. A ruling that differs from the stored one is new: it replaces it.
    """
    early = list({content[0] for content, _ in batch if content[0] <= high_water})
    held: dict[EventKey, Content] = {
        row[:3]: row for row in events.at_times(connection, log, early)
    }
    voided = set(events.at_times(connection, log, early, voided=True))
    fresh, repeated, journal = [], [], journal_of(connection)
    for numbered in batch:
        content = numbered[0]
        ruling = content[1] == RULING
        was_voided = voided and content in voided and not ruling
        barred = was_voided and not findings.batch[numbered[1]].get("reinstate")
        if barred and held.get(content[:3]) != content:
            findings.warnings.add(_VOIDED)
            continue
        first = held.setdefault(content[:3], content)
        if first is content:
            fresh.append(numbered)
        elif first == content:
            if journal:
                journal.repeated[log, content[1], content[2]].append(content[0])
            elif isinstance(first, EventRow):
                repeated.append(content[:3])
        elif isinstance(first, EventRow) and (
            ruling or _corrects(connection, log, first, content, findings)
        ):
            held[content[:3]] = content
            fresh.append(numbered)
        else:
            _conflict(first, numbered, findings, importing=journal is not None)
    if repeated:
        imported_events.confirm(connection, log, repeated)
    return fresh


def _corrects(
    connection: Connection, log: int, stored: EventRow, content: Content, findings: Findings
) -> bool:
    """Void a stored event, if an import contradicts it and was asked to replace such."""
    journal = journal_of(connection)
    if not (journal and journal.replacing_because and stored.type in _REPLACEABLE):
        return False
    voided = void_for_correction(connection, log, stored[:3], journal.by, journal.replacing_because)
    findings.voided[log] += len(voided)
    journal.replaced.append((log, stored, content))
    return True


def void_for_correction(
    connection: Connection, log: int, key: EventKey, by: str, reason: str
) -> list[VoidedRow]:
    """A ruling goes with its reading, as it was a word on the wrong value."""
    keys = [key, (key[0], RULING, "")] if key[1] == OBSERVATION else [key]
    now = time.time()
    voided = (events.void(connection, log, each, now=now, by=by, reason=reason) for each in keys)
    return [row for row in voided if row]


def _conflict(first: Content, second: Numbered, findings: Findings, *, importing: bool) -> None:
    row = EventRow(*first)
    held = ", ".join(str(part) for part in row[3:] if part is not None) or "the shelf"
    name = "values" if row.channel_values else _CONTENT_FIELDS[row.type]
    if isinstance(first, EventRow) and importing and row.type in _REPLACEABLE:
        findings.option = "conflicts"
        message = (
            f"Another {TYPE_NAMES[row.type]} ({held}) is stored at this time. If the file corrects "
            "it, set `conflicts` to replace."
        )
    elif isinstance(first, EventRow):
        message = f"Another {TYPE_NAMES[row.type]} ({held}) is stored at this time. Void it first."
    else:
        message = f"An earlier row has another {TYPE_NAMES[row.type]} ({held}) at this time."
    findings.add(Conflict, second[1], name, message)


def future_times(latest: float, clock: ClockKind, now: float) -> list[str]:
    """Forecasts count from the latest event, so a slip in a date would move them all."""
    if clock == "usage" or latest <= now * MICROSECONDS_IN["seconds"] + _CLOCK_SKEW:
        return []
    return [f"An event at {calendar_time(latest)} lies in the future. Void it if that is wrong."]


def unlisted_transitions(
    connection: Connection,
    log: int,
    fresh: Sequence[Numbered],
    initial_state: str | None,
    documents: Sequence[FamilyDocument],
) -> list[str]:
    """Warnings for stored changes of state that a model does not expect."""
    times = [content[0] for content, _ in fresh if content[1] == TRANSITION]
    if not times:
        return []
    before = events.last_transition(connection, log, nextafter(min(times), -inf))
    during = (
        events.states_between(connection, log, min(times), max(times))
        if len(times) > 1
        else [content[3] for content, _ in fresh if content[1] == TRANSITION]
    )
    states = [before[1] if before else initial_state, *during]
    changes = {(a, b) for a, b in pairwise(states) if a and b and a != b}
    return [
        f"The model does not list a transition from '{source}' to '{to}'. It was stored."
        for source, to in sorted(changes)
        if not all(document.lists_transition(source, to) for document in documents)
    ]
