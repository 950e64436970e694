"""The life that a forecast is scored against. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from app.core.evaluation.truths import Truths
from app.core.history import Maintenance, Outcome
from app.families.shared.backtest import run_backtest
from app.schemas.backtest import BacktestOptions
from tests.core.screening.support import document
from tests.oracles.faulty_signals import read

TIMES = np.arange(1.0, 200)
MODEL = document(signal={"threshold": 100}, choose_shape=False)


def washed(declared=True, seed=0, rate=1.0):
    """It would cross at 100, at 120 after its first wash, and does at 150."""
    values = rate * TIMES + np.random.default_rng(seed).normal(0, 0.02, TIMES.size).cumsum()
    washes = [(40.5, Maintenance.RESTORATION), (90.5, Maintenance.RESTORATION)] * declared
    return read(TIMES, values - 20 * (TIMES > 40) - 30 * (TIMES > 90), washes, f"{seed}")


def lives(model, unit, ages=(40, 41, 90, 91)):
    model = model.build()
    truths = Truths.of(model, [unit], [model.ended(unit)])
    return [truths.life(0, age) for age in ages]


@pytest.mark.parametrize("declared", [True, False])
def test_later_washes_are_taken_out_of_a_life(declared):
    assert lives(MODEL, washed(declared)) == pytest.approx([100, 120, 120, 150], abs=0.5)


def test_a_shock_stays_in_a_life():
    unit = read(TIMES, washed(False).events.readings()[1] + 50 * (TIMES > 100))
    assert lives(MODEL, unit) == pytest.approx([100, 100, 100, 101], abs=0.5)


def test_with_no_threshold_only_a_declared_restoration_censors_a_life():
    model, outcome = document(), Outcome(199, "failed")
    assert lives(model, replace(washed(), outcome=outcome)) == [None, None, None, 199]
    assert lives(model, replace(washed(False), outcome=outcome)) == [199] * 4


def test_a_backtest_scores_the_life_that_was_forecast_and_says_so():
    fleet = [washed(seed=seed, rate=1 + seed / 100) for seed in range(6)]
    report = run_backtest(MODEL, fleet, BacktestOptions(max_folds=2, replay=False))
    assert max(report.life_error_percent, 100 * report.brier.model) < 1
    assert report.age_only.life_error_percent < 3
    assert any("with the later jumps taken out" in each for each in report.warnings)


def test_with_no_threshold_a_backtest_leaves_out_what_a_restoration_followed():
    fleet = [
        replace(washed(seed=seed).until(140 + seed), outcome=Outcome(140 + seed, "failed"))
        for seed in range(6)
    ]
    options = BacktestOptions(max_folds=2, replay=False)
    report = run_backtest(document(choose_shape=False), fleet, options)
    assert [each.fraction for each in report.by_fraction] == [0.9]
    assert any("Left out: 12 of 18" in each for each in report.warnings)
