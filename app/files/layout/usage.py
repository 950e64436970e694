"""Columns of hours or cycles that stand beside a column of dates."""

import re

from app.core.support.words import quoted
from app.files.cells.clock_units import UNNAMED, differ, unit_in
from app.files.cells.times import means_dates
from app.files.cells.vocabulary import header_key
from app.files.layout.columns import Columns
from app.files.table import Inputs
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions

_ASSETS = "aircraft|airframe|ac|asset|machine|vehicle"
_PARTS = "part|component|unit|engine|serial"
_COUNTS = "hours|hrs|cycles|fh|fc|landings|starts|tsn|csn|tah|tac|mileage|odometer|age|usage"
_USAGE = re.compile(
    rf"(?:(?P<asset>{_ASSETS})|(?P<part>{_PARTS}))?(?:total)?(?:flight|operating|running)?"
    rf"(?P<count>{_COUNTS}|(?:hours|cycles|time)sincenew)"
)
# Time and cycles since new, and total aircraft hours and cycles.
_ABBREVIATED = {"tsn": "hours", "timesincenew": "hours", "tah": "hours", "tac": "cycles"}


def is_usage(header: str) -> bool:
    return bool(_USAGE.fullmatch(header_key(header)))


def is_own(header: str) -> bool | None:
    """Whether a header says that it counts the part's own life, the asset's, or neither."""
    match = _USAGE.fullmatch(header_key(header))
    if not match:
        return None
    if match["asset"] or match["count"] in ("tah", "tac", "odometer"):
        return False
    lifelong = match["count"] in ("tsn", "csn", "age") or match["count"].endswith("sincenew")
    return True if match["part"] or lifelong else None


def find_meters(
    columns: Columns, options: ReadOptions, inputs: Inputs, clock: ClockKind | None
) -> None:
    """Settle whether the table is dated, and give each column of usage its meter's name."""
    time = columns.roles.get("date", columns.roles.get("time"))
    cells = [] if time is None else columns.cells(time)
    if not cells or not means_dates(cells[0], options):
        columns.dated = False
        if columns.meters:
            raise columns.refusal(
                "Meters are read beside dates. Name a column of dates in `time_column`, or leave "
                "out `meter_columns`.",
                "time_column",
            )
        return
    asked = bool(columns.meters or options.usage_of)
    columns.dated = bool(inputs.unit) or (clock is None and (columns.dated or asked))
    if columns.dated and not columns.meters:
        usual = (c for c in columns.free() if is_usage(columns.name(c)) and columns.numeric(c))
        columns.meters = dict.fromkeys(usual, "")
    for column, name in columns.meters.items():
        columns.meters[column] = name or _unit_of(columns.name(column))
    if inputs.unit:
        _name_as_the_model(columns, inputs.unit)


def _unit_of(header: str) -> str:
    match = _USAGE.fullmatch(header_key(header))
    count = match["count"] if match else ""
    return unit_in(header) or _ABBREVIATED.get(count) or unit_in(count) or UNNAMED


def _name_as_the_model(columns: Columns, unit: str) -> None:
    """A model that counts "flight hours" reads the meter of that name, however it is headed."""
    names, counted = set(columns.meters.values()), unit_in(unit)
    alike = [name for name in sorted(names) if not differ(unit_in(name), counted)]
    if unit in names or not names:
        return
    if counted not in names and len(alike) != 1:
        raise columns.refusal(
            f"The model counts {quoted(unit)}, but the usage is in "
            f"{columns.names(list(columns.meters))}. Give the right column in `meter_columns`, as "
            f"{unit}=COLUMN, or put these in `ignore_columns` if the meters are stored.",
            "meter_columns",
        )
    same = counted if counted in names else alike[0]
    columns.meters = {c: unit if name == same else name for c, name in columns.meters.items()}
