import json
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from app.services.demo import seed_demo
from tests.servers import fresh_database, in_thread
from tests.support import skip_outside_ci
from tests.web.support import refresh

QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MILLISECONDS = 400_000
"""A first forecast may have to wait for the compiler."""
PUBLISHED = Path(__file__).parents[2] / "openapi" / "openapi.json"


# Not for the session: Playwright keeps an event loop running in this thread while it is open.
@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        skip_outside_ci("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET_FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a page of a service. The test fails on a script's error, on a request to any other
    place, and on a console error other than the browser's report of a status in `refusals`."""
    contexts, faults = [], []

    def open_page(api, path, *, refusals=(), width=1280, fake_clock=False):
        context = browser.new_context(
            base_url=str(api.base_url), viewport={"width": width, "height": 800}
        )
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MILLISECONDS)
        expected = [f"responded with a status of {status}" for status in refusals]

        def logged(message):
            if message.type == "error" and not any(each in message.text for each in expected):
                faults.append(message.text)

        def requested(request):
            url = urlsplit(request.url)
            if url.scheme not in ("data", "blob") and url.netloc != api.base_url.netloc.decode():
                faults.append(request.url)

        page = context.new_page()
        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: faults.append(error.stack))
        if fake_clock:
            page.clock.install()
        page.goto(path)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def service(tmp_path, monkeypatch):
    """An empty service with no background workers. It serves the published OpenAPI document, which
    the start page reads: building that takes seconds, and tests/api holds the two equal."""
    monkeypatch.setattr("app.api.openapi.document", lambda _: json.loads(PUBLISHED.read_bytes()))
    with fresh_database("sqlite", tmp_path) as url, in_thread(url) as client:
        yield client


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A service that holds the simulated fleet, with every forecast made."""
    with fresh_database("sqlite", tmp_path_factory.mktemp("demo")) as url, in_thread(url) as api:
        api.featured = seed_demo(api.database)
        refresh(api)
        yield api
