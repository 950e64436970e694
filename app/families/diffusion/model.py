"""The diffusion model, and how a history is folded into a bounded summary.

    S(t) = S(0) + integral of rate[U(v)] dv + offset[U(t)] - offset[U(0)] + sigma W(t)

U is the environment and W a Brownian motion. The component fails when S first reaches the threshold
(the thesis, equation 4.1.1). So an increment between readings is N(x @ coefficients, sigma ** 2 *
span). The coefficients are the rates and then the offsets. The *exposures* x are the time spent
under each load, and then the change in each state's indicator. A *span* is a duration on the
model's time scale.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.core.environment.base import Environment
from app.core.environment.load_path import LoadPath
from app.core.fitting.screening import ended_at_crossing
from app.core.gauge import Gauge
from app.core.history import Events, History, Installation
from app.core.model import Model, Situation
from app.core.support.arrays import Floats
from app.core.time_scale import TimeScale
from app.families.diffusion.conditions import ConditionEffects
from app.families.diffusion.effects import AttributeEffects
from app.families.diffusion.gauge import gauge_of
from app.families.diffusion.inference.readings import FilteredLevel, no_readings, with_readings
from app.families.diffusion.posterior import DiffusionPosterior, DiffusionSummary
from app.families.diffusion.prior import SignalPrior

MOST_PIECES = 256
"""How many pieces of the path since the latest reading a summary keeps. A judgement: it bounds the
summary's size, and past it only the chance of a crossing in the oldest pieces is approximate."""
_SAME_TIME = 1 + 64 * np.finfo(float).eps
"""The end of a piece is a sum of durations, so one that falls on a reading may miss by rounding."""
_ONE_STATE = (
    "Only the state was given, so the signal is taken to have run in it since new. Give the level "
    "as well, or leave out the state."
)


@dataclass(frozen=True)
class DiffusionModel(Model[DiffusionSummary, DiffusionPosterior]):
    prior: SignalPrior
    environment: Environment[Any]
    column_names: tuple[str, ...] = ("steady",)
    horizon: float | None = None
    attributes: AttributeEffects = field(default_factory=AttributeEffects)
    conditions: ConditionEffects = field(default_factory=ConditionEffects)

    @property
    def gauge(self) -> Gauge:
        has_effects = bool(self.attributes.effects or self.conditions.effects)
        return gauge_of(self.prior, self.environment.columns > 1, has_effects)

    def start(self, installation: Installation) -> DiffusionSummary:
        shift = self.attributes.shift(installation.attributes)
        return DiffusionSummary(
            self.environment.start(installation),
            no_readings(self.attributes.shifted(self.prior, shift)),
            LoadPath.empty(self.environment.columns),
            shift,
            self.conditions.start(),
            time=installation.age,
            unlogged=installation.age,
        )

    def fold(self, summary: DiffusionSummary, events: Events) -> DiffusionSummary:
        log, travelled = self.environment.fold(summary.log, events)
        logged, travelled = self.conditions.fold(
            summary.conditions, events, travelled, summary.time
        )
        readings, path = summary.readings, summary.path.then(travelled)
        (times, values), unlogged = events.readings(), summary.unlogged
        if times.size:
            jumped = events.jumps() != 0
            if unlogged:
                # A used part's first reading shows a rate only if there is one state.
                load = self.environment.mean_load(summary.log)
                path, unlogged = LoadPath.constant(unlogged, load).then(path), 0.0
                jumped[0] |= load.size > 1
            rows = exposures(path, readings.time, times, self.prior.time_scale)
            path = _path_after(path, readings.time, float(times[-1]))
            readings = with_readings(readings, self.prior, times, values, rows, jumped)
        path = _bounded(path, readings.time, self.prior.time_scale)
        time = max(summary.time, events.last_time)
        return DiffusionSummary(log, readings, path, summary.shift, logged, time, unlogged)

    def posterior(self, summary: DiffusionSummary, age: float) -> DiffusionPosterior:
        prior = self.attributes.shifted(self.prior, summary.shift)
        return DiffusionPosterior(
            prior, self.environment, self.conditions, self.column_names, summary, age, self.horizon
        )

    def assume(self, situation: Situation) -> DiffusionPosterior:
        installation = Installation(
            situation.state or 0, situation.clock_time, situation.attributes
        )
        summary, age = self.start(installation), situation.age
        log = self.environment.assume(installation, age, situation.time_in_state)
        if situation.levels is not None:
            # The conditions are taken to have held since new.
            given = Events(observation_times=np.zeros(1), observation_values=situation.levels[None])
            logged, _ = self.conditions.fold(summary.conditions, given, summary.path, 0.0)
            summary = replace(summary, conditions=logged)
        if situation.levels is None or np.isnan(situation.levels[0]):
            if age == 0:
                return self.posterior(replace(summary, log=log), age)
            if situation.state is None or not self.environment.outlook(log).is_random:
                return self.posterior(summary, age)
            held = self.fold(summary, Events(np.array([age]), np.array([situation.state])))
            return replace(self.posterior(replace(held, log=log), age), assumptions=(_ONE_STATE,))
        value = float(situation.levels[0])
        filtered = FilteredLevel(
            float(self.prior.transform(value)), np.zeros(len(summary.readings.root)), 0
        )
        first = summary.readings.first
        readings = replace(
            summary.readings,
            time=age,
            filtered=filtered,
            first=np.append(filtered.error[:-1], filtered.level) if first is None else first,
            extremes=(value, value),
            latest=value,
        )
        return self.posterior(replace(summary, log=log, readings=readings, time=age), age)

    def ended(self, history: History) -> History:
        threshold = self.prior.threshold
        if threshold is None or threshold.sd > 0:
            return history
        return ended_at_crossing(history, threshold.mean, self.prior.sign)


