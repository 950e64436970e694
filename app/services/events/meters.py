"""Storing an asset's meter readings.

No age is stored, so a reading rewrites no history. It only marks as stale the components that
were on board after the reading before it, and drops their checkpoints from then on.
"""

import json
import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import inf

from sqlalchemy import Connection

from app.schemas.clock import DAY, calendar_stamp, calendar_time
from app.schemas.events import MOST_METERS, MeterReading, Receipt, StoredEvent
from app.services import monitoring
from app.services.access.callers import Caller
from app.services.ageing.meter import outline_of
from app.services.errors import Conflict, Invalid, NotFound, blaming_field
from app.services.events.appending import Findings, Locate, Numbered, future_times, new_events
from app.services.events.history import find_meter, voided_event
from app.services.events.rules import BadEvent, details_text
from app.store import assets, components, events, meters, mountings
from app.store.database import Database
from app.store.events import METER, EventRow
from app.store.meters import MeterRow

_HOURS_OF_SLACK = 24.0
"""By how much flight hours may outrun the clock unremarked: a reading may be stamped with only
its day."""
_LEAP = 10.0
"""A meter that runs this many times its usual pace is remarked on, as for a digit too many."""


def post_meters(
    database: Database, caller: Caller, asset: str, batch: Sequence[MeterReading], locate: Locate
) -> Receipt:
    receipt = database.write(lambda writing: record_meters(writing, caller, asset, batch, locate))
    monitoring.count_events(receipt.accepted, receipt.duplicates)
    return receipt


def record_meters(
    connection: Connection,
    caller: Caller,
    asset: str,
    batch: Sequence[MeterReading],
    locate: Locate,
    *,
    stamped: bool = False,
) -> Receipt:
    """A row counts as accepted if any of its values is new. With `stamped`, times are stamps."""
    caller.require_asset(asset, f"'{asset}'")
    if not batch:
        return Receipt(accepted=0, duplicates=0)
    assets.lock(connection, asset)
    known, findings = meters.of_assets(connection, [asset])[asset].meters, Findings(batch, locate)
    by_meter = _by_meter(batch, findings, stamped=stamped)
    if len(known.keys() | by_meter.keys()) > MOST_METERS:
        raise Invalid.at("values", f"An asset has at most {MOST_METERS} meters. Check the names.")
    now, accepted, changed_after = time.time(), set[int](), inf
    for name, posted in by_meter.items():
        meter = known.get(name) or meters.add(connection, asset, name)
        if fresh := new_events(connection, meter.log, inf, posted, findings):
            rows = [EventRow(*content) for content, _ in fresh]
            replacements = sorted(_replacements(meter) + _declared(rows))
            previous = _check_order(connection, name, meter, fresh, replacements, findings)
            events.append(connection, [(meter.log, *row, now, caller.name) for row in rows])
            ends_moved = _outline_anew(connection, asset, name, meter, replacements)
            changed_after = min(changed_after, -inf if ends_moved else previous)
            accepted.update(index for _, index in fresh)
            findings.warnings.update(future_times(max(row.time for row in rows), "calendar", now))
    findings.refuse_if_any()
    if accepted:
        usage_changed(connection, asset, changed_after)
    duplicates, warnings = len(batch) - len(accepted), sorted(findings.warnings)
    return Receipt(accepted=len(accepted), duplicates=duplicates, warnings=warnings)


def void_meter_reading(
    database: Database,
    caller: Caller,
    asset: str,
    name: str,
    at: float | str,
    *,
    reason: str | None = None,
) -> StoredEvent:
    def work(connection: Connection) -> StoredEvent:
        assets.lock(connection, asset)
        meter = find_meter(connection, asset, name)
        with blaming_field("time"):
            stamp = _stamp(at)
        key = (stamp, METER, "")
        voided = events.void(
            connection, meter.log, key, now=time.time(), by=caller.name, reason=reason
        )
        if voided is None:
            raise NotFound("No such reading is stored. The meter's history lists their times.")
        replacements = [each for each in _replacements(meter) if each[0] != stamp]
        finals = {when: old for when, old, _ in replacements}
        near = meters.around(connection, meter.log, [stamp])
        if any(finals.get(later, value) < before for (_, before), (later, value) in pairwise(near)):
            raise Conflict(
                "Without it the meter would run backwards. Void the later readings first."
            )
        ends_moved = _outline_anew(connection, asset, name, meter, replacements)
        usage_changed(connection, asset, -inf if ends_moved or not near else near[0][0])
        return voided_event(voided, "calendar")

    return database.write(work)


