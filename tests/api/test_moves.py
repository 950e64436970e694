"""Positions, moves and the shelf, and the keys that follow them."""

from itertools import permutations

import pytest

from app.services.access.callers import Role
from app.services.access.keys import create_key
from app.store import assets, components
from tests.api.flying import BRAKE, PUMP, aircraft, day, fitted, move, read, said, status
from tests.api.support import (
    history_of,
    id_of,
    new_component,
    new_model,
    ok,
    readings,
    refused,
    stays,
    unique,
)
from tests.servers import in_thread

SQLITE = pytest.mark.parametrize("api", ["sqlite"], indirect=True)


def place(api, path):
    found = status(api, path)
    return found["asset"], found["position"], found["age"]


def test_a_part_put_in_an_occupied_position_shelves_the_one_before(api):
    asset = aircraft(api, (0, 0), (100, 1000))
    old, new = fitted(api, asset, position="1"), fitted(api, None)
    assert f"'{id_of(old)}' is on the shelf" in said(move(api, new, 40, asset, "1"))
    assert [place(api, each) for each in (old, new)] == [(None, None, 400), (asset, "1", 600)]
    assert "on the shelf" in said(status(api, old))
    ok(api.delete(f"{new}/installations/{day(40)}"))
    assert [place(api, each) for each in (old, new)] == [(asset, "1", 1000), (None, None, 0)]
    refused(
        api.post(f"{new}/installations", json={"time": day(0), "asset": asset, "position": "1"}),
        409,
        "position",
    )
    assert history_of(api, new) == []
    ok(api.post(f"{old}/outcome", json={"time": day(40), "kind": "removed"}))
    assert "whose service had ended" in said(move(api, new, 41, asset, "1"))
    assert place(api, old) == (asset, "1", 400)


@SQLITE
def test_the_moves_of_a_swap_may_arrive_in_any_order(api):
    model = new_model(api, PUMP)
    for order in permutations(range(2)):
        assets = aircraft(api, (0, 0), (100, 1000)), aircraft(api, (0, 5000), (100, 5200))
        paths = [fitted(api, asset, model=model, position="1") for asset in assets]
        for index in order:
            move(api, paths[index], 50, assets[1 - index], "1")
        assert [place(api, each) for each in paths] == [
            (assets[1], "1", 600),
            (assets[0], "1", 600),
        ]


@SQLITE
def test_a_registration_cannot_move_a_part_or_undo_its_move(api):
    first, second = aircraft(api, (0, 0), (10, 100)), aircraft(api, (0, 0), (10, 20))
    model = new_model(api, PUMP)
    path = fitted(api, first, model=model)
    assert "/installations" in refused(api.patch(path, json={"asset": second}), 409)["detail"]
    move(api, path, 5, second)
    for asset in (first, second):
        ok(api.put(path, json={"model": model, "asset": asset, "installed_at": day(0)}))
        assert place(api, path) == (second, None, 60)
    refused(api.put(path, json={"model": model, "asset": first}), 409, "installed_at")
    assert history_of(api, path, voided=True) == []
    assert ok(api.patch(path, json={"age": 40}))["asset"] == second
    assert place(api, path) == (second, None, 100)


def test_a_move_is_refused_if_the_model_lacks_the_new_aircrafts_states(api):
    first, second = aircraft(api, (0, 0), (10, 100)), unique("N")
    path = fitted(api, first, BRAKE)
    ok(api.post(f"/v1/assets/{second}/transitions", json=stays((day(1), "hover"))))
    refused(api.post(f"{path}/installations", json={"time": day(5), "asset": second}), 409, "asset")
    move(api, path, 5, None)
    ok(api.post(f"/v1/assets/{first}/transitions", json=stays((day(6), "hover"))))
    refused(api.post(f"/v1/assets/{first}/transitions", json=stays((day(4), "hover"))), 422)


