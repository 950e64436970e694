"""The life that a forecast is scored against: the unit's own, with no further restoration.

A forecast assumes no further maintenance. So where a restoration followed it, the later jumps are
taken out of the unit's path, and its life ends where that path crosses the threshold. A unit that
failed at the threshold always shows that crossing. Where none shows, as with no threshold, the life
is censored before the restoration.

A step away from the threshold that nobody declared counts as a restoration, unless the fleet wears
by steps. It censors no life. A step towards failure is never taken out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from app.core.detector import layout
from app.core.history import History, Maintenance
from app.core.model import Model
from app.core.screening import ScreenedModel
from app.core.screening.fleet import for_fleet, is_jumpy
from app.core.screening.splicing import less_jumps
from app.core.screening.stage import Screened
from app.core.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Truths:
    """A row is a unit's end, as seen from the ages `since` and before `until`.

    Rows are in the order of the units, and those of one unit cover every age once.
    """

    units: Ints
    since: Floats
    until: Floats
    ends: Floats
    failed: Bools

    @classmethod
    def as_recorded(cls, ends: Floats, failed: Bools) -> Self:
        always = np.full(ends.size, np.inf)
        return cls(np.arange(ends.size), -always, always, ends, failed)

    @classmethod
    def of(
        cls, model: Model[Any, Any], histories: Sequence[History], ended: Sequence[History]
    ) -> Self:
        """`ended` are the histories as `model` ends them."""
        rows = []
        for unit, (own, last) in enumerate(zip(_all_earlier(model, histories), ended, strict=True)):
            # A restoration after the failure changes nothing.
            ends = [each for each in own if each[0] <= last.events.last_time]
            ends, since = [*ends, (np.inf, last.end, last.failed)], -np.inf
            for until, end, failed in ends:
                rows.append((unit, since, until, min(end, last.end), failed))
                since = until
        units, *times, failures = np.array(rows).reshape(-1, 5).T
        return cls(units.astype(np.int64), times[0], times[1], times[2], failures > 0)

    def at(self, age: float) -> tuple[Floats, Bools]:
        """The end of each unit if it is not restored after `age`, and whether that is a failure."""
        rows = (self.since <= age) & (age < self.until)
        return self.ends[rows], self.failed[rows]

    def life(self, unit: int, age: float) -> float | None:
        """Of a unit in service at `age`; None if it is censored."""
        ends, failed = self.at(age)
        return max(float(ends[unit]), age) if failed[unit] else None

    def among(self, chosen: Bools) -> "Truths":
        rows, numbers = chosen[self.units], np.cumsum(chosen) - 1
        columns = self.since, self.until, self.ends
        since, until, ends = (each[rows] for each in columns)
        return Truths(numbers[self.units[rows]], since, until, ends, self.failed[rows])


def _all_earlier(
    model: Model[Any, Any], histories: Sequence[History]
) -> list[list[tuple[float, float, bool]]]:
    if not isinstance(model, ScreenedModel):
        return [[] for _ in histories]
    model = for_fleet(model, histories)
    lives = [list(model.screened_lives(history))[-1] for history in histories]
    steps = not is_jumpy(model, [screened for *_, screened in lives])
    found = [(start, _earlier(model, life, screened, steps)) for start, life, screened in lives]
    return [[(at + age, at + end, failed) for age, end, failed in own] for at, own in found]


def _earlier(
    model: ScreenedModel, life: History, screened: Screened, steps: bool
) -> Iterator[tuple[float, float, bool]]:
    """For each restoration: the age that shows it, and the end without it or any later one."""
    events, size = screened.events, model.stage.size
    times, kinds = events.observation_times, events.maintenance_kinds
    declared = events.maintenance_times[kinds == Maintenance.RESTORATION]
    jumps = np.zeros(events.observation_values.shape)
    if events.observation_jumps.any():
        own, verdicts = events.observation_jumps[:, :size], screened.verdicts[:, :size]
        away = (own * model.stage.signs(screened.state) < 0) & ~np.isnan(model.stage.thresholds)
        restoring = (verdicts == layout.KEPT) | (steps & (verdicts == layout.STEP) & away)
        jumps[:, :size] = np.where(restoring, own, 0.0)
    shown = times[jumps.any(axis=1)]
    for age in np.union1d(shown, declared[declared >= times.max(initial=0.0)]).tolist():
        later = np.where(times[:, None] >= age, jumps, 0.0)
        path = model.believed(screened._replace(events=less_jumps(events, later, model.gauge)))
        ended = model.family.ended(replace(life, events=path, outcome=None))
        before = float(times[times < age].max(initial=0.0))
        if ended.failed:
            yield age, ended.end, True
        elif (coming := declared[declared >= before]).size:
            yield age, float(coming[0]), False
