"""What a change of registration may not do to a stored history, and what it is warned of."""

from sqlalchemy import Connection

from app.families.shared.document import FamilyDocument
from app.schemas.clock import time_of
from app.schemas.components import Registration
from app.services.errors import Conflict
from app.services.events.moves import numeric_move_warning
from app.services.models import compatibility
from app.store import events, meters
from app.store.components import ComponentRow


def in_first_place(
    before: ComponentRow, row: ComponentRow, old: Registration, given: Registration
) -> ComponentRow:
    """A component that has moved keeps its first place, whether a PUT names that or its latest."""
    places = ((old.asset, old.position), (before.asset, before.position))
    if not any(given.asset == asset and given.position in (None, at) for asset, at in places):
        raise Conflict.at("asset", f"This component has moved. {_how_to_move(before)}")
    state = (
        row.initial_state if given.asset == old.asset or given.initial_state else old.initial_state
    )
    return row._replace(asset=old.asset, position=old.position, initial_state=state)


def check(
    connection: Connection,
    before: ComponentRow,
    after: ComponentRow,
    old: FamilyDocument,
    new: FamilyDocument,
) -> list[str]:
    """Refuse what would change the meaning of the stored events. Gives warnings."""
    span = events.span(connection, before.log)
    if span:
        compatibility.require_same_clock(old.clock, new.clock)
        if after.clock != before.clock:
            times = "dates" if before.clock == "calendar" else "numbers"
            message = f"The stored times of '{before.id}' are {times}. Give this in the same way."
            raise Conflict.at("installed_at", message)
        if after.installed_at > span[0]:
            first = time_of(span[0], before.clock)
            raise Conflict.at(
                "installed_at",
                f"An event of '{before.id}' is stored at {first}. Give a time at or before it.",
            )
    if before.moved or before.asset is None or after.asset == before.asset:
        return []
    asset = meters.of_assets(connection, [before.asset])[before.asset]
    states = events.span(connection, asset.row.log) if old.state_names else None
    counted = states and (states[1] > before.installed_at or before.initial_state is None)
    metered = before.clock != old.clock.kind and bool(asset.meters or asset.row.settings)
    if counted or metered:
        raise Conflict.at(
            "asset",
            f"The {'transitions' if counted else 'meters'} of '{before.asset}' are part of this "
            f"component's history, and this would drop them. {_how_to_move(before)}",
        )
    return (
        [numeric_move_warning(before.id)] if span and after.asset and after.clock == "usage" else []
    )


def dropped(old: Registration, given: Registration) -> list[str]:
    """Warnings for what a PUT left out, where that changes the component's age or limits."""
    return [
        f"This left out `{name}`, which was {getattr(old, name)}, and so has dropped it. That "
        "changes the forecast. Send it again with that field, and use PATCH to change only some."
        for name in ("installed_at", "age", "prior_usage")
        if getattr(old, name)
        and (name not in given.model_fields_set or getattr(given, name) is None)
    ]


def _how_to_move(row: ComponentRow) -> str:
    return (
        f"Post a move to /v1/components/{row.id}/installations. One at the time of `installed_at` "
        "corrects its first place."
    )
