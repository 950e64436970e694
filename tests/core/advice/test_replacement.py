from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.advice.replacement import advise, best_delay, risk_limit
from app.core.life.residual_life import ResidualLife, plotting_grid


def life_of(law, horizon):
    return ResidualLife(law.cdf, np.linspace(0, horizon, 201), "closed form", 0.0, 0.0)


@given(shape=st.floats(2, 6), age=st.floats(0, 30), failure=st.floats(5, 1000))
def test_the_best_delay_is_that_of_a_direct_search(shape, age, failure):
    law = stats.weibull_min(shape, scale=100)

    def cost_rate(delay):
        served = age + integrate.quad(lambda t: np.exp(-((t / 100) ** shape)), 0, delay)[0]
        return (law.sf(delay) + failure * law.cdf(delay)) / served

    best = optimize.minimize_scalar(cost_rate, bounds=(1e-3, 150), method="bounded")
    found = best_delay(life_of(law, 500), age, Costs(1, failure))
    assert found.cost_rate == pytest.approx(best.fun, rel=1e-4)
    assert cost_rate(found.time) == pytest.approx(best.fun, rel=1e-4)


def test_a_part_that_does_not_age_is_run_to_failure():
    found = best_delay(life_of(stats.expon(scale=10), 300), 0.0, Costs(1, 10))
    assert (found.time, found.cost_rate) == (None, pytest.approx(1.0))


def test_a_certain_failure_is_forestalled_just_before_it():
    life = ResidualLife(lambda t: (t >= 40) * 1.0, np.array([0.0, 40, 100]), "step", 0.0, 0.0)
    found = best_delay(life, 10.0, Costs(1, 10))
    assert 39.99 < found.time < 40
    assert found.cost_rate == pytest.approx(1 / 50)


@pytest.mark.parametrize("shape", [3, 1, 0.5])
def test_a_risk_that_is_not_resolved_errs_early(shape):
    law = stats.weibull_min(shape, scale=100)
    life = replace(life_of(law, 500), resolution=1e-3)
    assert risk_limit(life, 0.01).time == pytest.approx(law.ppf(0.01))
    limit = risk_limit(life, 1e-6)
    assert not limit.resolved
    assert 0 < limit.time < law.ppf(1e-6)


def test_it_errs_early_where_the_whole_risk_is_under_the_resolution():
    times, chances = np.array([0, 1, 2, 1000.0]), np.array([0, 0, 0.003, 0.003])
    life = ResidualLife.tabulated(times, chances, method="", error=0.001, resolution=0.004)
    assert 0 < risk_limit(life, 0.001).time < 1


@pytest.mark.parametrize(
    ("age", "lead_time", "action"), [(0, 0, "continue"), (200, 0, "plan"), (0, 80, "replace_now")]
)
def test_the_action_allows_for_age_and_lead_time(age, lead_time, action):
    life = life_of(stats.norm(100, 10), 300)
    assert advise(life, age, 0.01, Costs(1, 10, 5, lead_time), None).action == action


def test_the_cheapest_blind_time_gives_way_to_a_threshold():
    life, costs = life_of(stats.norm(100, 10), 300), Costs(1, 1e4, 5)
    policy = ThresholdPolicy((80.0,), 0.01, 100.0, (False,), ())
    assert advise(life, 0.0, 0.01, costs, None).cause == "cost"
    assert advise(life, 0.0, 0.01, costs, policy).cause == "risk"
    assert advise(life, 0.0, 0.01, costs, replace(policy, reached=(True,))).action == "replace_now"


def test_the_plotting_grid_follows_a_narrow_law():
    law = stats.norm(400, 5)
    times = plotting_grid(life_of(law, 500))
    assert times[0] == 0
    assert np.diff(law.cdf(times)).max() < 0.05


@pytest.mark.parametrize(
    ("hard_limit", "crossed", "cause", "due"),
    [
        (None, 0, "risk", 100),
        (70, 0, "limit", 70),
        (70, 0.0625, "risk", 40),
        (70, 0.1, "unseen", 0),
    ],
)
def test_due_is_the_earlier_of_a_hard_limit_and_the_whole_risk(hard_limit, crossed, cause, due):
    life = life_of(stats.uniform(0, 1000), 1000)
    advice = advise(life, 0, 0.1, None, None, hard_limit=hard_limit, crossed=crossed)
    assert (advice.cause, advice.due) == (cause, pytest.approx(due))
