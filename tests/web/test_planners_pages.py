"""Changing a component, a model and an aircraft from their pages. Every name holds markup."""

from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from app.services.access.callers import Role
from app.services.access.keys import create_key
from tests.api.flying import PUMP, day, fly, read
from tests.api.support import history_of, ok
from tests.servers import fresh_database, in_thread
from tests.web.support import (
    add_component,
    click_and_work,
    component_page,
    drawn,
    fits_its_window,
    submit,
    traces,
)

MARKUP = '<a href="x"><i>é</i></a>'
ESCAPED = quote(MARKUP, safe="")
MODEL = f"/v1/models/{ESCAPED}"
PHONE = 390


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Four dated parts that have crossed their threshold, under a model with a label."""
    with fresh_database("sqlite", tmp_path_factory.mktemp("web")) as url, in_thread(url) as api:
        ok(api.put(MODEL, json=PUMP | {"label": {"name": MARKUP, "unit": "mm"}}))
        fly(api, ESCAPED, (0, 0), (2000, 20_000))
        for rate in (9, 10, 11, 13):
            path = part(api, f"{MARKUP}{rate}", 0)
            read(api, path, *((100 * n, rate * n + n % 3 / 2) for n in range(1, 13)))
            ok(api.post(f"{path}/outcome", json={"time": day(1200), "kind": "removed"}))
        yield api


def part(api, name, on, **more):
    return add_component(api, name, model=MARKUP, asset=MARKUP, installed_at=day(on), **more)


def is_plain_and_fits(page):
    return page.locator('i, a[href="x"], svg a').count() == 0 and fits_its_window(page)


def test_a_components_history_is_mended_and_it_is_replaced_and_archived(fleet, visit):
    path = part(fleet, MARKUP, 1800, position=MARKUP)
    read(fleet, path, *((1800 + 10 * n, n + n % 3 / 5) for n in range(1, 13)))
    page = visit(fleet, component_page(MARKUP), width=PHONE, refusals=[409])
    rows = page.locator("#event-rows tbody tr")
    expect(rows).to_have_count(10)
    clash = {"Time": day(1920)[:16], "(mm)": "135"}
    dialog = submit(page, "Add a reading", "Add", clash, closes=False)
    expect(dialog.locator(".fault, .error")).to_be_visible()
    submit(page, None, "Add", {"Time": day(1930)[:16]})
    expect(page.locator("#advice")).to_contain_text("Replace now")
    expect(rows.first).to_contain_text("135 mm")
    submit(page, "Correct", "Correct", {"(mm)": "13.5", "Reason": MARKUP})
    expect(rows.first).to_contain_text("13.5 mm")
    submit(page, "Set aside", "Set aside")
    expect(rows.nth(1)).to_contain_text("Set aside: by a ruling")
    submit(page, "Record maintenance", "Record", {"Time": day(1940)[:16], "Note": MARKUP})
    expect(rows.first).to_contain_text(MARKUP)
    drawn(page)
    marked = traces(page, "signal")[0]
    assert (marked["Set aside"]["x"], marked["Maintenance"]["x"][0]) == ([1300], 1400)
    expect(page.locator("#signal .ytitle")).to_have_text(f"{MARKUP} (mm)")
    assert is_plain_and_fits(page)

    submit(page, "Void", "Void")
    page.get_by_role("combobox", name="Show").select_option("voided")
    expect(rows.locator("th b")).to_have_text(["Restoration", "Reading"])
    submit(page, "Replace it", "Replace", {"Time": day(1990)[:16], "Successor's id": "next"})
    assert ok(fleet.get("/v1/components/next"))["position"] == MARKUP
    submit(page, "Archive", "Archive")
    assert fleet.get(path).status_code == 404
    page.get_by_role("button", name="Restore").click()
    expect(page.locator("#advice", has_text="It was removed")).to_be_visible()
    assert history_of(fleet, path)[-1]["kind"] == "removed"


def test_a_model_is_backtested_edited_and_taken_back(fleet, visit):
    page = visit(fleet, "/models", width=PHONE, refusals=[409, 422])
    page.get_by_role("link", name=MARKUP).click()
    drawn(page)
    expect(page.locator("#parameters")).to_contain_text("rises by 0.01 mm per hour")
    assert max(traces(page, "lives")[0]["Fleet (Kaplan-Meier)"]["y"]) == 1
    expect(page.locator("#paths .ytitle")).to_have_text(f"{MARKUP} (mm)")
    click_and_work(fleet, page, "Run a backtest")
    expect(page.locator("#backtest")).to_contain_text("Against running to failure")

    dialog = submit(page, "Edit: Costs", "Save", {"Planned": "5"}, closes=False)
    expect(dialog.get_by_label("after a failure")).to_have_attribute("aria-invalid", "true")
    ok(fleet.put(MODEL, json=ok(fleet.get(MODEL))["document"] | {"limits": {"days": 900}}))
    submit(page, None, "Save", {"after a failure": "50"}, closes=False)
    expect(dialog).to_contain_text("Nothing was saved")
    expect(page.locator("#settings")).to_contain_text("900 days")
    page.keyboard.press("Escape")
    submit(page, "Edit: Valid readings", "Save", {"markers": "-999, 9999", "Highest": "500"})
    expect(page.locator("#backtest")).to_contain_text("The model is at revision 3")
    document = ok(fleet.get(MODEL))["document"]
    assert (document["limits"], document["readings"]["missing"]) == ({"days": 900}, [-999, 9999])
    submit(page, "Go back to 1", "Go back")
    expect(page.locator("#revisions tbody tr")).to_have_count(4)
    assert ok(fleet.get(MODEL))["document"] == ok(fleet.get(f"{MODEL}?revision=1"))["document"]
    drawn(page)
    assert is_plain_and_fits(page)


def test_an_aircraft_takes_checks_and_meters_from_an_admin_and_not_a_reader(fleet, visit):
    part(fleet, f"{MARKUP}new", 2000)
    page = visit(fleet, "/aircraft", width=PHONE, refusals=[401, 403])
    page.get_by_role("link", name=MARKUP).click()
    submit(page, "Plan the checks", "Save", {"Check 1": "2200-01-01", "every": "60"})
    expect(page.locator("#outlook")).to_contain_text("2200-01-01and then 2200-03-02")
    expect(page.locator("#due")).to_contain_text(f"{MARKUP}new")
    submit(page, "Set the utilisation", "Save", {"Hours a day": "0"})
    expect(page.locator("#meters")).to_contain_text("as stated")

    def sign_in(role):
        page.get_by_label("API key").fill(keys[role])
        page.keyboard.press("Enter")

    keys = {role: create_key(fleet.database, role) for role in Role}
    typed = {"Time": day(2010)[:16], "Hours": "20100"}
    dialog = submit(page, "Add a meter reading", "Add", typed, closes=False)
    sign_in(Role.READER)
    expect(dialog).to_contain_text("this one's is reader")
    dialog.get_by_role("button", name="Use another key").click()
    sign_in(Role.ADMIN)
    expect(page.locator("#meters")).to_contain_text("20,100")
    assert is_plain_and_fits(page)
