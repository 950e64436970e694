"""Dividing events at an overhaul, after which a part is as new and its own age starts again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.core.detector import layout
from app.core.history import Events, Installation, Maintenance
from app.core.screening.stage import Screened, Stage, StageState


class Overhaul(NamedTuple):
    age: float
    earlier: Events
    screened: Screened
    """`earlier`, judged as final."""
    later: Events
    """With ages that count from the overhaul."""

    def installation(self, before: Installation) -> Installation:
        """That of the life which begins here."""
        state, clock_time = self.screened.state.state, before.clock_time + self.age
        return replace(before, state=state, clock_time=clock_time, age=0.0)


def first_overhaul(stage: Stage, state: StageState, events: Events) -> Overhaul | None:
    """`events` are `explicit`. A reading with the overhaul's stamp goes on the side it fits."""
    places = np.flatnonzero(events.maintenance_kinds == Maintenance.OVERHAUL)
    if places.size == 0:
        return None
    place = int(places[0])
    age, stamp = float(events.maintenance_times[place]), events.maintenance_stamps[place]
    transitions = int(np.searchsorted(events.transition_times, age, "right"))
    replacements = int(np.searchsorted(events.replacement_times, age, "right"))

    def divided(rows: int) -> Overhaul:
        earlier, later = events.split(transitions, rows, replacements, place)
        later = later.split(0, 0, 0, 1)[1]
        return Overhaul(age, earlier, stage.run(state, earlier, final=True), later.older_by(-age))

    first, end = (
        int(np.searchsorted(events.observation_stamps, stamp, s)) for s in ("left", "right")
    )
    found = divided(first)
    if first == end or _is_as_new(stage, found.screened.state, found.later):
        return found
    return divided(end)


def _is_as_new(stage: Stage, state: StageState, later: Events) -> bool:
    """Whether most sensors' next readings are nearer the level when new than their last."""
    tracks, facts = state.tracks, stage.facts
    levels = stage.run(stage.start(state.state), later.taken(observations=slice(1)), True)
    own = levels.state.tracks[:, layout.START]
    counts = tracks[:, layout.COUNT].astype(int)
    worn = tracks[np.arange(stage.size), layout.LEVELS + counts - 1]
    worn = np.where(counts > 0, worn, facts[:, layout.THRESHOLD])
    new = np.where(
        np.isnan(facts[:, layout.INITIAL]), tracks[:, layout.START], facts[:, layout.INITIAL]
    )
    return bool(np.nansum(np.sign(np.abs(own - worn) - np.abs(own - new))) > 0)
