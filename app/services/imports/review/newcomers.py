"""Each new component's installation, and whether its first reading suits it.

A part first seen well worn is probably not new. One first seen far from 0, at the level of a new
part, probably has its aircraft's times. A fitted model says what is new and how long a life is.
Failing that, the file's other components do.
"""

from dataclasses import dataclass

import numpy as np

from app.core.support.arrays import Floats, Ints
from app.core.support.words import listed, quoted
from app.files.cells.vocabulary import CALENDAR_NAMES, header_key
from app.files.models.matching import Start
from app.schemas.components import Registration
from app.schemas.import_review import MOST_LISTED, NewComponent
from app.services.imports.registering.common import Registered
from app.services.imports.work import Import, suggest

_WELL_WORN = 0.3
"""A share of the way from a new part's level to the threshold. A judgement, as the next are."""
_LATE = 0.5
"""A share of a typical life."""
_OUT_OF_STEP = 10.0
"""How many times the share of life must be the share of wear. Wear as a cube is within 4."""
_AS_NEW = 0.25
"""The quantile of the file's first readings, from the healthy side, that stands for a new part."""


@dataclass(frozen=True)
class _FirstReadings:
    """Of the signal, for each of the table's components. NaN where it has none."""

    stamps: Floats
    values: Floats
    longest_span: float

    @classmethod
    def of(cls, work: Import) -> "_FirstReadings":
        table = work.table
        stamps, values = np.full((2, len(work.ids)), np.nan)
        read: Ints = np.flatnonzero(table.measured() & work.document.has_signal)
        owners = table.component_index[read]
        first, last = read[np.diff(owners, prepend=-1) != 0], read[np.diff(owners, append=-1) != 0]
        stamps[table.component_index[first]] = table.stamps[first]
        values[table.component_index[first]] = table.values[first, 0]
        return cls(stamps, values, float((table.stamps[last] - table.stamps[first]).max(initial=0)))


def review_newcomers(work: Import, registered: Registered) -> None:
    if not registered.new:
        return
    first = _FirstReadings.of(work)
    worn = _shares_worn(work, first.values)
    found = [
        _newcomer(work, index, start, registration, first, float(worn[index]))
        for index, (start, registration) in registered.new.items()
    ]
    found.sort(key=lambda each: each.doubt is None)
    work.result.new_components = found[:MOST_LISTED]
    _warn_of_worn([each for each in found if each.doubt == "worn"], work)
    _warn_of_late([each for each in found if each.doubt == "late"], work)
    _warn_of_unused_dates(work)


def _shares_worn(work: Import, values: Floats) -> Floats:
    """NaN where that is not known."""
    threshold = next(iter(work.document.thresholds), None)
    initial = getattr(getattr(work.document, "signal", None), "initial", None)
    new, read = getattr(initial, "mean", initial), values[~np.isnan(values)]
    if threshold is not None and new is None and read.size > 2:
        rising = np.median(read) < threshold
        new = np.quantile(read, _AS_NEW if rising else 1 - _AS_NEW)
    if threshold is None or new is None or new == threshold:
        return np.full(values.size, np.nan)
    return np.asarray((values - new) / (threshold - new))


def _newcomer(
    work: Import,
    index: int,
    start: Start,
    registration: Registration,
    first: _FirstReadings,
    worn: float,
) -> NewComponent:
    stamp, value = float(first.stamps[index]), float(first.values[index])
    stated = start.row is not None or work.table.installed_at_first_row
    found = NewComponent(
        id=work.ids[index],
        installed_at=work.time(start.stamp),
        stated=stated,
        age=registration.age,
        asset=registration.asset,
        position=registration.position,
        first_time=None if np.isnan(stamp) else work.time(stamp),
        first_value=None if np.isnan(value) else value,
        doubt=None,
    )
    if start.row is not None or registration.age or np.isnan(stamp):
        return found
    if worn >= _WELL_WORN and stamp == start.stamp:
        found.doubt = "worn"
    elif work.table.clock == "usage" and stamp > start.stamp == 0:
        life = work.typical_life
        found.doubt = "late" if _is_late(stamp, worn, life, first.longest_span) else None
    return found


def _is_late(age: float, worn: float, life: float | None, longest_span: float) -> bool:
    if life and not np.isnan(worn):
        return age >= _LATE * life and worn * _OUT_OF_STEP <= min(
            age / life, _OUT_OF_STEP * _WELL_WORN
        )
    return age >= _LATE * life if life else age > 2 * longest_span


def _warn_of_worn(worn: list[NewComponent], work: Import) -> None:
    if worn:
        work.result.warnings.append(
            f"Taken as new, though first seen well worn: {listed((each.id for each in worn), 3)}. "
            f"{quoted(worn[0].id)} reads {worn[0].first_value:g} at {worn[0].first_time}, which "
            "stands for its installation. If it was in use before, add a row of type "
            "installation with the true date, or a column initial_age."
        )


def _warn_of_late(late: list[NewComponent], work: Import) -> None:
    if late:
        suggest(
            work.result,
            "installed",
            "first_row",
            f"Taken as installed at 0, though first seen long after: "
            f"{listed((each.id for each in late), 3)}. {quoted(late[0].id)} is then "
            f"{late[0].first_time:.15g} {work.document.clock.unit} old at its first reading. If "
            "the times are the aircraft's, add a row of type installation, or set `installed` to "
            "first_row.",
        )


def _warn_of_unused_dates(work: Import) -> None:
    reading = work.table.reading
    dates = [name for name in reading.ignored_columns if header_key(name) in CALENDAR_NAMES]
    if dates and reading.clock == "usage":
        suggest(
            work.result,
            "time_column",
            dates[0],
            f"The dates in column {quoted(dates[0])} were left out, so the new components get no "
            "due dates. To keep both the dates and the usage, name that column in `time_column`.",
        )
