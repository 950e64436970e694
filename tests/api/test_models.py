"""Models, revisions and registration."""

import pytest

from tests.api.support import (
    CALENDAR,
    PLAIN,
    SWITCHING,
    new_component,
    new_model,
    ok,
    readings,
    refused,
    stays,
    unique,
)


def test_only_a_changed_document_makes_a_revision(api):
    path = f"/v1/models/{unique('model')}"
    changed = {**PLAIN, "horizon": 900}
    answers = [api.put(path, json=document) for document in (PLAIN, PLAIN, changed)]
    assert [(a.status_code, a.json()["revision"]) for a in answers] == [
        (201, 1),
        (200, 1),
        (201, 2),
    ]
    assert ok(api.get(f"{path}?revision=1"))["document"]["horizon"] == 2000
    assert api.put(path, json=ok(api.get(path))["document"]).status_code == 200
    assert [each["created_by"] for each in ok(api.get(f"{path}/revisions"))["items"]] == [
        "local"
    ] * 2
    refused(api.get(f"{path}?revision={10**30}"), 404)


def test_components_follow_the_latest_revision(api):
    model = new_model(api)
    path = new_component(api, model=model)
    before = api.get(path)
    ok(api.put(f"/v1/models/{model}", json={**PLAIN, "signal": {"initial": 0, "threshold": 50}}))
    after = api.get(path, headers={"If-None-Match": before.headers["etag"]})
    assert ok(after)["model_revision"] == 2
    assert ok(after)["residual_life"]["mean"] < 0.6 * ok(before)["residual_life"]["mean"]


def test_a_revision_that_stored_events_would_not_fit_is_refused(api):
    model = new_model(api, SWITCHING)
    path = new_component(api, model=model)
    ok(api.post(f"{path}/transitions", json=stays((5, "heavy"))))
    problem = refused(api.put(f"/v1/models/{model}", json=PLAIN), 409, "environment.states")
    assert "'heavy'" in problem["detail"]
    refused(api.put(f"/v1/models/{model}", json=CALENDAR), 409, "clock")
    cycles = {**SWITCHING, "clock": {"kind": "usage", "unit": "cycles"}}
    refused(api.put(f"/v1/models/{model}", json=cycles), 409, "clock")
    assert (
        ok(api.get(path))["model_revision"] == ok(api.get(f"/v1/models/{model}"))["revision"] == 1
    )


def test_reordering_the_states_keeps_each_history(api):
    model = new_model(api, SWITCHING)
    path = new_component(api, model=model)
    ok(api.post(f"{path}/observations", json=readings((10, 9))))
    before = ok(api.get(f"{path}/posterior"))["rates"]["light"]["mean"]
    environment = {**SWITCHING["environment"], "states": ["parked", "heavy", "light"]}
    ok(api.put(f"/v1/models/{model}", json={**SWITCHING, "environment": environment}))
    assert ok(api.get(f"{path}/posterior"))["rates"]["light"]["mean"] == pytest.approx(before)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"rates": {"mean": 1, "sd": -1}}, "rates.sd"),
        ({"rates": {"mean": "1", "sd": 1}}, "rates.mean"),
        ({"variance": {"shape": 0, "scale": 1}}, "variance.shape"),
        ({"variance": -1}, "variance"),
        ({"signal": {"initial": 5, "threshold": 5}}, "signal.threshold"),
        ({"horizon": 0}, "horizon"),
        ({"family": "magic"}, "family"),
        ({"clock": {"kind": "calendar", "unit": "cycles"}}, "clock.unit"),
        ({"costs": {"planned": 1}}, "costs.failure"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_an_impossible_model_is_refused_by_its_field(api, change, field):
    path = f"/v1/models/{unique('model')}"
    refused(api.put(path, json={**PLAIN, **change}), 422, field)
    refused(api.get(path), 404)
    refused(api.post("/v1/lifetime", json={"model": {**PLAIN, **change}}), 422, f"model.{field}")


def test_registration_is_checked_against_the_model(api):
    path = f"/v1/components/{unique('part')}"
    refused(api.put(path, json={"model": "nothing"}), 422, "model")
    refused(api.put(path, json={"model": new_model(api, CALENDAR)}), 422, "installed_at")
    bad_state = {"model": new_model(api, SWITCHING), "initial_state": "hover"}
    refused(api.put(path, json=bad_state), 422, "initial_state")
    refused(api.get(path), 404)


def test_registering_again_keeps_the_events_and_must_fit_them(api):
    model = new_model(api, SWITCHING)
    path = new_component(api, model=model)
    ok(api.post(f"{path}/transitions", json=stays((5, "heavy"))))
    etag = api.get(path).headers["etag"]
    assert api.put(path, json={"model": model}).status_code == 200
    assert api.get(path, headers={"If-None-Match": etag}).status_code == 304
    refused(api.put(path, json={"model": model, "installed_at": 6}), 409, "installed_at")
    refused(api.put(path, json={"model": new_model(api)}), 409, "environment.states")
    ok(api.put(path, json={"model": model, "installed_at": 2, "tags": ["left"]}))
    status = ok(api.get(path))
    assert (status["age"], status["tags"], status["state"]) == (3, ["left"], "heavy")


def test_models_and_revisions_come_in_pages(api):
    def listing(path, field):
        found, cursor = [], {}
        while cursor is not None:
            page = ok(api.get(path, params={"limit": 2, **cursor}))
            found += [item[field] for item in page["items"]]
            cursor = page["next"] and {"cursor": page["next"]}
        return found

    *_, model = (new_model(api) for _ in range(3))
    for horizon in (700, 800, 900):
        ok(api.put(f"/v1/models/{model}", json={**PLAIN, "horizon": horizon}))
    assert listing(f"/v1/models/{model}/revisions", "revision") == [1, 2, 3, 4]
    whole = ok(api.get("/v1/models?limit=1000"))["items"]
    assert listing("/v1/models", "id") == [item["id"] for item in whole]


def test_a_transition_has_one_spelling(api):
    transitions = [{"source": "light", "to": "heavy", "rate": 1}]
    document = SWITCHING | {"environment": SWITCHING["environment"] | {"transitions": transitions}}
    refused(api.put("/v1/models/x", json=document), 422, "environment.transitions[0].from")


def test_an_edit_of_an_old_revision_is_refused_and_a_repeat_is_not(api):
    path = f"/v1/models/{new_model(api)}"
    labelled = PLAIN | {"label": {"name": "Leak"}}
    for _ in range(2):
        assert ok(api.put(f"{path}?based_on=1", json=labelled))["revision"] == 2
    late = api.put(f"{path}?based_on=1", json=PLAIN | {"horizon": 5})
    assert "now at revision 2" in refused(late, 409)["detail"]
    refused(api.put("/v1/models/absent?based_on=1", json=PLAIN), 409)
    refused(api.get("/v1/models/absent"), 404)
    brief = ok(api.get(f"{path}?brief=true"))
    assert brief["document"].keys() == {"family", "clock", "horizon", "label"}
    assert ok(api.get(f"{path}/revisions?brief=true"))["items"][1] == brief
