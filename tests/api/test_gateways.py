"""Partial batches, gzip bodies, and changing a registration with care."""

import gzip
import json

import pytest

from app.settings import limits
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

SQLITE = pytest.mark.parametrize("api", ["sqlite"], indirect=True)
GZIP = {"Content-Encoding": "gzip"}


def test_a_partial_batch_keeps_its_good_rows_and_names_every_bad_one(api):
    path = new_component(api, installed_at=1)
    ok(api.post(f"{path}/observations", json=readings((2, 2))))
    row = {"component": id_of(path), "type": "observation"}
    batch = [
        {**row, "time": 3, "value": 3},
        {**row, "time": 2, "value": 2},
        {**row, "time": 2, "value": 9},
        {**row, "time": 0, "value": 0},
        {**row, "time": 4, "value": "high"},
        {**row, "type": "wash"},
        7,
        *({**row, "component": "nobody", "time": t, "value": 1} for t in range(150)),
        {**row, "time": 5, "value": 5},
    ]
    refused(api.post("/v1/events", json=batch), 422, "[4].value")
    receipt = ok(api.post("/v1/events?partial=true", json=batch))
    assert (receipt["accepted"], receipt["duplicates"]) == (2, 1)
    assert [each["row"] for each in receipt["rejected"]] == list(range(2, 157))
    assert "[3].time: This is before the installation" in receipt["rejected"][1]["detail"]
    assert [each["time"] for each in history_of(api, path)] == [2, 3, 5]
    assert ok(api.post("/v1/events?partial=true", json=batch[:1]))["rejected"] == []
    refused(api.post("/v1/events?partial=true", json=batch[0]), 422, "body")


@SQLITE
def test_a_gzip_body_is_inflated_up_to_the_limit(api):
    route = f"{new_component(api)}/observations"
    text = json.dumps(readings((1, 1), (2, 2))).encode() + b" " * 10**6
    two_members = gzip.compress(text[:9]) + gzip.compress(text[9:])
    assert ok(api.post(route, content=two_members, headers=GZIP))["accepted"] == 2
    for broken in (text, two_members[:-5]):
        refused(api.post(route, content=broken[:5000], headers=GZIP), 400)
    too_long = gzip.compress(b" " * (limits().max_body_bytes + 1), 1)
    refused(api.post(route, content=too_long, headers=GZIP), 413)


@SQLITE
def test_patch_changes_only_the_fields_given(api):
    path = new_component(api, asset=unique("N"), position="1", installed_at=5, tags=["a"], age=3)
    before = ok(api.patch(path, json={}))
    assert ok(api.patch(path, json={"tags": ["b"]})) == {**before, "tags": ["b"]}
    assert ok(api.patch(path, json={"asset": None}))["position"] is None
    assert [each["reason"] for each in history_of(api, path, voided=True)] == [
        "Changed `tags`.",
        "Changed `asset`, `position`.",
    ]
    refused(api.patch(path, json={"model": None}), 422, "model")
    refused(api.patch("/v1/components/nobody", json={}), 404)


@SQLITE
def test_a_put_may_ask_only_to_create(api):
    bodies = {"components": {"model": new_model(api)}, "models": PLAIN, "assets": {}}
    for kind, body in bodies.items():
        path = f"/v1/{kind}/{unique('new')}"
        twice = [api.put(path, json=body, headers={"If-None-Match": "*"}) for _ in range(2)]
        assert [each.status_code for each in twice] == [201, 412]
