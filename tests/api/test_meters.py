"""Meters, and the ages and dates that follow from them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.families.registry import FAMILIES
from app.services.forecasts.assessment import assess
from app.store import meters
from tests.api.flying import (
    BRAKE,
    PUMP,
    aircraft,
    day,
    fitted,
    fly,
    hours,
    move,
    read,
    said,
    status,
)
from tests.api.support import (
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

SQLITE = pytest.mark.parametrize("api", ["sqlite"], indirect=True)
DRIFTING = {
    **BRAKE,
    "family": "diffusion",
    "rates": {"normal": {"mean": 0.008, "sd": 0.002}, "desert": {"mean": 0.02, "sd": 0.004}},
    "variance": PUMP["variance"],
}


def posterior(api, path, **query):
    return {**ok(api.get(f"{path}/posterior", params=query)), "at": None, "history_version": None}


def test_one_aircraft_carries_parts_that_count_hours_cycles_and_days(api):
    asset = unique("N")
    clocks = [("usage", "hours"), ("usage", "cycles"), ("calendar", "days")]
    paths = [
        fitted(api, asset, {**BRAKE, "clock": {"kind": k, "unit": u}}, on=5) for k, u in clocks
    ]
    rows = [{"time": day(d), "values": {"hours": 900 + 10 * d, "cycles": 4 * d}} for d in (20, 0)]
    assert ok(api.post(f"/v1/assets/{asset}/meters", json=rows)) == {"accepted": 2, "duplicates": 0}
    ok(api.post(f"/v1/assets/{asset}/transitions", json=stays((day(10), "desert"))))
    found = [status(api, path) for path in paths]
    assert [each["age"] for each in found] == [150, 60, 15]
    assert {(each["at"], each["state"]) for each in found} == {(day(20), "desert")}
    assert ok(api.post(f"/v1/assets/{asset}/meters", json=rows)) == {"accepted": 0, "duplicates": 2}


@SQLITE
def test_usage_outside_the_readings_is_estimated_and_the_answer_says_so(api):
    asset = aircraft(api, (10, 1000), (20, 1080))
    path = fitted(api, asset)
    read(api, path, (30, 2))
    found = status(api, path)
    assert found["age"] == 240
    assert "before its first meter reading" in said(found)
    assert "a utilisation of 8 a day" in said(found)
    assert found["due_date"][:13] == day(30 + found["due"] / 8)[:13]
    ok(api.put(f"/v1/assets/{asset}", json={"utilisation": {"hours": 2}}))
    assert status(api, path)["age"] == 120
    fly(api, asset, (0, 990), (30, 1100))
    assert (status(api, path)["age"], status(api, path)["warnings"]) == (110, [])


@SQLITE
def test_a_part_whose_unit_has_no_meter_gets_no_forecast(api):
    path = fitted(
        api, aircraft(api, (0, 0), (9, 90)), {**PUMP, "clock": {"kind": "usage", "unit": "cycles"}}
    )
    assert status(api, path)["action"] == "unknown"
    assert "The meter 'cycles'" in refused(api.get(f"{path}/replacement"), 409)["detail"]
    assert history_of(api, path) == []


def test_a_meter_that_runs_backwards_is_refused_unless_it_was_replaced(api):
    asset = aircraft(api, (0, 1000), (10, 1100))
    route, path = f"/v1/assets/{asset}/meters", fitted(api, asset)
    for wrong in ((20, 5), (5, 1101), (10, 1099)):
        refused(api.post(route, json=hours((30, 2000), wrong)), 409)
    assert '"replaced"' in refused(api.post(route, json=hours((20, 5))), 409)["detail"]
    refused(api.post(route, json={"time": 5, "values": {"hours": 1}}), 422, "time")
    ok(api.post(route, json=[*hours((30, 75)), {**hours((20, 5))[0], "replaced": {"hours": 1180}}]))
    assert status(api, path)["age"] == 250
    assert assess(api.database, id_of(path), day(15)).age == 140
    refused(api.delete(f"{route}/hours/{day(20)}"), 409)
    for when in (30, 20):
        ok(api.delete(f"{route}/hours/{day(when)}"))
    assert status(api, path)["age"] == 100
    assert [each["value"] for each in ok(api.get(f"{route}/hours?voided=true"))["items"]] == [75, 5]
    assert "more hours than have passed" in said(fly(api, asset, (11, 11100)))


def test_a_late_meter_reading_corrects_the_ages_in_a_checkpoint(api):
    flown = [(0, 0), (40, 300), (80, 500), (200, 2000), (400, 2500)]
    rows = [(d, 0.07 * d + 0.2 * np.sin(d)) for d in range(1, 400)]
    model, late = new_model(api, PUMP), aircraft(api, *flown[:2])
    path, whole = (fitted(api, each, model=model) for each in (late, aircraft(api, *flown)))
    for each in (path, whole):
        read(api, each, *rows)
    for reading in (flown[4], flown[2], flown[3]):
        posterior(api, path)
        fly(api, late, reading)
    assert posterior(api, path) == posterior(api, whole)


@SQLITE
def test_a_forecast_reads_only_the_meter_readings_beside_its_events(api, monkeypatch):
    path = fitted(api, aircraft(api, *((d, 9 * d) for d in range(2000))), on=0.5)
    read(api, path, (300.5, 27), (700.5, 63))
    fetched, around = [], meters.around
    monkeypatch.setattr(meters, "around", lambda *a: fetched.extend(rows := around(*a)) or rows)
    assert assess(api.database, id_of(path)).age == 9 * 1998.5
    assert len(fetched) == 6


@st.composite
def services(draw):
    """Two aircraft's meters and states, and a part's moves and readings, each on its own day."""
    days = st.lists(st.integers(1, 99), unique=True, max_size=4).map(sorted)
    flown, logged = [], []
    for _ in "ab":
        when = [0, *draw(days), 100]
        flown.append(
            list(
                zip(
                    when,
                    np.cumsum(
                        [draw(st.integers(1, 24)) * gap for gap in np.diff(when, prepend=-500)]
                    ).tolist(),
                    strict=True,
                )
            )
        )
        logged.append([(d, draw(st.sampled_from(["normal", "desert"]))) for d in (0, *draw(days))])
    moves = [(d + 0.25, draw(st.sampled_from([0, 1, None]))) for d in draw(days)]
    return flown, logged, moves, [d + 0.5 for d in draw(days)], draw(st.sampled_from([0, 700]))


def as_plain(flown, logged, moves, read_on, first_age):
    """The ages of the readings, the states by age, and the age on day 100: worked out directly."""
    stints = [
        (since, until, on)
        for (since, on), (until, _) in zip([(0, 0), *moves], [*moves, (100, None)], strict=True)
        if on is not None
    ]

    def age(when):
        ends = (
            (np.interp([a, np.clip(when, a, b)], *np.transpose(flown[on]))) for a, b, on in stints
        )
        return first_age + sum(later - earlier for earlier, later in ends)

    states = []
    for since, until, on in stints:
        states.append((age(since), [state for d, state in logged[on] if d <= since][-1]))
        states += [(age(d), state) for d, state in logged[on] if since < d < until]
    aboard = [d for d in read_on if any(since < d < until for since, until, _ in stints)]
    return {d: age(d) for d in aboard}, states, age(100)


def requests_of(path, assets, flown, logged, moves, ages):
    posts = [
        (f"{path}/observations", {"time": day(d), "value": 0.012 * age + d % 2})
        for d, age in ages.items()
    ]
    posts += [
        (f"{path}/installations", {"time": day(d), "asset": None if on is None else assets[on]})
        for d, on in moves
    ]
    for asset, its_hours, its_states in zip(assets, flown, logged, strict=True):
        posts += [(f"/v1/assets/{asset}/meters", each) for each in hours(*its_hours)]
        posts += [
            (f"/v1/assets/{asset}/transitions", {"time": day(d), "state": s}) for d, s in its_states
        ]
    return posts


def numbers(answer):
    if isinstance(answer, dict):
        answer = [part for name, part in answer.items() if name != "warnings"]
    if isinstance(answer, list):
        return [number for part in answer for number in numbers(part)]
    return [answer] if isinstance(answer, float) else []


@SQLITE
@settings(max_examples=10)
@given(services())
def test_a_dated_part_gets_the_answers_of_a_plain_one_with_its_ages_and_states(api, service):
    (flown, logged, moves, _, first_age), (ages, states, last_age) = service, as_plain(*service)
    model, assets = new_model(api, DRIFTING), [unique("N"), unique("N")]
    dated = fitted(api, assets[0], model=model, age=first_age)
    for route, body in requests_of(dated, assets, flown, logged, moves, ages):
        ok(api.post(route, json=body))
    plain = new_component(
        api, model=model, installed_at=first_age, age=first_age, initial_state=states[0][1]
    )
    ok(api.post(f"{plain}/transitions", json=stays(*states[1:])))
    ok(
        api.post(
            f"{plain}/observations",
            json=readings(*((a, 0.012 * a + d % 2) for d, a in ages.items())),
        )
    )
    assert numbers(posterior(api, dated)) == pytest.approx(
        numbers(posterior(api, plain, at=last_age + 1e-9)), rel=1e-7, abs=1e-9
    )
    ours, theirs = (
        assess(api.database, id_of(dated)),
        assess(api.database, id_of(plain), last_age + 1e-9),
    )
    assert ours.age == pytest.approx(last_age)
    assert ours.posterior.family.passage().unseen == pytest.approx(
        theirs.posterior.family.passage().unseen, abs=1e-6
    )


@SQLITE
@settings(max_examples=5)
@given(services(), st.randoms(use_true_random=False))
def test_meters_moves_and_readings_give_the_same_answer_in_any_order(api, service, random):
    model, answers = new_model(api, DRIFTING), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("app.services.forecasts.replay._BLOCK", 2)
        for shuffled in (False, True):
            assets = [unique("N"), unique("N")]
            path = fitted(api, assets[0], model=model)
            posts = requests_of(path, assets, *service[:3], as_plain(*service)[0])
            for route, body in random.sample(posts, len(posts)) if shuffled else posts:
                ok(api.post(route, json=body))
                if shuffled:
                    api.get(f"{path}/posterior")  # stores a checkpoint, perhaps of estimated ages
            answers.append(ok(api.get(f"{path}/posterior")))
    assert answers[0] == answers[1]


@SQLITE
def test_a_dated_part_of_a_wear_model_has_the_life_of_a_plain_one(api):
    first, second = aircraft(api, (0, 50), (100, 1050)), aircraft(api, (0, 9000), (200, 10000))
    ok(
        api.post(
            f"/v1/assets/{first}/transitions", json=stays((day(20), "desert"), (day(70), "normal"))
        )
    )
    ok(
        api.post(
            f"/v1/assets/{second}/transitions", json=stays((day(5), "desert"), (day(150), "normal"))
        )
    )
    dated, plain = fitted(api, first, BRAKE), new_component(api, BRAKE)
    move(api, dated, 50, None)
    move(api, dated, 120, second)
    ok(api.post(f"{plain}/transitions", json=stays((200, "desert"), (650, "normal"))))
    ours, theirs = (
        ok(api.get(f"{dated}/residual-life")),
        ok(api.get(f"{plain}/residual-life?at=900")),
    )
    assert ours["cdf"] == theirs["cdf"]
    assert [(each["type"], each.get("asset")) for each in history_of(api, dated)] == [
        ("transition", first),
        ("installation", None),
        ("transition", second),
        ("installation", second),
        ("transition", second),
    ]


@SQLITE
def test_a_member_that_is_replaced_on_a_parked_aircraft_and_then_read_is_new(api):
    member = {
        "signal": {"initial": 0, "threshold": 10},
        "rate": {"mean": 0.01, "sd": 0.003},
        "variance": 0.001,
    }
    system = {
        "family": "coupled",
        "clock": PUMP["clock"],
        "interaction": "continuous",
        "members": {"gear": member, "bearing": member},
    }
    path = fitted(api, aircraft(api, (0, 0), (50, 500), (60, 500)), system)
    ok(api.post(f"{path}/replacements", json={"time": day(52), "member": "bearing"}))
    ok(
        api.post(
            f"{path}/observations", json={"time": day(55), "values": {"gear": 5, "bearing": 0.1}}
        )
    )
    gear, bearing = (
        ok(api.get(f"{path}/residual-life?member={name}&p=0.5"))["quantiles"][0]["time"]
        for name in ("gear", "bearing")
    )
    assert (gear, bearing) == pytest.approx((500, 1000), rel=0.05)


@SQLITE
@pytest.mark.parametrize("family", FAMILIES)
def test_a_dated_part_of_every_family_has_the_life_of_a_plain_one(api, family):
    document = FAMILIES[family].warm_up_examples()[0]
    written = document.model_dump(mode="json", exclude_none=True, exclude={"costs"})
    model = new_model(api, {**written, "clock": PUMP["clock"]})
    first, second = aircraft(api, (0, 10), (8, 12)), aircraft(api, (8, 700), (16, 701), (20, 701))
    dated, plain = fitted(api, first, model=model), new_component(api, model=model)
    move(api, dated, 8, second)
    for when, age in ((4, 1), (12, 2.5), (16, 3)):
        fields = {"value": age / 10} if document.has_signal else {}
        if document.channel_names:
            fields["values"] = dict.fromkeys(document.channel_names, age / 10)
        ok(api.post(f"{dated}/observations", json={"time": day(when), **fields}))
        ok(api.post(f"{plain}/observations", json={"time": age, **fields}))
    ours, theirs = (ok(api.get(f"{path}/residual-life")) for path in (dated, plain))
    assert (ours["at"], ours["cdf"]) == (day(20), theirs["cdf"])
