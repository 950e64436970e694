"""Listing imports, replacing what a file corrects, and undoing."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.api.flying import day, fly
from tests.api.support import PLAIN, history_of, new_model, ok, readings, refused, unique

CASE = Path(__file__).parents[1] / "files" / "cases" / "corrected-file"


class Fleet:
    def __init__(self, api, model=None):
        self.api, self.model, self.prefix = api, model or new_model(api), unique("p") + "-"

    def send(self, text, header="unit,time,value\n", **options):
        query = {"model": self.model, "prefix": self.prefix, **options}
        return self.api.post("/v1/imports", params=query, content=header + text)

    def store(self, text, *header, **options):
        return ok(self.send(text, *header, **options))["id"]

    def undo(self, number, **query):
        return ok(self.api.delete(f"/v1/imports/{number}", params=query))["undoing"]

    def path(self, unit):
        return f"/v1/components/{self.prefix}{unit}"

    def values(self, unit):
        if self.api.get(f"{self.path(unit)}/history").status_code == 404:
            return None
        return {each["time"]: each.get("value") for each in history_of(self.api, self.path(unit))}


@pytest.fixture
def fleet(api):
    return Fleet(api)


def test_a_corrected_file_replaces_what_it_corrects_until_it_is_undone(api, fleet):
    typo, fixed = ((CASE / name).read_text() for name in ("week2.csv", "week2-fixed.csv"))
    fleet.store(typo, "")
    problem = refused(fleet.send(fixed, "", conflicts="last"), 409)
    assert problem["option"] == "conflicts"
    assert "replace" in problem["detail"]
    preview = ok(fleet.send(fixed, "", conflicts="replace", dry_run=True))
    (change,) = preview["replaced_readings"]
    assert (preview["id"], change["old"]["value"], change["new"]["value"]) == (None, 13.5, 1.35)

    result = ok(fleet.send(fixed, "", conflicts="replace", reason="A slip of the point"))
    assert [result[name] for name in ("accepted", "duplicates", "replaced")] == [1, 2, 1]
    (reading,) = ok(api.get(f"{fleet.path(20)}/history"))["items"]
    assert (reading["value"], reading["received_in"]) == (1.35, result["id"])
    (voided,) = history_of(api, fleet.path(20), voided=True)
    assert voided["value"] == 13.5
    assert "A slip of the point" in voided["reason"]
    assert fleet.undo(result["id"])["brought_back"] == 1
    assert fleet.values(20) == {130000: 13.5}
    refused(fleet.send("a,1,1\na,1,2\n", conflicts="replace"), 422)


def test_an_undo_leaves_the_answers_as_they_were_and_the_file_can_come_again(api, fleet):
    fleet.store(
        "a,10,11,x\na,20,19,x\n", header := "unit,time,value,batch\n", attribute_columns="batch"
    )
    before = ok(api.get(fleet.path("a")))
    wrong = ("a,30,90,y\nb,10,50,y\n", header)
    options = {"attribute_columns": "batch", "outcome_at_end": "failed", "file_name": "<w>.csv"}
    sent, retried = (ok(fleet.send(*wrong, **options, idempotency_key=fleet.model)) for _ in "12")
    number = sent["id"]
    assert (retried["id"], retried["accepted"]) == (number, 4)
    undoing = fleet.undo(number, reason="Another fleet's")
    counts = ("voided", "registrations_put_back", "components_archived", "warnings")
    assert [undoing[name] for name in counts] == [4, 1, 1, []]
    assert fleet.undo(number) == undoing
    after = ok(api.get(fleet.path("a")))
    assert after == before | {"history_version": after["history_version"]}
    assert fleet.values("b") is None
    assert "Another fleet's" in history_of(api, fleet.path("a"), voided=True)[1]["reason"]
    undone, first = ok(api.get("/v1/imports", params={"model": fleet.model}))["items"]
    assert (undone["file_name"], undone["undone_by"], first["undone_at"]) == (
        "<w>.csv",
        "local",
        None,
    )
    assert ok(api.get(f"/v1/imports/{number}")) == undone
    assert ok(fleet.send(*wrong, **options))["accepted"] == 4
    refused(api.delete("/v1/imports/none"), 404)


def test_readings_that_a_later_file_repeated_stay_until_that_is_undone_too(api):
    fleet = Fleet(api, unique("new"))
    first = fleet.store("a,10,11\na,20,19\nb,10,9\n", threshold=100)
    second = fleet.store("a,10,11\na,30,32\n")
    undoing = fleet.undo(first)
    assert (undoing["voided"], undoing["kept"], undoing["model_archived"]) == (2, 1, False)
    assert second in undoing["warnings"][0]
    assert (fleet.values("a"), fleet.values("b")) == ({10: 11, 30: 32}, None)
    assert fleet.undo(second)["model_archived"]
    refused(api.get(f"/v1/models/{fleet.model}"), 404)


def test_a_reading_that_a_gateway_posted_too_outlasts_the_import(api, fleet):
    first = fleet.store("a,10,11\na,20,19\na,30,99\n")
    second = fleet.store("a,30,31\n", conflicts="replace")
    for _ in range(2):
        posted = api.post(f"{fleet.path('a')}/observations", json=readings((20, 19), (30, 31)))
        assert ok(posted)["duplicates"] == 2
    stored = ok(api.get(f"{fleet.path('a')}/history"))["items"]
    assert [each["received_in"] for each in stored] == [first, first, second]
    for number, voided in ((second, 0), (first, 1)):
        undoing = fleet.undo(number)
        assert (undoing["voided"], undoing["kept"], undoing["brought_back"]) == (voided, 1, 0)
        assert "posted them too" in undoing["warnings"][0]
    assert fleet.values("a") == {20: 19, 30: 31}


def test_what_was_stored_since_is_kept_and_named(api):
    fleet = Fleet(api, unique("new"))
    number = fleet.store("a,10,11\na,20,19\nb,10,9\n", threshold=100, outcome_at_end="removed")
    ok(api.put(f"{fleet.path('a')}/observations/20", json={"value": 21}))
    ok(
        api.put(
            f"/v1/models/{fleet.model}",
            json=PLAIN | {"clock": ok(api.get(f"/v1/models/{fleet.model}"))["document"]["clock"]},
        )
    )
    entry = ok(api.delete(fleet.path("b")))
    component, model = fleet.undo(number)["warnings"]
    assert f"{fleet.prefix}a" in component
    assert "revised" in model
    assert fleet.values("a") == {20: 21}
    ok(api.post(f"/v1/archive/{entry['id']}/restore"))
    assert fleet.values("b") == {}
    assert ok(api.get(fleet.path("b")))["action"] != "ended"


def test_meters_and_moves_are_undone(api, fleet):
    one, other = unique("N"), unique("N")
    fly(api, one, (0, 1000), (10, 1100))
    place = {"model": fleet.model, "installed_at": day(0), "asset": one}
    ok(api.put(fleet.path("a"), json=place))
    before = ok(api.get(fleet.path("a")))
    rows = f"a,{one},{day(20)},1200,5\na,{other},{day(30)},50,6\na,{other},{day(40)},150,7\n"
    number = fleet.store(rows, "part,aircraft,date,hours,value\n", usage_of="asset")
    assert ok(api.get(fleet.path("a")))["asset"] == other
    assert fleet.undo(number)["voided"] == 7
    after = ok(api.get(fleet.path("a")))
    assert after == before | {"history_version": after["history_version"]}
    assert ok(api.get(f"/v1/assets/{other}"))["meters"] == {}


FILES = st.lists(
    st.dictionaries(st.integers(1, 2), st.integers(1, 2), min_size=1), min_size=2, max_size=4
)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(FILES, st.randoms(use_true_random=False))
def test_undoing_in_any_order_leaves_what_the_other_files_say(api, files, random):
    fleet, standing = Fleet(api), {}
    for file in files:
        rows = "".join(f"a,{time},{value}\n" for time, value in sorted(file.items()))
        standing[fleet.store(rows, conflicts="replace")] = file
    for number in random.sample(list(standing), len(standing)):
        fleet.undo(number)
        del standing[number]
        expected = {time: value for file in standing.values() for time, value in file.items()}
        assert fleet.values("a") == (expected or None)


def test_an_undo_says_which_part_is_back_in_its_position(api, fleet):
    header, asset = "unit,aircraft,position,time,value\n", unique("N")
    fleet.store(f"a,{asset},left,10,11\n", header, position_column="position")
    wrong = fleet.store(
        f"b,{asset},left,20,1\n", header, position_column="position", installed="first_row"
    )
    assert f"position of '{fleet.prefix}a'" in fleet.undo(wrong)["warnings"][-1]
