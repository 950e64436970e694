"""The posterior of one system, and the answers that follow from it.

Given the effects, the members' rates and variances are independent, and each pair has a
normal-inverse-gamma law (the thesis, Proposition 5.1.1). The work of each answer is in `forecast`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc, stdtr

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.errors import ModelError, NotEnoughData
from app.core.life.residual_life import ResidualLife
from app.core.model import HORIZON_IN_LIVES, Posterior, Replacement
from app.core.stats.conjugate import NormalInverseGamma
from app.core.support.arrays import Bools, Floats
from app.core.support.caching import cached_property
from app.core.support.words import listed
from app.families.coupled.forecast.lifetime import signal_bands, simulated_life
from app.families.coupled.forecast.paths import InitialCondition, typical_life
from app.families.coupled.forecast.policy import LongRunCost, best_policy
from app.families.coupled.forecast.replacements import ReplacementSimulator, coming_replacements
from app.families.coupled.inference.summary import Summary
from app.families.coupled.system import System

# Judgements.
_SCHEDULED = 8
"""The most replacements that a forecast lists."""
_KEPT_POLICIES = 16
_MISFIT = 1e-6
"""The p-value under which readings contradict the prior. It is small, as every read tests it."""


@dataclass(frozen=True)
class Members:
    """The system as its model describes it, with signals in their own signs."""

    names: tuple[str, ...]
    system: System
    prior: NormalInverseGamma
    initial: Floats
    """NaN where the model gives none."""
    signs: Floats
    """1 for a signal that rises, -1 for one that falls, and 0 if the first reading is to tell."""
    planned: Floats
    failure: Floats
    """Each member's own costs; NaN where it takes those of the model."""
    horizon: float | None = None
    policies: dict[tuple[Costs, bytes], ThresholdPolicy] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    """New parts come from the prior, so all systems of a model share its best levels."""


