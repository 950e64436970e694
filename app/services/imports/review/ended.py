"""Historic components: those whose service is over, though the file records no outcome.

Left as they are, they fill the work list and the demand for spares. Only one whose whole stored
history lies in the file counts, so a part that crosses in a weekly file still asks for its work.
"""

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from app.core.fitting.direction import direction_of
from app.core.support.arrays import Floats
from app.core.support.words import listed
from app.schemas.clock import MICROSECONDS_IN
from app.schemas.import_review import MOST_LISTED, EndedComponent
from app.services.imports.translation import Batch, outcome_event
from app.services.imports.work import Import, suggest
from app.store import components, events

_FEWEST_READINGS = 3
# Judgements.
_WILD_STEP = 4
"""A lone reading past the threshold may be a slip if its step is this many times any before."""
_SILENT_INTERVALS = 10
"""A component has stopped after this many of its own usual intervals with no row."""
_SILENT_SHARE = 0.1
"""And after this share of the time that the file spans, so that a holiday does not end it."""

_Why = Literal["crossed", "stopped"]


def review_ended(work: Import, retire: str | None, *, warn: bool) -> Batch:
    """Note them in the answer, and give the outcomes of those to retire."""
    found, rows = [], []
    for index, why in _candidates(work):
        row = components.find(work.connection, work.ids[index])
        span = events.span(work.connection, row.log) if row and row.ended_at is None else None
        own = work.table.entries_of(index)
        if span and _covers(work, index, span):
            outcome: Literal["failed", "removed"] = "failed" if why == "crossed" else "removed"
            at, retired = work.time(span[1]), retire in (why, "all")
            found.append(
                EndedComponent(
                    id=work.ids[index], why=why, time=at, outcome=outcome, retired=retired
                )
            )
            rows += [
                (outcome_event(work.ids[index], span[1], outcome), int(work.table.rows[own][-1]))
            ] * retired
    work.result.ended, work.result.ended_count = found[:MOST_LISTED], len(found)
    if warn:
        _warn(work, [each for each in found if not each.retired], retire)
    return [event for event, _ in rows], [row for _, row in rows]


def _covers(work: Import, index: int, span: tuple[float, float]) -> bool:
    """Whether the stored readings all lie within the file's."""
    stamps = work.table.stamps[work.table.entries_of(index)]
    return bool(stamps[0] <= span[0] and span[1] <= stamps[-1])


def _candidates(work: Import) -> Iterator[tuple[int, _Why]]:
    table, read = work.table, work.table.measured()
    slices = [table.entries_of(index) for index in range(len(work.ids))]
    runs = [table.values[own, 0][read[own]] for own in slices]
    threshold = next(iter(work.document.thresholds), None) if work.document.has_signal else None
    sign = 0.0 if threshold is None else _sign(work, runs, threshold)
    dated = table.clock == "calendar" and table.stamps.size > 0
    ends = [table.stamps[own][-1] for own in slices if dated and own.stop > own.start]
    # One slip in a date must not make all the others stop.
    now = float(sorted(ends)[-2 if len(ends) > 4 else -1]) if ends else -np.inf
    today = time.time() * MICROSECONDS_IN["seconds"]
    least = _SILENT_SHARE * (now - table.stamps.min()) if ends else np.inf
    for index, (own, run) in enumerate(zip(slices, runs, strict=True)):
        stamps = table.stamps[own]
        if threshold is not None and _crossed(sign * (run - threshold)):
            # One that was read only lately may still be flying, and must stay on the work list.
            if not dated or _stopped(stamps, max(now, today), 0.0):
                yield index, "crossed"
        elif _stopped(stamps, now, least):
            yield index, "stopped"


def _stopped(stamps: Floats, now: float, least: float) -> bool:
    if stamps.size < _FEWEST_READINGS or (silence := now - stamps[-1]) <= least:
        return False
    return bool(silence > _SILENT_INTERVALS * np.median(np.diff(stamps)))


def _sign(work: Import, runs: list[Floats], threshold: float) -> float:
    signal = getattr(work.document, "signal", None)
    if direction := getattr(signal, "direction", None):
        return 1.0 if direction == "rising" else -1.0
    initial = getattr(signal, "initial", None)
    if (new := getattr(initial, "mean", initial)) is not None:
        return 1.0 if threshold > new else -1.0
    return direction_of(runs, threshold).sign


def _crossed(excess: Floats) -> bool:
    """`excess` is how far each reading lies past the threshold."""
    if excess.size < _FEWEST_READINGS or excess[-1] < 0 or not (excess < 0).any():
        return False
    steps = np.abs(np.diff(excess))
    return bool(excess[-2] >= 0 or steps[-1] <= _WILD_STEP * steps[:-1].max())


def _warn(work: Import, left: list[EndedComponent], retire: str | None) -> None:
    causes = {
        "crossed": "end past the threshold, and will ask to be replaced. If they have failed",
        "stopped": "have no rows for long before the file ends. If they were removed",
    }
    for why, cause in causes.items():
        if ids := [each.id for each in left if each.why == why]:
            value = "all" if retire else why
            warning = f"Components {listed(ids, 3)} {cause}, set `retire` to {value}."
            suggest(work.result, "retire", value, warning)
