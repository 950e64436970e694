"""The hidden-state model: it folds a part's readings through the filter, into a posterior."""

from dataclasses import replace

import numpy as np

from app.core.errors import ModelError
from app.core.gauge import Gauge, Sensor
from app.core.history import Events, History, Installation, Maintenance, Outcome
from app.core.model import Model, Situation
from app.families.hidden_state.filter import HealthFilter, HiddenSummary, new_summary
from app.families.hidden_state.parameters import Parameters
from app.families.hidden_state.posterior import HiddenPosterior, HiddenPrior


class HiddenStateModel(Model[HiddenSummary, HiddenPosterior]):
    """Without parameters it takes readings and forecasts nothing."""

    def __init__(
        self, parameters: Parameters | None, horizon: float | None = None, channels: int = 1
    ) -> None:
        """`channels` counts only where there are no parameters."""
        self.prior, self._channels = HiddenPrior(parameters, horizon), channels
        self._filter = HealthFilter(parameters) if parameters else None

    @property
    def gauge(self) -> Gauge:
        """A lasting jump is what the filter looks for, and a short one may be a change of state."""
        if self.prior.parameters is None:
            return Gauge((Sensor(steps=False),) * self._channels)
        emissions = self.prior.parameters.emissions
        sds = np.sqrt(np.diagonal(emissions.covariances, axis1=1, axis2=2).max(axis=0))
        moves = np.diff(emissions.means, axis=0)[0]
        return Gauge(
            tuple(
                Sensor(sign=float(np.sign(move)), noise_sd=sd, slack=abs(move), steps=False)
                for move, sd in zip(moves.tolist(), sds.tolist(), strict=True)
            )
        )

    def start(self, installation: Installation) -> HiddenSummary:
        return self._filter.start if self._filter else new_summary(np.empty(0), np.empty((0, 0)))

    def fold(self, summary: HiddenSummary, events: Events) -> HiddenSummary:
        if self._filter is None:
            return replace(summary, readings=summary.readings + events.observation_times.size)
        times, values, start = events.observation_times, events.observation_values, 0
        for row in np.flatnonzero(events.observation_jumps.any(axis=1)).tolist():
            # A restoration may have made the part healthy: the odds are even, for readings to tell.
            summary, start = self._filter.fold(summary, times[start:row], values[start:row]), row
            lags = self._filter.start.lag_means, self._filter.start.lag_covariances
            summary = replace(summary, log_odds=min(summary.log_odds, 0.0))
            summary = replace(summary, lag_means=lags[0], lag_covariances=lags[1])
        return self._filter.fold(summary, times[start:], values[start:])

    def posterior(self, summary: HiddenSummary, age: float) -> HiddenPosterior:
        return HiddenPosterior(self.prior, summary, age)

    def assume(self, situation: Situation) -> HiddenPosterior:
        """Levels, if given, are the part's only reading, taken now."""
        summary = self.start(Installation())
        if situation.levels is not None and self._filter:
            channels = self.prior.known.autoregression.mean.size
            if situation.levels.size != channels:
                raise ModelError(f"Give a level for each of the {channels} channels, or for none.")
            ages = np.array([situation.age], dtype=float)
            summary = self._filter.fold(summary, ages, situation.levels.reshape(1, -1))
        return self.posterior(summary, situation.age)

    def ended(self, history: History) -> History:
        return history.until(history.end)


def until_restored(history: History) -> History:
    """For a fit, in which no part recovers: the history censored at its first restoration."""
    events = history.events
    ages = events.maintenance_times[events.maintenance_kinds == Maintenance.RESTORATION]
    if ages.size == 0 or ages[0] >= history.end:
        return history
    earlier = events.until(np.nextafter(ages[0], -np.inf))
    return replace(history, events=earlier, outcome=Outcome(float(ages[0]), "removed"))
