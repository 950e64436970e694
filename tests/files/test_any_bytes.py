"""Whatever the bytes and options, the reader gives a sound table or a FileError."""

import gzip
import io
import json
import zipfile
from contextlib import suppress

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.files.errors import FileError
from app.files.export import csv_lines
from app.files.models.histories import histories
from app.schemas.clock import Clock
from tests.files.tables import plain, read, workbook

quick = settings(max_examples=200, deadline=None, derandomize=True)

HEADERS = "unit time date value state asset type member outcome mode sensor lifetime rul a b 1"
HEADERS += " kind position hours tsn initial_age"
CELLS = (
    "|||0|1|1|2|3|-1|5%|2.5|2,5|1,234|1.234|1e308|1e-320|45000|NA|A|A|a|b|Total|failed|removed|"
    "replacement|installation|maintenance|overhaul|"
    "observation|outcome|10:30|01/02/2026|13/02/26|2026-03-01T10:00Z|"
    "2026-10-25 02:30|0000-00-00|\"|'=|\0|é"
)
cells = st.sampled_from(CELLS.split("|")) | st.text(max_size=3)
headers = st.sampled_from(HEADERS.split())
options = st.fixed_dictionaries(
    {},
    optional={
        "channels": st.sampled_from([("a",), ("a", "b")]),
        "clock": st.sampled_from(["usage", "calendar"]),
        "time_zone": st.just("Europe/Berlin"),
        "conflicts": st.sampled_from(["first", "last"]),
        "fill_down": st.booleans(),
    },
)
rare_options = st.just({}) | st.sampled_from(
    [
        {"layout": "wide"},
        {"layout": "transposed"},
        {"component_column": "1,3"},
        {"restarts": "split"},
        {"restarts": "add", "wraps_at": 3},
        {"missing_values": "1,a"},
        {"component": "U"},
        {"header_row": 0},
        {"header_row": 2},
        {"column_names": "unit,time,value"},
        {"column_names": "rul"},
        {"channel_columns": "a,b=4"},
        {"outcome_at_end": "failed"},
        {"date_order": "ymd"},
        {"encoding": "utf-16"},
        {"encoding": "unicode_escape"},
        {"ignore_columns": "2"},
        *({"time_format": name} for name in ("spreadsheet", "unix", "yyyymmdd", "hours")),
        *({f"{role}_column": "3"} for role in ("date", "member", "remaining_life", "channel_name")),
    ]
)


@st.composite
def grids(draw):
    """Sound rows with a few cells changed, so that the reader gets past its first checks."""
    header = draw(st.sampled_from([["unit", "time"], ["time"], ["unit"]]))
    header = header + draw(st.lists(headers, min_size=1, max_size=4, unique=True))
    usual = {"unit": "A", "type": "observation", "outcome": "", "date": "2026-03-01"}
    rows = [
        header,
        *([usual.get(name, str(n)) for name in header] for n in range(draw(st.integers(1, 4)))),
    ]
    for _ in range(draw(st.integers(0, 4))):
        draw(st.sampled_from(rows))[draw(st.integers(0, len(header) - 1))] = draw(cells)
    return rows


def check(content, **options):
    try:
        table = read(content, **options)
    except FileError as error:
        assert str(error).encode().endswith(b".")  # noqa: PT017
        return
    steps = np.diff(table.component_index), np.diff(table.stamps)
    assert ((steps[0] > 0) | ((steps[0] == 0) & (steps[1] > 0))).all()
    assert np.isfinite(table.stamps).all()
    assert (table.observed | (table.state_index >= 0)).all()
    assert json.loads(table.reading.model_dump_json())["components"] == len(set(table.components))
    with suppress(FileError):
        for history in histories(
            [table], Clock(kind=table.clock, unit="days"), table.states, table.channels
        ):
            assert history.end >= 0


@quick
@given(
    st.sampled_from([b"", b"\xff\xfe", b"PK\3\4", b"\x1f\x8b", b'{"', b"unit,time,value\nA,1,"]),
    st.binary(),
    rare_options,
)
def test_any_bytes(start, rest, rare):
    check(start + rest, **rare)
    check(gzip.compress(start + rest), **rare)


@settings(quick, max_examples=500)
@given(grids(), st.sampled_from(",;\t "), options, rare_options)
def test_any_table(rows, delimiter, options, rare):
    check("\n".join(map(delimiter.join, rows)), **options, **rare)


json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | cells | st.just("\ud800"),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(headers | st.just(""), inner, max_size=2)
    ),
    max_leaves=3,
)


@quick
@given(
    st.lists(st.dictionaries(headers | st.just("values"), json_values, max_size=2), max_size=3),
    options,
)
def test_any_json_records(changes, options):
    records = [{"unit": "A", "time": n, "state": "a"} | change for n, change in enumerate(changes)]
    check("\n".join(map(json.dumps, records)), **options)


BOOK = zipfile.ZipFile(io.BytesIO(workbook(Data=[["unit", "time", "value"], ["A", 1, 2.5]])))


@settings(quick, max_examples=20)  # each starts a process
@given(
    st.sampled_from([n for n in BOOK.namelist() if "work" in n]),
    st.floats(0, 1),
    st.text('<>/"=9AZrc ', max_size=9),
)
def test_any_damage_inside_a_workbook(damaged, share, text):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name in BOOK.namelist():
            part = BOOK.read(name)
            place = int(share * len(part))
            archive.writestr(
                name, part[:place] + text.encode() + part[place + 1 :] if name == damaged else part
            )
    check(stream.getvalue())


numbers = st.floats(-1e50, 1e50)
names = st.text("ab07 ,;=-'\"é", min_size=1, max_size=5).filter(lambda name: name == name.strip())


@quick
@example({('" ,', 0.0): 0.0})
@given(st.dictionaries(st.tuples(names, numbers), numbers, min_size=1, max_size=5))
def test_what_is_written_is_read_exactly(readings):
    text = "".join(csv_lines(["unit", "time", "value"], [[*key, v] for key, v in readings.items()]))
    assert {row[:2]: row[2] for row in plain(read(text, clock="usage"))} == readings
