"""Voiding wrong events. Each moves from the history to the audit trail."""

from typing import Annotated

from fastapi import Path, Query, Request

from app.api.context import caller_of, context_of
from app.api.queries import VoidQuery, VoidReplacementQuery, WrittenTime
from app.api.routing import Id, needs, new_router
from app.schemas.events import EventType, StoredEvent
from app.services.access.callers import Role
from app.services.events import voiding

router = new_router("Voiding")
_ADMIN = needs(Role.ADMIN, 404, 409)
_Time = Annotated[WrittenTime, Path(description="The event's time")]
_Why = Annotated[VoidQuery, Query()]


async def _void(
    request: Request, component: str, kind: EventType, time: float | str | None, query: VoidQuery
) -> StoredEvent:
    context, caller = context_of(request), caller_of(request)
    return await context.write(
        voiding.void_event, context.database, caller, component, kind, time, **dict(query)
    )


@router.delete("/v1/components/{id}/observations/{time}", openapi_extra=_ADMIN)
async def void_observation(request: Request, id: Id, time: _Time, query: _Why) -> StoredEvent:
    """Void a reading. Another may then be posted at its time."""
    return await _void(request, id, "observation", time, query)


@router.delete("/v1/components/{id}/transitions/{time}", openapi_extra=_ADMIN)
async def void_transition(request: Request, id: Id, time: _Time, query: _Why) -> StoredEvent:
    """Void one of the component's own transitions."""
    return await _void(request, id, "transition", time, query)


@router.delete("/v1/components/{id}/replacements/{time}", openapi_extra=_ADMIN)
async def void_replacement(
    request: Request, id: Id, time: _Time, query: Annotated[VoidReplacementQuery, Query()]
) -> StoredEvent:
    """Void the replacement of a member."""
    return await _void(request, id, "replacement", time, query)


@router.delete("/v1/components/{id}/maintenance/{time}", openapi_extra=_ADMIN)
async def void_maintenance(request: Request, id: Id, time: _Time, query: _Why) -> StoredEvent:
    """Void a record of maintenance."""
    return await _void(request, id, "maintenance", time, query)


@router.delete("/v1/components/{id}/rulings/{time}", openapi_extra=_ADMIN)
async def void_ruling(request: Request, id: Id, time: _Time, query: _Why) -> StoredEvent:
    """Void a ruling, which leaves its reading to the screening."""
    return await _void(request, id, "ruling", time, query)


@router.delete("/v1/components/{id}/installations/{time}", openapi_extra=_ADMIN)
async def void_installation(request: Request, id: Id, time: _Time, query: _Why) -> StoredEvent:
    """Void a move. A component that it displaced goes back to its position."""
    return await _void(request, id, "installation", time, query)


@router.delete("/v1/components/{id}/outcome", openapi_extra=_ADMIN)
async def void_outcome(request: Request, id: Id, query: _Why) -> StoredEvent:
    """Void the outcome, which puts the component back in service."""
    return await _void(request, id, "outcome", None, query)


@router.delete("/v1/assets/{id}/transitions/{time}", openapi_extra=_ADMIN)
async def void_asset_transition(request: Request, id: Id, time: _Time, query: _Why) -> StoredEvent:
    """Void a transition for every component on the asset."""
    context, caller = context_of(request), caller_of(request)
    return await context.write(
        voiding.void_asset_transition, context.database, caller, id, time, reason=query.reason
    )
