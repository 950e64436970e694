import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from app.core.errors import NotEnoughData
from app.families.diffusion.document import DiffusionDocument
from app.families.diffusion.model import MOST_PIECES
from tests.families.diffusion.cases import (
    TWO_STATES,
    document,
    flat,
    history,
    in_runs,
    life,
    reported,
)
from tests.support import reference_cases, reference_history


def assert_holds(actual, expected):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(actual[key], value)
    elif isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_holds(*pair)
    elif isinstance(expected, str):
        assert actual == expected
    else:
        assert actual == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("case", reference_cases("diffusion"))
def test_posterior_matches_the_reference(case):
    model = DiffusionDocument.model_validate(case["model"])
    answer = reported(model, reference_history(case, model))
    assert_holds(answer.model_dump(mode="json"), case["expected"]["posterior"])


def test_credible_intervals_are_student_and_inverse_gamma():
    answer = reported(document(), history([3, 4, 9], [2.5, 4.4, 8.0]))
    shape, scale = answer.variance.shape, answer.variance.scale
    rate = stats.t(2 * shape, answer.rates.mean, answer.rates.sd * np.sqrt(1 - 1 / shape))
    assert answer.rates.interval == pytest.approx(rate.interval(0.9))
    assert answer.variance.interval == pytest.approx(
        stats.invgamma(shape, scale=scale).interval(0.9)
    )


def test_a_known_variance_gives_the_normal_update():
    answer = reported(document(variance=2.0), history([10, 50], [14, 60]))
    precision = 1 / 0.2**2 + 50 / 2
    assert answer.rates.mean == pytest.approx((1 / 0.2**2 + 60 / 2) / precision)
    assert answer.rates.sd == pytest.approx(precision**-0.5)
    assert (answer.variance.mean, answer.variance.sd, answer.variance.shape) == (2, 0, None)


def test_a_known_rate_still_teaches_the_variance():
    answer = reported(document(rates=1.0), history([4, 5], [6, 6]))
    assert (answer.rates.mean, answer.rates.sd) == (1, 0)
    assert answer.variance.scale == pytest.approx(5 + (2**2 / 4 + 1) / 2)


def test_an_observation_at_installation_overrides_the_initial_level():
    moved = reported(document(), history([0, 10], [7, 19]))
    assert moved == reported(document(), history([10], [12]))


def test_without_an_initial_level_the_first_reading_starts_the_path():
    model = document(signal={"threshold": 100})
    late = reported(model, history([30, 40], [7, 19]))
    assert late == reported(document(), history([10], [12]))
    with pytest.raises(NotEnoughData) as refusal:
        life(model)
    assert refusal.value.readings_needed == 1


def test_a_jump_at_the_time_of_a_reading_comes_before_it():
    model = document(**TWO_STATES | {"rates": {"light": 1, "heavy": 1}, "offsets": {"heavy": 3}})
    unit = history([0.1, 0.3, 0.7], [3.1, 0.3, 3.7], switches=[0.1, 0.3, 0.7])
    assert reported(model, unit).variance.scale == pytest.approx(5, rel=1e-12)


def test_a_huge_drift_does_not_cancel_a_small_variance():
    times = np.arange(1.0, 20_001)
    steps = np.random.default_rng(0).normal(0, 1e-3, times.size)
    model = flat(signal={"initial": 0, "threshold": 1e12})
    answer = reported(model, history(times, 1e4 * times + steps.cumsum()))
    assert answer.variance.mean == pytest.approx(steps.var(), rel=1e-3)


def test_noise_and_a_varying_start_agree_with_the_joint_normal_law():
    times, values = np.array([1.0, 2.5, 3, 7, 8]), np.array([2.0, 2.1, 4.5, 7.2, 9.9])
    model = document(
        signal={"initial": {"mean": 0.5, "sd": 2}, "threshold": 100},
        variance=1.5,
        measurement_noise={"sd": 0.7},
    )
    signal = 2**2 + 0.2**2 * np.outer(times, times) + 1.5 * np.minimum.outer(times, times)
    precision = np.linalg.inv(signal + 0.7**2 * np.eye(5))
    shared = np.stack([0.2**2 * times, signal[-1]])
    means = [1, 8.5] + shared @ precision @ (values - 0.5 - times)
    covariance = [[0.04, 0.32], [0.32, signal[-1, -1]]] - shared @ precision @ shared.T

    law = model.build().learn(history(times, values)).family.passage().signal
    draws = law.draw(np.vstack([np.zeros(law.dimension), np.eye(law.dimension)]))
    points = np.column_stack([draws.rates[:, 0], 100 - draws.gap])
    assert points[0] == pytest.approx(means)
    assert (points[1:] - points[0]).T @ (points[1:] - points[0]) == pytest.approx(covariance)


