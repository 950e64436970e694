"""The columns that are recognised by their usual headers, and by what they hold."""

from app.core.support.words import listed, quoted
from app.files.cells.dates import is_date
from app.files.cells.labels import folded
from app.files.cells.vocabulary import (
    EVENT_TYPES,
    EVERYDAY_OUTCOMES,
    HEADERS,
    OUTCOMES,
    header_key,
    is_measure,
    is_numeric,
    key_of,
)
from app.files.layout.columns import Columns
from app.files.table import SIGNAL, Inputs
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions, Role

_TIME_OF_DAY = ("time", "zeit")
_MOST_NUMBERED_STATES = 20


def recognise(
    columns: Columns, options: ReadOptions, inputs: Inputs, clock: ClockKind | None
) -> None:
    """Give the remaining roles to the columns that have the usual headers."""
    if "time" not in columns.roles and not columns.across:
        _recognise_time(columns, clock)
    roles: list[Role] = ["state", "asset"]
    if columns.across:
        roles = ["asset"] if options.component else ["asset", "component"]
    elif options.layout != "wide":
        roles += ["type", "outcome", "failure_time"]
        roles += [] if options.component and not _headed(columns, "component", 1) else ["component"]
        roles += ["value"] if SIGNAL in inputs.channels or not columns.sensors() else []
    for role in roles:
        _recognise(columns, role)
    if columns.across:
        return
    if "state" in columns.roles and not options.state_column:
        _check_states(columns, inputs)
    if "outcome" not in columns.roles:
        _suggest_outcomes(columns)
    if "type" in columns.roles:
        _recognise(columns, "member")
    elif "value" in columns.roles and not columns.sensors():
        _recognise(columns, "channel_name")
    if {"outcome", "failure_time"} & columns.roles.keys():
        _recognise(columns, "mode")
    elif "time" not in columns.roles and "value" not in columns.roles:
        _recognise(columns, "remaining_life")


def _check_states(columns: Columns, inputs: Inputs) -> None:
    """States are few and come again. Numbers that hardly do are readings under that header."""
    column = columns.roles["state"]
    cells = [folded(cell.strip()) for cell in columns.cells(column)]
    distinct = set(cells)
    if not columns.numeric(column) or distinct <= set(map(folded, inputs.states)):
        return
    many = len(distinct) > _MOST_NUMBERED_STATES
    whole = all(cell.isdigit() for cell in distinct if is_numeric(cell))
    if not many and len(distinct) <= (max(len(cells) / 2, 2) if whole else 1):
        return
    name = columns.name(column)
    found = f"Column {quoted(name)} holds numbers such as {listed(sorted(distinct)[:3])}"
    if "value" in columns.roles or columns.signals:
        if many:
            columns.suggest(
                "ignore_columns",
                name,
                f"{found}, each of which was read as a state. If they are not, give the column in "
                "`ignore_columns` or `condition_columns`.",
            )
    elif many or (not whole and len(distinct) > len(cells) / 2):
        del columns.roles["state"]
        raise columns.refusal(
            f"{found}, which look like readings. If they are, name it in `value_column`. If they "
            "are states of the environment, name it in `state_column`.",
            "value_column",
        )
    else:
        columns.suggest(
            "value_column",
            name,
            f"No readings were taken. {found}, each of which was read as a state. If they are "
            "readings, name it in `value_column`.",
        )


def _suggest_outcomes(columns: Columns) -> None:
    known = OUTCOMES | EVERYDAY_OUTCOMES
    for column in columns.free():
        if header_key(columns.name(column)) in HEADERS["outcome"][-1]:
            words = set(map(key_of, columns.cells(column)))
            if words <= known.keys() and any(known[word] for word in words):
                name = columns.name(column)
                warning = f"Column {quoted(name)} was left out. If it says how components ended,"
                columns.suggest("outcome_column", name, f"{warning} name it in `outcome_column`.")


def _headed(columns: Columns, role: Role, tiers: int | None = None) -> list[int]:
    """The free columns with the surest of a role's headers that any has."""
    free = columns.free(naming_too=role == "asset")
    keys = {column: header_key(columns.header.names[column]) for column in free}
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
        vague = header_key(columns.name(column)) in HEADERS[role][2] | HEADERS[role][3]
        if vague and "time" in columns.roles and 1 < len(cells) == len(words):
            return False  # an id that never repeats numbers the rows
        return not (words and all(map(is_measure, words)))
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
            raise columns.rivals(found, f"the {role.replace('_', ' ')}", f"{role}_column")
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
        raise columns.rivals(found, "the time", "time_column")
    if found:
        columns.roles["time"] = found[0]
