"""Deciding what each column means."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from app.core.support.words import listed, quoted
from app.files.cells.attributes import PREFIX
from app.files.cells.dates import is_date
from app.files.cells.labels import folded, is_name, match_name
from app.files.cells.numbers import is_number
from app.files.cells.times import is_empty
from app.files.cells.vocabulary import (
    EVENT_TYPES,
    HEADERS,
    MEASURES,
    OUTCOMES,
    header_key,
    is_numeric,
    key_of,
    named_columns,
)
from app.files.errors import FileError
from app.files.formats.header import Header
from app.files.sheet import Row
from app.files.table import SIGNAL, Inputs
from app.schemas.base import MOST_ATTRIBUTES
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions, Role

_TIME_OF_DAY = ("time", "zeit")


@dataclass
class Columns:
    """A table's columns, counted from 0, and the roles that they have been given so far."""

    header: Header
    sample: list[Row]
    roles: dict[Role, int] = field(default_factory=dict)
    signals: dict[int, str] = field(default_factory=dict)
    """The columns of readings. Each has its channel's name, or its component's in a wide table."""
    conditions: list[str] = field(default_factory=list)
    """The channels that are operating conditions."""
    attributes: dict[int, str] = field(default_factory=dict)
    ignored: set[int] = field(default_factory=set)
    wide: bool = False
    warnings: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return self.header.names[column] or f"column {column + 1}"

    def names(self, columns: list[int]) -> str:
        return listed(map(self.name, columns))

    def cells(self, column: int) -> list[str]:
        """The first cells that are not empty."""
        cells = (row[column] for row in self.sample if column < len(row))
        return [cell for cell in cells if not is_empty(cell)]

    def numeric(self, column: int) -> bool:
        cells = self.cells(column)
        return sum(is_numeric(cell) and not is_date(cell) for cell in cells) > len(cells) / 2

    def free(self) -> list[int]:
        taken = {*self.roles.values(), *self.signals, *self.attributes, *self.ignored}
        return [column for column in range(len(self.header.names)) if column not in taken]

    def sensors(self) -> list[str]:
        return [name for name in self.signals.values() if name not in (SIGNAL, *self.conditions)]

    def matching(self, name: str, among: list[int]) -> list[int]:
        """The columns with this header: as spelled, or else ever more loosely."""
        names = self.header.names
        for key in (str.strip, str.casefold, key_of, header_key):
            if key(name) and (found := [c for c in among if key(names[c]) == key(name)]):
                return found
        return []

    def find(self, name: str, option: str) -> int:
        """The column that an option gives, by its header or else its number."""
        every = list(range(len(self.header.names)))
        found = self.matching(name, every) or [
            column for column in every if key_of(name) in (f"{column + 1}", f"column{column + 1}")
        ]
        if len(found) > 1:
            cause = f"{len(found)} columns are headed {quoted(name)}. Give one's number in"
            raise self.refusal(f"{cause} `{option}`.", option)
        if not found:
            cause = f"There is no column {quoted(name)}. Set `{option}` to one of"
            raise self.refusal(f"{cause} {self.names(every)}.", option)
        return found[0]

    def refusal(self, message: str, option: str) -> FileError:
        choices = [self.name(column) for column in self.free()]
        return FileError(message, row=self.header.row, option=option, choices=choices)


def apply_options(columns: Columns, options: ReadOptions) -> None:
    for name in _between_commas(options.ignore_columns):
        columns.ignored.add(columns.find(name, "ignore_columns"))
    for role, name in named_columns(options).items():
        column = columns.find(name, f"{role}_column")
        columns.roles[role] = _unclaimed(columns, column, f"{role}_column")


