"""Correcting a reading, replacing a part, and the archive."""

from typing import Annotated

from fastapi import Body, Path, Query, Request, Response

from app.api.context import caller_of, context_of
from app.api.queries import HistoryQuery, PageQuery, VoidQuery, WrittenTime
from app.api.routing import Id, also_created, json_response, needs, new_router
from app.schemas.base import Name
from app.schemas.components import Registered
from app.schemas.corrections import (
    ArchiveEntry,
    ArchivePage,
    CorrectedReading,
    Correction,
    Restoration,
    Succession,
)
from app.schemas.events import HistoryPage
from app.services.access.callers import Role
from app.services.archive import archiving, entries, restoring
from app.services.events import correcting

router = new_router("Corrections")
_ADMIN = needs(Role.ADMIN, 404, 409)


class ArchiveModelQuery(VoidQuery):
    with_components: bool = False
    """Take its components along. Otherwise a model that has any is refused."""


class ArchiveQuery(PageQuery):
    restored: bool = False
    """List what was archived and has been restored, in place of what is in the archive."""


class ArchivedHistoryQuery(HistoryQuery):
    component: Name | None = None
    """Which of the components in a model's entry."""


@router.put("/v1/components/{id}/observations/{time}", openapi_extra=_ADMIN)
async def correct_observation(
    request: Request,
    id: Id,
    time: Annotated[WrittenTime, Path(description="The reading's time")],
    body: Correction,
) -> CorrectedReading:
    """Void a reading, with any ruling on it, and store the right one."""
    context, caller = context_of(request), caller_of(request)
    return await context.write(correcting.correct_reading, context.database, caller, id, time, body)


@router.post(
    "/v1/components/{id}/successor",
    response_model=Registered,
    responses=also_created(Registered),
    openapi_extra=needs(Role.GATEWAY, 404, 409),
)
async def post_successor(request: Request, id: Id, body: Succession) -> Response:
    """Record a component's outcome, and register the new part in its place."""
    context, caller = context_of(request), caller_of(request)
    new, created = await context.write(
        correcting.install_successor, context.database, caller, id, body
    )
    return json_response(new, 201 if created else 200)


@router.delete("/v1/components/{id}", openapi_extra=_ADMIN)
async def archive_component(
    request: Request, id: Id, query: Annotated[VoidQuery, Query()]
) -> ArchiveEntry:
    """Archive a component. It leaves every list and fit, and its id is free."""
    context, caller = context_of(request), caller_of(request)
    return await context.write(
        archiving.archive_component, context.database, caller, id, **dict(query)
    )


@router.delete("/v1/models/{id}", openapi_extra=_ADMIN)
async def archive_model(
    request: Request, id: Id, query: Annotated[ArchiveModelQuery, Query()]
) -> ArchiveEntry:
    """Archive a model, with its revisions, fits and backtests. Its id is free."""
    context, caller = context_of(request), caller_of(request)
    return await context.write(archiving.archive_model, context.database, caller, id, **dict(query))


@router.get("/v1/archive", openapi_extra=needs(Role.READER))
async def list_archive(request: Request, query: Annotated[ArchiveQuery, Query()]) -> ArchivePage:
    """What was archived, by whom and why, the newest first."""
    context = context_of(request)
    return await context.read(entries.list_archive, context.database, **dict(query))


@router.get("/v1/archive/{id}/history", openapi_extra=needs(Role.READER, 404))
async def get_archived_history(
    request: Request, id: Id, query: Annotated[ArchivedHistoryQuery, Query()]
) -> HistoryPage:
    """An archived component's own events, or its audit trail."""
    context = context_of(request)
    return await context.read(entries.archived_history, context.database, id, **dict(query))


@router.post("/v1/archive/{id}/restore", openapi_extra=_ADMIN)
async def restore_entry(
    request: Request, id: Id, body: Annotated[Restoration | None, Body()] = None
) -> ArchiveEntry:
    """Bring a component or a model back, whole."""
    context, caller = context_of(request), caller_of(request)
    asked = body or Restoration()
    return await context.write(restoring.restore, context.database, caller, id, asked)
