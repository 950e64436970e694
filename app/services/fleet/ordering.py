"""A component's place in each order of the fleet list, which is stored with its forecast."""

import re
import unicodedata
from typing import NamedTuple

from app.schemas.clock import MICROSECONDS_IN, stamp_of_answer
from app.schemas.components import URGENCY, Status
from app.store.forecasts import SortColumns

_HOUR = MICROSECONDS_IN["hours"]
_NAME_BYTES = 400
"""Names are compared this far, which keeps them within what an index of PostgreSQL holds."""
_NEVER = 1e300
_DATED_FIRST = -1e8
"""An offset, in hours, that sorts components with a due date before those with only a duration."""


class SortKey(NamedTuple):
    urgency: int
    due: float
    """Orders components of one urgency."""
    overdue_at: float | None
    """The wall-clock time at which its urgency becomes that of `overdue`."""
    due_at: float | None
    """The stamp of its due date. One that is due now, with no date, is due before any date."""


def sort_key(status: Status, now: float) -> SortKey:
    """By date where there is one, whatever the unit. Other durations count in hours where their
    unit is one of time. Among the components to replace now for their level, the nearest risk
    limit comes first."""
    urgency = URGENCY[status.action]
    duration, date = status.due, status.due_date
    due_at = stamp_of_answer(date) if date else None
    if status.action == "replace_now" and status.risk_limit and status.cause != "limit":
        duration, date = status.risk_limit.time, status.risk_limit.date
    if status.overdue_by is not None:
        urgency = min(urgency, URGENCY["overdue"])
    if due_at is None and urgency <= URGENCY["overdue"]:
        due_at = -_NEVER
    if date is None:
        return SortKey(urgency, _hours(duration, status.unit), None, due_at)
    hours = stamp_of_answer(date) / _HOUR
    if urgency < URGENCY["overdue"] or hours * 3600 <= now:
        return SortKey(min(urgency, URGENCY["overdue"]), _DATED_FIRST + hours, None, due_at)
    return SortKey(urgency, _DATED_FIRST + hours, hours * 3600, due_at)


def sort_columns(status: Status) -> SortColumns:
    """None stands for no value, which comes last in either direction."""
    life, risk, reading = status.residual_life, status.risk_limit, status.last_observation
    return SortColumns(
        by_component=name_key(status.id),
        by_asset=name_key(f"{status.asset}\x01{status.position or ''}") if status.asset else None,
        by_reading=reading.value if reading else None,
        by_due=_due_key(status),
        by_risk=_hours(risk.time, status.unit) if risk else None,
        by_life=_hours(life.quantiles[1].time, status.unit) if life else None,
    )


def name_key(name: str) -> bytes:
    """Regardless of case and accents, and with `pump-2` before `pump-10`."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    bare = "".join(each for each in letters if not unicodedata.combining(each))
    counted = re.sub(r"0*([0-9]+)", lambda digits: f"{len(digits[1]):03}{digits[1]}", bare)
    return counted.encode()[:_NAME_BYTES]


def _due_key(status: Status) -> float | None:
    """Those due now with no date, then dates, then durations."""
    if status.due_date:
        return _DATED_FIRST + stamp_of_answer(status.due_date) / _HOUR
    if status.due == 0 or status.overdue_by is not None:
        return -_NEVER
    return None if status.due is None else _hours(status.due, status.unit)


def _hours(duration: float | None, unit: str) -> float:
    return _NEVER if duration is None else duration * MICROSECONDS_IN.get(unit, _HOUR) / _HOUR
