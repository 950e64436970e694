"""What every family's model document has and does."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Self

from pydantic import Field, JsonValue, model_validator

from app.core.errors import FitError
from app.core.gauge import Declared, Rules
from app.core.history import History
from app.core.model import Model, Progress
from app.core.screening import ScreenedModel
from app.core.screening.fleet import ScreenedFleet, for_fleet, screen_fleet
from app.core.screening.posterior import ScreenedPosterior
from app.families.shared.screening import (
    screening_diagnostics,
    screening_warnings,
    set_aside_warning,
)
from app.schemas.base import Answer, Document, FieldError, Name, Positive
from app.schemas.clock import Clock
from app.schemas.costs import CostsDocument
from app.schemas.signal import ReadingRules, SignalLabel, ValidReadings


@dataclass(frozen=True)
class Proposal:
    """A fitted model, with the evidence for it."""

    document: "FamilyDocument"
    diagnostics: dict[str, JsonValue] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class FamilyDocument(Document):
    """A model document. A subclass fixes `family` to a literal."""

    family: str
    clock: Clock
    horizon: Positive | None = None
    """How far ahead forecasts look. By default, ten typical lives."""
    costs: CostsDocument | None = None
    limits: dict[Name, Positive] | None = Field(default=None, max_length=16)
    """Hard lives, whatever the signal says: by the name of a meter, or `days`."""
    label: SignalLabel | None = None
    readings: ReadingRules | None = None

    @model_validator(mode="after")
    def _rules_fit_the_columns(self) -> Self:
        for name in self.readings.channels if self.readings else ():
            if name not in self.channel_names:
                message = f"The model has no channel '{name}'. Add it, or leave this out."
                raise FieldError(message, "readings", "channels", name)
        if self.readings:
            for own, threshold in zip(self._rules.columns, self.thresholds, strict=False):
                if threshold is not None and not own.low <= threshold <= own.high:
                    raise FieldError(
                        f"The range leaves out the threshold {threshold:g}, so no failure could be "
                        "read. Widen it.",
                        "readings",
                    )
        return self

    @classmethod
    @abstractmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        """Small models that start at 0, whose forecasts and advice run the compiled code."""

    @abstractmethod
    def family_model(self) -> Model[Any, Any]:
        """The family's own mathematics, which takes screened events."""

    @abstractmethod
    def family_report(self, posterior: Any) -> Answer:
        """The family's own part of the posterior answer, from a posterior of `family_model()`."""

    @abstractmethod
    def family_fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        """`fit`, from screened histories of one life each."""

    @property
    @abstractmethod
    def has_prior(self) -> bool:
        """Whether anything is known of a new part: from a fit, or as the user gave it."""

    def build(self) -> ScreenedModel:
        return ScreenedModel(self.family_model(), self._rules)

    def report(self, posterior: Any) -> Answer:
        """The family's own part of the posterior answer, from a posterior of `build()`."""
        screened = isinstance(posterior, ScreenedPosterior)
        return self.family_report(posterior.family if screened else posterior)

    def fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        """Learn from histories indexed by this document's states and channels.

        What only the user can know, such as the clock and the costs, is kept.
        """
        model = for_fleet(self.build(), histories)
        fleet = screen_fleet(model, histories)
        try:
            proposal = self.family_fit(fleet.histories, progress)
        except FitError as error:
            aside = set_aside_warning(fleet, self._columns)
            raise FitError(f"{error} {aside}") if aside else error from None
        if model.gauge.uncorrected:
            # Only gross faults could be told from the states and conditions. The fit can tell more.
            closer = screen_fleet(for_fleet(proposal.document.build(), histories), histories)
            if closer.findings != fleet.findings:
                fleet, proposal = closer, self.family_fit(closer.histories, lambda *_: None)
        return self._with_screening(proposal, fleet)

    def _with_screening(self, proposal: Proposal, fleet: ScreenedFleet) -> Proposal:
        if fleet.jumpy:
            rules = (self.readings or ReadingRules()).model_copy(update={"steps": False})
            proposal = replace(
                proposal, document=proposal.document.model_copy(update={"readings": rules})
            )
        return Proposal(
            proposal.document,
            proposal.diagnostics | screening_diagnostics(fleet, self._columns),
            (*proposal.warnings, *screening_warnings(fleet, self._columns)),
        )

    @property
    def _columns(self) -> tuple[str, ...]:
        return ("value",) * self.has_signal + self.channel_names

    @property
    def _rules(self) -> Rules:
        given = self.readings or ReadingRules()
        others = ValidReadings(missing=given.missing)
        columns: list[ValidReadings] = [given] * self.has_signal
        for name in self.channel_names:
            sensor = not self.has_signal and name not in self.condition_names
            columns.append(given.channels.get(name, given if sensor else others))
        return Rules(tuple(map(_declared, columns)), given.screen, given.steps)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states that a transition may name; none if the model takes no transitions."""
        return ()

    def lists_transition(self, source: str, to: str) -> bool:
        """Whether the model expects this change between two of its states."""
        return True

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The keys of an observation's `values`: the sensors, and then the conditions."""
        return ()

    @property
    def has_signal(self) -> bool:
        """Whether observations carry a `value`. It is the first column of a history's readings."""
        return not self.channel_names

    @property
    def condition_names(self) -> tuple[str, ...]:
        """The last of `channel_names`, which tell how a part is run and not how worn it is."""
        return ()

    @property
    def attribute_names(self) -> tuple[str, ...]:
        """The attributes that the model reads. A component may have others, or lack these."""
        return ()

    @property
    def member_names(self) -> tuple[str, ...]:
        """The channels that are members of a system. Every observation must carry them all."""
        return ()

    @property
    def mode_names(self) -> tuple[str, ...]:
        """The failure modes that an outcome may name; none if it may name any."""
        return ()

    @property
    def thresholds(self) -> tuple[float | None, ...]:
        """For a chart: the failure threshold of each column of readings, where it has one."""
        return ()

    @property
    def value_range(self) -> tuple[float, float]:
        """The open interval of readings that the model can take. Others are set aside."""
        return (-float("inf"), float("inf"))


def _declared(given: ValidReadings) -> Declared:
    low, high = given.range or (None, None)
    return Declared(
        tuple(given.missing), -inf if low is None else low, inf if high is None else high
    )
