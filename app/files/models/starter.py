"""The least model document that fits a user's files. Fitting fills in the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.core.errors import ModelError
from app.core.fitting.direction import direction_of
from app.core.support.arrays import Floats
from app.core.support.words import listed
from app.families.registry import FAMILIES, parse_model
from app.families.shared.document import FamilyDocument
from app.files.cells.clock_units import UNNAMED
from app.files.cells.labels import folded
from app.files.table import SIGNAL, Table
from app.schemas.clock import MICROSECONDS_IN
from app.schemas.problems import faults_of, summary
from app.schemas.signal import Direction

AUTO = "auto"
"""Not a family, but the choice among them, which starts from a `learned` document."""
_USE_LEARNED = "set `family` to learned"
_CLEAR_MAJORITY = 0.8


def starting_document(
    tables: Sequence[Table],
    threshold: float | None,
    *,
    family: str = "diffusion",
    unit: str | None = None,
    direction: Direction | None = None,
) -> FamilyDocument:
    """The readings come first among `tables`. The states of all of them form the environment.

    `threshold` may be None where failures are recorded, if the family can learn it from them.
    Raises ModelError.
    """
    name = "learned" if family == AUTO else family
    if name not in FAMILIES:
        choices = ", ".join([*FAMILIES, AUTO])
        raise ModelError(f"There is no family '{family}'. Choose from {choices}.")
    fields, readings = FAMILIES[name].model_fields, tables[0]
    data: dict[str, Any] = {
        "family": name,
        "clock": _clock(tables, unit),
        **_readings(tables, threshold, name),
    }
    if "signal" in data and "initial" not in data["signal"]:
        data["signal"] |= _direction(readings, threshold, direction)
    if readings.markers:
        data["readings"] = {"missing": list(readings.markers)}
    states = list({folded(state): state for table in tables for state in table.states}.values())
    if len(states) > 1 and "environment" in fields:
        data["environment"] = {"kind": "markov", "states": states}
    elif len(states) > 1 and "states" in fields:
        data["states"] = states
    attributes = list(dict.fromkeys(each for table in tables for each in table.attribute_names))
    if attributes and "attributes" in fields:
        data["attributes"] = attributes
    try:
        return parse_model(data)
    except ValidationError as invalid:
        raise ModelError(summary(faults_of(invalid.errors(), data))) from None


def _readings(tables: Sequence[Table], threshold: float | None, family: str) -> dict[str, Any]:
    """The fields that say what is read: the signal, the channels and the conditions."""
    fields, readings = FAMILIES[family].model_fields, tables[0]
    conditions = list(readings.conditions)
    sensors = [name for name in readings.channels if name not in (SIGNAL, *conditions)]
    data: dict[str, Any] = {"conditions": conditions} if conditions else {}
    if not {"signal", "channels"} & fields.keys():
        raise ModelError(
            f"A {family} model needs more than one threshold to start from. Give a model document."
        )
    if "signal" not in fields:
        if threshold is not None:
            raise ModelError(
                f"A {family} model has no threshold: it learns from recorded failures. Leave the "
                "threshold out."
            )
        if sensors and SIGNAL in readings.channels:
            raise ModelError(
                f"A {family} model has no signal beside its channels. Leave out `value_column`, "
                "and give that column in `channel_columns`."
            )
        data["channels"] = sensors or ["value"]
    elif SIGNAL in readings.channels or not sensors:
        data |= {"signal": _signal(tables, threshold, family)} | (
            {"channels": sensors} if sensors else {}
        )
    elif _signal_is_optional(family) and threshold is None:
        _require_failures(tables)
        data["channels"] = sensors
    elif len(readings.channels) == 1:
        data["signal"] = _signal(tables, threshold, family)
    else:
        needs, mend = f"a {family} model has", _USE_LEARNED
        if _signal_is_optional(family):
            needs, mend = "a threshold is for", "leave the threshold out"
        raise ModelError(
            f"The file has the channels {listed(sensors)}, but {needs} one signal. Name its column "
            f"in `value_column`, or {mend}."
        )
    for field, names in data.items():
        if field not in fields:
            raise ModelError(
                f"A {family} model cannot use {field} such as {listed(names, 3)}. Leave out "
                f"`{field[:-1]}_columns`, or {_USE_LEARNED}."
            )
    return data


def _signal_is_optional(family: str) -> bool:
    return FAMILIES[family].model_fields["signal"].default is None


def _require_failures(tables: Sequence[Table]) -> None:
    if not any(
        table.remaining_lives or any(outcome.kind == "failed" for outcome in table.outcomes)
        for table in tables
    ):
        raise ModelError(
            "Give the threshold at which a unit fails. Without one, the files must record failures."
        )


def _clock(tables: Sequence[Table], unit: str | None) -> dict[str, str]:
    if not tables[0].dated:
        return {"kind": tables[0].clock, "unit": unit or _unit(tables)}
    meters = list(dict.fromkeys(each.meter for each in tables[0].usage))
    if unit not in meters and (unit or len(meters) != 1):
        raise ModelError(
            f"Beside its dates, the file counts {listed(meters) or 'no usage'}. Name the one by "
            "which parts wear in `clock_unit`, or give its column in `meter_columns` as "
            "UNIT=COLUMN. For a model that counts days, name the dates in `time_column`."
        )
    return {"kind": "usage", "unit": unit or meters[0]}


def _unit(tables: Sequence[Table]) -> str:
    stated = [
        column.unit
        for table in tables
        for column in table.reading.columns
        if column.unit and column.role != "meter"
    ]
    if tables[0].clock == "calendar":
        return next((unit for unit in stated if unit in MICROSECONDS_IN), "days")
    return next(iter(stated), UNNAMED)


def _signal(tables: Sequence[Table], threshold: float | None, family: str) -> dict[str, Any]:
    if threshold is None:
        _require_failures(tables)
    readings = tables[0]
    if _signal_runs(readings) or _signal_is_optional(family):
        return {} if threshold is None else {"threshold": threshold}
    # With no sensor the level has no scale of its own, so count the share of life used.
    return {"initial": 0.0, "threshold": 1.0 if threshold is None else threshold}


def _signal_runs(table: Table) -> list[Floats]:
    """Each component's readings of the signal."""
    read = table.measured()
    if not read.any() or table.channels == table.conditions != ():
        return []
    return np.split(table.values[read, 0], np.flatnonzero(np.diff(table.component_index[read])) + 1)


