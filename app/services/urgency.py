"""The order of the fleet list."""

from app.schemas.clock import MICROSECONDS_IN
from app.schemas.components import Standing, Status

URGENCY: dict[Standing, int] = {
    "replace_now": 0,
    "plan": 1,
    "unknown": 2,
    "continue": 3,
    "ended": 4,
}
"""A component with no forecast needs a look before those that are known to be fine."""

_NEVER = 1e300


def time_to_act(status: Status) -> float:
    """Orders components of one urgency: in hours where the unit is one of time.

    Among those to replace now, the nearest risk limit comes first.
    """
    duration = status.due
    if status.action == "replace_now" and status.risk_limit:
        duration = status.risk_limit.time
    hour = MICROSECONDS_IN["hours"]
    return _NEVER if duration is None else duration * MICROSECONDS_IN.get(status.unit, hour) / hour
