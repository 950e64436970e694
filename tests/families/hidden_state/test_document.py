import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from app.core.advice.costs import Costs
from app.core.errors import FitError, ModelError, NotEnoughData
from app.core.history import Events, History, Outcome
from app.core.model import Situation, no_progress
from app.families.hidden_state.document import HiddenStateDocument
from app.families.shared.backtest import run_backtest
from app.schemas.backtest import BacktestOptions
from tests.oracles.hidden_state_cases import (
    CORRELATED,
    EXAMPLE,
    simulated_fleet,
)
from tests.support import reference_cases, reference_history

CASE = reference_cases("hidden_state")[0].values[0]
DOCUMENT = HiddenStateDocument.model_validate(CASE["model"])
HISTORY = reference_history(CASE, DOCUMENT)
MINIMAL = HiddenStateDocument.model_validate(
    {field: CASE["model"][field] for field in ("family", "clock", "channels")}
)


def state(covariance):
    return {"mean": [0] * len(covariance), "covariance": covariance}


def rescaled(history, time, signal):
    events = Events(
        observation_times=history.events.observation_times * time,
        observation_values=history.events.observation_values * signal,
    )
    return replace(
        history, events=events, outcome=replace(history.outcome, time=history.end * time)
    )


@pytest.mark.parametrize(
    ("change", "path", "words"),
    [
        ({"healthy": state([[1, 2], [2, 1]])}, "healthy.covariance", "not positive definite"),
        ({"unhealthy": state([[1, 1], [1, 1]])}, "unhealthy.covariance", "not positive definite"),
        ({"healthy": state([[0, 0], [0, 1]])}, "healthy.covariance", "not positive definite"),
        ({"healthy": state([[1, 0.5], [0.4, 1]])}, "healthy.covariance", "not symmetric"),
        ({"healthy": state([[1, 0], [0]])}, "healthy.covariance", "2 rows of 2"),
        ({"healthy": state([[1]])}, "healthy.mean", "2 channels"),
        ({"channels": ["iron", "iron"]}, "channels.1", "twice"),
        ({"channels": list(map(str, range(65)))}, "channels", "at most 64"),
        ({"onset_rate": 0}, "onset_rate", "greater than 0"),
        (
            {"autoregression": {"mean": [0, 0], "coefficients": [[[1]]]}},
            "autoregression.coefficients.0",
            "2 rows of 2",
        ),
    ],
)
def test_a_mistake_names_its_field(change, path, words):
    with pytest.raises(ValidationError, match=words) as caught:
        HiddenStateDocument.model_validate(CASE["model"] | change)
    (error,) = caught.value.errors()
    inner = getattr(error.get("ctx", {}).get("error"), "path", ())
    assert ".".join(map(str, (*error["loc"], *inner))) == path


def test_a_minimal_document_takes_readings_and_asks_to_be_fitted():
    posterior = MINIMAL.build().learn(HISTORY)
    report = MINIMAL.report(posterior)
    assert (report.unhealthy, report.course, report.readings) == (None, [], 4)
    with pytest.raises(NotEnoughData, match="fit the model"):
        posterior.residual_life(posterior.horizon)
    with pytest.raises(NotEnoughData):
        posterior.threshold_policy(Costs(1, 10, 1))


def test_the_course_is_what_was_believed_at_each_reading_and_now():
    model = DOCUMENT.build()
    course = DOCUMENT.report(model.learn(HISTORY, 6.0)).course
    assert [point.age for point in course] == [1, 2, 3, 4.5, 6]
    assert [point.unhealthy for point in course] == pytest.approx(
        [model.learn(HISTORY, point.age).family.unhealthy for point in course]
    )


def test_the_chart_carries_the_probability_forward():
    model = DOCUMENT.build()
    bands = model.learn(HISTORY).bands(np.array([0.0, 3.0]))
    expected = [model.learn(HISTORY, age).family.unhealthy for age in (4.5, 7.5)]
    assert bands == pytest.approx(np.tile(expected, (1, 5, 1)))


