"""Components: registration, status and history."""

import hashlib
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api.context import caller_of, context_of
from app.api.queries import ComponentHistoryQuery
from app.api.routing import (
    CSV,
    ONLY_NEW,
    Id,
    also_created,
    csv_response,
    json_response,
    needs,
    new_router,
    only_new,
)
from app.schemas.components import Registered, Registration, RegistrationChange, Status
from app.schemas.events import HistoryPage
from app.services.access.callers import Role
from app.services.events import registration
from app.services.fleet import status
from app.services.forecasts import export, marks

router = new_router("Components")


@router.get(
    "/v1/components/{id}",
    response_model=Status,
    responses={304: {"description": "The status still has the ETag in If-None-Match"}},
    openapi_extra=needs(Role.READER, 404),
)
async def get_status(request: Request, id: Id) -> Response:
    """The latest forecast and advice in brief. Poll it with `If-None-Match`."""
    context = context_of(request)
    body = (
        status.status_at_hand(context.database, id)
        or await context.polls.ask(id)
        or await context.forecast(status.fresh_status, context.database, id)
    ).encode()
    etag = f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"'
    headers = {"ETag": etag, "Cache-Control": "private, no-cache"}
    known = request.headers.get("if-none-match", "")
    if etag in known or known == "*":
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")


@router.put(
    "/v1/components/{id}",
    response_model=Registered,
    responses=also_created(Registered),
    openapi_extra=needs(Role.GATEWAY, 409, 412, **ONLY_NEW),
)
async def put_component(request: Request, id: Id, body: Registration) -> Response:
    """Register a component, or replace its registration. Its events are kept."""
    context = context_of(request)
    component, created = await context.write(
        registration.put_component,
        context.database,
        caller_of(request),
        id,
        body,
        only_new=only_new(request),
    )
    return json_response(component, 201 if created else 200)


@router.patch("/v1/components/{id}", openapi_extra=needs(Role.GATEWAY, 404, 409))
async def patch_component(request: Request, id: Id, body: RegistrationChange) -> Registered:
    """Change only the fields given of a registration."""
    context, caller = context_of(request), caller_of(request)
    return await context.write(registration.patch_component, context.database, caller, id, body)


@router.get("/v1/components/{id}/history", openapi_extra=needs(Role.READER, 404))
async def get_history(
    request: Request, id: Id, query: Annotated[ComponentHistoryQuery, Query()]
) -> HistoryPage:
    """The events in the order in which they take effect, with those of the component's asset."""
    context = context_of(request)
    return await context.read(marks.marked_history, context.database, id, **dict(query))


@router.get(
    "/v1/components/{id}/history.csv",
    response_class=StreamingResponse,
    responses=CSV,
    openapi_extra=needs(Role.READER, 404),
)
async def export_history(request: Request, id: Id) -> Response:
    """The installation and the events, as a table that an import reads back."""
    context = context_of(request)
    return csv_response(await context.read(export.export_history, context.database, id), "history")