@dataclass(frozen=True)
class CoupledPosterior(Posterior):
    members: Members
    summary: Summary
    age: float
    _lives: dict[float, ResidualLife] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @cached_property
    def parameters(self) -> NormalInverseGamma:
        """Of the parts now in place, from their readings."""
        return self.members.prior.updated(self.summary.present_statistics)

    @cached_property
    def horizon(self) -> float:
        if self.members.horizon is not None:
            return self.members.horizon
        try:
            return HORIZON_IN_LIVES * typical_life(self._new_system)
        except ModelError:  # nothing can be forecast yet, or a part was worn out when first read
            return HORIZON_IN_LIVES * (self.age or 1.0)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self._assumptions(), *self._misfits())

    def residual_life(self, horizon: float) -> ResidualLife:
        if horizon not in self._lives:
            self._lives[horizon] = self._life(np.ones_like(self.summary.crossed), horizon)
        return self._lives[horizon]

    def member_life(self, member: int, horizon: float) -> ResidualLife:
        """The others run on past their thresholds, and none is replaced."""
        return self._life(np.arange(len(self.members.names)) == member, horizon)

    def coming_replacements(self, horizon: float) -> tuple[Replacement, ...]:
        life = self.residual_life(horizon)
        probabilities = [life.modes.get(name, 0.0) for name in self.members.names]
        if not any(probabilities):
            return ()
        low, high = (life.quantile(probability) for probability in (0.05, 0.95))
        interval = (horizon if low is None else low, horizon if high is None else high)
        first = Replacement(int(np.argmax(probabilities)), max(probabilities), life.mean, interval)
        try:
            initial, simulator = self._initial_condition, self._replacement_simulator
            later = coming_replacements(initial, simulator, horizon, _SCHEDULED)[1:]
        except ModelError:  # the next failure is known, but nothing of the parts after it
            later = []
        # Sampling noise must not put a replacement before the one that it follows.
        return (first, *(replace(one, mean_time=max(one.mean_time, life.mean)) for one in later))

    def threshold_policy(self, costs: Costs) -> ThresholdPolicy:
        members, summary, new = self.members, self.summary, self._new_system
        parts = new.parts
        key = costs, np.array([summary.signs, new.new_signals, parts.rate, parts.scale]).tobytes()
        policy = members.policies.get(key)
        if policy is None:
            simulator = replace(
                self._replacement_simulator,
                inspection_interval=costs.inspection_interval,
                lead_time=costs.lead_time,
            )
            planned = np.where(np.isnan(members.planned), costs.planned, members.planned)
            failure = np.where(np.isnan(members.failure), costs.failure, members.failure)
            cost = LongRunCost.of(simulator, planned, failure)
            policy = best_policy(cost, summary.signs, members.names)
            if len(members.policies) >= _KEPT_POLICIES:
                members.policies.clear()
            members.policies[key] = policy
        signals = summary.signals.copy()
        signals[summary.replacement_members] = summary.new_signals[summary.replacement_members]
        reached = tuple(
            level is not None and bool(sign * (signal - level) >= 0)
            for level, sign, signal in zip(policy.levels, summary.signs, signals, strict=True)
        )
        return replace(policy, reached=reached)

    def bands(self, durations: Floats) -> Floats:
        bands = signal_bands(self._initial_condition, durations)
        return np.where(self.summary.signs[:, None, None] > 0, bands, -bands[:, ::-1])

    def _life(self, watched: Bools, horizon: float) -> ResidualLife:
        failed = self._named(watched & self.summary.crossed)
        if failed:
            reason = f"A reading of {listed(failed)} has reached the threshold."
            modes = {name: (name in failed) / len(failed) for name in self._named(watched)}
            return replace(ResidualLife.spent(horizon, reason), modes=modes)
        return simulated_life(self._initial_condition, horizon, watched, self.members.names)

    @cached_property
    def _initial_condition(self) -> InitialCondition:
        members = self.members
        if not self.summary.located:
            self._require_readings()
        self._require(self.parameters)
        return self.summary.initial_condition(members.system, members.prior, self.age)

    @cached_property
    def _new_system(self) -> InitialCondition:
        """Where a member has no prior, its spares are taken to be like its present part."""
        members, summary = self.members, self.summary
        if np.isnan(summary.new_signals).any():
            self._require_readings()
        parts = members.prior.updated(summary.present_statistics.only(~members.prior.proper))
        self._require(parts)
        system = members.system.oriented(summary.signs)
        new_signals = summary.signs * summary.new_signals
        if worn := self._named(new_signals >= system.thresholds):
            raise ModelError(
                f"The first reading of {listed(worn)} is at or past the threshold, so it cannot "
                "stand for a new part. Give `signal.initial`."
            )
        return InitialCondition.new(system, new_signals, parts.signed(summary.signs))

    @cached_property
    def _replacement_simulator(self) -> ReplacementSimulator:
        new = self._new_system
        return ReplacementSimulator.of(new.system, new.new_signals, new.parts, typical_life(new))

    def _require_readings(self) -> None:
        unknown = listed(self._named(np.isnan(self.summary.signals)))
        needed = 1 + int(self.parameters.increments_needed(self.members.prior).max())
        message = f"The level of {unknown} is not known. Post a reading, or give `signal.initial`."
        raise NotEnoughData(message, needed)

    def _require(self, parameters: NormalInverseGamma) -> None:
        needed = parameters.increments_needed(self.members.prior)
        if needed.any():
            raise NotEnoughData(
                f"The model has no prior for {listed(self._named(needed > 0))}, and the readings "
                "do not yet show a rate and a scatter. Post more, or fit the model.",
                int(needed.max()),
            )

    def _named(self, chosen: Bools) -> list[str]:
        return [self.members.names[member] for member in np.flatnonzero(chosen)]

    def _assumptions(self) -> Iterator[str]:
        members = self.members
        if not members.prior.proper.all() and not members.system.effects.any():
            yield "The model lists no effects, so its members are taken as independent. Fit it."
        guessed = np.isnan(members.initial) & np.isfinite(self.summary.new_signals)
        if unknown := self._named(guessed):
            yield (
                f"There is no `signal.initial` for {listed(unknown)}, so a new part is taken to "
                "start at the system's first reading."
            )
        if estimated := self._named(self.summary.estimated):
            yield (
                f"The latest reading of {listed(estimated)} was set aside, so it was followed at "
                "its mean rate, and the forecast is too narrow. Post a reading."
            )
        if not self.summary.read:
            yield (
                "So many members were replaced without a reading that the earliest were followed "
                "at their mean rates, and the forecast is too narrow. Post a reading."
            )

    def _misfits(self) -> Iterator[str]:
        """Prior predictive checks: Student's t for the rate, chi-squared for a known variance."""
        prior, statistics = self.members.prior, self.summary.present_statistics
        variances = prior.typical_variance
        for member in np.flatnonzero(prior.proper & (statistics.count > 0) & (variances > 0)):
            name, variance = self.members.names[member], variances[member]
            ratio = prior.variance_ratio[member] + 1 / statistics.weight[member]
            slope = statistics.slope[member]
            score = abs(slope - prior.rate[member]) / np.sqrt(variance * ratio)
            if stdtr(2 * prior.shape[member], -score) < _MISFIT:
                yield (
                    f"The readings of '{name}' show a rate of its own of "
                    f"{slope:.3g}, far from the model's {prior.rate[member]:.3g}."
                )
            degrees, squares = statistics.count[member] - 1, statistics.squares[member] / variance
            known = np.isinf(prior.shape[member])
            if known and squares > 1.5 * degrees > 0 and chdtrc(degrees, squares) < _MISFIT:
                yield (
                    f"The readings of '{name}' scatter {squares / degrees:.2g} times as much as "
                    "its variance allows. Give the variance a prior, or fit the model."
                )
