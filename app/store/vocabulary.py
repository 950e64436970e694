"""The names and values that stored histories use, which a model must go on knowing."""

import json
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, case, func, select

from app.store.events import OBSERVATION, last_transition
from app.store.mountings import END
from app.store.tables import assets, components, events, mountings


@dataclass(frozen=True)
class Vocabulary:
    states: set[str]
    members: set[str]
    modes: set[str]
    has_signal: bool
    channel_sets: set[frozenset[str]]
    """Of the observations that carry channels."""


@dataclass(frozen=True)
class AssetVocabulary:
    clocks: set[tuple[str, str]]
    """The kinds of times of an asset and of a component on it."""
    states: set[str]


def of_components(connection: Connection, chosen: ColumnElement[bool]) -> Vocabulary:
    theirs = events.c.log.in_(select(components.c.log).where(chosen))
    names = select(events.c.state, events.c.member, events.c.mode).distinct()
    used = connection.execute(names.where(theirs & (events.c.type != OBSERVATION))).all()
    first_state = func.coalesce(components.c.initial_state, components.c.default_state)
    initial = connection.scalars(select(first_state).distinct().where(chosen))
    signal = select(events.c.value).where(theirs & events.c.value.is_not(None)).limit(1)
    vectors = select(events.c.channel_values).where(theirs & events.c.channel_values.is_not(None))
    texts = connection.scalars(vectors.execution_options(yield_per=5000))
    return Vocabulary(
        states={state for state in (*initial, *(row.state for row in used)) if state},
        members={row.member for row in used if row.member},
        modes={row.mode for row in used if row.mode},
        has_signal=connection.scalar(signal) is not None,
        channel_sets={frozenset(json.loads(text)) for text in texts},
    )


def of_their_assets(connection: Connection, chosen: ColumnElement[bool]) -> AssetVocabulary:
    """What the assets' logs hold for the time that the chosen components were on them."""
    on_assets = components.join(mountings).join(assets, mountings.c.asset == assets.c.id)
    logged = chosen & assets.c.clock.is_not(None)
    ended_at = func.coalesce(components.c.ended_at, float("inf"))
    until = case((ended_at < END, ended_at), else_=END)
    pair = (assets.c.log, assets.c.clock, components.c.clock)
    served = select(*pair, func.min(mountings.c.since), func.max(until)).select_from(on_assets)
    found = AssetVocabulary(set(), set())
    for log, theirs, own, since, end in connection.execute(
        served.where(logged).group_by(*pair)
    ).all():
        during = (events.c.log == log) & (events.c.time > since) & (events.c.time <= end)
        found.clocks.add((theirs, own))
        found.states.update(connection.scalars(select(events.c.state).distinct().where(during)))
    inherits = components.c.initial_state.is_(None) | (mountings.c.number > 0)
    arrivals = select(assets.c.log, mountings.c.since).select_from(on_assets)
    for log, since in connection.execute(arrivals.where(logged & inherits).distinct()).all():
        if inherited := last_transition(connection, log, since):
            found.states.add(inherited[1])
    return found
