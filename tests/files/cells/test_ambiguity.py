"""Numbers and dates: settled by the column where it can, and refused where it cannot."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.tables import plain, read, refusal


def values(*cells, delimiter=";"):
    rows = [("unit", "time", "value"), *(("A", n, f'"{cell}"') for n, cell in enumerate(cells))]
    return "\n".join(delimiter.join(map(str, row)) for row in rows)


def times(*cells, header="time"):
    return f"unit;{header};value\n" + "".join(f"{n};{cell};1\n" for n, cell in enumerate(cells))


def times_in(content, **options):
    return [row[1] for row in plain(read(content, **options))]


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_a_mark_before_three_digits_needs_the_option(cell, point, comma):
    content = values("7", cell)
    error = refusal(content)
    assert (error.row, error.column, error.option) == (3, "value", "decimal_mark")
    assert read(content, decimal_mark=".").values[1, 0] == point
    assert read(content, decimal_mark="comma").values[1, 0] == comma


@pytest.mark.parametrize(
    ("other", "first"), [("0,123", 1.234), ("2,5", 1.234), ("2.5", 1234), ("1,234,567", 1234)]
)
def test_a_cell_far_down_the_column_settles_the_mark(other, first):
    assert read(values("1,234", *["1"] * 15_000, other)).values[0, 0] == first


def test_another_column_settles_the_mark_with_a_warning():
    table = read("unit;time;value\nA;1.500;0,5\n")
    assert table.stamps.tolist() == [1500]
    assert "read as 1500" in table.reading.warnings[0]


def test_a_point_between_commas_is_a_decimal_mark_but_a_comma_is_in_doubt():
    assert read(values("1.234", delimiter=",")).values[0, 0] == 1.234
    assert refusal(values("1,234", delimiter=",")).option == "decimal_mark"
    assert "decimal_mark" in read(values("1.234", delimiter="\t")).reading.warnings[0]


def test_two_decimal_marks_in_a_column_are_refused_with_both_rows():
    error = refusal(values("1.5", "2,5"))
    assert error.row == 3
    assert "row 2" in str(error)
    assert refusal(values("1.5"), decimal_mark=",").option == "decimal_mark"


def test_empty_readings_are_skipped_and_counted():
    table = read(values("", "n/a", "NaN", "3", "-", "#N/A"))
    assert plain(table) == [("A", 3, 3, None)]
    assert table.reading.empty_readings == 5


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14T15:30:00Z",
        "2026-03-14 15:30",
        "2026-03-14T21:00:00.000000000+05:30",
        "2026-03-14 10:30:00 -0500",
        "2026/3/14 15:30 UTC",
        "2026-03-14 16:30 GMT+1",
        "14.03.2026 15:30",
        "3/14/2026 3:30:00 PM",
        "14-Mar-26 15:30",
        "14MAR2026:15:30:00",
        "Sat, 14 Mar 2026 15:30:00 GMT",
        "March 14th, 2026 at 3:30 p.m.",
        "14. März 2026 15:30",
        "2026年3月14日 15:30",
        "20260314T153000Z",
    ],
)
def test_every_spelling_gives_the_same_instant(cell):
    assert times_in(times(cell), time_zone="UTC") == ["2026-03-14T15:30:00Z"]


@settings(max_examples=60, deadline=None)
@given(
    st.lists(
        st.datetimes(datetime.fromisoformat("1701-01-01"), datetime.fromisoformat("2249-01-01")),
        min_size=1,
    ),
    st.sampled_from(
        [
            ("%d/%m/%Y %H:%M:%S.%f", "dmy"),
            ("%m-%d-%Y %I:%M:%S.%f %p", "mdy"),
            ("%d %B %Y %X.%f", None),
        ]
    ),
)
def test_dates_agree_with_the_standard_library(moments, spelling):
    content = times(*(moment.strftime(spelling[0]) for moment in moments))
    found = times_in(content, time_zone="UTC", date_order=spelling[1])
    assert list(map(datetime.fromisoformat, found)) == [m.replace(tzinfo=UTC) for m in moments]


def test_day_or_month_first_needs_the_option():
    content = times("01/01/2026 0:00Z", "01/02/2026 0:00Z")
    assert (refusal(content).row, refusal(content).option) == (3, "date_order")
    assert times_in(content, date_order="dmy")[1] == "2026-02-01T00:00:00Z"
    assert times_in(content, date_order="mdy")[1] == "2026-01-02T00:00:00Z"


def test_a_date_far_down_the_column_settles_the_order():
    table = read(times(*["01/02/2026"] * 15_000, "02/13/2026"), time_zone="UTC")
    assert (plain(table)[0][1], table.reading.date_order) == ("2026-01-02T00:00:00Z", "mdy")


def test_a_year_of_two_digits_could_come_first():
    assert "dmy or ymd" in str(refusal(times("14/03/26"), time_zone="UTC"))


def test_dates_in_two_orders_are_refused_with_both_rows():
    error = refusal(times("13/02/2026", "02/13/2026"), time_zone="UTC")
    assert error.row == 3
    assert "row 2" in str(error)


def test_a_half_converted_column_of_dates_gets_a_warning():
    table = read(times("2026-01-02", "13/02/2026"), time_zone="UTC")
    assert "more than one way" in table.reading.warnings[0]


@pytest.mark.parametrize(
    "cell", ["2026-02-30", "2026-03-01 25:00", "2026-03-01 10:00 EST", "1066-10-14", "soon 2", "17"]
)
def test_what_is_no_date_is_refused(cell):
    assert refusal(times("2026-03-01", cell), time_zone="UTC").row == 3


def test_a_time_with_no_zone_needs_the_option_or_a_header_that_says_utc():
    cells = "2026-03-01T10:00Z", "2026-07-01 10:00"
    assert (refusal(times(*cells)).row, refusal(times(*cells)).option) == (3, "time_zone")
    assert times_in(times(*cells), time_zone="Europe/Berlin") == [
        "2026-03-01T10:00:00Z",
        "2026-07-01T08:00:00Z",
    ]
    assert times_in(times(*cells, header="Time (UTC)"))[1] == "2026-07-01T10:00:00Z"


def test_times_on_the_day_of_a_clock_change_get_their_own_offsets():
    cells = "2026-03-29 01:59", "2026-03-29 03:00", "2026-10-25 01:59", "2026-10-25 03:00"
    zone = ZoneInfo("Europe/Berlin")
    found = times_in(times(*cells), time_zone="Europe/Berlin")
    assert [datetime.fromisoformat(time).timestamp() for time in found] == [
        datetime.fromisoformat(cell).replace(tzinfo=zone).timestamp() for cell in cells
    ]


@pytest.mark.parametrize(
    ("cell", "cause"), [("2026-03-29 02:30", "never"), ("2026-10-25 02:30", "twice")]
)
def test_a_time_that_a_clock_change_skips_or_repeats_is_refused(cell, cause):
    assert cause in str(refusal(times(cell), time_zone="Europe/Berlin"))


@pytest.mark.parametrize(
    ("cell", "time_format"),
    [("46095.64583", "spreadsheet"), ("1773502200", "unix"), ("1773502200000", "unix_ms")],
)
def test_a_number_that_could_be_a_date_needs_the_option(cell, time_format):
    assert refusal(times(cell)).option == "time_format"
    assert refusal(times(cell), clock="calendar").option == "time_format"
    assert times_in(times(cell), time_format=time_format, time_zone="UTC") == [
        "2026-03-14T15:30:00Z"
    ]
    assert times_in(times(cell), time_format="usage") == [float(cell)]
    assert times_in(times(cell), clock="usage") == [float(cell)]


def test_a_date_of_eight_digits_needs_the_option():
    assert refusal(times("20260314")).option == "time_format"
    found = times_in(times("20260314"), time_format="yyyymmdd", time_zone="UTC")
    assert found == ["2026-03-14T00:00:00Z"]


def test_hours_and_minutes_need_the_option():
    assert refusal(times("1234:30")).option == "time_format"
    assert times_in(times("1234:30", "1300"), time_format="hours") == [1234.5, 1300]


def test_dates_are_refused_on_a_usage_clock():
    assert refusal(times("2026-03-14T15:30Z"), clock="usage").option == "time_column"