def test_a_limited_key_follows_the_parts_on_its_aircraft(tmp_path):
    with in_thread(f"sqlite:///{tmp_path / 'keys.db'}") as api:
        path = fitted(api, "N1")
        keys = [create_key(api.database, Role.GATEWAY, name=n, assets=[n]) for n in ("N1", "N2")]
        one, two, admin = (
            {"Authorization": f"Bearer {key}"}
            for key in (*keys, create_key(api.database, Role.ADMIN))
        )

        def post(route, key, when, **fields):
            return api.post(route, json={"time": day(when), **fields}, headers=key).status_code

        moves, readings = f"{path}/installations", f"{path}/observations"
        assert [post(moves, key, 5, asset="N2") for key in (one, two, admin)] == [403, 403, 200]
        assert post(f"{path}/outcome", one, 5, kind="removed") == 403
        assert [post(readings, key, 6, value=1) for key in (one, two)] == [403, 200]
        assert post(readings, one, 4, value=1) == 200  # a late reading, from when it was on board
        assert [
            post("/v1/assets/N2/meters", key, 6, values={"hours": 1}) for key in (one, two)
        ] == [403, 200]
        refused(api.patch(path, json={"tags": ["x"]}, headers=one), 403)
        ruling = {"component": id_of(path), "type": "ruling", "time": day(6), "kind": "keep"}
        refused(api.post("/v1/events", json=[ruling], headers=two), 403)
        items = ok(api.get(f"{path}/history", headers=admin))["items"]
        assert [each["received_by"][:2] for each in items if "value" in each] == ["N1", "N2"]
        assert all(each["received_at"] > day(0) for each in items)


@SQLITE
def test_the_chart_and_the_export_show_moves(api):
    first, second = aircraft(api, (0, 0), (10, 100)), aircraft(api, (0, 0), (10, 20))
    path = fitted(api, first, position="1", age=50)
    move(api, path, 5, second, "2")
    read(api, path, (10, 1))
    chart = ok(api.get(f"{path}/chart"))
    assert chart["moves"] == [{"age": 100, "at": day(5), "asset": second, "position": "2"}]
    assert chart["channels"][0]["ages"] == [110]
    assert ok(api.get(f"{path}/forecast-history"))["items"][0]["age"] == 50
    assert [line.split(",")[-3:] for line in api.get(f"{path}/history.csv").text.split()[:3]] == [
        ["asset", "position", "initial_age"],
        [first, "1", "50"],
        [second, "2", ""],
    ]


def test_a_history_newest_first_is_the_reverse_whatever_the_page_across_moves(api):
    one, other = (aircraft(api, (0, 0), (60, 600)) for _ in range(2))
    for asset, days in ((one, range(0, 60, 2)), (other, range(1, 60, 3))):
        flown = [{"time": day(each), "state": ("normal", "desert")[each % 4 // 2]} for each in days]
        ok(api.post(f"/v1/assets/{asset}/transitions", json=flown))
    path = fitted(api, one, BRAKE, on=3)
    read(api, path, *((each, each / 10) for each in (4, 5, 6, 20, 31, 32, 33, 34, 50)))
    ok(api.post(f"{path}/transitions", json={"time": day(6), "state": "normal"}))
    for when, asset in ((20, other), (30, None), (40, one)):
        move(api, path, when, asset)
    ok(api.post(f"{path}/outcome", json={"time": day(52), "kind": "removed"}))
    whole = history_of(api, path)
    for limit in (3, 1000):
        assert history_of(api, path, newest_first=True, limit=limit) == whole[::-1]
    early = [each for each in whole if each["time"] <= day(20)]
    assert history_of(api, path, until=day(20), limit=5) == early
    assert history_of(api, path, until=day(20), limit=5, newest_first=True) == early[::-1]
    own = [each["time"] for each in history_of(api, path, own=True) if "state" in each]
    assert own == [day(6)]
    refused(api.get(f"{path}/history?until=5"), 422, "until")


def test_marks_and_the_audit_trail_can_be_newest_first(api):
    path = new_component(api)
    pairs = ((time, 900 if time == 9 else time + time % 3 / 2) for time in range(1, 20))
    ok(api.post(f"{path}/observations", json=readings(*pairs)))
    for time in (3, 1, 2):
        ok(api.delete(f"{path}/observations/{time}"))
    latest = history_of(api, path, newest_first=True, limit=7)
    assert [each["time"] for each in latest if "set_aside" in each] == [9]
    voided = history_of(api, path, voided=True, newest_first=True, limit=2)
    assert [each["time"] for each in voided] == [2, 1, 3]


@SQLITE
def test_a_move_locks_the_old_aircraft_before_the_part(api, monkeypatch):
    """A meter reading locks an aircraft and then its parts, so the other order would deadlock."""
    old, new = aircraft(api, (0, 0), (9, 90)), aircraft(api, (0, 0), (9, 90))
    path, locked = fitted(api, old), []

    def recording(lock):
        return lambda on, what, **how: locked.append(what) or lock(on, what, **how)

    for table in (assets, components):
        monkeypatch.setattr(table, "lock", recording(table.lock))
    move(api, path, 5, new)
    assert locked[:3] == [*sorted([old, new]), [id_of(path)]]
