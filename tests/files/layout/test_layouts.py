"""Which column means what, and the events that the rows become."""

import pytest

from app.files.table import OutcomeRow, ReplacementRow
from tests.files.tables import plain, read, refusal


def test_a_wide_table_has_a_column_for_each_component():
    table = read("Hours,007,12,Total\n0,1.5,2,3.5\n10,,3,3\n")
    assert plain(table) == [("007", 0, 1.5, None), ("12", 0, 2, None), ("12", 10, 3, None)]
    assert (table.reading.layout, table.reading.empty_readings) == ("wide", 1)
    assert "read as a component" in table.reading.warnings[0]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Hours\tBlade A\tB\n0\t1.5\t2.5\n", {}),
        ("B,Blade A,Hours\n2.5,1.5,0\n", {}),
        ("Hours,Blade A,B,Remarks\n0,1.5,2.5,new\n", {"layout": "wide"}),
    ],
)
def test_a_wide_table_comes_in_many_forms(content, options):
    assert plain(read(content, **options)) == [("B", 0, 2.5, None), ("Blade A", 0, 1.5, None)]


def test_an_id_that_never_repeats_does_not_name_the_units():
    assert refusal("id,rig,time,value\n1,A,1,2\n2,A,2,3\n").option == "component_column"
    assert read("id,time,value\n1,1,2\n1,2,3\n").components == ("1",)


def test_whole_numbers_written_with_a_point_name_the_same_units_and_states():
    table = read("unit,time,state\n1.0,1,2\n1.0,2,2.0\n")
    assert (table.components, table.states) == (("1",), ("2",))


def test_a_wide_table_shares_its_state_among_the_units():
    table = read("time,state,A,B\n0,light,1,2\n", layout="wide")
    assert plain(table) == [("A", 0, 1, "light"), ("B", 0, 2, "light")]


@pytest.mark.parametrize(
    "rows", ["1,0,5\n2,0,6\n", "1,0,5\n1,10,6\n", "1,0,5\n1,10,6\n2,3,5\n2,14,7\n"]
)
def test_an_unknown_column_of_unit_numbers_is_not_taken_for_a_wide_table(rows):
    assert refusal("rig,time,depth\n" + rows).option == "component_column"
    assert read("rig,time,depth\n" + rows, component_column="rig").components[0] == "1"


def test_channels_are_matched_in_any_case_and_put_in_the_models_order():
    table = read(
        "unit,time,WEAR,Oil Temp (C),note\nA,1,2,3,x\n", channels=("oil_temp", "fan", "wear")
    )
    assert plain(table) == [("A", 1, 3, None, 2, None)]
    assert "'fan'" in table.reading.warnings[0]


def test_channels_can_be_renamed():
    table = read("unit,time,s1,s2\nA,1,2,3\n", channel_columns="egt=s2, s1")
    assert (table.channels, plain(table)) == (("egt", "s1"), [("A", 1, 3, 2, None)])


def test_a_column_of_channel_names_is_spread_over_channels():
    content = "unit,time,sensor,value\nA,1,b,2\nA,1,a,3\nA,2,B,4\n"
    assert plain(read(content, channels=("a", "b"))) == [
        ("A", 1, 3, 2, None),
        ("A", 2, None, 4, None),
    ]
    assert len(read(content).channels) == 2
    assert refusal(content, channels=("a", "c")).row == 2


@pytest.mark.parametrize(
    "options",
    [
        {"column_names": "unit,time,,value"},
        {"component_column": "1", "time_column": "2", "value_column": "4"},
    ],
)
def test_options_name_the_columns_of_a_file_with_no_header(options):
    content = "A 1 9 2 9\nA 2 9 3 9\n"
    assert refusal(content).option == "column_names"
    assert plain(read(content, **options)) == [("A", 1, 2, None), ("A", 2, 3, None)]


def test_names_can_replace_a_header():
    assert plain(read("a,b,c\nA,1,2\n", column_names="unit,time,value")) == [("A", 1, 2, None)]


def test_a_file_about_one_unit_needs_its_name():
    assert "component" in str(refusal("time,value\n1,2\n"))
    assert plain(read("time,value\n1,2\n", component="pump")) == [("pump", 1, 2, None)]


def test_a_column_of_millimetres_does_not_name_the_units():
    assert read("engine,time,value,unit\nE1,1,2,mm\n").components == ("E1",)


def test_type_and_status_are_ignored_unless_their_cells_fit():
    table = read("unit,time,value,type,status\nA,1,2,A320,approved\n")
    assert table.reading.ignored_columns == ["type", "status"]


def test_the_clock_chooses_between_dates_and_usage():
    content = "unit,date,cycles,value\nA,2026-03-01T00:00Z,40,2\n"
    assert read(content).dated
    assert plain(read(content, clock="usage"))[0][1] == 40
    assert plain(read(content, clock="calendar"))[0][1] == "2026-03-01T00:00:00Z"


