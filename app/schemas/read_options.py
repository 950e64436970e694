"""How to read a user's table."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from app.schemas.base import Document, Name
from app.schemas.signal import Direction

Role = Literal[
    "component",
    "time",
    "date",
    "value",
    "channel",
    "condition",
    "attribute",
    "channel_name",
    "state",
    "asset",
    "type",
    "member",
    "outcome",
    "mode",
    "failure_time",
    "remaining_life",
    "kind",
    "note",
    "position",
    "meter",
    "initial_age",
    "prior_usage",
]
Layout = Literal["long", "wide", "transposed"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
TimeFormat = Literal[
    "spreadsheet",
    "unix",
    "unix_ms",
    "unix_us",
    "unix_ns",
    "filetime",
    "ticks",
    "yyyymmdd",
    "hours",
    "usage",
]

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_OFFSET = re.compile(r"(?:UTC|GMT)?([+ -])([01]?\d)(?::?([0-5]\d))?", re.ASCII | re.IGNORECASE)


def zone_named(name: str) -> tzinfo:
    """The zone of `UTC`, an offset or an IANA name."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(name):  # a URL's query turns an unescaped + into a space
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            "This time zone is unknown. Give UTC, an offset such as +01:00, or a name such as "
            "Europe/Berlin."
        ) from None


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("This encoding is unknown. Give one such as utf-8 or cp1252.") from None
    return name


def _one_character(text: str) -> str:
    character = DELIMITERS.get(text.lower(), "\t" if text == r"\t" else text)
    if len(character) != 1 or character.isalnum() or character in '"\r\n\0':
        raise ValueError(f"Give one punctuation mark, or one of {', '.join(DELIMITERS)}.")
    return character


def _mark_name(mark: Any) -> Any:
    return {".": "point", ",": "comma"}.get(mark, mark) if isinstance(mark, str) else mark


_Names = Annotated[str, Field(min_length=1, max_length=2000)]


class ReadOptions(Document):
    """What a file does not say about itself. A column is given by its header or its number."""

    component_column: Name | None = None
    """The column that names the component, or several between commas, such as aircraft,position."""
    time_column: Name | None = None
    """The column of times: usage, or dates and times."""
    date_column: Name | None = None
    """The column of dates, where the time column holds only the time of day."""
    value_column: Name | None = None
    """The column of the signal's readings."""
    channel_columns: _Names | None = None
    """The columns of sensors or members, between commas, each as COLUMN or NAME=COLUMN. With a
    value column, they are sensors beside that signal."""
    condition_columns: _Names | None = None
    """The columns of operating conditions: numbers logged with each reading, such as altitude."""
    attribute_columns: _Names | None = None
    """The columns of each component's fixed facts: numbers or labels, such as its batch."""
    channel_name_column: Name | None = None
    """The column that says which channel or member each row's value belongs to."""
    state_column: Name | None = None
    """The column of environment states."""
    asset_column: Name | None = None
    """The column that names the aircraft or machine that carries the component."""
    position_column: Name | None = None
    """The column of the component's place on its asset, which holds one component at a time."""
    meter_columns: _Names | None = None
    """Beside a column of dates, the columns of usage, each as COLUMN or METER=COLUMN."""
    usage_of: Literal["asset", "component"] | None = None
    """Whose hours or cycles stand beside the dates: the aircraft's, or the part's own."""
    initial_age_column: Name | None = None
    """The column of the usage that a component had when first installed, in the model's unit."""
    installed: Literal["zero", "first_row"] | None = None
    """When a new component with numeric times was installed, if no row says: at 0, or at its
    first row, as where the times are its aircraft's."""
    type_column: Name | None = None
    """The column of row types: installation, transition, observation, replacement, maintenance,
    ruling or outcome."""
    kind_column: Name | None = None
    """The column that says restoration, sensor_change or overhaul, or keep or set_aside."""
    note_column: Name | None = None
    """The column of notes on maintenance and rulings."""
    member_column: Name | None = None
    """The column that names the member in a row of type replacement."""
    outcome_column: Name | None = None
    """The column that says failed or removed on a component's last row."""
    mode_column: Name | None = None
    """The column of failure modes."""
    failure_time_column: Name | None = None
    """The column of the times at which components failed."""
    remaining_life_column: Name | None = None
    """In a table with no times, the column of how long each component outlived its last event."""
    ignore_columns: _Names | None = None
    """Columns to leave out, between commas."""
    column_names: _Names | None = None
    """Names for the columns of a file with no header, between commas, such as unit,time,,value."""
    layout: Layout | None = None
    """long: a column names the component. wide: each component has a column of its own.
    transposed: each component has a row, and each time a column."""
    component: Name | None = None
    """The component that a file with no component column is about."""
    fill_down: bool = False
    """Read an empty component cell as the component above it."""
    outcome_at_end: Literal["failed", "removed"] | None = None
    """The outcome, at its last row, of each component that the file gives none."""
    direction: Direction | None = None
    """Whether the signal is rising or falling towards failure, for a model that is made from the
    file. By default the readings show it."""
    conflicts: Literal["refuse", "first", "last", "replace"] = "refuse"
    """Where rows disagree about a component and time: refuse the file, or keep one of them.
    replace: in an import, void the stored readings that the file corrects."""
    missing_values: _Names | None = None
    """What stands for a missing reading, between commas, such as -9999,Bad Input."""
    restarts: Literal["sort", "split", "add"] | None = None
    """Where a component's usage jumps back. sort: the rows are only out of order. split: a new
    component begins. add: the counter was reset to 0, and the same component runs on."""
    wraps_at: Annotated[float, Field(gt=0, le=1e20)] | None = None
    """The count at which the usage counter rolls over to 0, such as 65536."""
    sheet: Name | None = None
    """The sheet of a workbook, by its name or number."""
    header_row: Annotated[int, Field(ge=0, le=1000)] | None = None
    """The number of the row that holds the header, or 0 if there is none."""
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = None
    """What separates the cells: comma, semicolon, tab, pipe, space, or one character."""
    encoding: Annotated[Name, AfterValidator(_known_encoding)] | None = None
    """The encoding of a text file with no byte-order mark, such as cp1250."""
    decimal_mark: Annotated[DecimalMark, BeforeValidator(_mark_name)] | None = None
    """point reads 1,234 as 1234, and comma reads it as 1.234."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 01/02/2026."""
    time_zone: Annotated[Name, AfterValidator(_known_zone)] | None = None
    """The zone of times with no offset: UTC, an offset, or a name such as Europe/Berlin."""
    time_format: TimeFormat | None = None
    """Read numbers as dates (spreadsheet, yyyymmdd, or unix at any scale), usage, or hours
    (1234:30). unix_ms, unix_us, unix_ns, filetime and ticks fix the scale."""
