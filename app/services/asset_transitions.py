"""Transitions that are stored once for an asset, and count for every component on it."""

import time
from collections.abc import Sequence
from math import inf

from sqlalchemy import Connection

from app.schemas.clock import ClockKind, stamp_of
from app.schemas.events import Receipt, Transition
from app.schemas.family import FamilyDocument
from app.services import compatibility, metrics
from app.services.appending import (
    Faults,
    Locate,
    Numbered,
    unlisted_transitions,
    unseen,
)
from app.services.callers import Caller
from app.services.errors import Invalid
from app.services.lookup import documents_of
from app.store import assets, components, events
from app.store.assets import AssetRow
from app.store.components import ComponentRow, HistoryChange
from app.store.database import Database
from app.store.events import TRANSITION


def post_asset_transitions(
    database: Database, caller: Caller, asset: str, batch: Sequence[Transition], locate: Locate
) -> Receipt:
    caller.require_asset(asset, f"'{asset}'")
    if not batch:
        return Receipt(accepted=0, duplicates=0)
    receipt = database.write(lambda connection: _record(connection, asset, batch, Faults(locate)))
    metrics.count_events(receipt.accepted, receipt.duplicates)
    return receipt


def tell_components(
    connection: Connection, asset: AssetRow, clock: str, times: Sequence[float]
) -> None:
    """Record that a locked asset gained or lost transitions at these times."""
    earliest, latest = min(times), max(times)
    changes = [
        HistoryChange(row, len(times), earliest, latest, row.ended_at)
        for row in components.lock_on_asset(connection, asset.id)
        if row.ended_at is None or row.ended_at >= earliest
    ]
    components.record_changes(connection, changes, time.time())
    assets.record_changes(connection, asset, clock, len(times))


def _record(
    connection: Connection, name: str, batch: Sequence[Transition], faults: Faults
) -> Receipt:
    asset = assets.lock(connection, name)
    mounted = components.lock_on_asset(connection, name)
    documents = {
        key: document
        for key, document in documents_of(connection, mounted).items()
        if document.state_names
    }
    clock = _clock(asset, list(documents.values()), batch[0])
    served = _service_spans(mounted)
    checked: list[Numbered] = []
    for index, transition in enumerate(batch):
        try:
            stamp, state = stamp_of(transition["time"], clock), transition["state"]
        except ValueError as error:
            faults.add(Invalid, index, "time", str(error))
            continue
        checked.append(((stamp, TRANSITION, "", state, None, None, None, None), index))
        for key, document in documents.items():
            if state not in document.state_names and served[key][0] < stamp <= served[key][1]:
                known = compatibility.listed(document.state_names)
                message = (
                    f"The model '{key[0]}', of a component on this asset, has no state '{state}'. "
                    f"Add it to the model, or give one of {known}."
                )
                faults.add(Invalid, index, "state", message)
    fresh = unseen(connection, asset.log, inf, checked, faults)
    faults.refuse_if_any()
    now = time.time()
    events.append(connection, [(asset.log, *content, now) for content, _ in fresh])
    if fresh:
        tell_components(connection, asset, clock, [content[0] for content, _ in fresh])
    warnings = unlisted_transitions(connection, asset.log, fresh, None, list(documents.values()))
    if not mounted:
        warnings.append(f"No component is on '{name}' yet. The transitions wait for the first.")
    return Receipt(accepted=len(fresh), duplicates=len(batch) - len(fresh), warnings=warnings)


def _clock(asset: AssetRow, documents: Sequence[FamilyDocument], first: Transition) -> ClockKind:
    """The kind of the asset's times: that of its models, its log, or else its first transition."""
    for document in documents:
        compatibility.require_same_clock(documents[0].clock, document.clock)
    if documents:
        return documents[0].clock.kind
    calendar = asset.clock == "calendar" if asset.clock else isinstance(first["time"], str)
    return "calendar" if calendar else "usage"


def _service_spans(mounted: Sequence[ComponentRow]) -> dict[tuple[str, int], tuple[float, float]]:
    """For each model, from the first installation of one of its components to the last outcome."""
    spans: dict[tuple[str, int], tuple[float, float]] = {}
    for row in mounted:
        since, until = spans.get((row.model, row.model_revision), (inf, -inf))
        end = inf if row.ended_at is None else row.ended_at
        spans[row.model, row.model_revision] = min(since, row.installed_at), max(until, end)
    return spans
