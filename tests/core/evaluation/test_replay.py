from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from app.core.advice.costs import Costs, ThresholdPolicy
from app.core.errors import NotEnoughData
from app.core.evaluation.folds import Fold
from app.core.evaluation.replay import AdviceSettings, best_fixed_age, policy_result, replay_unit
from app.core.evaluation.truths import Truths
from app.core.life.residual_life import ResidualLife
from tests.core.evaluation.test_backtest_protocol import Ruler, line

PRICES = Costs(1.0, 10.0)
BY_RISK = AdviceSettings(0.01, None)


@dataclass
class Gauge:
    """The life left is uniform within 10% of a straight line's. A summary is the readings."""

    level: float = 10.0
    asked: list = field(default_factory=list)

    def start(self, installation):
        return ()

    def fold(self, summary, events):
        return (*summary, *events.observation_values[:, 0])

    def posterior(self, summary, age):
        self.asked.append((len(summary), age))
        if not age:
            raise NotEnoughData("One more reading is needed.")
        times = np.array([0, 0.9, 1.1, 100]) * (10 / summary[-1] - 1) * age
        law = ResidualLife.tabulated(times, [0, 0, 1, 1], method="", error=0.0, resolution=0.0)
        policy = ThresholdPolicy((self.level,), 0.0, 0.0, (summary[-1] >= self.level,), ())
        return SimpleNamespace(
            horizon=1.0, residual_life=lambda horizon: law, threshold_policy=lambda costs: policy
        )


def replayed(model, life, settings=BY_RISK, step=1.0, until=1000.0):
    lives = np.ones(1), np.array([True])
    fold = Fold(np.array([True]), model, *lives, Truths.as_recorded(*lives))
    return replay_unit(fold, Ruler().ended(line("u", life, step, until)), settings, np.inf)


@given(st.floats(60, 900))
def test_bisection_finds_the_first_reading_that_says_replace_now(life):
    gauge, ages = Gauge(), np.arange(1000)
    due = 0.902 * (life - ages)
    assert replayed(gauge, life).advised_age == ages[due <= 0.02 * (ages + due)][0]
    assert len(gauge.asked) <= 15
    assert all(readings == age + 1 for readings, age in gauge.asked)


def test_a_replacement_that_falls_due_between_readings_is_made_then():
    assert replayed(Gauge(), 100.0, step=60.0).advised_age == pytest.approx(60 + 0.902 * 40)


def test_with_costs_the_threshold_orders_and_the_lead_time_follows():
    settings = AdviceSettings(0.01, Costs(1.0, 10.0, lead_time=5.0))
    assert replayed(Gauge(level=6.95), 100.0, settings).advised_age == 75


def test_a_unit_with_no_advice_runs_to_failure_and_is_counted():
    assert not replayed(Gauge(), 100.0).refused
    for unit in (replayed("No fit.", 100.0), replayed(Gauge(), 100.0, step=200.0)):
        assert (unit.advised_age, unit.refused) == (np.inf, True)


def test_complete_cycles_give_total_cost_over_total_service():
    ends, planned = np.array([10.0, 20.0, 30.0]), np.array([10.0, 15.0, 25.0])
    result = policy_result(ends, np.ones(3, dtype=bool), planned, PRICES)
    assert (result.failures, result.replacements, result.censored) == (1, 2, 0)
    assert (result.cost_rate, result.life_used) == pytest.approx((12 / 50, 50 / 60))
    assert policy_result(ends, np.ones(3, dtype=bool), np.zeros(3), PRICES).cost_rate is None


def test_censored_cycles_give_the_cost_rate_of_the_true_law():
    random = np.random.default_rng(0)
    lives, stops = random.weibull(3, 40_000), random.uniform(0, 1.2, 40_000)
    ends, failed = np.minimum(lives, stops), lives <= stops

    def exact(age):
        return (10 - 9 * np.exp(-(age**3))) / quad(lambda at: np.exp(-(at**3)), 0, age)[0]

    result = policy_result(ends, failed, np.full(ends.size, 0.8), PRICES)
    assert result.cost_rate == pytest.approx(exact(0.8), rel=0.04)
    never = policy_result(ends, failed, np.full(ends.size, np.inf), PRICES)
    assert never.unfinished == pytest.approx(np.exp(-(1.2**3)), abs=0.05)
    fold = Fold(~failed, "", ends, failed, Truths.as_recorded(ends, failed))
    chosen = best_fixed_age(fold, PRICES)
    assert exact(chosen) <= 1.03 * min(map(exact, np.linspace(0.1, 1, 50)))
