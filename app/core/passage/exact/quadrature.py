"""The residual life under a constant load: in closed form, or by quadrature over the parameters.

Given its parameters the level is one Brownian motion, so the CDF is an integral of inverse Gaussian
laws over up to three standard normals. Along the direction that moves only the drift, the drift is
normal or nearly so, and that integral has a closed form. The other directions take the trapezoid
rule, which converges geometrically under a normal weight. Its spacing is halved until two rules
agree, and twice their difference is the `error`. A tail that no affordable rule resolves is left to
simulation.

Source: Trefethen and Weideman (2014), "The exponentially convergent trapezoidal rule", SIAM
Review 56.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from app.core.life.residual_life import ResidualLife
from app.core.life.survival import impossible_survival, survival_warnings
from app.core.passage.exact.mixture import ConditionalCdf, Mixture
from app.core.passage.problem import Passage, SignalLaw
from app.core.passage.simulation.life import simulated_life
from app.core.passage.simulation.sampler import TIE_FACTOR, checked_draws
from app.core.support.arrays import Floats

# Judgements, which trade time against accuracy. A rule that stops short says so in its `error`.
_MOST_DIMENSIONS = 3
_MOST_NODES, _LARGEST_GRID = 6000, 2e4
"""Nodes that carry weight, and nodes of the whole cube."""
_TOLERANCE, _CHEAP_TOLERANCE, _TAIL_TOLERANCE = 3e-4, 1e-8, 0.02
"""On the CDF: the usual one; that for a small rule in one dimension; and relative, in the tails."""
_LEAST_RISK = 1e-7
"""The finest `resolution` claimed, which is five times what a rule's radius leaves out."""
_ROUNDING = 1e-9
_DRIFT, _VARIANCE, _GAP = range(3)


def constant_load(problem: Passage) -> Floats | None:
    """The one load of the past and the future, if there is one and the parameters are few."""
    load = problem.outlook.steady_load()
    constant = load is not None and problem.known.keeps_to(load)
    return load if constant and problem.signal.dimension <= _MOST_DIMENSIONS else None


def quadrature_life(problem: Passage, load: Floats, horizon: float) -> ResidualLife:
    rule = Rule.for_law(problem.signal, load)
    law = ConditionalCdf.of(problem, rule.mixture())
    if law.log_survival < -2 and rule.axes:
        # Conditioning divides the weights by the survival, so the ball grows to leave out as
        # little as before. The normal density underflows soon after 37.
        rule = replace(rule, radius=min(math.sqrt(rule.radius**2 - 2 * law.log_survival), 37.0))
        law = ConditionalCdf.of(problem, rule.mixture())
    if law.log_survival == -math.inf:
        return impossible_survival(horizon, error=0.0)
    return _refined_life(problem, horizon, rule, law, tails=False)


def _refined_life(
    problem: Passage, horizon: float, rule: "Rule", law: ConditionalCdf, tails: bool
) -> ResidualLife:
    """Refine the rule until a finer one agrees: in the body, and if asked in the `tails`."""
    times, cdf = law.knots(horizon)
    errors, first = np.zeros(times.size), rule
    for axis in rule.axes:
        while True:
            finer = ConditionalCdf.of(problem, rule.refined(axis).mixture())
            finer_cdf, nodes = finer(times), finer.weights.size
            change, cheap = np.abs(finer_cdf - cdf), nodes < 128 and len(rule.axes) == 1
            allowed = np.full(times.size, _CHEAP_TOLERANCE if cheap else _TOLERANCE)
            if tails:
                allowed = np.minimum(allowed, _TAIL_TOLERANCE * np.maximum(finer_cdf, _LEAST_RISK))
            if np.all(change <= allowed) or nodes > _MOST_NODES or rule.size > _LARGEST_GRID:
                break
            rule, law, cdf = rule.refined(axis), finer, finer_cdf
        errors += 2 * change
    if rule.axes and law.is_discrete:  # a staircase misses the true CDF by half a step
        errors += law.weights.max() / 2
    unresolved = (errors > 0.1 * cdf) & (np.maximum(cdf, errors) > _LEAST_RISK)
    # A closed form is limited by rounding where it is conditioned, and else only by underflow.
    resolution = _LEAST_RISK if rule.axes else 1e-14 if law.log_survival < 0 else 1e-300
    life = ResidualLife(
        law,
        times if rule is first else law.knots(horizon)[0],
        "quadrature" if problem.signal.dimension else "closed form",
        float(errors.max()) + _ROUNDING,
        min(float(10 * errors[unresolved].max(initial=resolution / 10)), 1.0),
        survival_warnings(law.log_survival),
        log_survival=law.log_survival,
    )
    if tails or not unresolved.any():
        return life
    return replace(life, tail=cache(lambda: _tail_life(problem, horizon, rule, law)))


def _tail_life(problem: Passage, horizon: float, rule: "Rule", law: ConditionalCdf) -> ResidualLife:
    """A finer rule, or simulation if that resolves a tail which is too sharp for the nodes."""
    life = _refined_life(problem, horizon, rule, law, tails=True)
    if life.resolution <= 10 * _LEAST_RISK:
        return life
    simulated = simulated_life(problem, life.horizon)
    return min(life, simulated, key=lambda forecast: forecast.resolution_for(_LEAST_RISK))


