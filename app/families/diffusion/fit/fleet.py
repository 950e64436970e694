"""A fleet's readings and loads as flat arrays, which the fits of all shapes share.

It also fixes the origins of the validation forecasts: five ages, the same for every unit but for
its attributes. A unit that they make twice as fast has its origins at half those ages.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from app.core.environment.base import Environment
from app.core.environment.load_path import LoadPath
from app.core.fitting.fleet import FleetReadings, UnitReadings, deal_folds
from app.core.support.arrays import Floats, Ints
from app.core.support.caching import cached_property
from app.core.time_scale import TimeScale
from app.families.diffusion.conditions import carried_forward
from app.families.diffusion.effects import LARGEST_LOG_FACTOR, NumberEffect
from app.families.diffusion.model import exposures

MOST_FOLDS = 8
"""A judgement: each fold costs a refit of the prior, and of a random environment."""
_ORIGIN_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
"""The middles of five equal parts of the fleet's total time in service. Shares of a unit's own
life would not do: they would leak that life into its forecast."""


@dataclass(frozen=True)
class LoadForecasts:
    """The law of the mean load from each origin to its unit's end: (forecasts, 2 * columns)."""

    means: Floats
    sds: Floats


@dataclass(frozen=True)
class ConditionPieces:
    """The fleet's intervals, cut wherever a condition was logged. A row is a piece."""

    intervals: Ints
    """Each unit has an interval up to each of its readings, and then one up to its end."""
    durations: Floats
    loads: Floats
    """Each piece's part of its interval's mean load."""
    values: Floats
    """(pieces, conditions): those that held, or NaN."""
    usual_factors: Floats | None = None
    """At each reading, the unit's mean factor so far. None while no condition acts."""


@dataclass(frozen=True)
class DiffusionFleet(FleetReadings):
    """A reading's row of `loads` and `jumps` describes the interval that ends at it."""

    loads: Floats
    """(readings, 2 * columns): the mean load over the interval, then zeros for the offsets."""
    jumps: Floats
    """(readings, 2 * columns): zeros for the rates, then the change in the state indicators."""
    last_loads: Floats
    """(units, 2 * columns): the mean load between the last reading and the unit's end."""
    folds: Ints
    """The units of one fold are held out together."""
    load_forecasts: LoadForecasts | None = None
    """None where the future environment is known."""
    paces: Floats | None = None
    """(units,): about how fast the attributes make each unit age. They only place the origins."""
    conditions: ConditionPieces | None = None
    plain: "DiffusionFleet | None" = None
    """The same fleet before conditions acted on its loads."""

    @classmethod
    def of(
        cls,
        units: Sequence[UnitReadings],
        environment: Environment[Any],
        scale: TimeScale,
        conditions: int = 0,
    ) -> Self:
        """Loads are averaged on `scale`. For another time scale they are then approximate."""
        intervals = [_loads_and_jumps(unit, environment, scale) for unit in units]
        rows = np.concatenate([each[:-1] for each in intervals])
        is_rate = np.arange(rows.shape[1]) < environment.columns
        return cls.stack(
            units,
            loads=rows * is_rate,
            jumps=rows * ~is_rate,
            last_loads=np.array([each[-1] for each in intervals]) * is_rate,
            folds=deal_folds(range(len(units)), MOST_FOLDS),
            conditions=_pieces(units, environment, scale, conditions) if conditions else None,
        )

    def driven(self, names: Sequence[str], effects: Mapping[str, NumberEffect]) -> "DiffusionFleet":
        """The fleet with its loads multiplied by the factors of these conditions alone."""
        plain = self.plain or self
        pieces = plain.conditions
        if pieces is None or not effects:
            return plain
        each = np.array(
            [own.factors(pieces.values[:, names.index(n)]) for n, own in effects.items()]
        )
        logs = np.nansum(np.log(each), axis=0).clip(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)
        factors, known = np.exp(logs), pieces.durations * ~np.isnan(each).all(axis=0)
        ends = self.rows.lasts + 1 + np.arange(self.size)

        def by_interval(terms: Floats) -> Floats:
            return np.asarray(np.bincount(pieces.intervals, terms, ends[-1] + 1), dtype=float)

        def so_far(terms: Floats) -> Floats:
            own = np.delete(by_interval(terms), ends)
            totals = np.cumsum(own)
            return totals - self.rows.repeat((totals - own)[self.rows.firsts])

        loads = np.column_stack([by_interval(factors * column) for column in pieces.loads.T])
        loads = np.hstack([loads, np.zeros_like(loads)])
        # With no time yet under a known factor, the one about to hold is the usual one.
        following = np.delete(np.arange(ends[-1] + 1), ends) + 1
        usual = factors[np.searchsorted(pieces.intervals, following).clip(max=factors.size - 1)]
        time = so_far(known)
        np.divide(so_far(known * factors), time, out=usual, where=time > 1e-9 * self.median_end)
        readings = np.delete(loads, ends, axis=0)
        # A unit that crossed before its last reading has no time after it.
        unread = (self.ends > self.times[self.rows.lasts])[:, None]
        return replace(
            plain,
            loads=readings,
            last_loads=np.where(unread, loads[ends], readings[self.rows.lasts]),
            conditions=replace(pieces, usual_factors=usual),
            plain=plain,
        )

    @cached_property
    def median_end(self) -> float:
        return float(np.median(self.ends))

    @property
    def median_start(self) -> float:
        """The median of the units' first readings."""
        return float(np.median(self.values[self.rows.firsts]))

    @cached_property
    def block_bounds(self) -> Ints:
        """(units, origins + 2): a unit's first row, its last row by each origin, and its last."""
        firsts, earlier = (
            self.rows.firsts,
            self.times[:, None] <= self.rows.repeat(self._origin_ages),
        )
        seen = np.add.reduceat(earlier, firsts, dtype=np.int64)
        latest = firsts[:, None] + np.maximum(seen - 1, 0)
        return np.ascontiguousarray(np.column_stack([firsts, latest, self.rows.lasts]))

    @cached_property
    def forecasts(self) -> tuple[Ints, Ints]:
        """The unit and the origin of each validation forecast.

        There is one wherever a unit has a reading since the origin before, and has not ended.
        """
        latest = self.block_bounds[:, 1:-1]
        fresh = np.diff(latest, axis=1, prepend=-1) > 0
        started = self.times[latest] <= self._origin_ages
        units, origins = np.nonzero(fresh & started & (self._origin_ages < self.ends[:, None]))
        return units, origins

    @cached_property
    def _origin_ages(self) -> Floats:
        """(units, origins)."""
        paces = np.ones(self.size) if self.paces is None else self.paces
        entries, ends = self.times[self.rows.firsts] * paces, self.ends * paces
        ages = np.linspace(entries.min(), ends.max(), 257)
        served = np.clip(ages[:, None], entries, ends).sum(axis=1) - entries.sum()
        origins = np.interp(np.array(_ORIGIN_SHARES) * served[-1], served, ages)
        return np.asarray(origins / paces[:, None])


