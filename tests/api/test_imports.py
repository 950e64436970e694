"""Importing files."""

import pytest

from tests.api.support import (
    CALENDAR,
    PLAIN,
    SWITCHING,
    finished,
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
from tests.files.tables import workbook
from tests.support import data_file

TABLE = "unit,time,value\n007,10,9.5\n007,20,\nB,10,11\n007,5,4\n"


def upload(api, model, text, **options):
    query = {"model": model, "prefix": f"{model}.", **options}
    return api.post("/v1/imports", params=query, content=text)


def counts(result):
    return result["accepted"], result["duplicates"], result["components_created"]


def test_a_file_creates_its_components_and_is_stored_once(api):
    model = new_model(api)
    first = ok(upload(api, model, TABLE))
    assert (counts(first), first["file"]["empty_readings"]) == ((3, 0, 2), 1)
    assert counts(ok(upload(api, model, TABLE.encode("utf-16")))) == (0, 3, 0)
    assert [event["value"] for event in history_of(api, f"/v1/components/{model}.007")] == [4, 9.5]


def test_a_dry_run_counts_and_stores_nothing(api):
    model = unique("model")
    assert ok(upload(api, model, TABLE, dry_run=True))["file"]["components"] == 2
    assert counts(ok(upload(api, model, TABLE, dry_run=True, threshold=50))) == (3, 0, 2)
    refused(api.get(f"/v1/models/{model}"), 404)
    refused(upload(api, model, TABLE), 404)


def test_a_threshold_makes_the_model_and_must_agree_with_it_later(api):
    model = unique("model")
    ok(upload(api, model, TABLE, threshold=50, clock_unit="cycles"))
    document = ok(api.get(f"/v1/models/{model}"))["document"]
    assert (document["signal"]["threshold"], document["clock"]["unit"]) == (50, "cycles")
    refused(upload(api, model, TABLE, threshold=60), 409, "threshold")


def test_a_refused_file_names_the_row_and_stores_nothing(api):
    model = new_model(api)
    ok(upload(api, model, "unit,time,value\nB,10,12\n"))
    assert refused(upload(api, model, TABLE), 409)["errors"][0]["row"] == 4
    ambiguous = refused(upload(api, model, 'unit,time,value\n007,1,"1,234"\n'), 422)
    assert (ambiguous["errors"][0]["row"], ambiguous["option"]) == (2, "decimal_mark")
    refused(api.get(f"/v1/components/{model}.007"), 404)


def test_a_unit_of_another_model_is_not_taken_over(api):
    component = id_of(new_component(api))
    response = api.post(
        f"/v1/imports?model={new_model(api)}", content=f"unit,time,value\n{component},1,1\n"
    )
    assert refused(response, 409)["option"] == "prefix"


def test_readings_and_a_state_log_may_come_in_either_order(api):
    files = [
        "unit,time,value\nA,2026-01-02T00:00:00Z,9\nA,2026-01-03T00:00:00Z,30\n",
        "unit,time,state\nA,2026-01-01T00:00:00Z,Heavy\nA,2026-01-02T12:00:00Z,light\n",
    ]
    answers = []
    for order in (files, files[::-1]):
        model = new_model(api, CALENDAR)
        for text in order:
            ok(upload(api, model, text))
        answers.append(ok(api.get(f"/v1/components/{model}.A/posterior")))
        assert ok(api.get(f"/v1/components/{model}.A"))["initial_state"] == "heavy"
    assert answers[0] == answers[1]


def test_an_exported_history_reads_back(api):
    model = new_model(api, SWITCHING)
    path = new_component(api, model=model)
    ok(api.post(f"{path}/observations", json=readings((1, -0.1 - 0.2), (7, 1e-7))))
    ok(api.post(f"{path}/transitions", json=stays((7, "heavy"))))
    ok(api.post(f"{path}/outcome", json={"time": 9, "kind": "removed", "mode": "=leak"}))
    ok(upload(api, model, api.get(f"{path}/history.csv").content))
    assert history_of(api, f"/v1/components/{model}.{id_of(path)}") == history_of(api, path)


@pytest.mark.parametrize(
    ("document", "times"),
    [
        (PLAIN, [40_000, 40_010, 40_020]),
        (SWITCHING, [500, 500, 520]),
        (CALENDAR, [f"2026-01-0{day}T00:00:00.000001Z" for day in (1, 2, 3)]),
    ],
)
def test_an_exported_history_keeps_its_installation(api, document, times):
    model, switching = new_model(api, document), "environment" in document
    start = {"installed_at": times[0], "initial_state": "heavy" if switching else None}
    path, unused = (new_component(api, model=model, **start) for _ in range(2))
    ok(api.post(f"{path}/observations", json=readings((times[2], 20))))
    if switching:
        ok(api.post(f"{path}/transitions", json=stays((times[1], "light"))))
    for original in (path, unused):
        export, copy = api.get(f"{original}/history.csv").text, f"{model}.{id_of(original)}"
        assert ok(upload(api, model, export))["components_created"] == 1
        assert ok(api.get(f"/v1/components/{copy}/chart")) == ok(api.get(f"{original}/chart"))
        assert ok(api.post("/v1/imports", params={"model": model}, content=export))["accepted"] == 0


def test_a_stated_installation_overrules_an_inferred_one_but_not_another(api):
    model, header = new_model(api), "unit,type,time,value\n"
    ok(upload(api, model, TABLE))
    ok(upload(api, model, f"{header}B,installation,4,\n"))
    ok(upload(api, model, TABLE))
    assert ok(api.get(f"/v1/components/{model}.B"))["installed_at"] == 4
    problem = refused(upload(api, model, f"{header}B,installation,3,\n"), 409, "time")
    assert problem["detail"].startswith("Row 2, time: ")
    refused(upload(api, model, f"{header}007,installation,6,\n"), 409, "installed_at")
    refused(upload(api, model, f"{header}C,installation,6,\nC,observation,5,1\n"), 422)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("unit,Time [min],value\nA,60,1\n", "Time [min]"),
        ("unit,cycles,value\nA,60,1\n", "cycles"),
        ("unit,time,value\n-,days,mm\nA,60,1\n", "time"),
        ("unit,RUL (days)\nA,60\n", "RUL (days)"),
    ],
)
def test_a_column_in_another_unit_than_the_clocks_is_refused(api, table, column):
    model = new_model(api)
    ok(upload(api, model, "unit,Time (h),value\nA,1,1\n"))
    assert "counts hours" in refused(upload(api, model, table), 422, column)["detail"]


