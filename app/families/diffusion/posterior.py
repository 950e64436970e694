"""The posterior of one component, and the first-passage problems that its forecasts pose.

The parameters get the conjugate update of a linear regression, or a quadrature where the prior or
the absorbing barrier is not conjugate. The residual life is the time for the signal to close its
gap to the threshold, mixed over that posterior and over the future environment, and given survival
so far. `app.core.passage` solves that.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.environment.base import Environment
from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import Plan
from app.core.errors import NotEnoughData
from app.core.life.residual_life import ResidualLife
from app.core.model import BAND_PROBABILITIES, HORIZON_IN_LIVES, Posterior
from app.core.passage import first_passage, level_bands
from app.core.passage.problem import Passage
from app.core.stats.conjugate import RegressionPosterior, regress
from app.core.support.arrays import Floats
from app.core.support.caching import cached_property
from app.core.support.words import listed
from app.families.diffusion.conditions import ConditionEffects, ConditionLog
from app.families.diffusion.effects import Shift
from app.families.diffusion.inference.parameters import (
    ConjugatePosterior,
    DiffusionLaw,
    ParameterPosterior,
)
from app.families.diffusion.inference.quadrature import with_barrier, with_positive_rate
from app.families.diffusion.inference.readings import FilteredLevel, ReadingStatistics
from app.families.diffusion.policy import threshold_policy
from app.families.diffusion.prior import FLAT_VARIANCE, SignalPrior
from app.families.diffusion.transform import BoxCox

_LONGEST_HORIZON = 1e50
"""Keeps the horizon finite for a signal that hardly moves."""
_FEW_DEGREES_OF_FREEDOM = 3
"""With fewer, Student's t has no variance."""
_WILD_SDS = 4.0
"""A judgement: noise alone puts one reading in 30,000 so far to one side."""
_ROUNDING = 1e-11
"""Residuals below this share of the increments are taken for rounding."""
_LEAST_SD = 1e-6
"""Given to readings on an exact line, as a share of the signal's range. A judgement."""
_GAP_IN_LAST_STATE = (
    "The time between the latest event and the plan is taken to have been spent in the state that "
    "held at that event. Post the states up to the start of the plan."
)


@dataclass(frozen=True)
class DiffusionSummary:
    log: Any
    """The environment's own summary."""
    readings: ReadingStatistics
    path: LoadPath
    """The environment from the latest reading to the latest event, times the conditions' factor."""
    shift: Shift
    """What the attributes do to the prior."""
    conditions: ConditionLog
    time: float = 0.0
    """The age at the latest event."""
    unlogged: float = 0.0
    """A used part's age at installation, until it is read. `path` leaves that time out."""


@dataclass(frozen=True)
class _Inference:
    parameters: ParameterPosterior | None
    warnings: tuple[str, ...] = ()
    shortfall: NotEnoughData | None = None
    """What is lacking, where there are no `parameters`."""
    level_shift: float = 0.0
    """The filter takes a new slope to have held all along. This puts its level right."""