def _typical_start(runs: list[Floats]) -> float:
    return float(np.median([np.median(run[:3]) if run.size > 4 else run[0] for run in runs]))


def _runs_flee(runs: list[Floats], distance: float, recedes: bool) -> bool:
    """Whether the runs move away by over half the distance to go, which is no break-in.

    One that can show a scatter counts only if the signal clearly `recedes`. Its move is twice that
    to its median, which a sensor that dies at the end leaves alone.
    """
    moves = [run[-1] - run[0] for run in runs if 1 < run.size < 5]
    if recedes:
        moves += [2 * (np.median(run) - np.median(run[:3])) for run in runs if run.size >= 5]
    fleeing = sum(move * distance < 0 and abs(move) > abs(distance) / 2 for move in moves)
    return bool(fleeing >= _CLEAR_MAJORITY * len(runs))


def _direction(table: Table, threshold: float | None, given: Direction | None) -> dict[str, str]:
    if given or not (runs := _signal_runs(table)):
        return {"direction": given} if given else {}
    found, start = direction_of(runs, threshold), _typical_start(runs)
    sign = found.sign
    if threshold is not None and _runs_flee(runs, threshold - start, found.recedes):
        sign = -sign
    way = "rising" if sign > 0 else "falling"
    # A jump back in time is the likelier cause then, and has its own warning.
    folded_life = any(each.option in ("restarts", "wraps_at") for each in table.reading.suggestions)
    if threshold is None or sign * (threshold - start) > 0:
        return {"direction": way}
    if folded_life:
        return {"direction": "rising" if threshold > start else "falling"}
    course = "start at" if start == threshold else "rise from" if sign > 0 else "fall from"
    raise ModelError(
        f"The readings {course} about {start:g}, so they cannot wear towards a threshold of "
        f"{threshold:g}. Check its size and its sign. If it is right, set `direction` to rising "
        "or falling."
    )


def direction_warnings(table: Table, document: FamilyDocument) -> list[str]:
    """For a starting document whose direction nobody gave, where the readings speak against it."""
    threshold, runs = next(iter(document.thresholds), None), _signal_runs(table)
    if threshold is None or not runs:
        return []
    found = direction_of(runs, threshold)
    away = [found.sign * (run[-1] - run[0]) < 0 for run in runs if 1 < run.size < 5]
    if not found.recedes and sum(away) < _CLEAR_MAJORITY * len(runs):
        return []
    way, other = ("rising", "falling") if found.sign > 0 else ("falling", "rising")
    return [
        f"The signal was taken as {way}, from about {_typical_start(runs):g} to the threshold of "
        f"{threshold:g}, though so far it has moved away, as in break-in. If that is wrong, check "
        f"the threshold, or set `direction` to {other}."
    ]
