"""Transitions that are stored once for an asset, and count for every component on it."""

import time
from collections.abc import Mapping, Sequence
from math import inf

from sqlalchemy import Connection

from app.core.support.words import listed
from app.families.shared.document import FamilyDocument
from app.schemas.clock import ClockKind, stamp_of
from app.schemas.events import Receipt, Transition
from app.services import monitoring
from app.services.access.callers import Caller
from app.services.errors import Invalid
from app.services.events.appending import (
    Findings,
    Locate,
    Numbered,
    future_times,
    new_events,
    unlisted_transitions,
)
from app.services.events.history import asset_clock
from app.services.events.moves import serving, transitions_counted
from app.services.lookup import documents_of
from app.services.models import compatibility
from app.store import assets, components, events, mountings
from app.store.assets import AssetRow
from app.store.components import ComponentRow, HistoryChange
from app.store.database import Database
from app.store.events import TRANSITION
from app.store.mountings import Mounting


def post_asset_transitions(
    database: Database, caller: Caller, asset: str, batch: Sequence[Transition], locate: Locate
) -> Receipt:
    caller.require_asset(asset, f"'{asset}'")
    if not batch:
        return Receipt(accepted=0, duplicates=0)
    receipt = database.write(lambda connection: _record(connection, caller, asset, batch, locate))
    monitoring.count_events(receipt.accepted, receipt.duplicates)
    return receipt


def record_asset_change(
    connection: Connection,
    asset: AssetRow,
    mounted: Sequence[ComponentRow],
    places: dict[int, list[Mounting]],
    clock: str,
    times: Sequence[float],
) -> None:
    """Record that an asset gained or lost transitions. It and its components are locked."""
    earliest, latest = min(times), max(times)
    changes = [
        HistoryChange(
            row,
            transitions_counted(places[row.log], times) if row.moved else len(times),
            earliest,
            latest,
            row.ended_at,
        )
        for row in serving(mounted, places, earliest)
    ]
    components.record_changes(connection, changes, time.time())
    assets.record_changes(connection, asset, clock, len(times))


def _record(
    connection: Connection, caller: Caller, name: str, batch: Sequence[Transition], locate: Locate
) -> Receipt:
    asset = assets.lock(connection, name)
    mounted = components.lock_on_asset(connection, name)
    places, documents = mountings.on_asset(connection, name), documents_of(connection, mounted)
    clock = _clock(asset, mounted, documents, batch[0])
    findings = Findings(batch, locate)
    checked: list[Numbered] = []
    for index, transition in enumerate(batch):
        try:
            stamp, state = stamp_of(transition["time"], clock), transition["state"]
            checked.append(((stamp, TRANSITION, "", state, None, None, None, None, None), index))
        except ValueError as error:
            findings.add(Invalid, index, "time", str(error))
    fresh = new_events(connection, asset.log, inf, checked, findings)
    findings.refuse_if_any()
    if fresh:
        times, now = [content[0] for content, _ in fresh], time.time()
        affected = serving(mounted, places, min(times))
        counting = compatibility.require_shared_clock(name, affected, documents)
        events.append(connection, [(asset.log, *new, now, caller.name) for new, _ in fresh])
        for key, document in counting.items():
            theirs = [row for row in mounted if (row.model, row.model_revision) == key]
            _find_unknown_states(connection, asset, fresh, theirs, places, document, findings)
        findings.refuse_if_any()
        record_asset_change(connection, asset, mounted, places, clock, times)
        models = list(counting.values())
        findings.warnings.update(unlisted_transitions(connection, asset.log, fresh, None, models))
        findings.warnings.update(future_times(max(times), clock, now))
    if not mounted:
        findings.warnings.add(
            f"No component is on '{name}' yet. The transitions wait for the first."
        )
    duplicates = len(batch) - len(fresh)
    return Receipt(accepted=len(fresh), duplicates=duplicates, warnings=sorted(findings.warnings))


def _clock(
    asset: AssetRow,
    mounted: Sequence[ComponentRow],
    documents: Mapping[tuple[str, int], FamilyDocument],
    first: Transition,
) -> ClockKind:
    """The kind of the asset's times: that of its log, its components, or its first transition."""
    if asset.clock:
        return asset_clock(asset)
    aboard = (row for row in mounted if row.ended_at is None and row.asset == asset.id)
    kinds = (row.clock for row in aboard if documents[row.model, row.model_revision].state_names)
    written: ClockKind = "calendar" if isinstance(first["time"], str) else "usage"
    return next(kinds, written)


def _find_unknown_states(
    connection: Connection,
    asset: AssetRow,
    fresh: Sequence[Numbered],
    mounted: Sequence[ComponentRow],
    places: dict[int, list[Mounting]],
    document: FamilyDocument,
    findings: Findings,
) -> None:
    """A transition counts for a model while its components serve, or if it starts one of them."""
    unknown = [
        (new[0], new[3], index) for new, index in fresh if new[3] not in document.state_names
    ]
    if not unknown:
        return
    stints = [(row, place) for row in mounted for place in places[row.log]]
    since = min(place.since for _, place in stints)
    until = max(
        min(each.end, inf if row.ended_at is None else row.ended_at) for row, each in stints
    )
    installations = {each.since for row, each in stints if each.number or not row.initial_state}
    starting = {events.last_transition(connection, asset.log, at) for at in installations}
    for stamp, state, index in unknown:
        if since < stamp <= until or (stamp, state) in starting:
            message = (
                f"The model '{mounted[0].model}', of a component on this asset, has no state "
                f"'{state}'. Add it, or give one of {listed(document.state_names)}."
            )
            findings.add(Invalid, index, "state", message)
