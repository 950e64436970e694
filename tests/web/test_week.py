"""A planner's week with a simulated fleet of seals, played on the pages alone.

With WEEK_SCREENSHOTS set to a folder, each step is saved there at both widths, and the print too.
"""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from tests.web.support import choose_file, click_and_work, drawn, fits_its_window, refresh, submit

HEADER = "serial,aircraft,date,Leak (ml/h)\n"
TODAY = datetime.now(UTC).date()
AIRCRAFT = {"S-101": "N1", "S-102": "N1", "S-103": "N2", "S-104": "N2"}
LAST_WEEK = {"S-101": (15, 1.27), "S-102": (30, 2.7), "S-103": (6, 0.5), "S-104": (12, 1.1)}
"""Each seal's age in weeks, and its leak. It fails at 3."""
WIDTHS = {"phone": 390, "desktop": 1280}


def row(part, days_ago, leak):
    return f"{part},{AIRCRAFT.get(part, 'N9')},{TODAY - timedelta(days_ago)},{leak:.2f}\n"


def history():
    """The seals in service, and five that failed two years ago with no outcome on record."""
    random, rows = np.random.default_rng(1), []
    old = {f"OLD-{number}": (29 + 2 * number, 3.05) for number in range(1, 6)}
    for part, (weeks, last) in (old | LAST_WEEK).items():
        path = np.cumsum([0, *random.gamma(12, size=weeks)])
        for week, leak in enumerate(path * last / path[-1]):
            rows.append(row(part, (700 if part in old else 8) + 7 * (weeks - week), leak))
    return HEADER + "".join(rows)


class Planner:
    def __init__(self, service, page):
        self.service, self.page = service, page
        self.folder = os.environ.get("WEEK_SCREENSHOTS")

    def sees(self, selector, *texts):
        for text in texts:
            expect(self.page.locator(selector)).to_contain_text(text)

    def looks(self, step):
        for name, width in WIDTHS.items() if self.folder else ():
            self.page.set_viewport_size({"width": width, "height": 800})
            self.page.wait_for_timeout(500)  # charts follow a moment later
            self.page.screenshot(path=Path(self.folder, f"{step}-{name}.png"), full_page=True)
        self.page.set_viewport_size({"width": WIDTHS["phone"], "height": 800})
        self.page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")

    def presses(self, button):
        self.page.get_by_role("button", name=button, exact=True).click()

    def goes_to(self, link):
        refresh(self.service)
        self.page.get_by_label("Pages", exact=True).get_by_text(link, exact=True).click()

    def opens(self, part):
        self.goes_to("Fleet")
        self.page.locator("#rows").get_by_role("link", name=part).click()
        drawn(self.page)

    def previews(self, name, days_ago, leaks):
        self.goes_to("Import and fit")
        rows = "".join(row(part, days_ago, leak) for part, leak in leaks.items())
        choose_file(self.page, HEADER + rows, name)
        self.presses("The dates are in UTC")
        self.presses("Add to seals")


def starts_the_fleet(planner):
    page = planner.page
    choose_file(page, history(), "seals.csv")
    planner.sees("#refusal", "has no time zone")
    planner.presses("The dates are in UTC")
    page.get_by_label("Failure threshold").fill("3")
    planner.presses("Retire them")
    planner.sees("#review", "Recorded as failed")
    planner.looks("0-first-file")
    click_and_work(planner.service, page, "Import")
    planner.sees("#imported", "9 new components")
    page.get_by_label("What to fit").select_option("diffusion")
    click_and_work(planner.service, page, "Fit and backtest", jobs=2)
    planner.presses("Adopt")
    planner.sees("#adopted", "revision 2")
    planner.goes_to("Fleet")
    expect(page.locator("#rows .name")).to_have_text(["S-102", "S-101", "S-104", "S-103"])


def uploads_a_typo(planner):
    planner.previews("week.csv", 1, {"S-101": 13.5, "S-102": 2.83, "S-103": 0.6, "S-104": 1.18})
    planner.sees("#review", "This would store 4 events", "Readings that look wrong: 1", "13.5")
    planner.looks("1-upload")
    click_and_work(planner.service, planner.page, "Import")
    planner.sees("#imported", "Stored 4 events and 0 new components")
    planner.goes_to("Fleet")
    planner.sees("#rows", "13.5")
    planner.looks("2-typo")
    planner.sees("#rows tr:has-text('S-101')", "Replace now")
    planner.sees("#change-list li:has-text('S-101')", "Replace now")


