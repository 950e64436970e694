"""Every family's component page, on the simulated fleet."""

from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.api.support import ok, stays
from tests.web.support import component_page, drawn, fits_its_window, traces

TABLET = 768


def first_of(api, **filters):
    return ok(api.get("/v1/fleet", params=filters))["items"][0]


@pytest.mark.parametrize(
    ("model", "charts", "shown", "learned"),
    [
        ("engine-egt-margin", 1, {"transport", "90% band", "Failure threshold"}, "Rate: desert"),
        ("brake-wear-pin", 1, {"transport", "90% band", "Failure threshold"}, "Switching rate"),
        ("gearbox-oil", 3, {"After each reading", "Forecast"}, "Unhealthy"),
        ("hydraulic-pump", 2, {"90% band", "Failure threshold"}, "Member: seal, rate"),
        ("battery-capacity", 1, {"90% band", "Failure threshold"}, "Variance"),
        ("apu-engine-sensors", 7, {"After each reading", "90% band"}, "Most similar past units"),
    ],
)
def test_each_family_has_its_charts_and_advice(demo, visit, model, charts, shown, learned):
    item = first_of(demo, model=model)
    page = visit(demo, component_page(item["id"]), width=TABLET)
    drawn(page)
    expect(page.locator("#advice")).to_contain_text(item["reason"])
    expect(page.locator("#warnings li")).to_have_count(len(item["warnings"]))
    assert ("Overdue" in page.locator("#advice").inner_text()) == item["overdue"]
    signals = traces(page, "signal")
    assert len(signals) == charts
    assert shown <= signals[0].keys()
    life = ok(demo.get(f"/v1/components/{item['id']}/residual-life"))
    cdf = traces(page, "life")[0]["Failed by then"]
    assert cdf["y"] == [point["probability"] for point in life["cdf"]]
    median = item["age"] + item["residual_life"]["quantiles"][1]["time"]
    assert traces(page, "moves")[0]["Median"]["y"][-1] == pytest.approx(median)
    assert "Run to failure" in traces(page, "costs")[0]
    expect(page.locator("#learned")).to_contain_text(learned)
    assert fits_its_window(page)


def test_of_many_channels_those_that_drive_the_forecast_come_first(demo, visit):
    item = first_of(demo, model="apu-engine-sensors")
    page = visit(demo, component_page(item["id"]))
    drawn(page)
    posterior = ok(demo.get(f"/v1/components/{item['id']}/posterior"))
    expect(page.locator("#about")).to_contain_text(f"build: {item['attributes']['build']}")
    expect(page.locator("#signal h3").first).to_have_text(posterior["drivers"][0]["channel"])
    similar = [each["component"] for each in posterior["similar_units"]]
    expect(page.locator("#learned tbody").last.locator("th")).to_have_text(
        [name for name in similar if name != item["id"]]
    )
    page.get_by_role("button", name="Show 15 more channels").click()
    expect(page.locator("#signal h3").last).to_have_text("air_temperature (condition)")


def test_a_failed_component_shows_its_past_forecasts_against_its_life(demo, visit):
    item = first_of(demo, model="battery-capacity", action="ended")
    page = visit(demo, component_page(item["id"]))
    drawn(page)
    expect(page.locator("#advice")).to_contain_text("It failed")
    assert traces(page, "moves")[0]["Actual life"]["y"] == [item["age"]] * 2
    assert "Median" not in traces(page, "signal")[0]


def test_the_fleet_fits_a_tablet_and_says_that_it_is_simulated(demo, visit):
    page = visit(demo, "/", width=TABLET)
    expect(page.locator("#simulated")).to_be_visible()
    assert fits_its_window(page)
    assert page.locator("#list .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")


def test_a_plan_is_forecast_and_outlasts_a_new_event(demo, visit):
    page = visit(demo, component_page(demo.featured), fake_clock=True)
    drawn(page)
    page.locator("#what-if").get_by_label("State").select_option("desert")
    page.get_by_label("For (hours)").fill("3000")
    page.get_by_role("button", name="Forecast").click()
    expect(page.locator("#what-if")).to_contain_text("Chance of lasting 3,000 hoursunder 0.1%")

    status = ok(demo.get(f"/v1/components/{demo.featured}"))
    later = datetime.fromisoformat(status["at"]) + timedelta(hours=18)
    change = stays((later.isoformat(), "training"))
    ok(demo.post(f"/v1/assets/{status['asset']}/transitions", json=change))
    page.clock.fast_forward(15_000)
    expect(page.locator("#advice")).to_contain_text(f"{status['age'] + 3:,.0f} hours")
    expect(page.locator("#what-if").get_by_label("State")).to_have_value("desert")
    expect(page.locator("#what-if .legendtext")).to_have_text(["As planned", "As usual"])
