"""What a `learned` model forecasts for one component, and why.

The regression gives the law of the time from the latest reading to failure. Survival since then
truncates it. Before the first reading, the law by age stands in. The law is widened for what is
missing, and a warning says so. A regression cannot extrapolate, so an unfamiliar component gets
the earliest by median of three laws:
the regression's, that by age, and a straight line's to the threshold.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.core.advice.costs import CostCurve, Costs, ThresholdPolicy
from app.core.errors import NotEnoughData
from app.core.history import Events
from app.core.life.residual_life import ResidualLife
from app.core.model import BAND_PROBABILITIES, HORIZON_IN_LIVES, Posterior
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property
from app.core.support.words import listed, quoted
from app.families.learned.forecast.law import DurationLaw, TwoPieceT
from app.families.learned.inputs import trends
from app.families.learned.inputs.attributes import Attribute, attribute_features
from app.families.learned.inputs.features import SHIFT
from app.families.learned.inputs.fusion import fresh
from app.families.learned.inputs.level import filtered_level
from app.families.learned.inputs.summary import Snapshots, StateTimes
from app.families.learned.parameters import Layout, Parameters, SignalModel

_UNFITTED = "The model has not been fitted, so it cannot forecast. Fit it to the fleet's histories."
_NOTABLE_LOSS = 0.02
"""Missing sensors get a warning where they leave this share of an index's variance open."""
_NOTABLE_SILENCE = 0.05
"""So does a health index that has not been read for this share of the age."""
_NOTABLE_EXCESS = 0.5
"""So does an attribute that is this many standard deviations outside the fleet's range."""
_LINE_SCALES = np.array([1.0, 0.5])
"""Early and late, in log time, about a straight line's crossing. A judgement: wear speeds up."""
_MOST_NOVELTY = 3.0
"""The scales are multiplied by the novelty, up to this. A judgement."""


@dataclass(frozen=True)
class LearnedSummary:
    attributes: tuple[tuple[str, float | str], ...]
    trends: Floats
    stays: StateTimes
    readings: int = 0
    recent: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """The latest ages and readings of a signal that has a threshold."""
    latest: Snapshots | None = None
    trajectory: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Ages, and the health index at them."""


class _Forecast(NamedTuple):
    law: DurationLaw
    survived: float
    """How long the component is known to have lasted under the law."""
    method: str

    def median(self) -> float:
        return self.law.quantiles(np.array(0.5), self.survived).item()


class LearnedPrior:
    """The parameters, and the results for the fleet, which a model's posteriors all share."""

    def __init__(
        self, layout: Layout, parameters: Parameters | None, horizon: float | None
    ) -> None:
        self.layout, self.parameters = layout, parameters
        self.signal = parameters.signal if parameters else None
        self.horizon = horizon or HORIZON_IN_LIVES * (
            parameters.typical_life if parameters else 1.0
        )
        self.policy = lru_cache(maxsize=8)(self._policy)

    @property
    def known(self) -> Parameters:
        if self.parameters is None:
            raise NotEnoughData(_UNFITTED)
        return self.parameters

    def in_own_units(self, index: Floats) -> Floats:
        """Health indices as levels of the signal, where that has a threshold."""
        if self.signal is None or self.layout.threshold is None:
            return index
        fusion = self.signal.features.fusion
        return self.signal.reader.raw_levels(fusion.new_levels[0] + index / fusion.weights[0, 0])

    def straight_path(self, age: float, levels: Floats) -> Events:
        ages = np.unique(np.linspace(0, age, 20))
        values = np.tile(levels, (ages.size, 1))
        if self.signal and age > 0:
            reader, sensors = self.signal.reader, self.signal.reader.sensors
            now = reader.corrected(levels[None], np.zeros((1, len(self.layout.states))))[
                0, :sensors
            ]
            risen = (now - self.signal.features.fusion.new_levels) * reader.scales[:sensors]
            risen = np.nan_to_num(risen * reader.regimes.scales.mean(axis=0))
            values[:, :sensors] -= np.outer(1 - ages / age, risen)
        return Events(observation_times=ages, observation_values=values)

    def _policy(self, costs: Costs) -> ThresholdPolicy:
        if self.signal:
            return self.signal.references.policy(costs)
        fleet = self.known
        law = fleet.lifetime.of(np.zeros(fleet.lifetime.coefficients.size))
        life = DurationLaw(law, np.array(fleet.typical_life), 0.0).residual_life(
            0, self.horizon, "", fleet.failures
        )
        rate = costs.failure / max(life.mean, 1e-9 * self.horizon)
        return ThresholdPolicy(
            (None,), rate, rate, (False,), (CostCurve(np.empty(0), np.empty(0)),)
        )