def test_draws_of_the_variance_are_its_quantiles_far_into_both_tails():
    law = document(rates=1.0).build().learn(history()).family.passage().signal
    scores = np.linspace(0, 8, 33) + 0.07
    exact, tails = stats.invgamma(6, scale=5), stats.norm.sf(scores)
    assert law.draw(scores[:, None]).variance == pytest.approx(exact.isf(tails), rel=1e-5)
    assert law.draw(-scores[:, None]).variance == pytest.approx(exact.ppf(tails), rel=1e-5)


def test_a_correlated_rate_is_learned_from_time_in_another_state():
    answer = reported(document(**TWO_STATES, rate_correlation=1), history([20], [22]))
    light, heavy = answer.rates["light"], answer.rates["heavy"]
    assert light.mean > 0.9
    assert (heavy.mean - 1.4) / 0.3 == pytest.approx((light.mean - 0.8) / 0.25)


def test_the_severity_form_is_a_regression_on_three_columns():
    severity = {
        "levels": {"light": 1, "heavy": 3},
        "slope": {"mean": 0.3, "sd": 0.1},
        "intercept": {"mean": 0.5, "sd": 0.2},
        "offset": {"mean": 1, "sd": 0.5},
    }
    model = document(environment=TWO_STATES["environment"], rates=None, severity=severity)
    answer = reported(model, history([4, 10], [3, 13], switches=[6]))
    design, spans = np.array([[4.0, 4, 0], [2 + 3 * 4, 6, 2]]), np.array([4, 6])
    prior = np.diag(1 / np.array([0.1, 0.2, 0.5]) ** 2)
    expected = np.linalg.solve(
        prior + design.T / spans @ design, prior @ [0.3, 0.5, 1] + design.T / spans @ [3, 10]
    )
    assert [each.mean for each in answer.severity.values()] == pytest.approx(expected)
    assert answer.rates["heavy"].mean == pytest.approx(3 * expected[0] + expected[1])


def test_the_flat_prior_counts_down_the_readings_that_it_needs():
    times, values = [0, 2, 5], [1, 4, 6]
    for count in range(3):
        unit = history(times[:count], values[:count])
        assert reported(flat(), unit).rates.interval is None
        with pytest.raises(NotEnoughData) as refusal:
            life(flat(), unit)
        assert refusal.value.readings_needed == 3 - count
    answer = reported(flat(), history(times, values))
    assert np.mean(answer.rates.interval) == pytest.approx(1)
    assert (answer.variance.shape, answer.variance.scale) == pytest.approx((0.5, 5 / 12))


def test_the_flat_prior_names_a_state_that_it_has_not_seen():
    with pytest.raises(NotEnoughData, match="'heavy'"):
        life(flat(environment=TWO_STATES["environment"]), history(range(6), [0, 2, 3, 3, 5, 7]))


_TIMES = st.lists(st.integers(0, 40).map(lambda tenths: tenths * 0.7), unique=True).map(sorted)


@settings(max_examples=60, deadline=None)
@given(_TIMES, _TIMES, st.lists(st.integers(0, 30), max_size=6), st.integers(0, 99))
def test_batching_leaves_no_mark(times, switches, cuts, seed):
    random = np.random.default_rng(seed)
    values = times + random.normal(size=len(times))
    unit = history(times, values, switches, random.integers(2, size=len(switches)))
    model = document(
        **TWO_STATES, measurement_noise={"sd": 0.5}, time_scale={"kind": "power", "exponent": 1.2}
    ).build()
    whole, parts = in_runs(model, unit, []), in_runs(model, unit, cuts)
    age = unit.events.last_time
    first, second = (model.posterior(each, age).family.passage() for each in (whole, parts))
    normals = random.normal(size=(3, first.signal.dimension))
    for name, expected in vars(first.signal.draw(normals)).items():
        assert getattr(second.signal.draw(normals), name) == pytest.approx(expected, rel=1e-9)
    for name, expected in vars(first.known).items():
        assert getattr(second.known, name) == pytest.approx(expected, rel=1e-9)


def test_a_long_path_between_readings_is_bounded_and_loses_no_exposure():
    switches = np.sort(np.random.default_rng(1).uniform(0, 50, 2001))
    model = document(**TWO_STATES, time_scale={"kind": "exponential", "exponent": 0.01})
    core, cuts = model.family_model(), range(100, 2002, 100)
    assert in_runs(core, history(switches=switches), cuts).path.durations.size == MOST_PIECES
    unit = history([51], [70], switches)
    merged = model.report(core.posterior(in_runs(core, unit, cuts), 51))
    assert merged.rates["heavy"].mean == pytest.approx(reported(model, unit).rates["heavy"].mean)
