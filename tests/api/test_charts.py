"""The data behind a component's charts."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.api.support import CALENDAR, PLAIN, SWITCHING, new_component, ok, readings, stays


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
