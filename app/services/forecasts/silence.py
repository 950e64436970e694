"""The chance that a signal has crossed its threshold since it was last read.

A forecast is conditional on survival until now, but a crossing is seen only in a reading. So the
chance comes from two forecasts that start earlier, by the chain rule:

    1 - c = (1 - c1) (1 - c2)

c1 is that of a crossing between the last reading and the latest event, under the states logged in
between. c2 is that of one between the latest event and now, when the states are not known.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from app.core.environment.outlook import Plan
from app.core.history import Events
from app.core.life.residual_life import ResidualLife
from app.core.model import Model

_MOST_STAYS = 64
"""A judgement. It bounds a checkpoint: older stays are added up by state, and lose their order."""
_NEGLIGIBLE = 1e-7
"""If failure is this unlikely over a span ahead, it was no likelier over the same span behind,
since the hazard of wear rises. That spares a healthy component the two further forecasts."""


class LastSeen(NamedTuple):
    """The history at its last reading, or at later work that renewed something."""

    summary: Any
    age: float
    state: int | None
    """Since the last of `stays`. None if the model has no states."""
    stays: tuple[tuple[int, float], ...] = ()
    """The state and duration of each stay from `age` to the latest event."""

    def then(self, events: Events, start: float) -> "LastSeen":
        """After further events that hold no reading, the one before them being at age `start`."""
        if self.state is None:
            return self
        states = [self.state, *events.transition_states.tolist()]
        edges = [start, *events.transition_times.tolist(), max(start, events.last_time)]
        spans = (later - earlier for earlier, later in pairwise(edges))
        stays = [*self.stays, *(stay for stay in zip(states, spans, strict=True) if stay[1] > 0)]
        oldest: dict[int, float] = defaultdict(float)
        for state, duration in stays[:-_MOST_STAYS]:
            oldest[state] += duration
        return self._replace(state=states[-1], stays=(*oldest.items(), *stays[-_MOST_STAYS:]))


def crossed_unseen(
    model: Model[Any, Any],
    seen: LastSeen,
    summary: Any,
    logged_age: float,
    age: float,
    life: ResidualLife,
) -> float:
    """`summary` is the history up to its latest event, at `logged_age`, and `life` its forecast."""
    if age <= seen.age or _within(life, min(age - seen.age, life.horizon)) < _NEGLIGIBLE:
        return 0.0
    then = model.posterior(seen.summary, seen.age)
    if not seen.stays:
        return _within(then.residual_life(age - seen.age), age - seen.age)
    states, durations = map(np.array, zip(*seen.stays, strict=True))
    logged, gap = float(durations.sum()), age - logged_age
    lasted = 1 - _within(then.planned_life(Plan(durations, states), logged), logged)
    if gap > 0:
        lasted *= 1 - _within(model.posterior(summary, logged_age).residual_life(gap), gap)
    return 1 - lasted


def _within(life: ResidualLife, duration: float) -> float:
    return float(life.coarse.cdf(min(duration, life.horizon))[0])
