"""The one reader of users' tables."""

import csv
from pathlib import Path

import numpy as np

from app.core.model import Progress, no_progress
from app.files.merging import merge
from app.files.table import Table
from app.schemas.clock import ClockKind
from app.schemas.tables import FileReading, ReadOptions


def read_table(
    source: Path | bytes,
    options: ReadOptions,
    *,
    channels: tuple[str, ...] = (),
    clock: ClockKind | None = None,
    progress: Progress = no_progress,
) -> Table:
    """Read clean CSV with the columns unit, time, value and state."""
    content = source if isinstance(source, bytes) else source.read_bytes()
    rows = list(csv.DictReader(content.decode().splitlines()))
    units = {name: i for i, name in enumerate(dict.fromkeys(row["unit"] for row in rows))}
    states = tuple(dict.fromkeys(row["state"] for row in rows if row.get("state")))
    unit_index = np.array([units[row["unit"]] for row in rows])
    stamps = np.array([float(row["time"]) for row in rows])
    columns = [np.array([states.index(r["state"]) if r.get("state") else np.nan for r in rows])]
    for name in channels or (options.value_column or "value",):
        columns.append(np.array([float(row.get(name) or "nan") for row in rows]))
    kept, columns, repeated, _ = merge(unit_index, stamps, columns, options.conflicts)
    values, state_index = (
        np.column_stack(columns[1:]),
        np.nan_to_num(columns[0], nan=-1).astype(np.int64),
    )
    reading = FileReading(
        format="csv",
        layout="long",
        columns=[],
        ignored_columns=[],
        clock="usage",
        first_time=stamps.min(),
        last_time=stamps.max(),
        rows=len(rows),
        units=len(units),
        readings=int((~np.isnan(values).all(axis=1)).sum()),
        transitions=int((state_index >= 0).sum()),
        outcomes=0,
        replacements=0,
        empty_readings=0,
        repeated_rows=repeated,
        states=list(states),
        channels=list(channels),
        signals=[],
        preview=[],
        warnings=[],
    )
    return Table(
        tuple(units),
        (None,) * len(units),
        "usage",
        channels,
        states,
        unit_index[kept],
        stamps[kept],
        kept + 2,
        values,
        state_index,
        (),
        (),
        (),
        reading,
    )
