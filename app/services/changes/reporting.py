"""Deciding what enters the feed.

Each forecast is compared with the advice last reported, under the component's lock and in the
transaction that saves it. So the same forecast, made twice or by a new version, is no change.
"""

from sqlalchemy import Connection

from app.schemas.changes import AdviceChange, Trigger
from app.schemas.clock import wall_time
from app.schemas.components import URGENCY, Status
from app.services.changes import hysteresis
from app.services.lookup import model_of
from app.store import changes, components, reported_advice
from app.store.components import ComponentRow
from app.store.reported_advice import Reported

_REVIEWED_AT_ONCE = 100
_NO_BOUNDARY = ("unknown", "ended")


def report(
    row: ComponentRow,
    status: Status,
    connection: Connection,
    now: float,
    trigger: Trigger = "forecast",
) -> None:
    """`row` is the component as the forecast saw it."""
    before = reported_advice.find(connection, row.log)
    if before is None and status.action == "unknown":  # its first forecast is still to come
        return
    overdue = hysteresis.is_overdue(status, now)
    if before and before.overdue is None:
        before = before._replace(overdue=overdue)
    after = Reported(status.action, overdue, row.model_revision, row.stale_since or now)
    if status.cause == "threshold" and status.risk_limit:
        after = after._replace(margin_at_level=status.risk_limit.time)
    if before is None:
        if overdue or status.action in ("replace_now", "plan"):
            _append(connection, row, status, None, "first_forecast", now)
    elif (before.action, before.overdue) == (status.action, overdue):
        after = after._replace(since=before.since)
    elif _is_news(connection, row, status, before, now):
        revised = before.model_revision != row.model_revision
        _append(connection, row, status, before, "model" if revised else trigger, now)
    elif before.calmer_since is None:
        after = before._replace(calmer_since=now, calmer_since_age=status.age)
    else:
        after = before
    reported_advice.put(connection, row.log, _with_review(after, status, now))


def review_by_clock(connection: Connection, now: float) -> int:
    """Report some components whose date has passed or whose calm has lasted, and count them."""
    due = reported_advice.to_review(connection, now, _REVIEWED_AT_ONCE)
    locked = components.lock(connection, due)
    for row in locked.values():
        stored = reported_advice.take_for_review(connection, row.log)
        if stored and row.stale_since is None:  # or else its next forecast is reported
            report(row, Status.model_validate_json(stored), connection, now, "clock")
    return len(locked)


def _is_news(
    connection: Connection, row: ComponentRow, status: Status, before: Reported, now: float
) -> bool:
    """Of advice that differs from that reported."""
    more_urgent = URGENCY[status.action] < URGENCY[before.action]
    if more_urgent or (hysteresis.is_overdue(status, now) and not before.overdue):
        return True
    if status.action in _NO_BOUNDARY or before.action in _NO_BOUNDARY:
        return True
    costs = model_of(connection, row).document.costs
    return (
        before.model_revision != row.model_revision
        or hysteresis.is_clear(status, before, costs.build() if costs else None, now)
        or hysteresis.has_lasted(status, before, now)
        or reported_advice.worked_on_since(connection, row.log, before.since)
    )


def _with_review(reported: Reported, status: Status, now: float) -> Reported:
    times = [hysteresis.seconds_of(status.due_date)] if status.due_date else []
    if reported.calmer_since is not None:
        times.append(reported.calmer_since + hysteresis.LASTING_SECONDS)
    return reported._replace(review_at=min((each for each in times if each > now), default=None))


def _append(
    connection: Connection,
    row: ComponentRow,
    status: Status,
    before: Reported | None,
    trigger: Trigger,
    now: float,
) -> None:
    change = AdviceChange(
        **{name: value for name, value in status if name in AdviceChange.model_fields},
        changed_at=wall_time(now),
        component=status.id,
        overdue=hysteresis.is_overdue(status, now),
        previous_action=before.action if before else None,
        previously_overdue=bool(before and before.overdue),
        trigger=trigger,
    )
    # A removal is a planner's own doing, and needs no acknowledgement.
    removed = status.outcome is not None and status.outcome.kind == "removed"
    changes.append(
        connection, row.log, change.model_dump_json(), None if removed else status.action
    )
