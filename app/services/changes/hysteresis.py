"""When less urgent advice is believed, so that a part that hovers at a boundary does not flap.

This holds back the feed alone. A status stays a function of the model and the history.
"""

from app.core.advice.costs import Costs
from app.core.advice.replacement import action_for
from app.schemas.clock import MICROSECONDS_IN, stamp_of_answer
from app.schemas.components import URGENCY, Status
from app.store.reported_advice import Reported

_CLEAR_SHARE = 0.1
"""Of the age when due. A judgement: a reading's noise seldom moves `due` by a tenth of a life."""
_LASTING_SHARE = 0.05
"""Of the age. A judgement: wear that stays calmer for this long was not noise."""
LASTING_SECONDS = 14 * 86400.0
"""A judgement: two rounds of weekly readings. After it the feed agrees with the status."""


def seconds_of(date: str) -> float:
    return stamp_of_answer(date) / MICROSECONDS_IN["seconds"]


def is_overdue(status: Status, now: float) -> bool:
    passed = status.due_date is not None and seconds_of(status.due_date) <= now
    return passed or status.overdue_by is not None


def is_clear(status: Status, reported: Reported, costs: Costs | None, now: float) -> bool:
    """Whether the advice would still be calmer if the part were due a tenth of its life sooner."""
    if status.due is None:
        return True
    margin = _CLEAR_SHARE * (status.age + status.due)
    if status.action == reported.action:  # it has only ceased to be overdue
        return status.due * _share_ahead(status, now) > margin
    # A replacement level is a boundary of its own, which `due` knows nothing of.
    risk = status.risk_limit.time if status.risk_limit else None
    at_level = reported.margin_at_level
    if risk is not None and at_level is not None and risk < at_level + margin:
        return False
    cautious = action_for(status.due - margin, status.age + margin, costs)
    return URGENCY[cautious] > URGENCY[reported.action]


def has_lasted(status: Status, reported: Reported, now: float) -> bool:
    if reported.calmer_since is None or reported.calmer_since_age is None:
        return False
    aged = status.age > (1 + _LASTING_SHARE) * reported.calmer_since_age
    return aged or now >= reported.calmer_since + LASTING_SECONDS


def _share_ahead(status: Status, now: float) -> float:
    """The share of `due` that the wall clock has yet to run."""
    if status.due_date is None or not isinstance(status.at, str):
        return 1.0
    start, end = seconds_of(status.at), seconds_of(status.due_date)
    return (end - now) / (end - start) if start < now < end else 1.0
