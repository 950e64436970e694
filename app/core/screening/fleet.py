"""Whole histories made ready for a fit: split at overhauls, screened, and with jumps taken out.

A forecast assumes no further restoration, so a fit learns from paths that have none. They are
*spliced*: the readings on one side of each jump are moved by its size. Keeping the start true gives
the path of a part that was never restored. Keeping the end true gives that of a part which began
better, and failed when this one did.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.detector import layout
from app.core.finding import Finding
from app.core.fitting.direction import direction_of
from app.core.gauge import LEAST_SPAN_SDS, Gauge, Sensor
from app.core.history import History, Maintenance
from app.core.screening.model import ScreenedModel
from app.core.screening.splicing import less_jumps
from app.core.screening.stage import Screened
from app.core.support.arrays import Floats

_SAMPLE = 200
"""Units that show the fleet's directions and spans. A judgement, to bound the time."""
_JUMPY_SHARE, _JUMPY_UNITS = 0.2, 3
"""Where this share of the units, and this many, step towards failure, that is how the fleet wears.
Taking such steps out would lengthen every forecast. A judgement."""


@dataclass(frozen=True)
class ScreenedFleet:
    histories: list[History]
    """A life each, as a family's fit takes them."""
    findings: list[tuple[str, Finding]]
    """With the name of the unit."""
    restorations: list[Floats]
    """For each sensor, the jumps at the declared restorations."""
    jumpy: bool
    """Whether the signal steps as a matter of course, so that no step was taken out."""
    shocked: int
    """How many lives had a step towards failure, which was taken out."""


def lives_of(model: ScreenedModel, history: History) -> list[History]:
    """A history for each life between overhauls. The first keeps the unit's name."""
    if Maintenance.OVERHAUL not in history.events.maintenance_kinds:
        return [history]
    lives = enumerate(model.screened_lives(history))
    return [_numbered(life, number) for number, (_, life, _) in lives]


def for_fleet(model: ScreenedModel, histories: Sequence[History]) -> ScreenedModel:
    """The model, with what its gauge lacks taken from the fleet: each direction and span."""
    sample = sorted(histories, key=lambda each: each.name)[:: len(histories) // _SAMPLE + 1]
    gauge, rules = model.gauge, model.stage.rules
    sensors = tuple(
        _completed(own, [each.events.readings(column)[1] for each in sample if _read(each)], gauge)
        for column, own in enumerate(gauge.sensors)
    )
    return ScreenedModel(model.family, rules, replace(gauge, sensors=sensors))


def screen_fleet(model: ScreenedModel, histories: Sequence[History]) -> ScreenedFleet:
    lives = [
        (history.name, _numbered(life, number), screened)
        for history in histories
        for number, (_, life, screened) in enumerate(model.screened_lives(history))
    ]
    rules = model.stage.rules
    if is_jumpy(model, [screened for *_, screened in lives]):
        stepless = ScreenedModel(model.family, replace(rules, steps=False), model.gauge)
        return replace(screen_fleet(stepless, histories), jumpy=True)
    restored = [_restorations(screened, model.stage.size) for *_, screened in lives]
    return ScreenedFleet(
        [_spliced(model, life, screened) for _, life, screened in lives],
        [(name, each) for name, _, screened in lives for each in screened.state.record.findings],
        [np.concatenate(own) for own in zip(*restored, strict=True)],
        jumpy=False,
        shocked=sum(_steps_to_failure(model, screened) for *_, screened in lives),
    )


def is_jumpy(model: ScreenedModel, lives: Sequence[Screened]) -> bool:
    """Whether so many step towards failure that it is how the fleet wears."""
    jumping = sum(_steps_to_failure(model, screened) for screened in lives)
    return jumping >= max(_JUMPY_UNITS, _JUMPY_SHARE * len(lives))


def _read(history: History) -> bool:
    return bool(history.events.observation_times.size)


def _numbered(life: History, number: int) -> History:
    return replace(life, name=f"{life.name} (life {number + 1})") if number else life


def _completed(own: Sensor, units: list[Floats], gauge: Gauge) -> Sensor:
    known = not np.isnan(own.threshold)
    units = [values for values in units if values.size]
    if not units or (known and own.sign and not gauge.uncorrected):
        return own
    sign = own.sign or direction_of(units, own.threshold if known else None).sign
    # Medians of three and then over the units, so that no fault can set the span.
    smooth = [np.median([v[:-2], v[1:-1], v[2:]], axis=0) if v.size > 4 else v for v in units]
    size = abs(float(np.median([values[0] for values in smooth])))
    span = float(np.median([np.ptp(values) for values in smooth])) or size / 2
    if known:
        span = abs(own.threshold - float(np.median([values[0] for values in smooth])))
    slack = own.slack
    if gauge.uncorrected:
        slack = span if known else 2 * max(span, size)
    if known or gauge.scale is not None:
        return replace(own, sign=sign, slack=slack if gauge.scale is None else own.slack)
    changes = np.abs(np.concatenate([np.diff(values) for values in units]))
    if len(gauge.sensors) > 1 and changes.size and not gauge.uncorrected:
        # The median change between two readings is 0.95 of their sd.
        span = max(span, LEAST_SPAN_SDS * float(np.median(changes)))
    return replace(own, sign=sign, span=span or np.nan, slack=slack)


def _steps_to_failure(model: ScreenedModel, screened: Screened) -> bool:
    steps = screened.verdicts[:, : model.stage.size] == layout.STEP
    if not steps.any():
        return False
    jumps = screened.events.observation_jumps[:, : model.stage.size]
    return bool(np.any(steps & (jumps * model.stage.signs(screened.state) > 0)))


def _restorations(screened: Screened, sensors: int) -> list[Floats]:
    jumps = screened.events.observation_jumps
    if not jumps.size:
        return [np.empty(0)] * sensors
    declared = (screened.verdicts == layout.KEPT) & (jumps != 0)
    return [jumps[declared[:, column], column] for column in range(sensors)]


def _spliced(model: ScreenedModel, life: History, screened: Screened) -> History:
    events, gauge = model.believed(screened), model.gauge
    if gauge.splice is None or not events.observation_jumps.any():
        return replace(life, events=events)
    jumps = events.observation_jumps.copy()
    if screened.state.unexpected:
        # Its age is in doubt, which moving its readings would not mend.
        jumps[np.argmax(~np.isnan(events.observation_values[:, 0])), 0] = 0.0
    # A failure is that of the part as it was, not of one that never jumped.
    outcome = None if gauge.splice == "start" and jumps.any() else life.outcome
    events = less_jumps(events, jumps, gauge, keep_end=gauge.splice == "end")
    return replace(
        life, events=replace(events, observation_jumps=np.empty((0, 1))), outcome=outcome
    )
