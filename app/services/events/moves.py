"""Keeping a component's mountings true to its registration and its moves.

A position holds one component at a time. One that another displaces is on the shelf from then
until its own next move. That is worked out from all the moves, and never stored as an event, so
the moves of a swap may arrive in any order.
"""

import json
import time
from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection

from app.schemas.clock import ClockKind, time_of
from app.services.errors import Conflict
from app.services.lookup import documents_of, model_of
from app.services.models import compatibility
from app.store import assets, components, events, meters, mountings
from app.store.components import ComponentRow
from app.store.events import EventRow
from app.store.mountings import Mounting


class Place(NamedTuple):
    since: float
    asset: str | None
    position: str | None

    @classmethod
    def of(cls, move: EventRow) -> "Place":
        details = json.loads(move.details or "{}")
        return cls(move.time, details.get("asset"), details.get("position"))


def places_of(connection: Connection, component: ComponentRow) -> list[Place]:
    """That of the registration, and then that of each move."""
    found = mountings.of(connection, component)
    return [Place(each.since, each.asset, each.position) for each in found]


def transitions_counted(places: Iterable[Mounting], times: Sequence[float]) -> int:
    """How many of an asset's transitions count in the version of a history with these mountings."""
    return sum(after < stamp <= until for after, until in map(_counted, places) for stamp in times)


def serving(
    rows: Iterable[ComponentRow], places: dict[int, list[Mounting]], since: float
) -> list[ComponentRow]:
    """Those that were in service on the asset of these mountings at a stamp, or after it."""
    return [
        row
        for row in rows
        if (row.ended_at is None or row.ended_at >= since)
        and any(each.end >= since for each in places.get(row.log, ()))
    ]


def lock_assets(connection: Connection, ids: Sequence[str], others: Iterable[str] = ()) -> None:
    """Before locking components that may move: lock the assets they have been on, and others."""
    for name in sorted({*mountings.assets_of(connection, ids), *others}):
        assets.lock(connection, name)


def record_moves(
    connection: Connection,
    component: str,
    added: Sequence[EventRow] = (),
    voided: Sequence[EventRow] = (),
) -> list[str]:
    """Follow the moves that a locked component's log has gained or lost. Gives warnings."""
    row = components.lock(connection, [component])[component]
    first, *moves = places_of(connection, row)
    gone = {move.time for move in voided}
    moves = [place for place in moves if place.since not in gone] + [*map(Place.of, added)]
    before, places = mountings.of(connection, row), [first, *sorted(moves)]
    warnings = remount(connection, row, before, places)
    document = model_of(connection, row).document
    if added or voided:
        compatibility.require_compatible(connection, components.matching(log=row.log), document)
    for place in places if document.state_names and added else ():
        require_one_clock(connection, place)
    if row.clock == "usage" and any(Place.of(move).asset for move in added):
        warnings.append(numeric_move_warning(row.id))
    return warnings


def numeric_move_warning(component: str) -> str:
    return (
        f"'{component}' has numeric times, which stay on the clock that it was registered with. "
        "Times in the new asset's own hours or cycles would be taken for its age. Go on counting "
        "as before, or register it under a new id with a date for `installed_at`, and its `age`."
    )


def require_one_clock(connection: Connection, place: Place) -> None:
    """Refuse unless the components that take this asset's states from then on share a clock."""
    asset = assets.find(connection, place.asset) if place.asset else None
    if asset and asset.clock:
        mounted = components.lock_on_asset(connection, asset.id)
        mounted = serving(mounted, mountings.on_asset(connection, asset.id), place.since)
        compatibility.require_shared_clock(asset.id, mounted, documents_of(connection, mounted))


