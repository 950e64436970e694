"""What a model family provides. The rest of the service knows only these types."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.environment.outlook import Plan
from app.core.errors import ModelError
from app.core.finding import Finding
from app.core.gauge import Gauge, Sensor
from app.core.history import Attributes, Events, History, Installation
from app.core.life.residual_life import ResidualLife
from app.core.support.arrays import Floats

HORIZON_IN_LIVES = 10.0
"""The default horizon, as a multiple of a new component's typical life."""

BAND_PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)

Progress = Callable[[float, str], None]
"""Told the share of the work that is done, and what is under way."""


def no_progress(share: float, stage: str) -> None:
    """Discard a progress report."""


@dataclass(frozen=True)
class Situation:
    """A component that is described in place of a history. It has survived to `age`."""

    age: float = 0.0
    state: int | None = None
    """The state now. None: it began in the first state and nothing was logged since."""
    levels: Floats | None = None
    """The signal now, for each channel. None: it began as new and was never read."""
    time_in_state: float = 0.0
    clock_time: float = 0.0
    """As `Installation.clock_time`."""
    attributes: Attributes = field(default_factory=dict)


@dataclass(frozen=True)
class Replacement:
    """A coming replacement in a system: the member most likely due, and when from now."""

    member: int
    probability: float
    mean_time: float
    interval: tuple[float, float]


class Posterior(ABC):
    """What is believed of one component at one age, given that it has survived to it.

    Every method gives the same answer each time, and does a bounded amount of work.
    """

    @property
    @abstractmethod
    def horizon(self) -> float:
        """The model's horizon, or else `HORIZON_IN_LIVES` typical lives."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """Where the history does not fit the model, in plain sentences."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The latest readings that were set aside, and the latest steps. `warnings` has none."""
        return ()

    @property
    def overhauled_at(self) -> float:
        """The age at the latest overhaul, from which the part's own age counts; or else 0."""
        return 0.0

    @abstractmethod
    def residual_life(self, horizon: float) -> ResidualLife: ...

    @abstractmethod
    def threshold_policy(self, costs: Costs) -> ThresholdPolicy:
        """The best levels for a component run from new, under this posterior."""

    @abstractmethod
    def bands(self, durations: Floats) -> Floats:
        """For a chart: `BAND_PROBABILITIES` quantiles of what the thresholds apply to.

        The shape is (levels of the threshold policy, quantiles, durations).
        """

    def planned_life(self, plan: Plan, horizon: float) -> ResidualLife:
        """The residual life if the environment follows `plan` from now."""
        raise ModelError("This model has no environment states, so no schedule can be planned.")

    def member_life(self, member: int, horizon: float) -> ResidualLife:
        raise ModelError("This model has no members. Leave out `member`.")

    def coming_replacements(self, horizon: float) -> tuple[Replacement, ...]:
        """For a system whose members are renewed one by one: the next few, in order."""
        return ()


SummaryT = TypeVar("SummaryT")
PosteriorT = TypeVar("PosteriorT", bound=Posterior)


class Model(ABC, Generic[SummaryT, PosteriorT]):
    """A prior, and the rule that turns it and a history into a posterior.

    A summary holds the sufficient statistics of a history, and its size has a bound. It is
    stored, so it is a frozen dataclass whose fields are arrays, numbers, booleans, strings, None,
    tuples of these or other such dataclasses from this package.
    """

    @property
    def gauge(self) -> Gauge:
        """What the screening of readings may take as known of the sensors."""
        return Gauge((Sensor(),))

    @abstractmethod
    def start(self, installation: Installation) -> SummaryT: ...

    @abstractmethod
    def fold(self, summary: SummaryT, events: Events) -> SummaryT:
        """Take in the next events, perhaps none.

        Folding a history in any number of runs gives the same summary, up to rounding. A run
        may end between two events of equal age.
        """

    @abstractmethod
    def posterior(self, summary: SummaryT, age: float) -> PosteriorT:
        """The posterior at `age`, which is at or after the latest event.

        Nothing is known of the gap between them but that the component survived it. This is
        cheap, and succeeds even where `residual_life` must raise `NotEnoughData`.
        """

    @abstractmethod
    def assume(self, situation: Situation) -> PosteriorT:
        """The prior, for a component in the given situation."""

    @abstractmethod
    def ended(self, history: History) -> History:
        """The history up to its failure, with that failure as its outcome where it has one.

        A signal that crosses a fixed threshold fails at the interpolated crossing, unless later
        readings contradict it.
        """

    def learn(self, history: History, age: float | None = None) -> PosteriorT:
        """The posterior at `age` from the events up to then; by default, at the latest event."""
        age = max(history.events.last_time, history.installation.age) if age is None else age
        summary = self.fold(self.start(history.installation), history.events.until(age))
        return self.posterior(summary, age)
