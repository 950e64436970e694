import numpy as np
import pytest
from scipy import stats

from app.core.advice.costs import Costs
from app.core.environment.outlook import Plan
from app.core.model import Situation
from app.families.diffusion.document import DiffusionDocument
from tests.families.diffusion.cases import TWO_STATES, document, flat, history, life
from tests.support import allowed_error, reference_cases, reference_history

KNOWN = {"rates": 1.0, "variance": 2.0}


def passage_cdf(times, gap, rate=1.0, variance=2.0):
    return stats.invgauss.cdf(times, variance / (gap * rate), scale=gap**2 / variance)


@pytest.mark.parametrize("case", reference_cases("diffusion"))
def test_residual_life_matches_the_reference(case):
    model = DiffusionDocument.model_validate(case["model"])
    answer = life(model, reference_history(case, model))
    for point in case["expected"]["cdf"]:
        expected = point["probability"]
        assert answer.cdf(point["time"]) == pytest.approx(
            expected, abs=allowed_error(case, expected)
        )
    assert answer.mean == pytest.approx(case["expected"]["mean"], rel=0.005)


@pytest.mark.parametrize("case", reference_cases("replacement"))
def test_the_chosen_level_costs_within_a_percent_of_the_best(case):
    model = DiffusionDocument.model_validate(case["model"])
    policy = model.build().learn(history()).threshold_policy(model.costs.build())
    levels, costs = np.array([list(row.values()) for row in case["expected"]["cost_curve"]]).T
    assert np.interp(policy.levels[0], levels, costs) <= 1.01 * costs.min()


@pytest.mark.parametrize(("clock", "size"), [(3600.0, 1.0), (1e-6, 1e9), (7.0, -1e-7)])
def test_other_units_and_a_falling_signal_only_rescale_the_answer(clock, size):
    def answer(clock, size):
        def normal(mean, sd, unit):
            return {"mean": mean * unit, "sd": sd * abs(unit)}

        model = document(
            signal={"initial": 0, "threshold": 100 * size},
            environment=TWO_STATES["environment"]
            | {
                "transitions": [
                    {"from": "light", "to": "heavy", "rate": {"shape": 2, "scale": 0.05 / clock}},
                    {"from": "heavy", "to": "light", "rate": 0.1 / clock},
                ]
            },
            rates={"light": normal(0.8, 0.2, size / clock), "heavy": 1.4 * size / clock},
            offsets={"heavy": normal(3, 1, size)},
            variance={"shape": 6, "scale": 5 * size**2 / clock},
            measurement_noise={"sd": 0.5 * abs(size)},
        )
        times, values = clock * np.array([5, 12, 20]), size * np.array([4, 15, 24])
        return life(model, history(times, values, clock * np.array([8, 23])), 26 * clock)

    plain, scaled, times = answer(1.0, 1.0), answer(clock, size), np.array([40.0, 60, 80, 120])
    assert scaled.horizon == pytest.approx(clock * plain.horizon)
    assert scaled.cdf(clock * times) == pytest.approx(plain.cdf(times), abs=1e-6)


@pytest.mark.parametrize("values", [[50, 100], [50, 130], [99, 101]])
@pytest.mark.parametrize("signal", [{"initial": 0, "threshold": 100}, {"threshold": 100}])
def test_a_reading_at_or_past_the_threshold_leaves_no_life(values, signal):
    answer = life(document(signal=signal), history([50, 60], values))
    assert (answer.mean, answer.quantile(0.5)) == (0, 0)


def test_identical_readings_lengthen_the_life():
    stuck = history(np.arange(1, 41), np.full(40, 5.0))
    assert life(document(), stuck).quantile(0.5) > 2 * life(document()).quantile(0.5)


@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_line_under_the_flat_prior_gets_an_answer_and_a_warning(slope):
    posterior = flat(horizon=500).build().learn(history(range(6), slope * np.arange(6)))
    assert "exact line" in posterior.warnings[0]
    assert posterior.residual_life(500).mean == pytest.approx(45 if slope else 500, rel=1e-3)


def test_the_flat_prior_takes_its_direction_from_the_readings():
    times, values = np.arange(8.0), np.array([0, 3, 4, 8, 9, 13, 14, 18])
    rising, falling = (
        life(flat(), history(times, values)),
        life(flat(), history(times, 200 - values)),
    )
    assert falling.quantile(0.5) == pytest.approx(rising.quantile(0.5))
    assert rising.quantile(0.5) == pytest.approx(82 / (18 / 7), rel=0.02)


def test_a_transform_and_a_time_scale_map_onto_the_inverse_gaussian():
    model = document(
        signal={"initial": 1, "threshold": np.exp(4)},
        rates=0.01,
        variance=0.002,
        transform={"power": 0},
        time_scale={"kind": "power", "exponent": 2},
    )
    answer, times = life(model, history([10], [np.e])), np.array([6.0, 10, 14])
    expected = passage_cdf((10 + times) ** 2 - 100, 3, 0.01, 0.002)
    assert answer.cdf(times) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("values", [[40, 95], [104, 101], [60, 160]])
