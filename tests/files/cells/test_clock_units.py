import pytest

from app.files.cells.clock_units import differ, unit_in
from tests.files.tables import read


@pytest.mark.parametrize(
    ("unit", "texts"),
    [
        (
            "hours",
            ["Time (h)", "TIME_HRS", "FlightHours", "flight hours", "Hour(s)", "Hours (TSN)"],
        ),
        ("minutes", ["Time [min]", "time/min", "Engine hours (minutes)"]),
        ("seconds", ["Time(s)", "t_s", "Elapsed (sec.)"]),
        ("cycles", ["Cycle", "time_in_cycles", "CSN", "Unit's cycles"]),
        (None, ["time", "time units", "Time (m)", "Start time", "kilocycles", "Cycles (x1000)"]),
        (None, ["cycles per day", "Time (h:min)"]),
    ],
)
def test_a_unit_is_recognised_only_where_it_is_plain(unit, texts):
    assert {text: unit_in(text) for text in texts} == dict.fromkeys(texts, unit)


def test_only_known_units_can_differ():
    assert differ("hours", "minutes")
    assert differ("hours", "cycles")
    assert not differ("landings", "cycles")
    assert not differ("hours", None)


def test_dates_have_no_unit_and_hours_and_minutes_are_hours():
    def unit(content, **options):
        return read(content, **options).reading.columns[1].unit

    assert unit("unit,day,value\nA,2026-01-01T00:00Z,1\n") is None
    assert unit("unit,time,value\nA,12:30,1\n", time_format="hours") == "hours"
