"""Posting, listing and voiding events."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.store import components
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


def test_the_same_event_again_is_a_duplicate(api):
    path = new_component(api)
    assert ok(api.post(f"{path}/observations", json={"time": 5, "value": 4})) == {
        "accepted": 1,
        "duplicates": 0,
    }
    again = ok(api.post(f"{path}/observations", json=readings((5.0, 4.0), (6, 5), (6, 5))))
    assert again == {"accepted": 1, "duplicates": 2}
    assert ok(api.get(path))["history_version"] == 2


def test_another_value_at_a_stored_time_conflicts_and_stores_nothing(api):
    path = new_component(api)
    ok(api.post(f"{path}/observations", json={"time": 5, "value": 4}))
    problem = refused(
        api.post(f"{path}/observations", json=readings((1, 1), (5, 9))), 409, "[1].value"
    )
    assert problem["errors"][0]["row"] == 1
    refused(api.post(f"{path}/observations", json=readings((7, 1), (7, 2))), 409, "[1].value")
    assert len(history_of(api, path)) == 1


@pytest.mark.parametrize(
    ("route", "row", "field"),
    [
        ("observations", '{"time": 2, "value": NaN}', "value"),
        ("observations", '{"time": 2, "value": "NaN"}', "value"),
        ("observations", '{"time": 2, "value": 1e999}', "value"),
        ("observations", '{"time": 2, "value": -Infinity}', "value"),
        ("observations", '{"time": 2, "value": 1e300}', "value"),
        ("observations", '{"time": 2, "value": %s}' % ("9" * 400), "value"),
        ("observations", '{"time": 2, "value": "3"}', "value"),
        ("observations", '{"time": 2, "value": true}', "value"),
        ("observations", '{"time": 2, "value": null}', "value"),
        ("observations", '{"time": 2}', "value"),
        ("observations", '{"time": 2, "values": {"iron": 1}}', "values"),
        ("observations", '{"time": 2, "value": 1, "vaule": 1}', "vaule"),
        ("observations", '{"time": NaN, "value": 1}', "time"),
        ("observations", '{"time": "2", "value": 1}', "time"),
        ("observations", '{"time": -1, "value": 1}', "time"),
        ("observations", '{"time": "2026-01-01T00:00:00Z", "value": 1}', "time"),
        ("transitions", '{"time": 2, "state": "hover"}', "state"),
        ("transitions", '{"time": 2, "state": "li\\u0000ght"}', "state"),
        ("transitions", '{"time": 2, "state": 1}', "state"),
    ],
)
def test_a_bad_row_is_named_and_its_batch_is_not_stored(api, route, row, field):
    path = new_component(api, SWITCHING)
    good = '{"time": 1, "value": 1}' if route == "observations" else '{"time": 1, "state": "heavy"}'
    refused(api.post(f"{path}/{route}", content=f"[{good}, {row}]"), 422, f"[1].{field}")
    refused(api.post(f"{path}/{route}", content=row), 422, field)
    assert history_of(api, path) == []


@pytest.mark.parametrize("body", [b"{", b"\xff\xfe{}", b'{"time": 1, "state": "\\ud800"}', b" "])
def test_a_body_that_is_not_json_is_refused(api, body):
    refused(api.post(f"{new_component(api, SWITCHING)}/transitions", content=body), 400)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        (5, "calendar clock"),
        ("2026-03-01T12:00:00", "no UTC offset"),
        ("2026-03-01", "RFC 3339"),
        ("2026-02-30T12:00:00Z", "no such time"),
        ("2025-12-31T23:59:59Z", "before the installation"),
    ],
)
def test_a_bad_calendar_time_is_refused_with_its_cause(api, time, cause):
    path = new_component(api, CALENDAR, installed_at="2026-01-01T00:00:00Z")
    response = api.post(f"{path}/observations", json={"time": time, "value": 1})
    assert cause in refused(response, 422, "time")["detail"]


def test_mixed_utc_offsets_order_by_the_moment(api):
    path = new_component(api, CALENDAR, installed_at="2026-01-01T00:00:00Z")
    written = [
        "2026-01-02T09:00:00+09:00",
        "2026-01-01T20:00:00-05:00",
        "2026-01-02T00:30:00.000001Z",
    ]
    ok(api.post(f"{path}/observations", json=readings(*zip(written, [1, 3, 2], strict=True))))
    assert [event["value"] for event in history_of(api, path)] == [1, 2, 3]
    assert history_of(api, path)[1]["time"] == "2026-01-02T00:30:00.000001Z"
    same_moment = {"time": "2026-01-02T00:00:00Z", "value": 1}
    assert ok(api.post(f"{path}/observations", json=same_moment))["duplicates"] == 1


def test_a_batch_spans_components_and_is_all_or_nothing(api):
    model = new_model(api, SWITCHING)
    first, second = (new_component(api, model=model) for _ in range(2))
    batch = [
        {"component": id_of(first), "type": "observation", "time": 3, "value": 2},
        {"component": id_of(second), "type": "outcome", "time": 9, "kind": "removed"},
        {"component": id_of(first), "type": "transition", "time": 3, "state": "heavy"},
    ]
    stranger = {"component": "nobody", "type": "observation", "time": 1, "value": 1}
    refused(api.post("/v1/events", json=[*batch, stranger]), 404, "[3].component")
    refused(api.post("/v1/events", json=[*batch, {**batch[0], "type": "x"}]), 422, "[3].type")
    assert history_of(api, first) == history_of(api, second) == []
    assert ok(api.post("/v1/events", json=batch))["accepted"] == 3
    assert [event["type"] for event in history_of(api, first)] == ["transition", "observation"]


def test_nothing_follows_the_outcome(api):
    path = new_component(api)
    ok(api.post(f"{path}/observations", json=readings((10, 9))))
    refused(api.post(f"{path}/outcome", json={"time": 9, "kind": "failed"}), 409, "time")
    ok(api.post(f"{path}/outcome", json={"time": 20, "kind": "failed"}))
    refused(api.post(f"{path}/observations", json={"time": 21, "value": 1}), 409, "time")
    refused(api.post(f"{path}/outcome", json={"time": 30, "kind": "failed"}), 409, "time")
    refused(api.post(f"{path}/outcome", json={"time": 20, "kind": "removed"}), 409, "kind")
    assert ok(api.post(f"{path}/observations", json=readings((15, 14))))["accepted"] == 1
    status = ok(api.get(path))
    assert (status["action"], status["outcome"]["kind"]) == ("ended", "failed")
    assert ok(api.get(f"{path}/residual-life"))["mean"] == 0
    assert ok(api.get(f"{path}/residual-life?at=15"))["mean"] > 50


def test_a_voided_event_leaves_the_answer_and_stays_in_the_audit_trail(api):
    path = new_component(api)
    ok(api.post(f"{path}/observations", json=readings((10, 9))))
    before = ok(api.get(f"{path}/residual-life"))
    ok(api.post(f"{path}/observations", json=readings((12.5, 900))))
    assert ok(api.get(f"{path}/residual-life"))["mean"] == 0
    ok(api.delete(f"{path}/observations/12.5", params={"reason": "A slipped decimal point"}))
    assert ok(api.get(f"{path}/residual-life")) == {**before, "history_version": 3}
    (voided,) = history_of(api, path, voided=True)
    assert (voided["value"], voided["voided_by"]) == (900, "local")
    assert voided["reason"] == "A slipped decimal point"
    refused(api.delete(f"{path}/observations/12.5"), 404)
    resent = ok(api.post(f"{path}/observations", json=readings((12.5, 900))))
    assert (resent["accepted"], resent["duplicates"], len(resent["warnings"])) == (0, 1, 1)
    assert ok(api.post(f"{path}/observations", json=readings((12.5, 9.0))))["accepted"] == 1


def test_a_voided_event_comes_back_only_when_reinstated(api):
    path = new_component(api)
    ok(api.post(f"{path}/observations", json=readings((1, 2))))
    ok(api.delete(f"{path}/observations/1"))
    ok(api.post(f"{path}/observations", json={"time": 1, "value": 2, "reinstate": True}))
    assert len(history_of(api, path)) == len(history_of(api, path, voided=True)) == 1


def test_a_date_in_the_future_is_stored_with_a_warning(api):
    path = new_component(api, CALENDAR, installed_at="2026-01-01T00:00:00Z")
    receipt = ok(api.post(f"{path}/observations", json=readings(("2162-01-01T00:00:00Z", 1))))
    assert "future" in receipt["warnings"][0]


@pytest.mark.parametrize("api", ["postgres"], indirect=True)  # SQLite has one writer at a time
def test_posts_to_a_held_component_wait_apart_from_the_rest(api):
    held, free = new_component(api), new_component(api)
    with ThreadPoolExecutor(20) as pool:

        def while_held(connection):
            components.lock(connection, [id_of(held)])
            route = f"{held}/observations"
            waiting = [pool.submit(api.post, route, json=readings((t, 1))) for t in range(20)]
            for time in range(20):
                ok(api.post(f"{free}/observations", json=readings((time, 1)), timeout=30))
            assert not any(each.done() for each in waiting)
            return waiting

        assert all(each.result().is_success for each in api.database.write(while_held))


def test_voiding_the_outcome_returns_a_component_to_service(api):
    path = new_component(api, CALENDAR, installed_at="2026-01-01T00:00:00Z")
    ok(api.post(f"{path}/outcome", json={"time": "2026-01-02T00:00:00Z", "kind": "failed"}))
    ok(api.delete(f"{path}/outcome"))
    ok(api.post(f"{path}/transitions", json=stays(("2026-01-03T01:00:00+01:00", "heavy"))))
    assert ok(api.get(path))["state"] == "heavy"
    ok(api.delete(f"{path}/transitions/2026-01-03T01:00:00+01:00"))
    assert ok(api.get(path))["state"] == "light"


def test_a_heartbeat_adds_time_and_no_transition(api):
    path = new_component(api, SWITCHING)
    ok(api.post(f"{path}/transitions", json=stays((10, "light"), (50, "light"))))
    rate = ok(api.get(f"{path}/posterior"))["transitions"][0]
    assert (rate["shape"], rate["scale"]) == (2, pytest.approx(1 / (100 + 50)))


def test_an_unlisted_transition_is_stored_with_a_warning(api):
    path = new_component(api, SWITCHING)
    receipt = ok(api.post(f"{path}/transitions", json=stays((10, "parked"))))
    assert receipt["accepted"] == 1
    for answer in (receipt, ok(api.get(path))):
        assert any("'light' to 'parked'" in warning for warning in answer["warnings"])


def test_history_pages_cover_every_event_once(api):
    path = new_component(api, SWITCHING)
    ok(api.post(f"{path}/observations", json=readings(*((t, t) for t in range(1, 8)))))
    ok(api.post(f"{path}/transitions", json=stays(*((t, "heavy") for t in range(1, 8)))))
    assert history_of(api, path, limit=3) == history_of(api, path)
    assert len(history_of(api, path, limit=1)) == 14
    refused(api.get(f"{path}/history?cursor=nonsense"), 422, "cursor")


def test_concurrent_posts_to_one_component_lose_nothing(api):
    path = new_component(api)

    def post(time):
        return ok(api.post(f"{path}/observations", json={"time": time, "value": time / 10}))

    with ThreadPoolExecutor(16) as pool:
        receipts = list(pool.map(post, [*range(1, 101), *range(100, 0, -1)]))
    assert sum(receipt["accepted"] for receipt in receipts) == 100
    assert [event["time"] for event in history_of(api, path)] == list(range(1, 101))
    assert ok(api.get(path))["history_version"] == 100


def test_an_id_may_hold_a_slash_a_percent_sign_and_accents(api):
    stem = unique("é")
    path = f"/v1/components/{stem}%2FP%20N%2541"
    assert ok(api.put(path, json={"model": new_model(api)}))["id"] == f"{stem}/P N%41"
    assert ok(api.post(f"{path}/observations", json=readings((1, 1))))["accepted"] == 1
    refused(api.get("/v1/components/a%00b"), 422, "id")


def test_a_cache_buster_and_an_empty_at_change_no_answer(api):
    path = new_component(api)
    ok(api.post(f"{path}/observations?_=17", json={"time": 1, "value": 1}))
    assert ok(api.get(f"{path}?_=17")) == ok(api.get(path))
    life = f"{path}/residual-life?t=100&t=200&p=0.05"
    assert ok(api.get(f"{life}&_=17&at=")) == ok(api.get(life))
    assert ok(api.get(f"{life}&at=0"))["at"] == 0
    refused(api.get(f"{life}&_at=0"), 422, "_at")


def test_what_a_route_would_ignore_is_refused(api):
    path, reading = new_component(api), {"time": 1, "value": 1}
    refused(api.post(f"{path}/observations?dry_run=true", json=reading), 422, "dry_run")
    assert ok(api.post(f"{path}/observations", json=reading))["accepted"] == 1
    refused(api.get(f"{path}?risk=0.001"), 422, "risk")
    refused(api.get(f"{path}/replacement?risk=0.001&risk=0.5"), 422, "risk")
    refused(api.request("DELETE", f"{path}/observations/1", json={"reason": "Loose"}), 422, "body")
    ok(api.request("DELETE", f"{path}/observations/1", json={}))
