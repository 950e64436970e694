import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from app.core.advice.costs import Costs
from app.core.errors import NotEnoughData
from app.core.history import Events, History, Installation
from app.core.model import Situation
from app.families.wear.document import WearDocument

LOGGED = {
    "family": "wear",
    "clock": {"kind": "usage", "unit": "hours"},
    "signal": {"initial": 0, "threshold": 100},
    "environment": {
        "kind": "markov",
        "states": ["slow", "fast"],
        "transitions": [
            {"from": "slow", "to": "fast", "rate": 0.02},
            {"from": "fast", "to": "slow", "rate": 0.02},
        ],
    },
    "rates": {"slow": 0.5, "fast": 2.0},
}
STATES = {"initial": {"slow": 0.7, "fast": 0.3}, "slope_sd": {"slow": 0.02, "fast": 0.02}}
TWO_STAGES = {
    "kind": "semi_markov",
    "states": ["slow", "fast"],
    "transitions": [{"from": "slow", "to": "fast", "probability": 1}],
    "holding": {"slow": {"distribution": "weibull", "shape": 8, "scale": 60}},
}
TIMES = np.array([30.0, 45.0, 60.0, 120.0])


def inferred(states=None, **fields):
    return WearDocument.model_validate(
        LOGGED | {"inferred_states": STATES | (states or {})} | fields
    )


def readings(slopes):
    times, levels = np.arange(1.0, len(slopes) + 1), np.cumsum(slopes, dtype=float)
    return Events(observation_times=times, observation_values=levels[:, None])


def cdf(document, **situation):
    return document.build().assume(Situation(**situation)).residual_life(500).cdf(TIMES)


def test_a_new_component_mixes_the_lives_from_each_state():
    logged = WearDocument.model_validate(LOGGED)
    assert cdf(inferred()) == pytest.approx(0.7 * cdf(logged, state=0) + 0.3 * cdf(logged, state=1))


def test_clear_slopes_forecast_as_well_as_a_log():
    posterior = inferred().build().learn(History("a", readings([0.5] * 10 + [2.0] * 5)))
    known = cdf(WearDocument.model_validate(LOGGED), age=15.0, state=1, levels=np.array([15.0]))
    assert posterior.residual_life(500).cdf(TIMES) == pytest.approx(known, abs=1e-3)
    assert inferred().report(posterior).state_probabilities["fast"] > 0.999
    assert posterior.warnings == ()
    assert 0 < posterior.threshold_policy(Costs(1, 10, 5)).levels[0] < 100


def test_time_already_spent_in_a_stage_shortens_what_is_left_of_it():
    model = inferred({"initial": {"slow": 1}}, environment=TWO_STAGES).build()
    life = model.learn(History("a", readings([0.5] * 50))).residual_life(500)
    stays = 60 * np.random.default_rng(0).weibull(8, 100_000)
    slow = stays[stays > 50] - 50
    assert life.mean == pytest.approx(np.mean(slow + (75 - 0.5 * slow) / 2), rel=0.005)


def test_a_forecast_from_a_last_stage_admits_that_it_is_too_sure():
    model = inferred({"initial": {"slow": 1}}, environment=TWO_STAGES).build()
    history = History("a", readings([0.5] * 50 + [2.0] * 5))
    assert model.learn(history, 50.0).warnings == ()
    assert "too narrow" in model.learn(history).warnings[0]


@given(st.lists(st.floats(-1, 4), min_size=1, max_size=30), st.integers(0, 30), st.floats(0, 4))
def test_folding_in_two_runs_gives_the_same_summary(slopes, cut, window):
    model, events = inferred({"window": round(window, 1)}).family_model(), readings(slopes)
    rest = Events(
        observation_times=events.observation_times[cut:],
        observation_values=events.observation_values[cut:],
    )
    start = model.start(Installation())
    whole, parts = model.fold(start, events), model.fold(model.fold(start, events.until(cut)), rest)
    assert vars(parts) | {"filtered": None} == vars(whole) | {"filtered": None}
    assert parts.filtered.probabilities == pytest.approx(whole.filtered.probabilities)


def test_a_slope_that_no_state_explains_is_reported_for_a_while():
    model, slopes = inferred().build(), [0.5] * 5 + [9.0] + [0.5] * 5
    history = History("a", readings(slopes))
    assert "rate of 9" in model.learn(history, 8.0).warnings[0]
    assert model.learn(history).warnings == ()


def test_without_an_initial_level_the_first_reading_starts_the_path():
    model = inferred(signal={"threshold": 100, "direction": "rising"}).build()
    with pytest.raises(NotEnoughData):
        model.assume(Situation()).residual_life(500)
    late = model.assume(Situation(age=1000.0, levels=np.array([40.0])))
    assert late.family.filtered.probabilities == pytest.approx([0.5, 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("states", "fields", "reason"),
    [
        ({"initial": {"slow": 0.5}}, {}, "sum to 0.5"),
        ({"initial": {"idle": 1}}, {}, "Add 'idle'"),
        ({"slope_sd": {"slow": 1}}, {}, "Give a value for 'fast'"),
        ({}, {"rates": None}, "need `rates`"),
        ({}, {"environment": TWO_STAGES | {"prior_stays": 5}}, "no log"),
    ],
)
def test_a_faulty_document_says_how_to_mend_it(states, fields, reason):
    with pytest.raises(ValidationError, match=reason):
        inferred(states, **fields)
