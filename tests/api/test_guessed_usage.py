"""No answer passes off as known what the meters, the utilisation or the horizon leave open."""

import gzip

import pytest
from scipy.stats import invgauss

from tests.api.flying import PUMP, aircraft, day, fitted, fly, move, read, said, status
from tests.api.support import id_of, new_component, new_model, ok, refused, unique

pytestmark = pytest.mark.parametrize("api", ["sqlite"], indirect=True)
CYCLES = {"kind": "usage", "unit": "cycles"}


def view(api, asset, until):
    return ok(api.get(f"/v1/assets/{asset}", params={"until": until}))


def test_putting_an_aircraft_in_storage_does_not_make_its_parts_younger(api):
    asset = aircraft(api, (100, 5000), (130, 5300))
    path = fitted(api, asset)
    ok(api.put(f"/v1/assets/{asset}", json={"utilisation": {"hours": 0}}))
    found = status(api, path)
    assert (found["age"], found["due_date"]) == (1300, None)
    assert "estimated at 10 a day" in said(found)
    assert "never falls due" in said(found)
    assert "never falls due" in said(view(api, asset, day(9000)))


def test_a_test_flight_in_a_heavy_check_does_not_set_the_utilisation(api):
    asset = aircraft(api, (0, 0), (70, 998), (99, 998), (100, 1000))
    path = fitted(api, asset, {**PUMP, "limits": {"hours": 1130}})
    assert status(api, path)["due_date"] == day(113)


@pytest.mark.parametrize(
    ("flown", "stated", "doubt"),
    [
        ([(0, 0), (0.5, 1)], {}, "only 0.5 days"),
        ([(0, 0), (70, 940), (100, 1000)], {}, "2 hours a day, though its meter has run 10"),
        ([(0, 0), (100, 1000)], {"hours": 1}, "1 hours a day, though its meter has run 10"),
        ([(0, 0), (100, 1000)], {"hours": 300}, "more than a day has"),
    ],
)
def test_a_doubtful_utilisation_is_warned_of(api, flown, stated, doubt):
    asset = aircraft(api, *flown)
    ok(api.patch(f"/v1/assets/{asset}", json={"utilisation": stated}))
    assert doubt in said(status(api, fitted(api, asset)))
    assert doubt in said(view(api, asset, day(101)))


def test_a_meter_reading_with_a_digit_too_many_is_warned_of(api):
    def post(when, cycles):
        return said(ok(api.post(meters, json={"time": day(when), "values": {"cycles": cycles}})))

    meters = f"/v1/assets/{unique('N')}/meters"
    assert [post(0, 8000), post(10, 8040), post(10.01, 8041)] == ["", "", ""]
    assert "over 10 times its usual" in post(11, 80450)


def test_a_gap_in_the_meters_hides_no_limit(api):
    unmetered, metered = aircraft(api, (0, 0), (10, 100)), aircraft(api, (0, 0), (20, 200))
    rows = [{"time": day(when), "values": {"cycles": 4 * when}} for when in (0, 20)]
    ok(api.post(f"/v1/assets/{metered}/meters", json=rows))
    model = new_model(api, {**PUMP, "limits": {"cycles": 1000}})
    spent, other = (
        fitted(api, unmetered, model=model, prior_usage={"cycles": prior}) for prior in (970, 0)
    )
    for path in (spent, other):
        move(api, path, 10, metered)
    found = status(api, spent)
    assert (found["action"], found["cause"], found["due"]) == ("replace_now", "limit", 0)
    assert found["limits"][0]["used"] == 1010
    found = view(api, metered, day(30))
    assert (found["due"], found["unknown"]) == ([id_of(spent)], [id_of(other)])
    assert "cannot be counted" in said(found)
    assert "hard limit" in said(ok(api.get(f"/v1/fleet/demand?model={model}"))["items"][0])


def test_the_view_gives_no_risk_past_the_horizon(api):
    asset = aircraft(api, (0, 0), (10, 100))
    part = id_of(fitted(api, asset, {**PUMP, "horizon": 1000}))
    assert view(api, asset, day(100))["can_wait"] == [part]
    found = view(api, asset, day(2000))
    assert (found["unknown"], found["risk"]["high"]) == ([part], 1)


def test_a_number_for_until_is_not_silently_put_on_another_clock(api):
    asset = unique("N")
    own = [new_component(api, each, asset=asset) for each in (PUMP, {**PUMP, "clock": CYCLES})]
    moved = new_component(api, PUMP, asset=unique("N"))
    ok(api.post(f"{moved}/installations", json={"time": 10, "asset": asset}))
    found = view(api, asset, 500)
    assert (set(found["can_wait"]), found["unknown"]) == ({*map(id_of, own)}, [id_of(moved)])
    assert "500 in each of" in said(found)


def test_a_wash_does_not_end_a_silence_but_an_overhaul_does(api):
    path = fitted(api, aircraft(api, (0, 0), (990, 9900)))
    read(api, path, (300, 30), (600, 60))
    crossed = status(api, path)["crossed_unseen"]
    ok(api.post(f"{path}/maintenance", json={"time": day(989), "kind": "restoration"}))
    assert status(api, path)["crossed_unseen"] == pytest.approx(crossed)
    assert crossed > 0.3
    ok(api.post(f"{path}/maintenance", json={"time": day(989.5), "kind": "overhaul"}))
    assert status(api, path)["crossed_unseen"] == 0


def test_the_export_of_a_displaced_part_keeps_its_time_on_the_shelf(api):
    asset, copy, model = aircraft(api, (0, 0), (90, 900)), unique("N"), new_model(api, PUMP)
    path = fitted(api, asset, model=model, position="1", age=50)
    read(api, path, (10, 1.5), (60, 2.5))
    fitted(api, asset, model=model, position="1", on=20)
    move(api, path, 60, asset, "2")
    table = api.get(f"{path}/history.csv").text.replace(asset, copy).replace("part-", "copy-")
    ok(api.post(f"/v1/imports?model={model}", content=table))
    fly(api, copy, (0, 0), (90, 900))
    ours, theirs = status(api, path), status(api, path.replace("part-", "copy-"))
    assert (theirs["age"], theirs["due"]) == (550, ours["due"])


def test_a_gzip_body_without_its_header_is_told_so(api):
    problem = refused(api.post("/v1/events", content=gzip.compress(b"[]")), 400)
    assert "Content-Encoding: gzip" in problem["detail"]


def test_replacing_one_member_does_not_end_the_silence_of_another(api):
    member = {"signal": {"initial": 0, "threshold": 10}, "rate": 0.01, "variance": 0.001}
    members = {"gear": member, "bearing": member}
    system = {"family": "coupled", "clock": PUMP["clock"], "interaction": "continuous"}
    path = fitted(api, aircraft(api, (0, 0), (90, 900)), {**system, "members": members})
    ok(
        api.post(
            f"{path}/observations", json={"time": day(50), "values": {"gear": 6, "bearing": 7}}
        )
    )
    ok(api.post(f"{path}/replacements", json={"time": day(85), "member": "bearing"}))
    gear = invgauss(400 / 16_000, scale=16_000).cdf(400)  # a gap of 4, with 400 hours unread
    assert status(api, path)["crossed_unseen"] == pytest.approx(gear, abs=0.02)
