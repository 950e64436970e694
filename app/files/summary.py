"""The account of how a file was read."""

import numpy as np

from app.files.cells import Cells
from app.files.columns import Columns
from app.files.sheet import Sheet
from app.files.table import Content
from app.schemas.clock import time_of
from app.schemas.tables import ColumnReading, FileReading, PreviewRow, Role, SignalReading

_PREVIEW_ROWS = 8


def reading_of(
    content: Content,
    sheet: Sheet,
    columns: Columns,
    cells: Cells,
    *,
    gzipped: bool,
    empty_readings: int,
    repeated_rows: int,
) -> FileReading:
    signal: Role = "value" if columns.wide else "channel"
    roles = dict.fromkeys(columns.signals, signal) | {c: role for role, c in columns.roles.items()}
    others = [*columns.free(), *columns.ignored]
    times = next(iter(cells.times.values()), None)
    ends = [event.stamp for event in content.outcomes] + [e.stamp for e in content.replacements]
    stamps = np.concatenate([content.stamps, ends])
    return FileReading(
        format=sheet.format,
        gzipped=gzipped,
        encoding=sheet.encoding,
        delimiter=sheet.delimiter,
        sheet=sheet.name,
        header_row=columns.header.row,
        layout="wide" if columns.wide else "long",
        columns=[
            ColumnReading(name=columns.name(column), number=column + 1, role=roles[column])
            for column in sorted(roles)
        ],
        ignored_columns=[
            columns.name(column)
            for column in sorted(others)
            if columns.header.names[column] or columns.cells(column)
        ],
        decimal_mark=cells.decimal_mark,
        date_order=times.date_order if times else None,
        time_zone=times.time_zone if times else None,
        clock=content.clock,
        first_time=time_of(float(stamps.min()), content.clock) if stamps.size else None,
        last_time=time_of(float(stamps.max()), content.clock) if stamps.size else None,
        rows=len(cells.rows),
        components=len(content.components),
        readings=int(content.observed.sum()),
        transitions=int((content.state_index >= 0).sum()),
        outcomes=len(content.outcomes) + len(content.remaining_lives),
        replacements=len(content.replacements),
        empty_readings=empty_readings,
        repeated_rows=repeated_rows,
        states=list(content.states),
        channels=list(content.channels),
        signals=_signals(content),
        preview=_preview(content),
        warnings=sheet.warnings + columns.warnings,
    )


def _signals(content: Content) -> list[SignalReading]:
    signals = []
    for column, channel in enumerate(content.channels or (None,)):
        read = ~np.isnan(content.values[:, column])
        values, components = content.values[read, column], content.component_index[read]
        if values.size:
            signals.append(
                SignalReading(
                    channel=channel,
                    readings=values.size,
                    lowest=float(values.min()),
                    highest=float(values.max()),
                    typical_first=float(np.median(values[np.diff(components, prepend=-1) != 0])),
                    typical_last=float(np.median(values[np.diff(components, append=-1) != 0])),
                )
            )
    return signals


def _preview(content: Content) -> list[PreviewRow]:
    return [
        PreviewRow(
            row=int(content.rows[entry]),
            component=content.components[content.component_index[entry]],
            time=time_of(float(content.stamps[entry]), content.clock),
            state=(*content.states, None)[content.state_index[entry]],
            values=[None if np.isnan(value) else float(value) for value in content.values[entry]],
        )
        for entry in range(min(_PREVIEW_ROWS, len(content.stamps)))
    ]
