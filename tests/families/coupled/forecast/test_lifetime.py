import numpy as np
import pytest
from scipy import stats

from app.core.model import Situation
from app.families.coupled.document import CoupledDocument
from tests.families.coupled.support import history, survival, unread
from tests.oracles.coupled_systems import (
    continuous_system,
    discrete_system,
    member,
    plain_lives,
    system,
)
from tests.support import allowed_error, reference_cases

APART = system([member(10, 1, 0.5), member(12, {"mean": 1.1, "sd": 0.2}, 0.2)])


@pytest.mark.parametrize("case", reference_cases("coupled"))
def test_the_reference_cases_are_met(case):
    document, expected = CoupledDocument.model_validate(case["model"]), case["expected"]
    life = unread(document).residual_life(document.horizon)
    for point in expected["cdf"]:
        allowed = allowed_error(case, point["probability"])
        assert life.cdf(point["time"])[0] == pytest.approx(point["probability"], abs=allowed)
    assert life.mean == pytest.approx(expected["mean"], rel=0.005)
    assert life.beyond_horizon == pytest.approx(expected["beyond_horizon"], abs=0.001)
    assert life.error <= 0.005
    assert sum(life.modes.values()) == pytest.approx(1 - life.beyond_horizon)


def test_independent_members_survive_as_the_product_of_their_laws():
    life, t = unread(APART).residual_life(40), np.linspace(0.1, 40, 400)
    exact = 1 - survival(t, 10, 1, 0.5) * survival(t, 12, 1.1, 0.2, 0.2)
    assert np.abs(life.cdf(t) - exact).max() <= life.error <= 0.005


def test_the_early_tail_is_within_a_tenth_down_to_the_resolution():
    life, t = unread(APART).residual_life(40), np.linspace(3, 8, 100)
    exact = 1 - survival(t, 10, 1, 0.5) * survival(t, 12, 1.1, 0.2, 0.2)
    resolved = exact > max(life.resolution, 1e-9)
    assert life.resolution < 0.005  # equal weights on as many paths would give about 0.015
    assert life.cdf(t)[resolved] == pytest.approx(exact[resolved], rel=0.12)


def test_an_uncertain_variance_is_integrated_over():
    life = unread(system([member(10, 1, {"shape": 2.5, "scale": 1.5})])).residual_life(40)
    t, variances = (
        np.linspace(1, 30, 30),
        stats.invgamma(2.5, scale=1.5).ppf((np.arange(2000) + 0.5) / 2000),
    )
    exact = 1 - survival(t[:, None], 10, 1, variances).mean(axis=1)
    assert np.abs(life.cdf(t) - exact).max() <= life.error


@pytest.mark.parametrize("age", [9.0, 14.0, 40.0])
def test_a_later_age_is_conditioned_on_survival_however_unlikely(age):
    document = system([member(10, {"mean": 1, "sd": 0.1}, 0.02), member(100, 1, 0.1)])
    life, t = unread(document, age).residual_life(20), np.geomspace(0.01, 20, 100)
    alive = survival(age, 10, 1, 0.02, 0.1)
    exact = 1 - survival(age + t, 10, 1, 0.02, 0.1) / alive
    assert np.abs(life.cdf(t) - exact).max() <= life.error < 0.03
    assert any("lasting until now" in warning for warning in life.warnings) == (alive < 1e-3)


def test_survival_that_the_model_rules_out_is_due_at_once_and_says_so():
    posterior = unread(discrete_system(known=True), 5000.0)
    life = posterior.residual_life(300)
    assert life.mean < 2
    assert life.error == 1
    assert "rules out" in life.warnings[0]
    assert posterior.coming_replacements(300)[0].mean_time < 2


@pytest.mark.parametrize(
    ("document", "step"),
    [(continuous_system(), 0.2), (discrete_system(), 0.5)],
    ids=["continuous", "discrete"],
)
def test_lives_and_first_failures_agree_with_a_plain_simulation(document, step):
    posterior, paths = unread(document), 30_000
    system_life = posterior.residual_life(150)
    for only, life in ((None, system_life), (1, posterior.member_life(1, 150))):
        lives, first = plain_lives(document.family_model(), paths, step, 150, only)
        probabilities = np.linspace(0.05, 0.85, 9)
        times = np.quantile(lives, probabilities, method="inverted_cdf")
        assert life.cdf(times) == pytest.approx(probabilities, abs=life.error + 1.5 / paths**0.5)
        shares = {name: np.mean(first == int(name[1:])) for name in life.modes}
        assert life.modes == pytest.approx(shares, abs=0.01)


@pytest.mark.parametrize(
    ("discrete", "time", "units"), [(False, 1e-9, (-1e6, 25.4)), (True, 3600.0, (1e-7, -1.0))]
)
def test_units_and_directions_only_rescale_the_answer(discrete, time, units):
    def answer(time, units):
        members = [
            member(
                10 * unit,
                {"mean": unit / time, "sd": 0.1 * abs(unit) / time},
                {"shape": 5, "scale": unit**2 / time},
                initial=unit,
                levels=[4 * unit, 7 * unit] if discrete else None,
            )
            for unit in units
        ]
        effects = np.array([[0, 0.1], [0.05, 0]]) * units / time
        document = system(members, effects if discrete else effects / np.array(units)[:, None])
        readings = history([time, 3 * time], np.array([[2.2, 1.9], [4.5, 4.1]]) * units)
        posterior = document.build().learn(readings)
        return posterior.residual_life(posterior.horizon).mean / time, posterior.horizon / time

    assert answer(time, units) == pytest.approx(answer(1.0, (1.0, 1.0)), rel=1e-6)


@pytest.mark.parametrize(
    "effects",
    [
        [[0, 1], [0, 0]],
        [[1, 1], [1, 1]],
        [[50, 80], [90, 0]],
        [[0, 3], [-3, 0]],
        [[-400, 0], [0, -400]],
    ],
    ids=["nilpotent", "singular", "explosive", "complex", "stiff"],
)
def test_awkward_effects_give_finite_answers(effects):
    posterior = unread(system([member(10, 0.1, 1), member(10, 0.1, 1)], effects))
    life = posterior.residual_life(1000)
    assert 0 < life.mean <= 1000 * (1 + 1e-12)
    assert life.error <= 0.011 or life.warnings
    assert np.isfinite(posterior.bands(np.linspace(0, 5, 6))).all()


def test_a_nearly_noiseless_system_fails_when_its_mean_path_does():
    document = system([member(1e3, 1, 1e-14, initial=1), member(40, 0.5, 1e-14)], [[0, 1]])
    assert unread(document).residual_life(20).mean == pytest.approx(82.25**0.5 - 1.5, rel=1e-6)


def test_a_described_situation_starts_from_its_levels_and_keeps_the_prior():
    posterior = APART.build().assume(Situation(age=100.0, levels=np.array([7.0, 8.0])))
    life, t = posterior.residual_life(20), np.linspace(0.5, 10, 20)
    exact = 1 - survival(t, 3, 1, 0.5) * survival(t, 4, 1.1, 0.2, 0.2)
    assert np.abs(life.cdf(t) - exact).max() <= life.error


def test_the_same_question_gets_the_same_answer():
    first, second = (unread(APART).residual_life(40) for _ in range(2))
    assert np.array_equal(first.knots, second.knots)
