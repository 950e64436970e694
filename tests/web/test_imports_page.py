"""Putting an upload right, in a browser."""

from playwright.sync_api import expect

from tests.api.support import PLAIN, history_of, ok
from tests.web.support import choose_file, click_and_work, fits_its_window

MARKUP = "<img src=x onerror=alert(1)>"
HEADER = "unit,time,value\n"
HISTORY = "".join(f"{unit},{t},{t + t % 3}\n" for unit in "AB" for t in range(5, 60, 5))


def test_a_corrected_file_finds_its_fleet_and_replaces_a_reading_until_undone(service, visit):
    ok(service.put("/v1/models/seal", json=PLAIN))
    table = f"{HEADER}{HISTORY}A,60,610\nB,60,61\n"
    ok(service.post("/v1/imports?model=seal&prefix=seal-", content=table))
    page = visit(service, "/start", refusals=[409])
    choose_file(page, f"{HEADER}A,60,61\nB,60,61\n", "week2-fixed.csv")
    page.get_by_role("button", name="Add to seal").click()
    page.get_by_role("button", name="Replace the stored readings").click()
    expect(page.locator("#review")).to_contain_text("A6061061")
    page.locator("#offered").get_by_label("Reason").fill(MARKUP)
    click_and_work(service, page, "Import")
    expect(page.locator("#imported")).to_contain_text("1 replaced")
    assert MARKUP in history_of(service, "/v1/components/seal-A", voided=True)[0]["reason"]
    page.get_by_role("button", name="Undo", exact=True).click()
    page.get_by_role("button", name="Undo the import").click()
    expect(page.locator("#imported")).to_contain_text("1 event brought back")
    assert history_of(service, "/v1/components/seal-A")[-1]["value"] == 610


def test_an_import_is_undone_and_its_model_restored_and_text_stays_text(service, visit):
    query = {"model": MARKUP, "threshold": 100, "file_name": MARKUP, "reason": MARKUP}
    ok(service.post("/v1/imports", params=query, content=HEADER + HISTORY))
    page = visit(service, "/imports", refusals=[409], width=390)
    page.get_by_role("button", name=f"Undo {MARKUP}").click()
    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_role("button", name="Undo the import").click()
    expect(page.locator("#undone")).to_contain_text("22 events voided")
    ok(service.post("/v1/imports", params=query, content=HEADER + "C,1,1\n"))
    page.get_by_role("button", name=f"Restore {MARKUP}").click()
    page.get_by_role("button", name="Restore", exact=True).click()
    expect(page.locator("dialog .fault")).to_contain_text("Give another name")
    page.locator("dialog [name=name]").fill("seal")
    page.get_by_role("button", name="Restore", exact=True).click()
    expect(page.locator("#brought-back")).to_contain_text("Restored seal")
    page.get_by_label("Show those restored").check()
    expect(page.locator("#archive")).to_contain_text("Restored as seal")
    expect(page.locator("main img")).to_have_count(0)
    assert fits_its_window(page)
