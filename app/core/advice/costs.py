"""The costs of replacement, and the control-limit policy that a family finds for them.

A control-limit (threshold) policy orders a replacement at the first reading at or past a level.
Each replacement starts an independent cycle, so by the renewal-reward theorem the long-run cost
per unit of time is

    cost rate = (planned * (1 - q) + failure * q) / E[length of a cycle],

where q is the probability that a cycle ends in failure. Running to failure has q = 1.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the schemas use `Costs`, and load no NumPy
    from app.core.support.arrays import Floats


@dataclass(frozen=True)
class Costs:
    planned: float
    """The cost of a planned replacement."""
    failure: float
    """The whole cost of a replacement after a failure."""
    inspection_interval: float = 0.0
    """The time between readings of the signal; 0 means that it is watched without a break."""
    lead_time: float = 0.0
    """The time from ordering a replacement to making it, in which the component may fail."""


@dataclass(frozen=True)
class CostCurve:
    """The long-run cost rate at each candidate level, in the signal's own units."""

    levels: "Floats"
    cost_rates: "Floats"


@dataclass(frozen=True)
class ThresholdPolicy:
    """Order a replacement at the first reading at or past a level. Noisy ones are filtered."""

    levels: tuple[float | None, ...]
    """One level, or one for each member of a system. None: running to failure is cheapest."""
    cost_rate: float
    run_to_failure_cost_rate: float
    reached: tuple[bool, ...]
    """For each level, whether the latest reading, or else `filtered_level`, is at or past it."""
    curves: tuple[CostCurve, ...]
    """For each level, the cost rate as it varies and the others stay at their best."""
    warnings: tuple[str, ...] = ()
    filtered_level: float | None = None
    """Where readings are noisy: the estimate of the true level, to which the rule is applied."""
