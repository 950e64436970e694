"""Attributes and logged conditions, in forecasts and in fits. Every fleet here is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from app.core.environment.outlook import Plan
from app.core.history import Events, History, Installation
from app.core.model import Situation
from app.families.diffusion.fit.attributes import temperature_scale
from tests.families.diffusion.cases import TWO_STATES, document, flat, history, in_runs, life
from tests.families.diffusion.test_fit import fit
from tests.oracles.diffusion_simulation import simulate_unit

LOAD = {"kind": "power", "coefficient": 2, "reference": 10}
BATCH = {"kind": "labels", "factors": {"a": 0.5, "b": 2}, "missing_sd": 0.6}
TIMES = np.arange(0.0, 120, 4)
NAN = np.nan


def having(unit, **attributes):
    return replace(unit, installation=Installation(attributes=attributes))


def logged(times, rows, name="unit"):
    events = Events(observation_times=np.array(times, float), observation_values=np.array(rows))
    return History(name, events)


def driven(**fields):
    return document(**{"conditions": ["load"], "effects": {"load": LOAD}} | fields)


def passage_law(gap, rate, variance):
    return stats.invgauss(variance / (gap * rate), scale=gap**2 / variance)


@pytest.mark.parametrize(
    ("effect", "value", "factor"),
    [
        (LOAD, 20.0, 4.0),
        (BATCH, "a", 0.5),
        ({"kind": "labels", "factors": {"7": 3}}, 7.0, 3.0),
        ({"kind": "exponential", "coefficient": 0.1, "reference": -5}, 5.0, np.e),
        *(
            (
                {"kind": "arrhenius", "coefficient": 0.5, "reference": low, "scale": scale},
                high,
                np.exp(0.5 * 11604.518 * (1 / 273.15 - 1 / 283.15)),
            )
            for scale, low, high in [
                ("celsius", 0, 10.0),
                ("kelvin", 273.15, 283.15),
                ("fahrenheit", 32, 50.0),
            ]
        ),
    ],
)
def test_an_attribute_multiplies_a_known_rate_and_variance(effect, value, factor):
    model = document(rates=1, variance=2, effects={"x": effect}, variance_power=1)
    law = passage_law(100, factor, 2 * factor)
    found = life(model, having(history(), x=value))
    assert found.cdf(law.ppf([0.05, 0.5, 0.95])) == pytest.approx([0.05, 0.5, 0.95], abs=1e-5)


def test_a_label_is_the_same_as_writing_its_prior_and_leaves_the_offsets_alone():
    unit = history([5, 20, 30], [9, 45, 60], switches=[8, 25])
    rates = {"light": {"mean": 1.6, "sd": 0.5}, "heavy": {"mean": 2.8, "sd": 0.6}}
    written = document(**TWO_STATES | {"rates": rates, "variance": {"shape": 6, "scale": 20}})
    shifted = document(**TWO_STATES, effects={"batch": BATCH}, variance_power=2)
    ours = shifted.report(shifted.build().learn(having(unit, batch="b")))
    theirs = written.report(written.build().learn(unit))
    assert ours.factors.attributes == pytest.approx(2)
    for own, other in [
        (ours.rates["heavy"], theirs.rates["heavy"]),
        (ours.offsets["heavy"], theirs.offsets["heavy"]),
        (ours.variance, theirs.variance),
    ]:
        assert own.interval == pytest.approx(other.interval)


@pytest.mark.parametrize(
    ("attributes", "words"), [({}, "no attribute 'batch'"), ({"batch": "z"}, "label 'z'")]
)
def test_an_unknown_label_gets_the_mixture_over_factors_and_a_warning(attributes, words):
    model = document(rates=1, variance=1, effects={"batch": BATCH}).build()
    posterior = model.assume(Situation(attributes=attributes))
    factors = stats.lognorm(0.6).ppf((np.arange(2000) + 0.5) / 2000)
    times = np.array([40.0, 100, 250])
    expected = passage_law(100, factors[:, None], 1).cdf(times).mean(axis=0)
    assert posterior.residual_life(1000).cdf(times) == pytest.approx(expected, abs=2e-3)
    assert words in posterior.warnings[0]


@pytest.mark.parametrize("fields", [{}, TWO_STATES])
@pytest.mark.parametrize("value", [-1.0, 0.0, 1e50, "heavy", 500.0])
def test_a_wild_attribute_gets_a_forecast_and_a_warning(fields, value):
    effect = LOAD | {"coefficient": {"mean": 2, "sd": 0.1}, "range": [5, 20]}
    model = document(**fields, effects={"x": effect}, variance_power=2).build()
    posterior = model.assume(Situation(attributes={"x": value}))
    assert np.isfinite([posterior.horizon, *posterior.family.parameters.mean]).all()
    assert "'x'" in posterior.warnings[0]


def test_the_rate_is_learned_against_the_integral_of_the_conditions_factor():
    unit = logged([0, 4, 10, 12], [[0, 10.0], [NAN, 20], [30, NAN], [NAN, 5]])
    model = driven(variance=1)
    report = model.report(model.build().learn(unit))
    exposure = 4 * 1 + 6 * 4
    precision = 1 / 0.2**2 + exposure**2 / 10
    assert report.rates.mean == pytest.approx((1 / 0.2**2 + exposure * 30 / 10) / precision)
    assert report.rates.sd == pytest.approx(precision**-0.5)
    assert report.factors.future_conditions == pytest.approx((4 * 1 + 8 * 4) / 12)


def test_a_forecast_goes_on_at_the_parts_mean_factor():
    unit = logged([0, 5, 10], [[0, 10.0], [NAN, 20], [25, 10]])
    law = passage_law(75, 2.5, 2)
    found = life(driven(rates=1, variance=2), unit)
    assert found.cdf(law.ppf([0.1, 0.9])) == pytest.approx([0.1, 0.9], abs=1e-6)


def test_a_planned_condition_matches_a_plain_simulation():
    """The load of 20 since the last reading, then 5, 30, and the mean so far."""
    unit = logged([0, 10, 15], [[0, 10.0], [10, 20], [NAN, 10]])
    posterior = driven(rates=1, variance=4).build().learn(unit)
    plan = Plan(np.array([8.0, 5, 1]), np.zeros(3, int), conditions=np.array([[5], [30], [NAN]]))
    step, random = 0.25, np.random.default_rng(0)
    levels, alive, survival = np.full(20_000, 10.0), np.ones(20_000), []
    for rate in np.repeat([4, 0.25, 9, 2], [20, 32, 20, 80]):
        moved = levels + random.normal(rate * step, np.sqrt(4 * step), levels.size)
        alive *= -np.expm1(-2 * (100 - levels).clip(0) * (100 - moved).clip(0) / (4 * step))
        levels = moved
        survival.append(alive.mean())
    times = np.array([20.0, 24, 30])
    expected = 1 - np.array(survival)[((times + 5) / step).astype(int) - 1] / survival[19]
    assert 0.05 < expected[0] < expected[-1] < 0.99
    assert posterior.planned_life(plan, 500).cdf(times) == pytest.approx(expected, abs=0.015)


def test_a_condition_never_logged_stays_at_its_reference_and_says_so():
    posterior = driven().build().learn(logged([10], [[11, NAN]]))
    assert posterior.residual_life(500).mean == pytest.approx(
        life(document(horizon=500), history([10], [11])).mean
    )
    assert "No 'load' has been logged" in posterior.warnings[0]


def test_a_situation_takes_its_conditions_to_hold():
    model = driven(rates=1, variance=1).build()
    for levels, gap in ([40.0, 20], 60), ([NAN, 20], 100):
        posterior = model.assume(Situation(levels=np.array(levels)))
        assert posterior.residual_life(500).mean == pytest.approx(gap / 4, rel=1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 700), max_size=5), st.integers(0, 9))
def test_any_batching_gives_one_bounded_summary(cuts, seed):
    random = np.random.default_rng(seed)
    times = np.arange(1.0, 601) / 16
    rows = np.column_stack([times, random.uniform(5, 15, 600)])
    rows[random.random((600, 2)) < 0.5] = NAN
    rows[40:, 0] = NAN
    switches = np.sort(random.choice(times, 100, replace=False))
    unit = History("unit", Events(switches, (np.arange(100) + 1) % 2, times, rows))
    model = driven(**TWO_STATES).family_model()
    whole, parts = in_runs(model, unit, []), in_runs(model, unit, cuts)
    assert parts.path.durations.size <= 256
    assert parts.conditions.means == pytest.approx(whole.conditions.means)
    grams = [each.readings.root.T @ each.readings.root for each in (whole, parts)]
    assert grams[0] == pytest.approx(grams[1], abs=1e-9)
    exposures = [each.path.durations @ each.path.loads for each in (whole, parts)]
    assert exposures[0] == pytest.approx(exposures[1])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"effects": {"x": LOAD | {"kind": "arrhenius"}}}, "celsius, kelvin"),
        ({"effects": {"x": LOAD | {"reference": 0}}}, "above 0"),
        ({"effects": {"x": BATCH | {"factors": {"a": -1}}}}, "above 0"),
        ({"effects": {"x": BATCH}, "conditions": ["x"]}, "is a number"),
        ({"effects": {"x": LOAD}, "channels": ["x"]}, "move it to `conditions`"),
        ({"effects": {"x": LOAD}, "rates": None}, "give `rates`"),
    ],
)
def test_a_bad_effect_is_refused(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        document(**fields)


@pytest.mark.parametrize(
    ("name", "least", "scale"),
    [
        ("celsius", 250, "celsius"),
        ("oilTempF", 90, "fahrenheit"),
        ("T (°C)", 20, "celsius"),
        ("temperature", 290, "kelvin"),
        ("temp", 25, "celsius"),
        ("c_rate", 1, None),
        ("attempt", 1, None),
    ],
)
def test_a_temperature_is_known_by_its_name(name, least, scale):
    assert temperature_scale(name, np.array([least, least + 50])) == scale


def fleet_of(factor, count=60, seed=0):
    """Its attributes are an oven's heat, a mass, a batch, a serial number and plain noise."""
    random, fleet = np.random.default_rng(seed), []
    for unit in range(count):
        own = {
            "oven": float(random.choice([330, 350, 370])),
            "mass": float(random.lognormal(2, 0.7)),
            "batch": "abc"[unit % 3],
            "serial": f"s{unit}",
            "noise": float(random.normal()),
        }
        size = factor(own)
        rates = size * random.lognormal(0, 0.1, 1)
        made = simulate_unit(random, str(unit), TIMES, rates=rates, variance=size, threshold=100)
        fleet.append(having(made, **own))
    return fleet


