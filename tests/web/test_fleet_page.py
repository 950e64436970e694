"""The fleet page, signing in, and users' text, in a browser."""

from pathlib import Path

from playwright.sync_api import expect

from app.services.access.callers import Role
from app.services.access.keys import create_key
from tests.api.support import PLAIN, ok, readings, stays
from tests.web.support import add_component, choose_file, component_page, drawn, refresh

STEADY = {**PLAIN, "rates": 1, "variance": 1}
MARKUP = '<img src=x onerror="alert(1)"><a href="//x.invalid">&amp; %{x} ü/✈?#'


def small_fleet(api):
    ok(api.put("/v1/models/brake", json=STEADY))
    add_component(api, "fresh", (5, 5), model="brake", asset="N1", tags=["left"])
    add_component(api, "worn", (98, 98), model="brake", asset="N2")
    add_component(api, "middling", (70, 70), model="brake", asset="N2", tags=["left"])
    refresh(api)


def test_the_list_is_by_urgency_and_can_be_filtered_and_exported(service, visit):
    small_fleet(service)
    page = visit(service, "/")
    names = page.locator("#rows .name")
    expect(names).to_have_text(["worn", "middling", "fresh"])
    expect(page.locator("#rows .badge")).to_contain_text(["Replace now", "Plan", "Continue"])

    page.get_by_label("Tag", exact=True).fill("left")
    expect(names).to_have_text(["middling", "fresh"])
    page.get_by_role("checkbox", name="Continue").check()
    expect(names).to_have_text(["fresh"])
    page.reload()
    expect(names).to_have_text(["fresh"])
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    lines = Path(download.value.path()).read_text(encoding="utf-8-sig").splitlines()
    assert [line.split(",")[0] for line in lines] == ["component", "fresh"]

    page.get_by_role("button", name="Clear filters").click()
    page.get_by_label("Search").fill("n2")
    expect(names).to_have_text(["worn", "middling"])
    page.get_by_label("Demand for spares").first.check()
    page.get_by_label("Period").fill("60")
    expect(page.locator("#demand tbody tr").first).to_contain_text("0 to 602.0")


def test_the_list_refreshes_itself_and_the_focus_stays_with_its_component(service, visit):
    small_fleet(service)
    page = visit(service, "/", fake_clock=True)
    fresh = page.locator("#rows").get_by_role("link", name="fresh")
    fresh.focus()
    ok(service.post("/v1/components/fresh/observations", json=readings((90, 99.5))))
    page.clock.fast_forward(10_000)
    expect(page.locator("#rows tr", has_text="fresh")).to_contain_text("Stale")
    refresh(service)
    expect(page.locator("#rows .name")).to_have_text(["fresh", "worn", "middling"])
    expect(page.locator("#rows")).not_to_contain_text("Stale")
    expect(fresh).to_be_focused()


def test_a_long_list_is_paged_and_a_refresh_keeps_the_scroll(service, visit):
    ok(service.put("/v1/models/brake", json=STEADY))
    for number in range(53):
        add_component(service, f"part-{number}", model="brake")
    page = visit(service, "/", fake_clock=True)
    expect(page.locator("#rows tr")).to_have_count(50)
    expect(page.locator("#list")).to_be_visible()
    page.evaluate("scrollTo(0, 900)")
    refresh(service)
    expect(page.locator("#rows")).not_to_contain_text("Stale")
    assert page.evaluate("scrollY") > 600
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#count")).to_have_text("51 to 53 of 53")
    page.get_by_role("button", name="Previous").press("Enter")
    expect(page.locator("#rows tr")).to_have_count(50)


def test_users_text_stays_text(service, visit):
    environment = {"kind": "markov", "states": ["calm", MARKUP]}
    environment["transitions"] = [{"from": "calm", "to": MARKUP, "rate": 0.01}]
    model = STEADY | {
        "clock": {"kind": "usage", "unit": "<b>h</b>"},
        "environment": environment,
        "rates": {"calm": 1, MARKUP: {"mean": 1, "sd": 0.1}},
    }
    ok(service.put("/v1/models/<i>m", json=model))
    path = add_component(service, MARKUP, (9, 9), model="<i>m", asset=MARKUP, tags=[MARKUP])
    ok(service.post(f"{path}/transitions", json=stays((4, MARKUP))))
    refresh(service)
    injected = "main :is(img, i, a[href*='//x.invalid'], svg a, tspan[style])"

    page = visit(service, "/")
    expect(page.locator("#rows .name")).to_have_text(MARKUP)
    expect(page.locator("#rows .tag")).to_have_text(MARKUP)
    assert page.locator(injected).count() == 0
    page.locator("#rows .name").click()
    drawn(page)
    expect(page.locator("h1")).to_have_text(MARKUP)
    assert MARKUP in page.locator("#signal .legendtext").all_text_contents()
    expect(page.locator("#signal .xtitle")).to_have_text("Age (<b>h</b>)")
    expect(page.locator("#learned")).to_contain_text(f"Rate: {MARKUP}")
    assert page.locator(injected).count() == 0

    page.goto("/start")
    choose_file(page, "unit,time,value,<i>x\n<img src=x>,1,2,a\n")
    expect(page.locator("#reading")).to_contain_text("<img src=x>")
    assert page.locator(injected).count() == 0


def test_a_key_is_asked_for_used_and_forgotten(service, visit):
    small_fleet(service)
    reader, admin = (create_key(service.database, role) for role in (Role.READER, Role.ADMIN))
    page = visit(service, "/", refusals=[401, 403])

    def sign_in(key):
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")

    expect(page.get_by_role("dialog")).to_contain_text("wearcast keys create")
    sign_in("wc_wrong")
    expect(page.get_by_role("dialog")).to_contain_text("unknown or revoked")
    sign_in(reader)
    page.locator("#rows").get_by_role("link", name="worn").click()
    drawn(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Export history").click()
    assert "worn,observation,98" in Path(download.value.path()).read_text()
    assert page.context.cookies() == []

    page.get_by_role("link", name="Import and fit").click()
    choose_file(page, "unit,time,value\nnew,1,2\n")
    expect(page.locator("#refusal")).to_contain_text("role admin")
    page.get_by_role("button", name="Use another key").click()
    sign_in(admin)
    expect(page.locator("#reading")).to_contain_text("Nothing is stored yet")

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_component_with_no_forecast_shows_its_readings_and_why(service, visit):
    minimal = {key: PLAIN[key] for key in ("family", "clock", "signal")}
    ok(service.put("/v1/models/new", json=minimal))
    add_component(service, "early", (5, 4), model="new")
    page = visit(service, component_page("early"))
    drawn(page)
    expect(page.locator("#advice")).to_contain_text("There is no forecast")
    expect(page.locator("#signal .scatterlayer .point")).to_have_count(1)
    expect(page.locator("#life")).to_be_hidden()


def test_an_unknown_component_is_explained(service, visit):
    page = visit(service, component_page("nowhere"), refusals=[404])
    expect(page.locator("#problem")).to_contain_text("nowhere")


def test_the_api_docs_render_offline(service, visit):
    page = visit(service, "/docs")
    expect(page.get_by_text("/v1/fleet/demand").first).to_be_visible()
