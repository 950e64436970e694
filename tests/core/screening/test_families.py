"""What the screening gives every family."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.history import Events, History, Installation, Maintenance, Outcome
from app.core.model import no_progress
from app.core.screening import describe, findings_of
from app.families.choice import fit_as
from app.families.shared.backtest import run_backtest
from app.schemas.backtest import BacktestOptions
from tests.core.screening.support import document, engine_model, fit, found, median, said
from tests.oracles.faulty_signals import corrupted, engine, read

RESTORATION, SENSOR_CHANGE, OVERHAUL = Maintenance
SIGNAL = {"initial": 0, "threshold": 100}
LINE = {"signal": SIGNAL, "rate": {"mean": 1, "sd": 0.2}, "variance": 0.01}
TIMES = np.arange(1.0, 61)
FAMILIES = ["diffusion", "wear", "inferred", "coupled", "learned"]


def path(times=TIMES, rate=1.0, seed=0):
    return rate * times + np.random.default_rng(seed).normal(0, 0.1, times.size).cumsum()


@cache
def model_of(family):
    if family == "diffusion":
        return document(signal=SIGNAL, rates=LINE["rate"], variance=0.01)
    if family == "wear":
        return document("wear", signal=SIGNAL, rates=1)
    if family == "inferred":
        routes = [{"from": a, "to": b, "rate": 1} for a, b in ("ab", "ba")]
        return document(
            "wear",
            signal=SIGNAL,
            environment={"kind": "markov", "states": ["a", "b"], "transitions": routes},
            rates={"a": 0.9, "b": 1.1},
            inferred_states={"initial": {"a": 1}, "slope_sd": {"a": 0.1, "b": 0.1}},
        )
    if family == "coupled":
        slow = LINE | {"rate": {"mean": 0.3, "sd": 0.05}}
        return document("coupled", interaction="continuous", members={"gear": LINE, "shaft": slow})
    times, random = np.arange(1.0, 220), np.random.default_rng(0)
    fleet = [
        read(times, path(times, rate, seed) + random.uniform(-25, 10), name=f"{seed}")
        for seed, rate in enumerate(np.linspace(0.7, 1.4, 16))
    ]
    return fit(document("learned", signal={"threshold": 100}), fleet).document


def unit(family, values, maintenance=(), times=TIMES):
    if family == "coupled":
        values = np.column_stack([values, path(times, 0.3, seed=1)])
    return read(times, values, maintenance)


@pytest.mark.parametrize("family", FAMILIES)
def test_faults_leave_the_forecast_as_it_was(family):
    model, values = model_of(family), path()
    clean = median(model, unit(family, values))
    values[[10, 20, 21, -1]] = 500, 0, -9999, -999
    values[30:40] = values[29]
    assert found(model, unit(family, values)) == [
        ("spike", 11),
        ("spike", 22),
        ("stuck", 40),
        ("doubted", 60),
    ]
    assert {each.column for each in findings_of(model.build(), unit(family, values))} == {0}
    assert median(model, unit(family, values)) == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("kind", "left"), [(None, 60), (RESTORATION, 60), (SENSOR_CHANGE, 40)])
def test_a_jump_is_no_slope(family, kind, left):
    jumped = unit(family, path() - 20 * (TIMES > 50), [] if kind is None else [(50.5, kind)])
    assert median(model_of(family), jumped) == pytest.approx(left, rel=0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_knee_shortens_the_forecast(family):
    bent = unit(family, path() + 2 * np.maximum(TIMES - 50, 0))
    assert found(model_of(family), bent) == []
    assert median(model_of(family), bent) == pytest.approx(20 / 3, rel=0.15)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("at", [80, 80.5])
def test_an_overhaul_starts_a_new_life(family, at):
    model, first = (
        model_of(family),
        unit(family, path(np.arange(1.0, 81)), times=np.arange(1.0, 81)),
    )
    second = unit(family, path())
    events = first.events.explicit().then(second.events.older_by(at).explicit())
    overhaul = {
        "maintenance_times": np.array([at], dtype=float),
        "maintenance_kinds": np.array([OVERHAUL]),
    }
    whole = History("unit", replace(events, **overhaul))
    assert median(model, whole) == pytest.approx(median(model, second))
    assert model.build().learn(whole).overhauled_at == at


def test_a_reading_with_the_stamp_of_an_overhaul_goes_to_the_life_that_it_fits():
    model = model_of("wear")
    assert median(model, read([30, 60], [30, 1], [(60, OVERHAUL)])) == pytest.approx(99)
    assert median(model, read([30, 60], [30, 61], [(60, OVERHAUL)])) == pytest.approx(100)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_parked_part_is_read_many_times_at_one_age(family):
    times = np.append(0.0, TIMES)
    once = unit(family, path(times), times=times).events
    rows = np.sort(np.concatenate([np.arange(61), np.zeros(12, int), np.full(300, 30), [60, 60]]))
    parked = Events(
        observation_times=times[rows],
        observation_values=once.observation_values[rows],
        observation_stamps=np.arange(rows.size, dtype=float),
    )
    assert found(model_of(family), History("", parked)) == []
    expected = median(model_of(family), History("", once))
    assert median(model_of(family), History("", parked)) == pytest.approx(expected, rel=1e-3)


def test_a_stuck_member_does_not_hide_another():
    values = np.column_stack([path(), path(rate=0.3, seed=1)])
    values[30:, 1] = values[29, 1]
    values[45:, 0] += 20
    assert median(model_of("coupled"), read(TIMES, values)) == pytest.approx(20, rel=0.1)


def test_a_members_replacement_is_no_step():
    events = unit("coupled", path() - 40 * (TIMES > 40)).events
    events = replace(events, replacement_times=np.array([40.0]), replacement_members=np.array([0]))
    assert found(model_of("coupled"), History("", events)) == []


def test_a_hidden_state_keeps_its_change_and_loses_its_spikes():
    states = {
        name: {"mean": [mean], "covariance": [[1]]}
        for name, mean in (("healthy", 0), ("unhealthy", 8))
    }
    model = document(
        "hidden_state", channels=["iron"], onset_rate=0.01, failure_rate=0.05, **states
    )
    values = np.random.default_rng(0).normal(size=60) + 8 * (TIMES > 40)
    values[[10, 59]] = 500, -999
    assert found(model, read(TIMES, values)) == [("spike", 11), ("doubted", 60)]
    assert model.build().learn(read(TIMES, values)).family.unhealthy > 0.99
    values[59] = 0
    assert model.build().learn(read(TIMES, values, [(59.5, RESTORATION)])).family.unhealthy < 0.01


def test_jumps_between_states_are_no_faults():
    routes = [{"from": a, "to": b, "rate": 0.2} for a, b in ("ab", "ba")]
    environment = {"kind": "markov", "states": ["a", "b"], "transitions": routes}
    model = document(
        signal=SIGNAL,
        environment=environment,
        rates={"a": 1, "b": 1},
        offsets={"b": 15},
        variance=0.01,
    )
    events = read(TIMES, path() + 15 * ((TIMES == 20) | (TIMES > 40))).events
    events = replace(
        events, transition_times=np.array([19.5, 20.5, 40.5]), transition_states=np.array([1, 0, 1])
    )
    assert found(model, History("", events)) == []


def test_a_fit_tells_a_fault_from_a_rare_condition():
    random, fleet = np.random.default_rng(0), []
    for seed, rate in enumerate(np.linspace(0.8, 1.2, 8)):
        times = np.arange(1.0, 100 / rate)
        takeoff = 1.0 * (random.random(times.size) < 0.1)
        heat = 500 + 300 * takeoff + path(times, rate, seed) / 5 + random.normal(0, 0.3, times.size)
        heat[30] -= 40 * (seed == 3)
        history = read(times, np.column_stack([heat, takeoff]), name=f"{seed}")
        fleet.append(replace(history, outcome=Outcome(100 / rate, "failed")))
    proposal = fit(document("learned", channels=["heat"], conditions=["takeoff"]), fleet)
    assert [(each["unit"], each["first"]) for each in proposal.diagnostics["set_aside"]] == [
        ("3", 31)
    ]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.lists(st.floats(0, 7000), max_size=6))
def test_any_runs_give_the_same_findings_and_forecast(seed, cuts):
    random = np.random.default_rng(seed)
    (history,) = corrupted([engine(random, 1000).history(declared=False).until(5000)], random, 0.1)
    ages = np.sort(12.5 * random.choice(400, 4, replace=False))
    events = replace(
        history.events, maintenance_times=ages, maintenance_kinds=random.integers(0, 3, 4)
    )
    model, edges = engine_model().build(), [-1, *sorted(cuts), 1e9]
    summary = model.start(Installation())
    for start, end in pairwise(edges):
        summary = pickle.loads(pickle.dumps(model.fold(summary, events.between(start, end))))
    parts, whole = model.posterior(summary, 5000), model.learn(History("", events), 5000)
    assert parts.findings == whole.findings
    assert set(whole.findings) <= set(findings_of(model, History("", events)))
    assert parts.warnings == whole.warnings
    assert parts.residual_life(1e4).mean == pytest.approx(whole.residual_life(1e4).mean)
    assert len(describe(whole.findings, str, ["value"])) <= 4


def test_a_summary_stays_bounded_through_faults_and_a_long_silence():
    model, random = engine_model().build(), np.random.default_rng(0)

    def size(count):
        times = np.arange(1.0, count)
        (history,) = corrupted([read(times, 50 + random.normal(0, 1.5, times.size))], random)
        silent = Events(count + times, np.zeros(times.size, dtype=np.int64))
        summary = model.fold(model.start(Installation()), history.events)
        return max(len(pickle.dumps(each)) for each in (summary, model.fold(summary, silent)))

    assert size(40_000) < 1.2 * size(4000)


def test_clean_engines_have_nothing_set_aside():
    random, model = np.random.default_rng(0), engine_model().build()
    assert sum(bool(findings_of(model, engine(random).history(False))) for _ in range(200)) <= 1


@pytest.mark.parametrize("declared", [True, False])
def test_a_fit_learns_the_rate_between_washes_and_what_they_give_back(declared):
    random = np.random.default_rng(0)
    fleet = [engine(random, 2000).history(declared, f"{n}") for n in range(20)]
    proposal = fit(document(signal={"threshold": 0}, choose_shape=False, choose_prior=False), fleet)
    # Washes give back 40% of the wear. Undeclared, about a quarter of them are lost in the noise.
    assert proposal.document.rates.mean == pytest.approx(-0.01, rel=0.12 if declared else 0.2)
    assert proposal.document.signal.initial.mean == pytest.approx(60, abs=2)
    if declared:
        assert proposal.diagnostics["restorations"][0]["mean"] == pytest.approx(8, abs=0.7)
    else:
        assert any("nobody declared" in each for each in proposal.warnings)


def test_a_fleet_that_wears_by_shocks_keeps_them():
    fleet = [read(TIMES, path(seed=n) + 30 * (20 + n < TIMES), name=f"{n}") for n in range(6)]
    fitted = fit(document(signal={"threshold": 100}, choose_shape=False), fleet).document
    assert fitted.readings.steps is False
    assert median(fitted, read([0], [0])) < 75


def test_a_backtest_scores_each_life_between_overhauls():
    times, fleet = np.arange(5.0, 240, 5), []
    for n in range(4):
        values = (1 + n / 50) * np.where(times > 112, times - 112, times) + path(times, 0, n)
        fleet.append(read(times, values, [(112, OVERHAUL)], f"{n}"))
    options = BacktestOptions(max_folds=2, brier=False, replay=False)
    report = run_backtest(document(signal={"threshold": 100}, choose_shape=False), fleet, options)
    assert (report.units, report.life_error_percent < 3) == (8, True)


@pytest.mark.parametrize(
    ("family", "to"), [("wear", "wear"), ("wear", "diffusion"), ("coupled", "coupled")]
)
def test_a_fit_keeps_the_shared_fields(family, to):
    fields = {"readings": {"missing": [-1]}, "limits": {"days": 9}, "label": {"name": "Wear"}}
    model = type(model_of(family)).model_validate(model_of(family).model_dump() | fields)
    values = [path(seed=seed) - 20 * (TIMES > 40) for seed in range(3)]
    fleet = [
        replace(unit(family, np.where(TIMES == 9, -1, each), [(40.5, RESTORATION)]), name=f"{n}")
        for n, each in enumerate(values)
    ]
    fitted = fit_as(model, to, fleet, no_progress, check=False).document
    assert fitted.model_dump(include=set(fields)) == model.model_dump(include=set(fields))
    assert median(fitted, unit(family, path())) == pytest.approx(40, rel=0.1)


def test_only_a_model_that_knows_a_new_part_has_a_prior():
    assert all(model_of(family).has_prior for family in FAMILIES)
    bare = [
        document(family, signal={"threshold": 1}) for family in ("diffusion", "wear", "learned")
    ]
    bare.append(document("hidden_state", channels=["iron"]))
    bare.append(document("coupled", interaction="continuous", members={"a": {"signal": SIGNAL}}))
    assert not any(each.has_prior for each in bare)
    assert said(bare[0], read([1], [0])) == ""
