"""Small files that would become large are refused before they do."""

import gzip
import io
import zipfile

import pytest

from app.files.errors import FileTooLarge
from app.settings import configured_limits
from tests.files.tables import read, refusal, workbook
from tests.oracles.resources import peak_megabytes

BOOK = workbook(Data=[["unit", "time", "value"], ["A", 1, 2]])
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setenv("WEARCAST_MAX_UNPACKED_BYTES", str(8 * 2**20))
    monkeypatch.setenv("WEARCAST_MAX_FILE_ROWS", "20000")
    configured_limits.cache_clear()
    yield
    configured_limits.cache_clear()


def edited(*edits):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    for name, before, after in edits:
        assert before in parts.setdefault(name, b"")
        parts[name] = parts[name].replace(before, after, 1)
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new:
        for name, part in parts.items():
            new.writestr(name, part)
    return stream.getvalue()


def with_rows(rows):
    return SHEET, b"</sheetData>", rows + b"</sheetData>"


LARGE = {
    "gzip": lambda: gzip.compress(bytes(2**20)) * 4000,
    "rows": lambda: gzip.compress(b"unit,time,value\n" + b"1,1,1\n" * 10**6),
    "short rows under a wide header": lambda: "unit,time,value" + ",x" * 999 + "\nA,1,2" * 1000,
    "JSON keys": lambda: "".join(f'{{"unit":1,"time":1,"k{n}":1}}\n' for n in range(5000)),
    "xlsx": lambda: edited(with_rows(b" " * 9 * 2**20)),
    "far cell": lambda: edited(with_rows(b'<row r="9999"><c r="XFD9999"><v>1</v></c></row>')),
    "cells with no address": lambda: edited(
        with_rows(
            b"<row>" + b"<c><v>1</v></c>" * 9000 + b"</row>" + b"<row><c><v>1</v></c></row>" * 9000
        )
    ),
    "shared text": lambda: edited(
        ("xl/sharedStrings.xml", b"", b"<sst><si><t>" + b"a" * 30_000 + b"</t></si></sst>"),
        with_rows(b"".join(b'<row><c r="A%d" t="s"><v>0</v></c></row>' % n for n in range(3, 999))),
    ),
}


@pytest.mark.parametrize("kind", LARGE)
def test_a_file_that_would_grow_past_a_limit_is_refused_in_little_memory(kind):
    content, errors = LARGE[kind](), []
    assert peak_megabytes(lambda: errors.append(refusal(content))) < 25
    assert isinstance(errors[0], FileTooLarge)
    assert "WEARCAST_MAX_" in str(errors[0])


def test_a_workbook_that_understates_its_size_is_refused():
    content = edited(with_rows(b" " * 9 * 2**20))
    size = zipfile.ZipFile(io.BytesIO(content)).getinfo(SHEET).file_size
    lying = content.replace(size.to_bytes(4, "little"), (100).to_bytes(4, "little"))
    assert "damaged" in str(refusal(lying))


def test_an_endless_line_is_refused():
    assert "megabyte" in str(refusal(gzip.compress(b"a," * 2**21)))


def test_deep_json_is_refused():
    assert "not valid JSON" in str(refusal('{"unit":' + "[" * 100_000))


def test_a_file_at_the_limit_is_read():
    content = "unit,time,value\n" + "".join(f"A,{n},1\n" for n in range(19_999))
    assert read(content).reading.readings == 19_999


def test_a_far_cell_with_only_a_style_takes_no_room():
    assert read(edited(with_rows(b'<row r="9999"><c r="XFD9999" s="0"/></row>'))).components == (
        "A",
    )
