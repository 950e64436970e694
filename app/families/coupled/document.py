"""The model document of a system of interacting members."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, JsonValue, ValidationError, field_validator, model_validator

from app.core.errors import FitError
from app.core.history import History
from app.core.model import Progress
from app.core.stats.conjugate import NormalInverseGamma
from app.core.support.words import listed
from app.families.coupled.fit.change_points import MOST_LEVELS
from app.families.coupled.fit.procedure import Fit, fit_system
from app.families.coupled.model import CoupledModel
from app.families.coupled.posterior import CoupledPosterior, Members
from app.families.coupled.report import CoupledReport, coupled_report
from app.families.coupled.system import System
from app.families.shared.document import FamilyDocument, Proposal
from app.schemas.base import Document, FieldError, Name, Number, Positive
from app.schemas.priors import InverseGammaPrior, KnownOrInverseGamma, KnownOrNormal, NormalPrior
from app.schemas.signal import Signal
from app.settings import limits


class MemberCosts(Document):
    planned: Positive | None = None
    """The cost of a planned replacement of this member. By default, the model's."""
    failure: Positive | None = None
    """The whole cost of replacing this member after it fails. By default, the model's."""


class Member(Document):
    signal: Signal
    """The member's signal. A renewal sets it back to `initial`."""
    rate: KnownOrNormal | None = None
    """The drift before any effect, in the signal's own sign. Left out, its prior is flat."""
    variance: KnownOrInverseGamma | None = None
    """The noise's variance in a unit of time, or its inverse-gamma prior. Left out, it is learned
    from the readings alone."""
    levels: list[Number] | None = Field(default=None, max_length=MOST_LEVELS)
    """For discrete interaction: the levels at which its effects step up, in the order reached."""
    costs: MemberCosts | None = None
    """What differs from the model's `costs`."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if np.any(self.sign * np.diff(self.levels or []) <= 0):
            way = "rising" if self.sign > 0 else "falling"
            message = f"The levels are out of order. List each once, {way} as the signal does."
            raise FieldError(message, "levels")
        if isinstance(self.rate, NormalPrior) and self.variance is None:
            raise FieldError(
                "A prior on the rate is set against the variance. Give the variance as a number "
                "or a prior, or leave out both and fit the model.",
                "variance",
            )
        return self

    @property
    def sign(self) -> float:
        """1 if the signal rises, -1 if it falls, and 0 if only a reading can tell."""
        signal = self.signal
        if signal.direction:
            return 1.0 if signal.direction == "rising" else -1.0
        start = self.levels[0] if signal.initial is None and self.levels else signal.initial
        return 0.0 if start is None else math.copysign(1.0, signal.threshold - start)

    @property
    def prior(self) -> tuple[float, float, float, float]:
        """As the fields of a `NormalInverseGamma`."""
        if isinstance(self.variance, InverseGammaPrior):
            shape, scale = self.variance.shape, self.variance.scale
        else:
            shape, scale = (0.0, 0.0) if self.variance is None else (math.inf, self.variance)
        if isinstance(self.rate, NormalPrior):
            mean_variance = scale if math.isinf(shape) else scale / (shape - 1)
            return self.rate.mean, self.rate.sd**2 / mean_variance, shape, scale
        rate, variance_ratio = (0.0, math.inf) if self.rate is None else (self.rate, 0.0)
        return rate, variance_ratio, shape, scale


class Effect(Document):
    source: Name = Field(alias="from")
    """The member whose wear has the effect."""
    to: Name
    """The member whose rate changes."""
    size: Number
    """Added to the rate of `to`, for each unit of the signal of `from` (continuous) or for each
    level that it has passed (discrete)."""


class CoupledDocument(FamilyDocument):
    """A series system whose members wear one another. Any one failure ends its life."""

    family: Literal["coupled"]
    interaction: Literal["continuous", "discrete"]
    """`continuous`: a rate follows the other signals. `discrete`: it steps at their `levels`."""
    members: dict[Name, Member] = Field(min_length=1)
    """By name. An observation has a value for each."""
    effects: list[Effect] = []
    """A pair that is not listed has no effect."""

    @field_validator("members", mode="before")
    @classmethod
    def _members_are_few_enough(cls, members: Any) -> Any:
        most = limits().max_members
        if isinstance(members, dict) and len(members) > most:
            raise ValueError(
                f"A system may have at most {most} members, and this has {len(members)}. Split "
                "it, or raise WEARCAST_MAX_MEMBERS."
            )
        return members

    @model_validator(mode="after")
    def _members_fit_the_model(self) -> Self:
        for name, member in self.members.items():
            if member.levels and self.interaction == "continuous":
                raise FieldError(
                    "Only discrete interaction has levels. Leave them out, or set `interaction`.",
                    *("members", name, "levels"),
                )
            if member.costs and not self.costs:
                raise FieldError(f"Give the model `costs` for those of '{name}' to amend.", "costs")
        return self

    @model_validator(mode="after")
    def _effects_join_members(self) -> Self:
        pairs = set()
        for row, effect in enumerate(self.effects):
            for key, name in (("from", effect.source), ("to", effect.to)):
                if name not in self.members:
                    known = listed(self.members)
                    raise FieldError(f"Unknown member '{name}'. Use {known}.", "effects", row, key)
            if (effect.source, effect.to) in pairs:
                raise FieldError("List each pair of members once.", "effects", row)
            pairs.add((effect.source, effect.to))
            if self.interaction == "discrete" and effect.size:
                if effect.source == effect.to:
                    message = "A member's levels act on the others only. Leave this effect out."
                    raise FieldError(message, "effects", row, "to")
                if not self.members[effect.source].levels:
                    message = f"Give the levels at which '{effect.source}' affects '{effect.to}'."
                    raise FieldError(message, "members", effect.source, "levels")
        return self

    @classmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        member = {"signal": {"initial": 0, "threshold": 10}, "rate": 1, "variance": 0.1}
        example = {
            "family": "coupled",
            "clock": {"kind": "usage", "unit": "hours"},
            "interaction": "continuous",
            "members": {"gear": member, "bearing": member},
            "effects": [{"from": "bearing", "to": "gear", "size": 0.05}],
            "costs": {"planned": 1, "failure": 10},
        }
        return [cls.model_validate(example)]

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(self.members)

    @property
    def member_names(self) -> tuple[str, ...]:
        return tuple(self.members)

    @property
    def has_prior(self) -> bool:
        return all(member.rate is not None for member in self.members.values())

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        return tuple(member.signal.threshold for member in self.members.values())

    def family_model(self) -> CoupledModel:
        names, members = self.member_names, list(self.members.values())
        effects = np.zeros((len(names), len(names)))
        for effect in self.effects:
            effects[names.index(effect.to), names.index(effect.source)] = effect.size
        system = System(
            np.array(self.thresholds, dtype=float),
            effects,
            tuple(np.array(member.levels or [], dtype=float) for member in members),
            self.interaction == "continuous",
        )
        costs = [member.costs or MemberCosts() for member in members]
        described = Members(
            names,
            system,
            NormalInverseGamma(*np.array([member.prior for member in members]).T.copy()),
            initial=np.array([member.signal.initial for member in members], dtype=float),
            signs=np.array([member.sign for member in members]),
            planned=np.array([own.planned for own in costs], dtype=float),
            failure=np.array([own.failure for own in costs], dtype=float),
            horizon=self.horizon,
        )
        return CoupledModel(described)

    def family_report(self, posterior: CoupledPosterior) -> CoupledReport:
        return coupled_report(posterior)

    def family_fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        fit = fit_system(self.family_model(), histories, progress)
        names, sizes = self.member_names, fit.members.system.effects
        effects: list[dict[str, Any]] = []
        evidence: list[JsonValue] = []
        for source, to in zip(*np.nonzero(sizes.T), strict=True):
            effects.append({"from": names[source], "to": names[to], "size": sizes.item(to, source)})
            evidence.append(
                effects[-1] | {"standard_error": float(fit.standard_errors[to, source])}
            )
        members = {name: self._fitted_member(fit, index) for index, name in enumerate(names)}
        fitted = self.model_dump(exclude_none=True) | {"effects": effects, "members": members}
        try:
            document = self.model_validate(fitted)
        except ValidationError as error:
            raise FitError(
                "A fitted value is out of range. Rescale the signals or the times so that their "
                "sizes are nearer 1."
            ) from error
        diagnostics: dict[str, JsonValue] = {
            "systems": fit.systems,
            "increments": fit.increments,
            "parts": dict(zip(names, fit.parts, strict=True)),
            "effects": evidence,
        }
        return Proposal(document, diagnostics, fit.warnings)

    def _fitted_member(self, fit: Fit, index: int) -> dict[str, Any]:
        members, prior = fit.members, fit.members.prior
        member = self.members[members.names[index]]
        signal = member.signal.model_dump()
        if np.isnan(members.initial[index]):
            signal["direction"] = "rising" if members.signs[index] > 0 else "falling"
        else:
            signal["initial"] = float(members.initial[index])
        shape, scale = float(prior.shape[index]), float(prior.scale[index])
        deviation = float(np.sqrt(prior.variance_ratio[index] * scale / (shape - 1)))
        return {
            "signal": signal,
            "rate": {"mean": float(prior.rate[index]), "sd": deviation},
            "variance": {"shape": shape, "scale": scale},
            "levels": members.system.levels[index].tolist() or None,
            "costs": member.costs,
        }
