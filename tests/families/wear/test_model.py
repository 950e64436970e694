import numpy as np
import pytest
from pydantic import ValidationError

from app.core.advice.costs import Costs
from app.core.environment.outlook import Plan
from app.core.errors import NotEnoughData
from app.core.history import Events, History, Installation
from app.core.model import Situation
from app.families.wear.document import WearDocument
from tests.oracles.wear_reference import life_of, markov_document, on_off_survival, wear_document

SWITCHING = np.array([[0, 0.5], [0.25, 0]])
ON_OFF = markov_document(SWITCHING, [2, 0.5], 100.0)
BARE = {"family": "wear", "clock": {"kind": "usage", "unit": "hours"}}
SORTIE = [{"state": "s0", "duration": 0.1}, {"state": "s1", "duration": 0.9}]
RAMP = {"kind": "schedule", "profile": [{"time": 0, "value": 0}, {"time": 10, "value": 5}]}


def history(transitions=(), readings=()):
    times, states = np.reshape(transitions, (-1, 2)).T
    read, values = np.reshape(readings, (-1, 2)).T.astype(float)
    return History("one", Events(times.astype(float), states.astype(int), read, values[:, None]))


def changed(document, **fields):
    return WearDocument.model_validate(document.model_dump(exclude_none=True) | fields)


def test_the_level_follows_the_log_and_a_reading_resets_it():
    model, log = ON_OFF.build(), [(10, 1), (14, 0), (20, 0)]
    assert model.learn(history(log)).family.level == 20 + 2 + 12
    posterior = model.learn(history(log, [(12, 50)]))
    assert posterior.family.level == 50 + 1 + 12
    assert "first reading, 50, is far" in posterior.warnings[0]
    assert "differs by +14" in model.learn(history(log, [(12, 35)])).warnings[0]
    same = life_of(ON_OFF, state=0, levels=np.array([63.0]))
    assert posterior.residual_life(posterior.horizon).mean == pytest.approx(same.mean)


def test_folding_in_runs_gives_the_same_summary():
    model, whole = (
        ON_OFF.family_model(),
        history([(3, 1), (7, 0), (9, 1)], [(0, 1), (3, 8), (7, 9)]),
    )
    summary = model.start(Installation())
    for run in (
        ([], [(0, 1)]),
        ([(3, 1)], []),
        ([], []),
        ([(7, 0)], [(3, 8), (7, 9)]),
        ([(9, 1)], []),
    ):
        summary = model.fold(summary, history(*run).events)
    expected = model.learn(whole).summary
    assert (summary.level, summary.new_level, summary.residual) == (13, 1, expected.residual)


def test_a_log_that_passes_the_threshold_leaves_no_life_and_says_so():
    life = ON_OFF.build().learn(history([(60, 1)])).residual_life(100.0)
    assert (life.mean, life.quantile(0.01)) == (0, 0)
    assert "past the threshold" in life.warnings[0]


def test_a_later_age_is_survived_from_the_latest_event():
    model, known = ON_OFF.build(), history([(30, 1)])
    before, after = (model.learn(known, age).residual_life(500.0) for age in (30, 65))
    survival = 1 - before.cdf([35, 45])
    assert after.cdf(10)[0] == pytest.approx(1 - survival[1] / survival[0], abs=1e-9)


def test_a_falling_signal_is_the_mirror_of_a_rising_one():
    signal, rates = {"initial": 40, "threshold": -60}, {"s0": -2, "s1": -0.5}
    falling = changed(ON_OFF, signal=signal, rates=rates).build().learn(history([(10, 1)]))
    rising = ON_OFF.build().learn(history([(10, 1)]))
    assert falling.residual_life(900.0).mean == pytest.approx(rising.residual_life(900.0).mean)
    durations = np.array([0.0, 20.0])
    assert falling.bands(durations)[0, ::-1] == pytest.approx(40 - rising.bands(durations)[0])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rates": {"s0": -1, "s1": 1}}, "cannot be negative"),
        ({"signal": {"initial": 5, "threshold": 0}}, "cannot be positive"),
        ({"rates": {"s0": 1}}, "rate for 's1'"),
        ({"rates": {"s0": 1, "s1": 1, "s2": 1}}, "'s2' is unknown"),
        ({"rates": 1}, "each of 's0', 's1'"),
        ({"environment": None}, "one number"),
        ({"environment": RAMP, "rates": {"base": 1, "covariate": -1}}, "cannot be negative"),
    ],
)
def test_faulty_rates_are_refused(fields, words):
    with pytest.raises(ValidationError, match=words):
        changed(ON_OFF, **fields)


