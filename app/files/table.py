"""A user's file, understood."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.history import Attributes
from app.core.support.arrays import Bools, Floats, Ints
from app.schemas.clock import ClockKind
from app.schemas.file_reading import FileReading

SIGNAL = ""
"""The name of the signal's column of readings, among those of channels."""


@dataclass(frozen=True)
class Inputs:
    """The columns that a model reads, where the model of a file is known."""

    channels: tuple[str, ...] = ()
    """As `Content.channels`."""
    conditions: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    markers: tuple[float, ...] | None = None
    """The numbers that the model sets aside as missing. None where it is still to be made."""
    unit: str | None = None
    """What a usage model counts. It then takes dated components too."""
    dated: bool = False
    """Whether to prefer a file's dates to its usage, as where all the model's components do."""

    @property
    def several_sensors(self) -> bool:
        """Whether one unnamed column of readings could be any of several channels."""
        return SIGNAL not in self.channels and len(self.channels) > 1


@dataclass(frozen=True)
class InstallationRow:
    component: int
    stamp: float
    state: int
    """An index into the table's states, or -1 if the row gives none."""
    row: int


@dataclass(frozen=True)
class OutcomeRow:
    component: int
    stamp: float
    kind: Literal["failed", "removed"]
    mode: str | None
    row: int


@dataclass(frozen=True)
class ReplacementRow:
    component: int
    stamp: float
    member: str
    row: int


@dataclass(frozen=True)
class WorkRow:
    """Maintenance, or a ruling on the reading at its time."""

    component: int
    stamp: float
    kind: str
    note: str | None
    row: int


@dataclass(frozen=True)
class PlaceRow:
    """From this time on, the component is on this asset, or on the shelf if that is None."""

    component: int
    stamp: float
    asset: str | None
    position: str | None
    row: int
    stated: bool
    """Whether a row of type installation says so. If not, it was first seen there then."""


@dataclass(frozen=True)
class MeterLog:
    """One meter's readings, in order of time."""

    stamps: Floats
    values: Floats
    rows: Ints


@dataclass(frozen=True)
class Usage:
    """A column of hours or cycles that stands beside dates."""

    meter: str
    own: bool
    """Whether it counts each component's own life, and not its asset's."""
    logs: dict[str, MeterLog]
    """By the name of the component if it is its own, and else of the asset."""


@dataclass(frozen=True)
class RemainingLife:
    """A component failed this long after its last event, which another table gives."""

    component: int
    duration: float
    row: int


Milestone = InstallationRow | PlaceRow | ReplacementRow | WorkRow | OutcomeRow


@dataclass(frozen=True)
class Content:
    """One entry for each component and time that has a value or a state, sorted by those two."""

    components: tuple[str, ...]
    places: tuple[tuple[PlaceRow, ...], ...]
    """For each component, its first place and then its moves. Empty where the file names none."""
    initial_ages: tuple[float | None, ...]
    prior_usage: tuple[dict[str, float], ...]
    """These two have one entry for each component."""
    dated: bool
    """Whether the times are dates though the components age by usage."""
    usage: tuple[Usage, ...]
    installed_at_first_row: bool
    attributes: tuple[Attributes, ...]
    """One for each component."""
    attribute_names: tuple[str, ...]
    clock: ClockKind
    channels: tuple[str, ...]
    """The names of the columns of `values`: `SIGNAL` where there is one, the sensors, and then the
    conditions. Empty where there is the signal alone."""
    conditions: tuple[str, ...]
    states: tuple[str, ...]
    component_index: Ints
    stamps: Floats
    rows: Ints
    """Each entry's row in the file, counted from 1 as a spreadsheet counts."""
    values: Floats
    """A row for each entry and at least one column. NaN where empty."""
    state_index: Ints
    """An index into `states`, or -1 where the entry has no state."""
    installations: tuple[InstallationRow, ...]
    """At most one for each component."""
    outcomes: tuple[OutcomeRow, ...]
    """At most one for each component, sorted by component."""
    replacements: tuple[ReplacementRow, ...]
    """Sorted by component, then time."""
    maintenance: tuple[WorkRow, ...]
    rulings: tuple[WorkRow, ...]
    """Both are sorted by component, then time."""
    remaining_lives: tuple[RemainingLife, ...]
    markers: tuple[float, ...]
    """The numbers among `values` that stand for a missing reading."""

    def measured(self, column: int = 0) -> Bools:
        """Which entries have a value in this column that is no marker."""
        values = self.values[:, column]
        return np.asarray(~np.isnan(values) & ~np.isin(values, self.markers))

    def entries_of(self, component: int) -> slice:
        return slice(*self.component_index.searchsorted([component, component + 1]).tolist())

    def usage_by(self, meter: str, own: bool) -> dict[str, MeterLog]:
        return next(
            (each.logs for each in self.usage if (each.meter, each.own) == (meter, own)), {}
        )

    @property
    def assets(self) -> tuple[str | None, ...]:
        """Each component's latest."""
        return tuple(places[-1].asset if places else None for places in self.places)

    @property
    def milestones(self) -> tuple["Milestone", ...]:
        """The rows that have a time, but need not be entries."""
        moves = [place for places in self.places for place in places if self.dated or place.stated]
        work = (*self.maintenance, *self.rulings)
        return (*self.installations, *moves, *self.replacements, *work, *self.outcomes)

    @property
    def observed(self) -> Bools:
        """Which entries have a value."""
        return np.asarray(~np.isnan(self.values).all(axis=1))


@dataclass(frozen=True)
class Table(Content):
    """A file's content, with an account of how it was read."""

    reading: FileReading
