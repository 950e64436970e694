from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from app.core.advice.costs import Costs
from app.core.passage import threshold_costs
from app.core.passage.policy.filtered import LevelFilter
from tests.oracles.passage_cases import HORIZON, KINDS, markov, passage, random_policy
from tests.oracles.passage_oracle import regret
from tests.support import reference_cases

STEADY = passage(markov(), 1.0, 0.02, 1.0)


@pytest.mark.parametrize("case", reference_cases("replacement"))
def test_the_reference_level_costs_within_a_hundredth_of_the_best(case):
    model, curve = case["model"], case["expected"]["cost_curve"]
    problem = passage(markov(), model["rates"], model["variance"], model["signal"]["threshold"])
    found = threshold_costs(problem, Costs(**model["costs"]), model["horizon"])
    levels, rates = np.array([(row["level"], row["cost_rate"]) for row in curve]).T
    assert np.interp(found.best_rise, levels, rates) <= 1.01 * rates.min()
    assert found.best_cost_rate == pytest.approx(rates.min(), rel=0.01)
    assert found.run_to_failure_cost_rate == pytest.approx(0.1, rel=0.005)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_environment_gets_a_level_near_the_best(kind):
    problem, costs = random_policy(kind, 11)
    assert regret(problem, replace(costs, failure=10.0), paths=20_000) <= 0.01


def test_under_a_schedule_a_filter_of_all_but_exact_readings_changes_nothing():
    problem, costs = random_policy("schedule", 11)
    costs = replace(costs, failure=10.0, inspection_interval=0.05)
    mean, states = (
        np.append(problem.signal.rates, problem.signal.offsets),
        problem.signal.rates.size,
    )
    sharp = LevelFilter(
        1e-12, 0.0, mean, np.eye(2 * states), np.empty((2 * states, 0)), np.ones(states) / states
    )
    exact, filtered = (threshold_costs(problem, costs, HORIZON, each) for each in (None, sharp))
    assert filtered.best_cost_rate == pytest.approx(exact.best_cost_rate, rel=0.03)


@pytest.mark.parametrize("ratio", [1e2, 1e4, 1e6])
def test_a_costly_failure_during_the_lead_time_is_weighed_rightly(ratio):
    levels, lead, sd = np.linspace(0.3, 0.9, 1000), 0.1, np.sqrt(0.02 * 0.1)
    gaps = 1 - levels
    risks = norm.sf(gaps, lead, sd) + np.exp(gaps / 0.01 + norm.logsf(gaps, -lead, sd))
    rates = (1 + (ratio - 1) * risks) / (levels + lead)
    found = threshold_costs(STEADY, Costs(1, ratio, lead_time=lead), HORIZON)
    assert np.interp(found.best_rise, levels, rates) <= 1.005 * rates.min()


@pytest.mark.parametrize("ratio", [10, 1e3, 1e5])
def test_an_uncertain_threshold_is_kept_clear_of(ratio):
    levels = np.linspace(0.4, 1.1, 1000)
    rates = (1 + (ratio - 1) * norm.cdf(np.log(levels) / 0.1)) / levels
    found = threshold_costs(
        passage(markov(), 1.0, 0, 1.0, log_gap_sd=0.1), Costs(1, ratio), HORIZON
    )
    assert np.interp(found.best_rise, levels, rates) <= 1.01 * rates.min()


@pytest.mark.parametrize("interval", [0.0, 1e-12])
def test_a_watched_signal_is_run_to_just_short_of_its_largest_jump(interval):
    problem = passage(markov([[0, 20], [20, 0]]), [1, 1], 0.001, 1.0, offsets=[0, 0.2])
    found = threshold_costs(problem, Costs(1, 1000, interval), HORIZON)
    assert 0.78 <= found.best_rise <= 0.801


@pytest.mark.parametrize("costs", [Costs(2, 1, 0.1), Costs(1, 10, 50.0), Costs(1, 10, 0.1, 50.0)])
def test_running_to_failure_is_advised_where_no_level_pays(costs):
    found = threshold_costs(STEADY, costs, HORIZON)
    assert found.best_rise is None
    assert found.best_cost_rate == pytest.approx(costs.failure, rel=0.005)
    assert np.all(np.isfinite(found.cost_rates))


def test_a_life_that_never_ends_is_cut_at_the_horizon():
    found = threshold_costs(passage(markov(), -1.0, 0, 1.0), Costs(1, 10, 0.1), HORIZON)
    assert (found.best_rise, found.best_cost_rate) == (None, 1 / HORIZON)
    assert "horizon" in found.warnings[0]


def test_a_policy_is_given_in_the_signals_own_units():
    found = threshold_costs(STEADY, Costs(1, 10, 0.05), HORIZON)
    policy = found.policy(lambda rises: 5 - rises, risen=0.95)
    assert policy.levels == (5 - found.best_rise,)
    assert policy.reached == (True,)
    assert found.policy(np.negative, risen=None).reached == (False,)


def test_a_jump_that_no_reading_saw_does_not_end_the_cycle():
    """A plain simulation of 400,000 cycles costs least at 24.9, and there 0.041."""
    problem = passage(markov([[0, 0.05], [0.1, 0]]), [0.5, 1], 0.1, 100.0, offsets=[0, 70])
    found = threshold_costs(problem, Costs(1, 10, 5.0), 2000.0)
    assert found.best_rise == pytest.approx(24.9, abs=1)
    assert found.best_cost_rate == pytest.approx(0.041, rel=0.02)
    assert found.warnings == ()
