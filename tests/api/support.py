"""Small models, and shortcuts for talking to the service."""

import uuid

from tests.servers import wait_for

HOURS = {"kind": "usage", "unit": "hours"}
PLAIN = {
    "family": "diffusion",
    "clock": HOURS,
    "horizon": 2000,
    "signal": {"initial": 0, "threshold": 100},
    "rates": {"mean": 1, "sd": 0.2},
    "variance": {"shape": 10, "scale": 9},
}
SWITCHING = {
    **PLAIN,
    "environment": {
        "kind": "markov",
        "states": ["light", "heavy", "parked"],
        "transitions": [
            {"from": "light", "to": "heavy", "rate": {"shape": 2, "scale": 0.01}},
            {"from": "heavy", "to": "light", "rate": 0.02},
        ],
    },
    "rates": {"light": {"mean": 0.8, "sd": 0.25}, "heavy": 1.1, "parked": 0},
    "offsets": {"heavy": {"mean": 2, "sd": 1}},
}
CALENDAR = {**SWITCHING, "clock": {"kind": "calendar", "unit": "hours"}}
COSTS = {"planned": 1, "failure": 10, "inspection_interval": 5}


def unique(stem):
    return f"{stem}-{uuid.uuid4().hex[:8]}"


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refused(response, status, field=None):
    """The problem in a response, which must have this status and name this field."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    if field:
        assert field in [fault["field"] for fault in problem["errors"]], problem
        assert field in problem["detail"]
    return problem


def new_model(api, document=PLAIN):
    model = unique("model")
    ok(api.put(f"/v1/models/{model}", json=document))
    return model


def new_component(api, document=PLAIN, *, model=None, **registration):
    """The path of a new component."""
    path = f"/v1/components/{unique('part')}"
    ok(api.put(path, json={"model": model or new_model(api, document), **registration}))
    return path


def id_of(path):
    return path.rpartition("/")[2]


def readings(*pairs):
    return [{"time": time, "value": value} for time, value in pairs]


def stays(*pairs):
    return [{"time": time, "state": state} for time, state in pairs]


def history_of(api, path, **query):
    """Without who posted each event and when, so that equal histories compare equal."""
    items, cursor = [], {}
    while True:
        page = ok(api.get(f"{path}/history", params={"limit": 1000, **query, **cursor}))
        items += [{k: v for k, v in each.items() if "received" not in k} for each in page["items"]]
        if not page["next"]:
            return items
        cursor = {"cursor": page["next"]}


def finished(api, job):
    def ended():
        found = ok(api.get(f"/v1/jobs/{job['id']}"))
        return found if found["status"] in ("succeeded", "failed") else None

    return wait_for(ended, seconds=240)
