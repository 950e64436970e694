from dataclasses import replace

import numpy as np
import pytest

from app.core.errors import FitError, ModelError
from app.core.model import no_progress
from app.families.coupled.fit.procedure import fit_system
from app.families.coupled.model import CoupledModel
from app.families.shared.backtest import run_backtest
from app.schemas.backtest import BacktestOptions
from tests.families.coupled.simulation import simulate_history
from tests.families.coupled.support import history, survival
from tests.oracles.coupled_systems import (
    continuous_system,
    discrete_system,
    life_errors,
    member,
    minimal,
    plain_fleet,
    system,
)


def fitted(document, histories):
    return minimal(document).fit(histories, no_progress).document.family_model().members


@pytest.mark.parametrize(
    ("document", "interval"),
    [
        (continuous_system(), 0.1),
        (continuous_system(), 3),
        (discrete_system(), 1),
        (discrete_system(), 12),
    ],
    ids=["continuous", "continuous and sparse", "discrete", "discrete and sparse"],
)
def test_fifty_systems_give_back_their_effects_levels_and_priors(document, interval):
    truth = document.family_model().members
    fit = fit_system(minimal(document).family_model(), plain_fleet(document, 50, interval, seed=3))
    found = fit.members
    assert np.all(np.abs(found.system.effects - truth.system.effects) <= 3.5 * fit.standard_errors)
    assert fit.standard_errors.max() < 0.2 * truth.system.effects.max()
    for ours, true in zip(found.system.levels, truth.system.levels, strict=True):
        assert ours == pytest.approx(true, abs=6)
    assert found.initial == pytest.approx(truth.initial)
    assert found.prior.rate == pytest.approx(truth.prior.rate, abs=0.1)
    assert found.prior.typical_variance == pytest.approx(truth.prior.typical_variance, rel=0.3)
    assert np.all(np.abs(np.log(found.prior.variance_ratio / truth.prior.variance_ratio)) < 1)


@pytest.mark.parametrize("make", [continuous_system, discrete_system])
def test_independent_members_are_given_no_effects(make):
    document = make(strength=0)
    proposal = minimal(document).fit(plain_fleet(document, 30, 2, seed=0), no_progress)
    assert proposal.document.effects == []
    assert "no interaction" in proposal.warnings[0]


def test_a_member_that_speeds_its_own_wear_is_found():
    members = [member(20, {"mean": 0.3, "sd": 0.05}, 0.01)] * 2
    document = system(members, [[0.1, 0.03], [0, 0]], horizon=100)
    effects = fitted(document, plain_fleet(document, 30, 1, seed=0)).system.effects
    assert effects == pytest.approx(np.array([[0.1, 0], [0.03, 0]]), abs=0.01)


@pytest.mark.parametrize("make", [continuous_system, discrete_system])
def test_units_and_directions_only_rescale_a_fit(make):
    document, units, time = make(), np.array([-1e-4, 1.0, 3e5]), 60.0
    histories = plain_fleet(document, 20, 2, seed=0)
    rescaled = [
        history(
            one.events.observation_times * time, one.events.observation_values * units, members=3
        )
        for one in histories
    ]
    signals = [{"signal": {"threshold": float(limit)}} for limit in document.thresholds * units]
    ours = fitted(system(signals, interaction=document.interaction), rescaled)
    plain = fitted(document, histories)
    scale = units[:, None] / time / (units if plain.system.continuous else 1)
    assert ours.system.effects / scale == pytest.approx(plain.system.effects, rel=1e-3)
    assert ours.prior.rate * time / units == pytest.approx(plain.prior.rate, abs=1e-3)


def test_each_replacement_gives_the_fit_another_part():
    rng, times = np.random.default_rng(0), np.arange(0.0, 400)
    rates = rng.normal(1, 0.2, 40)
    steps = np.repeat(rates, 10)[:-1] + rng.normal(0, 0.1, 399)
    first = np.append(
        0, np.concatenate([np.cumsum(part) for part in np.split(steps, range(10, 399, 10))])
    )
    second = np.append(0, np.cumsum(0.5 + 0.05 * (first[1:] - steps / 2) + rng.normal(0, 0.1, 399)))
    replacements = [(time, 0) for time in times[10::10]]
    document = system([member(30, 1, 1), member(1000, 1, 1)])
    readings = history(times, np.column_stack([first, second]), replacements)
    proposal = minimal(document).fit([readings], no_progress)
    assert proposal.diagnostics["parts"] == {"m0": 40, "m1": 1}
    assert proposal.document.members["m0"].rate.sd == pytest.approx(rates.std(), rel=0.2)
    assert proposal.document.family_model().members.system.effects[1, 0] == pytest.approx(
        0.05, abs=0.005
    )


def test_too_few_readings_are_refused_with_the_mend():
    document = minimal(continuous_system())
    for histories in ([], [history([0, 1], [[0, 0, 0], [1, 1, 1]], members=3)] * 9):
        with pytest.raises(FitError, match="reading"):
            document.fit(histories, no_progress)


def test_knowing_the_interaction_lowers_the_life_error():
    document = discrete_system()
    past, later = plain_fleet(document, 30, 2, seed=0), plain_fleet(document, 5, 2, seed=1)
    fits = (
        fit_system(minimal(document).family_model(), past, interacting=on) for on in (True, False)
    )
    ours, apart = (life_errors(CoupledModel(fit.members), later, 300) for fit in fits)
    assert np.all(ours < apart)


def test_a_minimal_model_can_be_backtested():
    members = [member(10, {"mean": 0.5, "sd": 0.15}, 0.005)] * 2
    document = system(members, [[0, 0.1], [0.1, 0]], horizon=50)
    histories = [replace(one, outcome=None) for one in plain_fleet(document, 8, 0.5, seed=0)]
    options = BacktestOptions(fractions=[0.6])
    report = run_backtest(minimal(document), histories, options, no_progress)
    assert report.life_error_percent < 4


def test_simulated_histories_fail_as_the_model_says():
    model, rng = (
        system([member(-10, -1, 0.05), member(30, 1, 0.05)]).family_model(),
        np.random.default_rng(0),
    )
    histories = [simulate_history(model, rng, interval=0.25, until=20) for _ in range(300)]
    assert {one.outcome.mode for one in histories} == {"m0"}
    for time in (9.3, 10, 10.7):
        alive = np.mean([one.end > time for one in histories])
        assert alive == pytest.approx(survival(time, 10, 1, 0.05), abs=0.09)


def test_a_model_without_priors_cannot_be_simulated():
    with pytest.raises(ModelError, match="To simulate"):
        simulate_history(
            minimal(discrete_system()).family_model(), np.random.default_rng(0), interval=1, until=5
        )
