"""The file reader on a million simulated readings, against the standard library's CSV parser."""

import csv
import gzip
import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow.csv
import pyarrow.parquet

from app.files.errors import FileTooLarge
from app.files.reader import read_table
from app.schemas.read_options import ReadOptions
from benchmarks.harness import Figure, cpu_seconds, report
from benchmarks.service import seconds as elapsed
from tests.oracles.resources import peak_megabytes

ROWS = 1_000_000
UNITS = 1_000
OPTIONS = ReadOptions(time_zone="Europe/Berlin")
START = datetime(2025, 4, 1, tzinfo=UTC)

Line = Callable[[str, int, float, str], str]


def clean(unit: str, step: int, value: float, state: str) -> str:
    return f"{unit},{step},{value},{state}\n"


def local(unit: str, step: int, value: float, state: str) -> str:
    moment = START + timedelta(hours=step)
    return f"{unit};{moment:%d.%m.%Y %H:%M};{str(value).replace('.', ',')};{state}\n"


def record(unit: str, step: int, value: float, state: str) -> str:
    return json.dumps({"unit": unit, "time": step, "value": value, "state": state}) + "\n"


def write(path: Path, rows: int, header: str, line: Line) -> Path:
    """Units take turns, as in a log, so the reader has to sort."""
    values = np.random.default_rng(0).uniform(0, 500, rows).round(4).tolist()
    with path.open("w") as file:
        file.write(header)
        for row, value in enumerate(values):
            file.write(
                line(f"SN{row % UNITS}", row // UNITS, value, ("light", "heavy")[row % 7 > 3])
            )
    return path


def as_parquet(path: Path) -> None:
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path)


def parse_only(path: Path) -> None:
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        _ = [(unit, float(time), float(value), state) for unit, time, value, state in rows]


def refuse(content: bytes) -> None:
    try:
        read_table(content, OPTIONS)
    except FileTooLarge:
        return
    raise AssertionError("The file was not refused.")


def figures() -> Iterator[Figure]:
    with TemporaryDirectory() as name:
        path = Path(name) / "readings"
        read = partial(read_table, path, OPTIONS)
        write(path, ROWS // 10, "unit,time,value,state\n", clean)
        tenth = cpu_seconds(read, 3)
        write(path, ROWS, "unit,time,value,state\n", clean)
        whole = cpu_seconds(read, 3)
        yield Figure("A million rows over 100,000", whole / tenth, f"{whole:.1f} s", at_most=12)
        yield Figure("Megabytes for a million rows", peak_megabytes(read), at_most=300)
        baseline = cpu_seconds(partial(parse_only, path), 3)
        yield Figure("Reading over csv.reader and float alone", whole / baseline)
        for title, header, line in (
            ("Local dates and decimal commas", "unit;time;value;state\n", local),
            ("JSON Lines", "", record),
        ):
            write(path, ROWS, header, line)
            seconds = cpu_seconds(read, 1)
            yield Figure(f"{title} over clean CSV", seconds / whole, f"{seconds:.1f} s")
        as_parquet(write(path, ROWS, "unit,time,value,state\n", clean))
        yield Figure("Parquet over clean CSV, in elapsed time", elapsed(read) / whole)
    bomb = partial(refuse, gzip.compress(bytes(2**20)) * 10_000)
    detail = f"{cpu_seconds(bomb, 1):.1f} s"
    yield Figure("Megabytes to refuse a gzip of 10 GB", peak_megabytes(bomb), detail, at_most=20)


if __name__ == "__main__":
    report(figures())
