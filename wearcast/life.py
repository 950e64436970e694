"""A residual-life distribution whose every number is the service's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from wearcast.answers import Answer
from wearcast.errors import WearcastError, pass_on
from wearcast.plots import plot_life

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FETCHED_PROBABILITIES = [step / 20 for step in range(1, 20)]
"""Smaller ones cost more, and may bring a warning, so they wait until they are asked for."""


@dataclass(frozen=True, kw_only=True)
class ResidualLife(Answer):
    """The time that a component has left. Times are durations from `at`, in `unit`."""

    component: str
    at: float | str
    unit: str
    mean: float
    """Restricted to the horizon."""
    horizon: float
    beyond_horizon: float
    """The probability of outliving the horizon."""
    _ask: Callable[[dict[str, Any]], Any] = field(repr=False, compare=False)

    def quantile(self, p: float) -> float | None:
        """The time by which it has failed with probability `p`. None if past the horizon."""
        held = [each for each in self.raw["quantiles"] if each["p"] == p]
        time: float | None = (held or self._ask_again(p=float(p))["quantiles"])[0]["time"]
        return time

    def cdf(self, time: float) -> float:
        """The probability that it fails within `time`."""
        return float(self._ask_again(t=float(time))["cdf"][0]["probability"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the probability of failure against time."""
        return plot_life(self.component, self.raw, ax)

    def __getstate__(self) -> dict[str, Any]:
        """Dashboards cache answers by pickling them, and a connection cannot go along."""
        return {**vars(self), "_ask": _disconnected}

    def _ask_again(self, **question: float) -> Any:
        """Interpolating would misstate the tails. Holding `at` shuts out later events, but not a
        new model or a corrected history, whose numbers must not be mixed with these."""
        answer = self._ask({"at": self.at, **{name: repr(x) for name, x in question.items()}})
        if any(answer[name] != self.raw[name] for name in ("model_revision", "mean")):
            raise WearcastError(
                f"The model or the history of '{self.component}' has changed since this forecast. "
                "Call `residual_life` again."
            )
        pass_on(each for each in answer["warnings"] if each not in self.warnings)
        return answer


def _disconnected(question: dict[str, Any]) -> Any:
    raise WearcastError("A copy of a forecast cannot ask the service. Call `residual_life` again.")
