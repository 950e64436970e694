"""Wear in an environment that is not logged, whose state is filtered from the readings.

The latest reading is taken as the true level. The slopes before it give the law of the present
state, and forecasts start the environment from that law.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.core.environment.outlook import RandomOutlook, long_run_shares
from app.core.fitting.screening import ended_at_crossing
from app.core.gauge import PRIOR_SDS, Gauge
from app.core.history import Events, History, Installation
from app.core.model import Model, Situation
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property
from app.families.wear.inferred.chain import FilteredState, HiddenChain, HiddenEnvironment
from app.families.wear.inferred.slopes import LevelPath
from app.families.wear.posterior import WearLaw, WearPosterior

_SLOPES_WARNED_OF = 5
"""A slope that no state explains is warned of until this many have followed it. A judgement."""
_NEGLIGIBLE = 1e-9
"""A state less likely than this is dropped. It is the exact methods' own tolerance."""
_IDLE = 0.02
"""Wear at under this share of the fastest rate does not set the scale of a life. A judgement."""


@dataclass(frozen=True)
class InferredSummary:
    time: float
    level: float | None
    new_level: float | None
    window_time: float
    window_level: float | None
    """The reading from which the next slope will be taken."""
    filtered: FilteredState
    """At that reading."""
    outlier: float = 0.0
    """The latest slope that no state explains."""
    slopes_since_outlier: int = _SLOPES_WARNED_OF


@dataclass(frozen=True)
class InferredModel(Model[InferredSummary, "InferredPosterior"]):
    law: WearLaw
    environment: HiddenEnvironment
    chain: HiddenChain
    window: float

    @property
    def gauge(self) -> Gauge:
        """A hidden state may be short and fast, so the screening allows each one's scatter too."""
        spread = PRIOR_SDS * self.law.sign * self.chain.slope_sd
        rates = self.law.sign * self.chain.rates
        return replace(self.law, rates=np.concatenate([rates, rates + spread])).gauge(switches=True)

    def start(self, installation: Installation) -> InferredSummary:
        initial = self.law.initial
        return InferredSummary(0.0, initial, initial, 0.0, initial, self.chain.new)

    def fold(self, summary: InferredSummary, events: Events) -> InferredSummary:
        times, values = events.readings()
        start = 0
        for row in np.flatnonzero(events.jumps()).tolist():
            # No slope is taken across a jump.
            summary, start = self._read(summary, times[start:row], values[start:row]), row + 1
            age, level = float(times[row]), float(values[row])
            filtered = self.chain.after(summary.filtered, age - summary.window_time)
            summary = replace(summary, time=age, level=level, filtered=filtered)
            summary = replace(summary, window_time=age, window_level=level)
        return self._read(summary, times[start:], values[start:])

    def _read(self, summary: InferredSummary, times: Floats, values: Floats) -> InferredSummary:
        if times.size == 0:
            return summary
        if summary.window_level is None or times[0] == 0:
            first, age = float(values[0]), float(times[0])
            filtered = self.chain.after(self.chain.new, age)
            new_level = self.law.level_when_new(first, age, self.chain.initial)
            summary = InferredSummary(age, first, new_level, age, first, filtered)
        levels = np.array([summary.window_level, *values])
        path = LevelPath(np.append(summary.window_time, times), levels).thinned(self.window)
        slopes = self.law.sign * path.slopes
        filtered, _ = self.chain.filter(summary.filtered, slopes, path.durations)
        outlier, since = summary.outlier, summary.slopes_since_outlier + slopes.size
        if (outliers := np.flatnonzero(self.chain.outlying(slopes))).size:
            outlier, since = float(path.slopes[outliers[-1]]), slopes.size - 1 - int(outliers[-1])
        return InferredSummary(
            float(times[-1]),
            float(values[-1]),
            summary.new_level,
            float(path.times[-1]),
            float(path.levels[-1]),
            filtered,
            outlier,
            min(since, _SLOPES_WARNED_OF),
        )

    def posterior(self, summary: InferredSummary, age: float) -> "InferredPosterior":
        unseen = max(age - summary.time, 0.0)
        return InferredPosterior(self.law, summary.level, summary.new_level, unseen, self, summary)

    def assume(self, situation: Situation) -> "InferredPosterior":
        summary = self.start(Installation())
        if situation.levels is not None:
            ages, levels = np.array([situation.age]), situation.levels[None, :1]
            summary = self.fold(summary, Events(observation_times=ages, observation_values=levels))
        return self.posterior(summary, situation.age)

    def ended(self, history: History) -> History:
        return ended_at_crossing(history, self.law.threshold, self.law.sign)

    def outlook(self, filtered: FilteredState) -> RandomOutlook:
        # A state that is all but ruled out would only make the lifetime's methods work harder.
        start = np.where(filtered.probabilities > _NEGLIGIBLE, filtered.probabilities, 0.0)
        start /= start.sum()
        return self.environment.outlook_from(start, filtered.time_in_state)


@dataclass(frozen=True)
class InferredPosterior(WearPosterior):
    model: InferredModel
    summary: InferredSummary

    @cached_property
    def filtered(self) -> FilteredState:
        """At the latest reading."""
        summary = self.summary
        return self.model.chain.after(summary.filtered, summary.time - summary.window_time)

    @cached_property
    def outlook(self) -> RandomOutlook:
        return self.model.outlook(self.filtered)

    @cached_property
    def outlook_from_new(self) -> RandomOutlook:
        return self.model.outlook(self.model.chain.new)

    @property
    def mean_load(self) -> Floats:
        """Where wear speeds up or slows down with age, the slower end sets the horizon."""
        chain = self.model.chain
        transition_rates = chain.routing * chain.stays.leaving[:, None]
        limits = [long_run_shares(transition_rates, at) for at in range(chain.rates.size)]
        ends = (chain.initial, chain.initial @ limits)
        worn = [load for load in ends if load @ chain.rates > _IDLE * chain.rates.max()]
        slowest = min(worn or [np.mean(ends, axis=0)], key=lambda load: float(load @ chain.rates))
        return np.asarray(slowest)

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = []
        if self.summary.slopes_since_outlier < _SLOPES_WARNED_OF:
            warnings.append(
                f"The signal lately changed at a rate of {self.summary.outlier:.3g}, far from "
                "that of any state. Check the readings. If they are right, the model does not "
                "describe this component, and the forecast should not be trusted."
            )
        if self.filtered.probabilities @ (self.model.chain.stays.leaving == 0) > 0.5:
            warnings.append(
                "The component is probably in a state that the model never leaves. That state's "
                "rate is taken as exact, so the forecast's intervals are too narrow."
            )
        return tuple(warnings)
