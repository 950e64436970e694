"""Environment documents, and what is reported of their posteriors."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gammaincinv

from app.core.environment.markov import MarkovEnvironment, StateLog, switching_posterior
from app.core.environment.outlook import GammaRates
from app.schemas.base import Answer, Document, FieldError, Name
from app.schemas.clock import Clock
from app.schemas.priors import CREDIBLE, GammaPrior, KnownOrGamma, ShapeScaleEstimate


class RateTransition(Document):
    source: Name = Field(alias="from")
    to: Name
    rate: KnownOrGamma


class TransitionEstimate(ShapeScaleEstimate):
    source: str = Field(alias="from")
    to: str


class EnvironmentReport(Answer):
    """The environment's part of a posterior answer. A family's report extends it."""

    transitions: list[TransitionEstimate] = []


class MarkovDocument(Document):
    kind: Literal["markov"]
    states: list[Name] = Field(min_length=1)
    transitions: list[RateTransition] = []

    @model_validator(mode="after")
    def _transitions_join_known_states(self) -> Self:
        if len(set(self.states)) < len(self.states):
            raise FieldError("Name each state once.", "states")
        for row, transition in enumerate(self.transitions):
            for key, state in (("from", transition.source), ("to", transition.to)):
                if state not in self.states:
                    raise FieldError(f"Add '{state}' to `states`.", "transitions", row, key)
        return self

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that a transition may name."""
        return tuple(self.states)

    @property
    def column_names(self) -> tuple[str, ...]:
        """The keys of a model's `rates` and `offsets`, one for each column of a load."""
        return tuple(self.states)

    def build(self, clock: Clock) -> MarkovEnvironment:
        shape, scale, known = np.zeros((3, len(self.states), len(self.states)))
        for transition in self.transitions:
            cell = self.states.index(transition.source), self.states.index(transition.to)
            if isinstance(transition.rate, GammaPrior):
                shape[cell], scale[cell] = transition.rate.shape, transition.rate.scale
            else:
                known[cell] = transition.rate
        return MarkovEnvironment(self.state_names, GammaRates(shape, scale, known))

    def report(self, environment: MarkovEnvironment, log: StateLog) -> EnvironmentReport:
        rates = switching_posterior(environment.prior, log)
        estimates = []
        for transition in self.transitions:
            cell = self.states.index(transition.source), self.states.index(transition.to)
            shape, scale, mean = rates.shape[cell], rates.scale[cell], rates.mean[cell]
            low, high = gammaincinv(shape, CREDIBLE) * scale if shape else (mean, mean)
            estimates.append(
                TransitionEstimate(
                    source=transition.source,
                    to=transition.to,
                    shape=shape or None,
                    scale=scale or None,
                    mean=mean,
                    sd=np.sqrt(shape) * scale,
                    interval=(low, high),
                )
            )
        return EnvironmentReport(transitions=estimates)


EnvironmentDocument = MarkovDocument
