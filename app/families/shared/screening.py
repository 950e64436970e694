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


def screening_warnings(fleet: ScreenedFleet, columns: Sequence[str]) -> Iterator[str]:
    def named(findings: list[tuple[str, Finding]]) -> str:
        parts = [
            f"{quoted(unit)} at {_time(each.last if each.kind == 'step' else each.first)} "
            f"({f'{quoted(columns[each.column])} ' * (len(columns) > 1)}{each.value:g}"
            f"{f', {each.kind}'.replace('_', ' ') * each.sets_aside})"
            for unit, each in findings[:_NAMED]
        ]
        more = len(findings) - _NAMED
        return ", ".join(parts) + f" and {more} more, which the diagnostics list" * (more > 0)

    if aside := [pair for pair in fleet.findings if pair[1].sets_aside]:
        count = sum(each.count for _, each in aside)
        yield f"Readings set aside, {count} in all: {named(aside)}."
    if steps := [pair for pair in fleet.findings if not pair[1].sets_aside]:
        yield (
            f"Steps that nobody declared were not learned as wear: {named(steps)}. Declare each as "
            "a maintenance event."
        )
    if fleet.jumpy:
        yield (
            "Many units step towards failure, so steps were learned as part of the wear, and the "
            "model has `readings.steps` false."
        )
    if restored := [pair for pair in enumerate(fleet.restorations) if pair[1].size]:
        column, jumps = restored[0]
        yield (
            f"A restoration usually moves {quoted(columns[column])} by {np.median(jumps):+.3g}, "
            f"the median of {jumps.size}. Forecasts assume no further restoration."
        )


def _time(stamp: float) -> float | str:
    time = time_of(stamp, "calendar" if abs(stamp) > _DATED else "usage")
    return int(time) if isinstance(time, float) and time.is_integer() else time
