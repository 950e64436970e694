"""When to replace a component of age a, from its residual life R with CDF F.

- The risk limit is the quantile of R at the risk that the planner accepts.
- The best delay is the t that minimises the renewal-reward cost rate of age replacement,

      C(t) = (planned + (failure - planned) F(t)) / (a + E[min(R, t)]).

  For a = 0 this is the criterion of Barlow and Hunter (1960), "Optimum preventive maintenance
  policies", Operations Research 8. For a > 0 the service already given counts in the cycle.
- `advise` turns these two, a family's threshold policy and a hard limit into an action. Its rule
  is our own.

R is conditional on survival until now. If the signal may have crossed its threshold unseen, with
probability c, the risk by t is c + (1 - c) F(t), and the risk limit is taken from that.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.life.residual_life import ResidualLife
from app.core.support.arrays import Floats

Action = Literal["continue", "plan", "replace_now"]
Cause = Literal["failed", "threshold", "unseen", "risk", "cost", "limit"]

_LEAST_SAVING = 1e-3
"""A judgement: a smaller share saved over running to failure may be numerical error."""
_IMMEDIATE_SHARE = 0.02
"""The share of the age when due that stands in for an inspection interval of 0. A judgement: it
is the most service that `replace_now` gives up."""
_PLANNING_SHARE = 1 / 3
"""The share of the age when due in which the action is `plan`. A judgement: a larger one gives
more notice, and puts more of the fleet on the planner's list."""
_REFINEMENTS, _REFINEMENT_POINTS = 3, 17
"""Each round narrows the bracket of the best delay 8 times, so 512 times in all. A grid is used
because C(t) jumps at an atom, and F is cheapest to evaluate for many t at once."""


@dataclass(frozen=True)
class RiskLimit:
    probability: float
    time: float | None
    """None if the risk stays lower throughout the horizon."""
    resolved: bool
    """False if `probability` is below the resolution of the CDF, so that `time` errs early."""


@dataclass(frozen=True)
class BestDelay:
    time: float | None
    """None if no replacement within the horizon is cheaper than running on."""
    cost_rate: float | None
    """None for a component that failed when new, since it gave no service."""


@dataclass(frozen=True)
class Advice:
    action: Action
    cause: Cause
    """What sets `due`."""
    due: float | None
    risk_limit: RiskLimit
    best_delay: BestDelay | None


def risk_limit(life: ResidualLife, probability: float) -> RiskLimit:
    """The quantile at `probability`, or an earlier time if the CDF does not resolve that risk.

    With p = `probability` under the resolution r, the computed quantile q is unreliable, and the
    time given is q p / r. So p = 1e-6, r = 1e-4 and q = 500 hours give 5 hours.

    This errs early if the true F is at most r at q and is convex up to there, as in the left tail
    of wear-out: then F lies under its chord, and F(q p / r) <= p. Where F is concave, as when
    failure may be near, that bound does not hold, but q is then already short.
    """
    resolution, time = life.resolution_for(probability), life.quantile(probability)
    if probability >= resolution:
        return RiskLimit(probability, time, resolved=True)
    early = (life.horizon if time is None else time) * probability / resolution
    return RiskLimit(probability, early, resolved=False)


def best_delay(life: ResidualLife, age: float, costs: Costs) -> BestDelay:
    """The delay t that minimises C(t): the best knot of the CDF, refined on finer grids."""

    def cost_rates(delays: Floats) -> Floats:
        cost = costs.planned + (costs.failure - costs.planned) * life.cdf(delays)
        service = age + life.restricted_mean(delays)
        with np.errstate(divide="ignore", over="ignore"):
            return cost / service

    # The best delay may lie just before an atom of the law.
    delays = np.union1d(life.knots, life.knots * (1 - 1e-12))
    rates = cost_rates(delays)
    run_to_failure = float(rates[-1])
    if not np.isfinite(run_to_failure):
        return BestDelay(0.0, None)
    if life.mean == 0:
        return BestDelay(0.0, run_to_failure)
    if rates.min() > run_to_failure * (1 - _LEAST_SAVING):
        return BestDelay(None, run_to_failure)
    for _ in range(_REFINEMENTS):
        best = delays[np.argmin(rates)]
        before = delays[delays < best * (1 - 1e-9)].max(initial=0.0)
        after = delays[delays > best * (1 + 1e-9)].min(initial=life.horizon)
        delays = np.union1d(np.linspace(before, after, _REFINEMENT_POINTS), [best])
        rates = cost_rates(delays)
    return BestDelay(float(delays[np.argmin(rates)]), float(rates.min()))


def advise(
    life: ResidualLife,
    age: float,
    risk: float,
    costs: Costs | None,
    policy: ThresholdPolicy | None,
    *,
    hard_limit: float | None = None,
    crossed: float = 0.0,
) -> Advice:
    """The action, and the time `due` from now by which the replacement should be made.

    A failure, or a threshold reached, means `replace_now`. Otherwise `due` is the earliest of the
    risk limit, the time left until a `hard_limit`, and the best delay. The best delay assumes no
    further reading, so it counts only where no threshold is set. `crossed` is the chance that the
    component has failed unseen.
    """
    limit = RiskLimit(risk, 0.0, resolved=True)
    if crossed < risk:
        limit = replace(risk_limit(life, (risk - crossed) / (1 - crossed)), probability=risk)
    delay = best_delay(life.coarse, age, costs) if costs else None
    if life.mean == 0:
        return Advice("replace_now", "failed", 0.0, limit, delay)
    if policy and any(policy.reached):
        return Advice("replace_now", "threshold", 0.0, limit, delay)
    has_threshold = policy is not None and any(level is not None for level in policy.levels)
    candidates: dict[Cause, float | None] = {
        "limit": hard_limit,
        "unseen" if crossed >= risk else "risk": limit.time,
        "cost": delay.time if delay and not has_threshold else None,
    }
    times = {cause: time for cause, time in candidates.items() if time is not None}
    if not times:
        return Advice("continue", "risk", None, limit, delay)
    cause = min(times, key=times.__getitem__)
    return Advice(action_for(times[cause], age, costs), cause, times[cause], limit, delay)


def action_for(due: float, age: float, costs: Costs | None) -> Action:
    """With slack = due - lead time, the action is

        replace_now   if slack <= one inspection interval (if that is 0, 2% of age + due),
        plan          if slack <= two intervals, or a third of age + due,
        continue      otherwise.

    At age 800, due in 250, with a lead time of 50 and an interval of 24, the slack is 200. That is
    over 24 and under 1050 / 3 = 350, so the action is `plan`.
    """
    age_when_due = age + due
    interval = costs.inspection_interval if costs else 0.0
    slack = due - (costs.lead_time if costs else 0.0)
    if slack <= (interval or _IMMEDIATE_SHARE * age_when_due):
        return "replace_now"
    soon = slack <= max(2 * interval, _PLANNING_SHARE * age_when_due)
    return "plan" if soon else "continue"