def remount(
    connection: Connection, row: ComponentRow, before: Sequence[Mounting], places: Sequence[Place]
) -> list[str]:
    """Give a locked component these places in order. Warns of each displacement."""
    ends = [*(place.since for place in places[1:]), None]
    after = [
        Mounting(row.log, number, place.asset, place.position, place.since, until)
        for number, (place, until) in enumerate(zip(places, ends, strict=True))
    ]
    for name in sorted({each.asset for each in (*before, *after) if each.asset}):
        assets.lock(connection, name)
    mountings.replace(connection, after)
    changed, warnings = {row.id}, []
    positions = {(each.asset, each.position) for each in (*before, *after) if each.position}
    known = {each.displaced_at for each in before}
    for asset, position in sorted(positions):
        for occupant, at, successor in _displace(connection, asset or "", position, row.clock):
            changed.add(occupant)
            if at is not None and (occupant != row.id or at not in known):
                warnings.append(_displacement(connection, occupant, successor, position, at))
    for each in components.lock(connection, sorted(changed)).values():
        version = each.history_version
        if each.id == row.id:
            version += _asset_version(connection, after) - _asset_version(connection, before)
        _settle(connection, each._replace(history_version=max(version, 0)))
    return warnings


def _displace(
    connection: Connection, asset: str, position: str, clock: ClockKind
) -> list[tuple[str, float | None, str]]:
    """Each occupant whose end in a position changes, with that end and its successor."""
    there = mountings.in_position(connection, asset, position, clock)
    there = [(name, each) for name, each in there if each.until != each.since]
    changes = []
    for index, (name, each) in enumerate(there):
        successor, following = there[index + 1] if index + 1 < len(there) else ("", None)
        at = following.since if following else None
        if at == each.since:
            _refuse_two_at_once(connection, [name, successor], position, at)
            at = None
        if at is not None and each.until is not None and each.until <= at:
            at = None
        if at != each.displaced_at:
            mountings.displace(connection, each, at)
            changes.append((name, at, successor))
    return changes


def _refuse_two_at_once(connection: Connection, ids: list[str], position: str, at: float) -> None:
    """Parts that each count from their own 0 may follow one another, once the first has ended."""
    one, other = components.lock(connection, ids).values()
    if one.clock == "calendar" or (one.ended_at is None and other.ended_at is None):
        raise Conflict.at(
            "position",
            f"'{one.id}' and '{other.id}' would both go into the position '{position}' at "
            f"{time_of(at, one.clock)}. Correct the time or the position of one of them.",
        )


def _displacement(
    connection: Connection, occupant: str, successor: str, position: str, at: float
) -> str:
    row = components.lock(connection, [occupant])[occupant]
    taken = f"'{successor}' takes the position '{position}' at {time_of(at, row.clock)}"
    if row.ended_at is not None and row.ended_at <= at:
        return f"{taken}, after '{occupant}', whose service had ended."
    return (
        f"{taken}, so '{occupant}' is on the shelf from then. Post its outcome or its next "
        "installation, if it has one."
    )


def _settle(connection: Connection, row: ComponentRow) -> None:
    """Bring a locked component's row into line with its mountings."""
    places = mountings.of(connection, row._replace(moved=True))
    last, high_water = places[-1], row.high_water
    ended_at = inf if row.ended_at is None else row.ended_at
    shelved = last.displaced_at is not None and last.displaced_at < ended_at
    # No asset is locked here: a displaced component's others would come out of order.
    for asset in meters.of_assets(
        connection, {each.asset for each in places if each.asset}
    ).values():
        span = events.span(connection, asset.row.log)
        high_water = max(high_water, span[1] if span else -inf)
    settled = row.rewritten(time.time())._replace(
        asset=None if shelved else last.asset,
        position=None if shelved else last.position,
        moved=len(places) > 1 or last.displaced_at is not None,
        high_water=high_water,
    )
    components.replace(connection, settled)


def _counted(place: Mounting) -> tuple[float, float]:
    return (place.since if place.number else -inf), (inf if place.until is None else place.until)


def _asset_version(connection: Connection, places: Iterable[Mounting]) -> int:
    version = 0
    for place in places:
        if place.asset and (asset := assets.find(connection, place.asset)):
            whole = _counted(place) == (-inf, inf)
            version += (
                asset.history_version
                if whole
                else events.changes_between(connection, asset.log, *_counted(place))
            )
    return version
