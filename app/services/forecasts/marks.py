"""Marking the readings that were set aside, in a history and on a chart."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
from cachetools import LRUCache

from app.core.finding import Finding
from app.core.screening import KEPT_FINDINGS, findings_of
from app.core.support.arrays import Floats, Ints
from app.schemas.clock import stamp_of
from app.schemas.events import HistoryPage, StoredEvent
from app.services.errors import NoForecastYet, Unanswerable, refusing_what_cannot_be_computed
from app.services.events.history import component_history
from app.services.events.timeline import history_on
from app.services.forecasts.assessment import Assessment, assess
from app.store.database import Database

_whole: LRUCache[tuple[Database, int, int, float], Sequence[Finding]] = LRUCache(maxsize=32)
_whole_lock = threading.Lock()


def findings_since(
    database: Database, assessment: Assessment, stamp: float = -inf
) -> Sequence[Finding]:
    """All the findings that reach a stamp or later, and perhaps others.

    The posterior's come from a checkpoint, and usually suffice. Otherwise the whole history is
    screened, once for each edition.
    """
    latest, row = assessment.posterior.findings, assessment.component
    if len(latest) < KEPT_FINDINGS or latest[-KEPT_FINDINGS].last < stamp:
        return latest
    key = (database, row.log, row.edition, assessment.at)
    with _whole_lock:
        known = _whole.get(key)
    if known is None:
        with database.read() as connection, refusing_what_cannot_be_computed():
            history = history_on(connection, assessment.clock, assessment.at)
        with refusing_what_cannot_be_computed():
            known = findings_of(assessment.model.core, history)
        with _whole_lock:
            _whole[key] = known
    return known


def setting_aside(findings: Sequence[Finding], stamps: Floats, column: int) -> Ints:
    """For each of these rising stamps, the index of the finding that covers it, or else -1."""
    found = np.full(stamps.size, -1)
    for index, each in enumerate(findings):
        if each.sets_aside and each.column == column:
            found[stamps.searchsorted(each.first) : stamps.searchsorted(each.last, "right")] = index
    return found


def marked_history(
    database: Database,
    component: str,
    *,
    voided: bool = False,
    newest_first: bool = False,
    **query: Any,
) -> HistoryPage:
    """A history that the model cannot take in is listed all the same, unmarked."""
    page = component_history(database, component, voided=voided, newest_first=newest_first, **query)
    readings = [event for event in page.items if event.type == "observation"]
    if readings and not voided:
        with suppress(NoForecastYet, Unanswerable):
            _mark(database, assess(database, component), readings[:: -1 if newest_first else 1])
    return page


def any_set_aside(database: Database, component: str) -> bool:
    with suppress(NoForecastYet, Unanswerable):
        return any(
            each.sets_aside for each in findings_since(database, assess(database, component))
        )
    return False


def _mark(database: Database, assessment: Assessment, readings: Sequence[StoredEvent]) -> None:
    document = assessment.document
    stamps = np.array([stamp_of(event.time, assessment.component.clock) for event in readings])
    findings = findings_since(database, assessment, stamps[0])
    for column, name in enumerate((*[None] * document.has_signal, *document.channel_names)):
        found = setting_aside(findings, stamps, column)
        for row in np.flatnonzero(found >= 0).tolist():
            event, why = readings[row], findings[found[row]].kind
            if name is None and event.value is not None:
                event.set_aside = why
            elif name in (event.values or {}):
                event.set_aside = "; ".join(filter(None, [event.set_aside, f"{name}: {why}"]))
