"""The feed of changes in advice."""

import csv
import io
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from app.services.changes.reporting import review_by_clock
from app.services.fleet.status import make_forecast
from app.services.forecasts.replay import BUILD
from app.store import forecasts
from tests.api.advice import KNOWN, changes_of, feed, part, read, refresh, steps
from tests.api.support import COSTS, id_of, new_component, new_model, ok, readings, refused

TO_PLAN, BACK = ("continue", "plan"), ("plan", "continue")
DAY = 86400


@pytest.fixture
def model(api):
    return new_model(api, KNOWN)


def action_of(api, component):
    return ok(api.get(f"/v1/components/{component}"))["action"]


def pass_time(api, seconds):
    api.database.write(lambda connection: review_by_clock(connection, time.time() + seconds))


def unsaved(api, component, *pair):
    ok(api.post(f"/v1/components/{component}/observations", json=readings(pair)))
    return [make_forecast(api.database, component)]


def save(api, made):
    api.database.write(lambda connection: forecasts.save(connection, made, BUILD, time.time()))


def open_ids(api, **query):
    page = ok(api.get("/v1/changes/open", params={"limit": 1000, **query}))
    return [each["component"] for each in page["items"]]


def test_the_feed_follows_a_life_and_its_cursor_stays_usable_at_the_end(api, model):
    component = part(api, model, (10, 10))
    _, cursor = feed(api)
    assert (steps(api, component), feed(api, cursor)) == ([], ([], cursor))
    read(api, component, (70, 70), (80, 80), (99, 99))
    ok(api.post(f"/v1/components/{component}/outcome", json={"time": 99, "kind": "removed"}))
    refresh(api)
    assert steps(api, component) == [TO_PLAN, ("plan", "replace_now"), ("replace_now", "ended")]
    assert feed(api, cursor, limit=1)[0] == changes_of(api, component)
    assert component not in open_ids(api)
    for wrong in ("1-00000000", "9" * 40, "x", "²"):
        refused(api.get("/v1/changes", params={"after": wrong}), 422, "after")


def test_a_first_forecast_is_a_change_only_if_it_needs_attention(api, model):
    fine, worn = (id_of(new_component(api, model=model)) for _ in range(2))
    save(api, unsaved(api, fine, 5, 5) + unsaved(api, worn, 70, 70))
    assert (steps(api, fine), steps(api, worn)) == ([], [(None, "plan")])
    assert changes_of(api, worn)[0]["trigger"] == "first_forecast"


def test_a_forecast_is_reported_once_and_never_after_a_later_one(api, model):
    component = part(api, model)
    older, newer = unsaved(api, component, 10, 10), unsaved(api, component, 70, 70)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(save, [api] * 4, [newer] * 4))
    save(api, older)
    api.database.write(lambda c: forecasts.mark_other_builds_stale(c, "next", time.time()))
    refresh(api)
    assert steps(api, component) == [TO_PLAN]


def test_a_reader_misses_no_entry_whose_commit_is_slow(api, model):
    slow, quick = part(api, model), part(api, model)
    made, cursor = [unsaved(api, each, 70, 70) for each in (slow, quick)], feed(api)[1]
    written, may_commit = threading.Event(), threading.Event()

    def linger(connection):
        forecasts.save(connection, made[0], BUILD, time.time())
        written.set()
        may_commit.wait(30)

    with ThreadPoolExecutor(2) as pool:
        pool.submit(api.database.write, linger)
        written.wait(30)
        pool.submit(save, api, made[1])
        time.sleep(0.2)
        early, cursor = feed(api, cursor)
        may_commit.set()
    assert [each["component"] for each in early + feed(api, cursor)[0]] == [slow, quick]


def test_a_part_at_a_boundary_does_not_flap_though_its_status_does(api, model):
    component, seen = part(api, model), []
    for step, level in enumerate([68, 64, 68, 64, 68, 64]):
        read(api, component, (66 + step / 10, level))
        seen.append(action_of(api, component))
    assert seen == ["plan", "continue"] * 3
    assert steps(api, component) == [TO_PLAN]


