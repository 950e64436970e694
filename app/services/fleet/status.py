"""A component's status: its latest forecast in brief, and its position in the fleet list.

A status is stored with the component's edition and the code's `BUILD`, and is fresh while both
still hold.
"""

import logging
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from sqlalchemy import Connection

from app.core.life.residual_life import plotting_grid
from app.core.support.arrays import Floats
from app.families.shared.document import FamilyDocument
from app.schemas.components import LifeSummary, Status
from app.schemas.forecasts import DEFAULT_RISK
from app.services.changes.reporting import report
from app.services.errors import NoForecastYet, Unanswerable, refusing_what_cannot_be_computed
from app.services.events.history import stored_event
from app.services.events.registration import component_answer
from app.services.fleet.ordering import sort_columns, sort_key
from app.services.forecasts.advice import advice_on, limit_verdict, most_pressing, nearest_limit
from app.services.forecasts.assessment import Assessment, begin_assessment
from app.services.forecasts.life_answers import quantiles
from app.services.forecasts.replay import BUILD
from app.services.lookup import find_component, model_of
from app.store import components, forecasts
from app.store.components import ComponentRow
from app.store.database import Database, StoreError
from app.store.forecasts import Forecast

_log = logging.getLogger(__name__)
_PROBABILITIES = (0.05, 0.5, 0.95)
_FROM_ADVICE = (
    "action",
    "reason",
    "cause",
    "due",
    "due_date",
    "crossed_unseen",
    "overdue_by",
    "risk_limit",
    "warnings",
)


def status_at_hand(database: Database, component: str) -> str | None:
    """The stored status as JSON, if it is fresh and can be read without blocking the event loop."""
    return forecasts.peek_fresh_status(database, component, BUILD)


async def statuses_at_hand(database: Database, ids: Sequence[str]) -> dict[str, str] | None:
    """What `stored_statuses` gives, if the event loop can have it promptly."""
    return await forecasts.peek_fresh_statuses(database, ids, BUILD)


def stored_statuses(database: Database, ids: Sequence[str]) -> dict[str, str]:
    """The stored statuses that are up to date, as JSON."""
    with database.glance() as connection:
        return forecasts.fresh_statuses(connection, ids, BUILD)


def fresh_status(database: Database, component: str) -> str:
    row, forecast = make_forecast(database, component)
    database.write_cache(
        lambda connection: forecasts.save(connection, [(row, forecast)], BUILD, time.time())
    )
    return forecast.status


def make_forecast(database: Database, component: str) -> tuple[ComponentRow, Forecast]:
    """A component that cannot be forecast still gets a status, which says why."""
    status = curve = assessment = None
    try:
        with database.read() as connection:
            row = find_component(connection, component)
            model = model_of(connection, row)
            status = _bare_status(connection, row, model.document)
            finish = begin_assessment(database, connection, row, model)
        assessment = finish()
        status = _with_history(status, assessment)
        if assessment.outcome is None:
            status, curve = _with_forecast(status, assessment), _curve(assessment)
    except Exception as error:
        if status is None or isinstance(error, StoreError):
            raise
        status = _with_failure(status, error)
        if assessment and assessment.limits and assessment.outcome is None:
            status = _with_limits_alone(status, assessment)
    key, text = sort_key(status, time.time()), status.model_dump_json()
    tell = partial(report, row, status)
    return row, Forecast(status.action, *key, text, curve, sort_columns(status), tell)


def bare_status(connection: Connection, row: ComponentRow) -> Status:
    """What can be said before any event is read."""
    return _bare_status(connection, row, model_of(connection, row).document)


def _bare_status(connection: Connection, row: ComponentRow, document: FamilyDocument) -> Status:
    tags = components.tags_of(connection, [row.log])[row.log]
    component = component_answer(row, tags)
    return Status(
        **dict(component),
        family=document.family,
        unit=document.clock.unit,
        at=component.installed_at,
        age=row.initial_age,
        has_prior=document.has_prior,
        action="unknown" if row.ended_at is None else "ended",
        reason="The first forecast is on its way.",
    )


def _with_failure(status: Status, error: Exception) -> Status:
    if isinstance(error, NoForecastYet | Unanswerable):
        return status.model_copy(update={"reason": f"There is no forecast. {error}", **error.extra})
    _log.error("The forecast of %r broke down", status.id, exc_info=error)
    return status.model_copy(update={"reason": "The forecast broke down. See the log."})


def _with_limits_alone(status: Status, assessment: Assessment) -> Status:
    """A hard limit holds whether or not there is a forecast."""
    verdict = most_pressing([limit_verdict(each) for each in assessment.limits])
    nearest = nearest_limit(assessment.limits)
    known = {"due": nearest and nearest.time, "due_date": verdict.due_date, "cause": "limit"}
    if verdict.action != "continue":
        known |= {"action": verdict.action, "reason": f"{verdict.reason} {status.reason}"}
    return status.model_copy(update=known)


def _with_history(status: Status, assessment: Assessment) -> Status:
    clock, folded, outcome = assessment.component.clock, assessment.folded, assessment.outcome
    known = {
        "at": assessment.clock.time(assessment.at),
        "age": assessment.age_since_overhaul,
        "limits": list(assessment.limits),
        "since_reading": None if outcome else assessment.since_reading,
        "state": folded.state,
        "last_observation": folded.last_observation
        and stored_event(folded.last_observation, clock),
        "warnings": list(dict.fromkeys(assessment.warnings)),
    }
    if outcome:
        ended = "It failed" if assessment.failed else "It was removed"
        known |= {"outcome": stored_event(outcome, clock), "reason": f"{ended} at {known['at']}."}
    return status.model_copy(update=known)


def _with_forecast(status: Status, assessment: Assessment) -> Status:
    advice = advice_on(assessment, DEFAULT_RISK)
    life = assessment.life
    with refusing_what_cannot_be_computed():
        summary = LifeSummary(
            mean=life.mean,
            horizon=life.horizon,
            beyond_horizon=life.beyond_horizon,
            quantiles=quantiles(life, _PROBABILITIES, assessment.date_after),
            error=life.error,
        )
    shared = {name: getattr(advice, name) for name in _FROM_ADVICE}
    return status.model_copy(update={**shared, "residual_life": summary})


def _curve(assessment: Assessment) -> bytes:
    """For the demand for spares: the stamp of `at`, then durations, then their probabilities."""
    life = assessment.life.coarse
    times = np.append(plotting_grid(life), life.horizon)
    crossed = assessment.counted_crossing
    probabilities = crossed + (1 - crossed) * life.cdf(times)
    return np.concatenate([[assessment.at], times, probabilities]).astype("<f8").tobytes()


def read_curve(data: bytes) -> tuple[float, Floats, Floats]:
    numbers = np.frombuffer(data, "<f8")
    times, probabilities = np.split(numbers[1:], 2)
    return float(numbers[0]), times, probabilities
