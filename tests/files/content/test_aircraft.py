"""Maintenance, rulings, places and usage in a table, and in the histories of a fit."""

import pytest

from app.core.errors import ModelError
from app.core.history import Maintenance, Ruling
from app.files.models.histories import histories
from app.files.models.starter import direction_warnings, starting_document
from app.schemas.clock import Clock
from tests.files.tables import case, read, refusal, suggested

HOURS = Clock(kind="usage", unit="hours")


def dated(header, *rows):
    """The first cell of each row is a day of March."""
    lines = [f"2026-03-{row[0]:02}T00:00Z," + ",".join(map(str, row[1:])) for row in rows]
    return "\n".join([f"date,{header}", *lines])


@pytest.mark.parametrize(
    "content",
    [
        "unit,time,value,type,kind\nA,1,5,observation,\nA,2,,maintenance,restoration\n",
        "unit,time,value,event\nA,1,5,\nA,2,,Restoration\n",
        "unit,time,value,maintenance\nA,1,5,\nA,2,,Water wash\n",
        '{"component":"A","type":"observation","time":1,"value":5}\n'
        '{"component":"A","type":"maintenance","time":2,"kind":"restoration"}\n'
        '{"component":"A","type":"outcome","time":3,"kind":"failed"}\n',
    ],
)
def test_maintenance_reaches_the_history_of_a_fit(content):
    table = read(content)
    (history,) = histories([table], HOURS, (), ())
    assert history.events.maintenance_times.tolist() == [2]
    assert history.events.maintenance_kinds.tolist() == [Maintenance.RESTORATION]
    assert (history.failed, table.reading.empty_readings) == ("failed" in content, 0)


def test_maintenance_is_found_however_far_down_and_an_unknown_word_is_named():
    rows = "".join(f"A,{time},1,\n" for time in range(300))
    table = read(f"unit,time,value,maintenance\n{rows}A,300,,overhaul\nA,301,1,looked at\n")
    assert [(each.stamp, each.kind) for each in table.maintenance] == [(300, "overhaul")]
    assert "'looked at' made no event" in table.reading.warnings[0]


def test_a_ruling_marks_its_reading():
    content = "unit,time,value,type,kind\nA,1,5,,\nA,2,50,,\nA,2,,ruling,set_aside\n"
    (history,) = histories([read(content)], HOURS, (), ())
    assert history.events.observation_rulings.tolist() == [Ruling.NONE, Ruling.SET_ASIDE]
    assert "no kind" in refusal(content.replace("set_aside", "")).message


def test_a_part_ages_by_the_meters_of_the_aircraft_that_carry_it():
    rows = [(1, "A", "N1", 5000, 1), (3, "B", "N1", 5020, 1), (5, "B", "N1", 5040, 2)]
    rows += [(4, "A", "N2", 700, 2), (6, "A", "N2", 712, 3)]
    table = read(dated("unit,tail,hours,value", *rows))
    first, second = histories([table], HOURS, (), ())
    assert first.events.observation_times.tolist() == [0, 30, 42]
    assert second.events.observation_times.tolist() == [0, 20]
    assert set(suggested(table)) == {"usage_of", "component_column"}


def test_usage_that_cannot_be_the_aircrafts_must_be_declared_the_parts():
    rows = [(1, "A", "N1", 900, 1), (1, "B", "N1", 40, 1), (2, "A", "N1", 910, 2)]
    content = dated("unit,tail,hours,value", *rows)
    assert (refusal(content).row, refusal(content).option) == (3, "usage_of")
    first, _ = histories([read(content, usage_of="component")], HOURS, (), ())
    assert (first.installation.age, first.events.observation_times.tolist()) == (900, [900, 910])


def test_a_position_names_a_part_that_has_no_name():
    table = read("tail,position,cycles,value\nN1,L,1,2\nN1,R,1,3\nN2,L,7,4\n")
    assert table.components == ("N1-L", "N1-R", "N2-L")
    assert [(to.asset, to.position) for (to,) in table.places][1:] == [("N1", "R"), ("N2", "L")]


def test_a_name_on_two_aircraft_at_once_is_refused():
    rows = [(1, 1, "N1", 10, 1), (1, 1, "N2", 20, 1)]
    assert refusal(dated("engine,tail,hours,value", *rows)).option == "component_column"


def test_a_few_readings_that_run_from_the_threshold_are_refused():
    with pytest.raises(ModelError, match="cannot wear towards"):
        starting_document([read("unit,time,value\n1,0,0\n1,10,4\n")], -5)


def test_a_file_of_readings_that_first_move_away_says_what_it_guessed():
    table = read(case("break-in-refused/cells.csv"))
    away = read("unit,time,value\nA,1,10\nA,2,11\nB,1,10\nB,2,12\n")
    assert starting_document([table], 0.88).signal.direction == "falling"
    assert "`direction` to rising" in direction_warnings(away, starting_document([away], 5))[0]
