"""Headers that suggest one thing over cells that hold another, and times across the top."""

import pytest

from tests.files.tables import case, plain, read, refusal, suggested

TAGS = case("unit-column-merges-parts/tags.csv").decode()
LAMPS = case("row-per-unit-table/lamps.csv").decode()


@pytest.mark.parametrize("measure", ["degC", "g", "mils", "mm/s RMS", "m/s²", "°F", "kPa", "µA"])
def test_a_unit_of_measure_does_not_name_the_components(measure):
    assert read(TAGS.replace("degC", measure)).components == ("BRG-1", "BRG-2")


def test_a_plant_that_would_merge_parts_is_refused():
    content = case("unit-column-merges-parts/walls.csv")
    options = {"time_zone": "UTC", "value_column": "Thickness (mm)"}
    error = refusal(content, **options)
    assert (error.option, "'CML'" in error.message) == ("component_column", True)
    assert read(content, component_column="CML", **options).components == ("1.01", "1.10")
    assert read(content, component_column="Unit", **options).components == ("Crude",)
    assert refusal(TAGS.replace("degC", "furlongs")).option == "component_column"


def test_parts_that_mix_in_several_plants_draw_a_warning_however_far_down():
    rows = [
        f"U{plant},P{part},{2 * time + part},{10 * part + time / 100},ann\n"
        for plant in (1, 2)
        for part in (0, 1)
        for time in range(300)
    ]
    content = "unit,point,time,value,by\n" + "".join(rows)
    assert suggested(read(content))["component_column"] == "unit,point"
    table = read(content, component_column="unit,point")
    assert table.components == ("U1-P0", "U1-P1", "U2-P0", "U2-P1")


def test_labels_that_do_not_explain_the_readings_are_left_alone():
    rows = [f"{unit},{t},{t + t % 3},{'ab'[t % 2]},{t // 10}\n" for unit in "AB" for t in range(30)]
    assert read("unit,time,value,shift,lot\n" + "".join(rows)).reading.warnings == []


def test_cells_that_would_give_two_parts_one_name_are_refused():
    assert refusal("a,b,time,value\nx-1,2,0,1\nx,1-2,0,1\n", component_column="a,b").row == 2


def test_readings_under_the_header_state_are_not_taken_for_states():
    content = case("numeric-state-column/history.csv")
    options = {"component_column": "entity_id", "time_column": "last_changed"}
    assert refusal(content, **options).option == "value_column"
    assert read(content, value_column="state").values[:, 0].tolist() == [1.2, 1.3, 1.5, 1.6, 1.9]
    assert len(read(content, state_column="state").states) == 5
    whole = "unit,time,state\n" + "".join(f"A,{t},{40 + t}\n" for t in range(5))
    assert suggested(read(whole)) == {"value_column": "state"}
    numbered = "unit,time,state\n" + "".join(f"A,{t},{t % 3}\n" for t in range(9))
    assert read(numbered).reading.warnings == []


def test_everyday_words_are_outcomes():
    table = read(case("outcome-replaced/repl.csv"))
    assert [(each.stamp, each.kind) for each in table.outcomes] == [(121_000, "removed")]
    assert "'replaced' as removed" in table.reading.warnings[0]
    content = "unit,time,value,status\nA,1,1,In use\nA,2,2,Broken\n"
    assert suggested(read(content)) == {"outcome_column": "status"}
    assert read(content, outcome_column="status").outcomes[0].kind == "failed"


@pytest.mark.parametrize(
    "header",
    [
        "Unit,0,250,500,750,1000",
        "Lamp,0,250,500,750,1000",
        ",0,250,500,750,1000",
        "Unit,0,250,500,750,1.000",
        "Lamp,0 h,250 h,500 h,750 h,1000 h",
        "Unit,t=0,t=250,t=500,t=750,t=1000",
        "Light lost\n\nLamp,0,250,500,750,1000",
    ],
)
def test_times_may_run_across_the_top(header):
    table = read(header + LAMPS[LAMPS.index("\n") :])
    assert (table.reading.layout, table.reading.readings) == ("transposed", 15)
    assert plain(table)[5:7] == [("2", 0, 0, None), ("2", 250, 0.7, None)]
    assert table.reading.columns[-1].unit == ("hours" if " h," in header else None)


def test_years_across_the_top_are_dates():
    walls = case("row-per-unit-table/walls.csv")
    table = read(walls, attribute_columns="Nominal")
    assert (table.reading.readings, table.attributes[0]) == (12, {"Nominal": 9.5})
    assert plain(table)[-1] == ("A3", "2024-01-01T00:00:00Z", 7.5, None)
    assert plain(read(walls, time_format="usage"))[-1][1] == 2024


def test_dates_across_the_top_may_leave_gaps():
    table = read("Pump,13.03.2026,14.03.2026\nP1,,2\nP2,3,4\n", time_zone="UTC")
    assert plain(table)[0] == ("P1", "2026-03-14T00:00:00Z", 2, None)


def test_a_file_with_no_header_is_not_taken_for_a_transposed_one():
    assert refusal("P1,1,2,3\nP2,1,2,3\nP3,1,2,4\n").option == "column_names"
    assert refusal("unit,a,b\nA,1,2\n", layout="transposed").option == "header_row"


@pytest.mark.parametrize("header", ["part", "name", "tag"])
def test_a_weeks_file_with_each_part_once_keeps_its_names(header):
    rows = "P1,N1,left,900,1.2\nP2,N1,right,900,1.4\n"
    assert read(f"{header},aircraft,position,hours,value\n{rows}").components == ("P1", "P2")
