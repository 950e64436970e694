"""What every kind of environment provides."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from app.core.environment.load_path import LoadPath
from app.core.environment.outlook import Outlook
from app.core.environment.phase_type import PhaseChain
from app.core.history import Events, Installation
from app.core.support.arrays import Floats

LogT = TypeVar("LogT")


class Environment(ABC, Generic[LogT]):
    """A prior on the environment.

    Its log holds the sufficient statistics of one component's states: a frozen dataclass of bounded
    size, as `Model` asks of a summary.
    """

    @property
    @abstractmethod
    def columns(self) -> int:
        """The length of a load."""

    def start(self, installation: Installation) -> LogT:
        """A used part's log begins at its age then, and learns nothing from the time before."""
        return self.assume(installation, installation.age, 0.0)

    def from_new(self, installation: Installation, events: Events) -> tuple[LogT, LoadPath]:
        """`fold` from the start, with a used part's earlier life at the mean load."""
        start = self.start(installation)
        log, path = self.fold(start, events)
        if installation.age:
            path = LoadPath.constant(installation.age, self.mean_load(start)).then(path)
        return log, path

    @abstractmethod
    def assume(self, installation: Installation, age: float, time_in_state: float) -> LogT:
        """A log that has taught nothing, of an environment in `installation.state` at `age`."""

    @abstractmethod
    def fold(self, log: LogT, events: Events) -> tuple[LogT, LoadPath]:
        """Take in the next events. An event of any kind shows that the state held until then.

        The path runs from the log's latest event to the latest of `events`.
        """

    @abstractmethod
    def load(self, log: LogT) -> Floats:
        """The load at the latest event."""

    @abstractmethod
    def outlook(self, log: LogT) -> Outlook:
        """The future from the latest event."""

    @abstractmethod
    def outlook_from_new(self, log: LogT) -> Outlook:
        """The future of a new component installed as this one was, under what the log taught."""

    @abstractmethod
    def mean_load(self, log: LogT) -> Floats:
        """A typical load over the long run, for choosing scales such as the default horizon."""

    @abstractmethod
    def warnings(self, log: LogT) -> tuple[str, ...]: ...

    def phases(self, log: LogT) -> PhaseChain | None:
        """The future as a Markov chain on phases of the states, where that is exact."""
        return None

    def reward_log_sd(self, log: LogT, rates: Floats, total: float) -> float:
        """The uncertainty that `outlook` leaves out, for a reward that grows at `load @ rates`.

        It is the sd of the log of the long-run reward rate, or 0 if that hardly matters to the
        time taken to reach `total`.
        """
        return 0.0
