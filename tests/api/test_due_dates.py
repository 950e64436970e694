"""Hard limits, due dates across units, and the aircraft's view."""

import pytest

from app.services.fleet import aircraft as views
from tests.api.flying import PUMP, aircraft, day, fitted, fly, move, said, status
from tests.api.support import id_of, new_component, ok, refused, unique

SQLITE = pytest.mark.parametrize("api", ["sqlite"], indirect=True)
FUTURE = 36500
"""A day in 2119, so that nothing is overdue by the wall clock."""
DAYS = {"kind": "calendar", "unit": "days"}


def busy(api, start=0):
    """An aircraft that has flown 10 hours and 4 cycles a day for 100 days."""
    asset = unique("N")
    rows = [
        {"time": day(start + d), "values": {"hours": 10 * d, "cycles": 4 * d}} for d in (0, 100)
    ]
    ok(api.post(f"/v1/assets/{asset}/meters", json=rows))
    return asset


@SQLITE
@pytest.mark.parametrize(
    ("limits", "due", "named", "action"),
    [
        ({"hours": 1300, "cycles": 9000}, 300, "1,300 hours", "plan"),
        ({"hours": 9000, "cycles": 1200}, 2000, "1,200 cycles", "continue"),
        ({"days": 101, "cycles": 1200}, 10, "101 days", "replace_now"),
        ({"cycles": 300}, 0, "300 cycles", "replace_now"),
    ],
)
def test_the_nearest_limit_sets_the_due_date(api, limits, due, named, action):
    found = status(api, fitted(api, busy(api), {**PUMP, "limits": limits}))
    assert (found["cause"], found["action"], found["due"]) == ("limit", action, due)
    assert named in found["reason"]
    assert found["due_date"] == day(100 + due / 10) or due == 0


@SQLITE
def test_limits_count_earlier_usage_run_on_the_shelf_and_outlast_an_overhaul(api):
    document, asset = {**PUMP, "limits": {"hours": 9000, "cycles": 5000, "days": 400}}, busy(api)
    path = fitted(api, asset, document, age=500)
    assert "counts only from installation" in said(status(api, path))
    ok(api.patch(path, json={"prior_usage": {"cycles": 200, "days": 250}}))
    ok(api.post(f"{path}/maintenance", json={"time": day(50), "kind": "overhaul"}))
    assert [each["used"] for each in status(api, path)["limits"]] == [1500, 600, 350]
    move(api, path, 100, None)
    found = status(api, path)
    assert (found["cause"], found["action"], found["due_date"]) == ("limit", "plan", day(150))


@SQLITE
def test_a_limit_that_cannot_be_counted_is_warned_of_and_one_needs_no_forecast(api):
    numeric = status(api, new_component(api, {**PUMP, "limits": {"hours": 900, "days": 10}}))
    assert (numeric["due"], numeric["due_date"]) == (900, None)
    assert "10 days is not counted" in said(numeric)
    bare = {"family": "diffusion", "clock": PUMP["clock"], "signal": {"threshold": 9}}
    found = status(api, fitted(api, busy(api), {**bare, "limits": {"hours": 900}}))
    assert (found["action"], found["residual_life"]) == ("replace_now", None)


def test_the_fleet_and_the_aircrafts_view_go_by_date_across_units(api):
    asset = busy(api, FUTURE)
    battery, gearbox, tyre, pump = (
        id_of(fitted(api, asset, {**PUMP, **fields}, on=FUTURE + 100))
        for fields in (
            {"clock": DAYS, "limits": {"days": 293}},
            {"limits": {"hours": 129}},
            {"clock": {"kind": "usage", "unit": "cycles"}, "limits": {"cycles": 200}},
            {},
        )
    )
    checks = {"checks": [day(FUTURE + 120)[:10]], "check_interval_days": 60}
    ok(api.patch(f"/v1/assets/{asset}", json=checks))
    view = ok(api.get(f"/v1/assets/{asset}"))
    assert (view["until"], view["following_check"]) == (day(FUTURE + 120), day(FUTURE + 180))
    assert (view["meters"], view["utilisation"]) == (
        {"cycles": 400, "hours": 1000},
        {"cycles": 4, "hours": 10},
    )
    assert (view["due"], view["due_by_following"]) == ([gearbox], [tyre])
    assert (set(view["can_wait"]), view["warnings"]) == ({battery, pump}, [])
    assert view["risk"]["high"] < 0.01
    later = ok(api.get(f"/v1/assets/{asset}", params={"until": day(FUTURE + 1100)}))
    assert later["risk"]["low"] == pytest.approx(0.5, abs=0.02)

    def listed(**query):
        return [
            each["id"]
            for each in ok(api.get("/v1/fleet", params={"asset": asset, **query}))["items"]
        ]

    assert listed() == [gearbox, tyre, battery, pump]
    assert listed(due_before=day(FUTURE + 200)[:10]) == [gearbox, tyre]
    refused(api.get("/v1/fleet?due_before=soon"), 422, "due_before")
    refused(api.get(f"/v1/assets/{asset}?until=soon"), 422, "until")
    assert asset in [each["id"] for each in ok(api.get("/v1/assets"))["items"]]


@SQLITE
def test_the_view_never_passes_off_a_stale_or_missing_forecast(api, monkeypatch):
    asset = aircraft(api, (0, 0), (10, 100))
    paths = [fitted(api, asset), fitted(api, asset), new_component(api, PUMP, asset=asset)]
    view = ok(api.get(f"/v1/assets/{asset}"))
    assert (view["unknown"], view["risk"]["high"]) == ([id_of(paths[2])], 1)
    fly(api, asset, (20, 200))
    monkeypatch.setattr(views, "_REFRESH_SECONDS", 0)
    view = ok(api.get(f"/v1/assets/{asset}"))
    assert sorted((each["age"], each["stale"]) for each in view["components"])[1:] == [
        (100, True),
        (200, False),
    ]
    assert "out of date" in said(view)
