"""Maintenance, rulings, and the marks on readings that were set aside."""

import csv
import io

import numpy as np
import pytest

from tests.api.flying import PUMP, aircraft, day, fitted, read, said, status
from tests.api.support import history_of, id_of, new_component, ok, readings, refused

SQLITE = pytest.mark.parametrize("api", ["sqlite"], indirect=True)
LEVELS = np.cumsum(np.random.default_rng(0).normal(0.1, 0.14, 600))
"""A simulated pump, read every 10 hours."""


def worn(api, count, **odd):
    """A pump's first readings. `_7=50` gives the one at index 7 another value."""
    path = new_component(api, PUMP)
    rows = [(10 * (n + 1), odd.get(f"_{n}", level)) for n, level in enumerate(LEVELS[:count])]
    ok(api.post(f"{path}/observations", json=readings(*rows)))
    return path


def marks(api, path):
    return {
        each["time"]: each["set_aside"] for each in history_of(api, path) if "set_aside" in each
    }


def test_maintenance_is_stored_listed_charted_and_voided(api):
    path = worn(api, 5)
    wash = {"time": 50, "kind": "restoration", "note": "water wash"}
    ok(api.post(f"{path}/outcome", json={"time": 50, "kind": "removed"}))
    ok(api.post(f"{path}/maintenance", json=wash))
    again = {**wash, "component": id_of(path), "type": "maintenance"}
    assert ok(api.post("/v1/events", json=[again])) == {"accepted": 0, "duplicates": 1}
    refused(api.post(f"{path}/maintenance", json={**wash, "kind": "overhaul"}), 409, "kind")
    refused(api.post(f"{path}/maintenance", json={**wash, "kind": "wash"}), 422, "kind")
    assert history_of(api, path)[-1] == {"type": "maintenance", **wash}
    assert status(api, path)["outcome"]["kind"] == "removed"
    (drawn,) = ok(api.get(f"{path}/chart"))["maintenance"]
    assert drawn == {"age": 50, "at": 50, "kind": "restoration", "note": "water wash"}
    assert ok(api.delete(f"{path}/maintenance/50"))["note"] == "water wash"
    assert ok(api.get(f"{path}/chart"))["maintenance"] == []


@SQLITE
def test_an_overhaul_starts_the_age_again(api):
    path, new = worn(api, 50), new_component(api, PUMP)
    ok(api.post(f"{path}/maintenance", json={"time": 600, "kind": "overhaul"}))
    ok(api.post(f"{path}/observations", json=readings((700, 1.1))))
    ok(api.post(f"{new}/observations", json=readings((100, 1.1))))
    ours, theirs = status(api, path), status(api, new)
    assert (ours["age"], ours["due"]) == (100, pytest.approx(theirs["due"]))


@SQLITE
def test_a_spike_is_marked_everywhere_and_a_person_may_overrule_either_way(api):
    path = worn(api, 40, _19=70)
    assert marks(api, path) == {200: "spike"}
    for route in ("", "/residual-life", "/replacement", "/posterior", "/chart"):
        assert "70 at 200 is set aside" in said(ok(api.get(path + route)))
    (channel,) = ok(api.get(f"{path}/chart"))["channels"]
    assert channel["set_aside"] == [{"age": 200, "at": 200, "value": 70, "kind": "spike"}]
    assert len(channel["values"]) == 40
    rows = csv.DictReader(io.StringIO(api.get(f"{path}/history.csv").text))
    assert [row["time"] for row in rows if row["set_aside"]] == ["200"]
    options = {"model": status(api, path)["model"], "prefix": "copy-"}
    ok(api.post("/v1/imports", params=options, content=api.get(f"{path}/history.csv").content))
    assert marks(api, f"/v1/components/copy-{id_of(path)}") == {200: "spike"}
    for kind in ("keep", "set_aside", "keep"):
        assert ok(api.post(f"{path}/rulings", json={"time": 200, "kind": kind}))["accepted"] == 1
        assert marks(api, path).get(200) == (None if kind == "keep" else "ruled_out")
    assert [each["kind"] for each in history_of(api, path, voided=True)] == ["keep", "set_aside"]
    ok(api.delete(f"{path}/rulings/200"))
    assert marks(api, path) == {200: "spike"}


@SQLITE
def test_a_ruling_may_arrive_before_its_reading(api):
    path = worn(api, 5)
    ok(api.post(f"{path}/rulings", json={"time": 60, "kind": "set_aside"}))
    assert status(api, path)["at"] == 50
    ok(api.post(f"{path}/observations", json=readings((60, 0.6))))
    assert (marks(api, path), status(api, path)["since_reading"]) == ({60: "ruled_out"}, 10)


@SQLITE
def test_a_history_marks_more_readings_than_a_posterior_keeps(api):
    spikes = range(20, 590, 14)
    path = worn(api, 600, **{f"_{n}": -500 - n for n in spikes})
    assert list(marks(api, path)) == [10 * (n + 1) for n in spikes]
    assert len(ok(api.get(f"{path}/chart"))["channels"][0]["set_aside"]) == len(spikes)


@SQLITE
def test_a_stuck_sensor_on_a_flying_aircraft_is_a_silence(api):
    path = fitted(api, aircraft(api, (0, 0), (1000, 10000)))
    read(api, path, *((n + 1, LEVELS[min(n, 499)]) for n in range(1000)))
    found = status(api, path)
    assert (found["since_reading"], found["action"]) == (pytest.approx(5000, abs=50), "replace_now")
    assert found["crossed_unseen"] > 0.01
    assert day(1000) in said(found)


@SQLITE
def test_an_undeclared_step_is_on_the_chart(api):
    path = worn(api, 60, **{f"_{n}": LEVELS[n] - 20 for n in range(30, 60)})
    (step,) = ok(api.get(f"{path}/chart"))["channels"][0]["steps"]
    assert step == {"start": 300, "end": 310, "at": 310, "size": pytest.approx(-20, abs=1)}


@SQLITE
def test_a_model_with_no_prior_is_marked(api):
    path = new_component(
        api, {"family": "diffusion", "clock": PUMP["clock"], "signal": {"threshold": 100}}
    )
    ok(api.post(f"{path}/observations", json=readings(*enumerate(LEVELS[:20]))))
    found = status(api, path)
    assert (found["has_prior"], "never fitted" in said(found)) == (False, True)
    assert ok(api.get(f"/v1/models/{found['model']}"))["has_prior"] is False
    (row,) = csv.DictReader(io.StringIO(api.get(f"/v1/fleet.csv?model={found['model']}").text))
    assert row["has_prior"] == "false"


@SQLITE
def test_a_reading_that_the_transform_cannot_take_is_stored_and_set_aside(api):
    growing = {
        **PUMP,
        "signal": {"initial": 1, "threshold": 100},
        "transform": {"kind": "box_cox", "power": 0},
    }
    path = new_component(api, growing)
    ok(api.post(f"{path}/observations", json=readings((10, 1.1), (20, -999), (30, 1.35))))
    assert marks(api, path) == {20: "out_of_range"}
    assert status(api, path)["residual_life"]
