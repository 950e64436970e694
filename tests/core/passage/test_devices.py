"""Each special device of the simulator, on a problem that goes wrong or slow without it.

Speed is measured as work, which does not depend on the machine. A limit on work is about 1.5 to 2
times what the problem takes.
"""

import numpy as np
import pytest

from app.core.environment.holding import NEVER, QuantileTable
from app.core.environment.outlook import SemiMarkovOutlook
from app.core.passage import first_passage
from app.core.passage.simulation.sampler import Sampler
from tests.oracles.passage_cases import HORIZON, markov, passage
from tests.oracles.tail_cases import CASES, largest_relative_error, rare_detour


@pytest.fixture
def work(monkeypatch):
    """A list with the work of every batch that is simulated."""
    batches, sample = [], Sampler.sample

    def counted(sampler, *arguments):
        paths = sample(sampler, *arguments)
        batches.append(paths.work * paths.gaps.size)
        return paths

    monkeypatch.setattr(Sampler, "sample", counted)
    return batches


TAIL_DEVICES = {
    "leaps": ("wear, uncertain switching, 3,000 transitions", 6e6),
    "Cornish-Fisher term": ("wear, known switching, 30,000 transitions", 5e6),
    "fewer leaps in the tail": ("wear, uncertain switching, 150 transitions", 1e7),
    "long stays split off, and tilted leaps": ("wear, 1,500 flights, some very long waits", 1.2e7),
    "kurtosis in the choice of fast edges": ("wear, 150 flights, some very long flights", 2.5e7),
    "refits, and the exponential tilt": ("wear, 1,500 flights, some very long flights", 3e7),
    "shorter leaps under a drift": ("wear, 6,000 flights, some very long flights", 2.5e7),
    "hazard twisting": ("wear, 15 flights, even Weibull stays", 8e6),
    "defensive rare edges": ("rare damage, 5 transitions", 2e6),
    "bridge proposal": ("just jumped up", 2e6),
    "survival as a weight": ("just switched, in mid-life", 2.4e6),
    "boundary density": ("wear, unread to mid-life", 1.3e7),
}


@pytest.mark.parametrize("device", TAIL_DEVICES)
def test_a_tail_is_right_and_resolved_within_its_work(device, work):
    name, most_work = TAIL_DEVICES[device]
    error, resolution = largest_relative_error(CASES[name]())
    assert error <= 0.1
    assert resolution <= 1e-6
    assert sum(work) <= most_work


def test_a_failure_after_several_rare_transitions_is_found():
    error, resolution = largest_relative_error(rare_detour(5e-4, 0.025, 0.02))
    assert error <= 0.1
    assert resolution <= 1e-6


def test_a_long_stay_that_is_too_rare_to_be_seen_is_found():
    """The harsh first stay is over at once, but for 2 in 100,000 that last until failure."""
    rare = 2e-5
    stay = QuantileTable(np.array([0, 1 - rare, 1 - rare + 1e-12, 1]), np.array([1e-4, 2e-4, 1, 1]))
    outlook = SemiMarkovOutlook(np.eye(2)[0], np.eye(2, k=1), (stay, NEVER), (stay, NEVER))
    life = first_passage(passage(outlook, [4, 1], 0.01, 1.0), HORIZON)
    assert life.cdf(0.4)[0] == pytest.approx(rare, rel=0.1)


@pytest.mark.parametrize(("stream", "horizon"), [(0, 1e4), *((n, 500.0) for n in range(1, 5))])
def test_a_mean_that_hangs_on_a_few_long_lives_is_right(stream, horizon, monkeypatch):
    """In stream 0, every block of the first 65,536 paths has exactly three that never fail."""

    def life(outlook, rates):
        return first_passage(passage(outlook, rates, 0.01, 1.0, rate_cv=0.3), horizon)

    bits = np.random.SFC64
    monkeypatch.setattr(np.random, "SFC64", lambda batch: bits(batch + 1000 * stream))
    simulated, exact = life(markov([[0, 3], [3, 0]]), [1, 1]), life(markov(), 1.0)
    assert simulated.mean == pytest.approx(exact.mean, rel=0.005)
    assert simulated.warnings == ()


def test_the_tail_of_a_brownian_limit_needs_no_main_run(monkeypatch):
    monkeypatch.delattr("app.core.passage.simulation.life.simulated_life")
    case = CASES["noise and uncertain parameters, 100,000 transitions"]()
    life = first_passage(case.problem, HORIZON)
    risk = life.resolution / 2
    assert life.method == "Brownian limit"
    assert life.resolution_for(risk) <= risk
    assert case.cdf(life.quantile(risk)) == pytest.approx(risk, rel=0.1)


def test_control_variates_save_paths(work):
    life = first_passage(CASES["wear, seasons, 20 transitions"]().problem, HORIZON)
    assert life.error <= 0.005
    assert sum(work) <= 2.4e6


def test_runs_within_a_cycle_are_leapt_too():
    three_scales = markov([[0, 1e9, 0], [1e9, 0, 2e3], [0, 1e3, 0]])
    sampler = Sampler.of(passage(three_scales, [0, 1, 2], 0, 1.0), HORIZON)
    assert sampler.sample([sampler.no_tilt], 256).work <= 200


def test_far_from_the_barrier_a_stay_draws_no_noise(monkeypatch):
    problem, bits = passage(markov([[0, 30], [30, 0]]), [0.5, 1.5], 1e-4, 1.0), np.random.SFC64(0)
    monkeypatch.setattr(np.random, "SFC64", lambda seed: bits)
    sampler = Sampler.of(problem, HORIZON).with_knots(np.ones(1))
    stays = sampler.sample([sampler.no_tilt], 256).statistics.counts.sum()
    draws = bits.state["state"]["state"][3]  # this word of the generator counts its draws
    assert draws < 1.5 * stays
