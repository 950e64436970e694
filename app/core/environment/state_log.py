"""The sufficient statistics of a log of states, and tests of a model against them.

For a Markov chain these are the transition counts N_ij and the times in state R_i. Sums over the
finished stays x serve Bartlett's test of exponentiality: for n exponential stays,

    2 n (log mean(x) - mean(log x)) / (1 + (n + 1) / (6 n))

is nearly chi-squared with n - 1 degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtr

from app.core.environment.load_path import LoadPath
from app.core.history import Events, History
from app.core.support.arrays import Bools, Floats, Ints

SIGNIFICANCE = 1e-3
"""Logs are tested again at every event and in every state, so a false alarm must be rare. The value
is a judgement."""
FEWEST_STAYS = 10
"""For any test of a holding law. A judgement."""
_NEAR_EXPONENTIAL = (0.52, 1.54)
"""Bartlett's statistic over its mean for exponential stays, at gamma shapes of 1.8 and 0.68. That a
smaller departure is not worth a warning is a judgement."""
_HEAVY_VARIATION, _HEAVY_MARGIN = 1.25, 4.0
"""A few very long stays barely move that statistic, but show in the coefficient of variation. Its
standard error for exponential stays is 1 / sqrt(n), so the margin is four of those above a level
that is a judgement."""


@dataclass(frozen=True)
class Stays:
    """The stays that a run of events touches, in order. All but the last are over."""

    states: Ints
    bounds: Floats
    """The age at the start of the run, at each change of state, and at the end of the run."""
    entered: float
    """The age at which the first stay began."""

    @property
    def lengths(self) -> Floats:
        """The whole length of each stay so far."""
        return np.diff(np.append(self.entered, self.bounds[1:]))

    def path(self, columns: int) -> LoadPath:
        return LoadPath.of_stays(np.diff(self.bounds), self.states, int(self.states[-1]), columns)


@dataclass(frozen=True)
class StateLog:
    first_state: int
    state: int
    time: float
    entered: float
    """The age at which the present stay began."""
    transition_counts: Floats
    time_in_state: Floats
    """(states,), beside the counts' (states, states)."""
    stay_sums: Floats
    """For each state, over its finished stays: the sums of 1, length, its square and its log."""

    @classmethod
    def blank(cls, count: int, state: int, age: float = 0.0, elapsed: float = 0.0) -> "StateLog":
        counts, sums = np.zeros((count, count)), np.zeros((count, 4))
        return cls(state, state, age, age - elapsed, counts, np.zeros(count), sums)

    @property
    def elapsed(self) -> float:
        """The time already spent in the present stay."""
        return self.time - self.entered

    def fold(self, events: Events) -> tuple["StateLog", Stays]:
        """The log after these events, and the stays that they touch."""
        times, states = events.transition_times, events.transition_states
        if times.size and times[0] <= self.entered and not self.time_in_state.any():
            # A state posted at installation says where the component began: nothing was left.
            count = int(times.searchsorted(self.entered, "right"))
            state, times, states = int(states[count - 1]), times[count:], states[count:]
            later = replace(events, transition_times=times, transition_states=states)
            return replace(self, first_state=state, state=state).fold(later)
        changes = states != np.append(self.state, states[:-1])
        end = max(self.time, events.last_time)
        stays = Stays(
            np.append(self.state, states[changes]),
            np.concatenate([[self.time], times[changes], [end]]),
            self.entered,
        )
        left, lengths = stays.states[:-1], stays.lengths[:-1]
        counts, sums = self.transition_counts.copy(), self.stay_sums.copy()
        np.add.at(counts, (left, stays.states[1:]), 1)
        left, lengths = left[lengths > 0], lengths[lengths > 0]
        terms = np.column_stack([np.ones_like(lengths), lengths, lengths**2, np.log(lengths)])
        np.add.at(sums, left, terms)
        spent = self.time_in_state + np.bincount(stays.states, np.diff(stays.bounds), len(counts))
        entered = float(stays.bounds[-2]) if changes.any() else self.entered
        state = int(stays.states[-1])
        return StateLog(self.first_state, state, end, entered, counts, spent, sums), stays


@dataclass(frozen=True)
class StayShape:
    """The finished stays in one state, measured against the exponential law."""

    count: int
    mean: float | None
    variation: float | None
    """The coefficient of variation, which is 1 for exponential stays."""
    exponential: bool | None
    """False if the stays are both surely and materially not exponential; None if too few."""

    @classmethod
    def of(cls, sums: Floats) -> "StayShape":
        """Bartlett's test, from a state's row of `StateLog.stay_sums` for each unit.

        Each unit is judged against its own mean, since exponential stays at rates that differ
        between units would not be exponential when pooled.
        """
        count = int(sums[:, 0].sum())
        mean = float(sums[:, 1].sum()) / count if count else None
        counts, totals, squares, logs = sums[sums[:, 0] > 1].T
        degrees = float((counts - 1).sum())
        if degrees == 0:
            return cls(count, mean, None, None)
        variation = float(np.sqrt(counts @ (counts * squares / totals**2 - 1).clip(0) / degrees))
        if degrees + 1 < FEWEST_STAYS:
            return cls(count, mean, variation, None)
        log_mean_ratios = (counts * np.log(totals / counts) - logs).clip(0)
        statistic = float(np.sum(2 * log_mean_ratios / (1 + (counts + 1) / (6 * counts))))
        lower_tail = chdtr(degrees, statistic)
        significant = 2 * min(lower_tail, 1 - lower_tail) < SIGNIFICANCE
        near = _NEAR_EXPONENTIAL[0] < statistic / degrees < _NEAR_EXPONENTIAL[1]
        heavy = variation > _HEAVY_VARIATION + _HEAVY_MARGIN / np.sqrt(degrees)
        return cls(count, mean, variation, bool((near or not significant) and not heavy))


def events_to_end(history: History) -> Events:
    """The events that bear on the environment. An outcome shows that the state held until then."""
    events, end = history.events.until(history.end), np.array([history.end])
    return Events(events.transition_times, events.transition_states, end, np.full((1, 1), np.nan))


def whole_log(history: History, states: int) -> tuple[StateLog, Stays]:
    """A unit's log from its installation to its end, and all its stays."""
    start = history.installation
    return StateLog.blank(states, start.state, start.age).fold(events_to_end(history))


def stay_shapes(logs: Sequence[StateLog]) -> list[StayShape]:
    """For each state, over the logs of one or more units."""
    return [StayShape.of(sums) for sums in np.stack([log.stay_sums for log in logs], axis=1)]


def shape_warnings(states: tuple[str, ...], logs: Sequence[StateLog]) -> tuple[str, ...]:
    """For a model that takes stays to be exponential: where they are not."""
    return tuple(
        f"The stays in '{name}' are not exponential: they vary much "
        f"{'more' if (shape.variation or 0) > 1 else 'less'}. Use a semi_markov environment."
        for name, shape in zip(states, stay_shapes(logs), strict=True)
        if shape.exponential is False
    )


def unlisted_warnings(states: tuple[str, ...], listed: Bools, seen: Bools) -> tuple[str, ...]:
    """Where the log has transitions that the model rules out."""
    warnings = tuple(
        f"The log has a transition from '{states[i]}' to '{states[j]}', which the model does not "
        "list. The forecast assumes that it will not happen again."
        for i, j in np.argwhere(seen & ~listed)
    )
    if len(states) > 1 and not listed.any():
        return (
            "The model lists no transitions, so the forecast assumes that the state never "
            "changes. List them, or fit the model to a fleet's logs.",
            *warnings,
        )
    return warnings