def apply_inputs(columns: Columns, options: ReadOptions, inputs: Inputs) -> None:
    """Find these columns first, since a channel may have a name like `load` or `wear`."""
    channels = tuple(name for name in inputs.channels if name != SIGNAL)
    _pair_channels(columns, options.channel_columns, "channel_columns", channels)
    sensors = len(columns.signals)
    _pair_channels(columns, options.condition_columns, "condition_columns", channels)
    columns.conditions = list(
        inputs.conditions if channels else [*columns.signals.values()][sensors:]
    )
    _pair_attributes(columns, options, inputs.attributes)
    signal_only = "value" in columns.roles and SIGNAL not in inputs.channels
    if signal_only and channels and columns.sensors():
        raise columns.refusal(
            f"The model has no signal beside its channels, {listed(channels)}. Leave out "
            "`value_column`, or pair that column with one of them in `channel_columns`.",
            "value_column",
        )
    for name in inputs.conditions if signal_only else _exact_first(columns, channels):
        _claim_by_name(columns, name, columns.signals, "channel")
    for name in _exact_first(columns, inputs.attributes):
        _claim_by_name(columns, name, columns.attributes, "attribute")
    if len(columns.attributes) > MOST_ATTRIBUTES:
        message = f"A component has at most {MOST_ATTRIBUTES} attributes. Choose fewer columns."
        raise columns.refusal(message, "attribute_columns")


def _pairs(columns: Columns, text: str | None, option: str) -> Iterator[tuple[str, int]]:
    """The name and column of each COLUMN or NAME=COLUMN."""
    for pair in _between_commas(text):
        name, _, header = pair.rpartition("=")
        column = columns.find(header, option)
        yield _fit_to_be_a_name(columns, name.strip() or columns.name(column), option), column


def _fit_to_be_a_name(columns: Columns, name: str, option: str) -> str:
    if not is_name(name):
        raise columns.refusal(
            f"{quoted(name)} is too long for a name, or holds a control character. Give the "
            f"column another in `{option}`, as NAME=COLUMN.",
            option,
        )
    return name


def _pair_channels(
    columns: Columns, text: str | None, option: str, channels: tuple[str, ...]
) -> None:
    for name, column in _pairs(columns, text, option):
        _unclaimed(columns, column, option)
        place = match_name(name, channels)
        if channels and place is None:
            raise columns.refusal(
                f"The model has no channel {quoted(name)}. Pair one of {listed(channels)} with "
                f"this column in `{option}`, as NAME=COLUMN.",
                option,
            )
        name = name if place is None else channels[place]
        if name in columns.signals.values():
            message = f"The channel {quoted(name)} is twice in `{option}`. Give it once."
            raise columns.refusal(message, option)
        cells = columns.cells(column)
        if option == "condition_columns" and cells and not any(map(is_number, cells)):
            raise columns.refusal(
                f"A condition is a number, but column {quoted(columns.name(column))} holds labels "
                f"such as {quoted(cells[-1])}. Give it in `state_column` if it changes in service, "
                "or else in `attribute_columns`.",
                option,
            )
        columns.signals[column] = name


def _pair_attributes(columns: Columns, options: ReadOptions, known: tuple[str, ...]) -> None:
    """An attribute that the model does not list is kept, for a later fit."""
    option = "attribute_columns"
    pairs = list(_pairs(columns, options.attribute_columns, option))
    given = {column for _, column in pairs}
    pairs += [
        (_fit_to_be_a_name(columns, name, option), column)
        for column in columns.free()
        if column not in given and (name := _after_prefix(columns.name(column)))
    ]
    for name, column in pairs:
        if column != columns.roles.get("asset"):  # a batch may also be a backtest's group
            _unclaimed(columns, column, option)
        place = match_name(name, known)
        name = name if place is None else known[place]
        if name in columns.attributes.values():
            message = f"Two columns hold the attribute {quoted(name)}. Give one in `{option}`."
            raise columns.refusal(message, option)
        columns.attributes[column] = name


def _after_prefix(header: str) -> str:
    return header[len(PREFIX) :] if header.casefold().startswith(PREFIX) else ""


def _exact_first(columns: Columns, names: Iterable[str]) -> list[str]:
    """So that "oil (bar)" does not take the column of "oil (C)"."""
    return sorted(names, key=lambda name: name not in columns.header.names)


def _claim_by_name(columns: Columns, name: str, claimed: dict[int, str], noun: str) -> None:
    if name in claimed.values():
        return
    found = columns.matching(name, columns.free())
    if header_key(name) != key_of(name):
        found = [c for c in found if key_of(columns.name(c)) in (key_of(name), header_key(name))]
    if len(found) > 1:
        raise _rivals(columns, found, f"the {noun} {quoted(name)}", f"{noun}_columns")
    claimed.update(dict.fromkeys(found, name))


