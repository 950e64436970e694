"""The `wear` document: its fields and checks, the model that it builds, and a fit as fields."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Tag, ValidationError, model_validator

from app.core.environment.kinds.markov import MarkovEnvironment
from app.core.errors import FitError, ModelError
from app.core.history import History
from app.core.model import Progress
from app.core.support.arrays import Floats
from app.core.support.words import listed
from app.families.shared.document import FamilyDocument, Proposal
from app.families.shared.environment import EnvironmentDocument
from app.families.shared.environment.base import Diagnostics
from app.families.shared.environment.holding import SUM_TOLERANCE
from app.families.shared.environment.markov import MarkovDocument
from app.families.shared.environment.semi_markov import SemiMarkovDocument
from app.families.wear.fit.fleet import FleetPaths
from app.families.wear.fit.rates import fit_logged_rates
from app.families.wear.fit.selection import StateSelection, select_states, selection_warnings
from app.families.wear.inferred.chain import HiddenChain, HiddenEnvironment
from app.families.wear.inferred.model import InferredModel, InferredPosterior
from app.families.wear.model import LoggedPosterior, WearModel
from app.families.wear.posterior import WearLaw
from app.families.wear.report import (
    WearReport,
    posterior_report,
    rate_diagnostics,
    selection_diagnostics,
)
from app.schemas.base import (
    NUMBER_OR_OBJECT,
    Document,
    FieldError,
    Name,
    NonNegative,
    Number,
    Positive,
    Probability,
)
from app.schemas.clock import Clock
from app.schemas.signal import Signal
from app.settings import limits

_FIELD = "inferred_states"
_TRANSITIONS_FOR_KNOWN_RATES = 100
"""With fewer in all, transition rates are written as gamma priors, which forecasts allow for. A
judgement: known rates get the exact methods, and 100 transitions fix their overall size to 10%."""
WearRates = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[dict[Name, Number], Tag("<object>")],
    NUMBER_OR_OBJECT,
]


class InferredStates(Document):
    """The states are not logged. Each component's state is inferred from its readings."""

    initial: dict[Name, Probability]
    """The probability that a new component is in each state. One that is left out has none."""
    slope_sd: dict[Name, Positive]
    """For each state, how far the slope between two readings scatters about the state's rate."""
    window: NonNegative = 0.0
    """Slopes are taken between readings more than this far apart, which averages out noise."""

    def check(self, environment: EnvironmentDocument | None, rates: object) -> None:
        """For the model's validator."""
        if not isinstance(environment, MarkovDocument | SemiMarkovDocument) or rates is None:
            raise FieldError(
                "Inferred states need `rates` and a markov or semi_markov `environment`. To have "
                "them found, leave out all three and fit the model.",
                _FIELD,
            )
        if isinstance(environment, SemiMarkovDocument) and environment.prior_stays:
            message = "Inferred states have no log to learn stays from. Leave this out."
            raise FieldError(message, "environment", "prior_stays")
        for field, named in (("initial", self.initial), ("slope_sd", self.slope_sd)):
            for name in named:
                if name not in environment.states:
                    raise FieldError(f"Add '{name}' to the environment.", _FIELD, field, name)
        for name in environment.states:
            if name not in self.slope_sd:
                raise FieldError(f"Give a value for '{name}'.", _FIELD, "slope_sd", name)
        if abs((total := math.fsum(self.initial.values())) - 1) > SUM_TOLERANCE:
            raise FieldError(f"These sum to {total:.9g}. Make them sum to 1.", _FIELD, "initial")

    def build(self, law: WearLaw, document: EnvironmentDocument, clock: Clock) -> InferredModel:
        environment, states = document.build(clock), document.state_names
        if law.rates is None or not isinstance(environment, HiddenEnvironment):
            raise ModelError("Inferred states need rates and a markov or semi_markov environment.")
        initial = np.array([self.initial.get(name, 0.0) for name in states])
        slope_sd = np.array([self.slope_sd[name] for name in states])
        chain = HiddenChain.of(law.sign * law.rates, slope_sd, initial / initial.sum(), environment)
        return InferredModel(law, environment, chain, self.window)


