"""The record of imports, and undoing one."""

from typing import Annotated

from fastapi import Query, Request

from app.api.context import caller_of, context_of
from app.api.queries import PageQuery, VoidQuery
from app.api.routing import Id, needs, new_router
from app.schemas.base import Name
from app.schemas.imports import ImportPage, ImportRecord
from app.services.access.callers import Role
from app.services.imports import records
from app.services.imports.undoing import whole

router = new_router("Imports and jobs")


class ImportsQuery(PageQuery):
    model: Name | None = None
    """Only the imports into this model."""


@router.get("/v1/imports", openapi_extra=needs(Role.READER))
async def list_imports(request: Request, query: Annotated[ImportsQuery, Query()]) -> ImportPage:
    """Who imported which file and when, the newest first, with those that were undone."""
    context = context_of(request)
    return await context.read(records.list_imports, context.database, **dict(query))


@router.get("/v1/imports/{id}", openapi_extra=needs(Role.READER, 404))
async def get_import(request: Request, id: Id) -> ImportRecord:
    """One import, and its undoing if it was undone."""
    context = context_of(request)
    return await context.read(records.get_import, context.database, id)


@router.delete("/v1/imports/{id}", openapi_extra=needs(Role.ADMIN, 404, 409))
async def undo_import(
    request: Request, id: Id, query: Annotated[VoidQuery, Query()]
) -> ImportRecord:
    """Void what an import stored, bring back what it replaced, and archive what it created."""
    context, caller = context_of(request), caller_of(request)
    return await context.read_file(whole.undo_import, context.database, caller, id, **dict(query))