@dataclass(frozen=True)
class Rule:
    """A product trapezoid rule over the standard normals that draw the parameters."""

    signal: SignalLaw
    load: Floats
    spacings: tuple[float, ...]
    """For each normal. An infinite spacing is a single node."""
    drift_axis: int | None = None
    """The normal that moves the drift most and the variance not at all."""
    gap_axis: int | None = None
    """Another that leaves the variance alone, and moves the gap."""
    radius: float = 6.2
    """Nodes lie within this ball. Outside it is a probability of 2e-8, in three dimensions."""

    @classmethod
    def for_law(cls, signal: SignalLaw, load: Floats) -> "Rule":
        """Finds what each normal moves by finite differences, about 0.3 on every axis: at 0, the
        effect of one normal could vanish with another that multiplies it.

        The first spacings are judgements, and only a start: `_refined_life` halves them at need.
        """
        dimension = signal.dimension
        rule = cls(signal, load, (np.inf,) * dimension)
        if dimension == 0:
            return rule
        values = rule._values(np.vstack([np.zeros(dimension), np.eye(dimension)]) + 0.3)
        effects = np.abs(values[:, 1:] - values[:, :1])
        effects[effects <= 1e-14 * np.abs(values[:, :1])] = 0
        free = [axis for axis in range(dimension) if not effects[_VARIANCE, axis]]
        drift_axis = max(free, key=lambda axis: effects[_DRIFT, axis], default=None)
        if drift_axis is not None and not effects[_DRIFT, drift_axis]:
            drift_axis = None
        gap_axis = next((a for a in free if a != drift_axis and effects[_GAP, a]), None)
        spacing = 0.45 if np.count_nonzero(effects.any(axis=0)) <= 2 and gap_axis is None else 1.1
        spacings = np.where(effects.any(axis=0), spacing, np.inf)
        if gap_axis is not None:
            spacings[gap_axis] = 0.7
        rule = cls(signal, load, tuple(spacings), drift_axis, gap_axis)
        if drift_axis is not None:
            spacings[drift_axis] = np.inf if rule._drift_is_normal() else 0.4
        return replace(rule, spacings=tuple(spacings))

    @property
    def axes(self) -> list[int]:
        """Those that can be refined."""
        return [axis for axis, spacing in enumerate(self.spacings) if spacing < np.inf]

    @property
    def size(self) -> float:
        return float(np.prod([2 * self.radius / spacing + 1 for spacing in self.spacings]))

    def refined(self, axis: int) -> "Rule":
        halved = tuple(s / 2 if i == axis else s for i, s in enumerate(self.spacings))
        return replace(self, spacings=halved)

    def mixture(self) -> Mixture:
        nodes = np.zeros((1, len(self.spacings)))
        for axis in self.axes:
            reach = int(self.radius / self.spacings[axis])
            steps = np.arange(-reach, reach + 1) * self.spacings[axis]
            nodes = np.repeat(nodes, steps.size, axis=0)
            nodes[:, axis] = np.resize(steps, len(nodes))
        squares = (nodes**2).sum(axis=1)
        inside = squares <= self.radius**2
        nodes, log_weights = nodes[inside], -squares[inside] / 2
        log_weights -= np.log(np.exp(log_weights).sum())
        if self.drift_axis is None:
            low = high = self._values(nodes)
        else:
            # Write the drift's normal as sqrt(1 - w^2) node + w Z'. The normal Z' is integrated in
            # closed form, with the drift linear through its values at Z' = -1 and 1. w is 0.8 of
            # the spacing, so that neighbouring nodes overlap. With a single node, w = 1.
            width = min(0.8 * self.spacings[self.drift_axis], 1.0)
            nodes[:, self.drift_axis] *= np.sqrt(1 - width**2)
            low, high = self._along_drift(nodes, np.array([-width, width]))
        drifts, variances, gaps = (low + high) / 2
        drift_variances = ((high - low)[_DRIFT] / 2) ** 2
        columns = [gaps * TIE_FACTOR, drifts, drift_variances, variances]
        return Mixture(log_weights, np.column_stack(columns))

    def _values(self, normals: Floats) -> Floats:
        """Drifts, variances and gaps: (3, draws)."""
        draws = checked_draws(self.signal, normals)
        return np.stack([draws.rates @ self.load, draws.variance, draws.gap])

    def _along_drift(self, nodes: Floats, steps: Floats) -> Floats:
        """The values at steps from each node: (steps, 3, nodes).

        The drift and gap axes are rotated so that a step keeps the gap. A rotation leaves the
        standard normal law as it is. Its angle is that of the gap's gradient in their plane, by
        central differences of 1 / 64, and it is applied as a product of complex numbers.
        """
        drift, gap = self.drift_axis, self.gap_axis
        points = np.repeat(nodes[None], steps.size, axis=0)
        points[:, :, drift] += steps[:, None]
        if gap is not None:
            probes = np.repeat(nodes[None], 4, axis=0)
            offsets = np.array([[1, -1, 0, 0], [0, 0, 1, -1]]) / 64
            probes[:, :, drift], probes[:, :, gap] = offsets[:, :, None]
            gaps = self._values(probes.reshape(-1, nodes.shape[1]))[_GAP].reshape(4, -1)
            angle = np.arctan2(gaps[0] - gaps[1], gaps[2] - gaps[3])
            rotated = (points[:, :, drift] + 1j * points[:, :, gap]) * np.exp(-1j * angle)
            points[:, :, drift], points[:, :, gap] = rotated.real, rotated.imag
        values = self._values(points.reshape(-1, nodes.shape[1]))
        return values.reshape(3, steps.size, -1).swapaxes(0, 1)

    def _drift_is_normal(self) -> bool:
        nodes = np.outer([-2.0, 0.0, 2.0], np.ones(len(self.spacings)))
        values = self._along_drift(nodes, np.array([-3.0, 0.0, 3.0]))
        low, middle, high = values[:, _DRIFT]
        linear = np.abs(low + high - 2 * middle) <= 1e-4 * np.abs(high - low)
        gap_is_kept = np.ptp(values[:, _GAP], axis=0) <= 1e-3 * np.abs(values[1, _GAP])
        return bool(np.all(linear & gap_is_kept))
