"""The chance that a signal has crossed its threshold since it was last read.

A forecast is conditional on survival until now, but a crossing is seen only in a reading. The
chance c is what that condition left out, and some methods give it with the forecast. Otherwise it
comes from two forecasts that start earlier, by the chain rule:

    1 - c = (1 - c1) (1 - c2)

c1 is that of a crossing between the last reading and the latest event, under the states logged in
between. c2 is that of one between the latest event and now, when the states are not known.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from app.core.environment.outlook import Plan
from app.core.finding import Finding
from app.core.history import Events, Maintenance
from app.core.life.residual_life import ResidualLife
from app.core.model import Model
from app.core.support.arrays import Bools

_MOST_STAYS = 64
"""A judgement. It bounds a checkpoint: older stays are added up by state, and lose their order."""
_NEGLIGIBLE = 1e-7
"""If failure is this unlikely over a span ahead, it was no likelier over the same span behind,
since the hazard of wear rises. That spares a healthy component the two further forecasts."""


class LastSeen(NamedTuple):
    """A history as it stood at its last reading that counts, or at later work that renewed it.

    A restoration renews nothing until a reading shows what it gave back.
    """

    summary: Any
    events: Events
    """Those between `summary` and that moment. They are folded in only if they are needed."""
    age: float
    read_age: float
    """At the last reading that counts, or else at installation."""
    logged_age: float
    """At the latest event."""
    state: int | None
    """At the latest event. None if the model has no states."""
    stays: tuple[tuple[int, float], ...] = ()
    """The state and duration of each stay from `age` to the latest event."""

    def then(self, before: Any, run: Events, counts: Bools) -> "LastSeen":
        """After a run of events. `before` is the summary of all earlier ones, and `counts` says
        which of the run's observations show the component's wear."""
        read = run.observation_times[counts]
        renewed = run.maintenance_times[run.maintenance_kinds == Maintenance.OVERHAUL]
        ages = np.concatenate([read, renewed, run.replacement_times])
        seen = self._replace(logged_age=max(self.logged_age, run.last_time))
        if ages.size == 0:
            return seen._with_stays(run, self.logged_age)
        age, read_age = float(ages.max()), float(read.max(initial=self.read_age))
        seen = seen._replace(summary=before, events=run.until(age), age=age, read_age=read_age)
        return seen._replace(stays=())._with_stays(run, age)

    def _with_stays(self, run: Events, start: float) -> "LastSeen":
        if self.state is None:
            return self
        states = [self.state, *run.transition_states.tolist()]
        edges = [start, *np.maximum(run.transition_times, start).tolist(), self.logged_age]
        spans = (later - earlier for earlier, later in pairwise(edges))
        stays = [*self.stays, *(stay for stay in zip(states, spans, strict=True) if stay[1] > 0)]
        oldest: dict[int, float] = defaultdict(float)
        for state, duration in stays[:-_MOST_STAYS]:
            oldest[state] += duration
        return self._replace(state=states[-1], stays=(*oldest.items(), *stays[-_MOST_STAYS:]))


def counting(run: Events, findings: Sequence[Finding], sensors: int) -> Bools:
    """The observations in which one of the first `sensors` columns was read, and not set aside."""
    kept, stamps = ~np.isnan(run.observation_values[:, :sensors]), run.observation_stamps
    for each in findings:
        if each.sets_aside and each.column < sensors:
            kept[(stamps >= each.first) & (stamps <= each.last), each.column] = False
    return np.asarray(kept.any(axis=1))


def left_out(life: ResidualLife, silence: float) -> float | None:
    """The chance, if `life` gives it. `silence` is the usage since the reading that it rests on."""
    if life.log_survival is None:
        return None
    if silence <= 0 or _within(life, silence) < _NEGLIGIBLE:
        return 0.0
    return abs(math.expm1(min(life.log_survival, 0.0)))


def crossed_unseen(
    model: Model[Any, Any], seen: LastSeen, summary: Any, age: float, life: ResidualLife
) -> float:
    """`summary` is the whole history's, and `life` the forecast that it gives."""
    if age <= seen.age or _within(life, age - seen.age) < _NEGLIGIBLE:
        return 0.0
    then = model.posterior(model.fold(seen.summary, seen.events), seen.age)
    if not seen.stays:
        return _within(then.residual_life(age - seen.age), age - seen.age)
    states, durations = map(np.array, zip(*seen.stays, strict=True))
    logged, gap = float(durations.sum()), age - seen.logged_age
    lasted = 1 - _within(then.planned_life(Plan(durations, states), logged), logged)
    if gap > 0:
        lasted *= 1 - _within(model.posterior(summary, seen.logged_age).residual_life(gap), gap)
    return 1 - lasted


def _within(life: ResidualLife, duration: float) -> float:
    return float(life.coarse.cdf(min(duration, life.horizon))[0])
