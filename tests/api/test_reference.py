"""Every reference case, through HTTP."""

import numpy as np
import pytest

from tests.api.support import new_component, ok
from tests.support import allowed_error, reference_cases

FORECASTS = [
    case
    for kind in ("diffusion", "wear", "hidden_state", "coupled")
    for case in reference_cases(kind)
]


def posted(api, case):
    path = new_component(api, case["model"])
    for kind in ("observations", "transitions"):
        if case.get(kind):
            assert ok(api.post(f"{path}/{kind}", json=case[kind]))["accepted"] == len(case[kind])
    return path


def assert_holds(answer, expected):
    if isinstance(expected, dict):
        for name, part in expected.items():
            assert_holds(answer[name], part)
    elif isinstance(expected, list):
        for got, part in zip(answer, expected, strict=True):
            assert_holds(got, part)
    elif isinstance(expected, str):
        assert answer == expected
    else:
        assert answer == pytest.approx(expected, rel=1e-8)


def assert_forecast_agrees(answer, case):
    expected = case["expected"]
    for got, point in zip(answer["cdf"], expected["cdf"], strict=True):
        assert got["time"] == point["time"]
        truth = point["probability"]
        assert got["probability"] == pytest.approx(truth, abs=allowed_error(case, truth))
    if "mean" in expected:
        share = 0.005 if "samples" in expected else 1e-6
        assert answer["mean"] == pytest.approx(expected["mean"], rel=share)
    if "beyond_horizon" in expected:
        truth = expected["beyond_horizon"]
        assert answer["beyond_horizon"] == pytest.approx(truth, abs=allowed_error(case, truth))


@pytest.mark.parametrize("case", FORECASTS)
def test_a_stored_history_gives_the_reference_answer(api, case):
    path, expected = posted(api, case), case["expected"]
    times = [point["time"] for point in expected["cdf"]]
    answer = ok(api.get(f"{path}/residual-life", params={"t": times}))
    assert answer["at"] == expected.get("at", 0)
    assert answer["history_version"] == len(
        case.get("observations", []) + case.get("transitions", [])
    )
    assert_forecast_agrees(answer, case)
    assert_holds(ok(api.get(f"{path}/posterior")), expected.get("posterior", {}))


@pytest.mark.parametrize("case", [c for c in FORECASTS if "observations" not in c.values[0]])
def test_a_described_component_gives_the_reference_answer(api, case):
    times = [point["time"] for point in case["expected"]["cdf"]]
    assert_forecast_agrees(
        ok(api.post("/v1/lifetime", json={"model": case["model"], "t": times})), case
    )


@pytest.mark.parametrize("case", reference_cases("replacement"))
def test_the_chosen_threshold_costs_within_one_percent_of_the_best(api, case):
    threshold = ok(api.get(f"{posted(api, case)}/replacement"))["threshold"]
    curve = case["expected"]["cost_curve"]
    levels, rates = [point["level"] for point in curve], [point["cost_rate"] for point in curve]
    true_cost = np.interp(threshold["level"], levels, rates)
    assert true_cost <= min(rates) * (1 + case["tolerance"])
    assert threshold["cost_rate"] == pytest.approx(true_cost, rel=case["tolerance"])
    assert threshold["run_to_failure_cost_rate"] == pytest.approx(10 / 100, rel=case["tolerance"])
