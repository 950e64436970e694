from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import ModelError, NotEnoughData
from app.core.history import Events, Installation
from tests.families.coupled.support import history, survival, unread
from tests.oracles.coupled_systems import (
    continuous_system,
    discrete_system,
    member,
    minimal,
    plain_fleet,
    system,
)

RATE, VARIANCE = {"mean": 1, "sd": 0.3}, {"shape": 4, "scale": 0.6}
APART = system([member(10, RATE, 0.2), member(20, RATE, 0.2)])
LINKED = system([member(10, RATE, VARIANCE), member(20, RATE, VARIANCE)], [[0, 0.1]])


def test_the_update_is_that_of_proposition_5_1_1_once_the_interaction_is_off():
    members = [member(10, RATE, VARIANCE, initial=3, levels=[2]), member(20, RATE, VARIANCE)]
    readings = history([0.5, 1, 1.5, 2], [[4, 1.0], [5, 1.7], [6, 2.9], [7, 3.6]])
    parameters = system(members, [[0, 0.4]]).build().learn(readings).family.parameters
    slopes, spread = np.array([1.0, 0.7, 1.2, 0.7]) / 0.5 - 0.4, 0.3**2 / 0.2
    scale = 0.6 + 0.25 * 4 * slopes.var() + (slopes.mean() - 1) ** 2 / (1 + 2 * spread)
    rate = (1 + 0.5 * spread * slopes.sum()) / (1 + 2 * spread)
    expected = (rate, spread / (1 + 2 * spread), 6, scale)
    assert [field[1] for field in astuple(parameters)] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("document", "interval"),
    [(continuous_system(), 4.0), (discrete_system(), 20.0)],
    ids=["continuous", "discrete"],
)
def test_sparse_readings_leave_the_rates_unbiased_and_the_variances_true(document, interval):
    known = (continuous_system if interval == 4 else discrete_system)(known=True)
    model, truth = document.family_model(), known.family_model().members.prior
    fleet = plain_fleet(known, 300, interval, seed=1, substeps=100)
    seen = [model.learn(one, 4 * interval).summary.statistics for one in fleet]
    scores = [(one.slope - truth.rate) * np.sqrt(one.weight / truth.scale) for one in seen]
    assert np.mean(scores, axis=0) == pytest.approx(0, abs=0.2)
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.15)


@given(st.lists(st.integers(0, 9), max_size=4))
def test_folding_in_any_runs_gives_the_same_summary(cuts):
    readings = [(1, [1, 1.2]), (2, [2.1, 2]), (4, [1.9, 4.5]), (5, [3, 5.6]), (7, [1.5, 8])]
    replacements = [(2, 0), (4.5, 1), (5.5, 0), (8, 1)]
    rows = sorted([(t, 0, v) for t, v in readings] + [(t, 1, m) for t, m in replacements])
    model = LINKED.family_model()

    def folded(edges):
        summary = model.start(Installation())
        for run in (rows[low:high] for low, high in zip([0, *edges], [*edges, 9], strict=True)):
            read = [row for row in run if row[1] == 0]
            replaced = [(time, who) for time, kind, who in run if kind == 1]
            events = history([row[0] for row in read], [row[2] for row in read], replaced).events
            summary = model.fold(summary, events)
        return np.hstack([np.ravel(field) for field in astuple(summary)])

    assert folded(sorted(cuts)) == pytest.approx(folded([]), rel=1e-10, abs=1e-12)


def test_a_replacement_restarts_one_member_and_leaves_the_other():
    model, times, values = LINKED.family_model(), [2, 4], [[3, 2], [6.5, 4.4]]
    before, after = (model.learn(history(times, values, done)) for done in ([], [(4, 0)]))
    assert after.summary.signals.tolist() == [0, 4.4]
    fields = zip(
        *map(astuple, (model.members.prior, before.parameters, after.parameters)), strict=True
    )
    assert all(new.tolist() == [prior[0], old[1]] for prior, old, new in fields)
    assert after.residual_life(100).mean > 2 * before.residual_life(100).mean


def test_after_an_unread_replacement_only_the_parts_in_place_must_have_survived():
    document = system([member(10, 1, 0.2), member(20, 1, 0.3)])
    life = document.build().learn(history([5], [[9.9, 6]], [(8, 0)]), 10).residual_life(40)
    t = np.linspace(0, 20, 50)
    alive = survival(2 + t, 10, 1, 0.2) * survival(5 + t, 14, 1, 0.3)
    assert np.abs(life.cdf(t) - 1 + alive / alive[0]).max() <= life.error


