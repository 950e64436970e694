import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad

from app.core.advice.costs import Costs
from app.core.errors import NotEnoughData
from app.core.history import Events, History, Installation, Outcome
from app.core.model import Situation
from app.families.learned.forecast.law import DurationLaw, TwoPieceT
from tests.families.learned.support import curve_fit, document, engine_fit, fitted, life_of, width
from tests.oracles.curved_fleets import CURVES, curved_fleet, engine_fleet

LAW = TwoPieceT(np.array(0.2), np.array(0.3), np.array(0.15))


def with_values(unit, values):
    return replace(unit, events=replace(unit.events, observation_values=values))


@pytest.mark.parametrize("z", [-3.0, 0.0, 0.2, 0.5])
def test_the_law_is_the_integral_of_its_density(z):
    mass = quad(lambda x: np.exp(LAW.log_density(np.array(x))), z, 30, points=[0.2, 1])[0]
    assert LAW.survival(np.array(z)) == pytest.approx(mass, abs=1e-8)
    assert LAW.inverse_survival(LAW.survival(np.array(z))) == pytest.approx(z, abs=1e-6)


def test_survival_since_the_reading_truncates_the_law():
    law = DurationLaw(LAW, np.array(100.0), 0.1)
    then, now = law.residual_life(0, 2000, "", 50), law.residual_life(90, 2000, "", 50)
    lasted, later = 1 - then.cdf([90, 120])
    assert now.cdf(30) == pytest.approx(1 - later / lasted)
    assert now.mean == pytest.approx(
        quad(lambda t: 1 - now.cdf(t)[0], 0, 2000, points=[22])[0], 1e-4
    )
    assert now.resolution == 1 / 101
    assert "may not fit" in law.residual_life(400, 2000, "", 50).warnings[0]


def test_an_unfitted_model_stores_and_says_why_it_cannot_forecast():
    posterior = document().build().learn(curved_fleet(CURVES["knee"], 1, seed=2)[0])
    assert document().report(posterior).health_index is None
    with pytest.raises(NotEnoughData, match="not been fitted"):
        posterior.residual_life(1.0)


def test_the_report_names_the_channels_that_wear_moves():
    model, unit = engine_fit().document, engine_fleet(1, seed=3)[0]
    report = model.report(model.build().learn(unit))
    assert {driver.channel for driver in report.drivers[:2]} == {"hot", "cold"}
    assert report.health_index == pytest.approx(1, abs=0.25)
    assert abs(report.trajectory[2].health_index) < 0.15
    assert all(each.matched_age > 0.85 * each.age for each in report.similar_units)


def test_familiar_units_get_no_warning_and_strange_ones_do():
    model, fleet = engine_fit().document.build(), engine_fleet(40, seed=3)
    assert sum(bool(model.learn(unit, 0.8 * unit.end).warnings) for unit in fleet) <= 2
    for shift in (3.0, 1e40):
        values = fleet[0].events.observation_values + np.array([shift, shift, 0, 0, 0, 0])
        posterior = model.learn(with_values(fleet[0], values), 50)
        assert "unlike any" in posterior.warnings[0]
        assert np.isfinite(posterior.residual_life(posterior.horizon).mean)


def test_missing_channels_are_filled_in_from_the_others():
    model, unit = engine_fit().document.build(), engine_fleet(1, seed=3)[0]
    age, values = 0.85 * unit.end, unit.events.observation_values.copy()
    whole = life_of(model, unit, age)
    values[:, 0] = np.nan
    one_less = life_of(model, with_values(unit, values), age)
    assert one_less.quantile(0.5) == pytest.approx(whole.quantile(0.5), abs=0.03 * unit.end)
    values[:, 1] = np.nan
    assert "'hot', 'cold'" in " ".join(model.learn(with_values(unit, values), age).warnings)
    assert width(life_of(model, with_values(unit, values), age)) > 3 * width(whole)


def test_the_sensors_tell_the_regime_where_the_condition_is_missing():
    model, unit = engine_fit().document.family_model(), engine_fleet(1, seed=3)[0]
    values = unit.events.observation_values.copy()
    values[::2, -1] = np.nan
    assert model.learn(with_values(unit, values)).health == pytest.approx(model.learn(unit).health)


def test_attributes_set_the_life_before_the_first_reading():
    model = engine_fit().document.build()
    new = {build: model.assume(Situation(attributes={"build": build})) for build in "abz"}
    lives = {build: posterior.residual_life(1000) for build, posterior in new.items()}
    assert [lives[build].quantile(0.5) for build in "ab"] == pytest.approx([100, 50], rel=0.12)
    assert "'z', which the model did not learn from" in new["z"].warnings[0]
    assert width(lives["z"]) > width(lives["a"])
    unit = replace(engine_fleet(1, seed=3)[0], installation=Installation())
    assert "'build' is missing" in model.learn(unit, 30).warnings[0]


def test_a_described_component_is_given_a_straight_path():
    model = curve_fit("knee").document.build()
    posterior = model.assume(Situation(age=35, levels=np.array([0.105])))
    assert posterior.residual_life(1000).quantile(0.5) == pytest.approx(65, rel=0.2)
    assert "straight path" in posterior.warnings[-1]