def usage_changed(connection: Connection, asset: str, after: float) -> None:
    """Record that a locked asset's usage may have changed at any stamp after this one."""
    components.rewrite_after(connection, mountings.metered_after(asset, after), after, time.time())


def _stamp(at: float | str) -> float:
    if not isinstance(at, str):
        raise ValueError("Give the date of the reading, such as 2026-03-01T12:00:00Z.")
    return calendar_stamp(at)


def _by_meter(
    batch: Sequence[MeterReading], findings: Findings, *, stamped: bool
) -> dict[str, list[Numbered]]:
    found: dict[str, list[Numbered]] = defaultdict(list)
    for index, reading in enumerate(batch):
        values, replaced = reading["values"], reading.get("replaced", {})
        try:
            stamp = float(reading["time"]) if stamped else _stamp(reading["time"])
            if not values:
                raise BadEvent("values", 'Give at least one meter, as in {"hours": 12000}.')
            if not replaced.keys() <= values.keys():
                raise BadEvent("replaced", "Give the new meter's first value in `values` too.")
        except (BadEvent, ValueError) as error:
            findings.add(Invalid, index, getattr(error, "field", "time"), str(error))
            continue
        for name, value in values.items():
            details = details_text(replaced=replaced.get(name))
            found[name].append(((stamp, METER, "", None, value, None, None, None, details), index))
    return found


def _replacements(meter: MeterRow) -> list[list[float]]:
    return meter.outline.replacements if meter.outline else []


def _declared(rows: Sequence[EventRow]) -> list[list[float]]:
    return [
        [row.time, json.loads(row.details)["replaced"], row.value or 0.0]
        for row in rows
        if row.details
    ]


def _check_order(
    connection: Connection,
    name: str,
    meter: MeterRow,
    fresh: Sequence[Numbered],
    replacements: Sequence[Sequence[float]],
    findings: Findings,
) -> float:
    """Find where the meter would run backwards. Gives the stamp before the earliest new one."""
    rows = {content[0]: index for content, index in fresh}
    stored = meters.around(connection, meter.log, list(rows))
    readings = sorted([*stored, *((content[0], content[4] or 0.0) for content, _ in fresh)])
    finals = {when: old for when, old, _ in replacements}
    for (earlier, before), (later, value) in pairwise(readings):
        index, ran = rows.get(later, rows.get(earlier)), finals.get(later, value) - before
        if index is not None and ran < 0:
            message = (
                f"The meter would run backwards, from {before:.12g} at {calendar_time(earlier)} to "
                f"{before + ran:.12g} at {calendar_time(later)}. Correct or void the wrong one. If "
                f'the meter was exchanged, add "replaced": {{"{name}": the old one\'s last value}} '
                "to the new one's first reading."
            )
            findings.add(Conflict, index, f"values.{name}", message)
        if index is not None:
            findings.warnings.update(_too_fast(name, meter, ran, (later - earlier) / DAY))
    earliest = min(rows)
    return max((stamp for stamp, _ in stored if stamp < earliest), default=-inf)


def _too_fast(name: str, meter: MeterRow, ran: float, days: float) -> list[str]:
    """A reading that is too high ages every part, and has the true ones after it refused."""
    if name == "hours" and ran > 24 * days + _HOURS_OF_SLACK:
        return ["The meter 'hours' ran more hours than have passed. Check the readings' dates."]
    ends = meter.outline
    usual = max(ends.average_rate, ends.last_rate or 0.0) if ends and ends.days >= 1 else 0.0
    if 0 < _LEAP * usual * max(days, 1.0) < ran:
        return [
            f"The meter '{name}' ran over {_LEAP:g} times its usual {usual:.4g} a day. Void the "
            "reading if it is wrong."
        ]
    return []


def _outline_anew(
    connection: Connection, asset: str, name: str, meter: MeterRow, replacements: list[list[float]]
) -> bool:
    """Whether the estimate of the usage before the first reading changed."""
    outline = outline_of(connection, meter.log, replacements)
    meters.set_outline(connection, asset, name, outline)
    return outline is None or meter.outline is None or outline[:3] != meter.outline[:3]
