import numpy as np
import pytest

from tests.families.diffusion.cases import document, history, in_runs, life
from tests.oracles.diffusion_simulation import SWITCHING, from_the_prior

FAR = {"initial": 0, "threshold": 1e6}


def walk(count, seed=0):
    times = np.arange(1.0, count + 1)
    return times, times + np.random.default_rng(seed).normal(size=count).cumsum()


def warnings(times, values, **fields):
    return document(signal=FAR, **fields).build().learn(history(times, values)).warnings


@pytest.mark.parametrize(("count", "change", "extra"), [(40, 30, 3.0), (3000, 2000, 0.25)])
def test_a_change_of_slope_is_placed_near_its_start(count, change, extra):
    times, values = walk(count)
    (warning,) = warnings(times, values + extra * np.maximum(times - change, 0))
    assert "change of slope" in warning
    assert "faster" in warning
    assert float(warning.split("age ")[1].split()[0]) == pytest.approx(change, rel=0.1)


def test_an_old_outlier_does_not_hide_a_change_of_slope():
    times, values = walk(200)
    values[20] += 60
    assert "change of slope" in warnings(times, values + 2 * np.maximum(times - 170, 0))[0]


@pytest.mark.parametrize("noise", [0, 3])
def test_a_knee_shortens_the_forecast_to_that_of_the_new_slope(noise):
    times, values = walk(200)
    values += 3 * np.maximum(times - 170, 0)
    model = document(
        signal={"initial": 0, "threshold": values[-1] + 200},
        measurement_noise={"sd": noise} if noise else None,
    )
    read = values + np.random.default_rng(1).normal(0, noise, 200)
    assert life(model, history(times, read)).quantile(0.5) == pytest.approx(200 / 4, rel=0.15)


def test_long_histories_that_fit_seldom_carry_a_warning():
    random, model, times = np.random.default_rng(0), SWITCHING.build(), np.arange(1.0, 400)
    units = [from_the_prior(random, times, 1e9) for _ in range(100)]
    assert sum(bool(model.learn(unit).warnings) for unit in units) <= 1


def test_the_kept_rows_are_few_and_the_same_in_any_batches():
    model, unit = document(signal=FAR).family_model(), history(*walk(3000))
    whole = in_runs(model, unit, []).readings.tails
    assert len(whole.sums) < 64
    assert in_runs(model, unit, range(7, 3000, 45)).readings.tails.sums == pytest.approx(whole.sums)