def test_the_limit_is_reached_once_a_reading_passes_it():
    model, costs = DOCUMENT.build(), Costs(1, 10, 1)
    assert model.learn(HISTORY, 2.0).threshold_policy(costs).reached == (False,)
    assert model.learn(HISTORY).threshold_policy(costs).reached == (True,)


def test_survival_to_an_age_divides_the_survival_function():
    model = DOCUMENT.build()
    new = 1 - model.assume(Situation()).residual_life(50).cdf([3, 5])
    aged = model.assume(Situation(age=3)).residual_life(50)
    assert aged.cdf(2)[0] == pytest.approx(1 - new[1] / new[0])


def test_assumed_levels_are_one_reading_now():
    model = DOCUMENT.build()
    assumed = model.assume(Situation(age=1, levels=np.array([0.1, -0.6])))
    assert assumed.family.unhealthy == model.learn(HISTORY, 1.0).family.unhealthy
    with pytest.raises(ModelError, match="each of the 2 channels"):
        model.assume(Situation(levels=np.ones(1)))


def test_a_wild_reading_and_an_implausible_age_are_warned_of():
    events = Events(observation_times=np.ones(1), observation_values=np.full((1, 2), 1e9))
    wild, aged = DOCUMENT.build().learn(History("unit", events), 1e4).warnings
    assert "fit neither state: 1, the latest at age 1" in wild
    assert "one part in a million" in aged


def test_readings_after_the_outcome_are_cut_off():
    ended = MINIMAL.build().ended(replace(HISTORY, outcome=Outcome(2.5, "failed")))
    assert ended.events.observation_times.tolist() == [1, 2]
    assert ended.failed


def test_a_fitted_document_survives_json_and_keeps_what_the_user_gave():
    start = MINIMAL.model_copy(update={"horizon": 900.0})
    proposal = start.fit(simulated_fleet(CORRELATED, 80, 0, 150.0), no_progress)
    stored = json.dumps(proposal.document.model_dump(mode="json", exclude_none=True))
    assert HiddenStateDocument.model_validate_json(stored) == proposal.document
    assert proposal.document.horizon == 900
    diagnostics = json.loads(json.dumps(proposal.diagnostics, allow_nan=False))
    assert (diagnostics["converged"], diagnostics["autoregression_order"]) == (True, 2)
    assert (
        proposal.document.family_model().prior.known.autoregression.coefficients
        == pytest.approx(CORRELATED.autoregression.coefficients, abs=0.1)
    )


@pytest.mark.parametrize(("time", "signal"), [(3600.0, [1e-9, 1e7]), (1e-12, [-1e12, 1e-15])])
def test_other_units_only_rescale_the_answers(time, signal):
    def answers(time, signal):
        fleet = simulated_fleet(CORRELATED, 60, 0, 150.0, missing=0.1)
        fleet = [rescaled(history, time, np.array(signal)) for history in fleet]
        posterior = MINIMAL.fit(fleet, no_progress).document.build().learn(fleet[0])
        policy = posterior.threshold_policy(Costs(1, 10, time, 2 * time))
        life = posterior.residual_life(posterior.horizon)
        return posterior.family.unhealthy, life.mean / time, policy.cost_rate * time

    assert answers(time, signal) == pytest.approx(answers(1.0, [1.0, 1.0]), rel=1e-3)


def test_a_fit_that_no_document_can_hold_says_to_change_the_units():
    fleet = [rescaled(history, 1.0, 1e40) for history in simulated_fleet(EXAMPLE, 50, 0)]
    with pytest.raises(FitError, match=r"healthy\.covariance"):
        MINIMAL.fit(fleet, no_progress)


def test_a_backtest_on_simulated_units_beats_age_alone():
    fleet = simulated_fleet(CORRELATED, 120, 0, 1e12)
    result = run_backtest(MINIMAL, fleet, BacktestOptions(max_folds=3))
    assert result.refused == 0
    assert result.crps < result.age_only.crps


def test_the_warm_up_example_gives_advice():
    (example,) = HiddenStateDocument.warm_up_examples()
    policy = example.build().assume(Situation()).threshold_policy(example.costs.build())
    assert policy.cost_rate < policy.run_to_failure_cost_rate
