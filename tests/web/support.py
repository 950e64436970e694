"""Doing a service's background work, and reading its pages."""

from urllib.parse import quote

from playwright.sync_api import expect

from app.services.fleet.refresh import refresh_stale
from app.services.jobs.runner import run_next_job
from tests.api.support import ok, readings

LEASE_SECONDS = 60


def refresh(api):
    while refresh_stale(api.database, LEASE_SECONDS):
        pass


def click_and_work(api, page, button, jobs=1):
    """Press a button, and run the jobs that it leads to here, which spares starting a worker."""
    page.get_by_role("button", name=button, exact=True).click()
    for _ in range(jobs):
        for _ in range(3000):
            if run_next_job(api.database, LEASE_SECONDS):
                break
            page.wait_for_timeout(20)
        else:
            raise AssertionError(f"'{button}' started no job")


def add_component(api, name, *pairs, **registration):
    path = f"/v1/components/{quote(name, safe='')}"
    ok(api.put(path, json=registration))
    if pairs:
        ok(api.post(f"{path}/observations", json=readings(*pairs)))
    return path


def component_page(name):
    return f"/component?id={quote(name, safe='')}"


def drawn(page):
    """Wait until every card of a component's page is done."""
    expect(page.locator("#content")).to_have_attribute("aria-busy", "false")
    expect(page.locator(".card .note.error", has_not_text="Overdue")).to_have_count(0)


def traces(page, card):
    """For each chart in a card, its traces by name."""
    charts = page.locator(f"#{card} .js-plotly-plot").evaluate_all(
        "charts => charts.map(chart => chart.data.map(({name, x, y}) => ({name, x, y})))"
    )
    return [{trace["name"]: trace for trace in chart if trace["x"]} for chart in charts]


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def choose_file(page, text, name="readings.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.get_by_label("File of readings").set_input_files(file)


def submit(page, opener, button, typed=None, *, closes=True):
    """Open a form, unless it is open, type into its labelled fields, and send it."""
    if opener:
        page.get_by_role("button", name=opener, exact=True).first.click()
    dialog = page.locator("dialog.form")
    for label, value in (typed or {}).items():
        dialog.get_by_label(label).first.fill(value)
    dialog.get_by_role("button", name=button, exact=True).click()
    if closes:
        expect(dialog).to_have_count(0)
    return dialog
