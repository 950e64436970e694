"""What an import says of the components, and of the model that it makes."""

import json
from datetime import UTC, datetime

import pytest

from tests.api.flying import day, said
from tests.api.support import history_of, new_model, ok, refused, unique
from tests.api.test_import_aircraft import part
from tests.api.test_imports import upload
from tests.files.tables import case


def table(**units):
    rows = [f"{name},{time},{value}" for name, pairs in units.items() for time, value in pairs]
    return "\n".join(["unit,time,value", *rows])


def wearing(count, rate=10, start=0):
    return [(10 * n, rate * n + (n * 7 % 5) / 10) for n in range(start, start + count)]


def signal_of(api, model):
    return ok(api.get(f"/v1/models/{model}"))["document"]["signal"]


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("Leak (ml/h)", {"name": "Leak", "unit": "ml/h"}),
        ("crack_mm", {"name": "crack", "unit": "mm"}),
        ("Wear (left)", {"name": "Wear (left)"}),
        ("value [ppm]", {"unit": "ppm"}),
        ("value", None),
    ],
)
def test_a_new_model_calls_its_signal_what_the_header_does(api, header, label):
    model = unique("new")
    ok(upload(api, model, table(a=wearing(3)).replace("value", header), threshold=100))
    assert ok(api.get(f"/v1/models/{model}"))["document"].get("label") == label


def test_a_dry_run_finds_the_fleet_and_its_model(api):
    model, name = new_model(api), unique("A")
    ok(upload(api, model, table(**{name: wearing(3)})))
    weekly = table(**{name: wearing(1, start=3), "new": wearing(1)})
    found = ok(api.post("/v1/imports?dry_run=true", content=weekly))
    assert found["existing"] == [
        {"model": model, "prefix": f"{model}.", "count": 1, "examples": [f"{model}.{name}"]}
    ]
    offers = {each["option"]: each["value"] for each in found["suggestions"]}
    assert offers == {"model": model, "prefix": f"{model}."}
    query = {"dry_run": True, "prefix": offers["prefix"]}
    found = ok(api.post("/v1/imports", params=query, content=weekly))
    assert (found["model"], found["accepted"], found["components_created"]) == (model, 2, 1)
    assert [(x["id"], x["installed_at"]) for x in found["new_components"]] == [(f"{model}.new", 0)]
    refused(api.post("/v1/imports", content=weekly), 422, "model")


def test_a_dry_run_names_a_slip_that_only_the_stored_readings_show(api):
    model = new_model(api)
    ok(upload(api, model, table(A=wearing(6), B=wearing(6))))
    found = ok(upload(api, model, table(A=[(60, 60.2)], B=[(60, 602)]), dry_run=True))
    assert [(x["row"], x["value"]) for x in found["suspect_readings"]] == [(3, 602)]
    assert (found["components_screened"], found["ended"]) == (2, [])
    assert "row 3" in said(found)


def test_historic_units_are_offered_for_retirement(api):
    model = new_model(api)
    fleet = table(old=wearing(11), young=wearing(5), slip=[*wearing(5), (50, 500)])
    offered = ok(upload(api, model, fleet, dry_run=True))
    assert [(x["id"], x["why"], x["retired"]) for x in offered["ended"]] == [
        (f"{model}.old", "crossed", False)
    ]
    ok(upload(api, model, fleet, retire="crossed"))
    assert part(api, model, "old")["outcome"]["kind"] == "failed"
    assert ok(upload(api, model, fleet, retire="crossed"))["accepted"] == 0
    crossing = ok(upload(api, model, table(young=wearing(6, start=5)), retire="all"))
    assert (crossing["ended"], part(api, model, "young")["outcome"]) == ([], None)


def test_a_unit_whose_dates_stop_long_before_the_rest_is_removed(api):
    model, rows = unique("model"), lambda days: [(day(n), n / 10 + n % 2) for n in range(days)]
    ok(upload(api, model, table(A=rows(60), B=rows(55), C=rows(9)), threshold=99, retire="all"))
    assert [part(api, model, name)["outcome"] is None for name in "ABC"] == [True, True, False]
    assert part(api, model, "C")["outcome"]["kind"] == "removed"