def recognise(
    columns: Columns, options: ReadOptions, inputs: Inputs, clock: ClockKind | None
) -> None:
    """Give the remaining roles to the columns that have the usual headers."""
    if "time" not in columns.roles:
        _recognise_time(columns, clock)
    roles: list[Role] = ["state", "asset"]
    if options.layout != "wide":
        roles += ["type", "outcome", "failure_time"]
        roles += [] if options.component and not _headed(columns, "component", 1) else ["component"]
        roles += ["value"] if SIGNAL in inputs.channels or not columns.sensors() else []
    for role in roles:
        _recognise(columns, role)
    if "type" in columns.roles:
        _recognise(columns, "member")
    elif "value" in columns.roles and not columns.sensors():
        _recognise(columns, "channel_name")
    if {"outcome", "failure_time"} & columns.roles.keys():
        _recognise(columns, "mode")
    elif "time" not in columns.roles and "value" not in columns.roles:
        _recognise(columns, "remaining_life")


def _headed(columns: Columns, role: Role, tiers: int | None = None) -> list[int]:
    """The free columns with the surest of a role's headers that any has."""
    keys = {column: header_key(columns.header.names[column]) for column in columns.free()}
    for tier in HEADERS[role][:tiers]:
        found = [c for c, key in keys.items() if key in tier and _suits(columns, c, role)]
        if found:
            return found
    return []


def _suits(columns: Columns, column: int, role: Role) -> bool:
    """`type` may be an aircraft's, `unit` may be mm, and `status` anything: the cells decide."""
    if role == "component":
        cells = columns.cells(column)
        words = {folded(cell.strip()) for cell in cells}
        vague = header_key(columns.name(column)) in HEADERS[role][-1]
        if vague and "time" in columns.roles and 1 < len(cells) == len(words):
            return False  # an id that never repeats numbers the rows
        return not (words and words <= MEASURES)
    if role == "type":
        words = set(map(key_of, columns.cells(column)))
        return bool(words) and words <= EVENT_TYPES.keys()
    if role == "outcome" and header_key(columns.name(column)) in HEADERS[role][-1]:
        words = set(map(key_of, columns.cells(column)))
        return words <= OUTCOMES.keys() and ("type" in columns.roles or bool(words - {"ok"}))
    return True


def _recognise(columns: Columns, role: Role) -> None:
    if role not in columns.roles and (found := _headed(columns, role)):
        if len(found) > 1:
            raise _rivals(columns, found, f"the {role.replace('_', ' ')}", f"{role}_column")
        columns.roles[role] = found[0]


def _recognise_time(columns: Columns, clock: ClockKind | None) -> None:
    found = _headed(columns, "time")
    dates = [column for column in found if any(map(is_date, columns.cells(column)[:3]))]
    of_day = [c for c in found if c not in dates and any(":" in x for x in columns.cells(c)[:3])]
    of_day = [column for column in of_day if header_key(columns.name(column)) in _TIME_OF_DAY]
    if len(of_day) == 1 and (len(dates) == 1 or "date" in columns.roles):
        others = [column for column in found if column not in dates + of_day]
        if clock == "calendar" or not others:
            columns.roles["time"] = of_day[0]
            if "date" not in columns.roles:
                columns.roles["date"] = dates[0]
            return
        found = dates + others
    elif not found and "date" in columns.roles:
        found = [columns.roles.pop("date")]
    if clock:
        found = [column for column in found if (column in dates) == (clock == "calendar")] or found
    plain = [column for column in found if header_key(columns.name(column)) == "time"]
    if len(found) > 1 and len(plain) == 1:
        columns.warnings.append(
            f"Times were taken from column {columns.names(plain)}. To take them from "
            f"{columns.names([c for c in found if c not in plain])}, set `time_column`."
        )
        found = plain
    if len(found) > 1:
        raise _rivals(columns, found, "the time", "time_column")
    if found:
        columns.roles["time"] = found[0]


def _rivals(columns: Columns, found: list[int], meaning: str, option: str) -> FileError:
    return columns.refusal(
        f"Any of the columns {columns.names(found)} could hold {meaning}. Give the right one's "
        f"header or number in `{option}`.",
        option,
    )


def _unclaimed(columns: Columns, column: int, option: str) -> int:
    if column not in columns.free():
        message = f"Column {quoted(columns.name(column))} is in `{option}` and in another option."
        raise columns.refusal(f"{message} Give it one role.", option)
    return column


def _between_commas(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]
