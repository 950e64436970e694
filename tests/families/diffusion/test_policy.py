"""The replacement level where readings are noisy. `benchmarks.noisy_policy` has more cases."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.advice.costs import Costs
from app.core.advice.replacement import advise
from app.families.diffusion.document import DiffusionDocument
from tests.families.diffusion.cases import TWO_STATES, document, flat, history
from tests.oracles.noisy_readings import CASES, KNOWN, KalmanFilter, cost_errors, plain_cost_rates


def policy_of(case, unit=None):
    model = DiffusionDocument.model_validate(case.document())
    return model.build().learn(unit or history()).threshold_policy(model.costs.build())


def test_the_filtered_rule_costs_less_than_the_best_rule_on_raw_readings():
    levels = np.append(52.2, np.arange(44, 49, 0.25))
    raw = plain_cost_rates(KNOWN, levels, 20_000, filtered=False)
    assert raw[0] == pytest.approx(0.0184, rel=0.03)
    assert raw.min() == pytest.approx(0.0105, rel=0.015)
    assert raw[levels == 46.25] == pytest.approx(raw.min(), rel=0.005)
    assert plain_cost_rates(KNOWN, np.array(policy_of(KNOWN).levels), 20_000) < 0.0105


def test_one_high_reading_does_not_reach_the_level():
    model = DiffusionDocument.model_validate(KNOWN.document())
    posterior, costs = model.build().learn(history([80, 90], [40, 53])), model.costs.build()
    policy = posterior.threshold_policy(costs)
    assert 45 < policy.filtered_level < 47 < policy.levels[0] < 53
    assert policy.reached == (False,)
    life = posterior.residual_life(posterior.horizon)
    assert advise(life, 90, 0.01, costs, policy).action == "plan"


def test_one_low_reading_does_not_hide_the_level():
    policy = policy_of(KNOWN, history([90, 100, 110], [46, 52, 45]))
    assert policy.reached == (True,)
    assert policy.levels[0] > 45


@pytest.mark.parametrize(
    "name",
    [
        "a known rate",
        "two states, with an offset",
        "a falling signal",
        "a logarithm",
        "a long lead time",
        "large noise",
        "an uncertain variance, start and threshold",
        "a time scale",
        "a calibration",
        "a lognormal rate",
    ],
)
def test_the_level_and_its_cost_agree_with_a_plain_simulation(name):
    policy = policy_of(CASES[name])
    error, excess = cost_errors(CASES[name], policy.levels[0], policy.cost_rate, 15_000)
    assert abs(error) <= 0.03
    assert excess <= 0.02
    assert policy.warnings == ()


@pytest.mark.parametrize(
    "name",
    [
        "a falling signal",
        "a logarithm",
        "an uncertain variance, start and threshold",
        "a time scale",
        "a calibration",
        "a lognormal rate",
    ],
)
def test_the_filtered_level_is_that_of_a_textbook_filter(name):
    case, times = CASES[name], np.array([10.0, 30, 35, 60])
    clocks, kalman = times**case.exponent, KalmanFilter(case)
    levels = case.initial + 1.2 * case.rates[0] * clocks + case.noise * np.array([1, -1, 0.3, 2])
    for span, level in zip(np.diff(clocks, prepend=0), levels, strict=True):
        (expected,) = kalman.read(np.array([[span, 0]]), span, np.array([level]))
    policy = policy_of(case, history(times, list(map(case.own_units, levels))))
    assert policy.filtered_level == pytest.approx(case.own_units(expected), rel=1e-4)


@pytest.mark.parametrize("failure", [10, 1e3, 1e6])
def test_as_the_noise_vanishes_the_policy_becomes_that_of_exact_readings(failure):
    """The two kernels count rare failures in different ways."""
    case = replace(CASES["small noise"], failure=failure)
    exact, noisy = (policy_of(replace(case, noise=noise)) for noise in (0, 1e-6))
    assert noisy.cost_rate == pytest.approx(exact.cost_rate, rel=0.02)
    assert noisy.levels[0] == pytest.approx(exact.levels[0], rel=0.02)


def test_a_reading_at_installation_leaves_the_start_as_unsure_as_that_reading():
    read = policy_of(KNOWN, history([0], [2]))
    given = policy_of(replace(KNOWN, initial=2, initial_sd=KNOWN.noise))
    assert (read.levels, read.cost_rate) == (given.levels, given.cost_rate)


def test_exact_readings_have_no_filtered_level():
    policy = policy_of(replace(KNOWN, noise=0), history([80, 90], [40, 53]))
    assert (policy.filtered_level, policy.reached) == (None, (True,))


def test_noise_with_no_interval_is_taken_to_average_out_with_a_warning():
    exact, noisy = (policy_of(replace(KNOWN, interval=0, noise=noise)) for noise in (0, 5))
    assert noisy.levels == exact.levels
    assert "inspection_interval" in noisy.warnings[0]
    assert exact.warnings == ()


def test_a_model_with_no_prior_gets_about_the_level_of_a_vague_one():
    noise, costs = {"measurement_noise": {"variance_ratio": 20}}, Costs(1, 10, 5, 2)
    times = np.arange(0.0, 80, 2)
    unit = history(times, times + np.sin(times) * 3)
    vague = {"rates": {"mean": 0, "sd": 1e3}, "variance": {"shape": 1.001, "scale": 1e-3}}
    levels = [
        model.build().learn(unit).threshold_policy(costs).levels[0]
        for model in (flat(**noise), flat(**noise, **vague))
    ]
    assert levels[0] == pytest.approx(levels[1], rel=0.01)


@settings(max_examples=7, deadline=None, derandomize=True)
@given(
    noise=st.sampled_from([1e-9, 3, 1e6]),
    interval=st.sampled_from([1e-30, 7, 1e9]),
    lead_time=st.sampled_from([0, 20, 1e9]),
    horizon=st.sampled_from([1e-3, 500, 1e12]),
    fields=st.sampled_from([{}, TWO_STATES, {"rates": {"shape": 0.3, "scale": 3}}]),
)
def test_extreme_settings_give_a_finite_policy(noise, interval, lead_time, horizon, fields):
    model = document(measurement_noise={"sd": noise}, horizon=horizon, **fields)
    posterior = model.build().learn(history([10], [9]))
    policy = posterior.threshold_policy(Costs(1, 10, interval, lead_time))
    assert 0 < policy.cost_rate <= policy.run_to_failure_cost_rate < np.inf
    assert np.isfinite([*policy.curves[0].cost_rates, policy.filtered_level]).all()
