import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.files.export import csv_lines, escaped, unescaped
from app.files.table import OutcomeRow, ReplacementRow
from tests.files.tables import plain, read


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a;=1", 'a;"=1', "a\n=1"]
)
def test_text_cannot_become_a_formula_whatever_the_spreadsheets_delimiter(text, delimiter):
    lines = io.StringIO("".join(csv_lines(["n", text], [[1, text]])), newline="")
    cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_numbers_stay_numbers():
    row = [-1, -0.1, np.float64(-2), np.int64(-3), 1e-300, None, float("nan")]
    assert list(csv_lines([], [row]))[1] == "-1,-0.1,-2,-3,1e-300,,\r\n"


@given(st.text("'=-;\t\" a"))
def test_escaping_can_be_undone(text):
    assert unescaped(escaped(text)) == text


@pytest.mark.parametrize("channels", [("-a", "b"), ()])
def test_an_exported_history_reads_back(channels):
    header = ["unit", "type", "time", "state", "-a", "b", "member", "outcome", "mode"]
    unit = '=SUM("a,b")'
    rows = [
        [unit, "transition", 1.0, "+hot", None, None, None, None, None],
        [unit, "observation", 1.0, None, -1.234, 0.1 + 0.2, None, None, None],
        [unit, "replacement", 2.0, None, None, None, "-a", None, None],
        [unit, "outcome", 3.0, None, None, None, None, "failed", "@root"],
    ]
    table = read("".join(csv_lines(header, rows)), channels=channels)
    assert (table.channels, plain(table)) == (("-a", "b"), [(unit, 1, -1.234, 0.1 + 0.2, "+hot")])
    assert table.replacements == (ReplacementRow(0, 2, "-a", 4),)
    assert table.outcomes == (OutcomeRow(0, 3, "failed", "@root", 5),)
    assert (table.reading.empty_readings, table.reading.warnings) == (0, [])