def corrects_it(planner):
    planner.opens("S-101")
    planner.sees("#advice", "Replace now")
    planner.sees("#warnings", f"and {TODAY - timedelta(1)}. ", "a wrong reading aside.", "Events")
    planner.looks("3-typo-on-its-page")
    submit(planner.page, "Correct", "Correct", {"Leak (ml/h)": "1.35", "Reason": "A slip"})
    planner.sees("#event-rows tbody tr:first-child", "1.35")
    planner.sees("#advice .badge", "Continue")
    planner.page.get_by_role("combobox", name="Show").select_option("voided")
    planner.sees("#event-rows", "13.5", "A slip")
    planner.looks("4-corrected")


def undoes_a_wrong_file(planner):
    planner.previews("brakes.csv", 0, {"S-103": 41, "S-104": 38, "B-7": 40})
    planner.sees("#review", "Readings that look wrong", "New components: 1")
    planner.looks("5-wrong-file")
    click_and_work(planner.service, planner.page, "Import")
    planner.sees("#imported", "Stored 3 events and 1 new component")
    planner.goes_to("Imports")
    submit(planner.page, "Undo brakes.csv", "Undo the import", {"Reason": "Not seals"})
    planner.sees("#undone", "3 events voided, 1 component archived")
    planner.sees("#archive", "B-7")
    planner.looks("6-undone")


def records_a_wash(planner):
    planner.opens("S-104")
    planner.sees("#event-rows tbody tr:first-child", "1.18")
    submit(planner.page, "Record maintenance", "Record", {"Note": "Washed"})
    planner.sees("#event-rows tbody tr:first-child", "Restoration", "Washed")
    planner.looks("7-wash")


def replaces_a_seal(planner):
    planner.opens("S-102")
    planner.presses("Replace it")
    planner.looks("8-replacing")
    submit(planner.page, None, "Replace", {"Successor's id": "S-105"})
    planner.sees("#advice", "It was removed")
    planner.page.locator("#done").get_by_role("link", name="S-105").click()
    planner.sees("#about", "On N1")
    planner.sees("#advice .badge", "Continue")
    planner.looks("9-successor")


def acknowledges_and_prints(planner):
    page = planner.page
    planner.goes_to("Fleet")
    planner.sees("#change-list li:has-text('S-101')", "Continue", "was Replace now")
    planner.looks("10-changes")
    submit(page, "Acknowledge S-101", "Acknowledge", {"Note": "It was a typo"})
    expect(page.locator("#change-list li", has_text="S-101")).to_have_count(0)

    page.evaluate("() => { window.print = () => { document.title = 'Printed'; }; }")
    planner.presses("Print")
    expect(page).to_have_title("Printed")
    if planner.folder:
        page.pdf(path=Path(planner.folder, "11-print.pdf"), prefer_css_page_size=True)
    page.set_viewport_size({"width": 1030, "height": 720})  # A4, on its side
    page.emulate_media(media="print")
    planner.sees("#print-heading", f"Work list as of {TODAY:%Y}-", "4 components")
    expect(page.locator("#rows .name")).to_have_text(["S-101", "S-104", "S-103", "S-105"])
    expect(page.locator("#rows [data-column='Latest reading']")).to_contain_text(
        ["1.35 ml/h", "1.18 ml/h", "0.6 ml/h", "None"]
    )
    expect(page.get_by_role("button", name="Print")).to_be_hidden()
    assert fits_its_window(page)
    if planner.folder:
        page.screenshot(path=Path(planner.folder, "11-print.png"))


def test_a_planners_week(service, visit):
    planner = Planner(service, visit(service, "/start", refusals=[422]))
    starts_the_fleet(planner)
    uploads_a_typo(planner)
    corrects_it(planner)
    undoes_a_wrong_file(planner)
    records_a_wash(planner)
    replaces_a_seal(planner)
    acknowledges_and_prints(planner)