@dataclass(frozen=True)
class DiffusionPosterior(Posterior):
    prior: SignalPrior
    """The part's own, after its attributes."""
    environment: Environment[Any]
    conditions: ConditionEffects
    column_names: tuple[str, ...]
    summary: DiffusionSummary
    age: float
    model_horizon: float | None
    assumptions: tuple[str, ...] = ()

    @property
    def parameters(self) -> ParameterPosterior | None:
        """None while the posterior is improper."""
        return self._inference.parameters

    @cached_property
    def horizon(self) -> float:
        if self.model_horizon is not None:
            return self.model_horizon
        if self._shortfall is not None:
            return HORIZON_IN_LIVES * (self.age or 1.0)
        return min(HORIZON_IN_LIVES * self._typical_life(), _LONGEST_HORIZON) or self.age or 1.0

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (
            self.assumptions
            + self.summary.shift.warnings
            + self.conditions.warnings(self.summary.conditions)
            + self.environment.warnings(self.summary.log)
            + self._inference.warnings
        )

    def residual_life(self, horizon: float) -> ResidualLife:
        return self._spent(horizon) or first_passage(self.passage(), horizon)

    def planned_life(self, plan: Plan, horizon: float) -> ResidualLife:
        if spent := self._spent(horizon):
            return spent
        # The plan starts now, so the time since the latest event is taken to be in its state.
        problem, load = self.passage(), self.environment.load(self.summary.log)
        known, unlogged = problem.known, self.summary.unlogged
        if unlogged:
            known = LoadPath.constant(unlogged, self._law.load).then(known)
        if gap := max(self.age - self.summary.time, 0.0):
            known = known.then(LoadPath.constant(gap, load))
        factors, warnings = None, list[str]()
        if plan.conditions is not None:
            planned = self.conditions.planned(self.summary.conditions, plan.conditions)
            factors = planned / self._law.rate_factor
            warnings += self.conditions.plan_warnings(plan.conditions)
        if gap and self.environment.columns > 1:
            warnings.append(_GAP_IN_LAST_STATE)
        outlook = plan.outlook(load, factors)
        life = first_passage(replace(problem, known=known, unseen=0.0, outlook=outlook), horizon)
        return replace(life, warnings=(*life.warnings, *warnings)) if warnings else life

    def threshold_policy(self, costs: Costs) -> ThresholdPolicy:
        outlook = self.environment.outlook_from_new(self.summary.log)
        now = None if self.summary.readings.extremes is None else self._law
        return threshold_policy(self.prior, self._law_from_new(), now, outlook, costs, self.horizon)

    def bands(self, durations: Floats) -> Floats:
        law = self._law
        if self._spent(self.horizon):
            rises = np.zeros((len(BAND_PROBABILITIES), durations.size))
        else:
            rises = level_bands(self.passage(), durations)
        start = law.threshold.mean - law.sign * law.mean_gap
        transform = self.prior.transform
        values = np.sort(transform.inverse(start + law.sign * rises), axis=0)
        if isinstance(transform, BoxCox):
            # Past the threshold a power law runs off to infinity, which no chart can show.
            ends = transform.inverse([start, law.threshold.mean])
            reach = 2 * np.abs(ends - transform.origin).max()
            values = values.clip(transform.origin - reach, transform.origin + reach)
        return values[None]

    def passage(self) -> Passage:
        """The problem whose answer is the residual life."""
        summary, law = self.summary, self._law
        return Passage(
            law,
            replace(summary.path, loads=summary.path.loads / law.rate_factor),
            self.environment.outlook(summary.log),
            unseen=max(self.age - summary.time, 0.0) + summary.unlogged,
            age=summary.readings.time,
            time_scale=self.prior.time_scale,
        )

    @cached_property
    def _inference(self) -> _Inference:
        # The same drift in every state, or else in the base rate of a covariate profile.
        names = self.column_names
        drift = np.eye(2)[0] if names == ("base", "covariate") else np.ones(len(names))
        drift = np.append(drift / self.summary.conditions.future_factor, np.zeros(len(names)))
        return _infer(self.prior, self.summary.readings, names, self._sign, drift)

    @cached_property
    def _shortfall(self) -> NotEnoughData | None:
        if self.prior.threshold is None:
            return NotEnoughData(
                "The model has no threshold. Give `signal.threshold`, or fit the model to a fleet "
                "in which some units have failed."
            )
        if self._inference.shortfall is None and self.summary.readings.filtered is None:
            return NotEnoughData(
                "The signal's level is unknown. Post 1 reading, or give `signal.initial`.", 1
            )
        return self._inference.shortfall

    @cached_property
    def _sign(self) -> float:
        first, threshold = self.summary.readings.first, self.prior.threshold
        if self.prior.sign is not None or first is None or threshold is None:
            return self.prior.sign or 1.0
        return 1.0 if first[-1] <= self.prior.transform(threshold.mean) else -1.0

    @cached_property
    def _law(self) -> DiffusionLaw:
        if self._shortfall is not None:
            raise self._shortfall
        prior, filtered, furthest = self.prior, self.summary.readings.filtered, self._furthest
        assert self.parameters is not None
        assert filtered is not None
        assert prior.threshold is not None
        filtered = replace(filtered, level=filtered.level + self._inference.level_shift)
        least_gap = 0.0
        if furthest is not None and prior.threshold.sd > 0 and prior.noise_ratio == 0:
            least_gap = self._sign * (float(prior.transform(furthest)) - filtered.level)
        return DiffusionLaw(
            self.parameters,
            filtered,
            prior.transformed(prior.threshold),
            self._sign,
            self.environment.mean_load(self.summary.log),
            prior.calibration,
            least_gap,
            self.summary.conditions.future_factor,
        )

    def _law_from_new(self) -> DiffusionLaw:
        """A new component starts where this one did, and has a threshold of its own."""
        law, first = self._law, self.summary.readings.first
        assert first is not None
        correction = self.summary.readings.first_correction
        smoothed = first if correction is None else first + correction
        start = float(smoothed[-1] - smoothed[:-1] @ law.parameters.mean)
        if law.sign * (law.threshold.mean - start) <= 0:
            start = float(first[-1])
        return replace(law, filtered=FilteredLevel(start, np.zeros(first.size), 0.0), least_gap=0.0)

    @property
    def _furthest(self) -> float | None:
        """The reading that went furthest towards failure."""
        extremes = self.summary.readings.extremes
        return None if extremes is None else extremes[self._sign > 0]

    def _spent(self, horizon: float) -> ResidualLife | None:
        """A residual life of 0, if the latest reading puts the level at a known threshold."""
        threshold, latest = self.prior.threshold, self.summary.readings.latest
        if threshold is None or threshold.sd > 0 or latest is None:
            return None
        subject, past = f"The reading {latest:g}", self._sign * (latest - threshold.mean) >= 0
        if self.prior.noise_ratio and self._shortfall is None and not (past and self._is_wild):
            subject = f"The level that the readings show, up to the latest of {latest:g},"
            past = self._law.mean_gap <= 0
        if not past:
            return None
        return ResidualLife.spent(
            horizon,
            f"{subject} is at or past the threshold {threshold.mean:g}, so no life is left. If "
            "that reading is wrong, set it aside or void it.",
        )

    @property
    def _is_wild(self) -> bool:
        """Whether the latest reading is further from the filtered level than its noise explains."""
        parameters, error = self._law.parameters, self._law.filtered.error
        variance = self.prior.noise_ratio * parameters.typical_variance
        off = error[-1] - error[:-1] @ parameters.mean - self._inference.level_shift
        return bool(off**2 > _WILD_SDS**2 * variance)

    def _typical_life(self) -> float:
        """The time that a new component takes to drift, or else to diffuse, to the threshold."""
        law = self._law_from_new()
        parameters, columns = law.parameters, law.load.size
        gap = abs(law.mean_gap) + law.threshold.sd

        def life_under(load: Floats) -> float:
            load = load * law.rate_factor
            drift = law.sign * float(load @ parameters.mean[:columns])
            sd_ratio = np.linalg.norm(load @ parameters.factor[:columns])
            drift_sd = sd_ratio * parameters.typical_variance**0.5
            speed = max(drift, float(drift_sd), parameters.typical_variance / gap) if gap else 1.0
            with np.errstate(over="ignore"):
                return float(self.prior.time_scale.inverse(gap / speed))

        outlook = self.environment.outlook_from_new(self.summary.log)
        return outlook.typical_life(law.load, life_under)


