"""A component's events and its assets', merged in the order of their stamps."""

import heapq
from collections.abc import Iterator
from math import inf, nextafter

from sqlalchemy import Connection

from app.core.history import History, Installation, Outcome
from app.families.shared.document import FamilyDocument
from app.services.ageing.clock import ComponentClock
from app.services.errors import Unanswerable
from app.services.events.conversion import as_events, in_effect
from app.store import events
from app.store.components import ComponentRow
from app.store.events import OUTCOME, TRANSITION, EventKey, EventRow
from app.store.mountings import Mounting

BEGINNING: EventKey = (-inf, 0, "")
_PAGE = 5000


class AssetTransition(EventRow):
    """A transition that was posted to the component's asset, or the state in which it found one."""


def timeline(
    connection: Connection,
    clock: ComponentClock,
    after: EventKey = BEGINNING,
    until: float = inf,
    page: int = _PAGE,
) -> Iterator[EventRow]:
    """At one time, the component's own transition overrules its asset's."""
    component = clock.component
    own = events.following(connection, component.log, after, until, page)
    if not clock.document.state_names or not clock.assets:
        yield from own
        return
    until = until if component.ended_at is None else min(until, component.ended_at)
    shared = (
        AssetTransition._make(row)
        for place in clock.on_assets()
        for row in _on_board(connection, clock, place, after, until, page)
    )
    previous = None
    for row in heapq.merge(own, shared, key=lambda row: row[:2]):
        if row[:3] != previous:
            yield row
        previous = row[:3]


def latest_first(
    connection: Connection, clock: ComponentClock, before: EventKey, count: int
) -> list[EventRow]:
    """The last `count` of the timeline's events before a key, in reverse.

    It is read forwards, from the latest time after which any one log has that many to give.
    """
    component, until = clock.component, before[0]
    # Events at `until` may not count, so each log is searched below it.
    spans = [(component.log, -inf, until)]
    if clock.document.state_names and clock.assets:
        end = min(until, inf if component.ended_at is None else component.ended_at)
        spans += [
            (clock.assets[place.asset or ""].row.log, place.since, min(place.end, end))
            for place in clock.on_assets()
        ]
    start = -inf
    for log, since, end in spans:
        time = events.time_back(connection, log, nextafter(end, -inf), count)
        start = start if time is None or time <= since else max(start, time)
    rows = timeline(connection, clock, (start, -1, ""), until)
    return [row for row in rows if row[:3] < before][: -count - 1 : -1]


def _on_board(
    connection: Connection,
    clock: ComponentClock,
    place: Mounting,
    after: EventKey,
    until: float,
    page: int,
) -> Iterator[EventRow]:
    """The asset's state when the component was moved to it, and its transitions until it left."""
    until = until if place.end == inf else min(until, nextafter(place.end, -inf))
    if place.since > until or after[0] > until:
        return
    arrives = place.number > 0 and (place.since, TRANSITION, "") > after
    if arrives and (state := _state_on_arrival(connection, clock, place)):
        yield EventRow(place.since, TRANSITION, state=state)
    log, after = clock.assets[place.asset or ""].row.log, max(after, events.key_after(place.since))
    yield from events.following(connection, log, after, until, page)


def _state_on_arrival(connection: Connection, clock: ComponentClock, place: Mounting) -> str | None:
    found = events.last_transition(connection, clock.assets[place.asset or ""].row.log, place.since)
    if found and found[1] not in clock.document.state_names:
        raise Unanswerable(
            f"At installation its asset was in the state '{found[1]}', which the model lacks. Add "
            "that to the model, or register the component with an `initial_state`."
        )
    return found[1] if found else None


def first_state(connection: Connection, clock: ComponentClock) -> str | None:
    component, names = clock.component, clock.document.state_names
    if component.initial_state is not None or not names:
        return component.initial_state
    place = clock.place_at(component.installed_at)
    inherited = _state_on_arrival(connection, clock, place) if place else None
    return inherited or component.default_state or names[0]


def initial_state(
    connection: Connection, component: ComponentRow, document: FamilyDocument
) -> str | None:
    return first_state(connection, ComponentClock.read(connection, component, document))


def installation(connection: Connection, clock: ComponentClock, state: str | None) -> Installation:
    index = 0 if state is None else clock.document.state_names.index(state)
    row, clock_time = clock.component, clock.reading_at_age_zero(connection)
    return Installation(index, clock_time, row.read_attributes(), row.initial_age)


def whole_history(
    connection: Connection, component: ComponentRow, document: FamilyDocument
) -> History:
    """Raises NotEnoughData if a dated component's usage is not known."""
    return history_on(connection, ComponentClock.read(connection, component, document))


def history_on(connection: Connection, clock: ComponentClock, until: float = inf) -> History:
    rows = list(in_effect(timeline(connection, clock, until=until)))
    outcome = None
    if end := next((row for row in reversed(rows) if row.type == OUTCOME), None):
        age = clock.age(connection, end.time)
        outcome = Outcome(age, "failed" if end.kind == "failed" else "removed", end.mode)
    start = installation(connection, clock, first_state(connection, clock))
    return History(clock.component.id, as_events(connection, clock, rows), start, outcome)
