"""How a user's table was read."""

from typing import Literal

from app.schemas.base import Answer
from app.schemas.clock import ClockKind
from app.schemas.read_options import DateOrder, DecimalMark, Layout, Role

FileFormat = Literal["csv", "tsv", "text", "jsonl", "xlsx", "parquet"]


class ColumnReading(Answer):
    name: str
    """The header, or `column N` where there is none."""
    number: int
    """The column's place in the file, counted from 1."""
    role: Role
    unit: str | None
    """For a column of usage or of remaining lives: the unit that the file gives it, if any."""


class SignalReading(Answer):
    channel: str | None
    """The channel's name, or null for the one signal."""
    readings: int
    lowest: float
    highest: float
    typical_first: float
    """The median of the components' first readings."""
    typical_last: float
    """The median of the components' last readings."""


class AttributeReading(Answer):
    name: str
    components: int
    """How many have it."""
    distinct: int
    examples: list[float | str]
    """The first few of its distinct values."""


class PreviewRow(Answer):
    row: int
    """The row's number in the file."""
    component: str
    time: float | str
    state: str | None
    values: list[float | None]
    """One for each of `channels`, after one for the signal where the file has that."""


class Suggestion(Answer):
    """An option that would settle one of the warnings."""

    option: str
    value: str
    warning: str


class FileReading(Answer):
    """How a file was read."""

    format: FileFormat
    gzipped: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    """A space stands for any run of spaces and tabs."""
    sheet: str | None = None
    header_row: int | None = None
    """Null where the file has no header."""
    layout: Layout
    columns: list[ColumnReading]
    """The columns that were read."""
    ignored_columns: list[str]
    decimal_mark: DecimalMark | None = None
    """Null where no number depends on it."""
    date_order: DateOrder | None = None
    """Null where no date depends on it."""
    time_zone: str | None = None
    """The zone given to times with no offset."""
    clock: ClockKind
    """The kind of the file's times."""
    first_time: float | str | None
    last_time: float | str | None
    rows: int
    """The rows under the header that are not blank."""
    components: int
    readings: int
    """The times, over all components, that have a value."""
    transitions: int
    """The times, over all components, that have a state. A repeated state counts."""
    installations: int
    outcomes: int
    replacements: int
    maintenance: int = 0
    rulings: int = 0
    moves: int = 0
    meter_readings: int = 0
    dated: bool = False
    """Whether the components have dates for times, and age by usage."""
    empty_readings: int
    """The empty cells that were skipped where a reading was expected."""
    repeated_rows: int
    """The rows that add nothing to another row for the same component and time."""
    states: list[str]
    channels: list[str]
    """The sensors or members, and then the conditions."""
    conditions: list[str] = []
    attributes: list[AttributeReading] = []
    signals: list[SignalReading]
    """The range of each channel that has a reading."""
    preview: list[PreviewRow]
    """The first few rows as they were understood, by component and time."""
    warnings: list[str]
    suggestions: list[Suggestion] = []