def test_a_falling_signal_fails_at_its_threshold_and_its_level_pays():
    def falling(size, seed):
        fleet = curved_fleet(lambda share: 10 - 5.5 * CURVES["knee"](share), size, seed)
        return [replace(unit, outcome=None) for unit in fleet]

    def true_cost(level):
        """The noiseless knee crosses 5 at a known share of life, and `level` at an earlier one."""
        shares = np.linspace(0, 1, 2001)
        failure, order = np.interp([5, 10 - level], 5.5 * CURVES["knee"](shares), shares)
        rng = np.random.default_rng(0)
        lives = 100 * np.exp(0.3 * rng.standard_normal(20_000))
        replaced = order * lives + rng.uniform(0, 3, lives.size) + 2
        cost = np.where(replaced > failure * lives, 10, 1)
        return cost.mean() / np.minimum(replaced, failure * lives).mean()

    proposal = fitted(falling(80, seed=1), signal={"threshold": 5})
    model, unit = proposal.document.build(), falling(1, seed=2)[0]
    assert proposal.document.signal.direction == "falling"
    assert life_of(model, unit).mean == 0
    policy = model.learn(unit, 50).threshold_policy(Costs(1, 10, 3, 2))
    assert true_cost(policy.levels[0]) <= 1.05 * min(map(true_cost, np.linspace(5, 9, 41)))
    assert policy.cost_rate == pytest.approx(true_cost(policy.levels[0]), rel=0.1)
    assert policy.reached == (False,)
    assert model.learn(unit).threshold_policy(Costs(1, 10, 3, 2)).reached == (True,)
    bands = model.learn(unit, 50).bands(np.array([0.0, 20.0, 1000.0]))[0]
    assert bands[:, -1] == pytest.approx(5)
    assert np.all(np.diff(bands, axis=1) < 0)


def path(ages, values):
    return History("part", Events(observation_times=ages, observation_values=np.c_[values]))


@cache
def cubic_model():
    """The threshold is at 91% of each life."""
    fleet = curved_fleet(lambda share: share**3 / 0.75, 30, seed=1)
    return fitted(fleet, signal={"threshold": 1}).document.build()


def test_wear_goes_on_while_its_sensors_are_silent():
    model, unit = engine_fit().document.build(), engine_fleet(1, seed=3)[0]
    values = unit.events.observation_values.copy()
    values[unit.events.observation_times > 0.76 * unit.end, :3] = np.nan
    posterior = model.learn(with_values(unit, values), 0.95 * unit.end)
    assert posterior.residual_life(1000).quantile(0.5) < 0.12 * unit.end
    assert "last read at about age" in " ".join(posterior.warnings)


def test_a_part_read_later_than_any_of_the_fleet_gets_the_law_by_age():
    fleet = curved_fleet(lambda share: share, 30, seed=1)
    model = fitted([replace(unit, events=unit.events.until(20)) for unit in fleet]).document.build()
    ages = np.arange(2.0, 96, 2)
    posterior = model.learn(path(ages, ages / 100))
    assert posterior.residual_life(1000).quantile(0.1) < 6
    assert "unlike any" in posterior.warnings[0]


@pytest.mark.parametrize("step", [4, 0.1])
def test_a_jump_to_just_short_of_the_threshold_leaves_little_life(step):
    ages = np.arange(0.0, 80, step)
    life = life_of(cubic_model(), path(ages, np.append(0 * ages[1:], 0.999)))
    assert life.quantile(0.5) < 1


def test_a_wild_low_reading_gives_no_more_life_than_age_alone():
    ages = np.arange(0.0, 88, 4)
    wild = life_of(cubic_model(), path(ages, np.append((ages[:-1] / 91) ** 3, -999)))
    by_age = cubic_model().assume(Situation(age=ages[-1])).residual_life(1000)
    assert wild.quantile(0.5) <= by_age.quantile(0.5) + 1e-9


def test_an_earlier_wild_crossing_is_set_aside():
    posterior = cubic_model().learn(path(np.array([10.0, 20, 30]), np.array([0, 2, 0.03])))
    assert [(each.kind, each.first) for each in posterior.findings] == [("spike", 20)]


def test_lives_and_attributes_alone_give_a_law_that_widens_outside_their_range():
    rng = np.random.default_rng(0)
    fleet = [
        History(
            str(place),
            Events(),
            Installation(attributes={"celsius": celsius}),
            Outcome(1000 * np.exp(0.02 * (100 - celsius) + rng.normal(0, 0.1)), "failed"),
        )
        for place, celsius in enumerate([80.0, 100.0, 120.0] * 8)
    ]
    model = fitted(fleet).document.build()
    inside, outside = (model.assume(Situation(attributes={"celsius": c})) for c in (100.0, 40.0))
    assert inside.residual_life(1e5).quantile(0.5) == pytest.approx(1000, rel=0.08)
    assert "by age alone" in inside.warnings[0]
    assert "outside the fleet's range, 80 to 120" in outside.warnings[0]
    assert outside.residual_life(1e5).quantile(0.05) < 1000


def test_warming_up_needs_no_training_library():
    script = (
        "import sys, app.main; from app.families.registry import FAMILIES, parse_model;"
        "(example,) = FAMILIES['learned'].warm_up_examples();"
        "parse_model(example.model_dump()); print('sklearn' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
