"""The columns that the options name, or that bear the names of a model's inputs."""

from collections.abc import Iterable, Iterator

from app.core.support.words import listed, quoted
from app.files.cells.attributes import PREFIX, PRIOR_PREFIX
from app.files.cells.labels import is_name, match_name
from app.files.cells.numbers import is_number
from app.files.cells.vocabulary import (
    header_key,
    key_of,
    named_columns,
)
from app.files.layout.columns import Columns
from app.files.table import SIGNAL, Inputs
from app.schemas.base import MOST_ATTRIBUTES
from app.schemas.read_options import ReadOptions


def apply_options(columns: Columns, options: ReadOptions) -> None:
    for name in _between_commas(options.ignore_columns):
        columns.ignored.add(columns.find(name, "ignore_columns"))
    for role, name in named_columns(options).items():
        option = f"{role}_column"
        if role == "component" and _between_commas(name)[1:] and not _is_header(columns, name):
            parts = [columns.find(part, option) for part in _between_commas(name)]
            columns.name_components_by([_unclaimed(columns, part, option) for part in parts])
        else:
            columns.roles[role] = _unclaimed(columns, columns.find(name, option), option)
    for pair in _between_commas(options.meter_columns):
        name, _, header = pair.rpartition("=")
        column = _unclaimed(columns, columns.find(header, "meter_columns"), "meter_columns")
        columns.meters[column] = _fit_to_be_a_name(columns, name.strip(), "meter_columns")
    for column in columns.free():
        if meter := _after_prefix(columns.name(column), PRIOR_PREFIX):
            columns.earlier_usage[column] = _fit_to_be_a_name(columns, meter, "ignore_columns")


def _is_header(columns: Columns, name: str) -> bool:
    return name.strip().casefold() in map(str.casefold, columns.header.names)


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
        if column not in given and (name := _after_prefix(columns.name(column), PREFIX))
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


def _after_prefix(header: str, prefix: str) -> str:
    return header[len(prefix) :] if header.casefold().startswith(prefix) else ""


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
        raise columns.rivals(found, f"the {noun} {quoted(name)}", f"{noun}_columns")
    claimed.update(dict.fromkeys(found, name))


def _unclaimed(columns: Columns, column: int, option: str) -> int:
    if column not in columns.free(naming_too=True):
        message = f"Column {quoted(columns.name(column))} is in `{option}` and in another option."
        raise columns.refusal(f"{message} Give it one role.", option)
    return column


def _between_commas(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]
