"""Systems with costs, and their best levels by a grid search and by the thesis's bound."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from app.core.advice.costs import ThresholdPolicy
from app.core.model import Situation
from app.core.support.arrays import Floats
from app.families.coupled.document import CoupledDocument
from tests.oracles.coupled_systems import member, system


def policy_of(document: CoupledDocument) -> ThresholdPolicy:
    assert document.costs is not None
    return document.build().assume(Situation()).threshold_policy(document.costs.build())


def bound_levels(document: CoupledDocument) -> list[float]:
    """The minimum of the thesis's upper bound (6.2.20), for two members that start at 0."""
    members = document.family_model().members
    assert document.costs is not None
    costs = np.nan_to_num(members.planned, nan=document.costs.planned)
    rates, incoming = members.prior.rate, members.system.effects[[0, 1], [1, 0]]
    root = math.sqrt(incoming.prod())

    def bound(levels: Floats) -> float:
        offsets = levels[::-1] * root / incoming + rates / root + rates[::-1] / incoming
        return float((costs * root / np.log1p(levels / offsets)).sum())

    box = Bounds(1e-3 * members.system.thresholds, 0.999 * members.system.thresholds)
    return [float(level) for level in differential_evolution(bound, box, rng=0, tol=1e-8).x]


def grid_levels(cost: Callable[[Sequence[float], float], float], limits: Floats) -> list[float]:
    """A 20 by 20 grid of short runs, then finer grids of longer runs about the best point."""
    axes = [np.linspace(0.05, 0.999, 20)] * 2
    for length, stride in ((0.02, 0.025), (0.15, 0.008), (0.4, 0.0)):
        best = min(product(*axes), key=lambda shares: cost(list(shares * limits), length))
        axes = [np.unique(np.clip(at + stride * np.arange(-2, 3), 0.01, 0.999)) for at in best]
    return list(best * limits)


def pairs() -> Iterator[tuple[str, CoupledDocument, float]]:
    """A name, two members and the simulation's step."""
    cheap, dear = {"planned": 1, "failure": 1}, {"planned": 10, "failure": 10}
    unequal = [member(10, 0.2, 0.01, costs=cheap), member(10, 0.1, 0.01, costs=dear)]
    yield "one cost each, as the thesis", system(unequal, [[0, 0.15], [0.02, 0]], costs=cheap), 0.02
    alike = [member(10, 0.1, 0.02), member(10, 0.15, 0.02)]
    yield "equal costs", system(alike, [[0, 0.1], [0.12, 0]], costs=cheap), 0.02
    costs = {"planned": 1, "failure": 10, "inspection_interval": 1, "lead_time": 0.5}
    yield "inspections and lead time", system(alike, [[0, 0.05], [0.06, 0]], costs=costs), 0.05
    varied = [
        member(10, {"mean": 0.4, "sd": 0.06}, {"shape": 10, "scale": 0.3}, levels=[4, 7]),
        member(
            10, {"mean": 0.3, "sd": 0.05}, 0.03, levels=[5], costs={"planned": 4, "failure": 40}
        ),
    ]
    costs = {"planned": 1, "failure": 20, "inspection_interval": 2, "lead_time": 1}
    yield "discrete, with priors", system(varied, [[0, 0.3], [0.1, 0]], costs=costs), 0.05


def ring(size: int) -> CoupledDocument:
    """Each member wears the next strongly, and all the others a little."""
    members = [member(10, {"mean": 0.2 + 0.03 * i, "sd": 0.03}, 0.02) for i in range(size)]
    effects = 0.05 * np.roll(np.eye(size), 1, axis=1) + 0.02 / size * (1 - np.eye(size))
    costs = {"planned": 1, "failure": 10, "inspection_interval": 1, "lead_time": 0.5}
    return system(members, effects, costs=costs)