def test_forecasts_wait_for_rates_and_for_a_level():
    document = WearDocument.model_validate(BARE | {"signal": {"threshold": 10}})
    with pytest.raises(NotEnoughData, match="rates"):
        document.build().learn(history(readings=[(1, 2)])).residual_life(1.0)
    model = changed(document, rates=2).build()
    with pytest.raises(NotEnoughData, match="reading"):
        model.learn(history()).residual_life(1.0)
    assert model.learn(history(readings=[(1, 2)])).residual_life(50.0).mean == 4


def test_the_default_horizon_is_ten_mean_lives():
    life = life_of(ON_OFF)
    assert life.horizon == pytest.approx(10 * life.mean)


def test_a_repeating_schedule_fails_in_the_sortie_that_uses_up_the_wear():
    document = wear_document({"kind": "schedule", "pieces": SORTIE, "repeat": True}, [1, 0], 1.0)
    assert life_of(document).quantile(0.5) == pytest.approx(9.1)
    assert life_of(document, age=4.05).mean == pytest.approx(5.05)
    far = changed(document, signal={"initial": 0, "threshold": 1e8 + 0.05})
    assert life_of(far).mean == pytest.approx(1e9 + 0.05, rel=1e-12)


def test_a_schedule_that_ends_at_rest_never_fails():
    life = life_of(wear_document({"kind": "schedule", "pieces": SORTIE}, [1, 0], 1.0, horizon=9))
    assert (life.beyond_horizon, life.mean) == (1, 9)


def test_a_covariate_profile_wears_by_its_integral():
    signal, rates = {"initial": 0, "threshold": 12}, {"base": 1, "covariate": 2}
    document = changed(ON_OFF, environment=RAMP, signal=signal, rates=rates)
    assert life_of(document).mean == pytest.approx(4, rel=1e-6)


def test_a_plan_of_sorties_is_flown_from_the_present_level():
    posterior = ON_OFF.build().learn(history([(40, 1)]))
    sorties = Plan(np.array([1.0, 2.0]), np.array([0, 1]), repeat=True)
    assert posterior.planned_life(sorties, 100.0).quantile(0.5) == pytest.approx(19)


def test_with_one_rate_the_best_level_is_the_last_reading_that_is_in_time():
    signal = {"initial": 0, "threshold": 100}
    model = WearDocument.model_validate(BARE | {"signal": signal, "rates": 1}).build()
    policy = model.assume(Situation(levels=np.array([95.0]))).threshold_policy(Costs(1, 10, 15, 2))
    assert 75 < policy.levels[0] <= 90
    assert (policy.cost_rate, policy.run_to_failure_cost_rate) == pytest.approx((1 / 92, 0.1), 1e-3)
    assert policy.reached == (True,)


@pytest.mark.parametrize("document", WearDocument.warm_up_examples())
def test_a_document_survives_storage_and_reports_its_level(document):
    assert changed(document) == document
    assert document.report(document.build().assume(Situation())).level == 0


def test_the_warm_up_runs_every_exact_method():
    assert len({life_of(document).method for document in WearDocument.warm_up_examples()}) == 3


@pytest.mark.parametrize("slow_rate", [0.0, 0.5])
def test_a_plan_after_an_unlogged_gap_allows_for_any_wear_that_was_survived(slow_rate):
    rates, plan = np.array([2, slow_rate]), Plan(np.array([1.0]), np.array([0]))
    posterior = markov_document(SWITCHING, rates, 20.0).build().learn(history(), 15.0)
    times = np.array([0, 0.5, 3, 5])
    lasts = np.array([on_off_survival(SWITCHING, rates, 20 - 2 * t, 15) for t in times])
    life = posterior.planned_life(plan, 50.0)
    assert life.cdf(times) == pytest.approx(1 - lasts / lasts[0], abs=1e-6)
