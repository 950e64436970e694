"""The simulated fleet."""

from app.core.model import no_progress
from app.families.registry import FAMILIES
from app.schemas.backtest import BacktestOptions
from app.schemas.jobs import FitOptions
from app.services.jobs.learning import backtest_model, fit_model
from tests.api.support import history_of, ok


def test_the_fleet_has_every_family_and_urgency_and_is_labelled(demo):
    items = ok(demo.get("/v1/fleet"))["items"]
    assert {item["family"] for item in items} == FAMILIES.keys()
    assert {item["action"] for item in items} == {"replace_now", "plan", "continue"}
    assert all("simulated" in item["tags"] for item in items)
    assert any(item["warnings"] for item in items)
    assert any(item["overdue"] for item in items)


def test_the_featured_engine_may_or_may_not_last_500_hours(demo):
    path = f"/v1/components/{demo.featured}"
    life = ok(demo.get(f"{path}/residual-life?t=500&p=0.05&p=0.5"))
    assert 0.02 < life["cdf"][0]["probability"] < 0.9
    transitions = [event for event in history_of(demo, path) if event["type"] == "transition"]
    assert {event["asset"] for event in transitions} == {ok(demo.get(path))["asset"]}


def test_the_aircraft_have_all_that_befalls_real_ones(demo):
    items = ok(demo.get("/v1/fleet"))["items"]
    assert {item["unit"] for item in items} == {"hours", "cycles", "days"}
    assert all(item["position"] and item["due_date"] for item in items)
    assert any(item["initial_age"] for item in items)
    assert any(item["since_reading"] > 700 and item["crossed_unseen"] for item in items)
    assert any(item["limits"] for item in items)
    assert any("estimated" in warning for item in items for warning in item["warnings"])
    paths = [f"/v1/components/{item['id']}" for item in items if item["id"][0] in "eg"]
    events = [event for path in paths for event in history_of(demo, path, own=True)]
    assert {"maintenance", "installation"} <= {event["type"] for event in events}
    assert any(event.get("set_aside") == "spike" for event in events)
    assert all(asset["next_check"] for asset in ok(demo.get("/v1/assets"))["items"])


def test_every_model_can_be_fitted(demo):
    for model in ok(demo.get("/v1/models"))["items"]:
        fit = fit_model(demo.database, model["id"], FitOptions(), no_progress)
        assert fit.document["family"] == model["document"]["family"]


def test_a_backtest_on_the_finished_histories_beats_age_alone(demo):
    options = BacktestOptions(max_folds=2)
    report = backtest_model(demo.database, "battery-capacity", options, no_progress)
    assert report.units >= 10
    assert report.life_error_percent < report.age_only.life_error_percent
