"""Wear in a logged environment: the level follows from the log, and a reading resets it.

The level is the latest reading, or else the initial level, plus the integral of load @ rates since.
The rates are known, so only the environment is learned.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core.environment.base import Environment
from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import Outlook
from app.core.environment.phase_type import PhaseChain
from app.core.fitting.screening import ended_at_crossing
from app.core.gauge import Gauge
from app.core.history import Events, History, Installation
from app.core.model import Model, Situation
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property
from app.families.wear.forecast.lifetime import Wear
from app.families.wear.posterior import WearLaw, WearPosterior

_MATERIAL_RESIDUAL = 0.1
"""A reading is warned of if it is off by this share of the signal's whole range. A judgement."""


@dataclass(frozen=True)
class WearSummary:
    log: Any
    """The environment's own."""
    time: float
    level: float | None
    new_level: float | None
    residual: float = 0.0
    """How far the latest reading was from the level that the log implied."""
    unlogged: float = 0.0
    """A used part's age at installation, until it is read. `level` leaves out the wear of it."""


@dataclass(frozen=True)
class LoggedPosterior(WearPosterior):
    environment: Environment[Any]
    summary: WearSummary
    assumptions: tuple[str, ...] = ()

    @cached_property
    def outlook(self) -> Outlook:
        return self.environment.outlook(self.summary.log)

    @cached_property
    def outlook_from_new(self) -> Outlook:
        return self.environment.outlook_from_new(self.summary.log)

    @property
    def mean_load(self) -> Floats:
        return self.environment.mean_load(self.summary.log)

    @property
    def phases(self) -> PhaseChain | None:
        return self.environment.phases(self.summary.log)

    def with_rate_uncertainty(self, wear: Wear) -> Wear:
        log_sd = self.environment.reward_log_sd(self.summary.log, wear.rates, wear.gap)
        return replace(wear, log_sd=log_sd)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warnings = self.assumptions + self.environment.warnings(self.summary.log)
        span = abs(self.law.threshold - (self.new_level or 0.0))
        if abs(self.summary.residual) > _MATERIAL_RESIDUAL * span:
            warnings += (
                f"The latest reading differs by {self.summary.residual:+.3g} from the level that "
                "the rates and the log implied. Check them, or use a diffusion model, which "
                "learns its rates.",
            )
        return warnings


@dataclass(frozen=True)
class WearModel(Model[WearSummary, LoggedPosterior]):
    law: WearLaw
    environment: Environment[Any]

    @property
    def gauge(self) -> Gauge:
        gauge = self.law.gauge(self.environment.columns > 1)
        loads = getattr(self.environment, "loads", None)
        if loads is None or self.law.rates is None:
            return gauge
        # A schedule's loads may be covariates, so its rates are not the law's own.
        return replace(self.law, rates=loads @ self.law.rates).gauge(switches=True)

    def start(self, installation: Installation) -> WearSummary:
        initial, age = self.law.initial, installation.age
        return WearSummary(self.environment.start(installation), age, initial, initial, 0.0, age)

    def fold(self, summary: WearSummary, events: Events) -> WearSummary:
        log, path = self.environment.fold(summary.log, events)
        times, values = events.readings()
        end = max(summary.time, events.last_time)
        # Each reading, and then the end, lies a known change away from the level before it.
        changes = np.diff(self._change(path, np.append(times, end) - summary.time), prepend=0.0)
        implied = np.append(np.nan if summary.level is None else summary.level, values) + changes
        new_level, residual = summary.new_level, summary.residual
        if times.size:
            if times[0] == 0 or new_level is None:
                new_level = self._new_level(float(values[0]), float(times[0]))
            told = times[-1] and not events.jumps()[-1] and (times.size > 1 or not summary.unlogged)
            residual = float(np.nan_to_num(values[-1] - implied[-2])) if told else 0.0
        level = None if np.isnan(implied[-1]) else float(implied[-1])
        return WearSummary(
            log, end, level, new_level, residual, 0.0 if times.size else summary.unlogged
        )

    def posterior(self, summary: WearSummary, age: float) -> LoggedPosterior:
        level, new_level, unseen = summary.level, summary.new_level, max(age - summary.time, 0.0)
        # Wear adds up in any order, so a used part's unknown past may be taken to come last.
        unseen += summary.unlogged
        return LoggedPosterior(self.law, level, new_level, unseen, self.environment, summary)

    def assume(self, situation: Situation) -> LoggedPosterior:
        installation = Installation(situation.state or 0, situation.clock_time)
        new, age = self.start(installation), situation.age
        log = self.environment.assume(installation, age, situation.time_in_state)
        if situation.levels is not None:
            level = float(situation.levels[0])
            new_level = self._new_level(level, age) if new.new_level is None else new.new_level
            return self.posterior(WearSummary(log, age, level, new_level), age)
        if age == 0:
            return self.posterior(replace(new, log=log), age)
        if situation.state is None or not self.environment.outlook(log).is_random:
            return self.posterior(new, age)
        held = self.fold(new, Events(np.array([age]), np.array([situation.state])))
        assumption = (
            "With a state and no level, the whole age is taken to have been spent in that state. "
            "Give the level, or leave out the state to assume only survival."
        )
        return replace(self.posterior(replace(held, log=log), age), assumptions=(assumption,))

    def ended(self, history: History) -> History:
        """Only a reading or an outcome ends a life: the level that a log implies is inferred."""
        return ended_at_crossing(history, self.law.threshold, self.law.sign)

    def _new_level(self, level: float, age: float) -> float:
        load = self.environment.mean_load(self.environment.start(Installation()))
        return self.law.level_when_new(level, age, load)

    def _change(self, path: LoadPath, durations: Floats) -> Floats:
        """Of the signal, after each duration along the path. Without rates, NaN after any time."""
        if self.law.rates is None:
            return np.where(durations > 0, np.nan, 0.0)
        return path.integral(path.loads @ self.law.rates, durations)
