"""The `learned` model: how a history is folded into a summary."""

from dataclasses import replace

import numpy as np

from app.core.fitting.screening import ended_at_crossing
from app.core.gauge import LEAST_SPAN_SDS, Gauge, Sensor
from app.core.history import Events, History, Installation
from app.core.model import Model, Situation
from app.core.support.arrays import Floats, Ints
from app.families.learned.inputs import trends
from app.families.learned.inputs.level import recent_readings
from app.families.learned.inputs.summary import StateTimes
from app.families.learned.parameters import Layout, Parameters
from app.families.learned.posterior import LearnedPosterior, LearnedPrior, LearnedSummary

_TRAJECTORY_POINTS = 64
"""The health index is kept at every 2^k-th reading, with k the least that leaves this many."""


class LearnedModel(Model[LearnedSummary, LearnedPosterior]):
    def __init__(
        self, layout: Layout, parameters: Parameters | None, horizon: float | None
    ) -> None:
        self.layout, self.prior = layout, LearnedPrior(layout, parameters, horizon)
        self._signal = parameters.signal if parameters else None

    @property
    def gauge(self) -> Gauge:
        layout, signal = self.layout, self._signal
        sensors = [Sensor(rests=bool(layout.states), curves=True)] * len(layout.sensors)
        if signal:
            moves = signal.reader.units * signal.features.fusion.moves()
            least = LEAST_SPAN_SDS * signal.reader.units * (len(sensors) > 1)
            spans = np.maximum(np.abs(moves), least).tolist()
            sensors = [
                replace(own, sign=float(np.sign(move)), span=span or np.nan)
                for own, move, span in zip(sensors, moves.tolist(), spans, strict=True)
            ]
        if layout.threshold is not None:
            sensors[0] = replace(
                sensors[0],
                threshold=layout.threshold,
                sign=layout.sign or 0.0,
                span=np.nan,
                knee_above=0.0 if signal else np.inf,
            )
        corrects = bool(layout.conditions or layout.states)
        return Gauge(
            tuple(sensors),
            corrected=self._corrected if signal else None,
            uncorrected=corrects and not signal,
            splice="end",
        )

    def _corrected(self, values: Floats, states: Ints) -> Floats:
        """The sensors in their own units, as they would read in an average regime."""
        assert self._signal
        reader, count = self._signal.reader, len(self.layout.states)
        indicators = np.eye(count)[states] if count else np.empty((states.size, 0))
        levels = reader.corrected(values, indicators)[:, : reader.sensors]
        means = reader.regimes.means.mean(axis=0) * reader.scales[: reader.sensors]
        return np.asarray(reader.centres[: reader.sensors] + means + levels * reader.units)

    def start(self, installation: Installation) -> LearnedSummary:
        layout = self.layout
        return LearnedSummary(
            tuple(sorted(installation.attributes.items())),
            trends.no_readings(len(layout.sensors) + len(layout.conditions)),
            StateTimes(np.zeros(len(layout.states)), installation.state, installation.age),
        )

    def fold(self, summary: LearnedSummary, events: Events) -> LearnedSummary:
        if self.layout.threshold is not None:
            summary = replace(summary, recent=recent_readings(summary.recent, events))
        if self._signal is None:
            return summary
        reader = self._signal.reader
        informative = reader.informative(events)
        numbers = summary.readings + np.arange(informative.sum())
        count = summary.readings + numbers.size
        before, stride = _stride(summary.readings), _stride(count)
        charted = numbers % stride == 0
        wanted = informative.copy()
        wanted[informative] = charted | (numbers == count - 1)
        state, stays, snapshots = reader.read(summary.trends, summary.stays, events, wanted)
        summary = replace(summary, trends=state, stays=stays, readings=count)
        if numbers.size == 0:
            return summary
        points = snapshots[: int(charted.sum())]
        added = np.column_stack([points.ages, self._signal.features.fusion.health(points)])
        trajectory = np.vstack([summary.trajectory[:: stride // before], added])
        return replace(summary, latest=snapshots[-1:], trajectory=trajectory)

    def posterior(self, summary: LearnedSummary, age: float) -> LearnedPosterior:
        return LearnedPosterior(self.prior, summary, age)

    def assume(self, situation: Situation) -> LearnedPosterior:
        """Levels alone show no trend, so a straight path from a new unit's levels is assumed."""
        start = Installation(situation.state or 0, attributes=situation.attributes)
        events = Events(observation_values=np.empty((0, len(self.start(start).trends))))
        if situation.levels is not None:
            events = self.prior.straight_path(situation.age, situation.levels)
        summary = self.fold(self.start(start), events)
        assumed = situation.levels is not None and situation.age > 0
        return LearnedPosterior(self.prior, summary, situation.age, assumed)

    def ended(self, history: History) -> History:
        threshold, sign = self.layout.threshold, self.layout.sign
        return history if threshold is None else ended_at_crossing(history, threshold, sign)


def _stride(readings: int) -> int:
    return 1 << (max(readings - 1, 0) // _TRAJECTORY_POINTS).bit_length()
