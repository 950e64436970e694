"""Forecasts of coupled systems against small-step simulation: is the stated error honest?"""

from collections.abc import Iterator

import numpy as np

from app.core.model import Situation
from app.families.coupled.document import CoupledDocument
from benchmarks.harness import Figure, report
from tests.oracles.coupled_systems import (
    continuous_system,
    discrete_system,
    member,
    plain_lives,
    system,
)

PATHS = 200_000


def cases() -> Iterator[tuple[str, CoupledDocument, float, float, float]]:
    """A name, a model, the age with no reading, the horizon and the simulation's step."""
    yield "continuous, with priors", continuous_system(), 0, 60, 0.1
    yield "continuous, unread to age 25", continuous_system(), 25, 30, 0.15
    yield "continuous, very low noise", continuous_system(True, noise=1e-4), 0, 30, 0.02
    yield "discrete, with priors", discrete_system(), 0, 150, 0.25
    yield "discrete, unread to age 105", discrete_system(), 105, 50, 0.25
    noisy = [member(10, 0.3, 1.0, levels=[2, 5]), member(10, 0.2, 2.0, levels=[1, 4, 9])]
    yield "discrete, high noise", system(noisy, [[0, 0.8], [0.5, 0]]), 0, 40, 0.02
    yield "discrete, one effect negative", system(noisy, [[0, -0.3], [0.6, 0]]), 0, 40, 0.03
    late = [member(10, 1, 0.01, levels=[9.5]), member(10, 0.9, 0.01)]
    yield "discrete, a level just before failure", system(late, [[0, 5]]), 0, 12, 0.02
    pair = [member(10, 1, 0.5), member(10, 0.2, 0.5)]
    yield "complex eigenvalues", system(pair, [[0.01, 0.25], [-0.25, 0.01]]), 0, 60, 0.1
    chain = [member(100, 1, 1, 1), member(40, 0.5, 1e-6)]
    yield "singular, a quiet member driven by a noisy one", system(chain, [[0, 1]]), 0, 30, 0.05
    settling = [member(2.2, 0, 1), member(3, 0, 1)]
    yield "signals that revert to a mean", system(settling, [[-1, 0.3], [0, -1]]), 0, 30, 0.04


def figures() -> Iterator[Figure]:
    for name, document, age, horizon, step in cases():
        model = document.family_model()
        life = model.assume(Situation(age=age)).residual_life(horizon)
        lives = plain_lives(model, PATHS, step, age + horizon)[0]
        lives = np.sort(lives[lives > age] - age)
        times = np.minimum(lives[:: lives.size // 200], horizon)
        gap = np.abs(life.cdf(times) - np.searchsorted(lives, times, "right") / lives.size).max()
        noise = 1.36 / np.sqrt(lives.size)
        detail = f"stated error {life.error:.4f}; the simulation's own is {noise:.4f}"
        yield Figure(f"CDF difference: {name}", gap, detail, at_most=round(life.error + noise, 4))


if __name__ == "__main__":
    report(figures())
