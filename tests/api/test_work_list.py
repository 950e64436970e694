"""Sorting and filtering the fleet list, and exporting what it shows."""

import csv
import io
import re
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.store import any_case, fleet_queries
from tests.api.advice import KNOWN, part, refresh
from tests.api.support import COSTS, new_model, ok, readings, refused
from tests.api.test_fleet import ids, listed

PARTS = {
    "Ölpumpe-10": ("N2", 70),
    "ölpumpe-9": ("n10", 20),
    "Straße [1]": ("Ärø", 99),
    "bare": (None, None),
    "Zulu": (None, 20),
}
OIL_10, OIL_9, STREET, BARE, ZULU = PARTS


@pytest.fixture(scope="module")
def fleet(api):
    ok(api.put("/v1/models/Kühler", json={**KNOWN, "label": {"name": "Wear", "unit": "µm"}}))
    for name, (asset, level) in PARTS.items():
        tags = ["Gauche"] if asset else []
        ok(
            api.put(
                f"/v1/components/{name}", json={"model": "Kühler", "asset": asset, "tags": tags}
            )
        )
        if level:
            ok(api.post(f"/v1/components/{name}/observations", json=readings((level, level))))
    refresh(api)
    return api


def exported(api, path, **query):
    return list(csv.DictReader(io.StringIO(api.get(path, params=query).text)))


@pytest.mark.parametrize("few", [0, 250])
def test_each_order_pages_and_exports_alike_with_missing_values_last(fleet, few, monkeypatch):
    monkeypatch.setattr(fleet_queries, "_FEW", few)
    by_time = [STREET, OIL_10, OIL_9, ZULU, BARE]
    orders = {
        **dict.fromkeys(("urgency", "due", "risk", "life"), by_time),
        **dict.fromkeys(("-urgency", "-life"), by_time[::-1]),
        "component": [BARE, OIL_9, OIL_10, STREET, ZULU],
        "asset": [STREET, OIL_10, OIL_9, BARE, ZULU],
        "-asset": [OIL_9, OIL_10, STREET, ZULU, BARE],
        "-reading": [STREET, OIL_10, ZULU, OIL_9, BARE],
    }
    for sort, expected in orders.items():
        assert ids(fleet, model="Kühler", sort=sort, limit=2) == expected, sort
        rows = exported(fleet, "/v1/fleet.csv", model="Kühler", sort=sort)
        assert [row["component"] for row in rows] == expected
    assert ids(fleet, tag="Gauche", action=["plan", "continue"], sort="reading") == [OIL_9, OIL_10]


def test_a_cursor_keeps_to_its_order(fleet):
    cursor = ok(fleet.get("/v1/fleet?sort=due&limit=1"))["next"]
    for sort in ("-due", "component", "urgency"):
        refused(fleet.get("/v1/fleet", params={"sort": sort, "cursor": cursor}), 422, "cursor")


def test_filters_take_any_letter_case(fleet):
    for search in ("öl", "ÖLPUMPE", "o\u0308l"):
        assert ids(fleet, search=search) == [OIL_10, OIL_9]
    for search in ("STRASSE", "ẞE [1", "äRØ"):
        assert ids(fleet, search=search) == [STREET]
    assert ids(fleet, search=".*") == ids(fleet, search="\\") == ids(fleet, asset="n1") == []
    assert ids(fleet, model="KÜHLER", tag="gauche", asset="N10") == [OIL_9]
    namesake = part(fleet, new_model(fleet, KNOWN), asset="n2")
    assert (ids(fleet, asset="n2"), ids(fleet, asset="N2")) == ([namesake], [OIL_10])


@given(st.text(min_size=1, max_size=6))
def test_any_text_is_found_as_typed_and_in_other_cases(text):
    for stored in (text, text.casefold(), text.upper() if text.isascii() else text):
        assert re.fullmatch(any_case.pattern(text), stored)


def test_the_latest_reading_comes_with_its_unit(fleet):
    (item,) = listed(fleet, search=OIL_10)
    assert (item["last_observation"]["value"], item["label"]["unit"]) == (70, "µm")
    (row,) = exported(fleet, "/v1/fleet.csv", search=OIL_10)
    assert (row["reading"], row["reading_unit"], row["silent"]) == ("70", "µm", "false")


def test_a_part_is_silent_after_two_inspection_intervals(api):
    model = new_model(api, {**KNOWN, "clock": {"kind": "calendar", "unit": "days"}, "costs": COSTS})
    for days in (9, 11):
        part(api, model, installed_at=(datetime.now(UTC) - timedelta(days)).isoformat())
    assert [item["silent"] for item in listed(api, model=model, sort="due")] == [True, False]


def test_the_demand_is_exported_as_it_is_shown(fleet):
    query = {"model": "Kühler", "tag": "Gauche", "period": 50, "periods": 2}
    rows = exported(fleet, "/v1/fleet/demand.csv", **query)
    assert [(row["end"], round(float(row["expected"]))) for row in rows] == [("50", 2), ("100", 1)]
