"""Simulated aircraft, and parts on them, for the tests of dated components."""

from datetime import UTC, datetime, timedelta

from tests.api.support import HOURS, new_component, ok, unique

PUMP = {
    "family": "diffusion",
    "clock": HOURS,
    "signal": {"initial": 0, "threshold": 100},
    "rates": {"mean": 0.01, "sd": 0.002},
    "variance": {"shape": 6, "scale": 0.01},
}
BRAKE = {
    "family": "wear",
    "clock": HOURS,
    "signal": {"initial": 0, "threshold": 100},
    "environment": {
        "kind": "markov",
        "states": ["normal", "desert"],
        "transitions": [
            {"from": "normal", "to": "desert", "rate": 0.001},
            {"from": "desert", "to": "normal", "rate": 0.004},
        ],
    },
    "rates": {"normal": 0.008, "desert": 0.024},
}


def day(number):
    moment = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(number)
    return moment.isoformat().replace("+00:00", "Z")


def hours(*pairs):
    return [{"time": day(when), "values": {"hours": value}} for when, value in pairs]


def fly(api, asset, *pairs):
    return ok(api.post(f"/v1/assets/{asset}/meters", json=hours(*pairs)))


def aircraft(api, *pairs):
    """A new asset, with these pairs of a day and its hours."""
    asset = unique("N")
    fly(api, asset, *pairs)
    return asset


def fitted(api, asset, document=PUMP, *, on=0, **registration):
    """The path of a new dated component."""
    return new_component(api, document, asset=asset, installed_at=day(on), **registration)


def read(api, path, *pairs):
    body = [{"time": day(when), "value": value} for when, value in pairs]
    return ok(api.post(f"{path}/observations", json=body))


def move(api, path, when, asset, position=None):
    body = {"time": day(when), "asset": asset, "position": position}
    return ok(api.post(f"{path}/installations", json=body))


def status(api, path):
    return ok(api.get(path))


def said(answer):
    return " ".join(answer.get("warnings", ()))
