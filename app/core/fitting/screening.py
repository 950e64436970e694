"""Which units and readings a fit can learn from, for a signal that fails at a threshold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.core.errors import FitError
from app.core.fitting.direction import direction_of
from app.core.fitting.fleet import UnitReadings
from app.core.history import Events, History, Maintenance, Outcome
from app.core.support.arrays import Bools
from app.core.support.words import listed

Exclusions = Mapping[str, Callable[[UnitReadings], bool]]
"""Tests that a unit is unusable, each under the words that follow "Left out, " in a warning."""

_UNCHANGING: Exclusions = {
    "with fewer than two readings up to failure": lambda unit: (
        unit.times.size < 2 or unit.end <= unit.times[0]
    ),
    "with a constant signal, which may be a stuck sensor": lambda unit: np.ptp(unit.values) == 0,
}
_FEWEST_INCREMENTS = 3
"""One for the drift, and two degrees of freedom for the variance about it."""


def leave_out(
    units: Sequence[UnitReadings], exclusions: Exclusions
) -> tuple[list[UnitReadings], list[str]]:
    """The units that no exclusion applies to, and warnings that name each other unit once."""
    kept, warnings = list(units), []
    for cause, applies in exclusions.items():
        if names := [unit.history.name for unit in kept if applies(unit)]:
            warnings.append(f"Left out, {cause}: {listed(names)}.")
            kept = [unit for unit in kept if not applies(unit)]
    return kept, warnings


def usable_units(units: Sequence[UnitReadings]) -> tuple[list[UnitReadings], list[str]]:
    """The units whose signal was seen to change, and warnings about the others.

    Raises `FitError` if too little is left to estimate a drift and a variance.
    """
    if not units:
        raise FitError("There are no histories to fit. Post or import some readings first.")
    kept, warnings = leave_out(units, _UNCHANGING)
    if not kept:
        raise FitError(" ".join(["No unit's signal was seen to change.", *warnings]))
    if sum(unit.times.size - 1 for unit in kept) < _FEWEST_INCREMENTS:
        names = listed(unit.history.name for unit in kept)
        raise FitError(
            f"The readings of {names} are too few to tell drift from scatter. A fit needs at least "
            f"{_FEWEST_INCREMENTS} steps from one reading to the next."
        )
    return kept, warnings


def direction(units: Sequence[UnitReadings], threshold: float | None) -> float:
    """1 if the signal rises to failure and -1 if it falls.

    Without a threshold, it goes as the failed units went.
    """
    if threshold is None and not (units := [unit for unit in units if unit.history.failed]):
        raise FitError(
            "The model has no threshold, and no unit with readings has failed. Give "
            "`signal.threshold`, or record the failures as outcomes."
        )
    return direction_of((unit.values for unit in units), threshold).sign


def ended_at_crossing(
    history: History, threshold: float, sign: float | None, mode: str | None = None
) -> History:
    """Cut a history after the reading at which it passed the threshold, if it did.

    `sign` is -1 if the signal falls, and None if the readings are to tell. That reading is kept,
    and the failure is placed at the interpolated crossing before it.
    """
    times, values = history.events.readings()
    sign = sign or direction_of([values], threshold).sign
    excess = sign * (values - threshold)
    restored = np.flatnonzero(after_restoration(history.events))
    first = lasting_crossing(excess >= 0, int(restored[-1]) if restored.size else 0)
    if first is None:
        return history
    around = slice(max(first - 1, 0), first + 1)
    crossing = float(times[first])
    if excess[around][0] < 0:
        crossing = float(np.interp(0.0, excess[around], times[around]))
    events = history.events.until(float(times[first]))
    return replace(history, events=events, outcome=Outcome(crossing, "failed", mode))


def after_restoration(events: Events, channel: int = 0) -> Bools:
    """Which of a channel's screened readings are the first to show a declared restoration."""
    times = events.readings(channel)[0]
    declared = events.maintenance_times[events.maintenance_kinds == Maintenance.RESTORATION]
    since = declared.searchsorted(np.append(0.0, times[:-1]))
    return np.asarray(
        (declared.searchsorted(times, "right") > since) & (events.jumps(channel) != 0)
    )


def lasting_crossing(past: Bools, since: int = 0) -> int | None:
    """The reading, from `since` on, that best divides those short of a threshold from those past.

    From it on, those past outnumber the others by the most. So a crossing that later readings
    contradict is none, and that of a noisy signal is where its level crosses.
    """
    lead = np.cumsum(np.where(past[since:], 1, -1)[::-1])[::-1]
    return since + int(lead.argmax()) if lead.size and lead.max() > 0 else None
