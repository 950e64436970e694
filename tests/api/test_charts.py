"""The data behind the charts of a component and of a model."""

import numpy as np
import pytest
from scipy.stats import invgauss, norm

from app.services.fleet import model_chart
from tests.api.flying import day
from tests.api.support import (
    CALENDAR,
    HOURS,
    PLAIN,
    SWITCHING,
    id_of,
    new_component,
    new_model,
    ok,
    readings,
    refused,
    stays,
)

SQLITE = pytest.mark.parametrize("api", ["sqlite"], indirect=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fan_is_the_signals_law_until_it_meets_the_threshold(api, sign):
    signal = {"initial": 0, "threshold": sign * 100}
    path = new_component(api, {**PLAIN, "signal": signal, "rates": sign, "variance": 4})
    ok(api.post(f"{path}/observations", json=readings((20, sign * 30))))
    (fan,) = ok(api.get(f"{path}/chart"))["fans"]
    ahead = np.array(fan["ages"]) - 20
    assert (fan["channel_index"], ahead[0]) == (0, 0)
    for band in fan["bands"]:
        level = 30 + ahead + 2 * np.sqrt(ahead) * sign * norm.ppf(band["p"])
        assert band["values"] == pytest.approx(sign * np.minimum(level, 100), abs=2)


def test_a_long_history_is_thinned_without_losing_a_spike(api):
    path = new_component(api, SWITCHING)
    values = [(time, 90 if time == 1234 else time / 100) for time in range(1, 6001)]
    ok(api.post(f"{path}/observations", json=readings(*values)))
    changes = [(time, ("light", "heavy")[time // 5 % 2]) for time in range(5, 6000, 5)]
    ok(api.post(f"{path}/transitions", json=stays(*changes)))
    chart = ok(api.get(f"{path}/chart"))
    (channel,) = chart["channels"]
    assert channel["readings"] == 6000
    assert len(channel["ages"]) <= 600
    assert channel["values"][channel["ages"].index(1234)] == 90
    assert chart["stays_merged"]
    assert len(chart["stays"]) <= 400


def test_an_earlier_time_shows_only_what_was_known_then(api):
    path = new_component(api, SWITCHING)
    ok(api.post(f"{path}/observations", json=readings((10, 9), (30, 28))))
    ok(api.post(f"{path}/transitions", json=stays((4, "heavy"), (25, "light"))))
    chart = ok(api.get(f"{path}/chart", params={"at": 20}))
    assert chart["channels"][0]["ages"] == [10]
    assert [tuple(stay.values()) for stay in chart["stays"]] == [("light", 0, 4), ("heavy", 4, 10)]
    assert chart["fans"][0]["ages"][0] == 20


def test_a_component_with_no_forecast_still_has_its_readings(api):
    path = new_component(api, {key: PLAIN[key] for key in ("family", "clock", "signal")})
    ok(api.post(f"{path}/observations", json=readings((5, 4))))
    chart = ok(api.get(f"{path}/chart"))
    assert (chart["channels"][0]["values"], chart["fans"]) == ([4], [])
    assert "reading" in chart["reason"]
    assert ok(api.get(f"{path}/forecast-history"))["items"] == []


def test_past_forecasts_are_those_that_were_given_then(api):
    path = new_component(api, CALENDAR, installed_at="2026-03-01T00:00:00Z")
    days = [(f"2026-03-0{day}T00:00:00Z", 20.0 * (day - 1)) for day in (2, 3, 4)]
    ok(api.post(f"{path}/observations", json=readings(*days)))
    ok(api.post(f"{path}/outcome", json={"time": "2026-03-04T00:00:00Z", "kind": "failed"}))
    items = ok(api.get(f"{path}/forecast-history"))["items"]
    assert [item["age"] for item in items] == [0, 12, 24, 36, 48, 60]
    for item in items:
        asked = {"at": item["at"], "p": [0.05, 0.5, 0.95]}
        assert item["quantiles"] == ok(api.get(f"{path}/residual-life", params=asked))["quantiles"]


def chart_of(api, model, **query):
    return ok(api.get(f"/v1/models/{model}/chart", params=query))


def worn(api, model, *pairs, outcome=None, **registration):
    path = new_component(api, model=model, **registration)
    if pairs:
        ok(api.post(f"{path}/observations", json=readings(*pairs)))
    if outcome:
        ok(api.post(f"{path}/outcome", json=dict(zip(("time", "kind"), outcome, strict=True))))
    return path


def steps(chart):
    return {point["time"]: point["probability"] for point in chart["observed"]}


@SQLITE
def test_lives_count_crossings_removals_and_used_parts_as_kaplan_meier_does(api):
    model = new_model(api)
    worn(api, model, outcome=(60, "failed"))
    worn(api, model, (40, 41), outcome=(70, "removed"))
    worn(api, model, (45, 44), (90, 90), (110, 110))
    worn(api, model, (60, 50), (120, 95))
    worn(api, model, outcome=(50, "failed"), age=80)
    chart = chart_of(api, model)
    # The used part is not among the four at risk at 60. It is one of three at 100, and the last.
    assert steps(chart) == pytest.approx({60: 1 / 4, 100: 1 - 3 / 4 * 2 / 3, 130: 1})
    endings = sorted((path["age"], path["ending"]) for path in chart["paths"])
    assert [ending for _, ending in endings] == ["failed", "removed", "failed", "running", "failed"]
    assert (chart["components"], chart["threshold"], chart["warnings"]) == (5, 100, [])


@SQLITE
def test_the_law_of_a_new_part_is_the_inverse_gaussian_for_known_parameters(api):
    chart = chart_of(api, new_model(api, PLAIN | {"rates": 2, "variance": 4}))
    law = invgauss(mu=50 / 2500, scale=2500)
    for point in chart["new_part"]["cdf"]:
        assert point["probability"] == pytest.approx(law.cdf(point["time"]), abs=1e-3)
    assert chart["paths"] == chart["observed"] == []


@SQLITE
def test_a_spike_is_no_failure_and_an_overhaul_begins_another_path(api):
    model = new_model(api)
    pairs = [(time, time % 61 + time % 3 / 2) for time in range(2, 100, 2)]
    path = worn(api, model, *((time, 500 if time == 30 else value) for time, value in pairs))
    ok(api.post(f"{path}/maintenance", json={"time": 61, "kind": "overhaul"}))
    first, second = (chart := chart_of(api, model))["paths"]
    assert (first["ending"], first["age"], second["age"]) == ("removed", 61, 37)
    assert max(first["values"]) < 100
    assert chart["observed"] == []


def test_an_unfitted_model_has_paths_and_no_law_and_names_what_it_left_out(api):
    bare = {"family": "diffusion", "clock": HOURS, "signal": {}, "channels": ["heat"]}
    model = new_model(api, bare)
    path = worn(api, model, (1, 2))
    ok(api.post(f"{path}/observations", json={"time": 3, "values": {"heat": 40}}))
    unmetered = new_component(api, model=model, asset="no-meters", installed_at=day(0))
    ok(api.post(f"{unmetered}/observations", json={"time": day(3), "value": 1}))
    chart = chart_of(api, model, channel="heat")
    assert (chart["channels"], chart["new_part"]) == ([None, "heat"], None)
    assert [(each["ages"], each["values"]) for each in chart["paths"]] == [([3], [40])]
    assert id_of(unmetered) in chart["warnings"][0]
    refused(api.get(f"/v1/models/{model}/chart?channel=cold"), 422, "channel")
    refused(api.get("/v1/models/nothing/chart"), 404)


@pytest.mark.parametrize(("bound", "size"), [("_MOST_COMPONENTS", 2), ("_MOST_EVENTS", 300)])
@SQLITE
def test_a_large_fleet_is_sampled_and_thinned_and_says_so(api, monkeypatch, bound, size):
    monkeypatch.setattr(model_chart, bound, size)
    model = new_model(api)
    for _ in range(3):
        worn(api, model, *((time / 4, time / 4 + time % 3 / 4) for time in range(1, 200)))
    chart = chart_of(api, model)
    assert [len(path["ages"]) <= 80 for path in chart["paths"]] == [True, True]
    assert "2 of its 3 components" in chart["warnings"][0]
