"""Percent signs, markers for a missing reading, epochs and plain dates."""

import pytest

from app.files.reader import read_table
from app.files.table import Inputs
from app.schemas.read_options import ReadOptions
from tests.files.tables import case, plain, read, refusal, suggested

SENTINEL = case("missing-value-markers/sentinel.csv")
INSTANT = "2026-03-14T15:30:00Z"


def one_column(*cells, header="time"):
    return f"unit;{header};value\n" + "".join(f"{n};{cell};1\n" for n, cell in enumerate(cells))


def test_percent_signs_are_dropped_with_a_note():
    table = read(case("percent-readings/pct.csv"))
    assert table.values[:, 0].tolist() == [100, 98.5]
    assert ["'100%' was read as 100" in each for each in table.reading.warnings] == [True]
    mixed = read("unit;time;health\nA;0;99,5 %\nA;1;98\xa0%\nA;2;0,97\n")
    assert mixed.values[:, 0].tolist() == [99.5, 98, 0.97]
    assert "fractions" in mixed.reading.warnings[-1]


def test_text_that_is_declared_missing_is_an_empty_cell():
    content = case("missing-value-markers/text.csv")
    assert refusal(content).option == "missing_values"
    table = read(content, missing_values="<1, bad input")
    assert (table.values[:, 0].tolist(), table.reading.empty_readings) == ([3, 7], 2)


def test_a_usual_marker_far_from_the_readings_draws_a_warning():
    table = read(SENTINEL)
    assert suggested(table) == {"missing_values": "-9999"}
    assert "row 12" in table.reading.warnings[0]
    assert suggested(read("unit,time,value\nA,1,95\nA,2,97\nA,3,99\n")) == {}


@pytest.mark.parametrize(("declared", "stored"), [(None, 13), ((-9999,), 13), ((), 12)])
def test_a_numeric_marker_is_kept_only_if_the_model_will_set_it_aside(declared, stored):
    options = ReadOptions(missing_values="-9999.0")
    reading = read_table(SENTINEL, options, inputs=Inputs(markers=declared)).reading
    assert (reading.readings, reading.signals[0].lowest, reading.warnings) == (stored, 5, [])


@pytest.mark.parametrize(
    ("cell", "time_format"),
    [
        ("1773502200000000", "unix_us"),
        ("1773502200000000000", "unix_ns"),
        ("1.7735022e18", "unix_ns"),
        ("134179758000000000", "filetime"),
        ("639090990000000000", "ticks"),
    ],
)
def test_an_epoch_at_any_scale_is_never_usage(cell, time_format):
    assert f"to {time_format}." in refusal(one_column(cell)).message
    for asked in (time_format, "unix"):
        assert plain(read(one_column(cell), time_format=asked))[0][1] == INSTANT
    assert "since 1970" in read(one_column(cell), clock="usage").reading.warnings[0]


def test_scales_may_be_mixed_but_not_mistaken():
    mixed = read(one_column("1773502200", "1773502200000"), time_format="unix")
    assert [row[1] for row in plain(mixed)] == [INSTANT] * 2
    assert refusal(one_column("1773502200"), time_format="unix_ms").option == "time_format"
    assert "since 1970" in read(one_column(0, *["1773502200"] * 4)).reading.warnings[0]


def test_a_date_of_fourteen_digits_needs_the_option():
    content = one_column("20260314153000")
    assert refusal(content).option == "time_format"
    assert plain(read(content, time_format="yyyymmdd", time_zone="UTC"))[0][1] == INSTANT


@pytest.mark.parametrize(
    ("day", "zone", "instant"),
    [
        ("2018-11-04", "America/Sao_Paulo", "2018-11-04T03:00:00Z"),  # 00:00 became 01:00
        ("2025-11-02", "America/Havana", "2025-11-02T04:00:00Z"),  # 01:00 became 00:00
    ],
)
def test_a_plain_date_is_the_first_instant_of_its_day(day, zone, instant):
    assert plain(read(one_column(day), time_zone=zone))[0][1] == instant
