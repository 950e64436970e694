"""From a file to a forecast, in a browser."""

import pytest
from playwright.sync_api import expect

from tests.api.support import PLAIN, ok
from tests.support import data_file, simulated_fleet_csv
from tests.web.support import add_component, choose_file, click_and_work, drawn, refresh, traces


def test_virklers_cracks_go_from_upload_to_a_forecast(service, visit):
    page = visit(service, "/")
    page.wait_for_url("**/start")
    page.get_by_label("File of readings").set_input_files(data_file("virkler/readings.csv"))
    expect(page.locator("#reading")).to_contain_text("11,152")
    assert ok(service.get("/v1/models"))["items"] == []

    page.get_by_label("Failure threshold").fill("49.8")
    page.get_by_label("Unit of time").fill("cycles")
    click_and_work(service, page, "Import")
    expect(page.locator("#imported")).to_contain_text("68 new components")
    page.get_by_text("Costs, to find").click()
    page.get_by_label("Planned replacement").fill("1")
    page.get_by_label("Replacement after a failure").fill("10")
    page.get_by_role("button", name="Save the costs").click()
    expect(page.locator("#costs-saved")).to_contain_text("revision 2")

    page.get_by_label("What to fit").select_option("diffusion")
    click_and_work(service, page, "Fit and backtest", jobs=2)
    expect(page.locator("#backtest")).to_contain_text("It forecasts better than age alone")
    expect(page.locator("#backtest .scatterlayer .point")).to_have_count(3 * 68)
    for text in ("Failed before the 1% quantile", "Brier score", "68 units followed the advice"):
        expect(page.locator("#backtest")).to_contain_text(text)
    expect(page.locator("#backtest")).not_to_contain_text("max_folds")
    page.get_by_role("button", name="Adopt").click()
    expect(page.locator("#adopted")).to_contain_text("revision 3")
    assert ok(service.get("/v1/models/readings"))["document"]["costs"]["failure"] == 10

    refresh(service)
    page.get_by_role("link", name="See the fleet").click()
    expect(page.locator("#rows tr")).to_have_count(50)
    page.locator("#rows .name").first.click()
    drawn(page)
    # Every specimen was run to the threshold, so its forecasts lie in its past.
    expect(page.locator("#advice")).to_contain_text("Replace it now")
    life = traces(page, "signal")[0]["Readings"]["x"][-1]
    page.locator("#moves a").nth(-2).click()
    page.wait_for_url("**at=*")
    drawn(page)
    expect(page.locator("#as-of")).to_be_visible()
    signal = traces(page, "signal")[0]
    assert signal["Median"]["y"][-1] == 49.8
    assert 0.85 * life < signal["Median"]["x"][-1] < 1.15 * life
    assert traces(page, "life")[0]["Failed by then"]["y"][-1] > 0.99
    assert "Cheapest" in traces(page, "costs")[0]


def test_columns_are_picked_and_the_family_is_chosen(service, visit):
    page = visit(service, "/start", refusals=[422])
    choose_file(page, simulated_fleet_csv().replace("value", "leak"))
    for column, role in (("load", "Attribute"), ("batch", "Attribute"), ("noise", "Channel")):
        page.locator("#columns").get_by_label(column).select_option(label=role)
    expect(page.locator("#refusal")).to_contain_text("an attribute is fixed")
    page.locator("#columns").get_by_label("load").select_option(label="Condition")
    page.locator("#columns").get_by_label("leak").select_option(label="Channel")
    expect(page.locator("#reading .figures")).to_contain_text("Channels2and 1 condition")
    expect(page.get_by_label("Failure threshold")).to_be_hidden()
    click_and_work(service, page, "Import")
    expect(page.locator("#imported")).to_contain_text("9 new components")

    click_and_work(service, page, "Fit and backtest", jobs=2)
    # The batch tells a life about as well as the readings do, so the simpler forecast is chosen.
    expect(page.locator("#choice tbody th")).to_have_text(["Age alone (chosen)", "Learned"])
    expect(page.locator("#backtest")).to_contain_text("8 failed units")
    page.get_by_role("button", name="Adopt").click()
    expect(page.locator("#adopted")).to_contain_text("revision 2")
    document = ok(service.get("/v1/models/readings"))["document"]
    inputs = [document[name] for name in ("channels", "conditions", "attributes")]
    assert inputs == [["noise", "leak"], ["load"], ["batch"]]


def test_a_refusal_offers_the_option_that_settles_it(service, visit):
    page = visit(service, "/start", refusals=[422])
    choose_file(page, "unit;date;value\n007;01/02/2026;1,5\n007;02/03/2026;2,5\n")
    expect(page.locator("#refusal")).to_contain_text("Row 2")
    page.locator("#offered").get_by_label("Date order").select_option("dmy")
    zone = page.locator("#offered").get_by_label("Time zone")
    zone.fill("UTC")
    zone.press("Tab")
    expect(page.locator("#reading")).to_contain_text("2026-02-01 to 2026-03-02")
    expect(page.locator("#refusal")).to_be_empty()

    choose_file(page, "unit,date,value\n008,03/04/2026,1\n", "other.csv")
    expect(page.locator("#refusal")).to_contain_text("03/04/2026")


@pytest.mark.parametrize("slow", ["static/start/page.js", "v1/models?brief=true"])
def test_a_file_chosen_while_the_page_loads_is_read_under_a_new_name(service, visit, slow):
    ok(service.put("/v1/models/readings", json=PLAIN))
    page, held = visit(service, "/healthz"), []
    page.route(f"**/{slow}", lambda route: held.append(route), times=1)
    with page.expect_request(f"**/{slow}"):
        page.goto("/start", wait_until="commit")
    choose_file(page, "unit,time,value\n1,0,0\n1,10,4\n")
    while not held:
        page.wait_for_timeout(20)
    held[0].continue_()
    expect(page.locator("#reading")).to_contain_text("Nothing is stored yet")
    assert page.locator("#model").input_value() == "readings-2"


def test_units_of_another_model_are_set_apart_by_a_prefix(service, visit):
    ok(service.put("/v1/models/readings", json=PLAIN))
    add_component(service, "1", model="readings")
    page = visit(service, "/start", refusals=[409, 422])
    choose_file(page, "unit,time,value\n1,0,0\n1,10,4\n")
    expect(page.locator("#model")).to_have_value("readings-2")
    page.get_by_label("Failure threshold").fill("-5")
    click_and_work(service, page, "Import")
    expect(page.locator("#offered").get_by_label("Direction")).to_be_focused()

    page.get_by_label("Failure threshold").fill("20")
    click_and_work(service, page, "Import")
    prefix = page.locator("#offered").get_by_label("Prefix")
    expect(prefix).to_be_focused()
    prefix.fill("seal-")
    with page.expect_response("**/v1/imports?*prefix=seal-*"):
        prefix.press("Tab")
    click_and_work(service, page, "Import")
    expect(page.locator("#imported")).to_contain_text("1 new component")
    assert ok(service.get("/v1/components/seal-1"))["model"] == "readings-2"