class WearDocument(FamilyDocument):
    """Wear at a known rate in each state. It needs no sensor, only the log of states."""

    family: Literal["wear"]
    signal: Signal
    environment: EnvironmentDocument | None = None
    """Without it there is one state."""
    rates: WearRates | None = None
    """The change of the signal in a unit of time, with its own sign: one number, or with an
    environment one for each state. Leave it out to have it fitted."""
    inferred_states: InferredStates | None = None
    """With it the states are not logged, but inferred from the readings. A fit without an
    `environment` fills it in."""

    @model_validator(mode="after")
    def _rates_match_the_environment(self) -> Self:
        if self.environment is None:
            if isinstance(self.rates, dict):
                raise FieldError("Without an `environment`, give one number.", "rates")
            return self
        self.environment.check_clock(self.clock)
        if self.rates is None:
            return self
        columns = self.environment.column_names
        if not isinstance(self.rates, dict):
            raise FieldError(f"Give a rate for each of {listed(columns)}.", "rates")
        for name in self.rates:
            if name not in columns:
                raise FieldError(f"'{name}' is unknown. Use {listed(columns)}.", "rates", name)
        for name in columns:
            if name not in self.rates:
                raise FieldError(f"Give a rate for '{name}'.", "rates", name)
        return self

    @model_validator(mode="after")
    def _wear_never_heals(self) -> Self:
        way, wrong = ("rises", "negative") if self.sign > 0 else ("falls", "positive")
        for place, rate in self._rates_met().items():
            if self.sign * rate < 0:
                raise FieldError(
                    f"The signal {way} to its threshold, so a wear rate cannot be {wrong}, and "
                    f"this gives {rate:g}. Correct it, or use a diffusion model if it can heal.",
                    "rates",
                    *place,
                )
        return self

    @model_validator(mode="after")
    def _inferred_states_match_the_environment(self) -> Self:
        if self.inferred_states:
            self.inferred_states.check(self.environment, self.rates)
        return self

    @property
    def sign(self) -> float:
        """1 if the signal rises, and -1 if it falls. With no other hint, the rates tell."""
        if self.signal.direction:
            return 1.0 if self.signal.direction == "rising" else -1.0
        if self.signal.initial is not None:
            return 1.0 if self.signal.threshold > self.signal.initial else -1.0
        rates = self._rates_met().values()
        return -1.0 if rates and min(rates) < 0 and max(rates) <= 0 else 1.0

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.environment.state_names if self.environment and not self.inferred_states else ()

    @property
    def has_prior(self) -> bool:
        return self.rates is not None

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        return (self.signal.threshold,)

    def lists_transition(self, source: str, to: str) -> bool:
        return self.environment is None or self.environment.lists_transition(source, to)

    @classmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        """A short life, a long one and a stiff one, which take the three exact methods."""
        examples = (_warm_up_example(*pair) for pair in ((1, 1), (1e3, 1e3), (1e4, 1)))
        return [cls.model_validate(example) for example in examples]

    def family_model(self) -> WearModel | InferredModel:
        signal, rates = self.signal, self._rate_vector()
        law = WearLaw(rates, signal.threshold, self.sign, signal.initial, self.horizon)
        if self.environment is None:
            return WearModel(law, MarkovEnvironment.steady())
        if self.inferred_states:
            return self.inferred_states.build(law, self.environment, self.clock)
        return WearModel(law, self.environment.build(self.clock))

    def family_report(self, posterior: LoggedPosterior | InferredPosterior) -> WearReport:
        return posterior_report(self.environment, posterior)

    def family_fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        """Without a logged environment, the states are inferred."""
        model = self.family_model()
        fleet = FleetPaths.of([model.ended(history) for history in histories], model.law)
        law = fleet.law
        direction = "rising" if law.sign > 0 else "falling"
        signal = {"initial": law.initial, "threshold": law.threshold, "direction": direction}
        try:
            fields, diagnostics, warnings = self._fitted_fields(fleet, progress)
            fitted = WearDocument.model_validate(dict(self) | fields | {"signal": signal})
        except ValidationError as invalid:
            raise FitError(
                f"The fitted model is not valid: {invalid.errors()[0]['msg']} Check the readings "
                "and the times for values that are far out of scale."
            ) from None
        progress(1.0, "done")
        diagnostics = {"units": len(fleet.usable), **diagnostics}
        return Proposal(fitted, diagnostics, (*warnings, *fleet.warnings()))

    def _fitted_fields(
        self, fleet: FleetPaths, progress: Progress
    ) -> tuple[dict[str, Any], Diagnostics, tuple[str, ...]]:
        """The fields that a fit replaces, with its diagnostics and warnings."""
        environment, sign = self.environment, fleet.law.sign
        if environment is None or self.inferred_states:
            selection = select_states(fleet.usable, limits().max_states, progress)
            fields = _inferred_fields(selection, sign)
            return fields, selection_diagnostics(selection), tuple(selection_warnings(selection))
        progress(0.0, "fitting the rates and the environment")
        columns, prior = environment.column_names, environment.build(self.clock)
        found = fit_logged_rates(fleet, prior, columns, environment.covariate_range)
        fitted, stays, warnings = environment.fit(fleet.histories, self.clock)
        rates = dict(zip(columns, found.by_column.tolist(), strict=True))
        diagnostics = rate_diagnostics(found, sign) | stays
        return {"environment": fitted, "rates": rates}, diagnostics, warnings + found.warnings

    def _rate_vector(self) -> Floats | None:
        if isinstance(self.rates, dict) and self.environment:
            return np.array([self.rates[name] for name in self.environment.column_names])
        return None if self.rates is None else np.array([self.rates])

    def _rates_met(self) -> dict[tuple[str, ...], float]:
        """The rates that the environment can bring, by the place in `rates` that sets them."""
        if not isinstance(self.rates, dict):
            return {} if self.rates is None else {(): self.rates}
        if self.environment and (covariates := self.environment.covariate_range):
            base, slope = self.rates["base"], self.rates["covariate"]
            ends = (base + slope * covariate for covariate in covariates)
            rounded = (0.0 if abs(rate) < 1e-12 * abs(base) else rate for rate in ends)
            return dict(zip([("base",), ("covariate",)], rounded, strict=True))
        return {(name,): rate for name, rate in self.rates.items()}


