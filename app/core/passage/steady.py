"""The residual life under a load that never changes: in closed form, or by quadrature."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from app.core.arrays import Floats, compiled
from app.core.environment.outlook import MarkovOutlook, ScheduleOutlook
from app.core.passage.brownian import crossing_chance, log_clear_chance
from app.core.passage.level import LARGEST_CLOCK
from app.core.passage.problem import Passage
from app.core.passage.quadrature import MOST_DIMENSIONS, Rule
from app.core.passage.survival import past_all_hope, survival_warnings
from app.core.residual_life import ResidualLife

_MOST_NODES = 6000
_LEAST_RISK = 1e-7
_ROUNDING = 1e-9


def steady_load(problem: Passage) -> Floats | None:
    """The one load of the past and the future, if there is one and the parameters are few."""
    outlook, path = problem.outlook, problem.known
    if isinstance(outlook, ScheduleOutlook):
        path = path.then(outlook.lead).then(outlook.cycle)
        load, stays = path.loads[-1], True
    else:
        load, state = outlook.start, int(outlook.start.argmax())
        if isinstance(outlook, MarkovOutlook):
            stays = not any(rates.mean[state].any() for rates in outlook.rates)
        else:
            stays = not outlook.routing[state].any()
        stays = stays and np.count_nonzero(load) == 1
    same = not path.jumps.any() and np.allclose(path.loads, load, rtol=1e-12, atol=0)
    return load if stays and same and problem.signal.dimension <= MOST_DIMENSIONS else None


@compiled
def _log_survivals(parts: Floats, clock: float) -> Floats:
    logs = np.empty(len(parts))
    for i in range(len(parts)):
        gap, drift, doubt, variance = parts[i, 0], parts[i, 1], parts[i, 2], parts[i, 3]
        logs[i] = log_clear_chance(gap, drift * clock, doubt * clock**2, variance * clock)
    return logs


@compiled
def _mixed_cdf(parts: Floats, weights: Floats, log_survivals: Floats, clocks: Floats) -> Floats:
    chances = np.empty(clocks.size)
    for k in range(clocks.size):
        clock, total = clocks[k], 0.0
        for i in range(len(parts)):
            gap, rise = parts[i, 0], parts[i, 1] * clock
            doubt, spread = parts[i, 2] * clock**2, parts[i, 3] * clock
            if log_survivals[i] == 0:
                total += weights[i] * crossing_chance(gap, rise, doubt, spread)
            else:
                since = log_clear_chance(gap, rise, doubt, spread) - log_survivals[i]
                total -= weights[i] * math.expm1(min(since, 0.0))
        chances[k] = total
    return chances


@dataclass(frozen=True)
class _Law:
    """A mixture, given that it has survived to the present."""

    problem: Passage
    past: float
    origin: float
    parts: Floats
    weights: Floats
    log_survivals: Floats
    log_survival: float

    @classmethod
    def of(cls, problem: Passage, rule: Rule) -> "_Law":
        mixture, past = rule.mixture(), problem.known.duration + problem.unseen
        origin, present = map(float, problem.time_scale([problem.age, problem.age + past]))
        parts = np.column_stack(
            [mixture.gaps, mixture.drifts, mixture.drift_variances, mixture.variances]
        )
        logs = _log_survivals(parts, present - origin)
        joint = logs + mixture.log_weights
        largest = joint.max()
        kept = joint > largest - 25
        weights = np.exp(joint[kept] - largest)
        total = largest + math.log(weights.sum()) if kept.any() else -math.inf
        return cls(problem, past, origin, parts[kept], weights / weights.sum(), logs[kept], total)

    def __call__(self, times: Floats) -> Floats:
        clocks = self.past + times
        if self.problem.time_scale.kind != "linear":
            with np.errstate(over="ignore"):
                clocks = self.problem.time_scale(self.problem.age + clocks) - self.origin
            clocks = np.clip(clocks, 0, LARGEST_CLOCK)
        return _mixed_cdf(self.parts, self.weights, self.log_survivals, clocks)


def _knots(law: _Law, horizon: float) -> tuple[Floats, Floats]:
    """Times between which the CDF is a gentle curve, and its values there."""
    times = horizon * np.array([0, 1 / 256, 1 / 32, 1 / 8, 1])
    chances = law(times)
    for _ in range(200):
        low, high = times[:-1], times[1:]
        steep = np.diff(ndtri(np.clip(chances, 1e-9, 1 - 1e-9))) > 1.6
        long = (high > 3 * low) & (
            np.diff(chances) * high > 1e-9 * ((1 - chances[1:]) @ (high - low))
        )
        split = np.flatnonzero(
            (steep | long) & (high > np.nextafter(low, np.inf)) & (high > 1e-100 * horizon)
        )
        if split.size == 0:
            break
        low, high = low[split], high[split]
        middle = np.where(high > 2 * low, np.sqrt(low) * np.sqrt(high), low + (high - low) / 2)
        middle = np.where(low > 0, middle, high / 9)
        times, chances = (
            np.insert(times, split + 1, middle),
            np.insert(chances, split + 1, law(middle)),
        )
    return times, chances


def _forecast(problem: Passage, horizon: float, rule: Rule, law: _Law, tails: bool) -> ResidualLife:
    """Refine the rule until a finer one agrees: in the body, and if asked in the `tails`."""
    times, chances = _knots(law, horizon)
    errors, first = np.zeros(times.size), rule
    for axis in rule.axes:
        while True:
            finer = _Law.of(problem, rule.refined(axis))
            closer = finer(times)
            change = np.abs(closer - chances)
            allowed = 1e-8 if law.weights.size < 64 and len(rule.axes) == 1 else 3e-4
            if tails:
                allowed = np.minimum(allowed, 0.02 * np.maximum(closer, _LEAST_RISK))
            if np.all(change <= allowed) or finer.weights.size > _MOST_NODES or rule.size > 2e4:
                break
            rule, law, chances = rule.refined(axis), finer, closer
        errors += 2 * change
    if rule is not first:
        knots = _knots(law, horizon)[0]
    else:
        knots = times
    unclear = (errors > 0.1 * chances) & (np.maximum(chances, errors) > _LEAST_RISK)
    resolution = _LEAST_RISK if rule.axes else 1e-15 if law.log_survival < 0 else 1e-300
    if unclear.any():
        resolution = min(10 * errors[unclear].max(), 1.0)
    life = ResidualLife(
        law,
        knots,
        "quadrature" if problem.signal.dimension else "closed form",
        float(errors.max()) + _ROUNDING,
        float(resolution),
        survival_warnings(law.log_survival),
    )
    if tails or not unclear.any():
        return life
    return replace(life, tail=cache(lambda: _forecast(problem, horizon, rule, law, tails=True)))


def steady_life(problem: Passage, load: Floats, horizon: float) -> ResidualLife:
    rule = Rule.for_law(problem.signal, load)
    law = _Law.of(problem, rule)
    if law.log_survival < -2 and rule.axes:
        # Unlikely survival is explained by parameters from far out in their law.
        rule = replace(rule, radius=min(math.sqrt(rule.radius**2 - 2 * law.log_survival), 37.0))
        law = _Law.of(problem, rule)
    if law.log_survival == -math.inf:
        return past_all_hope(horizon, error=0.0)
    return _forecast(problem, horizon, rule, law, tails=False)
