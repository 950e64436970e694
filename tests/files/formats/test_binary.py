"""Workbooks and Parquet files, which a child process parses."""

import io
import multiprocessing
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal

import psutil
import pyarrow
import pyarrow.parquet
import pytest

from app.files.errors import FileTooLarge
from app.files.formats.isolated import parquet, process
from tests.files.tables import case, plain, read, refusal, workbook

BOOK = workbook(Data=[["unit", "time", "value"], ["A", 1, 2]])


def parquet_file(**columns):
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), stream)
    return stream.getvalue()


def replaced_in(content, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(stream, "w") as after:
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new))
    return stream.getvalue()


@pytest.mark.parametrize(("name", "row"), [("zeros", 2), ("empty", 5)])
def test_formulas_that_were_never_calculated_are_refused(name, row):
    error = refusal(case(f"uncalculated-formulas/{name}.xlsx"), value_column="value")
    assert (error.row, error.column) == (row, "value")
    assert "save it again" in error.message


def test_formulas_do_no_harm_where_they_are_calculated_or_not_read():
    zeros = case("uncalculated-formulas/zeros.xlsx")
    assert read(zeros, value_column="raw").values[:, 0].tolist() == [50, 100, 150, 200, 250]
    calculated = replaced_in(zeros, b"C6*1.5</f><v>0<", b"C6*1.5</f><v>375<")
    assert read(calculated).values[:, 0].tolist() == [0, 0, 0, 0, 375]
    totals = workbook(Data=[["unit", "time", "value"], ["A", 1, 2], ["Total", "=B2", "=C2"]])
    assert plain(read(totals)) == [("A", 1, 2, None)]


def test_parquet_keeps_its_types():
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    content = parquet_file(
        unit=pyarrow.array(["007", "007", "007"]).dictionary_encode(),
        time=pyarrow.array(
            [noon.replace(day=day) for day in (1, 2, 3)], pyarrow.timestamp("ns", "Asia/Tokyo")
        ),
        value=pyarrow.array([0.1, None, float("nan")], pyarrow.float32()),
        gap=[Decimal("1.234"), Decimal("2.000"), None],
        notes=[["a"], [], None],
    )
    assert plain(read(content, value_column="value", channel_columns="gap")) == [
        ("007", "2026-03-01T12:00:00Z", 0.1, 1.234, None),
        ("007", "2026-03-02T12:00:00Z", None, 2, None),
    ]
    assert "damaged" in str(refusal(content[:-20]))


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setattr(parquet, "find_spec", lambda name: None)
    assert "wearcast[parquet]" in str(refusal(parquet_file(unit=["A"])))


def test_a_child_that_cannot_limit_itself_is_ended_by_its_parent(monkeypatch, tmp_path):
    (tmp_path / "resource.py").write_text("raise ImportError")
    monkeypatch.setitem(process._LEAN, "PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(process, "_INTERPRETER_BYTES", 100 * 2**20 - 1024 * 2**20)
    assert read(BOOK).components == ("A",)
    far = b'<row r="2000"><c r="EWV2000"><v>1</v></c></row></sheetData>'  # 256 MB of cells
    error = refusal(replaced_in(BOOK, b"</sheetData>", far))
    assert isinstance(error, FileTooLarge)
    assert "memory" in error.message


def test_workbooks_are_read_from_threads_of_a_daemon_and_leave_no_process(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    before = psutil.Process().children()
    with ThreadPoolExecutor(2) as threads:
        refused = threads.submit(refusal, BOOK, sheet="absent")
        assert threads.submit(read, BOOK).result().components == ("A",)
        assert refused.result().option == "sheet"
    assert set(psutil.Process().children()) <= set(before)
