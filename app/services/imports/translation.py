"""A file's rows as the events and meter readings that a gateway would have posted."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan

from app.families.shared.document import FamilyDocument
from app.files.cells.labels import match_name
from app.files.errors import FileError
from app.files.models.matching import channel_values, inputs_of, member_indices, state_indices
from app.files.table import SIGNAL, MeterLog
from app.schemas.events import MeterReading
from app.services.events.rules import Posted
from app.services.imports.registering.common import Registered
from app.services.imports.work import Import
from app.store import components, events

_ENTRIES_IN_A_BATCH = 20_000

Batch = tuple[list[Posted], list[int]]
"""Events whose times are stamps, and the row of the file that each came from."""


def batches(work: Import, registered: Registered) -> Iterator[Batch]:
    """Outcomes come last, and each batch is made once those before it are stored."""
    table, ids = work.table, work.ids
    moves = [
        _event(ids[to.component], "installation", to.stamp, asset=to.asset, position=to.position)
        for to in registered.moves
    ]
    yield moves, [each.row for each in registered.moves]
    yield from _readings_and_states(work)
    for kind, rows in (("maintenance", table.maintenance), ("ruling", table.rulings)):
        posted = [_event(ids[x.component], kind, x.stamp, kind=x.kind, note=x.note) for x in rows]
        yield posted, [each.row for each in rows]
    yield _endings(work)
    yield _failures(work)


def _readings_and_states(work: Import) -> Iterator[Batch]:
    table, ids, document = work.table, work.ids, work.document
    states, channels = document.state_names, inputs_of(document).channels
    state_index, values = state_indices(table, states), channel_values(table, channels)
    columns = (table.component_index, table.stamps, table.rows, state_index, table.observed, values)
    for start in range(0, len(table.stamps), _ENTRIES_IN_A_BATCH):
        events: list[Posted] = []
        rows = []
        part = (column[start : start + _ENTRIES_IN_A_BATCH].tolist() for column in columns)
        for component, stamp, row, state, observed, read in zip(*part, strict=True):
            if state >= 0:
                events.append(_event(ids[component], "transition", stamp, state=states[state]))
                rows.append(row)
            if observed and channels:
                named = {
                    n: value for n, value in zip(channels, read, strict=True) if not isnan(value)
                }
                fields = {"value": named.pop(SIGNAL, None), "values": named}
                events.append(_event(ids[component], "observation", stamp, **fields))
                rows.append(row)
            elif observed:
                events.append(_event(ids[component], "observation", stamp, value=read[0]))
                rows.append(row)
        yield events, rows


def _endings(work: Import) -> Batch:
    table, ids, document = work.table, work.ids, work.document
    members = (document.member_names[i] for i in member_indices(table, document.member_names))
    endings = [
        _event(ids[each.component], "replacement", each.stamp, member=member)
        for each, member in zip(table.replacements, members, strict=True)
    ]
    endings += [
        outcome_event(ids[each.component], each.stamp, each.kind, _mode(each.mode, document))
        for each in table.outcomes
    ]
    return endings, [each.row for each in table.replacements] + [
        each.row for each in table.outcomes
    ]


def _failures(work: Import) -> Batch:
    """From the remaining lives, which count from each component's last stored event."""
    failures, lives = [], work.table.remaining_lives
    for life in lives:
        row = components.find(work.connection, work.ids[life.component])
        last = events.last_in_service(work.connection, row.log) if row else None
        if row is None or last is None:
            message = (
                "This component has no events to count a remaining life from. Import those first."
            )
            raise FileError(message, row=life.row)
        if row.clock != work.document.clock.kind:
            message = "This component's times are dates. Give the date on which it failed."
            raise FileError(message, row=life.row)
        stamp = last + life.duration * work.document.clock.stamps_in_unit
        failures.append(outcome_event(row.id, stamp, "failed"))
    return failures, [life.row for life in lives]


def meter_batches(
    work: Import, registered: Registered
) -> Iterator[tuple[str, list[MeterReading], list[int]]]:
    """Each asset with some of its readings, whose times are stamps, and their rows."""
    table, logs = work.table, defaultdict[str, dict[str, MeterLog]](dict)
    own = {table.components[index]: work.ids[index] for index in registered.self_metered}
    for usage in table.usage:
        for owner, log in usage.logs.items():
            if asset := own.get(owner) if usage.own else owner:
                logs[asset][usage.meter] = log
    for index in sorted(registered.self_metered & registered.new.keys()):
        (start, registration), unit = registered.new[index], work.document.clock.unit
        if start.row and start.stamp < logs[work.ids[index]][unit].stamps[0]:
            opening: MeterReading = {"time": start.stamp, "values": {unit: registration.age}}
            yield work.ids[index], [opening], [start.row]
    for asset in sorted(logs):
        yield from ((asset, *part) for part in _meter_readings(logs[asset]))


def _meter_readings(logs: dict[str, MeterLog]) -> Iterator[tuple[list[MeterReading], list[int]]]:
    values: dict[float, dict[str, float]] = defaultdict(dict)
    rows: dict[float, int] = {}
    for meter, log in logs.items():
        columns = (log.stamps.tolist(), log.values.tolist(), log.rows.tolist())
        for stamp, value, row in zip(*columns, strict=True):
            values[stamp][meter], rows[stamp] = value, row
    stamps = sorted(values)
    for start in range(0, len(stamps), _ENTRIES_IN_A_BATCH):
        part = stamps[start : start + _ENTRIES_IN_A_BATCH]
        yield [{"time": at, "values": values[at]} for at in part], [rows[at] for at in part]


def outcome_event(component: str, stamp: float, kind: str, mode: str | None = None) -> Posted:
    return _event(component, "outcome", stamp, kind=kind, mode=mode)


def _event(component: str, kind: str, stamp: float, /, **fields: object) -> Posted:
    return {"component": component, "type": kind, "time": stamp, **fields}


def _mode(mode: str | None, document: FamilyDocument) -> str | None:
    index = match_name(mode, document.mode_names) if mode else None
    return mode if index is None else document.mode_names[index]
