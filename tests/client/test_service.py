"""The client against a real service, on simulated cracks."""

import io
import pickle
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import wearcast
from tests.servers import ROOT
from tests.support import simulated_fleet_csv

pytestmark = pytest.mark.filterwarnings("ignore::wearcast.WearcastWarning")


def cracks(units=6):
    random = np.random.default_rng(0)
    rates = np.repeat(random.normal(1, 0.1, units), 10)
    steps = (rates + random.normal(0, 0.2, rates.size)).reshape(units, 10)
    return pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), 10),
            "cycles": np.tile(np.arange(1, 11), units),
            "value": steps.cumsum(axis=1).ravel(),
        }
    )


@pytest.fixture(scope="module")
def fit(service):
    service.import_table(cracks(), model="crack", threshold=45)
    return service.fit("crack", family="diffusion", adopt=True)


def readings(service, component):
    return [(row["time"], row["value"]) for row in service.history(component)]


def test_a_frame_becomes_an_up_to_date_ranked_list(service, fit):
    assert (fit.family, fit.units, service.model("crack")) == ("diffusion", 6, fit.document)
    assert all(row["stale"] for row in service.fleet(model="crack", fresh=False))
    due = pd.DataFrame(service.fleet(model="crack"))
    assert sorted(due["id"]) == list("012345")
    assert due["due"].is_monotonic_increasing
    assert not due["stale"].any()
    first = due.iloc[0]
    assert first["p50"] == service.residual_life(first["id"]).quantile(0.5)
    assert first["due"] == service.replacement(first["id"]).due


def test_a_filter_sees_the_advice_of_the_latest_reading(service, fit):
    service.register("worn", model="crack", tags=["late"])
    service.observe("worn", 1, np.float32(1))
    assert service.fleet(tag="late", action="replace_now").to_frame()["p50"].empty
    service.observe("worn", np.int64(44), 44.9)
    assert [row["id"] for row in service.fleet(tag="late", action="replace_now")] == ["worn"]
    service.record_outcome("worn", 45, "failed")
    assert service.fleet(tag="late") == []


def test_every_number_of_a_life_is_the_services_own(service, fit):
    service.import_table(cracks(1), model="crack", prefix="exact")
    life = service.residual_life("exact0")
    asked = {"p": [0.5, 0.123, 1e-6], "t": 33.3}
    own = service.request("GET", "/v1/components/exact0/residual-life", params=asked)
    service.observe("exact0", 11, 13.0)
    assert [life.quantile(p) for p in asked["p"]] == [each["time"] for each in own["quantiles"]]
    assert life.cdf(33.3) == own["cdf"][0]["probability"]
    assert pickle.loads(pickle.dumps(life)).quantile(0.5) == life.quantile(0.5)
    service.void("exact0", "observation", 10, reason="a typo")
    assert service.history("exact0", voided=True)[0]["reason"] == "a typo"
    with pytest.raises(wearcast.WearcastError, match="has changed"):
        life.quantile(0.123)


@pytest.mark.parametrize("name", ["P/N 7?a=#b", "..", "50%2F", "Ø $x^$", 7001])
def test_any_id_works(service, fit, name):
    assert service.register(name, model="crack")["id"] == str(name)
    service.post_events([{"component": name, "type": "observation", "time": 1, "value": 1.5}])
    assert readings(service, name) == [(1, 1.5)]


@given(st.lists(st.floats(-1e50, 1e50) | st.just(1.234), min_size=1, max_size=5))
def test_floats_arrive_to_the_bit(service, values):
    frame = pd.DataFrame({"unit": "a", "time": range(len(values)), "value": values})
    read = service.import_table(frame, model="absent", dry_run=True).file
    assert [row["values"][0] for row in read["preview"]] == values


def test_an_index_categories_and_gaps_are_read(service):
    frame = pd.DataFrame(
        {
            "serial": pd.Categorical([901.0, 901.0, 901.0]),
            "age": pd.to_timedelta([0, 90, 180], unit="min"),
            "value": pd.array([0.1 + 0.2, None, 1.234], dtype="Float64"),
            "load": ["0,5", "0,5", None],
        }
    ).set_index(["serial", "age"])
    options = {"threshold": 9, "attribute_columns": ["load"]}
    assert service.import_table(frame, model="indexed", **options).accepted == 2
    assert readings(service, 901) == [(0, 0.1 + 0.2), (3, 1.234)]
    assert service.model("indexed")["clock"]["unit"] == "hours"


def test_dates_keep_their_instant_and_no_zone_is_guessed(service):
    dates = pd.date_range("2026-03-28 12:00:00.000001", periods=3)
    wide = pd.DataFrame({"left": [1.0, 2.0, 3.0], "right": [1.0, np.nan, 4.0]}, index=dates)
    with pytest.raises(wearcast.Problem, match="time_zone"):
        service.import_table(wide, model="dated", threshold=9)
    wide = wide.tz_localize("Europe/Berlin")
    with pytest.warns(wearcast.WearcastWarning) as caught:
        service.import_table(wide, model="dated", threshold=9)
    assert caught[0].filename == __file__
    assert list(service.history("left").to_frame()["time"]) == list(wide.index)
    service.void("left", "observation", wide.index[0])
    service.observe("left", datetime(2026, 4, 1, tzinfo=UTC), 5)
    assert [value for _, value in readings(service, "left")] == [2, 3, 5]


