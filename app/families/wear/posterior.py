"""One wearing component's forecasts, from its level and its environment's outlook.

The level is taken as known at the latest event. With the gap left from there to the threshold, the
life T is the time that the wear takes to grow by that gap. After a further time u that was survived
unseen, the residual life has the survival function P(T > u + t) / P(T > u).
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.environment.outlook import Outlook, Plan
from app.core.environment.phase_type import PhaseChain
from app.core.errors import ModelError, NotEnoughData
from app.core.gauge import Gauge, Sensor
from app.core.life.residual_life import ResidualLife
from app.core.model import BAND_PROBABILITIES, HORIZON_IN_LIVES, Posterior
from app.core.passage import level_bands, threshold_costs
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property
from app.families.wear.forecast.deterministic import REACHED, scheduled_life, scheduled_wear
from app.families.wear.forecast.lifetime import Wear, planned_life
from app.families.wear.forecast.markov.chain import WearChain
from app.families.wear.forecast.markov.transform import LifeTransform

_PASSED = (
    "The latest reading and the states logged since put the signal at or past the threshold. If "
    "the component still runs, post a reading of its level."
)


@dataclass(frozen=True)
class WearLaw:
    """All that a model says of its signal."""

    rates: Floats | None
    """With the signal's own sign, one for each column of a load. None until they are fitted."""
    threshold: float
    sign: float
    """1 if the signal rises and -1 if it falls."""
    initial: float | None = None
    horizon: float | None = None

    def level_when_new(self, level: float, age: float, load: Floats) -> float:
        """From a first reading, at the rate of a typical load."""
        return level if self.rates is None else level - age * float(load @ self.rates)

    def gauge(self, switches: bool) -> Gauge:
        """`switches`: whether there are several states, in some of which a part may rest."""
        initial = np.nan if self.initial is None else self.initial
        sensor = Sensor(self.threshold, self.sign, initial, rests=switches)
        if self.rates is not None:
            # Rates are taken as exact, but a part that runs at half or twice them is no fault.
            ends = np.concatenate([self.rates / 2, self.rates * 2])
            rates = float(ends.min()), float(self.rates.mean()), float(ends.max())
            sensor = replace(
                sensor,
                rates=rates,
                rests=not self.rates.all(),
                knee_above=float(np.abs(self.rates).max()),
            )
        return Gauge((sensor,), splice="start")


@dataclass(frozen=True)
class WearPosterior(Posterior):
    """A level, and an environment from there. A subclass says how the environment is known."""

    law: WearLaw
    level: float | None
    """At the latest event. None while it cannot be told."""
    new_level: float | None
    """When the component was new: as given, or else worked back from its first reading."""
    unseen: float
    """The time since the latest event."""

    @property
    @abstractmethod
    def outlook(self) -> Outlook:
        """From the latest event."""

    @property
    @abstractmethod
    def outlook_from_new(self) -> Outlook: ...

    @property
    @abstractmethod
    def mean_load(self) -> Floats: ...

    @property
    def phases(self) -> PhaseChain | None:
        """`outlook` as a Markov chain with known rates, where it is semi-Markov and has one."""
        return None

    def with_rate_uncertainty(self, wear: Wear) -> Wear:
        """The same wear, with a random factor on its rates for what the outlook takes as known."""
        return wear

    @cached_property
    def horizon(self) -> float:
        return self.law.horizon or HORIZON_IN_LIVES * self._typical_life()

    def residual_life(self, horizon: float) -> ResidualLife:
        if self._passed:
            return ResidualLife.spent(horizon, _PASSED)
        wear = self.with_rate_uncertainty(self._wear(self.level))
        return wear.life(self.outlook, self.unseen, horizon, self.phases)

    def planned_life(self, plan: Plan, horizon: float) -> ResidualLife:
        if self._passed:
            return ResidualLife.spent(horizon, _PASSED)
        wear = self._wear(self.level)
        future = plan.outlook(np.zeros_like(wear.rates))
        return planned_life(wear, self.outlook, self.unseen, future, horizon)

    def threshold_policy(self, costs: Costs) -> ThresholdPolicy:
        wear, start, sign = self._wear(self.new_level), self.new_level or 0.0, self.law.sign
        if wear.gap <= 0:
            raise ModelError(
                "The signal starts at or past the threshold, so no level can be chosen. Correct "
                "the first reading or the threshold."
            )
        risen = None if self.level is None else sign * (self.level - start)
        problem = self.with_rate_uncertainty(wear).passage(self.outlook_from_new)
        found = threshold_costs(problem, costs, self.horizon)
        return found.policy(lambda rises: start + sign * rises, risen)

    def bands(self, durations: Floats) -> Floats:
        wear, shape = self._wear(self.level), (len(BAND_PROBABILITIES), durations.size)
        if self._passed:
            rises = np.zeros(shape)
        elif not self.outlook.is_random:
            risen = scheduled_wear(wear.rates, self.outlook, self.unseen + durations)
            rises = np.ones(shape) * risen
        else:
            problem = self.with_rate_uncertainty(wear).passage(self.outlook, self.unseen)
            rises = level_bands(problem, durations)
        return np.sort(self.law.threshold - self.law.sign * (wear.gap - rises), axis=0)[None]

    @property
    def _passed(self) -> bool:
        rounding = (1 - REACHED) * abs(self.law.threshold - (self.new_level or 0.0))
        return self._wear(self.level).gap <= rounding

    def _wear(self, level: float | None) -> Wear:
        if self.law.rates is None:
            raise NotEnoughData("The model has no `rates`. Give them, or fit it to a fleet.")
        if level is None:
            message = "The level is unknown. Post a reading, or give the model's `signal.initial`."
            raise NotEnoughData(message, 1)
        return Wear(self.law.sign * self.law.rates, self.law.sign * (self.law.threshold - level))

    def _typical_life(self) -> float:
        wear, outlook = self._wear(self.new_level), self.outlook_from_new
        wear = replace(wear, gap=abs(wear.gap) or 1.0)
        if not outlook.is_random:
            life = scheduled_life(wear.rates, wear.gap, outlook)
            if np.isfinite(life):
                return life
        elif outlook.generator:
            chain = WearChain.of(outlook.start, outlook.generator.mean, wear.rates, wear.gap)
            if moments := LifeTransform(chain).moments():
                return moments[0]

        def life_under(load: Floats) -> float:
            # Where the environment ends up wearing nothing, the states that do wear set the scale.
            rate = float(load @ wear.rates) or float(np.abs(wear.rates).mean())
            return wear.gap / rate if rate > 0 else 1.0

        return outlook.typical_life(self.mean_load, life_under)
