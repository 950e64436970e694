"""Screening a run of events within one life, from a state of bounded size.

A reading is *settled* once the later readings that may bear on it have come. Its verdict is then
final. The unsettled events are the *tail*, which is screened again with the next run.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.detector import layout
from app.core.detector.kernel import judge
from app.core.gauge import Declared, Gauge, Rules, Sensor
from app.core.history import Events, Maintenance, Ruling
from app.core.screening.record import UNREAD, Record
from app.core.support.arrays import Bools, Floats, Ints

MOST_ROWS, MOST_OTHERS = 256, 2048
"""A reading is settled, whatever it lacks, after so many observations or other events. Both are
judgements, which bound the tail."""
_BITS = {Maintenance.RESTORATION: layout.RESTORED, Maintenance.SENSOR_CHANGE: layout.SENSOR_CHANGED}


@dataclass(frozen=True)
class StageState:
    """After the settled events. Each array has an entry for each sensor."""

    tracks: Floats
    state: int
    """The environment's."""
    offsets: Floats
    """What sensor changes have added to the readings."""
    latest: Floats
    """The latest reading that the tests judged, less its offset; NaN before any."""
    crossings: Floats
    """The latest kept reading past the threshold since the last jump, or NaN."""
    unexpected: tuple[float, float] | None
    """The age and the value of a first reading that was far from the model's expectation."""
    record: Record


class Screened(NamedTuple):
    state: StageState
    events: Events
    """The settled events as a family takes them: NaN for what was set aside, and with jumps."""
    verdicts: Ints
    tail: Events