def test_a_varying_threshold_lies_past_every_level_survived(values):
    model = document(signal={"initial": 0, "threshold": {"mean": 100, "sd": 10}}, **KNOWN)
    least = (max(values) - 100) / 10
    thresholds = stats.truncnorm.ppf((np.arange(4000) + 0.5) / 4000, least, np.inf, 100, 10)
    times = np.array([1.0, 5, 15, 30])
    expected = passage_cdf(times[:, None], thresholds - values[-1]).mean(axis=1)
    assert life(model, history([50, 90], values)).cdf(times) == pytest.approx(expected, abs=5e-3)


def test_an_assumed_level_is_where_the_forecast_starts():
    posterior = document(**KNOWN).build().assume(Situation(age=30, levels=np.array([60.0])))
    times = np.array([30.0, 40, 55])
    assert posterior.residual_life(500).cdf(times) == pytest.approx(
        passage_cdf(times, 40), abs=1e-4
    )


@pytest.mark.parametrize("state", [None, 0])
def test_an_unread_component_is_given_to_have_survived(state):
    posterior = document(**KNOWN).build().assume(Situation(age=105, state=state))
    times, gone = np.array([2.0, 10, 25]), passage_cdf(105, 100)
    expected = (passage_cdf(105 + times, 100) - gone) / (1 - gone)
    assert posterior.residual_life(500).cdf(times) == pytest.approx(expected, abs=2e-3)


def test_a_plan_that_stays_in_one_state_gives_that_states_life():
    fields = {"rates": {"light": 1, "heavy": 4}, "offsets": {"heavy": 20}, "variance": 2.0}
    posterior = document(**TWO_STATES | fields).build().learn(history())
    answer = posterior.planned_life(Plan(np.array([5.0]), np.array([1])), 500)
    times = np.array([18.0, 20, 22])
    assert answer.cdf(times) == pytest.approx(passage_cdf(times, 80, 4), abs=2e-3)


@pytest.mark.parametrize(
    ("fields", "age", "warned"), [(TWO_STATES, 15, True), (TWO_STATES, 10, False), ({}, 15, False)]
)
def test_a_plan_warns_when_it_assumes_the_state_of_an_unlogged_gap(fields, age, warned):
    posterior = document(**fields).build().learn(history([10], [9]), age)
    answer = posterior.planned_life(Plan(np.array([5.0]), np.array([0])), 500)
    assert any("state that held at that event" in each for each in answer.warnings) == warned


def test_the_policy_and_the_bands_of_a_falling_signal_mirror_the_rising_ones():
    falling = document(signal={"initial": 100, "threshold": 0}, rates=-1.0, variance=2.0)
    down = falling.build().learn(history([80], [4]))
    up = document(**KNOWN).build().learn(history([80], [96]))
    policies = [each.threshold_policy(Costs(1, 10, 5)) for each in (up, down)]
    assert policies[1].levels[0] == pytest.approx(100 - policies[0].levels[0])
    assert policies[1].reached == policies[0].reached == (True,)
    durations = np.array([0.0, 1.0])
    assert up.bands(durations)[0, :, 0] == pytest.approx(96, abs=0.1)
    assert down.bands(durations) == pytest.approx(100 - up.bands(durations)[:, ::-1])


def test_a_component_far_past_its_expected_life_has_little_left():
    answer = life(document(**KNOWN), age=20_000)
    # Deep in its tail the inverse Gaussian has the hazard rate ** 2 / (2 * variance).
    assert answer.mean == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(("switching", "rate"), [(1e-9, 1.0), (1e6, 2.0)])
def test_extreme_transition_rates_give_the_first_or_the_mean_state(switching, rate):
    transitions = [
        {"from": "light", "to": "heavy", "rate": switching},
        {"from": "heavy", "to": "light", "rate": switching},
    ]
    model = document(
        environment=TWO_STATES["environment"] | {"transitions": transitions},
        rates={"light": 1, "heavy": 3},
        variance=2.0,
    )
    times = np.array([80.0, 100, 120]) / rate
    assert life(model).cdf(times) == pytest.approx(passage_cdf(times, 100, rate), abs=3e-3)


def test_a_state_never_left_that_has_no_wear_outlives_the_horizon():
    model = document(
        environment={"kind": "markov", "states": ["parked", "flying"]},
        rates={"parked": 0, "flying": 1},
        variance=1e-6,
        horizon=1000,
    )
    assert (life(model).beyond_horizon, life(model).mean) == pytest.approx((1, 1000))


def test_calibration_scales_the_variance_and_the_spread_of_the_rate():
    calibrated = document(variance=1.0, calibration={"persistence": 3, "spread": 2})
    plain = document(variance=12.0, rates={"mean": 1, "sd": 0.4})
    unit, times = history([10, 30], [14, 30]), np.array([40.0, 70, 120])
    assert life(calibrated, unit).cdf(times) == pytest.approx(
        life(plain, unit).cdf(times), abs=1e-6
    )


def test_a_state_given_without_a_level_is_said_to_be_an_assumption():
    posterior = document(**TWO_STATES).build().assume(Situation(age=30, state=1))
    assert "Give the level" in posterior.warnings[0]
    assert posterior.family.passage().known.loads.tolist() == [[0, 1]]
