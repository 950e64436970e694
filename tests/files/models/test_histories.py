import numpy as np
import pytest

from app.core.history import Installation, Outcome
from app.files.errors import FileError
from app.files.models.histories import histories
from app.schemas.clock import Clock
from tests.files.tables import read

HOURS = Clock(kind="usage", unit="hours")
READINGS = read("unit,time,value\nA,10,1\nA,20,2\nB,-5,3\n")
LOG = read("unit,time,state\nA,5,HEAVY\nA,15,light\nA,40,heavy\n")
STATES = ("light", "heavy")


def test_readings_and_a_state_log_are_joined_by_unit():
    first, second = histories([READINGS, LOG], HOURS, STATES, ())
    assert (first.name, first.installation) == ("A", Installation(state=1, clock_time=0))
    assert first.events.observation_times.tolist() == [10, 20]
    assert first.events.transition_times.tolist() == [5, 15, 40]
    assert first.events.transition_states.tolist() == [1, 0, 1]
    assert second.installation == Installation(state=0, clock_time=-5)
    assert second.events.observation_times.tolist() == [0]


def test_a_model_with_no_states_ignores_them():
    assert histories([READINGS, LOG], HOURS, (), ())[0].events.transition_times.size == 0


def test_a_calendar_history_starts_at_its_first_row_and_counts_in_the_clocks_unit():
    table = read("unit,time,value\nA,1970-01-03T00:00Z,1\nA,1970-01-04T12:00Z,2\n")
    (history,) = histories([table], Clock(kind="calendar", unit="days"), (), ())
    assert history.installation.clock_time == 2
    assert history.events.observation_times.tolist() == [0, 1.5]


def test_the_same_table_twice_adds_nothing():
    twice = histories([READINGS, READINGS], HOURS, (), ())
    assert twice[0].events.observation_values.tolist() == [[1], [2]]


def test_channels_in_different_files_are_joined():
    tables = [
        read(f"unit,time,{name}\nA,1,{n}\n", channel_columns=name) for n, name in enumerate("BA")
    ]
    (history,) = histories(tables, HOURS, (), ("a", "b", "c"))
    np.testing.assert_array_equal(history.events.observation_values, [[1, 0, np.nan]])


def test_a_state_log_is_cut_at_the_outcome():
    history = histories([READINGS, LOG, read("unit,lifetime\nA,25\n")], HOURS, STATES, ())[0]
    assert (history.outcome, history.events.last_time) == (Outcome(25, "failed"), 20)


def test_a_remaining_life_counts_from_the_last_event():
    history = histories([read("unit,rul\nA,7\n"), READINGS], HOURS, (), ())[0]
    assert history.outcome == Outcome(27, "failed")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("unit,time,state\nA,1,idle\n", "no state 'idle'"),
        ("unit,time,value\nA,20,9\n", "another value at 20.0 in row 3"),
        ("unit,time,value\nA,2026-03-01T00:00Z,9\n", "usage clock needs numbers"),
        ("unit,lifetime\nA,15\n", "readings after its outcome"),
        ("unit,rul\nC,15\n", "no events to count it from"),
        ("unit,time,sensor,value\nA,1,a,1\nA,1,b,1\n", "the model has one signal"),
        ("unit,type,time,member\nA,replacement,1,fan\n", "no member 'fan'"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(content, cause):
    with pytest.raises(FileError, match=cause):
        histories([READINGS, read(content)], HOURS, STATES, ())