class Stage:
    def __init__(self, gauge: Gauge, rules: Rules) -> None:
        self.gauge, self.rules, self.size = gauge, rules, len(gauge.sensors)
        self._declared = rules.columns or (Declared(),) * self.size
        self.thresholds = np.array([each.threshold for each in gauge.sensors])
        self.facts = np.array([self._facts(each) for each in gauge.sensors]).reshape(self.size, -1)
        ends = [layout.THRESHOLD, layout.INITIAL]
        self.facts[:, ends] = self.on_scale(self.facts[:, ends].T).T

    def start(self, state: int) -> StageState:
        blank, record = np.full(self.size, np.nan), Record.blank(len(self._declared))
        tracks = layout.new_tracks(self.size)
        return StageState(tracks, state, np.zeros(self.size), blank, blank, None, record)

    def signs(self, state: StageState) -> Floats:
        """Each sensor's own, or else from its first kept reading towards its threshold."""
        given, thresholds = self.facts[:, layout.SIGN], self.facts[:, layout.THRESHOLD]
        guessed = np.where(state.tracks[:, layout.START] > thresholds, -1.0, 1.0)
        return np.where(given != 0, given, guessed)

    def past(self, state: StageState, values: Floats) -> Bools:
        """Whether the sensors' readings are at or past their thresholds."""
        return np.asarray(self.signs(state) * (values - self.thresholds) >= 0)

    def on_scale(self, values: Floats) -> Floats:
        """Rows of the sensors' readings, as levels."""
        if self.gauge.scale is None:
            return values
        levels, known = values.copy(), ~np.isnan(values[:, 0])
        levels[known, 0] = self.gauge.scale(values[known, 0])
        return levels

    def run(self, state: StageState, events: Events, final: bool) -> Screened:
        """`events` are `explicit`. If they are `final`, all are judged on what there is."""
        if not events.observation_times.size:
            events = replace(events, observation_values=np.empty((0, len(self._declared))))
        verdicts = self._ruled(events)
        values = np.where(verdicts == layout.KEPT, events.observation_values, np.nan)
        levels = self._levels(state, events, values)
        reach, forced = _reach(events)
        count = len(values) if final else _settled(levels, forced)
        settled, tail = _split_before(events, count)
        if count == 0 and settled.size == 0:
            return Screened(state, settled, verdicts[:0], tail)
        before, beside = _declarations(events, self.size)
        tracks, shape = state.tracks.copy(), (count, self.size)
        found, jumps, causes = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape, np.int64)
        judge(
            tracks,
            self.facts,
            np.array(self.gauge.time_scale(events.observation_times)),
            np.array(values[:, : self.size], order="C"),
            levels,
            events.observation_rulings == Ruling.KEEP,
            before,
            beside,
            reach,
            found,
            jumps,
            causes,
        )
        verdicts, values = verdicts[:count], values[:count]
        verdicts[:, : self.size] = np.where(found > 0, found, verdicts[:, : self.size])
        states = np.append(state.state, settled.transition_states)
        state = replace(state, tracks=tracks, state=int(states[-1]))
        if count == 0:
            return Screened(state, settled, verdicts, tail)
        jumps = self._in_own_units(jumps, levels[:count])
        return Screened(
            *self._applied(state, settled, values, verdicts, jumps, causes), verdicts, tail
        )

    def _applied(
        self,
        state: StageState,
        events: Events,
        values: Floats,
        verdicts: Ints,
        jumps: Floats,
        causes: Ints,
    ) -> tuple[StageState, Events]:
        """The state after these verdicts, and the events as a family takes them."""
        size, changes = self.size, np.where(causes == layout.SENSOR_CHANGED, jumps, 0.0)
        offsets = np.cumsum(np.vstack([state.offsets, changes]), axis=0)[1:]
        values[:, :size] -= offsets
        if self.gauge.scale is not None and offsets[:, 0].any():
            outside = ~np.isnan(values[:, 0]) & ~self.gauge.scale.takes(values[:, 0])
            values[outside, 0], verdicts[outside, 0] = np.nan, layout.OUT_OF_RANGE
        cleaned, moves = np.where(verdicts < layout.SPIKE, values, np.nan), np.zeros(values.shape)
        moves[:, :size] = np.where(causes & layout.RENEWED, 0.0, jumps - changes)
        past = self.past(state, cleaned[:, :size])
        # A jump forgets a crossing: infinity marks that, and is not kept.
        marks = np.where(past, cleaned[:, :size], np.where(jumps != changes, np.inf, np.nan))
        crossings, unexpected = _last(state.crossings, marks), state.unexpected
        for row, column in np.argwhere(verdicts == layout.UNEXPECTED)[:1]:
            unexpected = unexpected or (
                float(events.observation_times[row]),
                values.item(row, column),
            )
        state = replace(
            state,
            offsets=offsets[-1],
            latest=_last(state.latest, values[:, :size]),
            crossings=np.where(np.isinf(crossings), np.nan, crossings),
            unexpected=unexpected,
            record=state.record.after(
                events.observation_stamps, events.observation_values, verdicts, moves
            ),
        )
        return state, replace(events, observation_values=cleaned, observation_jumps=moves)

    def _ruled(self, events: Events) -> Ints:
        """The verdicts that need no test: by what the model declares, and by a person's word."""
        values, rulings = events.observation_values, events.observation_rulings[:, None]
        verdicts = np.zeros(values.shape, dtype=np.int64)
        for column, own in enumerate(self._declared):
            if own != Declared():
                read = values[:, column]
                verdicts[(read < own.low) | (read > own.high), column] = layout.OUT_OF_RANGE
                verdicts[np.isin(read, own.missing), column] = layout.MISSING
        verdicts = np.where(rulings == Ruling.KEEP, layout.KEPT, verdicts)
        if self.gauge.scale is not None:
            outside = ~self.gauge.scale.takes(values[:, 0]) & (verdicts[:, 0] == layout.KEPT)
            verdicts[outside, 0] = layout.OUT_OF_RANGE
        verdicts = np.where(rulings == Ruling.SET_ASIDE, layout.RULED_OUT, verdicts)
        return np.where(np.isnan(values), UNREAD, verdicts)

    def _levels(self, state: StageState, events: Events, values: Floats) -> Floats:
        if self.gauge.corrected is not None and len(values):
            stays = np.searchsorted(events.transition_times, events.observation_times, "right")
            states = np.append(state.state, events.transition_states)[stays]
            values = self.gauge.corrected(values, states)
        return np.array(self.on_scale(values[:, : self.size]), order="C")

    def _in_own_units(self, jumps: Floats, levels: Floats) -> Floats:
        if (scale := self.gauge.scale) is not None and (rows := jumps[:, 0] != 0).any():
            ends = levels[rows, 0]
            jumps[rows, 0] = scale.inverse(ends) - scale.inverse(ends - jumps[rows, 0])
        return jumps

    def _facts(self, own: Sensor) -> list[float]:
        """In the order of `layout`."""
        tests = self.rules.screen * (1 + (self.rules.steps and own.steps))
        return [
            *(own.threshold, own.sign, own.initial, own.initial_sd, own.span, own.noise_sd),
            *(own.variance, *own.rates, own.slack),
            *map(float, (own.rests, own.curves, tests, self.size)),
        ]


