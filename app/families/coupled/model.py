"""The `coupled` family: a series system, with a prior for each member."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from app.core.fitting.direction import direction_of
from app.core.fitting.screening import after_restoration, ended_at_crossing, lasting_crossing
from app.core.gauge import PRIOR_SDS, Gauge, Sensor
from app.core.history import Events, History, Installation
from app.core.model import Model, Situation
from app.core.stats.conjugate import SlopeStatistics
from app.families.coupled.inference.summary import Summary, fold
from app.families.coupled.posterior import CoupledPosterior, Members


@dataclass(frozen=True)
class CoupledModel(Model[Summary, CoupledPosterior]):
    members: Members

    @property
    def gauge(self) -> Gauge:
        """Each member's rate may be moved by all that the others can do to it."""
        members, system, prior = self.members, self.members.system, self.members.prior
        extents = np.fmax(np.abs(system.thresholds), np.abs(members.initial))
        if not system.continuous:
            extents = np.array([levels.size for levels in system.levels])
        variances = np.where(prior.proper, prior.typical_variance, 0.0)
        sds = np.sqrt(np.where(prior.proper, prior.variance_ratio, np.nan) * variances)
        margins = PRIOR_SDS * sds + np.abs(system.effects) @ extents
        rates = np.where(prior.proper, prior.rate, np.nan)
        columns = system.thresholds, members.signs, members.initial, variances, rates, margins
        return Gauge(
            tuple(
                Sensor(
                    threshold,
                    sign,
                    initial,
                    variance=variance,
                    rates=(rate - by, rate, rate + by),
                    knee_above=0.0,
                )
                for threshold, sign, initial, variance, rate, by in np.transpose(columns).tolist()
            )
        )

    def start(self, installation: Installation) -> Summary:
        members, size = self.members, self.members.system.size
        return Summary(
            time=0.0,
            signals=members.initial,
            read=True,
            signs=members.signs,
            new_signals=members.initial,
            statistics=SlopeStatistics.none(size),
            crossed=np.zeros(size, dtype=bool),
            replacement_times=np.empty(0),
            replacement_members=np.empty(0, dtype=np.int64),
            estimated=np.zeros(size, dtype=bool),
        )

    def fold(self, summary: Summary, events: Events) -> Summary:
        return fold(self.members.system, self.members.prior, summary, events)

    def posterior(self, summary: Summary, age: float) -> CoupledPosterior:
        return CoupledPosterior(self.members, summary, age)

    def assume(self, situation: Situation) -> CoupledPosterior:
        summary = self.start(Installation())
        if situation.levels is not None:
            levels = np.asarray(situation.levels, dtype=float).reshape(1, -1)
            reading = Events(observation_times=np.array([situation.age]), observation_values=levels)
            summary = replace(self.fold(summary, reading), statistics=summary.statistics)
        return self.posterior(summary, situation.age)

    def ended(self, history: History) -> History:
        """A member that is replaced before the next reading does not end the system."""
        events, members = history.events, self.members
        if events.observation_times.size == 0:
            return history
        failures = []
        for member, name in enumerate(members.names):
            threshold = float(members.system.thresholds[member])
            sign = (
                members.signs[member] or direction_of([events.readings(member)[1]], threshold).sign
            )
            if (age := _crossed_at(events, member, threshold, sign)) is not None:
                part = _part(history, member, age, members.initial[member])
                failures.append(ended_at_crossing(part, threshold, sign, mode=name))
        if not failures:
            return history
        first = min(failures, key=lambda part: part.end)
        return replace(history, events=events.until(first.events.last_time), outcome=first.outcome)


def _crossed_at(events: Events, member: int, threshold: float, sign: float) -> float | None:
    """The age of the first reading at which one of a member's parts had failed in service."""
    times, values = events.readings(member)
    past, restored = sign * (values - threshold) >= 0, after_restoration(events, member)
    replaced = times.searchsorted(
        events.replacement_times[events.replacement_members == member], "right"
    )
    for low, high in pairwise([0, *replaced.tolist(), times.size + 1]):
        since = int(np.flatnonzero(restored[low:high]).max(initial=0))
        first = lasting_crossing(past[low:high], since)
        if first is not None and low + first + 1 < high:
            return float(times[low + first])
    return None


def _part(history: History, member: int, age: float, initial: float) -> History:
    """The last two levels, up to `age`, of the part that was then in a member's place."""
    events = history.events
    times, values = events.until(age).readings(member)
    own = events.replacement_times[events.replacement_members == member]
    replacements = own[own < times[-1]]
    fitted = replacements.max(initial=0.0)
    if replacements.size:
        times, values = times[times > fitted], values[times > fitted]
    if times[0] > fitted:
        times, values = np.append(fitted, times), np.append(initial, values)
    readings = Events(observation_times=times[-2:], observation_values=values[-2:, None])
    return History(history.name, readings)
