"""Undoing what an import did to the log of one component or meter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from sqlalchemy import Connection

from app.services.access.callers import Caller
from app.services.ageing.meter import outline_of
from app.services.events.meters import usage_changed
from app.services.events.moves import record_moves
from app.services.lookup import find_component, model_of
from app.services.models import compatibility
from app.store import components, events, imported_events, imports, meters
from app.store.components import HistoryChange
from app.store.events import INSTALLATION, OUTCOME
from app.store.imported_events import Extent
from app.store.imports import Visit


@dataclass
class Undo:
    """One undoing in progress, and its counts."""

    connection: Connection
    caller: Caller
    import_id: int
    now: float
    reason: str
    voided: int = 0
    kept: int = 0
    confirmed: int = 0
    brought_back: int = 0
    heirs: set[int] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def own(self, visits: Sequence[Visit]) -> Visit:
        return next(each for each in visits if each.import_id == self.import_id)

    def later(self, visits: Sequence[Visit]) -> list[Visit]:
        """Those of later imports that stand."""
        return [each for each in visits[visits.index(self.own(visits)) :] if not each.undone]


def undo_events(
    undo: Undo, visits: Sequence[Visit], since: float = -inf, until: float = inf
) -> list[tuple[int, Extent]]:
    """Gives the types of event that the log lost or regained. It regains only those between the
    stamps, or up to any time if it loses its outcome."""
    connection, own = undo.connection, undo.own(visits)
    for heir in undo.later(visits):
        if not imported_events.any_left(connection, own):
            break
        for repeats in imports.repeats(connection, heir):
            if kept := imported_events.hand_on(connection, own, heir, repeats):
                undo.kept += kept
                undo.heirs.add(heir.import_id)
    undo.confirmed += imported_events.count_confirmed(connection, own)
    lost = imported_events.withdraw(
        connection, own, now=undo.now, by=undo.caller.name, reason=undo.reason
    )
    until = inf if OUTCOME in dict(lost) else until
    regained = [] if own.created else imported_events.bring_back(connection, own, since, until)
    undo.voided += sum(extent.events for _, extent in lost)
    undo.brought_back += len(regained)
    return lost + regained


def undo_component_events(undo: Undo, component: str, visits: Sequence[Visit]) -> None:
    connection = undo.connection
    row = find_component(connection, component)  # an earlier one's move may have changed it
    moves = events.of_type(connection, row.log, INSTALLATION) if row.moved else []
    regained = undo.brought_back
    until = inf if row.ended_at is None else row.ended_at
    changed = undo_events(undo, visits, row.installed_at, until)
    if not changed:
        return
    types, (counts, firsts, lasts) = dict(changed), zip(*(x for _, x in changed), strict=True)
    ended_at = None if OUTCOME in types else row.ended_at
    change = HistoryChange(row, sum(counts), min(firsts), max(lasts), ended_at)
    components.record_changes(connection, [change], undo.now)
    back_on_board = OUTCOME in types and bool(row.asset or row.moved)
    if INSTALLATION in types or back_on_board:
        left = events.of_type(connection, row.log, INSTALLATION)
        record_moves(connection, component, voided=[each for each in moves if each not in left])
    if back_on_board or undo.brought_back > regained:
        document = model_of(connection, row).document
        compatibility.require_compatible(connection, components.matching(log=row.log), document)


def undo_meter_readings(undo: Undo, asset: str, name: str, visits: Sequence[Visit]) -> None:
    """The asset is locked. A file declares no exchange of meters, so those all stay."""
    if undo_events(undo, visits):
        connection = undo.connection
        log, outline = meters.of_assets(connection, [asset])[asset].meters[name]
        exchanges = outline.replacements if outline else []
        meters.set_outline(connection, asset, name, outline_of(connection, log, exchanges))
        usage_changed(connection, asset, -inf)