def _loads_and_jumps(unit: UnitReadings, environment: Environment[Any], scale: TimeScale) -> Floats:
    """The mean load and the jumps up to each reading, and then up to the unit's end."""
    columns = environment.columns
    if columns == 1:
        return np.tile([1.0, 0.0], (unit.times.size + 1, 1))
    times = np.append(unit.times, max(unit.end, unit.times[-1]))
    rows = exposures(_path(unit, environment), 0.0, times, scale)
    spans = np.diff(scale(times), prepend=0.0)
    rows[:, :columns] /= np.where(spans > 0, spans, 1.0)[:, None]
    if spans[-1] == 0:
        rows[-1] = rows[-2]
    return rows


def _path(unit: UnitReadings, environment: Environment[Any]) -> LoadPath:
    """From new to the unit's end."""
    history = unit.history
    log, path = environment.from_new(history.installation, history.events)
    held = np.array([max(unit.end - history.events.last_time, 0.0)])
    return path.then(
        LoadPath(held, environment.load(log)[None], np.zeros((1, environment.columns)))
    )


def _pieces(
    units: Sequence[UnitReadings], environment: Environment[Any], scale: TimeScale, count: int
) -> ConditionPieces:
    """The conditions are the last `count` columns of an observation."""
    parts, first = [], 0
    for unit in units:
        events, times = unit.history.events, np.append(unit.times, max(unit.end, unit.times[-1]))
        logged = events.observation_times
        edges = np.union1d(np.append(0.0, times), logged[logged < times[-1]])
        intervals = np.searchsorted(times, edges[1:])
        spans = np.diff(scale(times), prepend=0.0)[intervals]
        loads = exposures(_path(unit, environment), 0.0, edges[1:], scale)[:, : environment.columns]
        rows = np.vstack([np.full(count, np.nan), events.observation_values[:, -count:]])
        held = carried_forward(rows)[np.searchsorted(logged, edges[:-1], side="right")]
        shares = loads / np.where(spans > 0, spans, 1.0)[:, None]
        parts.append((first + intervals, np.diff(edges), shares, held))
        first += times.size
    intervals, durations, loads, values = (
        np.concatenate(each) for each in zip(*parts, strict=True)
    )
    return ConditionPieces(intervals, durations, loads, values)