def _inferred_fields(selection: StateSelection, sign: float) -> dict[str, Any]:
    found = selection.segmentation
    if found.count == 1:
        return {"environment": None, "rates": sign * float(found.rates[0]), "inferred_states": None}
    names = [f"state_{number + 1}" for number in range(found.count)]

    def by_state(values: Any) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    return {
        "environment": {"states": names, **_inferred_environment(selection, names)},
        "rates": by_state(sign * found.rates),
        "inferred_states": {
            "initial": by_state(found.initial),
            "slope_sd": by_state(found.slope_sd),
            "window": selection.chosen.window,
        },
    }


def _inferred_environment(selection: StateSelection, names: list[str]) -> dict[str, Any]:
    found, chosen = selection.segmentation, selection.chosen
    counts, routing, exposure = found.transition_counts, found.routing, found.time_in_state
    routes = [({"from": names[i], "to": names[j]}, i, j) for i, j in np.argwhere(counts)]
    if chosen.semi_markov:
        laws = {name: found.weibull(state, chosen.shape_factor) for state, name in enumerate(names)}
        return {
            "kind": "semi_markov",
            "transitions": [route | {"probability": routing[i, j]} for route, i, j in routes],
            "holding": {
                name: {"distribution": "weibull", "shape": law.shape, "scale": law.scale}
                for name, law in laws.items()
                if law
            },
        }

    def rate(count: float, time: float) -> float | dict[str, float]:
        known = counts.sum() >= _TRANSITIONS_FOR_KNOWN_RATES
        return count / time if known else {"shape": count, "scale": 1 / time}

    transitions = [route | {"rate": rate(counts[i, j], exposure[i])} for route, i, j in routes]
    return {"kind": "markov", "transitions": transitions}


def _warm_up_example(switching: float, shock: float) -> dict[str, object]:
    routes = [("a", "b", switching), ("b", "a", switching), ("b", "c", shock), ("c", "a", shock)]
    transitions = [{"from": source, "to": to, "rate": rate} for source, to, rate in routes]
    return {
        "family": "wear",
        "clock": {"kind": "usage", "unit": "hours"},
        "signal": {"initial": 0, "threshold": 1},
        "environment": {"kind": "markov", "states": ["c", "b", "a"], "transitions": transitions},
        "rates": {"a": 1, "b": 1, "c": 2},
        "costs": {"planned": 1, "failure": 10},
    }