def test_a_fit_finds_the_effects_that_are_there_and_no_other():
    def factor(own):
        heat = np.exp(0.3 * 11604.518 * (1 / 350 - 1 / own["oven"]))
        return heat * (own["mass"] / 8) ** 0.7 * {"a": 1, "b": 1, "c": 1.8}[own["batch"]]

    proposal = fit(fleet_of(factor), flat(temperatures={"oven": "kelvin"}, choose_shape=False))
    effects = proposal.document.effects
    assert {name: each.kind for name, each in effects.items()} == {
        "oven": "arrhenius",
        "mass": "power",
        "batch": "labels",
    }
    assert effects["oven"].coefficient.mean == pytest.approx(0.3, abs=0.04)
    assert effects["mass"].coefficient.mean == pytest.approx(0.7, abs=0.1)
    factors = effects["batch"].factors
    assert factors["c"].mean / factors["a"].mean == pytest.approx(1.8, rel=0.15)
    assert proposal.document.variance_power == pytest.approx(1, abs=0.25)
    assert "no clear effect of 'noise', 'serial'" in " ".join(proposal.warnings)
    new = {"oven": 370.0, "mass": 4.0, "batch": "c"}
    found = life(proposal.document, having(history(), **new))
    assert found.quantile(0.5) == pytest.approx(100 / factor(new), rel=0.1)