def _infer(
    prior: SignalPrior,
    readings: ReadingStatistics,
    column_names: tuple[str, ...],
    sign: float,
    drift: Floats,
) -> _Inference:
    """`drift` is what a further unit of drift adds to the coefficients."""
    long_run_ratio = prior.calibration.long_run_ratio
    regression = regress(prior.coefficients, readings.root, readings.increments, long_run_ratio)
    flat_variance = prior.variance == FLAT_VARIANCE
    if regression is None or regression.freedom < flat_variance:
        return _Inference(None, shortfall=_readings_needed(prior, readings, column_names))
    warnings: tuple[str, ...] = ()
    if flat_variance:
        regression, warnings = _with_variance_floor(regression, prior, readings)
    change = None if warnings else readings.tails.change(prior, regression, readings.increments)
    if change is None:
        return _Inference(_parameters(prior, readings, regression), warnings)
    opening = f"The signal shows a change of slope: since about age {change.age:g} it has worn"
    if sign * change.drift < 0:
        warning = (
            f"{opening} more slowly than the model expects. The forecast assumes one rate for the "
            "whole life, so it may be far off. Inspect the component."
        )
        return _Inference(_parameters(prior, readings, regression), (warning,))
    faster = change.applied(regression, regression.variance(prior.variance), drift)
    warning = (
        f"{opening} faster than the model expects. The forecast follows the new slope, and is too "
        "long if wear is still speeding up. Inspect the component."
    )
    assert readings.filtered is not None
    shift = change.drift * (change.lag - float(readings.filtered.error[:-1] @ drift))
    return _Inference(ConjugatePosterior(*faster), (warning,), level_shift=shift)