def test_a_part_at_its_replacement_level_does_not_flap(api):
    noisy = {**KNOWN, "variance": 8.0, "costs": {**COSTS, "failure": 1e4}}
    component = part(api, new_model(api, noisy))
    level = ok(api.get(f"/v1/components/{component}/replacement"))["threshold"]["level"]
    for step, offset in enumerate([0.5, -0.5, 0.5, -0.5]):
        read(api, component, (20 + step / 10, level + offset))
    assert action_of(api, component) != "replace_now"
    assert steps(api, component) == [("continue", "replace_now")]


@pytest.mark.parametrize("how", ["clear", "aged", "waited", "voided", "washed"])
def test_calmer_advice_is_reported_once_it_is_believed(api, model, how):
    component = part(api, model, (66, 68), (66.1, 63))
    path = f"/v1/components/{component}"
    assert steps(api, component) == [TO_PLAN]
    if how in ("clear", "aged"):
        read(api, component, (66.2, 40) if how == "clear" else (70, 62))
    elif how == "waited":
        pass_time(api, 15 * DAY)
    elif how == "voided":
        ok(api.delete(f"{path}/observations/66"))
    else:
        ok(api.post(f"{path}/maintenance", json={"time": 66.05, "kind": "restoration"}))
    refresh(api)
    assert steps(api, component) == [TO_PLAN, BACK]


def test_turning_overdue_by_the_clock_alone_is_a_change(api):
    model = new_model(api, {**KNOWN, "clock": {"kind": "calendar", "unit": "days"}})
    component = part(api, model, installed_at=(datetime.now(UTC) - timedelta(1)).isoformat())
    for days in (50, 101, 102):
        pass_time(api, days * DAY)
    (change,) = changes_of(api, component)
    shown = [change[name] for name in ("action", "overdue", "previously_overdue", "trigger")]
    assert shown == ["continue", True, False, "clock"]


def test_a_change_is_acknowledged_once_with_who_and_when(api, model):
    component = part(api, model, (70, 70), (99, 99), asset="=1+1")
    earlier, latest = changes_of(api, component)
    assert (earlier["open"], latest["open"], open_ids(api)[0]) == (False, True, component)
    row = next(csv.DictReader(io.StringIO(api.get("/v1/changes/open.csv").text)))
    assert (row["component"], row["asset"]) == (component, "'=1+1")

    path = f"/v1/changes/{latest['id']}/acknowledgement"
    first = ok(api.post(path, json={"note": "Ordered"}))
    assert (first["acknowledgement"]["by"], first["acknowledgement"]["note"]) == (
        "local",
        "Ordered",
    )
    assert first == ok(api.post(path, json={"note": "Ordered"})) == changes_of(api, component)[1]
    assert "local" in refused(api.post(path, json={"note": "Other"}), 409)["detail"]
    refused(api.post("/v1/changes/999999/acknowledgement", json={}), 404)
    assert component not in open_ids(api)


def test_the_changes_of_a_new_model_are_acknowledged_together(api, model):
    first, second, urgent = (part(api, model, (level, level)) for level in (50, 55, 60))
    ok(api.put(f"/v1/models/{model}", json={**KNOWN, "signal": {"initial": 0, "threshold": 61}}))
    refresh(api)
    seen = feed(api)[0][-3:]
    assert [each["trigger"] for each in seen] == ["model"] * 3
    later = part(api, model, (50, 50))
    body = {"through": seen[-1]["id"], "action": ["plan"], "note": "Refitted"}
    assert ok(api.post("/v1/changes/acknowledgements", json=body))["acknowledged"] >= 2
    assert open_ids(api, action="plan") == [later]
    assert {first, second, urgent} & set(open_ids(api)) == {urgent}


def test_an_archived_part_leaves_the_open_list_and_its_entry_keeps_its_place(api, model):
    component = part(api, model, (70, 70))
    before = feed(api)
    entry = ok(api.delete(f"/v1/components/{component}"))
    assert (component in open_ids(api), feed(api)) == (False, before)
    ok(api.post(f"/v1/archive/{entry['id']}/restore", json={"name": f"{component}-b"}))
    refresh(api)
    assert (open_ids(api)[0], feed(api)) == (f"{component}-b", before)
