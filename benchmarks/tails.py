"""Small probabilities of failure, against references that share no method with the product."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr
from scipy.stats import betaprime, gamma, nbinom, poisson

from app.core.arrays import Floats
from app.core.environment.outlook import QuantileTable, SemiMarkovOutlook
from app.core.passage import first_passage
from app.core.passage.problem import Passage
from benchmarks.harness import Figure, report
from benchmarks.passage_cases import markov, passage

RISKS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
HORIZON = 4.0
_SCORES = np.arange(-8, 8.01, 0.25)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


@dataclass(frozen=True)
class Case:
    problem: Passage
    cdf: Callable[[float], float]


def _inverse_gaussian(gap: float, drift: Floats, variance: Floats, time: float) -> Floats:
    sd = np.sqrt(variance * time)
    reflected = 2 * drift * gap / variance + log_ndtr(-(drift * time + gap) / sd)
    return np.asarray(ndtr((drift * time - gap) / sd) + np.exp(reflected))


def equal_rates(pace: float) -> Case:
    """The environment switches but changes nothing, so the law is a mixed inverse Gaussian."""
    outlook = markov([[0, pace], [pace, 0]], shape=3)
    drifts, variances = 1 + 0.15 * _SCORES[:, None], 0.02 * np.exp(0.4 * _SCORES)
    return Case(
        passage(outlook, [1, 1], 0.02, 1.0, rate_doubt=0.15, variance_doubt=0.4),
        lambda time: float(_WEIGHTS @ _inverse_gaussian(1.0, drifts, variances, time) @ _WEIGHTS),
    )


def parked_and_flying(pace: float, shape: float) -> Case:
    """Wear at 4 while flying and none while parked, with known or gamma rates of switching.

    Failure takes a quarter of flying. The landings within it are Poisson or negative binomial,
    and the time parked after n of them, and at first, is gamma or beta prime.
    """
    landings = np.arange(int(3 * pace) + 400)
    problem = passage(markov([[0.0, pace], [3 * pace, 0.0]], shape), [0, 4], 0, 1.0)
    if shape:
        chances = nbinom.pmf(landings, shape, 1 / (1 + 3 * pace / shape / 4))
    else:
        chances = poisson.pmf(landings, 3 * pace / 4)

    def cdf(time: float) -> float:
        if shape:
            return float(chances @ betaprime.cdf(time - 0.25, landings + 1, shape, 0, shape / pace))
        return float(chances @ gamma.cdf(time - 0.25, landings + 1, scale=1 / pace))

    return Case(problem, cdf)


def rare_damage(pace: float, chance: float) -> Case:
    """Two like states that switch at `pace`, and from either a rare jump through the barrier."""
    outlook = markov(np.array([[0, pace, chance], [pace, 0, chance], [0, 0, 0]]))
    problem = passage(outlook, [1, 1, 1], 0.01, 1.0, offsets=[0, 0, 9])

    def cdf(time: float) -> float:
        worn = float(_inverse_gaussian(1.0, np.array(1.0), np.array(0.01), time))
        return worn - (1 - worn) * float(np.expm1(-chance * time))

    return Case(problem, cdf)


def general_stays() -> Case:
    """Flights of a fixed length, with gamma waits before each: twenty flights bring failure."""
    chances = np.unique(np.append(ndtr(np.arange(-6.5, 6.5, 0.01)), [0, 1]))
    wait = QuantileTable(chances, gamma.ppf(np.minimum(chances, 1 - 1e-12), 2, scale=0.02))
    flight = QuantileTable(np.array([0.0, 1.0]), np.full(2, 0.01))
    outlook = SemiMarkovOutlook(np.eye(2)[0], 1 - np.eye(2), (wait, flight), (wait, flight))
    problem = passage(outlook, [0, 5], 0, 0.99)
    return Case(problem, lambda time: float(gamma.cdf(time - 0.198, 40, scale=0.02)))


def tilted_simulation() -> Case:
    """Rates, jumps, noise and switching all matter, and all parameters are uncertain.

    The reference widens the normals, speeds the noise and slows the exit from the harsh state by
    fixed amounts, and weights 400,000 such paths back.
    """
    outlook = markov([[0, 4], [6, 0]], shape=5)
    problem = passage(outlook, [0.5, 1.6], 0.02, 1.0, [0, 0.05], rate_doubt=0.1, variance_doubt=0.3)
    rng, count = np.random.default_rng(1), 400_000
    shift, push, hurry = np.array([1.0, 1.5]), 4.0, np.array([2.5, 0.4])
    normals = 1.2 * rng.standard_normal((count, 2)) + shift
    logs = (((normals - shift) / 1.2) ** 2 - normals**2).sum(axis=1) / 2 + 2 * np.log(1.2)
    draws, leaving = problem.signal.draw(normals), rng.gamma(5, [4 / 5, 6 / 5], (count, 2))
    lives, times, rooms = np.full(count, np.inf), np.zeros(count), draws.gap.copy()
    rows, state = np.arange(count), 0
    while rows.size:
        exits, rate, variance = leaving[rows, state], draws.rates[rows, state], draws.variance[rows]
        stay, before = rng.exponential(1 / (exits * hurry[state])), rooms[rows]
        after = before - rate * stay - np.sqrt(variance) * rng.normal(push * stay, np.sqrt(stay))
        hit = 2 * before * after < variance * stay * rng.exponential(size=rows.size)
        odds = rng.wald(before[hit] / np.abs(after[hit]), before[hit] ** 2 / (variance * stay)[hit])
        stay[hit], after[hit] = stay[hit] * odds / (1 + odds), 0.0
        noise = (before - after - rate * stay) / np.sqrt(variance)
        logs[rows] += push**2 * stay / 2 - push * noise + (hurry[state] - 1) * exits * stay
        logs[rows[~hit]] -= np.log(hurry[state])
        times[rows] += stay
        rooms[rows] = after - (-0.05 if state else 0.05)
        failed = hit | (rooms[rows] <= 0)
        lives[rows[failed]] = times[rows[failed]]
        rows, state = rows[~failed & (times[rows] < 1)], 1 - state
    return Case(problem, lambda time: float(np.exp(logs[lives <= time]).sum() / count))


CASES: dict[str, Callable[[], Case]] = {
    "noise and uncertain parameters, 5 transitions": lambda: equal_rates(5),
    "noise and uncertain parameters, 100,000 transitions": lambda: equal_rates(1e5),
    "everything random": tilted_simulation,
    "wear, uncertain switching, 10 transitions": lambda: parked_and_flying(7, 4),
    "wear, uncertain switching, 150 transitions": lambda: parked_and_flying(100, 50),
    "wear, known switching, 600 transitions": lambda: parked_and_flying(400, 0),
    "wear, known switching, 30,000 transitions": lambda: parked_and_flying(2e4, 0),
    "wear, uncertain switching, 3,000 transitions": lambda: parked_and_flying(2e3, 200),
    "wear, semi-Markov": general_stays,
    "rare damage, 5 transitions": lambda: rare_damage(5, 2e-5),
    "rare damage, a million transitions": lambda: rare_damage(1e6, 2e-5),
}


def largest_relative_error(case: Case) -> tuple[float, float]:
    """Over the quantiles at `RISKS`; and the resolution that the forecast claims."""
    life = first_passage(case.problem, HORIZON)
    errors = [risk / case.cdf(life.quantile(risk) or HORIZON) - 1 for risk in RISKS]
    return float(np.abs(errors).max()), life.resolution_for(min(RISKS))


def figures() -> Iterator[Figure]:
    for name, build in CASES.items():
        error, resolution = largest_relative_error(build())
        detail = f"resolution {resolution:.1g}"
        yield Figure(f"{name}: relative error to 1e-6", error, detail, at_most=0.1)


if __name__ == "__main__":
    report(figures())
