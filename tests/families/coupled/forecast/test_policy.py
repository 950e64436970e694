import numpy as np
import pytest

from tests.families.coupled.support import history, survival
from tests.oracles.coupled_policies import bound_levels, grid_levels, pairs, policy_of, ring
from tests.oracles.coupled_systems import continuous_system, member, plain_cost_rate, system

EVEN = {"planned": 1, "failure": 1}


@pytest.mark.parametrize("case", [0, 3], ids=["continuous", "discrete"])
def test_two_members_cost_within_a_hundredth_of_a_grid_search(case):
    _, document, step = list(pairs())[case]

    def cost(levels, length):
        return plain_cost_rate(document, levels, step, 5e5 * step * length)

    policy = policy_of(document)
    best = grid_levels(cost, document.family_model().members.system.thresholds)
    assert cost(policy.levels, 6) <= 1.01 * cost(best, 6)
    assert policy.cost_rate == pytest.approx(cost(policy.levels, 6), rel=0.015)
    assert policy.run_to_failure_cost_rate == pytest.approx(cost([None, None], 6), rel=0.015)


def test_a_cheap_member_is_replaced_early_to_spare_a_dear_one():
    _, document, step = next(pairs())
    policy = policy_of(document)
    assert policy.levels[0] < 3
    assert policy.levels[1] is None
    assert policy.cost_rate < plain_cost_rate(document, bound_levels(document), step, 1e4)


@pytest.mark.parametrize("failure", [10, 10_000])
def test_a_lone_member_gets_the_level_of_the_closed_form(failure):
    costs = {"planned": 1, "failure": failure, "lead_time": 1}
    policy = policy_of(system([member(10, 1, 0.2)], costs=costs))

    def cost(level):
        alive = survival(np.linspace(0.005, 0.995, 100)[:, None], 10 - level, 1, 0.2).mean(axis=0)
        return (failure - (failure - 1) * survival(1, 10 - level, 1, 0.2)) / (level + alive)

    best = cost(np.linspace(5, 9.9, 500)).min()
    assert cost(policy.levels[0]) <= 1.003 * best
    assert policy.cost_rate == pytest.approx(best, rel=0.01)
    assert policy.run_to_failure_cost_rate == pytest.approx(failure / 10, rel=0.005)


def test_with_nothing_to_gain_every_member_runs_to_its_limit():
    policy = policy_of(system([member(10, 1, 0.1), member(10, 0.5, 0.1)], costs=EVEN))
    assert policy.levels == (None, None)
    assert policy.cost_rate == policy.run_to_failure_cost_rate == pytest.approx(0.15, rel=0.005)


def test_an_unbroken_watch_with_no_lead_time_lets_nothing_fail():
    members = [member(10, 1, 0.3, levels=[5]), member(10, 1, 0.3, levels=[5])]
    effects = [[0, 0.01], [0.01, 0]]
    dear = policy_of(system(members, effects, costs={"planned": 1, "failure": 1000}))
    assert dear.cost_rate == pytest.approx(dear.run_to_failure_cost_rate / 1000, rel=0.005)


@pytest.mark.parametrize("size", [5, 10])
def test_larger_systems_are_solved(size):
    document = ring(size)
    policy = policy_of(document)
    assert policy.cost_rate == pytest.approx(
        plain_cost_rate(document, policy.levels, 0.05, 4e4), rel=0.03
    )
    assert policy.cost_rate < 0.2 * policy.run_to_failure_cost_rate
    assert len(policy.curves) == size


def test_systems_of_a_model_share_its_levels_and_each_knows_what_it_has_reached():
    members = [member(-10, {"mean": -1, "sd": 0.1}, 0.1), member(10, 1, 0.1)]
    document = system(members, costs={"planned": 1, "failure": 10, "lead_time": 1})
    model, costs = document.build(), document.costs.build()
    worn, replaced = (
        model.learn(history([9], [[-9.5, 3]], done)).threshold_policy(costs)
        for done in ([], [(9.2, 0)])
    )
    assert -9 < worn.levels[0] < -7
    assert worn.curves is replaced.curves
    assert (worn.reached, replaced.reached) == ((True, False), (False, False))


def test_signals_that_run_away_downwards_are_not_taken_for_a_saving():
    document = continuous_system()
    policy = policy_of(type(document).model_validate(document.model_dump() | {"costs": EVEN}))
    assert policy.cost_rate > 0.05
    assert any("move away" in warning for warning in policy.warnings)
