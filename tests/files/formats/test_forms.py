"""A file as people save it gives what the clean one gives."""

import gzip
import json
from datetime import date, datetime, time, timedelta

import pytest

from app.files.reader import read_table
from app.schemas.read_options import ReadOptions
from tests.files.tables import plain, read, refusal, workbook

HEADER = ["unit", "time", "value", "state"]
ROWS = [
    ("007", 0, 1.5, "light"),
    ("007", 1500, 1234.25, "heavy"),
    ("Müller", 10, -0.125, "light"),
    ("Müller", 12500, 2500, "heavy"),
]
LINES = [",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS]]
CLEAN, HEAD, BODY = "".join(LINES), LINES[0], "".join(LINES[1:])
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "whitespace": CLEAN.replace(",", " \t  ").replace("\n", "  \n "),
    "aligned with tabs": CLEAN.replace("007,", "007\t\t")
    .replace(",", "\t")
    .replace("t\t", "t\t\t"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("500", ".500"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234").replace("500", " 500"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"').replace("12500", '"12,500"'),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "exponents": CLEAN.replace("1234.25", "1.23425E+03"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "trailing minus": CLEAN.replace("-0.125", "0.125-"),
    "letter case": HEAD.upper() + BODY.replace("light", "LIGHT", 1),
    "stray spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace("007", ' "007" '),
    "protected zeros": CLEAN.replace("007", '="007"'),
    "usual headers": "Serial No.,Flight Hours,Reading [mm],Regime\n" + BODY,
    "titles": "Wear report, by unit\nExported,2026-03-01\nUnit:,all\n\n" + CLEAN,
    "numbers in a title": "Report,2026,3,1\n\n" + CLEAN,
    "header as a comment": "# " + CLEAN.replace(",", " "),
    "several totals": CLEAN + "Mean,3502.5,933.9,\nMax,12500,2500,\n",
    "a period after a state": CLEAN.replace("light", "light.", 1),
    "a long preamble": "".join(f"Setting {n},{n},{n / 7},on\n" for n in range(400)) + CLEAN,
    "a preamble that names roles": "Unit,Time\nPump 4,12\nGain,2,0.5,1\n" + CLEAN,
    "a preamble with other delimiters": "a;b;c;d;e;f\n1;2;3;4;5;6\n" * 5 + CLEAN,
    "a quotation mark in a title": '"Big" pumps\nPipe, "12 inch\n' + CLEAN,
    "a title over two lines": '"Wear,\nby unit"\n' + CLEAN,
    "a title in braces": '{"logger": "v2"}\n' + CLEAN,
    "tabs after commas": CLEAN.replace(",", ",\t"),
    "tabs around commas": CLEAN.replace(",", "\t,\t"),
    "tabs around quotes": CLEAN.replace(",", ",\t").replace("light", '"light"\t'),
    "aligned commas": "".join(" ,".join(f"{c:>9}" for c in r) + "\n" for r in [HEADER, *ROWS]),
    "group names above": "part,,measured,\n" + CLEAN,
    "units of measure below": HEAD + ",h,mm,\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "totals": CLEAN + "Total,14010,3735.625,\n",
    "footnote": CLEAN + "\nExported by the planning system on 1 March\n",
    "two files joined": "".join(LINES[:3]) + "\ufeff" + HEAD + "".join(LINES[3:]),
    "unsorted": HEAD + "".join(reversed(LINES[1:])),
    "repeated rows": CLEAN + BODY,
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON array": json.dumps(RECORDS, indent=2),
    "xlsx": workbook(Data=[HEADER, *ROWS]),
    "xlsx with margins": workbook(Data=[[], ["", "Title"], *([None, *r] for r in [HEADER, *ROWS])]),
    "xlsx after notes": workbook(Notes=[["Read me"]], Empty=[], Data=[HEADER, *ROWS]),
    "xlsx with a hidden copy": workbook(["Old"], Data=[HEADER, *ROWS], Old=[HEADER, ROWS[0]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    assert plain(read(FORMS[form])) == ROWS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Двигатель левый", "cp1251"),
        ("Łożysko główne", "cp1250"),
        ("左側エンジン", "cp932"),
        ("左侧发动机轴承", "gb18030"),
        ("왼쪽 엔진 베어링 고압 터빈 날개", "cp949"),
    ],
)
def test_a_code_page_is_found_and_named_in_a_warning(name, encoding):
    table = read(f"unit,time,value\n{name},1,2\n".encode(encoding))
    assert table.components == (name,)
    assert encoding in table.reading.warnings[0]


def test_a_code_page_that_cannot_be_told_needs_the_option():
    content = "unit,time,value\n该甲,1,2\n".encode("gbk")
    assert (refusal(content).row, refusal(content).option) == (2, "encoding")
    assert read(content, encoding="gbk").components == ("该甲",)


def test_a_file_in_two_encodings_is_refused():
    assert refusal(CLEAN.encode() + "Müller,7,8,light\n".encode("cp1252")).row == 6


def test_rows_are_numbered_as_a_spreadsheet_shows_them():
    rows = [[], ["Title"], HEADER, ROWS[1], [], ROWS[0]]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert read(text).rows.tolist() == read(workbook(Data=rows)).rows.tolist() == [6, 4]
    assert read("\n\n".join(map(json.dumps, RECORDS))).rows.tolist() == [1, 3, 5, 7]


def test_a_workbook_keeps_its_own_numbers_and_dates():
    rows = [HEADER[:3], [7, datetime.fromisoformat("2026-03-01 10:30"), 1.234]]
    rows.append([7, date(2026, 3, 2), "2,5"])
    assert plain(read(workbook(Data=rows), time_zone="+01:00")) == [
        ("7", "2026-03-01T09:30:00Z", 1.234, None),
        ("7", "2026-03-01T23:00:00Z", 2.5, None),
    ]


def test_a_workbook_gives_times_of_day_and_durations():
    rows = [["unit", "date", "time", "value"], ["A", date(2026, 3, 1), time(10, 30), 1]]
    assert plain(read(workbook(Data=rows), time_zone="UTC"))[0][1] == "2026-03-01T10:30:00Z"
    rows = [HEADER[:3], ["A", timedelta(hours=1234, minutes=30), 1]]
    assert read(workbook(Data=rows), time_format="hours").stamps.tolist() == [1234.5]


def test_a_workbook_with_two_tables_needs_the_sheet():
    content = workbook(May=[HEADER, ROWS[0]], June=[HEADER, ROWS[1]])
    assert refusal(content).option == refusal(content, sheet="July").option == "sheet"
    assert plain(read(content, sheet="june")) == plain(read(content, sheet="2")) == [ROWS[1]]


def test_json_values_become_channels_whenever_they_first_appear():
    lines = [{"component": 2**70, "time": n, "values": {"a": 1.234}} for n in range(300)]
    lines.append({"component": 2**70, "time": 300, "values": {"b": 2}})
    table = read("\n".join(map(json.dumps, lines)))
    assert table.channels == ("a", "b")
    assert plain(table)[-2:] == [
        (str(2**70), 299, 1.234, None, None),
        (str(2**70), 300, None, 2, None),
    ]


def test_whitespace_keeps_a_date_with_its_time():
    table = read('unit  time  value (mm)\n"left fan"  2026-03-01 10:30 +01:00  2\n')
    assert plain(table) == [("left fan", "2026-03-01T09:30:00Z", 2, None)]


@pytest.mark.parametrize(
    ("content", "row", "cause"),
    [
        ("", None, "empty"),
        (HEAD, 1, "no rows"),
        (HEAD + "A,1,2,5,light\n", 2, "5 cells"),
        (CLEAN.replace(",", " ") + "A 2 light\n", 6, "3 cells"),
        (HEAD + 'A,1,2,light\n"A,2,3,light\nA,3,4,light\n', 3, "quotation mark"),
        (HEAD + "A,1,2 mm,light\n", 2, "not a number"),
        (HEAD + "A,1,#DIV/0!,light\n", 2, "not a number"),
        (HEAD + "A,1,1e99,light\n", 2, "too large"),
        ("unit,time,value,\nA,1,2,5\n", 2, "split at its comma"),
        ("unit,time,value,note\nA,1,2,5,\n", 2, "split at its comma"),
        (HEAD + "1.23457E+11,1,2,light\n", 2, "rounded"),
        (HEAD + "A,,2,light\n", 2, "no time"),
        (HEAD + "A\x1b,1,2,light\n", 2, "control character"),
        (HEAD + "A" * 201 + ",1,2,light\n", 2, "too long"),
        ('{"unit": "A", "time": 1, "value": 2}\n{"unit": \n', 2, "not valid JSON"),
        ('{"unit": "A", "time": 1, "value": [2]}', 1, "not a number"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), None, "xls"),
        (bytes(range(256)), None, "not a table"),
        (gzip.compress(CLEAN.encode())[:-9], None, "damaged"),
        (FORMS["xlsx"][:-50], None, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_broken_file_is_refused_with_its_row_and_cause(content, row, cause):
    error = refusal(content)
    assert error.row == row
    assert cause in str(error)


def test_a_stray_quotation_mark_that_swallows_rows_gets_a_warning():
    table = read('unit,time,value,note\nA,0,1,"two\nlines"\nA,1,2,"bent\nA,2,3,by 5"\nA,3,4,\n')
    assert [warning[:22] for warning in table.reading.warnings] == ["A quoted cell in row 3"]


def test_rows_that_end_early_do_not_turn_tabs_into_whitespace():
    assert read("unit\ttime\tvalue\tstate\nFan 2\t3\t4\n").components == ("Fan 2",)


def test_json_rows_keep_their_numbers_through_a_long_file():
    lines = [json.dumps({"unit": "A", "time": n, "value": 1.5}) for n in range(40_000)]
    lines[30_000] = ""
    assert read("\n".join(lines)).rows.tolist() == [n for n in range(1, 40_001) if n != 30_001]


def test_a_missing_file_is_refused(tmp_path):
    assert "cannot be opened" in str(refusal(tmp_path / "absent.csv"))


def test_the_reading_says_how_the_file_was_read():
    content = "Report\nUnit;Time;Value;Note\nA;0;1,5;new\nA;10;;\nA;20;4;\nB;0;2,5;\nB;0;2,5;\n"
    reading = read(content).reading
    assert (reading.format, reading.delimiter, reading.header_row) == ("csv", ";", 2)
    assert [(c.name, c.number, c.role) for c in reading.columns] == [
        ("Unit", 1, "component"),
        ("Time", 2, "time"),
        ("Value", 3, "value"),
    ]
    assert (reading.ignored_columns, reading.decimal_mark) == (["Note"], "comma")
    assert (reading.rows, reading.components, reading.readings) == (5, 2, 3)
    assert (reading.empty_readings, reading.repeated_rows) == (1, 1)
    (signal,) = reading.signals
    assert (signal.lowest, signal.highest, signal.typical_first) == (1.5, 4, 2)
    assert [(row.row, row.values) for row in reading.preview] == [(3, [1.5]), (5, [4]), (6, [2.5])]
    assert reading.warnings == []


def test_a_long_file_reports_its_progress(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text(HEAD + "".join(f"A,{n},1,light\n" for n in range(35_000)))
    shares = []
    read_table(path, ReadOptions(), progress=lambda share, stage: shares.append(share))
    assert shares == sorted(shares)
    assert 0 < shares[0] < 0.5 < shares[-1] <= 1