def test_a_part_that_crossed_only_lately_is_not_retired(api):
    today = (datetime.now(UTC) - datetime.fromisoformat(day(0))).days
    rows = [(day(today - 6 + n), 10 * n + n % 2) for n in range(6)]
    assert (
        ok(upload(api, unique("model"), table(A=rows), threshold=45, retire="all"))["ended"] == []
    )


def test_a_counter_that_restarts_between_two_files_draws_a_warning(api):
    model, first = new_model(api), table(A=wearing(3))
    for rows in (first, table(A=wearing(3, start=6)), first):
        assert ok(upload(api, model, rows))["warnings"] == []
    assert "end at 5, but it is stored up to 80" in said(ok(upload(api, model, table(A=[(5, 90)]))))


def test_a_part_first_seen_well_worn_is_not_silently_new(api):
    model = new_model(api, json.loads(case("first-seen-mid-life/model.json")))
    worn = ok(upload(api, model, case("first-seen-mid-life/old.csv"), time_zone="UTC"))
    assert (worn["new_components"][0]["doubt"], "installation" in said(worn)) == ("worn", True)
    stated = ok(upload(api, model, case("first-seen-mid-life/old-dated.csv"), time_zone="UTC"))
    assert stated["warnings"] == []
    aged = "unit,date,value,initial age\nold-3,2026-01-01T00:00Z,72.25,850\n"
    assert ok(upload(api, model, aged))["warnings"] == []
    median = part(api, model, "old-3")["residual_life"]["quantiles"][1]["time"]
    assert median == pytest.approx(150, rel=0.02)


def test_a_successor_with_its_aircrafts_times_is_not_silently_old(api):
    crack = {
        "family": "diffusion",
        "clock": {"kind": "usage", "unit": "cycles"},
        "signal": {"initial": 0.9, "threshold": 1.6},
        "rates": {"mean": 5e-6, "sd": 1e-6},
        "variance": {"shape": 6, "scale": 1e-7},
    }
    model, successor = new_model(api, crack), case("successor-installed-at-zero/succ1.csv")
    found = ok(upload(api, model, successor))
    assert [(x["installed_at"], x["doubt"]) for x in found["new_components"]] == [(0, "late")]
    assert found["suggestions"][0]["option"] == "installed"
    for later in (successor, b"unit,time,value\n14b,131000,0.95\n"):
        ok(upload(api, model, later, installed="first_row"))
    assert (part(api, model, "14b")["installed_at"], part(api, model, "14b")["age"]) == (121e3, 1e4)
    assert ok(upload(api, model, "unit,time,value\n15,121000,1.5\n"))["warnings"] == []


def test_break_in_is_no_reason_to_refuse_a_file_and_the_model_says_it_is_unfitted(api):
    model = unique("model")
    found = ok(upload(api, model, case("break-in-refused/cells.csv"), threshold=0.88))
    assert signal_of(api, model)["direction"] == "falling"
    assert (found["has_prior"], "not been fitted" in said(found)) == (False, True)


def test_a_first_reading_of_zero_does_not_set_the_direction(api):
    model = unique("model")
    ok(upload(api, model, case("first-reading-sets-direction/cells.csv"), threshold=1.6))
    assert signal_of(api, model)["direction"] == "falling"


def test_a_signal_that_runs_from_its_threshold_needs_the_direction(api):
    model, rising = unique("model"), table(A=wearing(9, start=1))
    assert "`direction`" in refused(upload(api, model, rising, threshold=5), 422)["detail"]
    ok(upload(api, model, rising, threshold=5, direction="rising"))
    refused(upload(api, model, rising, direction="falling"), 409, "direction")


def test_a_new_model_declares_the_files_numeric_markers(api):
    model, sentinel = unique("model"), case("missing-value-markers/sentinel.csv")
    ok(upload(api, model, sentinel, threshold=50, missing_values="-9999"))
    assert ok(api.get(f"/v1/models/{model}"))["document"]["readings"]["missing"] == [-9999]
    assert len(history_of(api, f"/v1/components/{model}.G1")) == 13


def test_one_reading_that_a_transform_cannot_take_does_not_block_the_file(api):
    document = {
        "family": "diffusion",
        "clock": {"kind": "usage", "unit": "hours"},
        "signal": {"threshold": 100},
        "transform": {"kind": "box_cox", "power": 0},
    }
    found = ok(upload(api, new_model(api, document), table(A=[(1, 2), (2, 0), (3, 4)])))
    assert found["accepted"] == 3