def _parameters(
    prior: SignalPrior, readings: ReadingStatistics, regression: RegressionPosterior
) -> ParameterPosterior:
    bridge_exponents = readings.bridge_exponents / prior.calibration.long_run_ratio
    if prior.positive_rate is not None:
        return with_positive_rate(prior, readings, bridge_exponents)
    variance = regression.variance(prior.variance)
    conjugate = ConjugatePosterior(regression.mean, regression.factor, variance)
    return with_barrier(conjugate, bridge_exponents)


def _readings_needed(
    prior: SignalPrior, readings: ReadingStatistics, names: tuple[str, ...]
) -> NotEnoughData:
    """What a flat prior still lacks: enough increments, and a design of full rank."""
    flat = prior.coefficients.flat
    design = readings.root[:, :-1] @ flat
    lengths = np.linalg.norm(design, axis=0)
    rank = int(np.linalg.matrix_rank(design / np.where(lengths > 0, lengths, 1), tol=1e-9))
    unknowns = flat.shape[1] + (prior.variance == FLAT_VARIANCE)
    needed = max(unknowns - readings.increments, flat.shape[1] - rank, 1)
    needed += readings.filtered is None
    message = f"The model has no prior, so it needs {needed} more reading{'s' * (needed > 1)}"
    if rank < flat.shape[1] and len(names) > 1:
        unseen = [names[column] for column in np.flatnonzero(lengths == 0)]
        where = f"after time in {listed(unseen)}" if unseen else "after other mixes of load"
        message += f", {where}"
    return NotEnoughData(f"{message}. Or fit the model to a fleet, or give it priors.", needed)


def _with_variance_floor(
    regression: RegressionPosterior, prior: SignalPrior, readings: ReadingStatistics
) -> tuple[RegressionPosterior, tuple[str, ...]]:
    """Readings on an exact line leave the flat prior's posterior improper, so give it a floor."""
    levels = prior.transform(np.array(readings.extremes))
    rounding = _ROUNDING * np.linalg.norm(readings.root[:, -1])
    if np.sqrt(regression.squares) <= rounding:
        if prior.threshold is not None:
            levels = np.append(levels, prior.transform(prior.threshold.mean))
        span = float(prior.time_scale(readings.time)) or 1.0
        least = regression.freedom * (_LEAST_SD * (float(np.ptp(levels)) or 1.0)) ** 2 / span
        return replace(regression, squares=least), (
            "The readings lie on an exact line, so nothing shows how far the signal can stray "
            "and the forecast is too sure. Check the sensor, or give the model a prior.",
        )
    if regression.freedom < _FEW_DEGREES_OF_FREEDOM:
        return regression, ("With no prior and so few readings, the forecast is very wide.",)
    return regression, ()
