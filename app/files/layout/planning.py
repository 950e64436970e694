"""Deciding how a table is laid out, and that it has the columns that it needs."""

from app.core.support.words import listed, quoted
from app.files.cells.times import is_empty
from app.files.cells.vocabulary import TOTALS, is_numeric, key_of, role_of
from app.files.errors import FileError
from app.files.formats.header import SAMPLE_ROWS, Header
from app.files.layout.columns import Columns
from app.files.layout.named import apply_inputs, apply_options
from app.files.layout.recognition import recognise
from app.files.layout.transposed import find_times_across, lay_out_transposed
from app.files.sheet import Row, Sheet, filled
from app.files.table import SIGNAL, Inputs
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions, Role
from app.settings import limits

_ENDINGS: set[Role] = {"outcome", "failure_time", "remaining_life"}
_TIMED: set[Role] = {"value", "channel_name", "state", "outcome", "member", "type", "date", "kind"}
_EXPORTED: set[Role] = {"type", "member", "outcome", "mode"}
_LONG_ONLY: set[Role] = {"component", "value", "channel_name", "kind", *_EXPORTED, *_ENDINGS}


def plan_columns(
    header: Header,
    head: list[Row],
    sheet: Sheet,
    options: ReadOptions,
    inputs: Inputs,
    clock: ClockKind | None,
) -> Columns:
    """`head` has the first rows of the sheet."""
    above = head[: (header.row or 1) - 1] if options.header_row is None else []
    columns = Columns(header, head[header.first_row - 1 :][:SAMPLE_ROWS])
    apply_options(columns, options)
    _warn_of_a_table_above(columns, above)
    if sheet.tags is not None:
        _apply_tags(columns, sheet.tags, options)
    find_times_across(columns, options)
    if options.layout != "wide":
        apply_inputs(columns, options, inputs)
    if not (inputs.channels or columns.sensors() or "value" in columns.roles):
        columns.signals |= {c: columns.name(c) for c in sheet.nested if c in columns.free()}
    recognise(columns, options, inputs, clock)
    if "initial_age" in columns.roles:
        columns.earlier_usage[columns.roles["initial_age"]] = ""
    if columns.across:
        lay_out_transposed(columns, options, inputs)
        _check_component(columns, options)
        return columns
    _check_time(columns)
    if options.layout == "wide" or (options.layout is None and _looks_wide(columns, options)):
        _lay_out_wide(columns, options, inputs)
    else:
        _check_component(columns, options)
        _find_readings(columns, options, inputs)
        _warn_of_absent(columns, inputs)
    if sheet.delimiter == "," and header.row and not options.decimal_mark:
        _check_for_split_numbers(columns)
    return columns


def _warn_of_a_table_above(columns: Columns, above: list[Row]) -> None:
    if sum(filled(row) > 2 and sum(map(is_numeric, row)) > 1 for row in above) > 2:
        columns.warnings.append(
            f"Rows 1 to {len(above)} were passed over as a title, though some hold numbers. If "
            "the table begins there, set `header_row`."
        )


def _apply_tags(columns: Columns, tags: Row, options: ReadOptions) -> None:
    """In a file from InfluxDB the tags name the component, and `_field` names the channel."""
    free = {columns.header.names[column]: column for column in columns.free()}
    if "_field" in free and "_value" in columns.header.names:
        columns.roles.setdefault("channel_name", free["_field"])
    parts = [tag for tag in tags if tag in free and role_of(tag) != "state"]
    known = "component" in columns.roles or "component" in map(role_of, parts)
    if parts and not known and not options.component:
        columns.name_components_by([free[tag] for tag in parts])
        if parts[1:]:
            columns.warnings.append(
                f"Components were named by all the tags, {listed(parts)}. To name them by fewer, "
                "set `component_column`."
            )
    if "_measurement" in free and free["_measurement"] in columns.free():
        columns.ignored.add(free["_measurement"])


