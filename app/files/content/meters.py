"""The usage that stands beside a table's dates, as the logs of meters.

It is the aircraft's or the part's own. The option decides, and then the header. Failing both it is
the aircraft's, whose meter is the same for all its parts and never runs backwards.
"""

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.core.support.words import quoted
from app.files.content.entries import Entries
from app.files.content.places import Places, assets_at
from app.files.errors import FileError
from app.files.layout.columns import Columns
from app.files.layout.usage import is_own
from app.files.merging import Conflict, merge
from app.files.table import MeterLog, Usage
from app.schemas.read_options import ReadOptions

_TOLERANCE = 1e-9


def usage_of(
    entries: Entries,
    components: Ints,
    names: tuple[str, ...],
    places: Places,
    columns: Columns,
    options: ReadOptions,
) -> tuple[Usage, ...]:
    if not entries.meters:
        return ()
    labels = entries.label("asset")
    carriers = assets_at(places, components, entries.stamps, labels.names)
    carriers = np.where((labels.index >= 0) & (components >= 0), labels.index, carriers)
    found: dict[tuple[str, bool], Usage] = {}
    for column, meter in columns.meters.items():
        header = columns.name(column)
        reader = _Column(entries, entries.meters[column], header, options)
        own = is_own(header) if options.usage_of is None else options.usage_of == "component"
        if not labels.names:
            own = _with_no_asset(columns, header, own)
        elif own is None:
            _require_the_assets(columns, reader, carriers, components, labels.names, names)
            own = False
        logs = reader.logs(components, names) if own else reader.logs(carriers, labels.names)
        if (meter, own) in found:
            message = f"Two columns count the same {meter}. Give one in `meter_columns`."
            raise columns.refusal(message, "meter_columns")
        found[meter, own] = Usage(meter, own, logs)
    return tuple(found.values())


def _with_no_asset(columns: Columns, header: str, own: bool | None) -> bool:
    if own is False:
        raise columns.refusal(
            f"Column {quoted(header)} is an asset's usage, but no column names the asset. Name one "
            "in `asset_column`, or set `usage_of` to component.",
            "asset_column",
        )
    return True


class _Column:
    def __init__(self, entries: Entries, values: Floats, header: str, options: ReadOptions) -> None:
        self.header, self._entries, self._values = header, entries, values
        self._conflicts = options.conflicts
        if (negative := values < 0).any():
            raise FileError("Usage cannot be negative.", entries.rows[np.argmax(negative)], header)

    def logs(self, owners: Ints, names: list[str] | tuple[str, ...]) -> dict[str, MeterLog]:
        stamps, rows = self._entries.stamps, self._entries.rows
        read = np.flatnonzero(~np.isnan(self._values) & ~np.isnan(stamps) & (owners >= 0))
        try:
            kept, (values,), _, _ = merge(
                owners[read], stamps[read], [self._values[read]], self._conflicts
            )
        except Conflict as conflict:
            earlier, later = read[conflict.earlier], read[conflict.later]
            raise self._refusal(names[owners[later]], earlier, later, "at the same time") from None
        read = read[kept]
        same = np.diff(owners[read]) == 0
        if (back := same & (np.diff(values) < -_TOLERANCE)).any():
            earlier, later = read[np.argmax(back) :][:2]
            raise self._refusal(names[owners[later]], earlier, later, "at an earlier time")
        ends = np.flatnonzero(~same) + 1
        return {
            names[owners[own[0]]]: MeterLog(stamps[own], its, rows[own])
            for own, its in zip(np.split(read, ends), np.split(values, ends), strict=True)
            if own.size
        }

    def fault_in(self, owners: Ints, names: list[str] | tuple[str, ...]) -> FileError | None:
        try:
            self.logs(owners, names)
        except FileError as error:
            return error
        return None

    def _refusal(self, owner: str, earlier: int, later: int, when: str) -> FileError:
        return FileError(
            f"{quoted(owner)} has {self._values[later]:.15g} here, but "
            f"{self._values[earlier]:.15g} {when} in row {self._entries.rows[earlier]}. Mend one, "
            "say whose usage it is in `usage_of`, or name this column in `time_column` to do "
            "without the dates.",
            self._entries.rows[later],
            self.header,
            "usage_of",
        )


def _require_the_assets(
    columns: Columns,
    column: _Column,
    carriers: Ints,
    components: Ints,
    assets: list[str],
    names: tuple[str, ...],
) -> None:
    """Numbers that cannot be the aircraft's may be the parts' own, or may hold one slip. So ask."""
    fault, header = column.fault_in(carriers, assets), quoted(column.header)
    if fault is None:
        columns.suggest(
            "usage_of",
            "component",
            f"Column {header} was read as the aircraft's meter, so a new part's age counts from "
            "its installation or first row. If it is each part's own, set `usage_of` to component.",
        )
        return
    if column.fault_in(components, names) is None:
        raise FileError(
            f"This cannot be the aircraft's meter: {fault.message.partition('. Mend')[0]}. If it "
            "is each part's own usage, set `usage_of` to component. If not, mend it.",
            fault.row,
            fault.column,
            "usage_of",
        )
    raise fault
