"""Stored events in the core's terms: arrays by kind, with ages for times."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import inf, nan

import numpy as np
from sqlalchemy import Connection

from app.core.history import Events, Maintenance, Ruling
from app.core.support.arrays import Floats, Ints
from app.families.shared.document import FamilyDocument
from app.services.ageing.clock import ComponentClock
from app.store.events import MAINTENANCE, OBSERVATION, REPLACEMENT, RULING, TRANSITION, EventRow

_KINDS = (TRANSITION, OBSERVATION, REPLACEMENT, MAINTENANCE)


def in_effect(rows: Iterable[EventRow]) -> Iterator[EventRow]:
    """Without the rulings whose reading has not arrived, which tell nothing yet."""
    read_at = None
    for row in rows:
        if row.type == OBSERVATION:
            read_at = row.time
        if row.type != RULING or row.time == read_at:
            yield row


def as_events(connection: Connection, clock: ComponentClock, rows: Sequence[EventRow]) -> Events:
    document, stamps = clock.document, np.array([row.time for row in rows], dtype=float)
    ages, types = clock.ages(connection, stamps), np.array([row.type for row in rows])
    changed, read, renewed, maintained = (types == kind for kind in _KINDS)
    transitions, observations, replacements, maintenance = (
        [row for row in rows if row.type == kind] for kind in _KINDS
    )
    states = {name: index for index, name in enumerate(document.state_names)}
    rulings = {row.time: Ruling[(row.kind or "").upper()] for row in rows if row.type == RULING}
    converted = Events(
        transition_times=ages[changed],
        transition_states=_ints(states[row.state or ""] for row in transitions),
        observation_times=ages[read],
        observation_values=_values(observations, document),
        replacement_times=ages[renewed],
        replacement_members=_ints(document.member_names.index(row.member) for row in replacements),
        maintenance_times=ages[maintained],
        maintenance_kinds=_ints(Maintenance[(row.kind or "").upper()] for row in maintenance),
        observation_rulings=_ints(rulings.get(row.time, Ruling.NONE) for row in observations),
        observation_stamps=stamps[read],
        maintenance_stamps=stamps[maintained],
    )
    if clock.dated and replacements:
        return _renewed_before_read(converted, stamps[renewed], document)
    return converted


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, dtype=np.int64)


def _values(observations: Sequence[EventRow], document: FamilyDocument) -> Floats:
    channels = document.channel_names
    values = np.empty((len(observations), document.has_signal + len(channels)))
    if document.has_signal:
        values[:, 0] = [nan if row.value is None else row.value for row in observations]
    if channels and observations:
        read = (json.loads(row.channel_values or "{}") for row in observations)
        values[:, -len(channels) :] = [[row.get(name, nan) for name in channels] for row in read]
    return values


def _renewed_before_read(events: Events, renewed_at: Floats, document: FamilyDocument) -> Events:
    """Order a member's replacement and a later reading of the same age, as on a parked aircraft.

    At one age the core puts the reading first, and would take the new part's level for the old
    one's. So the replacement moves an instant earlier, and the member counts as new in that
    reading, since a difference over no time would be an infinite rate. Where the system was also
    read before the work, at that age, the later reading adds nothing and is left out.
    """
    ages, values = events.replacement_times.copy(), events.observation_values.copy()
    kept = np.ones(events.observation_times.size, dtype=bool)
    members = list(getattr(document, "members", {}).values())
    for index, (stamp, member) in enumerate(
        zip(renewed_at, events.replacement_members, strict=True)
    ):
        same_age = events.observation_times == ages[index]
        later, new = same_age & (events.observation_stamps > stamp), members[member].signal.initial
        if later.any() and new is not None and ages[index] > 0 and (later == same_age).all():
            ages[index], values[later, member] = np.nextafter(ages[index], -inf), new
        else:
            kept &= ~later
    return replace(
        events,
        observation_times=events.observation_times[kept],
        observation_values=values[kept],
        observation_rulings=events.observation_rulings[kept],
        observation_stamps=events.observation_stamps[kept],
        replacement_times=ages,
    )
