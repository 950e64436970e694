"""What a fit says of the readings that it set aside, and of the fleet's restorations."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np
from pydantic import JsonValue

from app.core.finding import Finding
from app.core.screening.fleet import ScreenedFleet
from app.core.support.words import quoted
from app.schemas.clock import time_of

_NAMED = 6
"""Findings in a warning. The diagnostics have them all."""
_DATED = 1e14
"""A stamp of a date counts microseconds from 1970, which no usage comes near."""


def screening_diagnostics(fleet: ScreenedFleet, columns: Sequence[str]) -> dict[str, JsonValue]:
    """`set_aside`, `steps` and `restorations`, each where there are any."""
    found: dict[str, list[JsonValue]] = {"set_aside": [], "steps": []}
    for unit, each in fleet.findings:
        entry = {"unit": unit, **asdict(each), "column": columns[each.column]}
        entry |= {"first": _time(each.first), "last": _time(each.last)}
        found["set_aside" if each.sets_aside else "steps"].append(entry)
    found["restorations"] = [
        {
            "column": name,
            "count": jumps.size,
            "median": float(np.median(jumps)),
            "mean": float(jumps.mean()),
            "sd": float(jumps.std(ddof=1)) if jumps.size > 1 else None,
        }
        for name, jumps in zip(columns, fleet.restorations, strict=False)
        if jumps.size
    ]
    return {name: entries for name, entries in found.items() if entries}


def set_aside_warning(fleet: ScreenedFleet, columns: Sequence[str]) -> str | None:
    aside = [pair for pair in fleet.findings if pair[1].sets_aside]
    count = sum(each.count for _, each in aside)
    return f"Readings set aside, {count} in all: {_named(aside, columns)}." if aside else None


def screening_warnings(fleet: ScreenedFleet, columns: Sequence[str]) -> Iterator[str]:
    if aside := set_aside_warning(fleet, columns):
        yield aside
    if steps := [pair for pair in fleet.findings if not pair[1].sets_aside]:
        yield (
            f"Steps that nobody declared were not learned as wear: {_named(steps, columns)}. "
            "Declare each as a maintenance event."
        )
    if fleet.shocked:
        yield (
            f"Of {len(fleet.histories)} units, {fleet.shocked} stepped towards failure. Forecasts "
            "do not allow for such a shock. If shocks are part of the wear, set `readings.steps` "
            "to false, and fit again."
        )
    if fleet.jumpy:
        yield (
            "Many units step towards failure, so steps were learned as part of the wear, and the "
            "model has `readings.steps` false."
        )
    if restored := [pair for pair in enumerate(fleet.restorations) if pair[1].size]:
        column, jumps = restored[0]
        name = quoted(columns[column]) if len(columns) > 1 else "the signal"
        yield (
            f"A restoration usually moves {name} by {np.median(jumps):+.3g}, the median of "
            f"{jumps.size}. Forecasts assume no further restoration."
        )


def _named(findings: list[tuple[str, Finding]], columns: Sequence[str]) -> str:
    parts = []
    for unit, each in findings[:_NAMED]:
        column = f"{quoted(columns[each.column])} " if len(columns) > 1 else ""
        if each.sets_aside:
            stamp, what = each.first, f"{each.value:g}, {each.kind.replace('_', ' ')}"
        else:
            stamp, what = each.last, f"{each.value:+.3g}"
        parts.append(f"{quoted(unit)} at {_time(stamp)} ({column}{what})")
    more = len(findings) - _NAMED
    return ", ".join(parts) + f" and {more} more, which the diagnostics list" * (more > 0)


def _time(stamp: float) -> float | str:
    time = time_of(stamp, "calendar" if abs(stamp) > _DATED else "usage")
    return int(time) if isinstance(time, float) and time.is_integer() else time
