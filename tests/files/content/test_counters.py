"""Usage counters that restart or wrap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.tables import case, plain, read, suggested

WRAP, OIL = (case(f"clock-restart-sorted/{name}.csv").decode() for name in ("wrap", "oil"))


def timed(*times):
    return "unit,hours,value\n" + "".join(f"A,{time},{time % 7}\n" for time in times)


def test_a_counter_that_wraps_is_named_with_its_row_and_its_size():
    table = read(WRAP)
    assert table.reading.warnings[0].startswith("Row 11: ")
    assert suggested(table) == {"wraps_at": "65536"}
    mended, right = read(WRAP, wraps_at=65536), read(case("clock-restart-sorted/unwrapped.csv"))
    assert [row[1:] for row in plain(mended)] == [row[1:] for row in plain(right)]
    assert mended.reading.warnings == []


def test_a_counter_that_restarts_begins_a_new_part_or_runs_on():
    assert suggested(read(OIL))["restarts"] == "split"
    assert plain(read(OIL, restarts="split"))[-1] == ("E1-2", 240, 58, None)
    assert plain(read(OIL, component_column="engine,fill"))[-1] == ("E1-2", 240, 58, None)
    assert read(OIL, restarts="add").stamps[-3:].tolist() == [490, 590, 690]
    assert "restarts" not in suggested(read(OIL, restarts="sort"))


def test_a_restart_shows_in_a_file_with_the_newest_row_first():
    assert "from 400 to 50" in read(timed(250, 150, 50, 400, 300, 200)).reading.warnings[0]


@pytest.mark.parametrize(
    "times",
    [(5, 4, 3, 2, 1), (1, 2, 4, 3, 5, 6), (1, 2, 3, 4, 1, 2, 3, 4), (4, 1, 6, 2, 5, 3)],
    ids=["newest first", "a late row", "repeated rows", "shuffled"],
)
def test_rows_that_are_only_out_of_order_draw_no_warning(times):
    assert read(timed(*times)).reading.warnings == []


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("AB"), st.integers(1, 30)), min_size=12, max_size=40))
def test_wrapped_counters_of_components_that_take_turns_are_restored(steps):
    clocks, rows = {"A": 0, "B": 0}, []
    for unit, step in steps:
        clocks[unit] += step
        rows.append((unit, clocks[unit]))
    text = "unit,time,value\n" + "".join(f"{unit},{time % 100},{time}\n" for unit, time in rows)
    table = read(text, wraps_at=100)
    assert np.array_equal(table.stamps, table.values[:, 0])
