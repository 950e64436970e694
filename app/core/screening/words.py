"""Findings as warnings: one for each kind, which names the latest and counts the rest."""

from collections.abc import Callable, Sequence

from app.core.finding import Finding, Kind
from app.core.support.words import quoted

CAUSES: dict[Kind, str] = {
    "doubted": "far from the readings before, with none yet to confirm it",
    "stuck": "the sensor may be stuck, as it repeats exactly",
    "spike": "a spike that the readings around it contradict",
    "out_of_range": "outside the range that the model takes",
    "missing": "the model's marker for a missing value",
    "ruled_out": "by a ruling",
}
_TO_KEEP = 'To overrule, POST /v1/components/{id}/rulings with the time and "kind": "keep".'


def describe(
    findings: Sequence[Finding], when: Callable[[float], str], column_names: Sequence[str]
) -> list[str]:
    """`when` turns a stamp into the user's clock time. A lone column is not named."""
    warnings = []
    for kind in ("step", *CAUSES):
        if own := [each for each in findings if each.kind == kind]:
            latest = max(own, key=lambda each: each.last)
            name = f" of {quoted(column_names[latest.column])}" if len(column_names) > 1 else ""
            write = _step if kind == "step" else _set_aside
            warnings.append(write(latest, own, when, name))
    return warnings


def _step(latest: Finding, own: list[Finding], when: Callable[[float], str], name: str) -> str:
    others = f" It is the latest of {len(own)} steps." if len(own) > 1 else ""
    return (
        f"The signal{name} shows a step of {latest.value:+.3g} between {when(latest.first)} and "
        f"{when(latest.last)}. It is taken as a true change of level, and not as wear.{others} "
        "Declare a restoration or a sensor_change by POST /v1/components/{id}/maintenance, or set "
        "a wrong reading aside by POST /v1/components/{id}/rulings."
    )


def _set_aside(latest: Finding, own: list[Finding], when: Callable[[float], str], name: str) -> str:
    subject = f"The reading {latest.value:g}{name} at {when(latest.first)} is"
    if latest.count > 1:
        subject = (
            f"The {latest.count} readings{name} from {when(latest.first)} to {when(latest.last)}, "
            f"beginning with {latest.value:g}, are"
        )
    parts = [f"{subject} set aside: {CAUSES[latest.kind]}."]
    if others := sum(each.count for each in own) - latest.count:
        parts.append(f"So {'is 1 other' if others == 1 else f'are {others} others'}.")
    if latest.kind == "stuck":
        parts.append("Check the sensor: the forecast ages on from its last good reading.")
    if latest.kind in ("spike", "stuck", "doubted"):
        parts.append(_TO_KEEP)
    return " ".join(parts)
