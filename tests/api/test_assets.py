"""Transitions that are posted once for a whole aircraft."""

import json

from tests.api.support import (
    CALENDAR,
    SWITCHING,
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

FLIGHTS = stays(*((t, "heavy" if t % 2 else "light") for t in range(1, 600)))


def posterior(api, path):
    return {**ok(api.get(f"{path}/posterior")), "history_version": None}


def test_an_assets_transitions_count_as_a_components_own_since_its_installation(api):
    model, asset = new_model(api, SWITCHING), unique("N")
    early = new_component(api, model=model, asset=asset, installed_at=11.5)
    ok(api.post(f"/v1/assets/{asset}/transitions", json=FLIGHTS[:5] + FLIGHTS[40:]))
    ok(api.get(f"{early}/posterior"))
    assert ok(api.post(f"/v1/assets/{asset}/transitions", json=FLIGHTS))["accepted"] == 35
    late = new_component(api, model=model, asset=asset, installed_at=11.5)
    alone = new_component(api, model=model, installed_at=11.5, initial_state="heavy")
    ok(api.post(f"{alone}/transitions", json=FLIGHTS[11:]))
    for path in (early, late, alone):
        ok(api.post(f"{path}/observations", json=readings((50, 30))))
    assert posterior(api, early) == posterior(api, late) == posterior(api, alone)
    assert history_of(api, late)[0] == {"type": "transition", **FLIGHTS[11], "asset": asset}


def test_an_ended_component_and_one_without_states_pass_over_the_assets_log(api):
    asset = unique("N")
    ended, plain = new_component(api, SWITCHING, asset=asset), new_component(api, asset=asset)
    ok(api.post(f"{ended}/outcome", json={"time": 2.5, "kind": "removed"}))
    ok(api.post(f"/v1/assets/{asset}/transitions", json=FLIGHTS[:9]))
    assert [event["time"] for event in history_of(api, ended)] == [1, 2, 2.5]
    assert history_of(api, plain) == []
    ok(api.delete(f"{ended}/outcome"))
    assert ok(api.get(ended))["at"] == 9


def test_a_components_own_transition_overrules_its_assets(api):
    asset = unique("N")
    path = new_component(api, SWITCHING, asset=asset)
    ok(api.post(f"/v1/assets/{asset}/transitions", json=stays((5, "heavy"), (6, "light"))))
    ok(api.post(f"{path}/transitions", json=stays((5, "light"))))
    assert [event["state"] for event in history_of(api, path, limit=1)] == ["light", "light"]


def test_voiding_an_assets_transition_changes_its_components(api):
    asset = unique("N")
    path = new_component(api, SWITCHING, asset=asset)
    ok(api.post(f"/v1/assets/{asset}/transitions", json=stays((5, "heavy"))))
    assert ok(api.get(path))["state"] == "heavy"
    ok(api.delete(f"/v1/assets/{asset}/transitions/5"))
    assert ok(api.get(path))["state"] == "light"
    assert history_of(api, f"/v1/assets/{asset}", voided=True)[0]["state"] == "heavy"


def test_an_assets_log_must_fit_every_model_on_it(api):
    asset, model = unique("N"), new_model(api, SWITCHING)
    route = f"/v1/assets/{asset}/transitions"
    path = new_component(api, model=model, asset=asset)
    refused(api.post(route, json=stays((1, "heavy"), (2, "hover"))), 422, "[1].state")
    refused(api.post(route, json={"time": "2026-01-01T00:00:00Z", "state": "heavy"}), 422, "time")
    ok(api.post(route, json=stays((1, "heavy"))))
    refused(api.post(route, json=stays((1, "light"))), 409, "[0].state")
    dated = {
        "model": new_model(api, CALENDAR),
        "asset": asset,
        "installed_at": "2026-01-01T00:00:00Z",
    }
    refused(api.put(f"/v1/components/{unique('part')}", json=dated), 409, "asset")
    cycles = new_model(api, {**SWITCHING, "clock": {"kind": "usage", "unit": "cycles"}})
    refused(
        api.put(f"/v1/components/{unique('part')}", json={"model": cycles, "asset": asset}), 409
    )
    refused(api.put(path, json={"model": model, "asset": unique("N")}), 409, "asset")


def test_the_state_that_a_component_starts_in_must_stay_known(api):
    asset, model = unique("N"), new_model(api, SWITCHING)
    route = f"/v1/assets/{asset}/transitions"
    path = new_component(api, model=model, asset=asset, installed_at=20)
    environment = {**SWITCHING["environment"], "states": ["parked", "heavy", "light"]}
    ok(api.put(f"/v1/models/{model}", json={**SWITCHING, "environment": environment}))
    assert ok(api.get(path))["state"] == "light"
    refused(api.post(route, json=stays((20, "Heavy"))), 422, "[0].state")
    ok(api.post(route, json=stays((5, "hover"), (10, "heavy"))))
    renamed = json.loads(json.dumps(SWITCHING).replace("heavy", "hard"))
    refused(api.put(f"/v1/models/{model}", json=renamed), 409, "asset")
    refused(api.put(path, json={"model": model, "installed_at": 20}), 409, "asset")
    ok(api.delete(f"{route}/10"))
    assert "'hover'" in ok(api.get(path))["reason"]


def test_components_on_two_clocks_are_named_until_one_has_gone(api):
    asset, cycles = unique("N"), {**SWITCHING, "clock": {"kind": "usage", "unit": "cycles"}}
    paths = [new_component(api, document, asset=asset) for document in (SWITCHING, cycles)]
    route = f"/v1/assets/{asset}/transitions"
    detail = refused(api.post(route, json=stays((9, "heavy"))), 409, "asset")["detail"]
    assert all(id_of(path) in detail for path in paths)
    ok(api.post(f"{paths[1]}/outcome", json={"time": 3, "kind": "removed"}))
    assert ok(api.post(route, json=stays((9, "heavy"))))["accepted"] == 1