def test_maintenance_and_rulings_are_recorded_plotted_and_voided(service, fit):
    service.put_model("named", {**fit.document, "label": {"name": "Length", "unit": "mm"}})
    service.import_table(cracks(1), model="named", prefix="kept")
    service.record_maintenance("kept0", 4.5, "sensor_change", note="new probe")
    service.record_ruling("kept0", 7, "set_aside")
    ax = service.plot("kept0", ax=Figure().subplots())
    drawn = {line.get_label(): line.get_xdata()[0] for line in ax.lines}
    assert (drawn["Maintenance"], ax.get_ylabel()) == (4.5, "Length (mm)")
    assert [row["time"] for row in service.history("kept0") if row["type"] == "ruling"] == [7]
    service.record_outcome("kept0", 11, "removed")
    for kind, time in (("outcome", None), ("maintenance", 4.5), ("ruling", 7)):
        service.void("kept0", kind, time)
    assert {row["type"] for row in service.history("kept0")} == {"observation"}


def test_a_dated_part_ages_by_its_assets_meters(service, fit):
    days = pd.date_range("2026-01-01", periods=5, freq="10D", tz="UTC")
    service.record_meters(380, days[0], {"cycles": 100})
    service.record_meters(380, days[2], {"cycles": 110})
    service.update_asset(380, utilisation={"cycles": 2})
    service.register("flown", model="crack", installed_at=days[0], asset=380, position=1)
    service.observe("flown", days[1], 5.0)
    assert service.update("flown", tags=["leased"])["position"] == "1"
    assert [row["age"] for row in service.fleet(tag="leased")] == [10]
    life = service.residual_life("flown")
    assert life.cdf(life.quantile(0.123)) == pytest.approx(0.123, rel=1e-3)
    assert service.asset(380, until=days[4].date())["due"] == ["flown"]
    service.record_installation("flown", days[2], None)
    assert service.asset(380)["components"] == []


def test_a_partial_batch_tells_what_it_left_out(service, fit):
    service.register("part", model="crack")
    rows = [{"component": c, "type": "observation", "time": 1, "value": 1} for c in ("no", "part")]
    with pytest.warns(wearcast.WearcastWarning, match="1 of 2 events were not stored"):
        receipt = service.post_events(rows, partial=True)
    assert (receipt.accepted, [each["row"] for each in receipt.rejected]) == (1, [0])


def test_pages_are_hidden(service, fit, monkeypatch):
    whole = service.history(0), service.fleet(model="crack")
    for module in ("transport", "fleet"):
        monkeypatch.setattr(f"wearcast.{module}.PAGE_SIZE", 4)
    assert (service.history(0), service.fleet(model="crack")) == whole


def test_a_refusal_carries_its_faults_and_a_job_its_reason(service, fit):
    frame = pd.DataFrame({"unit": "x", "cycles": [1, 2], "value": [1, "worn"]})
    with pytest.raises(wearcast.Problem, match="worn") as refused:
        service.import_table(frame, model="crack")
    (fault,) = refused.value.faults
    assert (refused.value.status, refused.value.kind) == (422, "invalid")
    assert (fault.field, fault.row) == ("value", 3)
    with pytest.raises(wearcast.JobFailed, match="worn"):
        service.import_table(frame, model="crack", background=True)
    assert service.put_model("unused", fit.document) == 1
    with pytest.raises(wearcast.JobFailed, match="no components"):
        service.backtest("unused")


def test_the_plots_show_the_services_numbers(service, fit):
    course, chances = Figure().subplots(2)
    lines = {line.get_label(): line.get_xydata() for line in service.plot(1, ax=course).lines}
    assert list(map(tuple, lines["Readings"])) == readings(service, 1)
    assert (lines["Threshold"][0, 1], course.get_xlabel()) == (45, "Age (cycles)")
    life = service.residual_life(1)
    assert np.interp(10 + life.quantile(0.5), *lines["Median"].T) == pytest.approx(45, rel=0.03)
    curve = life.plot(chances).lines[0].get_xydata()
    assert np.interp(life.quantile(0.5), *curve.T) == pytest.approx(0.5, abs=0.01)


def test_several_sensors_are_plotted_as_a_health_index(service):
    frame = pd.read_csv(io.StringIO(simulated_fleet_csv(units=4)))
    sensors = {"family": "learned", "channel_columns": ["egt=value", "noise"], "prefix": "e"}
    service.import_table(frame, model="engine", **sensors)
    service.fit("engine", family=None, adopt=True)
    index, noise = Figure().subplots(2)
    assert service.plot("erunning", ax=index).get_ylabel().startswith("Health index")
    read = service.history("erunning").to_frame()["values.noise"]
    assert list(service.plot("erunning", channel="noise", ax=noise).lines[0].get_ydata()) == list(
        read
    )


def test_a_missing_library_names_its_extra(service, fit, monkeypatch):
    for name in ("pandas", "matplotlib"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r"wearcast\[pandas\]"):
        service.history(0).to_frame()
    with pytest.raises(ImportError, match=r"wearcast\[plot\]"):
        service.plot(0)


def test_the_reference_names_all_that_is_public():
    page = (ROOT / "docs" / "reference" / "python.md").read_text()
    methods = [f"{name}(" for name in dir(wearcast.Service) if not name.startswith("_")]
    assert [name for name in [*wearcast.__all__, *methods] if f"`{name}" not in page] == []