@dataclass(frozen=True)
class LearnedPosterior(Posterior):
    prior: LearnedPrior
    summary: LearnedSummary
    age: float
    assumed_path: bool = False

    @property
    def horizon(self) -> float:
        return self.prior.horizon

    @cached_property
    def _read(self) -> tuple[SignalModel, Snapshots] | None:
        signal, latest = self.prior.signal, self.summary.latest
        return (signal, signal.features.fusion.as_of(latest)) if signal and latest else None

    @cached_property
    def _attributes(self) -> Floats:
        return attribute_features(self.prior.known.attributes, dict(self.summary.attributes))

    @cached_property
    def _excesses(self) -> list[tuple[Attribute, float | None]]:
        own = dict(self.summary.attributes)
        return [(each, each.excess(own)) for each in self.prior.known.attributes]

    @cached_property
    def _features(self) -> Floats:
        assert self._read
        return self._read[0].features.of(self._read[1], self._attributes[None])

    @cached_property
    def novelty(self) -> float | None:
        """Above 1, the component is unlike those that the model learned from."""
        return self._read[0].regression.novelty(self._features).item() if self._read else None

    @cached_property
    def _missing(self) -> tuple[list[str], float]:
        """The sensors that are used and were not read lately, and the share that is left open."""
        if not self._read:
            return [], 0.0
        signal, latest = self._read
        read = fresh(latest, signal.reader.sensors)[0]
        silent = np.flatnonzero(~read & (signal.reader.scales[: read.size] > 0))
        names = [self.prior.layout.sensors[place] for place in silent]
        return names, signal.features.fusion.unexplained(read) if names else 0.0

    @cached_property
    def _law(self) -> _Forecast:
        fleet = self.prior.known
        variance = sum(each.influence * (1 if by is None else by**2) for each, by in self._excesses)
        law = fleet.lifetime.of(self._attributes, variance)
        by_age = _Forecast(
            DurationLaw(law, np.array(fleet.typical_life), 0), self.age, "life by age"
        )
        if not self._read:
            return by_age
        (signal, latest), regression = self._read, self._read[0].regression
        variance += self._missing[1] * regression.variance
        predictions = regression.predict(self._features, signal.stages)
        widening = float(np.clip(self.novelty or 1.0, 1.0, _MOST_NOVELTY))
        law = regression.calibration.law(predictions, variance, widening)
        padded, since = signal.features.padded(latest.ages), self.age - latest.ages.item()
        regressed = _Forecast(DurationLaw(law, padded, SHIFT), since, "learned regression")
        if widening == 1:
            return regressed
        fusion = signal.features.fusion
        index = fusion.indices(fusion.completed(latest))[0, 0, trends.LATEST]
        laws = [regressed, by_age]
        if signal.features.has_threshold and 0 < index < 1:
            line = TwoPieceT(np.log(1 / index - 1), *_LINE_SCALES)
            laws.append(_Forecast(DurationLaw(line, padded, 0), since, "straight line"))
        return min(laws, key=_Forecast.median)

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.prior.parameters is None:
            return (_UNFITTED,)
        return (*self._attribute_warnings(), *self._reading_warnings())

    def _attribute_warnings(self) -> Iterator[str]:
        own = dict(self.summary.attributes)
        for each, excess in self._excesses:
            opening = f"The attribute {quoted(each.name)} is"
            if excess is None:
                state = "missing"
                if each.name in own:
                    state = f"{quoted(str(own[each.name]))}, which the model did not learn from"
                yield f"{opening} {state}. The fleet's average is taken, and the forecast widened."
            elif excess > _NOTABLE_EXCESS:
                known = f"{each.bounds[0]:g} to {each.bounds[1]:g}"
                yield f"{opening} outside the fleet's range, {known}, so its effect is a guess."

    def _reading_warnings(self) -> Iterator[str]:
        summary = self.summary
        if self.prior.signal is None:
            yield "This model forecasts by age alone. Readings do not move its forecast."
        if not (self._read and summary.latest):
            return
        if (self.novelty or 0.0) > 1:
            yield (
                "This component is unlike any that the model learned from, so its forecast is a "
                "guess. Check its readings and attributes, or fit the model again."
            )
        if (read_at := self._read[1].ages.item()) < (1 - _NOTABLE_SILENCE) * summary.latest.ages:
            yield (
                f"The sensors that show wear were last read at about age {read_at:.4g}. The "
                "forecast counts from there."
            )
        if self._missing[1] > _NOTABLE_LOSS:
            yield (
                f"Not read lately: {listed(self._missing[0])}. The forecast leans on the other "
                "channels, and is widened."
            )
        if self.assumed_path:
            yield (
                "A level alone shows no trend, so a straight path from new was assumed. Post the "
                "component's readings for a forecast that the fleet supports."
            )

    def residual_life(self, horizon: float) -> ResidualLife:
        law, survived, method = self._law
        if why := self._spent():
            return ResidualLife.spent(horizon, why)
        return law.residual_life(survived, horizon, method, self.prior.known.failures)

    def _spent(self) -> str | None:
        """Why no life is left. A noisy signal is judged on its filtered level."""
        layout, recent = self.prior.layout, self.summary.recent
        if not recent.size or layout.threshold is None or not layout.sign:
            return None
        # Where states or conditions move the readings, their scatter is no noise.
        moved = layout.states or layout.conditions
        level = recent[-1, 1] if moved else filtered_level(recent, layout.sign)
        if layout.sign * (level - layout.threshold) < 0:
            return None
        subject = "The latest reading" if level == recent[-1, 1] else "The filtered level"
        return f"{subject} is at or past the threshold."

    @cached_property
    def health(self) -> float | None:
        return self._read[0].features.fusion.health(self._read[1]).item() if self._read else None

    @property
    def trajectory(self) -> Floats:
        """Ages and the health index, up to the latest reading."""
        kept = self.summary.trajectory
        if not self._read:
            return kept
        age = self._read[1].ages.item()
        return np.vstack([kept[kept[:, 0] < age], [age, self.health or 0.0]])

    @property
    def contributions(self) -> Floats:
        """What each sensor adds to the index that fuses them all."""
        if not self._read:
            return np.empty(0)
        fusion = self._read[0].features.fusion
        return fusion.completed(self._read[1])[0, :, trends.SMOOTHED] * fusion.weights[:, -1]

    def most_similar(self, count: int) -> list[tuple[int, float, float]]:
        """The reference units that match best: each one's place, matched age and distance."""
        if not self._read:
            return []
        signal = self._read[0]
        distances, _, log_ages = signal.stages.matched(
            self._features, signal.regression.matching.weights
        )
        ages = signal.features.padded(self._read[1].ages) * np.exp(
            log_ages[0]
        ) - signal.features.padded(np.zeros(1))
        nearest = np.argsort(distances[0], kind="stable")[:count].tolist()
        return [(unit, max(ages[unit], 0.0), np.sqrt(distances[0, unit])) for unit in nearest]

    def threshold_policy(self, costs: Costs) -> ThresholdPolicy:
        policy = self.prior.policy(costs)
        (level,), (curve,) = policy.levels, policy.curves
        reached = level is not None and self.health is not None and self.health >= level
        own = None if level is None else self.prior.in_own_units(np.array(level)).item()
        curves = (CostCurve(self.prior.in_own_units(curve.levels), curve.cost_rates),)
        return replace(policy, levels=(own,), reached=(reached,), curves=curves)

    def bands(self, durations: Floats) -> Floats:
        if self.prior.signal is None:
            return np.empty((0, len(BAND_PROBABILITIES), durations.size))
        law, survived, _ = self._law
        lives = law.quantiles(1 - np.array(BAND_PROBABILITIES), survived)
        references, health = self.prior.signal.references, self.health or 0.0
        paths = references.projected(health, survived + lives, survived + durations)
        return np.sort(self.prior.in_own_units(paths), axis=0)[None]
