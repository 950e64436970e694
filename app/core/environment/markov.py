"""A Markov environment with gamma priors on its transition rates."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats
from app.core.environment.base import Environment
from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import GammaRates, MarkovOutlook
from app.core.history import Events, Installation


@dataclass(frozen=True)
class StateLog:
    first_state: int
    state: int
    time: float
    transition_counts: Floats
    time_in_state: Floats


def switching_posterior(prior: GammaRates, log: StateLog) -> GammaRates:
    """Each q_ij gains its transition count in shape and the time spent in i in inverse scale."""
    return replace(
        prior,
        shape=np.where(prior.shape > 0, prior.shape + log.transition_counts, 0.0),
        scale=prior.scale / (1 + prior.scale * log.time_in_state[:, None]),
    )


@dataclass(frozen=True)
class MarkovEnvironment(Environment[StateLog]):
    states: tuple[str, ...]
    prior: GammaRates

    @classmethod
    def steady(cls) -> "MarkovEnvironment":
        """The single state of a model that has no environment."""
        none = np.zeros((1, 1))
        return cls(("steady",), GammaRates(none, none, none))

    @property
    def columns(self) -> int:
        return len(self.states)

    def start(self, installation: Installation) -> StateLog:
        return self.assume(installation, 0.0, 0.0)

    def assume(self, installation: Installation, age: float, time_in_state: float) -> StateLog:
        count, state = self.columns, installation.state
        return StateLog(state, state, age, np.zeros((count, count)), np.zeros(count))

    def fold(self, log: StateLog, events: Events) -> tuple[StateLog, LoadPath]:
        end = max(log.time, events.last_time)
        states = np.append(log.state, events.transition_states)
        durations = np.diff(np.concatenate([[log.time], events.transition_times, [end]]))
        counts = log.transition_counts.copy()
        np.add.at(counts, (states[:-1], states[1:]), states[:-1] != states[1:])
        spent = log.time_in_state + np.bincount(states, durations, self.columns)
        state = int(states[-1])
        path = LoadPath.of_stays(durations, states, state, self.columns)
        return StateLog(log.first_state, state, end, counts, spent), path

    def load(self, log: StateLog) -> Floats:
        return np.asarray(np.eye(self.columns)[log.state])

    def outlook(self, log: StateLog) -> MarkovOutlook:
        return MarkovOutlook(self.load(log), (switching_posterior(self.prior, log),))

    def outlook_from_new(self, log: StateLog) -> MarkovOutlook:
        return self.outlook(replace(log, state=log.first_state))

    def mean_load(self, log: StateLog) -> Floats:
        rates = switching_posterior(self.prior, log).mean
        leaving = rates.sum(axis=1)
        if not leaving.any():
            return self.load(replace(log, state=log.first_state))
        # Squaring a lazy uniformized chain also finds the limit when states absorb.
        step = np.eye(self.columns) + (rates - np.diag(leaving)) / (2 * leaving.max())
        for _ in range(64):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return np.asarray(step[log.first_state])

    def warnings(self, log: StateLog) -> tuple[str, ...]:
        unlisted = np.argwhere((log.transition_counts > 0) & (self.prior.mean == 0))
        return tuple(
            f"The log has a transition from '{self.states[i]}' to '{self.states[j]}', which the "
            "model does not list. The forecast assumes that it will not happen again."
            for i, j in unlisted
        )
