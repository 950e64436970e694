"""Correcting a reading, a part's successor, and the archive."""

from app.services.fleet.refresh import refresh_stale
from tests.api.flying import BRAKE, day, fly, move, read
from tests.api.support import (
    PLAIN,
    history_of,
    id_of,
    new_component,
    new_model,
    ok,
    readings,
    refused,
    unique,
)


def median(api, path):
    return ok(api.get(f"{path}/residual-life?p=0.5"))["quantiles"][0]["time"]


def listed(api, model):
    return [item["id"] for item in ok(api.get("/v1/fleet", params={"model": model}))["items"]]


def restore(api, entry, **body):
    return api.post(f"/v1/archive/{entry['id']}/restore", json=body or None)


def test_a_corrected_reading_answers_as_if_it_had_been_right(api):
    typo, right = new_component(api), new_component(api)
    ok(api.post(f"{typo}/observations", json=readings((10, 11), (20, 95))))
    ok(api.post(f"{typo}/rulings", json={"time": 20, "kind": "set_aside"}))
    ok(api.post(f"{right}/observations", json=readings((10, 11), (20, 19.5))))
    assert median(api, typo) != median(api, right)
    body = {"value": 19.5, "reason": "Misread"}
    assert ok(api.put(f"{typo}/observations/20", json=body))["previous"]["value"] == 95
    assert ok(api.put(f"{typo}/observations/20", json=body))["previous"] is None
    assert median(api, typo) == median(api, right)
    trail = history_of(api, typo, voided=True)
    assert [(each["type"], each["reason"]) for each in trail] == [
        ("observation", "Misread"),
        ("ruling", "Misread"),
    ]
    assert ok(api.put(f"{typo}/observations/20", json={"value": 95}))["value"] == 95
    refused(api.put(f"{typo}/observations/21", json=body), 404)
    refused(api.put(f"{typo}/observations/20", json={"reason": "None given"}), 422, "value")
    assert history_of(api, typo)[-1]["value"] == 95


def test_a_successor_takes_the_place_or_nothing_changes(api):
    asset, new = unique("N"), unique("new")
    old = new_component(api, asset=asset, position="left", tags=["gear"])
    body = {"time": 50, "kind": "removed", "id": new, "age": 5}
    for taken in (old, new_component(api)):
        refused(api.post(f"{old}/successor", json={**body, "id": id_of(taken)}), 409, "id")
    assert history_of(api, old) == []
    first, again = (api.post(f"{old}/successor", json=body) for _ in range(2))
    assert (first.status_code, again.status_code) == (201, 200)
    shown = [first.json()[name] for name in ("id", "asset", "position", "tags", "installed_at")]
    assert shown == [new, asset, "left", ["gear"], 50]
    assert ok(api.get(old))["action"] == "ended"
    assert ok(api.get(f"/v1/components/{new}"))["age"] == 5


def test_an_archived_component_frees_its_id_and_comes_back_whole(api):
    model = new_model(api)
    path = new_component(api, model=model, tags=["a"], attributes={"batch": "b2"})
    ok(api.post(f"{path}/observations", json=readings((10, 11), (20, 99), (30, 28))))
    ok(api.delete(f"{path}/observations/20"))
    before, trail = ok(api.get(path)), history_of(api, path, voided=True)
    entry = ok(api.delete(path, params={"reason": "Sold"}))
    assert (entry["kind"], entry["name"], entry["reason"]) == ("component", id_of(path), "Sold")
    assert entry == ok(api.get("/v1/archive?limit=1"))["items"][0]
    refused(api.get(path), 404)
    refused(api.delete(path), 404)
    assert listed(api, model) == []
    assert history_of(api, f"/v1/archive/{entry['id']}", voided=True) == trail
    assert ok(api.get("/v1/fleet/demand", params={"model": model}))["items"] == []

    ok(api.put(path, json={"model": model}))
    assert history_of(api, path) == []
    refused(restore(api, entry), 409, "name")
    name = unique("back")
    restored = ok(restore(api, entry, name=name, reason="Not sold"))
    assert ok(restore(api, entry)) == restored
    assert ok(api.get(f"/v1/components/{name}")) == before | {"id": name}
    assert history_of(api, f"/v1/components/{name}", voided=True) == trail
    assert ok(api.get("/v1/archive?restored=true&limit=1"))["items"] == [restored]
    assert entry["id"] not in [each["id"] for each in ok(api.get("/v1/archive"))["items"]]
    refused(restore(api, {"id": "none"}), 404)


def test_an_archived_part_leaves_its_position_and_takes_it_again(api):
    model, asset = new_model(api, BRAKE), unique("N")
    fly(api, asset, (0, 1000), (100, 2000))
    old = new_component(api, model=model, installed_at=day(0), asset=asset, position="left")
    new = new_component(api, model=model, installed_at=day(0))
    move(api, new, 60, asset, "left")
    read(api, new, (70, 5))
    before = [ok(api.get(path)) for path in (old, new)]
    entry = ok(api.delete(new))
    assert id_of(old) in entry["warnings"][0]
    assert [ok(api.get(old))[name] for name in ("position", "age")] == ["left", 1000]
    assert id_of(new) not in api.get(f"/v1/assets/{asset}").text
    ok(restore(api, entry))
    assert [ok(api.get(path)) for path in (old, new)] == before


def test_a_model_takes_its_components_only_if_asked(api):
    model = new_model(api)
    ok(api.put(f"/v1/models/{model}", json={**PLAIN, "horizon": 1500}))
    path, alone = (new_component(api, model=model, asset=unique("N")) for _ in range(2))
    ok(api.post(f"{path}/observations", json=readings((10, 11))))
    life, single = median(api, path), ok(api.delete(alone))
    assert "with_components" in refused(api.delete(f"/v1/models/{model}"), 409)["detail"]
    job = ok(api.post(f"/v1/models/{model}/fit"))
    entry = ok(api.delete(f"/v1/models/{model}?with_components=true"))
    for gone in (f"/v1/models/{model}", path, f"/v1/jobs/{job['id']}"):
        refused(api.get(gone), 404)
    refused(api.delete(f"/v1/models/{model}"), 404)
    refused(restore(api, single), 409, "model")

    cycles = {**PLAIN, "clock": {"kind": "usage", "unit": "cycles"}}
    assert ok(api.put(f"/v1/models/{model}", json=cycles))["revision"] == 1
    ok(api.put(path, json={"model": model}))
    refused(restore(api, single), 409, "clock")
    refused(restore(api, entry), 409, "name")
    name = unique("old")
    refused(restore(api, entry, name=name), 409, "prefix")
    ok(restore(api, entry, name=name, prefix="old-"))
    ok(restore(api, single, model=name))
    assert len(ok(api.get(f"/v1/models/{name}/revisions"))["items"]) == 2
    assert median(api, f"/v1/components/old-{id_of(path)}") == life
    while refresh_stale(api.database, 60):
        pass
    assert sorted(listed(api, name)) == [f"old-{id_of(path)}", id_of(alone)]
    ok(api.delete(f"/v1/models/{name}?with_components=true"))  # so that its fit is never run
