"""Importing maintenance, rulings, dates with usage, positions and moves."""

import pytest

from tests.api.flying import BRAKE, PUMP, aircraft, day, fitted, move, read, said, status
from tests.api.support import history_of, id_of, new_component, new_model, ok, refused, unique
from tests.api.test_imports import upload
from tests.files.tables import case


def flown(*rows, header="unit,aircraft,date,hours,value"):
    """Each row has the day's number in the place of its date."""
    date = header.split(",").index("date")
    lines = [",".join(day(x) if at == date else str(x) for at, x in enumerate(r)) for r in rows]
    return "\n".join([header, *lines])


def part(api, model, name):
    return status(api, f"/v1/components/{model}.{name}")


def test_an_export_with_maintenance_and_rulings_reads_back(api):
    model = new_model(api, PUMP)
    path = new_component(api, model=model)
    body = [{"time": time, "value": time / 100} for time in range(0, 25_000, 100)]
    ok(api.post(f"{path}/observations", json=body))  # so the work lies far down the file
    work = {"time": 24_000, "kind": "restoration", "note": '=wash, "hot"\n' + "x" * 300}
    ok(api.post(f"{path}/maintenance", json=work))
    ok(api.post(f"{path}/rulings", json={"time": 24_000, "kind": "set_aside"}))
    export = api.get(f"{path}/history.csv").content
    ok(upload(api, model, export))
    assert history_of(api, f"/v1/components/{model}.{id_of(path)}") == history_of(api, path)
    assert ok(api.post("/v1/imports", params={"model": model}, content=export))["accepted"] == 0


def test_a_dated_parts_export_comes_back_whole(api):
    model = new_model(api, BRAKE)
    first, second = aircraft(api, (0, 100), (90, 1000)), aircraft(api, (0, 9000), (90, 9450))
    path = fitted(api, first, model=model, on=1, age=800, prior_usage={"cycles": 70})
    read(api, path, (10, 8), (50, 11))
    move(api, path, 20, None)
    move(api, path, 30, second)
    export = api.get(f"{path}/history.csv").content
    assert ok(upload(api, model, export))["file"]["moves"] == 2
    copy, original = part(api, model, id_of(path)), status(api, path)
    assert copy["age"] == 800 + 190 + 300
    for name in ("installed_at", "asset", "prior_usage", "age", "due_date", "residual_life"):
        assert copy[name] == original[name]
    again = ok(api.post("/v1/imports", params={"model": model}, content=export))
    assert (again["accepted"], again["duplicates"]) == (0, 4)


def test_dates_with_the_aircrafts_hours_give_dated_parts_week_after_week(api):
    model, one, two = unique("model"), unique("N"), unique("N")
    rows = [("A", one, 10 * n, 5000 + 100 * n, 1 + n + n % 2 / 4) for n in range(5)]
    first = ok(upload(api, model, flown(*rows, ("B", two, 40, 700, 1)), threshold=100))
    assert (first["file"]["dated"], first["file"]["meter_readings"]) == (True, 6)
    assert ok(api.get(f"/v1/models/{model}"))["document"]["clock"]["unit"] == "hours"
    assert (part(api, model, "A")["age"], part(api, model, "A")["at"]) == (400, day(40))
    assert part(api, model, "A")["due_date"] > day(40)
    swapped = flown(("A", two, 50, 750, 6), ("A", two, 60, 800, 7), ("B", one, 50, 5500, 2))
    assert "was taken to move" in said(ok(upload(api, model, swapped)))
    assert (part(api, model, "A")["age"], part(api, model, "A")["asset"]) == (550, two)
    assert ok(upload(api, model, swapped))["accepted"] == 0
    numbers = refused(upload(api, model, "unit,hours,value\nA,900,8\n"), 422)
    assert numbers["option"] == "time_column"


def test_a_usage_model_keeps_to_the_usage_until_asked_for_the_dates(api):
    model, rows = new_model(api, PUMP), flown(("A", unique("N"), 0, 100, 1))
    numeric = ok(upload(api, model, rows))
    assert part(api, model, "A")["at"] == 100
    assert [(x["option"], x["value"]) for x in numeric["suggestions"]] == [("time_column", "date")]
    ok(upload(api, model, rows.replace("A,", "B,"), time_column="date"))
    assert part(api, model, "B")["at"] == day(0)


@pytest.mark.parametrize("with_aircraft", [False, True])
def test_a_parts_own_usage_is_its_age_and_never_its_aircrafts_meter(api, with_aircraft):
    model, tail = new_model(api, PUMP), unique("N") * with_aircraft
    header = "unit,aircraft,date,TSN,value"
    for when, usage in ((10, 3000), (20, 3080), (0, 2900)):
        rows = flown(("A", tail, when, usage, usage / 100), header=header)
        ok(upload(api, model, rows, time_column="date"))
    found = part(api, model, "A")
    assert (found["age"], found["initial_age"], found["installed_at"]) == (3080, 2900, day(0))
    assert (found["asset"], found["tags"]) == (f"{model}.A", [tail] * with_aircraft)
    assert found["due_date"]


def test_both_kinds_of_usage_put_a_used_part_on_its_aircraft(api):
    model, tail = new_model(api, PUMP), unique("N")
    header = "unit,aircraft,date,aircraft hours,part hours,CSN,value"
    rows = [("A", tail, 0, 20_000, 3000, 900, 30), ("A", tail, 9, 20_090, 3090, 930, 31)]
    ok(upload(api, model, flown(*rows, header=header)))
    found = part(api, model, "A")
    assert (found["asset"], found["age"], found["prior_usage"]) == (tail, 3090, {"cycles": 900})


def test_a_later_installation_on_another_aircraft_is_a_move(api):
    model, one, two = new_model(api, PUMP), aircraft(api, (0, 0), (9, 90)), aircraft(api, (0, 0))
    path = fitted(api, one, model=model)
    rows = flown((id_of(path), two, 5, "installation", 2), header="unit,asset,date,type,position")
    ok(api.post("/v1/imports", params={"model": model}, content=rows))
    assert (status(api, path)["asset"], status(api, path)["position"]) == (two, "2")


def test_dates_with_neither_usage_nor_aircraft_are_refused(api):
    rows = flown(("A", 0, 1), header="unit,date,value")
    assert refused(upload(api, new_model(api), rows), 422)["option"] == "time_column"


def test_engines_are_offered_names_by_aircraft_and_position(api):
    model, table = unique("model"), case("engine-positions/pos.csv")
    offer = ok(upload(api, model, table, threshold=10, dry_run=True))["suggestions"][0]
    assert (offer["option"], offer["value"]) == ("component_column", "Aircraft,Engine")
    named = ok(upload(api, model, table, threshold=10, component_column=offer["value"]))
    assert named["components_created"] == 4
    assert part(api, model, "N102-1")["asset"] == "N102"
