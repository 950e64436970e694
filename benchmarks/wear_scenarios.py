"""The two randomised experiments of Kharoufeh, Solo and Ulukus (2010), section 5.

Each scenario draws a semi-Markov environment, simulates a log of 10,000 time units, fits the
environment from that log alone, and compares the forecast with lives simulated from the truth.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.core.errors import ModelError
from benchmarks.harness import Figure, report
from benchmarks.wear_reference import (
    Sampler,
    largest_error,
    life_of,
    simulate_lives,
    simulate_log,
    wear_document,
)

LOG_LENGTH, SIMULATED_LIVES = 10_000.0, 20_000
PAPER_ERROR = 0.026


@dataclass(frozen=True)
class Experiment:
    name: str
    laws: tuple[str, ...]
    ranges: dict[str, tuple[float, float]]
    """Both parameters of each law are uniform on its range."""
    fastest: float
    threshold: float


EXPERIMENTS = (
    Experiment(
        "Turbine blade",
        ("beta", "beta", "weibull", "weibull"),
        {"beta": (1, 5), "weibull": (0.5, 6)},
        5,
        20,
    ),
    Experiment(
        "Chemical coating",
        ("weibull", "beta", "weibull", "beta", "gamma"),
        {"beta": (0.1, 3.1), "weibull": (1, 3), "gamma": (0.1, 2.1)},
        2,
        5,
    ),
)


def _sampler(law: str, first: float, second: float) -> Sampler:
    if law == "beta":
        return lambda rng, count: rng.beta(first, second, count)
    if law == "gamma":
        return lambda rng, count: rng.gamma(first, second, count)
    return lambda rng, count: second * rng.weibull(first, count)


def scenario_error(experiment: Experiment, seed: int) -> float:
    """The largest CDF error in one scenario."""
    count = len(experiment.laws)
    rng = np.random.default_rng([count, seed])
    samplers = [_sampler(law, *rng.uniform(*experiment.ranges[law], 2)) for law in experiment.laws]
    rates = rng.uniform(0, experiment.fastest, count)
    routing = rng.random((count, count)) * (1 - np.eye(count))
    routing /= routing.sum(axis=1, keepdims=True)

    blank = wear_document({"kind": "semi_markov"}, rates, experiment.threshold)
    assert blank.environment is not None
    log = simulate_log(routing, samplers, LOG_LENGTH, rng)
    environment = blank.environment.fit([log], blank.clock)[0]
    life = life_of(blank.model_copy(update={"environment": environment}))
    lives = simulate_lives(routing, samplers, rates, experiment.threshold, SIMULATED_LIVES, rng)
    return largest_error(life, lives)


def figures(scenarios: int = 1000) -> Iterator[Figure]:
    for experiment in EXPERIMENTS:
        errors = np.full(scenarios, np.inf)
        for seed in range(scenarios):
            try:
                errors[seed] = scenario_error(experiment, seed)
            except (ModelError, ArithmeticError) as error:
                print(f"{experiment.name}, scenario {seed}: {error}", file=sys.stderr)
        name, detail = experiment.name, f"{scenarios:,} simulated scenarios"
        yield Figure(f"{name}: numerical failures", np.isinf(errors).sum(), detail, at_most=0)
        share = 100 * float(np.mean(errors < PAPER_ERROR))
        yield Figure(f"{name}: % with CDF error under {PAPER_ERROR}", share, detail, at_least=99)
        yield Figure(f"{name}: median CDF error", float(np.median(errors)))
        yield Figure(f"{name}: worst CDF error", float(errors.max()))


if __name__ == "__main__":
    report(figures(*map(int, sys.argv[1:])))
