"""The sufficient statistics of a system's history, and how events fold into them.

Readings update each member's `SlopeStatistics`, from the slopes of `increments`. A replacement
resets those of its member. One that has no reading after it yet is kept in a list, because a
forecast must simulate the system through it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from app.core.errors import ModelError
from app.core.history import Events
from app.core.stats.conjugate import NormalInverseGamma, SlopeStatistics
from app.core.support.arrays import Bools, Floats, Ints
from app.families.coupled.forecast.paths import InitialCondition, mean_path
from app.families.coupled.inference.increments import Increments, own_slopes
from app.families.coupled.system import System

MOST_UNREAD_REPLACEMENTS = 24
"""A judgement. It bounds the summary, and the normals of a path: each new part takes two."""


@dataclass(frozen=True)
class Summary:
    """Signals and rates keep their own signs here."""

    time: float
    signals: Floats
    """At `time`, which is the latest reading or the installation; NaN if not known."""
    read: bool
    """False where `signals` is a projection past replacements that there was no room to keep."""
    signs: Floats
    """1 for a signal that rises, -1 for one that falls and 0 until that is known."""
    new_signals: Floats
    """The signals of new parts; where the model has none, the first reading."""
    statistics: SlopeStatistics
    """On the parts that were in place at `time`."""
    crossed: Bools
    """Whether the present part is at or past its threshold, by its latest reading."""
    replacement_times: Floats
    """The ages of the replacements after `time`."""
    replacement_members: Ints
    estimated: Bools
    """Which of `signals` are projections, as those members' readings were set aside."""

    @property
    def located(self) -> bool:
        return not np.isnan(self.signals).any()

    @property
    def present_statistics(self) -> SlopeStatistics:
        return self.statistics.only(~np.isin(np.arange(self.signs.size), self.replacement_members))

    def initial_condition(
        self, system: System, prior: NormalInverseGamma, age: float
    ) -> InitialCondition:
        present = prior.updated(self.statistics).signed(self.signs)
        return InitialCondition(
            system.oriented(self.signs),
            self.signs * self.signals,
            present.concatenated(prior.signed(self.signs).take(self.replacement_members)),
            self.signs * self.new_signals,
            self.replacement_times - self.time,
            self.replacement_members,
            age - self.time,
            ~self.crossed,
        )


def fold(system: System, prior: NormalInverseGamma, summary: Summary, events: Events) -> Summary:
    times, values = events.observation_times, events.observation_values
    if times.size and values.shape[1] != system.size:
        raise ModelError("Give a value for every member in each observation.")
    first, jumps = 0, events.observation_jumps
    jumped = jumps != 0 if jumps.size else np.zeros(values.shape, dtype=bool)
    ends = np.searchsorted(times, events.replacement_times, side="right")
    replacements = zip(ends, events.replacement_times, events.replacement_members, strict=True)
    for end, time, member in replacements:
        rows = slice(first, end)
        summary = _screened(system, prior, summary, times[rows], values[rows], jumped[rows])
        summary, first = _replaced(system, prior, summary, float(time), int(member)), end
    return _screened(system, prior, summary, times[first:], values[first:], jumped[first:])


def _screened(
    system: System,
    prior: NormalInverseGamma,
    summary: Summary,
    times: Floats,
    values: Floats,
    jumped: Bools,
) -> Summary:
    """Take in readings of which some follow a jump, and some were set aside.

    The increment of either kind teaches nothing. A member that lacks a reading goes on at its mean
    rate, so that one failed sensor does not hide the others.
    """
    first, lacking = 0, np.isnan(values)
    for row in np.flatnonzero((lacking | jumped).any(axis=1)).tolist():
        summary, first = _read(system, prior, summary, times[first:row], values[first:row]), row + 1
        filled = values[row]
        if lacking[row].any():
            filled = np.where(lacking[row], _projected(system, prior, summary, times[row]), filled)
        if not (lacking[row].all() or np.isnan(filled).any()):
            summary = replace(summary, estimated=summary.estimated | lacking[row] | jumped[row])
            summary = _read(system, prior, summary, times[row:first], filled[None])
            summary = replace(summary, estimated=lacking[row])
    return _read(system, prior, summary, times[first:], values[first:])


def _read(
    system: System, prior: NormalInverseGamma, summary: Summary, times: Floats, values: Floats
) -> Summary:
    if times.size == 0:
        return summary
    signs = system.directions(summary.signs, values[0])
    rising, variances = system.oriented(signs), prior.typical_variance
    before = np.where(np.isnan(summary.signals), values[0], summary.signals)
    signals, durations = signs * np.vstack([before, values]), np.diff(times, prepend=summary.time)
    increments = Increments(signals[:-1], signals[1:], durations)
    slopes, weights = own_slopes(rising, variances, increments)
    slopes *= signs
    # The first increment counts only for members whose drift is known all through it.
    replaced = np.isin(np.arange(system.size), summary.replacement_members)
    unknown = np.isnan(summary.signals) | replaced | summary.estimated | (not summary.read)
    if unknown.any():
        driven_by = np.isfinite(shortest_path(system.effects != 0, unweighted=True))
        weights[0, driven_by[:, unknown].any(axis=1)] = 0.0
    undriven = ~system.effects.any(axis=1)
    for member in np.flatnonzero(
        replaced & undriven & ~summary.estimated & np.isfinite(summary.new_signals)
    ):
        duration = times[0] - summary.replacement_times[summary.replacement_members == member][-1]
        slopes[0, member] = (values[0, member] - summary.new_signals[member]) / duration
        weights[0, member] = duration
    return Summary(
        float(times[-1]),
        values[-1].copy(),
        True,
        signs,
        np.where(np.isnan(summary.new_signals), values[0], summary.new_signals),
        summary.present_statistics.merged(SlopeStatistics.of(slopes, weights)),
        signals[-1] >= rising.thresholds,
        summary.replacement_times[:0],
        summary.replacement_members[:0],
        np.zeros(system.size, dtype=bool),
    )


def _replaced(
    system: System, prior: NormalInverseGamma, summary: Summary, time: float, member: int
) -> Summary:
    summary = replace(
        summary,
        crossed=summary.crossed & (np.arange(system.size) != member),
        replacement_times=np.append(summary.replacement_times, time),
        replacement_members=np.append(summary.replacement_members, member),
    )
    if time == summary.time:
        return _past_first_replacement(summary, summary.signals)
    if summary.replacement_times.size <= MOST_UNREAD_REPLACEMENTS:
        return summary
    signals = _projected(system, prior, summary, float(summary.replacement_times[0]))
    return replace(_past_first_replacement(summary, signals), read=False)


def _past_first_replacement(summary: Summary, signals: Floats) -> Summary:
    replaced = np.arange(signals.size) == summary.replacement_members[0]
    return replace(
        summary,
        time=float(summary.replacement_times[0]),
        signals=np.where(replaced, summary.new_signals, signals),
        statistics=summary.statistics.only(~replaced),
        estimated=summary.estimated & ~replaced,
        replacement_times=summary.replacement_times[1:],
        replacement_members=summary.replacement_members[1:],
    )


def _projected(system: System, prior: NormalInverseGamma, summary: Summary, age: float) -> Floats:
    """The signals at `age`, after any replacement then, at the mean rates and without noise."""
    if not summary.located:
        return summary.signals
    initial = summary.initial_condition(system, prior, float(age))
    path = mean_path(initial, initial.now, initial.now, None, np.array([initial.now]))
    return np.asarray(summary.signs * np.minimum(path.signals[0, 0], initial.system.thresholds))
