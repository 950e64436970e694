"""The account of how a file was read."""

import numpy as np

from app.files.cells.clock_units import unit_in
from app.files.content.parsing import Cells
from app.files.layout.body import Body
from app.files.table import Content
from app.schemas.clock import time_of
from app.schemas.file_reading import (
    AttributeReading,
    ColumnReading,
    FileReading,
    PreviewRow,
    SignalReading,
)
from app.schemas.read_options import ReadOptions, Role

_PREVIEW_ROWS = 8
_EXAMPLES = 5


def reading_of(
    content: Content,
    body: Body,
    cells: Cells,
    options: ReadOptions,
    *,
    gzipped: bool,
    empty_readings: int,
    repeated_rows: int,
) -> FileReading:
    sheet, columns = body.sheet, body.columns
    signal: Role = "channel" if columns.layout == "long" else "value"
    roles: dict[int, Role] = {
        column: "condition" if name in columns.conditions else signal
        for column, name in columns.signals.items()
    }
    roles |= dict.fromkeys(columns.naming, "component")
    roles |= dict.fromkeys(columns.meters, "meter")
    roles |= dict.fromkeys(columns.earlier_usage, "prior_usage")
    roles |= {column: role for role, column in columns.roles.items()}
    roles |= dict.fromkeys(columns.attributes, "attribute")
    units = _clock_units(body, cells, options)
    others = [*columns.free(), *columns.ignored]
    times = next(iter(cells.times.values()), None)
    stamps = np.concatenate([content.stamps, [each.stamp for each in content.milestones]])
    return FileReading(
        format=sheet.format,
        gzipped=gzipped,
        encoding=sheet.encoding,
        delimiter=sheet.delimiter,
        sheet=sheet.name,
        header_row=columns.header.row,
        layout=columns.layout,
        columns=[
            ColumnReading(
                name=columns.name(column),
                number=column + 1,
                role=roles[column],
                unit=columns.meters.get(column) or units.get(roles[column]),
            )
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
        installations=len(content.installations),
        outcomes=len(content.outcomes) + len(content.remaining_lives),
        replacements=len(content.replacements),
        maintenance=len(content.maintenance),
        rulings=len(content.rulings),
        moves=sum(len(places[1:]) for places in content.places),
        meter_readings=sum(log.stamps.size for each in content.usage for log in each.logs.values()),
        dated=content.dated,
        empty_readings=empty_readings,
        repeated_rows=repeated_rows,
        states=list(content.states),
        channels=list(filter(None, content.channels)),
        conditions=list(content.conditions),
        attributes=[_attribute(content, name) for name in content.attribute_names],
        signals=_signals(content),
        preview=_preview(content),
        warnings=sheet.warnings + columns.warnings,
        suggestions=columns.suggestions,
    )


def _clock_units(body: Body, cells: Cells, options: ReadOptions) -> dict[Role, str | None]:
    """What each column of usage or of remaining lives counts, where the file says."""
    if across := body.columns.across:
        return {"value": across.unit}
    roles, measures = body.columns.roles, dict(enumerate(body.measures))

    def stated(role: Role) -> str | None:
        return unit_in(measures.get(roles[role], "")) or unit_in(body.columns.name(roles[role]))

    found = {
        role: "hours" if options.time_format == "hours" else stated(role)
        for role, times in cells.times.items()
        if times.clock == "usage"
    }
    if "remaining_life" in roles:
        found["remaining_life"] = stated("remaining_life")
    return found


def _signals(content: Content) -> list[SignalReading]:
    signals = []
    for column, channel in enumerate(content.channels or (None,)):
        read = content.measured(column)
        values, components = content.values[read, column], content.component_index[read]
        if values.size:
            signals.append(
                SignalReading(
                    channel=channel or None,
                    readings=values.size,
                    lowest=float(values.min()),
                    highest=float(values.max()),
                    typical_first=float(np.median(values[np.diff(components, prepend=-1) != 0])),
                    typical_last=float(np.median(values[np.diff(components, append=-1) != 0])),
                )
            )
    return signals


def _attribute(content: Content, name: str) -> AttributeReading:
    values = [each[name] for each in content.attributes if name in each]
    distinct = list(dict.fromkeys(values))
    return AttributeReading(
        name=name, components=len(values), distinct=len(distinct), examples=distinct[:_EXAMPLES]
    )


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
