"""Posting events. Each answer comes after the commit, and one bad row refuses its batch."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from fastapi import Body, Query, Request, Response
from pydantic import SkipValidation

from app.api.batches import sifted_batch, whole_batch
from app.api.context import caller_of, context_of
from app.api.queries import BatchQuery
from app.api.routing import Id, json_response, needs, new_router
from app.schemas.events import (
    Event,
    EventType,
    Maintenance,
    MemberReplacement,
    Move,
    Observation,
    OneOrMany,
    Outcome,
    Receipt,
    Ruling,
    Transition,
)
from app.services.access.callers import Role
from app.services.events import asset_transitions, ingestion
from app.services.events.appending import Locate, alone, in_array
from app.services.events.rules import Posted

router = new_router("Events")
_GATEWAY = needs(Role.GATEWAY, 404, 409)


async def _post(
    request: Request, component: str, kind: EventType, body: Posted | Sequence[Posted]
) -> Response:
    events, locate = (body, in_array) if isinstance(body, Sequence) else ([body], alone)
    return await _store(request, [{**event, "type": kind} for event in events], locate, component)


async def _store(
    request: Request, batch: Sequence[Posted], locate: Locate, component: str | None = None
) -> Response:
    context = context_of(request)
    post = partial(ingestion.post_events, context.database, caller_of(request))
    return json_response(await context.write_events(post, batch, locate, component))


@router.post("/v1/components/{id}/observations", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_observations(
    request: Request, id: Id, body: Annotated[OneOrMany[Observation], Body()]
) -> Response:
    """One reading of the signal, or an array of them, in any order."""
    return await _post(request, id, "observation", body)


@router.post("/v1/components/{id}/transitions", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_transitions(
    request: Request, id: Id, body: Annotated[OneOrMany[Transition], Body()]
) -> Response:
    """One or many changes of the environment's state, in any order."""
    return await _post(request, id, "transition", body)


@router.post("/v1/components/{id}/replacements", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_replacements(
    request: Request, id: Id, body: Annotated[OneOrMany[MemberReplacement], Body()]
) -> Response:
    """Renew a member of a system. Its level and posterior start again, and the others go on."""
    return await _post(request, id, "replacement", body)


@router.post("/v1/components/{id}/outcome", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_outcome(request: Request, id: Id, body: Annotated[Outcome, Body()]) -> Response:
    """End a component's service. No event may follow."""
    return await _post(request, id, "outcome", body)


@router.post("/v1/components/{id}/maintenance", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_maintenance(
    request: Request, id: Id, body: Annotated[OneOrMany[Maintenance], Body()]
) -> Response:
    """Declare a wash, a repair, a new sensor or an overhaul, so that it is not learned as wear."""
    return await _post(request, id, "maintenance", body)


@router.post(
    "/v1/components/{id}/rulings", response_model=Receipt, openapi_extra=needs(Role.ADMIN, 404, 409)
)
async def post_rulings(
    request: Request, id: Id, body: Annotated[OneOrMany[Ruling], Body()]
) -> Response:
    """Keep a reading, or set it aside, whatever the screening or an earlier ruling said."""
    return await _post(request, id, "ruling", body)


@router.post("/v1/components/{id}/installations", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_installations(
    request: Request, id: Id, body: Annotated[OneOrMany[Move], Body()]
) -> Response:
    """Move a component to an asset or to the shelf. It keeps its age and what was learned of it."""
    return await _post(request, id, "installation", body)


@router.post("/v1/events", response_model=Receipt, openapi_extra=_GATEWAY)
async def post_events(
    request: Request,
    body: Annotated[list[Event], SkipValidation, Body()],
    query: Annotated[BatchQuery, Query()],
) -> Response:
    """Events of any type, for many components."""
    if not query.partial:
        return await _store(request, whole_batch(body), in_array)
    context = context_of(request)
    post = partial(ingestion.post_good_events, context.database, caller_of(request))
    return json_response(await context.write_events(post, *sifted_batch(body)))


@router.post(
    "/v1/assets/{id}/transitions", response_model=Receipt, openapi_extra=needs(Role.GATEWAY, 409)
)
async def post_asset_transitions(
    request: Request, id: Id, body: Annotated[OneOrMany[Transition], Body()]
) -> Response:
    """Transitions that count for every component on the asset since its installation."""
    context = context_of(request)
    batch, locate = (body, in_array) if isinstance(body, list) else ([body], alone)
    post = asset_transitions.post_asset_transitions
    return json_response(
        await context.write(post, context.database, caller_of(request), id, batch, locate)
    )
