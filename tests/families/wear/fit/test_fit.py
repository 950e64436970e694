from dataclasses import replace

import numpy as np
import pytest

from app.core.errors import FitError
from app.core.history import Events, History, Installation, Outcome
from app.core.model import Situation, no_progress
from app.families.shared.backtest import run_backtest
from app.families.wear.document import WearDocument
from app.schemas.backtest import BacktestOptions
from tests.oracles.inferred_wear import table_3_8_errors, unfitted, virkler
from tests.oracles.switching_fleet import MEAN_STAY, THRESHOLD, switching_fleet
from tests.support import data_file

RATES = (0.3, 1.0, 2.5)


def logged(states="abc", **fields):
    start = unfitted(THRESHOLD).model_dump(exclude_none=True)
    environment = {"kind": "markov", "states": list(states)}
    return WearDocument.model_validate(start | {"environment": environment} | fields)


def fit(document, fleet):
    proposal = document.fit(fleet, no_progress)
    stored = proposal.document.model_dump(mode="json", exclude_none=True)
    assert WearDocument.model_validate(stored) == proposal.document
    return proposal


def rates_of(proposal):
    return list(proposal.document.rates.values())


def read(name, times, values, **log):
    readings = np.array(times, dtype=float), np.array(values, dtype=float).reshape(-1, 1)
    return History(
        name, Events(observation_times=readings[0], observation_values=readings[1], **log)
    )


def without_sensor(fleet):
    ended = map(logged().build().ended, fleet)
    logs = [(unit, unit.events.until(unit.end)) for unit in ended]
    return [
        replace(unit, events=Events(log.transition_times, log.transition_states))
        for unit, log in logs
    ]


def test_logged_rates_are_exact_with_many_transitions_between_readings():
    proposal = fit(logged(), switching_fleet(RATES, 8, spacing=35.0))
    assert rates_of(proposal) == pytest.approx(RATES, rel=1e-8)
    assert proposal.document.signal.initial == 0
    assert len(proposal.document.environment.transitions) == 6


def test_a_parked_state_never_gets_a_negative_rate():
    found = [
        rates_of(fit(logged("ab"), switching_fleet((0.0, 2.0), 3, noise=1.0, seed=seed)))[0]
        for seed in range(6)
    ]
    assert min(found) == 0
    assert max(found) < 0.1


def test_failure_times_alone_give_the_rates_and_calibrated_forecasts():
    fleet = without_sensor(switching_fleet(RATES, 60, spacing=0.1))
    document = logged(signal={"initial": 0, "threshold": THRESHOLD})
    assert rates_of(fit(document, fleet)) == pytest.approx(RATES, abs=0.002)
    report = run_backtest(document, fleet[:24], BacktestOptions(fractions=[0.6], max_folds=2))
    assert report.life_error_percent < report.age_only.life_error_percent
    assert report.refused == 0
    assert report.coverage_90 >= 0.75


def test_a_survivor_that_should_have_failed_is_named():
    fleet = without_sensor(switching_fleet(RATES, 6, spacing=0.1))
    tough = History("tough", Events(), Installation(2), Outcome(500.0, "removed"))
    proposal = fit(logged(signal={"initial": 0, "threshold": THRESHOLD}), [*fleet, tough])
    assert any("should have, such as 'tough'" in warning for warning in proposal.warnings)


@pytest.mark.parametrize(("given", "kept"), [(None, 2.5), (dict.fromkeys("abcd", 0.7), 0.7)])
def test_a_state_never_visited_keeps_its_rate_or_takes_the_highest(given, kept):
    proposal = fit(logged("abcd", rates=given), switching_fleet(RATES, 4))
    assert rates_of(proposal) == pytest.approx([*RATES, kept])
    assert any("No wear was measured in 'd'" in warning for warning in proposal.warnings)


def test_states_that_always_come_in_one_mix_share_a_rate():
    log = {"transition_times": np.array([5.0]), "transition_states": np.array([1])}
    proposal = fit(logged("ab"), [read(name, [0, 10], [0, 20], **log) for name in "xyz"])
    assert rates_of(proposal) == pytest.approx([2, 2], rel=1e-3)
    assert any("cannot tell the rates of 'a', 'b' apart" in each for each in proposal.warnings)


@pytest.mark.parametrize(("shape", "kind"), [(1.0, "markov"), (4.0, "semi_markov")])
def test_states_are_recovered_from_the_signal_alone(shape, kind):
    proposal = fit(unfitted(THRESHOLD), switching_fleet(RATES, 30, shape=shape, noise=0.03, seed=7))
    model = proposal.document.build()
    assert proposal.document.environment.kind == kind
    assert proposal.document.state_names == ()
    assert rates_of(proposal) == pytest.approx(RATES, abs=0.02)
    assert 1 / model.family.chain.stays.leaving == pytest.approx(MEAN_STAY, rel=0.25)
    truth = np.mean([model.ended(unit).end for unit in switching_fleet(RATES, 500, shape=shape)])
    assert model.assume(Situation()).residual_life(2000).mean == pytest.approx(truth, rel=0.06)


def test_other_units_of_time_and_signal_only_rescale_the_inferred_model():
    fleet = switching_fleet(RATES, 9, noise=0.2)
    scaled = [
        read(
            unit.name, unit.events.observation_times * 3600, unit.events.observation_values * -1e-6
        )
        for unit in fleet[::-1]
    ]
    falling = logged(environment=None, signal={"threshold": -2e-4, "direction": "falling"})
    expected = np.array(rates_of(fit(unfitted(THRESHOLD), fleet))) * -1e-6 / 3600
    assert rates_of(fit(falling, scaled)) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("document", [logged(), unfitted(THRESHOLD)])
def test_one_unit_and_a_lone_reading_give_a_model_with_warnings(document):
    proposal = fit(document, [*switching_fleet(RATES, 1, noise=0.03), read("lone", [0], [0])])
    assert any("such as 'lone'" in warning for warning in proposal.warnings)
    assert any("one unit" in warning for warning in proposal.warnings)
    assert 50 < proposal.document.build().assume(Situation()).residual_life(2000).mean < 400


def test_straight_lines_give_one_rate_and_say_that_it_has_no_spread():
    times = np.arange(30) * 0.7
    proposal = fit(unfitted(THRESHOLD), [read(name, times, 0.1 * times) for name in "wxyz"])
    assert proposal.document.rates == pytest.approx(0.1)
    assert "no uncertainty" in proposal.warnings[0]


@pytest.mark.parametrize("document", [logged(), unfitted(THRESHOLD)])
@pytest.mark.parametrize(
    ("fleet", "reason"),
    [
        ([], "No unit has two known levels"),
        ([read("lone", [3], [1])], "No unit has two known levels"),
        ([read(name, range(9), [4] * 9) for name in "xyz"], "constant"),
        ([read("healing", range(9), range(9, 0, -1))], "moves away"),
    ],
)
def test_a_fleet_that_shows_no_wear_is_refused(document, fleet, reason):
    with pytest.raises(FitError, match=reason):
        document.fit(fleet, no_progress)


def test_the_mean_life_of_virklers_cracks_is_closer_than_coxs():
    data_file("virkler")
    (ours, _), (his, _) = table_3_8_errors(virkler(), 25)
    assert abs(ours) < abs(his) / 4
