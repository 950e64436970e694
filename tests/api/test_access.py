"""Keys, roles, and the service before it has a key."""

import json
import re

import pytest

from app.services.access.callers import Role
from app.services.access.keys import create_key, list_keys, revoke_key
from tests.api.support import PLAIN, SWITCHING, history_of, new_component, ok, refused, stays
from tests.servers import in_thread

OPEN = {"/healthz", "/readyz"}
GATEWAY = {
    "put_component",
    "post_observations",
    "post_transitions",
    "post_replacements",
    "post_outcome",
    "post_successor",
    "post_events",
    "post_asset_transitions",
    "patch_component",
    "post_maintenance",
    "post_installations",
    "post_meters",
    "put_asset",
    "patch_asset",
}
QUESTIONS = {"what_if", "post_lifetime"}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def data_routes(api):
    for path, methods in api.get("/openapi.json").json()["paths"].items():
        for method, operation in methods.items():
            if path not in OPEN:
                yield method, re.sub(r"\{\w+\}", "1", path), operation["operationId"]


@pytest.fixture
def fresh(database_url):
    with in_thread(database_url) as api:
        yield api


def test_every_route_admits_its_roles_and_no_other(fresh):
    keys = {role: create_key(fresh.database, role) for role in Role}
    routes = list(data_routes(fresh))
    assert len(routes) > 30
    for method, path, name in routes:
        reads = method == "get" or name in QUESTIONS
        allowed = {Role.ADMIN: True, Role.READER: reads, Role.GATEWAY: name in GATEWAY}
        for role, key in keys.items():
            status = fresh.request(method, path, headers=bearer(key)).status_code
            assert (status not in (401, 403)) == allowed[role], (name, role, status)
        for headers in ({}, bearer("wc_wrong"), {"Authorization": keys[Role.ADMIN]}):
            response = fresh.request(method, path, headers=headers)
            assert "wearcast keys create" in refused(response, 401)["detail"]
    assert fresh.get("/healthz").status_code == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "wearcast.example"}, 401),
        ({"Host": "127.0.0.1.example"}, 401),
        ({"X-Forwarded-For": "127.0.0.1"}, 401),
        ({"Forwarded": "for=192.0.2.1"}, 401),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_with_no_key_only_direct_loopback_clients_are_answered(api, headers, status):
    response = api.get("/v1/fleet", headers=headers)
    assert response.status_code == status
    assert status == 200 or "wearcast keys create" in response.json()["detail"]


def test_a_key_is_stored_hashed_and_revoking_the_last_does_not_open_the_service(fresh):
    key = create_key(fresh.database, Role.READER)
    ok(fresh.get("/v1/fleet", headers=bearer(key)))
    (row,) = list_keys(fresh.database)
    assert key.rpartition("_")[2] not in json.dumps(row)
    revoke_key(fresh.database, row.id)
    refused(fresh.get("/v1/fleet", headers=bearer(key)), 401)
    refused(fresh.get("/v1/fleet"), 401)


def test_a_limited_gateway_writes_only_to_its_assets(fresh):
    own, other = (new_component(fresh, SWITCHING, asset=asset) for asset in ("N1", "N2"))
    model = ok(fresh.get(other))["model"]
    admin = bearer(create_key(fresh.database, Role.ADMIN))
    fresh.headers.update(bearer(create_key(fresh.database, Role.GATEWAY, assets=["N1"])))
    flight = stays((1, "heavy"))
    ok(fresh.post(f"{own}/transitions", json=flight))
    ok(fresh.post("/v1/assets/N1/transitions", json=flight))
    ok(fresh.put("/v1/components/new", json={"model": model, "asset": "N1"}))
    refused(fresh.post(f"{other}/transitions", json=flight), 403)
    refused(fresh.post("/v1/assets/N2/transitions", json=flight), 403)
    refused(fresh.put("/v1/components/loose", json={"model": model}), 403)
    refused(fresh.put(other, json={"model": model, "asset": "N1"}), 403)
    both = [
        {"component": path.rpartition("/")[2], "type": "observation", "time": 2, "value": 1}
        for path in (own, other)
    ]
    refused(fresh.post("/v1/events", json=both), 403)
    fresh.headers.update(admin)
    assert [len(history_of(fresh, path)) for path in (own, other)] == [1, 0]


def test_the_audit_trail_names_the_key(fresh):
    fresh.headers.update(bearer(create_key(fresh.database, Role.ADMIN, name="planning")))
    assert ok(fresh.put("/v1/models/m", json=PLAIN))["created_by"].startswith("planning (key ")
    path = new_component(fresh, model="m")
    ok(fresh.post(f"{path}/observations", json={"time": 1, "value": 1}))
    assert ok(fresh.delete(f"{path}/observations/1"))["voided_by"].startswith("planning (key ")


def test_a_key_past_its_rate_is_told_when_to_retry_and_others_go_on(database_url):
    with in_thread(database_url, max_requests_per_second=0.01) as api:
        hasty, patient = (bearer(create_key(api.database, Role.READER)) for _ in range(2))
        ok(api.get("/v1/models", headers=hasty))
        response = api.get("/v1/models", headers=hasty)
        refused(response, 429)
        assert 1 <= int(response.headers["retry-after"]) <= 100
        ok(api.get("/v1/models", headers=patient))
