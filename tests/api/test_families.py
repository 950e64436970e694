"""What families with channels or members ask of the shared routes."""

import pytest

from tests.api.support import history_of, new_component, ok, refused
from tests.support import reference_cases

HIDDEN = reference_cases("hidden_state")[0].values[0]["model"]
SYSTEM = reference_cases("coupled")[1].values[0]["model"]
LEVELS = {"gear": 150, "bearing": 120, "shaft": 280}


def test_a_channel_may_be_missing_but_not_unknown(api):
    route = f"{new_component(api, HIDDEN)}/observations"
    ok(api.post(route, json={"time": 1, "values": {"iron": 0.3, "copper": None}}))
    assert ok(api.post(route, json={"time": 1, "values": {"iron": 0.3}}))["duplicates"] == 1
    refused(api.post(route, json={"time": 2, "values": {"tin": 1}}), 422, "values.tin")
    refused(api.post(route, json={"time": 2, "values": {}}), 422, "values")
    refused(api.post(route, json={"time": 2, "value": 1}), 422, "value")


def test_the_failure_modes_share_the_whole_probability(api):
    path = new_component(api, HIDDEN)
    modes = ok(api.get(f"{path}/residual-life"))["modes"]
    assert modes["degradation"] + modes["sudden"] == pytest.approx(1)
    refused(
        api.post(f"{path}/outcome", json={"time": 1, "kind": "failed", "mode": "x"}), 422, "mode"
    )


def test_a_system_is_read_whole(api):
    route = f"{new_component(api, SYSTEM)}/observations"
    refused(
        api.post(route, json={"time": 1, "values": {"gear": 1, "shaft": 1}}), 422, "values.bearing"
    )
    refused(api.post(route, json={"time": 1, "values": {**LEVELS, "cam": 1}}), 422, "values.cam")


def test_replacing_a_member_renews_it_alone(api):
    path = new_component(api, {**SYSTEM, "costs": {"planned": 1, "failure": 5}})
    ok(api.post(f"{path}/observations", json={"time": 70, "values": LEVELS}))
    before = ok(api.get(f"{path}/residual-life"))
    assert before["modes"]["shaft"] > 0.99
    assert before["replacements"][0]["member"] == "shaft"
    assert ok(api.get(f"{path}/residual-life?member=gear"))["mean"] > 5 * before["mean"]
    refused(api.post(f"{path}/replacements", json={"time": 70, "member": "cam"}), 422, "member")
    both = [{"time": 70, "member": member} for member in ("shaft", "bearing")]
    assert ok(api.post(f"{path}/replacements", json=both))["accepted"] == 2
    assert ok(api.get(f"{path}/residual-life"))["mean"] > 5 * before["mean"]
    threshold = ok(api.get(f"{path}/replacement"))["threshold"]
    assert threshold["members"].keys() == LEVELS.keys()
    assert threshold["saving"] > 0
    ok(api.delete(f"{path}/replacements/70?member=shaft"))
    assert history_of(api, path)[-1]["member"] == "bearing"
