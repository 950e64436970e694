"""The feed of changes in advice."""

from typing import Annotated

from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from app.api.context import caller_of, context_of
from app.api.queries import PageQuery
from app.api.routing import CSV, csv_response, needs, new_router
from app.schemas.base import Document
from app.schemas.changes import (
    Acknowledged,
    AcknowledgementRequest,
    BulkAcknowledgement,
    Change,
    ChangePage,
    OpenChanges,
    OpenQuestion,
)
from app.services.access.callers import Role
from app.services.changes import feed

router = new_router("Changes")


class FeedQuery(Document):
    after: Annotated[str, Field(max_length=2000)] | None = None
    """The `next` of an earlier answer. By default the feed is read from its start."""
    limit: Annotated[int, Field(ge=1, le=1000)] = 100


class OpenQuery(OpenQuestion, PageQuery):
    pass


@router.get("/v1/changes", openapi_extra=needs(Role.READER))
async def list_changes(request: Request, query: Annotated[FeedQuery, Query()]) -> ChangePage:
    """Every change in advice, oldest first. A reader that follows `next` misses none."""
    context = context_of(request)
    return await context.read(feed.changes_after, context.database, query.after, query.limit)


@router.get("/v1/changes/open", openapi_extra=needs(Role.READER))
async def list_open_changes(request: Request, query: Annotated[OpenQuery, Query()]) -> OpenChanges:
    """Each component's latest change, if it awaits an acknowledgement. Newest first."""
    context = context_of(request)
    return await context.read(
        feed.open_changes, context.database, query, cursor=query.cursor, limit=query.limit
    )


@router.get(
    "/v1/changes/open.csv",
    response_class=StreamingResponse,
    responses=CSV,
    openapi_extra=needs(Role.READER),
)
async def export_open_changes(
    request: Request, query: Annotated[OpenQuestion, Query()]
) -> Response:
    """All the open changes as a table."""
    context = context_of(request)
    return csv_response(await context.read(feed.export_open, context.database, query), "changes")


@router.post("/v1/changes/{id}/acknowledgement", openapi_extra=needs(Role.ADMIN, 404, 409))
async def acknowledge_change(
    request: Request, id: Annotated[int, Path(ge=1, le=2**53)], body: AcknowledgementRequest
) -> Change:
    """Record that a planner has seen a change. Who and when are kept with the note."""
    context = context_of(request)
    return await context.write(
        feed.acknowledge, context.database, caller_of(request), id, body.note
    )


@router.post("/v1/changes/acknowledgements", openapi_extra=needs(Role.ADMIN))
async def acknowledge_open_changes(request: Request, body: BulkAcknowledgement) -> Acknowledged:
    """Acknowledge many open changes with one note, as after an import or a new model."""
    context = context_of(request)
    return await context.write(feed.acknowledge_open, context.database, caller_of(request), body)
