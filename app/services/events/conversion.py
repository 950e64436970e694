"""Stored events in the core's terms: arrays by kind, with ages for times."""

import json
from collections.abc import Iterable, Iterator, Sequence
from math import nan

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
        _blank_renewed(converted, stamps[renewed])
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


def _blank_renewed(events: Events, renewed_at: Floats) -> None:
    """Leave a member out of the readings that follow its replacement at the same age.

    That happens on a parked aircraft. At one age the core puts a reading before a replacement,
    and would take the new part's level for the old one's.
    """
    renewals = zip(events.replacement_times, renewed_at, events.replacement_members, strict=True)
    for age, stamp, member in renewals:
        later = (events.observation_times == age) & (events.observation_stamps > stamp)
        events.observation_values[later, member] = nan
