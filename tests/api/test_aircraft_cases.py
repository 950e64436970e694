"""What an airline met in its first month, on simulated data. No SQL differs here."""

import numpy as np
import pytest

from tests.api.flying import BRAKE, PUMP, aircraft, day, fitted, fly, move, read, said, status
from tests.api.support import (
    history_of,
    id_of,
    new_component,
    new_model,
    ok,
    readings,
    stays,
    unique,
)

pytestmark = pytest.mark.parametrize("api", ["sqlite"], indirect=True)


def times(answer):
    return [each["time"] for each in answer["residual_life"]["quantiles"]]


def test_a_parked_part_does_not_fail(api):
    asset = aircraft(api, (0, 500), (10, 600))
    path = fitted(api, asset)
    read(api, path, (10, 1))
    before = status(api, path)
    fly(api, asset, (190, 600))
    after = status(api, path)
    assert (after["at"], after["age"], after["crossed_unseen"]) == (day(190), 100, 0)
    assert times(after) == times(before)


def test_a_silent_dated_part_ages_with_its_aircraft(api):
    path = fitted(api, aircraft(api, (0, 0), (990, 9900)))
    read(api, path, (200, 20), (400, 40), (600, 60))
    found = status(api, path)
    assert (found["age"], found["since_reading"]) == (9900, 3900)
    assert found["crossed_unseen"] == pytest.approx(0.376, abs=0.001)
    assert (found["action"], found["cause"], found["due"]) == ("replace_now", "unseen", 0)
    assert "37.6% chance" in said(ok(api.get(f"{path}/residual-life")))
    # Some way short of the risk, the due time still counts from the last reading.
    earlier = ok(api.get(f"{path}/replacement", params={"at": day(920)}))
    assert 0 < earlier["crossed_unseen"] < 0.01
    assert earlier["due"] == pytest.approx(3318.3 - 3200, abs=0.1)


def test_a_silent_numeric_part_is_overdue_by_its_aircrafts_clock(api):
    asset = unique("N")
    silent = new_component(api, PUMP, asset=asset)
    ok(api.post(f"{silent}/observations", json=readings((2000, 20), (4000, 40), (6000, 60))))
    ok(api.post(f"/v1/assets/{asset}/transitions", json=stays((9900, "normal"))))
    assert status(api, silent)["overdue_by"] is None  # nothing says that those are hours
    new_component(api, BRAKE, asset=asset)
    found = status(api, silent)
    assert (found["at"], found["action"]) == (6000, "continue")
    assert (found["due"], found["overdue_by"]) == pytest.approx((3318.3, 581.7), abs=0.1)
    assert found["crossed_unseen"] == pytest.approx(0.376, abs=0.001)
    assert "overdue by 582 hours" in said(found)
    first = ok(api.get("/v1/fleet", params={"asset": asset}))["items"][0]
    assert (first["id"], first["overdue"]) == (id_of(silent), True)


def test_a_used_part_starts_at_its_age(api):
    aged, unaware = (new_component(api, PUMP, installed_at=20000, age=age) for age in (8000, 0))
    for path in (aged, unaware):
        rows = readings((20010, 80.1), (20060, 80.6), (20110, 81.1))
        ok(api.post(f"{path}/observations", json=rows))
    found = status(api, aged)
    assert (found["action"], found["age"], found["warnings"]) == ("plan", 8110, [])
    assert times(found) == pytest.approx([1603.3, 1882.9, 2218.4], abs=0.1)
    assert "`age`" in said(status(api, unaware))


def test_a_used_part_is_not_charged_with_its_new_aircrafts_past(api):
    asset = unique("N")
    log = stays((12000, "desert"), (15000, "normal"), (20000, "normal"))
    ok(api.post(f"/v1/assets/{asset}/transitions", json=log))
    path = new_component(api, BRAKE, asset=asset, installed_at=20000, age=8000)
    assert times(status(api, path))[1] == pytest.approx(1292.97, rel=0.01)