def _check_for_split_numbers(columns: Columns) -> None:
    """Unquoted, 2,5 falls into two cells. That shows only where the second has no header."""
    names = columns.header.names
    for column in columns.signals:
        if column + 1 not in columns.free() or not _whole(
            [c.lstrip(" -") for c in columns.cells(column)]
        ):
            continue
        for number, row in enumerate(columns.sample, columns.header.first_row):
            spilled = not names[column + 1] or len(row) > len(names)
            if spilled and len(row) > column + 1 and row[column] and row[column + 1].isdigit():
                raise FileError(
                    f"{quoted(','.join(row[column : column + 2]))} could be one number, split at "
                    "its comma. If so, put quotation marks around it. If not, set `decimal_mark` "
                    "to point.",
                    number,
                    columns.name(column),
                    "decimal_mark",
                )


def _check_time(columns: Columns) -> None:
    roles = columns.roles
    if "remaining_life" in roles and {"time", "failure_time"} & roles.keys():
        message = "A table of remaining lives has no times. Leave out `remaining_life_column`."
        raise columns.refusal(message, "remaining_life_column")
    needs_time = columns.signals or _TIMED & roles.keys()
    if "time" in roles or (_ENDINGS & roles.keys() and not needs_time):
        return
    if not any(columns.header.names):
        raise columns.refusal(
            "The file has no header. Name its columns in `column_names`, such as unit,time,value, "
            "or give their numbers in `component_column`, `time_column` and `value_column`. If it "
            "has one further down, set `header_row`. If times head its columns, set `layout` to "
            "transposed.",
            "column_names",
        )
    raise columns.refusal(
        f"No column is headed time. Name one of {columns.names(columns.free()) or 'the columns'} "
        "in `time_column`. If this row is not the header, set `header_row`.",
        "time_column",
    )


def _component_columns(columns: Columns) -> list[int]:
    names = columns.header.names
    return [c for c in columns.free() if names[c] and key_of(names[c]) not in TOTALS]


def _looks_wide(columns: Columns, options: ReadOptions) -> bool:
    """Nothing names a component or a signal, each time comes once, and the rest is all numbers."""
    if (
        options.component
        or columns.signals
        or columns.attributes
        or columns.meters
        or _LONG_ONLY & columns.roles.keys()
    ):
        return False
    others, time = _component_columns(columns), columns.roles["time"]
    times = [row[time] for row in columns.sample if time < len(row) and not is_empty(row[time])]
    return (
        len(others) > 1
        and ("date" in columns.roles or len(set(times)) == len(times))
        and all(columns.numeric(column) or not columns.cells(column) for column in others)
        and not any(_whole(columns.cells(column)) for column in others if column < time)
        and not any(_could_number_components(columns.cells(column)) for column in others)
    )


def _could_number_components(cells: list[str]) -> bool:
    """A few whole numbers that come again and again may be components, under an unknown header."""
    return 0 < len(set(cells)) <= len(cells) / 2 and _whole(cells)


def _whole(cells: list[str]) -> bool:
    return all(cell.strip().isdigit() for cell in cells)


def _lay_out_wide(columns: Columns, options: ReadOptions, inputs: Inputs) -> None:
    listing = options.channel_columns or options.condition_columns or options.attribute_columns
    if options.component or listing or columns.meters or _LONG_ONLY & columns.roles.keys():
        raise columns.refusal(
            "A wide table has times, a column for each component, and perhaps a state and an "
            "asset. Leave out the other column options, or `layout`.",
            "layout",
        )
    if inputs.several_sensors:
        raise columns.refusal(
            f"No column is named after the model's channels, {listed(inputs.channels)}. Pair them "
            "in `channel_columns`, each as NAME=COLUMN.",
            "channel_columns",
        )
    columns.layout = "wide"
    columns.signals = {
        column: columns.name(column)
        for column in _component_columns(columns)
        if not columns.cells(column) or any(map(is_numeric, columns.cells(column)))
    }
    if not columns.signals:
        message = "No column is headed by a component's name. Name the columns in `column_names`."
        raise columns.refusal(message, "column_names")
    if options.layout is None:
        columns.warnings.append(
            f"Each of the columns {columns.names(list(columns.signals))} was read as a component. "
            "If they are signals of one component, set `component` and `value_column`."
        )


