"""The counts are those that each data set's SOURCE.md gives."""

import numpy as np
import pytest

from app.files.models.histories import histories
from app.schemas.clock import Clock
from tests.files.tables import read, refusal
from tests.support import data_file

NUMBERED = {"component_column": "1", "time_column": "2", "value_column": "16"}


@pytest.mark.parametrize(
    ("name", "options", "rows", "units"),
    [
        ("virkler/readings.csv", {}, 11152, 68),
        ("gaas_laser/readings.csv", {}, 255, 15),
        ("nasa_battery/readings.csv", {}, 636, 4),
        ("nasa_battery/readings_all_cells.csv", {}, 2769, 34),
        ("nist_coating/readings.csv", {}, 930, 36),
        ("nist_coating/environment.csv", {}, 3865, 36),
        ("femto_bearing/readings.csv", {}, 24889, 17),
        ("femto_bearing/units.csv", {"failure_time_column": "last_time"}, 17, 17),
        ("env_wind_turbine/environment.csv", {}, 250, 2),
        ("cmapss_fd001/readings.csv", {}, 20631, 100),
        ("cmapss_fd001/test_readings.csv", {}, 13096, 100),
        ("cmapss_fd001/test_rul.csv", {}, 100, 100),
        ("cmapss_fd001/original/train_FD001.txt.gz", NUMBERED, 20631, 100),
        ("cmapss_fd001/original/test_FD001.txt.gz", NUMBERED, 13096, 100),
        ("cmapss_fd001/original/RUL_FD001.txt.gz", {"column_names": "rul"}, 100, 100),
    ],
)
def test_a_public_table_loads_with_at_most_column_options(name, options, rows, units):
    reading = read(data_file(name), **options).reading
    assert (reading.rows, reading.components) == (rows, units)
    assert max(reading.readings, reading.transitions, reading.outcomes) == rows


def test_the_original_turbofan_files_give_the_histories_of_the_tidy_ones():
    def load(readings, lives, options, life_options):
        tables = [
            read(data_file(f"cmapss_fd001/{readings}"), **options),
            read(data_file(f"cmapss_fd001/{lives}"), **life_options),
        ]
        return histories(tables, Clock(kind="usage", unit="cycles"), (), ())

    tidy = load("test_readings.csv", "test_rul.csv", {"value_column": "s11"}, {})
    original = load(
        "original/test_FD001.txt.gz", "original/RUL_FD001.txt.gz", NUMBERED, {"column_names": "rul"}
    )
    assert tidy[0].outcome.time == 31 + 112
    for ours, theirs in zip(tidy, original, strict=True):
        assert (ours.name, ours.outcome) == (theirs.name, theirs.outcome)
        np.testing.assert_array_equal(
            ours.events.observation_values, theirs.events.observation_values
        )


def test_the_turbine_alarms_have_no_zone_and_several_states_in_a_second():
    path = data_file("env_wind_turbine/original/event_data.csv")
    assert refusal(path, state_column="stop_cat").option == "time_zone"
    assert refusal(path, state_column="stop_cat", time_zone="UTC").option == "conflicts"
    reading = read(path, state_column="stop_cat", time_zone="UTC", conflicts="last").reading
    assert (reading.rows, reading.components, reading.clock) == (5604, 2, "calendar")


def test_the_original_turbofan_file_gives_every_sensor_and_condition():
    sensors = [f"s{number}" for number in range(1, 22)]
    table = read(
        data_file("cmapss_fd001/original/train_FD001.txt.gz"),
        column_names=",".join(["unit", "time", "alt", "mach", "throttle", *sensors]),
        channel_columns=",".join(sensors),
        condition_columns="alt,mach,throttle",
        outcome_at_end="failed",
    )
    engines = histories([table], Clock(kind="usage", unit="cycles"), (), table.channels)
    first = engines[0].events.observation_values
    assert (len(engines), engines[0].outcome.time, first.shape) == (100, 192, (192, 24))
    assert first[0, [0, 20, 21, 23]].tolist() == [518.67, 23.419, -0.0007, 100]
