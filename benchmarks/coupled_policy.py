"""Replacement levels against a grid search and the thesis's bound, by small-step simulation."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from app.families.coupled.document import CoupledDocument
from benchmarks.harness import Figure, cpu_seconds, report
from tests.oracles.coupled_policies import bound_levels, grid_levels, pairs, policy_of, ring
from tests.oracles.coupled_systems import plain_cost_rate


def _pair_figures(name: str, document: CoupledDocument, step: float) -> Iterator[Figure]:
    def cost(levels: Sequence[float | None], length: float = 4.0, seed: int = 7) -> float:
        return plain_cost_rate(document, levels, step, 2e6 * step * length, seed)

    policy = policy_of(document)
    ours = cost(policy.levels, seed=8)
    best = grid_levels(cost, document.family_model().members.system.thresholds)
    shown = [None if level is None else round(level, 2) for level in policy.levels]
    detail = f"levels {shown}; the grid's {np.round(best, 2).tolist()}"
    yield Figure(
        f"Cost over the grid's best: {name}", ours / cost(best, seed=8), detail, at_most=1.01
    )
    if document.interaction == "continuous":
        levels = bound_levels(document)
        ratio, detail = ours / cost(levels, seed=8), f"its levels {np.round(levels, 2).tolist()}"
        yield Figure(f"Cost over the thesis's bound: {name}", ratio, detail, at_most=1.0)
    yield Figure(f"Error % of the stated cost rate: {name}", 100 * abs(policy.cost_rate / ours - 1))


def figures() -> Iterator[Figure]:
    for case in pairs():
        yield from _pair_figures(*case)
    for size in (3, 5, 10):
        document = ring(size)
        policy = policy_of(document)
        cost = partial(plain_cost_rate, document, step=0.05, duration=1e5)
        levels = np.array(policy.levels, dtype=float)
        nearby = min(cost(list(levels + shift)) for shift in (-0.4, -0.2, 0.2, 0.4))
        seconds = cpu_seconds(partial(policy_of, document), repeats=1)
        saving = 1 - policy.cost_rate / policy.run_to_failure_cost_rate
        detail = f"{seconds:.2f} s; saves {saving:.0%} of running to failure"
        ratio = cost(policy.levels) / nearby
        yield Figure(f"Cost over all levels moved: {size} members", ratio, detail, at_most=1.01)


if __name__ == "__main__":
    report(figures())