def test_an_engine_keeps_its_age_on_an_aircraft_with_another_clock(api):
    first, second = aircraft(api, (0, 0), (400, 4000)), aircraft(api, (400, 15000), (410, 15100))
    dated, numeric, own = (
        fitted(api, first),
        *(new_component(api, PUMP, asset=unique("N")) for _ in "ab"),
    )
    read(api, dated, (200, 20), (400, 40), (410, 41))
    move(api, dated, 400, second)
    ok(api.post(f"{own}/observations", json=readings((2000, 20), (4000, 40), (4100, 41))))
    assert times(status(api, dated)) == times(status(api, own))
    ok(api.post(f"{numeric}/observations", json=readings((4000, 40))))
    assert "would be taken for its age" in said(ok(api.patch(numeric, json={"asset": unique("N")})))


def test_parts_that_share_an_aircraft_fail_together(api):
    asset, model = unique("N"), new_model(api, BRAKE)
    for _ in range(4):
        path = new_component(api, model=model, asset=asset)
        ok(api.post(f"{path}/observations", json=readings((0, 90))))
    each = ok(api.get(f"{path}/residual-life?t=750"))["cdf"][0]["probability"]
    risk = ok(api.get(f"/v1/assets/{asset}?until=750"))["risk"]
    assert each == pytest.approx(0.181, abs=0.0005)
    assert each - 0.01 < risk["low"] <= each
    assert risk["high"] == pytest.approx(4 * each, abs=0.01)
    (demand,) = ok(api.get(f"/v1/fleet/demand?asset={asset}&period=750&periods=1"))["items"]
    assert (demand["periods"][0]["low"], demand["periods"][0]["high"]) == (0, 4)


def test_a_put_that_drops_the_installation_time_warns_and_is_audited(api):
    model = new_model(api, PUMP)
    path = new_component(api, model=model, asset="N7", installed_at=12000, tags=["PN-123"])
    ok(api.post(f"{path}/observations", json={"time": 20010, "value": 80}))
    assert ok(api.patch(path, json={"asset": "N7"}))["warnings"] == []
    assert status(api, path)["due"] == pytest.approx(1547, abs=1)
    assert "`installed_at`, which was 12000" in said(
        ok(api.put(path, json={"model": model, "asset": "N7"}))
    )
    (entry,) = history_of(api, path, voided=True)
    assert (entry["registration"]["installed_at"], entry["voided_by"]) == (12000, "local")
    assert entry["reason"] == "Changed `installed_at`, `tags`."


def test_a_part_first_seen_well_worn_is_not_silently_new(api):
    curved = {
        **PUMP,
        "clock": {"kind": "calendar", "unit": "days"},
        "rates": {"mean": 0.0001, "sd": 0.00002},
        "variance": {"shape": 40, "scale": 0.0004},
        "time_scale": {"kind": "power", "exponent": 2},
    }
    unaware, aged = (fitted(api, None, curved, age=age) for age in (0, 850))
    for path in (unaware, aged):
        read(api, path, (0, 72.25))
    assert "72% of the way to the threshold" in said(status(api, unaware))
    assert times(status(api, aged)) == pytest.approx([134.66, 149.75, 166.95], rel=0.001)
    assert status(api, aged)["warnings"] == []


def test_a_successor_first_seen_far_from_zero_is_not_silently_old(api):
    successor, veteran = new_component(api, PUMP), new_component(api, PUMP)
    ok(api.post(f"{successor}/observations", json=readings((12100, 0.5))))
    ok(api.post(f"{veteran}/observations", json=readings((6000, 45))))
    assert "`installed_at`" in said(status(api, successor))
    assert status(api, veteran)["warnings"] == []


def test_the_chance_of_an_unseen_crossing_follows_the_states_logged_since(api):
    """Against a plain simulation of the Brownian path under the logged states."""
    asset = aircraft(api, (0, 0), (70, 700))
    path = fitted(api, asset, {**BRAKE, "family": "diffusion", "variance": 0.01})
    read(api, path, (0, 90))
    log = stays((day(30), "desert"), (day(50), "normal"), (day(70), "normal"))
    ok(api.post(f"/v1/assets/{asset}/transitions", json=log))
    rates = np.repeat([0.008, 0.024, 0.008], [300, 200, 200])
    levels = 90 + np.cumsum(np.random.default_rng(0).normal(rates, 0.1, (10_000, 700)), axis=1)
    crossed = (levels.max(axis=1) >= 100 - 0.5826 * 0.1).mean()  # the correction for steps of 1
    assert status(api, path)["crossed_unseen"] == pytest.approx(crossed, abs=0.02)