def _check_component(columns: Columns, options: ReadOptions) -> None:
    roles = columns.roles
    if "component" in roles and options.component:
        raise columns.refusal(
            f"Column {quoted(columns.name(roles['component']))} names the components. Leave out "
            "`component`, or put the column in `ignore_columns`.",
            "component",
        )
    if "component" in roles or options.component:
        return
    if "remaining_life" in roles and len(columns.header.names) == 1:
        columns.warnings.append("No column names the components, so they were numbered from 1.")
        return
    roles.pop("channel_name", None)  # a column of sensors may be what names the components
    choices = f" (one of {columns.names(columns.free())})" if columns.free() else ""
    raise columns.refusal(
        "No column is headed component or unit. Name the one that tells components apart in "
        f"`component_column`{choices}. For a file about one component, give its name in "
        "`component`. If each has its own column, set `layout` to wide.",
        "component_column",
    )


def _find_readings(columns: Columns, options: ReadOptions, inputs: Inputs) -> None:
    roles, channels = columns.roles, inputs.channels
    if "time" not in roles:
        return
    if "value" in roles and inputs.several_sensors and "channel_name" not in roles:
        if "member" not in roles:
            raise columns.refusal(
                f"The model has the channels {listed(channels)}, but the file has one column of "
                "values. Pair them in `channel_columns`, each as NAME=COLUMN, or name the column "
                "that tells them apart in `channel_name_column`.",
                "channel_columns",
            )
        roles["channel_name"] = roles["member"]
    if "value" not in roles and (SIGNAL in channels or not columns.sensors()):
        _choose_unnamed(columns, options, inputs)
    if "value" in roles:
        columns.signals = {roles["value"]: SIGNAL} | columns.signals
    elif "channel_name" in roles:
        message = "Name the column of the channels' values in `value_column`."
        raise columns.refusal(message, "value_column")
    if len(columns.signals) - ("value" in roles) > limits().max_channels:
        raise columns.refusal(
            f"The table has more than {limits().max_channels} channels. Choose some in "
            "`channel_columns`, or raise WEARCAST_MAX_CHANNELS.",
            "channel_columns",
        )


def _warn_of_absent(columns: Columns, inputs: Inputs) -> None:
    """A file of states or outcomes is not expected to have the model's other inputs."""
    if not columns.signals:
        return
    found, absent = {*columns.signals.values()}, []
    if "channel_name" not in columns.roles and (SIGNAL in inputs.channels or SIGNAL not in found):
        absent = [name or "value" for name in inputs.channels if name not in found]
    absent += [name for name in inputs.attributes if name not in columns.attributes.values()]
    if absent:
        columns.warnings.append(f"The file has no column for {listed(absent)}.")


def _choose_unnamed(columns: Columns, options: ReadOptions, inputs: Inputs) -> None:
    """No header says where the readings are."""
    roles, option = columns.roles, "channel_columns" if inputs.several_sensors else "value_column"
    channels = () if SIGNAL in inputs.channels else inputs.channels
    numeric = [column for column in columns.free() if columns.numeric(column)]
    if columns.signals and not numeric:
        return
    if roles.keys() >= _EXPORTED and not inputs.channels:
        columns.signals |= {column: columns.name(column) for column in _component_columns(columns)}
    elif (
        len(numeric) == 1
        and not inputs.several_sensors
        and "state" not in roles
        and columns.header.row
    ):
        roles["value"] = numeric[0]
        columns.warnings.append(
            f"Readings were taken from {columns.names(numeric)}, the only other column of numbers."
        )
    elif columns.sensors():
        raise columns.refusal(
            f"The model has a signal beside its channels, but no column is headed value. Name one "
            f"of {columns.names(numeric)} in `value_column`, or put them in `ignore_columns`.",
            option,
        )
    elif {"state", "member", "kind", "type", *_ENDINGS} & roles.keys() or (
        options.outcome_at_end or columns.meters
    ):
        if numeric:
            columns.warnings.append(
                f"No readings were taken. If they are in {columns.names(numeric)}, set `{option}`."
            )
    else:
        choices = f" (of {columns.names(numeric)})" if numeric else ""
        raise columns.refusal(
            f"No column is headed {listed(channels) or 'value'} or state. Name the readings' column"
            f"{choices} in `value_column`, several in `channel_columns`, or the states' column in "
            "`state_column`.",
            option,
        )
