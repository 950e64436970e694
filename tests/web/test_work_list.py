"""Changes, sorting, printing and the phone's layout of the fleet page, in a browser."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.api.advice import KNOWN, changes_of
from tests.api.support import ok
from tests.servers import fresh_database, in_thread
from tests.web.support import add_component, fits_its_window, refresh

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with fresh_database("sqlite", tmp_path_factory.mktemp("list")) as url, in_thread(url) as api:
        ok(api.put("/v1/models/pump", json={**KNOWN, "label": {"unit": "mm"}}))
        ok(
            api.put(
                "/v1/models/seal", json={**KNOWN, "clock": {"kind": "calendar", "unit": "days"}}
            )
        )
        for name, level in (("a", 70), ("b", 75), ("c", 80), ("Ölpumpe", 5), (MARKUP, 99)):
            add_component(
                api, name, (level, level), model="pump", asset="N1", position=f"at {level}"
            )
            refresh(api)
        add_component(api, "dated", model="seal", installed_at=datetime.now(UTC).isoformat())
        refresh(api)
        yield api


def exported(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines()


def test_the_list_sorts_and_filters_and_each_view_exports_what_it_shows(fleet, visit):
    page = visit(fleet, "/?model=pump")
    names = page.locator("#rows .name")
    page.get_by_role("button", name="Latest reading").click()
    expect(names).to_have_text(["Ölpumpe", "a", "b", "c", MARKUP])
    expect(page.locator("#rows tr").first).to_contain_text("N1at 55 mmat 5 hours")
    page.get_by_role("button", name="Latest reading").click()
    page.reload()
    expect(names).to_have_text(order := [MARKUP, "c", "b", "a", "Ölpumpe"])
    assert [line.split(",")[0] for line in exported(page, "Export CSV")[1:]] == order

    page.get_by_role("button", name="Clear filters").click()
    page.get_by_label("Due before").fill(f"{datetime.now(UTC) + timedelta(120):%Y-%m-%d}")
    expect(names).to_have_text([MARKUP, "dated"])
    page.get_by_label("Demand for spares").first.check()
    assert exported(page, "Export CSV")[0].startswith("model,unit,components")


def test_changes_are_acknowledged_on_a_phone(fleet, visit):
    page = visit(fleet, "/", width=390)
    changed = page.locator("#change-list a")
    expect(changed).to_have_text([MARKUP, "c", "b"])
    expect(page.locator("#rows tr")).to_have_count(6)
    assert fits_its_window(page)
    assert page.locator("#list .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    assert (page.locator("main img").count(), len(exported(page, "Export changes"))) == (0, 5)

    for button, note in ((f"Acknowledge {MARKUP}", "Ordered"), ("Acknowledge all", "Planned")):
        page.get_by_role("button", name=button).click()
        page.get_by_label("Note").fill(note)
        page.keyboard.press("Enter")
        expect(changed).to_have_text(["c", "b", "a"] if note == "Ordered" else [])
    notes = [changes_of(fleet, name)[0]["acknowledgement"]["note"] for name in (MARKUP, "a")]
    assert notes == ["Ordered", "Planned"]


def test_a_print_is_dated_and_has_every_row_or_says_what_is_cut(fleet, visit):
    ok(fleet.put("/v1/models/many", json=KNOWN))
    table = "unit,time,value\n" + "".join(f"part-{number},1,1\n" for number in range(52))
    ok(fleet.post("/v1/imports?model=many", content=table))
    page = visit(fleet, "/?model=many")
    heading = page.locator("#print-heading")
    expect(heading).to_contain_text("only rows 1 to 50")
    page.evaluate("() => { window.print = () => {}; }")
    page.get_by_role("button", name="Print").click()
    expect(page.locator("#rows tr")).to_have_count(52)
    page.emulate_media(media="print")
    expect(heading).to_be_visible()
    expect(heading).to_contain_text(f"as of {datetime.now(UTC):%Y}-")
    expect(heading).to_contain_text("Model: many. Order: Advice, most urgent first. 52 components.")
    expect(page.locator("#filters")).to_be_hidden()
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    expect(page.locator("#rows tr")).to_have_count(50)
