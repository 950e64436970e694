"""Faults in awkward places, and real events that look like faults. All data is simulated."""

import numpy as np
import pytest

from app.core.history import Maintenance
from tests.core.screening.support import document, engine_model, fit, found, median, said
from tests.core.screening.test_families import TIMES, model_of, path
from tests.families.learned.support import engine_fit
from tests.oracles.curved_fleets import engine_fleet
from tests.oracles.faulty_signals import read

FAMILIES = ["diffusion", "wear", "learned"]
CYCLES = np.arange(0.0, 4001, 25)
UNCERTAIN = engine_model(signal={"initial": 60, "threshold": {"mean": 0, "sd": 2}})


def margins(seed=0):
    return 60 - CYCLES / 100 + np.random.default_rng(seed).normal(0, 1.5, CYCLES.size)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("count", [6, 9])
def test_good_readings_are_no_spike_for_a_last_one_that_falls_behind_them(family, count):
    times = np.linspace(10, 60, count)
    unit = read(times, np.append(path(times)[:-1], 25))
    assert found(model_of(family), unit) == [("doubted", 60)]
    assert median(model_of(family), unit) == pytest.approx(40, rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
def test_one_reading_does_not_undo_a_confirmed_shock(family):
    values = path() + 30 * ((TIMES > 53) & (TIMES < 60))
    assert median(model_of(family), read(TIMES, values)) == pytest.approx(10, rel=0.2)
    assert found(model_of(family), read([*TIMES, 61], [*values, 61])) == [("spike", 59)]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_coarse_sensor_that_dies_adds_no_life_and_a_wash_does(family):
    model, values = model_of(family), 3 * np.round(path() / 3)
    assert median(model, read(TIMES, values * (TIMES < 55))) == pytest.approx(40, rel=0.1)
    assert median(model, read(TIMES, values - 30 * (TIMES > 50))) == pytest.approx(70, rel=0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_wear_over_a_long_silence_is_doubted_and_then_a_step(family):
    model, times = model_of(family), np.append(TIMES[:30], [60, 61, 62])
    unit = read(times, path()[:33])
    assert median(model, unit.until(60)) == pytest.approx(40, rel=0.1)
    assert found(model, unit) == [("step", 60)]


def test_a_prior_judges_a_third_reading():
    assert found(model_of("diffusion"), read([10, 35, 60], [10, 35, 25])) == [("doubted", 60)]


def test_a_lone_reading_far_better_than_new_adds_no_life():
    assert found(engine_model(), read([100], [110])) == [("doubted", 100)]
    restored = read(TIMES, np.append(path()[:-1], -70), [(59.5, Maintenance.RESTORATION)])
    assert median(document(signal={"threshold": 100}), restored) == pytest.approx(40, rel=0.1)


def test_a_runaway_is_a_failure_in_a_fit_too():
    unit = read(TIMES, np.append(path()[:-5], [1500, 2600, 5000, 9000, 20_000]))
    assert model_of("diffusion").build().ended(unit).end == pytest.approx(55, abs=0.1)


def test_a_sensor_that_saturates_past_an_uncertain_threshold_is_heeded():
    assert median(UNCERTAIN, read(CYCLES, np.append(margins()[:-5], [-30] * 5))) == 0


def test_a_knee_under_noise_moves_the_level_as_well_as_the_rate():
    bend = 0.05 * np.maximum(CYCLES - 3750, 0)
    medians = [median(engine_model(), read(CYCLES, margins(seed) - bend)) for seed in range(15)]
    assert np.median(medians) == pytest.approx(7.5 / 0.06, rel=0.25)


def test_a_new_part_starts_at_the_smoothed_first_level():
    """Against generalised least squares on all the readings at once."""
    model = document(
        signal={"threshold": 0}, rates=-0.01, variance=0.001, measurement_noise={"sd": 1.5}
    )
    values = np.append(64, margins()[1:])
    covariance = 0.001 * np.minimum.outer(CYCLES, CYCLES) + 1.5**2 * np.eye(CYCLES.size)
    weights = np.linalg.solve(covariance, np.ones(CYCLES.size))
    start = weights @ (values + CYCLES / 100) / weights.sum()
    assert model.build().learn(read(CYCLES, values)).horizon == pytest.approx(10 * start / 0.01)


def test_learned_judges_a_noisy_crossing_on_its_level():
    model, times = model_of("learned"), np.arange(1.0, 97, 0.25)
    values = times + np.random.default_rng(0).normal(0, 1.5, times.size)
    assert median(model, read(times, np.append(values[:-1], 100.2))) > 0
    assert median(model, read(times, np.append(values[:-1], 115))) == 0
    assert median(model, read(times, 100.1 * (times / times[-1]) ** 4)) == 0


def test_learned_warns_of_a_knee_and_not_of_wear_that_slows():
    def warnings(values):
        return model_of("learned").build().learn(read(TIMES, values)).residual_life(500).warnings

    assert "faster than the model" in warnings(path() + 2 * np.maximum(TIMES - 50, 0))[0]
    assert warnings(path(rate=0) + 10 * np.sqrt(TIMES)) == ()
    assert said(model_of("learned"), read(TIMES, path())) == ""


def test_sensors_that_show_no_wear_raise_no_alarm_in_a_young_part():
    model = engine_fit().document
    young = [unit.until(age) for unit in engine_fleet(30, seed=7) for age in (6, 9, 12, 15, 20)]
    assert sum(bool(found(model, unit)) for unit in young) <= 1


def test_a_fit_says_that_a_rare_shock_is_not_forecast():
    fleet = [
        read(TIMES, path(seed=n) + 30 * (n == 0) * (TIMES > 30), name=f"{n}") for n in range(6)
    ]
    proposal = fit(document(signal={"threshold": 100}, choose_shape=False), fleet)
    assert any("1 stepped towards failure" in each for each in proposal.warnings)
