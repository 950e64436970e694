"""What every family's model document has and does."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import Field, JsonValue

from app.core.history import History
from app.core.model import Model, Progress
from app.schemas.base import Answer, Document, Name, Positive
from app.schemas.clock import Clock
from app.schemas.costs import CostsDocument
from app.schemas.signal import SignalLabel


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

    @classmethod
    @abstractmethod
    def warm_up_examples(cls) -> Sequence[Self]:
        """Small models that start at 0, whose forecasts and advice run the compiled code."""

    @abstractmethod
    def build(self) -> Model[Any, Any]: ...

    @abstractmethod
    def report(self, posterior: Any) -> Answer:
        """The family's own part of the posterior answer, from a posterior of `build()`."""

    @abstractmethod
    def fit(self, histories: Sequence[History], progress: Progress) -> Proposal:
        """Learn from histories indexed by this document's states and channels.

        What only the user can know, such as the clock and the costs, is kept.
        """

    @property
    def has_prior(self) -> bool:
        """Whether anything is known of a new part: from a fit, or as the user gave it."""
        return True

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
        """The open interval of readings that the model can take."""
        return (-float("inf"), float("inf"))