def test_the_old_part_wears_its_neighbour_until_it_is_taken_out():
    document = system([member(10, 1, 1e-10), member(50, 1, 1e-10)], [[0, 1]])
    posterior = document.build().learn(history([1], [[5, 0]], [(3, 0)]))
    # The neighbour gains 2 + 12 before the replacement, and t + t^2 / 2 after it.
    assert posterior.member_life(1, 20).mean == pytest.approx(73**0.5 - 1, rel=1e-4)


def test_an_increment_across_a_replacement_counts_only_where_the_drift_is_known():
    readings = history([2, 5], [[2, 2], [1.5, 5]], [(4, 0)])
    linked = LINKED.build().learn(readings).family.summary.statistics
    assert linked.count.tolist() == [1, 1]
    assert (linked.slope[0], linked.weight[0]) == pytest.approx((1.5, 1))
    assert APART.build().learn(readings).family.summary.statistics.count.tolist() == [1, 2]


def test_endless_unread_replacements_keep_the_summary_small():
    document = system([member(10, 1, 0.01), member(2000, 1, 0.01)])
    posterior = document.build().learn(history(replacements=[(9 * k, 0) for k in range(1, 200)]))
    assert posterior.family.summary.replacement_times.size <= 24
    assert "too narrow" in posterior.warnings[0]
    assert posterior.member_life(1, 500).mean == pytest.approx(2000 - 9 * 199, rel=0.01)


def test_a_member_read_past_its_threshold_leaves_no_life_until_it_is_replaced():
    model, readings = APART.build(), ([5, 10], [[6, 5], [11, 10]])
    failed = model.learn(history(*readings))
    assert failed.residual_life(50).mean == pytest.approx(0)
    assert failed.residual_life(50).modes == {"m0": 1, "m1": 0}
    assert failed.member_life(1, 50).mean > 5
    assert [one.member for one in failed.coming_replacements(50)[:1]] == [0]
    assert model.learn(history(*readings, [(10.5, 0)])).residual_life(50).mean > 5


def test_a_history_ends_at_the_first_crossing_that_no_replacement_mends():
    model, readings = APART.build(), ([5, 10, 15, 20], [[6, 5], [11, 10], [4, 18], [12, 28]])
    assert astuple(model.ended(history(*readings)).outcome) == (9, "failed", "m0")
    mended = model.ended(history(*readings, [(11, 0)]))
    assert astuple(mended.outcome) == (16, "failed", "m1")
    assert model.ended(mended).outcome == mended.outcome


def test_the_schedule_follows_each_member_through_its_replacements():
    document = system([member(10, 1, 1e-3), member(23, 1, 1e-3)])
    coming = unread(document).coming_replacements(48)
    assert [one.member for one in coming] == [0, 0, 1, 0, 0, 1]
    assert [one.mean_time for one in coming] == pytest.approx([10, 20, 23, 30, 40, 46], abs=0.03)
    assert np.diff(coming[4].interval) == pytest.approx(2 * 1.645 * 0.2, rel=0.1)


def test_a_worn_neighbour_brings_the_replacements_closer_together():
    document = system([member(10, 1, 1e-3), member(100, 1, 1e-3)], [[0, 0], [0.05, 0]])
    times = np.array([one.mean_time for one in unread(document).coming_replacements(100)])
    # The first member has covered t + t^2 / 40 in all by the time t.
    assert times + times**2 / 40 == pytest.approx(10 * np.arange(1, 9), rel=0.002)


def test_a_minimal_model_asks_for_readings_until_it_can_answer():
    model = minimal(APART).build()
    values = [[0, 30], [1.1, 29], [1.9, 28.2], [3.2, 27]]
    for count in range(4):
        with pytest.raises(NotEnoughData) as raised:
            model.learn(history(range(count), values[:count])).residual_life(50)
        assert raised.value.readings_needed == 4 - count
    posterior = model.learn(history(range(4), values))
    assert posterior.residual_life(posterior.horizon).quantile(0.5) == pytest.approx(6.2, abs=0.5)


def test_an_observation_without_every_member_is_refused():
    model = APART.family_model()
    events = Events(observation_times=np.ones(1), observation_values=np.array([[1.0]]))
    with pytest.raises(ModelError, match="every member"):
        model.fold(model.start(Installation()), events)


def test_readings_that_the_model_cannot_explain_are_warned_of():
    document = system([member(100, 1, 0.01), member(100, 1, 0.01)])
    times = np.arange(1.0, 11)
    values = np.column_stack([3 * times, times + times % 2])
    fast, rough = document.build().learn(history(times, values)).warnings
    assert "'m0' show a rate" in fast
    assert "'m1' scatter" in rough