def _last(before: Floats, rows: Floats) -> Floats:
    """Each column's last number, or else its entry in `before`."""
    rows = np.vstack([before, rows])[::-1]
    return np.asarray(rows[np.argmax(~np.isnan(rows), axis=0), np.arange(before.size)])


def _reach(events: Events) -> tuple[Ints, int]:
    """For each row, the first that it may not see; and how many rows may wait no longer."""
    times, rows = events.observation_times, events.observation_times.size
    reach, forced = np.minimum(np.arange(rows) + MOST_ROWS + 1, rows), rows - MOST_ROWS
    if events.size - rows > MOST_OTHERS:
        others = (
            np.searchsorted(events.transition_times, times, "right")
            + np.searchsorted(events.replacement_times, times)
            + np.searchsorted(events.maintenance_stamps, events.observation_stamps)
        )
        reach = np.minimum(reach, np.searchsorted(others, others + MOST_OTHERS, "right"))
        forced = max(forced, int(np.searchsorted(others, events.size - rows - MOST_OTHERS)))
    return reach, max(forced, 0)


def _settled(levels: Floats, forced: int) -> int:
    """How many rows have, for each of their readings, more later ones than a test looks at."""
    read = ~np.isnan(levels[forced:])
    later = np.cumsum(read[::-1], axis=0)[::-1] - 1
    waiting = (read & (later <= layout.LOOK_AHEAD)).any(axis=1)
    waiting[-1:] = True  # a maintenance may yet come with the latest row's stamp
    return forced + int(waiting.argmax()) if waiting.size else forced


def _split_before(events: Events, row: int) -> tuple[Events, Events]:
    if row == events.observation_times.size:
        return events, Events()
    age = events.observation_times[row]
    return events.split(
        int(events.transition_times.searchsorted(age, "right")),
        row,
        int(events.replacement_times.searchsorted(age)),
        int(events.maintenance_stamps.searchsorted(events.observation_stamps[row])),
    )


def _declarations(events: Events, sensors: int) -> tuple[Ints, Ints]:
    """The bits declared before each row and after the last, and those with a row's very stamp."""
    stamps = events.observation_stamps
    before, beside = np.zeros((stamps.size + 1, sensors), np.int64), np.zeros(stamps.size, np.int64)
    for stamp, kind in zip(events.maintenance_stamps, events.maintenance_kinds, strict=True):
        row = int(np.searchsorted(stamps, stamp))
        if row < stamps.size and stamps[row] == stamp:
            beside[row] |= _BITS[kind]
        else:
            before[row] |= _BITS[kind]
    rows = np.searchsorted(events.observation_times, events.replacement_times, "right")
    before[rows, events.replacement_members] |= layout.RENEWED
    return before, beside
