"""Ordinary events in a signal, each with the answer that is right for it. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from app.core.history import Events, History, Installation, Maintenance, Ruling
from app.core.model import Situation
from app.families.shared.backtest import run_backtest
from app.schemas.backtest import BacktestOptions
from tests.core.screening.support import document, engine_model, fit, found, median, said, simulated
from tests.oracles.faulty_signals import read

EGT = engine_model(rates={"mean": -0.008, "sd": 0.003}, variance={"shape": 6, "scale": 0.005})
TIMES, MARGINS = simulated("margin.csv")["shop-ref"].events.readings()
CLEAN = median(EGT, read(TIMES, MARGINS))
PUMP = {
    "signal": {"initial": 0, "threshold": 100},
    "rates": {"mean": 0.01, "sd": 0.002},
    "variance": {"shape": 6, "scale": 0.01},
}


def with_values(changes):
    values = MARGINS.copy()
    values[np.searchsorted(TIMES, list(changes))] = list(changes.values())
    return read(TIMES, values)


def ruled(history, time, ruling):
    rulings = np.where(history.events.observation_times == time, ruling, Ruling.NONE)
    return replace(history, events=replace(history.events, observation_rulings=rulings))


@pytest.mark.parametrize(
    "changes",
    [{1000: -5}, {0: 0}, {25: -9999}, {1000: 0, 1025: 0}, {1000: 99, 1025: -9999}, {3975: -5}],
)
def test_spikes_that_later_readings_contradict_move_nothing(changes):
    unit = with_values(changes)
    assert median(EGT, unit) == pytest.approx(CLEAN, rel=0.02)
    assert found(EGT, unit) == [("spike", max(changes))]
    assert f" {min(changes)} " in said(EGT, unit)


def test_a_wild_latest_reading_adds_no_life_and_is_heeded_past_the_threshold():
    assert median(EGT, with_values({4000: 999})) == pytest.approx(CLEAN, rel=0.02)
    assert found(EGT, with_values({4000: 40})) == [("doubted", 4000)]
    assert median(EGT, with_values({4000: -5})) == median(EGT, with_values({4000: -9999})) == 0
    assert median(EGT, with_values(dict.fromkeys(TIMES[-20:], 0))) == 0
    assert median(EGT, with_values({4000: 5})) == pytest.approx(500, rel=0.1)


def test_a_noisy_signal_is_judged_on_its_level_unless_the_reading_is_wild():
    assert median(EGT, read(TIMES, np.append(MARGINS[:-1] - 18, -0.5))) > 100
    assert median(engine_model(readings={"screen": False}), with_values({4000: -1})) == 0


def test_a_sensor_that_sticks_after_a_step_towards_failure_is_heeded():
    unit = with_values(dict.fromkeys(TIMES[-12:], 6.123))
    assert median(EGT, unit) == pytest.approx(612 - 275, rel=0.2)


def test_a_person_overrules_either_way():
    assert median(EGT, ruled(with_values({4000: -5}), 4000, Ruling.SET_ASIDE)) > 0.98 * CLEAN
    assert median(EGT, ruled(with_values({4000: 40}), 4000, Ruling.KEEP)) > 1.8 * CLEAN
    assert found(EGT, ruled(with_values({1000: -5}), 1000, Ruling.KEEP)) == []


@pytest.mark.parametrize(
    ("rules", "kind"), [({"missing": [-999]}, "missing"), ({"range": [-50, None]}, "out_of_range")]
)
def test_what_the_model_declares_is_set_aside_even_past_the_threshold(rules, kind):
    model, unit = engine_model(readings=rules), with_values({4000: -999})
    assert found(model, unit) == [(kind, 4000)]
    assert median(model, unit) > 1800


def test_the_screening_can_be_turned_off():
    assert found(engine_model(readings={"screen": False}), with_values({1000: -5})) == []


def test_a_reading_that_the_transform_cannot_take_blocks_nothing():
    model = document(signal={"threshold": 100}, transform={"power": 0})
    unit = read(range(6), [1, 2.1, 0, 7.9, 16.5, 31])
    assert found(model, unit) == [("out_of_range", 2)]
    assert median(model, unit) == pytest.approx(np.log2(100 / 31), rel=0.1)


@pytest.mark.parametrize("declared", [[], [(3500, 0)], [(3490, 0)], [(3475, 0)]])
@pytest.mark.parametrize("step", [8, 30, -8])
def test_a_step_is_not_learned_as_slope(step, declared):
    unit = read(TIMES, MARGINS + step * (TIMES >= 3500), declared)
    assert median(EGT, unit) == pytest.approx((20 + step) / 0.01, rel=0.08)
    assert found(EGT, unit) == [("step", 3500)] * (not declared)
    assert ("step" in said(EGT, unit), "/maintenance" in said(EGT, unit)) == (not declared,) * 2
    assert "slope" not in said(EGT, unit)


def test_a_sensor_change_leaves_the_true_level():
    unit = read(TIMES, MARGINS - 25 * (TIMES >= 3500), [(3490, Maintenance.SENSOR_CHANGE)])
    assert median(EGT, unit) == pytest.approx(CLEAN, rel=0.08)
    assert not EGT.build().ended(unit).failed


@pytest.mark.parametrize("declared", [[], [(6010, Maintenance.RESTORATION)]])
def test_a_crossing_before_a_restoration_is_no_failure(declared):
    times = np.arange(0.0, 6201, 25)
    unit = read(times, 60 - times / 100 + 15 * (times > 6000), declared)
    assert median(EGT, unit) == pytest.approx(1300, rel=0.03)
    assert not EGT.build().ended(unit).failed


def test_a_restoration_adds_no_life_until_a_reading_shows_it():
    unit = read(TIMES, MARGINS, [(4000, Maintenance.RESTORATION)])
    assert median(EGT, unit) == pytest.approx(CLEAN)
    assert "no reading yet" in said(EGT, unit)
    assert (
        median(
            EGT,
            replace(
                unit,
                events=replace(
                    unit.events, observation_values=np.append(MARGINS[:-1], 40)[:, None]
                ),
            ),
        )
        > 3500
    )


def test_a_stuck_sensor_ages_on_from_its_last_good_reading():
    model = document(
        signal={"initial": 10, "threshold": 100},
        rates={"mean": 0.11, "sd": 0.016},
        variance={"shape": 70, "scale": 0.03},
        measurement_noise={"sd": 3.1},
        calibration={"spread": 1.9},
    )
    units = simulated("stuck.csv")
    assert said(model, units["live"]) == ""
    assert "stuck" in said(model, units["stuck"])
    assert median(model, units["stuck"]) == pytest.approx(median(model, units["live"]), abs=15)


def test_rounded_readings_raise_no_alarm():
    unit = read(range(0, 700, 100), [10.0, 10.2, 10.4, 10.5, 10.7, 10.9, 11.1])
    assert said(document(signal={"threshold": 20}), unit) == ""


def test_a_crack_first_read_past_its_limit_has_no_life():
    unit = read(range(0, 800, 100), [21, 22.1, 22.9, 24.2, 25, 26.3, 27.1, 28.4])
    assert median(document(signal={"threshold": 20}), unit) == 0


def test_a_first_reading_of_zero_does_not_set_the_direction():
    model, units = document(signal={"threshold": 1.6}), simulated("first_zero.csv")
    proposal = fit(model, units.values())
    assert (proposal.document.signal.direction, proposal.diagnostics["failures"]) == ("falling", 0)
    assert median(model, units["Z1"]) == pytest.approx(2000, rel=0.05)
    assert "The reading 0 at 1 " in said(model, units["Z1"])


def test_break_in_is_fitted_and_its_guess_is_questioned():
    model, units = document(signal={"threshold": 0.88}), simulated("break_in.csv")
    assert fit(model, units.values()).document.signal.direction == "falling"
    assert "moving away" in said(model, units["L1"])
    assert found(model, units["L1"]) == []


def test_a_spike_in_a_fit_is_named_and_is_no_failure():
    model, units = document(signal={"threshold": 100}), list(simulated("spike.csv").values())
    proposal = fit(model, units)
    assert median(proposal.document, History("new", Events())) == pytest.approx(902, rel=0.02)
    assert any("'u3' at 200 (999, spike)" in each for each in proposal.warnings)
    assert [(each["unit"], each["first"]) for each in proposal.diagnostics["set_aside"]] == [
        ("u3", 200)
    ]
    options = BacktestOptions(max_folds=2, brier=False, replay=False)
    forecasts = run_backtest(model, units, options).predictions
    # One forecast is made at the spike itself, which is heeded until it is contradicted.
    wrong = [each for each in forecasts if abs(each.forecast.median / each.life - 1) > 0.15]
    assert [(each.component, each.age) for each in wrong] == [("u3", 200)]


def test_spikes_do_not_spoil_a_fit_to_noisy_engines():
    proposal = fit(document(signal={"threshold": 0}), simulated("engines.csv").values())
    assert proposal.document.measurement_noise.sd == pytest.approx(0.948, rel=0.03)
    assert median(proposal.document, read([0], [60])) == pytest.approx(60 / 0.01043, rel=0.04)
    assert len(proposal.diagnostics["set_aside"]) == 2


def test_forecasts_and_fits_agree_that_a_contradicted_crossing_is_none():
    model = document("wear", signal={"initial": 0, "threshold": 100}, rates=1)
    unit = read([90, 91], [101, 92])
    assert median(model, unit) == pytest.approx(8)
    assert "101" in said(model, unit)
    assert not model.build().ended(unit).failed


def test_a_wear_model_first_read_late_takes_its_life_from_new():
    costs = {"planned": 1, "failure": 10, "inspection_interval": 5}
    model = document("wear", signal={"threshold": 100}, rates=1, costs=costs)
    posterior = model.build().learn(read([90], [90]))
    assert posterior.horizon == pytest.approx(1000)
    assert posterior.threshold_policy(model.costs.build()).cost_rate == pytest.approx(
        0.0105, rel=0.01
    )


def test_a_used_part_starts_at_its_age():
    model, used = document(**PUMP), Installation(age=8000)
    described = model.build().assume(Situation(age=8000)).residual_life(1e5).quantile(0.5)
    assert median(model, History("used", Events(), used)) == pytest.approx(described, rel=0.01)
    unit = replace(read([8010, 8060, 8110], [80.1, 80.6, 81.1]), installation=used)
    assert median(model, unit) == pytest.approx(1882.9, rel=0.001)


def test_a_used_part_is_not_charged_with_the_state_that_it_finds():
    routes = [("normal", "desert", 0.001), ("desert", "normal", 0.004)]
    transitions = [dict(zip(("from", "to", "rate"), each, strict=True)) for each in routes]
    environment = {"kind": "markov", "states": ["normal", "desert"], "transitions": transitions}
    rates = {"normal": 0.008, "desert": 0.024}
    model = document("wear", signal=PUMP["signal"], environment=environment, rates=rates)
    assert median(model, History("used", Events(), Installation(age=8000))) == pytest.approx(
        1293, rel=0.01
    )
    assert median(model, History("used", Events(), Installation(1, age=8000))) > 1000


def test_a_first_reading_far_from_its_age_asks_for_the_age_and_teaches_no_rate():
    model, unit = document(**PUMP), read([10, 60, 110], [80.1, 80.6, 81.1])
    assert "`installed_at`" in said(model, unit)
    assert (found(model, unit), median(model, unit)) == ([], pytest.approx(1890, rel=0.02))
    successor = read([20_000], [0.2])
    assert "`installed_at`" in said(model, successor)
    assert median(model, successor) == pytest.approx(10_000, rel=0.02)


def test_a_part_first_seen_in_mid_life_is_questioned():
    model = document(
        signal=PUMP["signal"],
        rates={"mean": 0.0001, "sd": 0.00002},
        variance={"shape": 40, "scale": 0.0004},
        time_scale={"kind": "power", "exponent": 2},
    )
    assert "`installed_at`" in said(model, read([0], [72.25]))
    assert said(model, read([850], [72.25])) == ""
