"""The columns that are recognised by their usual headers, and by what they hold."""

from app.core.support.words import listed, quoted
from app.files.cells.clock_units import differ, unit_in
from app.files.cells.dates import is_date
from app.files.cells.labels import folded
from app.files.cells.vocabulary import (
    EVENT_TYPES,
    EVERYDAY_OUTCOMES,
    HEADERS,
    KINDS,
    OUTCOMES,
    header_key,
    is_measure,
    is_numeric,
    key_of,
)
from app.files.layout.columns import Columns
from app.files.layout.usage import find_meters, is_usage
from app.files.table import SIGNAL, Inputs
from app.schemas.clock import ClockKind
from app.schemas.read_options import ReadOptions, Role

_TIME_OF_DAY = ("time", "zeit")
_MOST_NUMBERED_STATES = 20


def recognise(
    columns: Columns, options: ReadOptions, inputs: Inputs, clock: ClockKind | None
) -> None:
    """Give the remaining roles to the columns that have the usual headers."""
    if columns.across:
        _recognise(columns, "asset")
        if not options.component:
            _recognise(columns, "component")
        return
    if "time" not in columns.roles:
        prefers_dates = inputs.dated or columns.meters or options.usage_of
        _recognise_time(columns, "calendar" if prefers_dates else clock, inputs.unit)
    find_meters(columns, options, inputs, clock)
    roles: list[Role] = ["state", "asset"]
    if options.layout != "wide":
        roles += ["type", "kind", "outcome", "failure_time", "initial_age"]
        roles += [] if options.component and not _headed(columns, "component", 1) else ["component"]
        roles += ["value"] if SIGNAL in inputs.channels or not columns.sensors() else []
    for role in roles:
        _recognise(columns, role)
    if "asset" in columns.roles and options.layout != "wide":
        _recognise_position(columns, options)
    if {"kind", "type"} & columns.roles.keys() and (notes := _headed(columns, "note")):
        columns.roles.setdefault("note", notes[0])
    if "state" in columns.roles and not options.state_column:
        _check_states(columns, inputs)
    if "outcome" not in columns.roles:
        _suggest_outcomes(columns)
    if "type" in columns.roles:
        _recognise(columns, "member")
    elif "value" in columns.roles and not columns.sensors():
        _recognise(columns, "channel_name")
    if {"outcome", "failure_time", "kind"} & columns.roles.keys():
        _recognise(columns, "mode")
    elif "time" not in columns.roles and "value" not in columns.roles:
        _recognise(columns, "remaining_life")


def _recognise_position(columns: Columns, options: ReadOptions) -> None:
    """Parts that each count from their own 0 seem to share a position, so theirs is not taken."""
    roles = columns.roles
    unnamed = "component" not in roles and not options.component
    found = [roles["position"]] if "position" in roles else _headed(columns, "position")
    if len(found) != 1:
        return
    if unnamed and all(
        cell.strip().isdigit() or not is_numeric(cell) for cell in columns.cells(found[0])
    ):
        columns.name_components_by([roles["asset"], found[0]])
    if columns.dated or "type" in roles or {*columns.naming} == {roles["asset"], found[0]}:
        roles["position"] = found[0]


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
    free = columns.free(naming_too=role in ("asset", "position"))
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
        key = header_key(columns.name(column))
        # A week's file has each part once, so a part's name need not repeat.
        vague = key == "id" or key.startswith("sample")
        if vague and "time" in columns.roles and 1 < len(cells) == len(words):
            return False  # an id that never repeats numbers the rows
        return not (words and all(map(is_measure, words)))
    if role == "type":
        words = set(map(key_of, columns.cells(column)))
        beside_kinds = "kind" in map(header_key, columns.header.names)
        return (bool(words) or beside_kinds) and words <= EVENT_TYPES.keys()
    if role == "kind":
        words = set(map(key_of, columns.cells(column)))
        if header_key(columns.name(column)) != "kind":
            return not columns.numeric(column)
        return bool(words & KINDS.keys()) or ("type" in columns.roles and words <= OUTCOMES.keys())
    if role == "outcome" and header_key(columns.name(column)) in HEADERS[role][-1]:
        words = set(map(key_of, columns.cells(column)))
        return words <= OUTCOMES.keys() and ("type" in columns.roles or bool(words - {"ok"}))
    return True


def _recognise(columns: Columns, role: Role) -> None:
    if role not in columns.roles and (found := _headed(columns, role)):
        if len(found) > 1:
            raise columns.rivals(found, f"the {role.replace('_', ' ')}", f"{role}_column")
        columns.roles[role] = found[0]


def _recognise_time(columns: Columns, clock: ClockKind | None, unit: str | None) -> None:
    found = _headed(columns, "time")
    dates = [column for column in found if any(map(is_date, columns.cells(column)[:3]))]
    of_day = [c for c in found if c not in dates and any(":" in x for x in columns.cells(c)[:3])]
    of_day = [column for column in of_day if header_key(columns.name(column)) in _TIME_OF_DAY]
    counts = [column for column in found if is_usage(columns.name(column))]
    if len(dates) == 1 and counts and {*found} == {*dates, *of_day, *counts}:
        # A usage model takes a lone column in its own unit for the times.
        lone = not counts[1:] and not differ(unit_in(columns.name(counts[0])), unit_in(unit or ""))
        if clock is None or (unit and not lone):
            columns.dated, clock = True, "calendar"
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