def test_an_empty_time_of_day_is_not_midnight():
    content = "unit,date,time,value\nA,2026-03-01,10:00,2\nA,2026-03-02,,3\n"
    assert refusal(content, time_zone="UTC").row == 3


@pytest.mark.parametrize(
    ("content", "options", "option"),
    [
        ("unit,time,value,Value\nA,1,2,3", {}, "value_column"),
        ("unit,time,x,z\nA,1,2,3", {}, "value_column"),
        ("unit,lifetime,x\nA,1,a", {"channel_name_column": "x"}, "time_column"),
        ("unit,when,value\nA,1,2", {}, "time_column"),
        ("unit,time,value\nA,1,2", {"state_column": "regime"}, "state_column"),
        ("unit,time,value\nA,1,2", {"component": "B"}, "component"),
        ("unit,time,value\nA,1,2", {"channels": ("a", "b")}, "channel_columns"),
        ("unit,time,value\nA,1,2", {"header_row": 9}, "header_row"),
    ],
)
def test_unclear_columns_are_refused_with_the_option_that_settles_them(content, options, option):
    error = refusal(content, **options)
    assert error.option == option
    assert f"`{option}`" in error.message


def test_units_sort_by_their_numbers_and_keep_their_spelling():
    table = read("unit,time,value\n10,1,1\n007,1,1\n7,1,1\n2,1,1\nNA,1,1\n")
    assert table.components == ("2", "007", "7", "10", "NA")
    assert "'007' and '7'" in table.reading.warnings[0]


def test_an_empty_unit_cell_needs_fill_down():
    content = "unit,time,value\nA,1,1\n,2,2\nB,1,3\n"
    assert (refusal(content).row, refusal(content).option) == (3, "fill_down")
    assert [row[0] for row in plain(read(content, fill_down=True))] == ["A", "A", "B"]


def test_rows_for_one_unit_and_time_are_joined():
    table = read("unit,time,value,state\nA,1,,heavy\nA,1,2,\n")
    assert (plain(table), table.reading.repeated_rows) == ([("A", 1, 2, "heavy")], 0)


def test_two_values_for_one_unit_and_time_are_refused_with_both_rows():
    content = "unit,time,value\nA,1,2\nB,1,5\nA,1,3\n"
    assert str(refusal(content)).startswith(
        "Row 4: Component 'A' has value 3 at time 1.0, but row 2"
    )
    assert read(content, conflicts="first").values[0, 0] == 2
    assert read(content, conflicts="last").values[0, 0] == 3


def test_a_state_log_needs_no_values():
    table = read("unit,time,state\nA,5,heavy\nA,0,light\n")
    assert plain(table) == [("A", 0, None, "light"), ("A", 5, None, "heavy")]
    assert table.states == ("light", "heavy")


def test_outcomes_come_with_their_modes():
    table = read("unit,time,value,outcome,mode\nA,1,2,,\nA,5,,Failed,crack\nB,3,1,censored,\n")
    assert table.outcomes == (
        OutcomeRow(0, 5, "failed", "crack", 3),
        OutcomeRow(1, 3, "removed", None, 4),
    )
    assert table.reading.empty_readings == 0


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("unit,time,value,failed\nA,1,2,0\nA,5,3,1\n", {}),
        ("unit,time,value,failure time\nA,1,2,5\nA,4,3,5\n", {}),
        ("unit,lifetime\nA,5\n", {}),
        ("unit,time,value\nA,5,2\nA,1,3\n", {"outcome_at_end": "failed"}),
    ],
)
def test_a_failure_can_be_given_in_other_ways(content, options):
    assert [(o.stamp, o.kind) for o in read(content, **options).outcomes] == [(5, "failed")]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("A,1,2,failed\nA,2,3,\n", "after the outcome"),
        ("A,1,2,failed\nA,2,,removed\n", "another outcome in row 2"),
        ("A,1,2,\nA,2,3,exploded\n", "not one of"),
    ],
)
def test_an_impossible_outcome_is_refused(rows, cause):
    error = refusal("unit,time,value,outcome\n" + rows)
    assert error.row == 3
    assert cause in str(error)


def test_only_a_row_of_type_replacement_replaces_its_member():
    content = "unit,type,time,member,value\nA,observation,1,a,2\nA,replacement,1,b,\n"
    table = read(content, channels=("a", "b"))
    assert plain(table) == [("A", 1, 2, None, None)]
    assert table.replacements == (ReplacementRow(0, 1, "b", 3),)


def test_a_unit_that_moved_gets_its_latest_asset_and_a_warning():
    table = read("unit,time,value,tail\nA,2,1,N2\nA,1,1,N1\nB,1,1,\n")
    assert table.assets == ("N2", None)
    assert "row 3" in table.reading.warnings[0]
