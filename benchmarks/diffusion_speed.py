"""Forecasts on the reference cases, against a plain NumPy simulation of 75,000 paths."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from app.core.advice.costs import Costs
from app.core.environment.outlook import MarkovOutlook
from app.core.history import Events, History
from app.core.passage.problem import Passage
from app.core.support.arrays import Floats
from app.families.diffusion.document import DiffusionDocument
from benchmarks.harness import Figure, cpu_seconds, report
from tests.oracles.resources import peak_megabytes

PATHS = 75_000
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "diffusion.json"


def plain_lives(problem: Passage, horizon: float, count: int) -> Floats:
    """Event-driven: one vector step for each stay, a bridge crossing, and failed paths dropped."""
    rng, outlook, known = np.random.default_rng(0), problem.outlook, problem.known
    assert isinstance(outlook, MarkovOutlook)
    draws = problem.signal.draw(rng.standard_normal((count, problem.signal.dimension)))
    states, prior = outlook.start.size, outlook.rates[0]
    generator = np.zeros((count, states, states)) + prior.known
    for i, j in np.argwhere(prior.shape > 0):
        generator[:, i, j] = rng.gamma(prior.shape[i, j], prior.scale[i, j], count)
    leaving = generator.sum(axis=2).ravel()
    routes = (generator.cumsum(axis=2).reshape(-1, states) / leaving[:, None]).T.copy()
    rates, offsets = draws.rates.ravel(), draws.offsets.ravel()

    lives, rows, variance = np.full(count, np.inf), np.arange(count), draws.variance
    times, rooms, cell = np.zeros(count), draws.gap, rows * states + outlook.start.argmax()
    piece = 0
    while rows.size:
        if piece < known.durations.size:
            stay, following = np.full(rows.size, known.durations[piece]), cell
            rate, jump = (
                draws.rates[rows] @ known.loads[piece],
                draws.offsets[rows] @ known.jumps[piece],
            )
            piece += 1
        else:
            stay, chance = (
                rng.standard_exponential(rows.size) / leaving[cell],
                rng.random(rows.size),
            )
            following = rows * states
            for column in routes[:-1]:
                following += column[cell] < chance
            rate, jump = rates[cell], offsets[following] - offsets[cell]
        spread = variance * stay
        after = rooms - rate * stay - np.sqrt(spread) * rng.standard_normal(rows.size)
        hit = 2 * rooms * after < spread * rng.standard_exponential(rows.size)
        odds = rng.wald(rooms[hit] / np.abs(after[hit]), rooms[hit] ** 2 / spread[hit])
        lives[rows[hit]] = times[hit] + stay[hit] * odds / (1 + odds)
        times, rooms, cell = times + stay, after - jump, following
        jumped = ~hit & (rooms <= 0)
        lives[rows[jumped]] = times[jumped]
        going = ~(hit | jumped) & (times < known.duration + horizon)
        if not going.all():
            rows, times, rooms, cell, variance = (
                a[going] for a in (rows, times, rooms, cell, variance)
            )
    return np.asarray(lives[lives > known.duration] - known.duration)


def _history(case: dict[str, Any], document: DiffusionDocument) -> History:
    transitions, observations = case["transitions"], case["observations"]
    events = Events(
        np.array([row["time"] for row in transitions], dtype=float),
        np.array([document.state_names.index(row["state"]) for row in transitions], dtype=np.int64),
        np.array([row["time"] for row in observations], dtype=float),
        np.array([[row["value"]] for row in observations], dtype=float),
    )
    return History(case["name"], events)


def _case_figures(case: dict[str, Any]) -> Iterator[Figure]:
    name, document = case["name"], DiffusionDocument.model_validate(case["model"])
    model, history, horizon = document.build(), _history(case, document), case["model"]["horizon"]
    family = document.family_model()
    times, expected = np.array([(r["time"], r["probability"]) for r in case["expected"]["cdf"]]).T

    def forecast(tail: bool = False) -> tuple[Floats, float]:
        life = model.learn(history).residual_life(horizon)
        life = life if tail else life.coarse
        for probability in QUANTILES:
            life.quantile(probability)
        return life.cdf(times), life.mean

    def baseline() -> tuple[Floats, float]:
        problem = family.learn(history).passage()
        lives = np.sort(plain_lives(problem, horizon, PATHS))
        np.quantile(np.minimum(lives, horizon), QUANTILES)
        shares = np.asarray(np.searchsorted(lives, times) / lives.size)
        return shares, float(np.minimum(lives, horizon).mean())

    cdf, mean = forecast()
    long = "aircraft" in name
    ours, plain = cpu_seconds(forecast, 9), cpu_seconds(baseline, 1 if long else 5)
    detail = f"{ours * 1e3:.0f} ms against {plain * 1e3:,.0f} ms"
    yield Figure(f"{name}: speed-up", plain / ours, detail, at_least=300 if long else 3)
    yield Figure(f"{name}: CDF error", float(np.abs(cdf - expected).max()), at_most=0.005)
    yield Figure(f"{name}: mean error", abs(mean / case["expected"]["mean"] - 1), at_most=0.005)
    yield Figure(f"{name}: ms with the tail to 1e-6", 1e3 * cpu_seconds(lambda: forecast(True), 2))
    yield Figure(f"{name}: peak MB", peak_megabytes(lambda: forecast(True)), at_most=200)
    posterior, costs = model.learn(history), Costs(1, 10, horizon / 600)
    seconds = cpu_seconds(lambda: posterior.threshold_policy(costs), 3)
    yield Figure(f"{name}: ms for a threshold policy", 1e3 * seconds)


def figures() -> Iterator[Figure]:
    for case in json.loads(_REFERENCE.read_text()):
        yield from _case_figures(case)


if __name__ == "__main__":
    report(figures())