def test_a_new_model_takes_the_files_unit_or_may_be_given_one_later(api):
    for header, unit, renaming in (("Time (min)", "minutes", 409), ("time", "time units", 201)):
        model = unique("model")
        ok(upload(api, model, TABLE.replace("time", header), threshold=50))
        assert ok(api.get(f"/v1/models/{model}"))["document"]["clock"]["unit"] == unit
        refused(upload(api, model, TABLE, clock_unit="hours"), 409, "clock_unit")
        assert api.put(f"/v1/models/{model}", json=PLAIN).status_code == renaming


def test_what_a_file_says_in_vain_is_warned_of(api):
    model = new_model(api)
    table = f"unit,time,value,state,asset\n{id_of(new_component(api, model=model))},1,1,hot,N1\n"
    states, asset = ok(api.post(f"/v1/imports?model={model}", content=table))["warnings"]
    assert ("no states" in states, "asset was not applied" in asset) == (True, True)


def test_remaining_lives_become_failures_after_the_last_reading(api):
    model = new_model(api)
    ok(upload(api, model, TABLE))
    for accepted in (1, 0):
        assert ok(upload(api, model, "unit,rul\n007,15\n"))["accepted"] == accepted
    assert ok(api.get(f"/v1/components/{model}.007"))["outcome"]["time"] == 25


def test_a_background_import_is_a_job(api):
    model = new_model(api)
    response = upload(api, model, TABLE, background=True)
    assert response.status_code == 202
    assert counts(finished(api, response.json())["result"]) == (3, 0, 2)
    failed = finished(api, ok(upload(api, model, "unit,time,value\nB,10,x\n", background=True)))
    assert (failed["status"], failed["reason"][:5]) == ("failed", "Row 2")


@pytest.mark.parametrize(("name", "events"), [("virkler", 11_152), ("nist_coating", 930)])
def test_real_tables_are_stored_whole(api, name, events):
    table = data_file(f"{name}/readings.csv").read_bytes()
    assert ok(upload(api, new_model(api, PLAIN), table))["accepted"] == events


def test_a_job_worker_reads_a_workbook(api):
    book = workbook(Data=[["unit", "time", "value"], ["A", 1, 2]])
    job = finished(api, ok(upload(api, new_model(api), book, background=True)))
    assert counts(job["result"]) == (1, 0, 1)