def exposures(path: LoadPath, start: float, times: Floats, time_scale: TimeScale) -> Floats:
    """(times, 2 * columns): the exposures of each interval from `start` through `times`.

    The path begins at `start`. A jump at the time of a reading comes before it.
    """
    columns = path.loads.shape[1]
    rows = np.zeros((times.size, 2 * columns))
    if times.size == 0 or path.durations.size == 0:
        return rows
    ends = _ends(path, start)
    cuts = np.union1d(np.append(ends[ends < times[-1]], start), times)
    pieces = np.minimum(np.searchsorted(ends, cuts[:-1], side="right"), ends.size - 1)
    integrals = path.loads[pieces] * np.diff(time_scale(cuts))[:, None]
    np.add.at(rows[:, :columns], np.searchsorted(times, cuts[1:]), integrals)
    readings = np.searchsorted(times * _SAME_TIME, ends)
    seen = readings < times.size
    np.add.at(rows[:, columns:], readings[seen], path.jumps[seen])
    return rows


def _path_after(path: LoadPath, start: float, time: float) -> LoadPath:
    """What is left of a path that begins at `start`, after a reading at `time`."""
    ends = _ends(path, start)
    later = ends > time * _SAME_TIME
    durations = np.minimum(path.durations[later], ends[later] - time)
    return LoadPath(durations, path.loads[later], path.jumps[later])


def _bounded(path: LoadPath, start: float, time_scale: TimeScale) -> LoadPath:
    """The path in at most `MOST_PIECES` pieces, the oldest merged into one of their mean load.

    The signal's mean and variance at the end of every piece that is left stay exact.
    """
    path = _without_heartbeats(path)
    merged = path.durations.size - MOST_PIECES + 1
    if merged < 2:
        return path
    spans = np.diff(time_scale(np.append(start, _ends(path, start)[:merged])))
    load = spans @ path.loads[:merged] / spans.sum() if spans.any() else path.loads[0]
    return LoadPath(
        np.append(path.durations[:merged].sum(), path.durations[merged:]),
        np.vstack([load, path.loads[merged:]]),
        np.vstack([path.jumps[:merged].sum(axis=0), path.jumps[merged:]]),
    )


def _ends(path: LoadPath, start: float) -> Floats:
    return np.cumsum(np.append(start, path.durations))[1:]


def _without_heartbeats(path: LoadPath) -> LoadPath:
    """Join neighbours that differ in nothing, so that batching leaves no mark on the path."""
    real = (path.durations > 0) | path.jumps.any(axis=1)
    durations, loads, jumps = path.durations[real], path.loads[real], path.jumps[real]
    if durations.size == 0:
        return LoadPath(durations, loads, jumps)
    changes = jumps[:-1].any(axis=1) | (loads[:-1] != loads[1:]).any(axis=1)
    firsts = np.flatnonzero(np.append(True, changes))
    return LoadPath(
        np.add.reduceat(durations, firsts), loads[firsts], np.add.reduceat(jumps, firsts)
    )
