"""Sensors beside a signal, operating conditions and attributes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import ModelError
from app.files.cells.attributes import as_cell
from app.files.errors import FileError
from app.files.export import csv_lines
from app.files.models.histories import histories
from app.files.models.starter import starting_document
from app.files.table import SIGNAL
from app.schemas.clock import Clock
from tests.files.tables import plain, read, refusal, workbook

HOURS = Clock(kind="usage", unit="hours")
FLEET = """unit,time,alt,s2,value,s3,celsius,batch
A,1,10,0.5,7,,150,b2
A,2,20,0.6,,3,150.0,B2
A,3,,,8,,,b2
B,1,30,0.7,9,4,175,007
"""
COLUMNS = {
    "channel_columns": "s2,s3",
    "condition_columns": "alt",
    "attribute_columns": "celsius,batch",
}
MODEL = {
    "channels": (SIGNAL, "s2", "s3", "alt"),
    "conditions": ("alt",),
    "attributes": ("celsius", "batch"),
}


def attributes(cells, **options):
    rows = "".join(f"{unit};1;1;{cell}\n" for unit, cell in enumerate(cells))
    table = read(f"unit;time;value;x\n{rows}", attribute_columns="x", **options)
    return [each.get("x") for each in table.attributes], table.reading.warnings


@pytest.mark.parametrize("how", [{**COLUMNS, "value_column": "value"}, MODEL])
def test_the_columns_are_the_signal_the_sensors_and_then_the_conditions(how):
    table = read(FLEET, **how)
    assert plain(table) == [
        ("A", 1, 7, 0.5, None, 10, None),
        ("A", 2, None, 0.6, 3, 20, None),
        ("A", 3, 8, None, None, None, None),
        ("B", 1, 9, 0.7, 4, 30, None),
    ]
    reading = table.reading
    assert (reading.channels, reading.conditions) == (["s2", "s3", "alt"], ["alt"])
    assert [column.role for column in reading.columns[2:]] == [
        *("condition", "channel", "value", "channel", "attribute", "attribute")
    ]
    assert (reading.attributes[0].examples, reading.warnings) == ([150, 175], [])
    first, second = histories([table], HOURS, (), MODEL["channels"])
    np.testing.assert_array_equal(second.events.observation_values, [[9, 0.7, 4, 30]])
    assert first.installation.attributes == {"celsius": 150, "batch": "b2"}
    assert second.installation.attributes == {"celsius": 175, "batch": "007"}


def test_sensors_alone_leave_the_signal_out_and_conditions_alone_do_not():
    assert read(FLEET, **COLUMNS).channels == ("s2", "s3", "alt")
    assert read(FLEET, condition_columns="alt").channels == (SIGNAL, "alt")


def test_a_file_may_lack_any_of_a_models_inputs_and_is_told_so():
    table = read("unit,time,s3\nA,1,5\n", **MODEL)
    assert plain(table) == [("A", 1, None, None, 5, None, None)]
    assert "'value', 's2', 'alt', 'celsius', 'batch'" in table.reading.warnings[0]
    assert plain(read("time,A,B\n1,5,6\n", **MODEL))[1] == ("B", 1, 6, None, None, None, None)
    assert refusal("unit,time,s3,a,b\nA,1,5,6,7\n", **MODEL).option == "value_column"


def test_conditions_stand_beside_a_column_of_channel_names():
    table = read("unit,time,alt,sensor,value\nA,1,9,a,1\nA,1,9,b,2\n", condition_columns="alt")
    assert (table.channels, plain(table)) == (("a", "b", "alt"), [("A", 1, 1, 2, 9, None)])


def test_an_attribute_is_a_number_or_a_label_by_its_own_cell():
    assert attributes(["1,5", "-2", "", "none"]) == ([1.5, -2, None, None], [])
    assert attributes(["none", "'7", "n/a", "007"]) == (["none", "7", None, "007"], [])
    assert "is empty" in attributes(["", "n/a"])[1][0]
    values, (warning,) = attributes(["150", "150 C"])
    assert (values, "'150 C' in row 3" in warning) == ([150, "150 C"], True)
    book = workbook(fleet=[["unit", "time", "value", "x"], ["A", 1, 1, 1.234]])
    assert read(book, attribute_columns="x").attributes == ({"x": 1.234},)


@given(
    st.floats(-1e50, 1e50) | st.text("0123456789'-+=.,eNA/b", min_size=1, max_size=5),
)
def test_an_exported_attribute_reads_back(value):
    lines = csv_lines(["unit", "time", "value", "attributes.x"], [["A", 1, 0.5, as_cell(value)]])
    assert read("".join(lines)).attributes == ({"x": value},)


def test_an_attribute_may_be_on_a_row_of_its_own_and_be_the_asset():
    content = "unit,time,value,lot\nA,1,1,\nA,,,x\nZ,,,y\n"
    assert read(content, attribute_columns="lot", asset_column="lot").attributes == ({"lot": "x"},)


def test_an_attribute_that_changes_is_refused_with_the_mend():
    error = refusal(FLEET, attribute_columns="alt")
    assert (error.row, error.column, error.option) == (3, "alt", "condition_columns")
    assert "has 20 here, but 10 in row 2" in error.message
    table = read(FLEET, attribute_columns="alt", conflicts="last")
    assert (table.attributes[0], "changes" in table.reading.warnings[0]) == ({"alt": 20}, True)
    other = read("unit,lifetime,batch\nA,9,b3\n", attribute_columns="batch")
    with pytest.raises(FileError, match="'b3', but 'b2' in an earlier file"):
        histories([read(FLEET, attribute_columns="batch"), other], HOURS, (), ())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"condition_columns": "alt", "channel_columns": "alt"}, "Give it one role"),
        ({"attribute_columns": "x=celsius,x=batch"}, "Two columns hold"),
        ({"attribute_columns": "lot"}, "no column 'lot'"),
        ({"attribute_columns": f"{'x' * 201}=batch"}, "too long"),
        ({"attribute_columns": "batch", "layout": "wide"}, "A wide table"),
        ({"channels": ("s2", "s3"), "value_column": "value", **COLUMNS}, "no channel 'alt'"),
        ({"channels": ("s2",), "value_column": "value", "channel_columns": "s2"}, "no signal"),
    ],
)
def test_columns_that_cannot_be_are_refused(options, cause):
    assert cause in refusal(FLEET, **options).message


def test_a_condition_of_labels_is_pointed_to_states():
    assert (
        "`state_column`" in refusal("unit,time,value,x\nA,1,1,hot\n", condition_columns="x").message
    )


@pytest.mark.parametrize(
    ("family", "options", "cause"),
    [
        ("wear", {"condition_columns": "alt"}, "cannot use conditions"),
        ("wear", {"value_column": "value", "channel_columns": "s2"}, "cannot use channels"),
        ("diffusion", {"channel_columns": "s2,s3"}, "has one signal"),
        ("hidden_state", {"value_column": "value", "channel_columns": "s2"}, "no signal beside"),
    ],
)
def test_a_family_that_cannot_use_the_columns_says_so(family, options, cause):
    with pytest.raises(ModelError, match=cause):
        starting_document([read(FLEET, outcome_at_end="failed", **options)], None, family=family)
