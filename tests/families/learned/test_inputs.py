from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.history import Events
from app.families.learned.inputs import trends
from app.families.learned.inputs.summary import StateTimes
from tests.families.learned.support import engine_fit
from tests.oracles.curved_fleets import engine_fleet


def test_trends_are_weighted_least_squares():
    rng = np.random.default_rng(0)
    ages, values = 50 + np.cumsum(rng.uniform(0.5, 2, 80)), rng.normal(size=(80, 1)).cumsum(axis=0)
    values[[3, 40]] = np.nan
    state, _ = trends.advance(trends.no_readings(1), ages, values, 2.0, np.zeros(80, dtype=bool))
    read = ~np.isnan(values[:, 0])
    for window, power in enumerate(trends.POWERS):
        roots = ((ages[read] + 2) / (ages[-1] + 2)) ** (power / 2)
        slope, level = np.polyfit(ages[read] - ages[-1], values[read, 0], 1, w=roots)
        assert state[0, [window, trends.WINDOWS + window]] == pytest.approx([level, slope])


def test_the_shares_of_states_follow_the_log():
    log = Events(np.array([2.0, 6.0]), np.array([1, 0]))
    after, now, shares = StateTimes(np.zeros(2), 0).through(log, np.array([0.0, 4.0, 10.0]))
    assert now.tolist() == [[1, 0], [0, 1], [1, 0]]
    assert shares.tolist() == [[1, 0], [0.5, 0.5], [0.6, 0.4]]
    assert (after.times.tolist(), after.state, after.since) == ([2, 4], 0, 6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 1000), max_size=4))
def test_any_runs_fold_to_one_bounded_summary(cuts):
    model, unit = engine_fit().document.family_model(), engine_fleet(1, seed=5)[0]
    ages = np.linspace(1, 80, 1000)
    values = np.resize(unit.events.observation_values, (1000, 6)).copy()
    values[::7, :5], values[::3, 1] = np.nan, np.nan
    whole = model.fold(model.start(unit.installation), Events(*[np.empty(0)] * 2, ages, values))
    summary = model.start(unit.installation)
    for rows in np.split(np.arange(1000), sorted(cuts)):
        run = replace(Events(), observation_times=ages[rows], observation_values=values[rows])
        summary = model.fold(summary, run)
    assert 32 < len(whole.trajectory) <= 64
    np.testing.assert_allclose(summary.trajectory, whole.trajectory, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(summary.latest.trends, whole.latest.trends, rtol=1e-9, atol=1e-12)