def test_attributes_without_effect_leave_the_fit_as_it_was():
    fleet = fleet_of(lambda own: 1.0, 30)
    assert fit(fleet).document.rates == fit([having(each) for each in fleet]).document.rates


def test_units_without_the_attribute_do_not_blur_its_effect():
    fleet = fleet_of(lambda own: own["mass"] / 8)
    fleet[::4] = [having(each) for each in fleet[::4]]
    model = fit(fleet, flat(attributes=["mass"], choose_shape=False, rates=1)).document
    assert model.effects["mass"].coefficient.mean == pytest.approx(1, abs=0.1)
    assert model.rates.sd < 0.2 * model.rates.mean


@pytest.mark.parametrize("changes", [True, False])
def test_a_fit_finds_the_condition_that_drives_the_rate(changes):
    """Within lives or only between them. The signal is read at every other logged load."""
    random, fleet = np.random.default_rng(0), []
    for unit in range(30):
        loads = random.uniform(4, 16, TIMES.size if changes else 1) * np.ones(TIMES.size)
        steps = random.normal(random.normal(0.6, 0.06) * (loads[:-1] / 10) ** 2 * 4, 0.5)
        rows = np.column_stack([np.append(0, steps.cumsum()), loads, random.normal(size=30)])
        rows[1::2, 0] = NAN
        fleet.append(logged(TIMES, rows, str(unit)))
    proposal = fit(fleet, flat(conditions=["load", "noise"]))
    model = proposal.document
    assert list(model.effects) == ["load"]
    effect = model.effects["load"]
    assert (effect.kind, effect.coefficient) == ("power", pytest.approx(2, abs=0.15))
    assert model.calibration.spread < 1.6 + 2 * changes
    assert life(model, logged([0], [[0, 12.0, 0]])).quantile(0.5) == pytest.approx(
        100 / (0.6 * 1.44), rel=0.08
    )
    assert any("mix of 'load'" in each for each in proposal.warnings)
