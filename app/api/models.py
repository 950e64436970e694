"""Models and their revisions."""

from typing import Annotated

from fastapi import Body, Query, Request, Response

from app.api.context import caller_of, context_of
from app.api.queries import BasedOnQuery, ModelsQuery, RevisionQuery
from app.api.routing import ONLY_NEW, Id, also_created, json_response, needs, new_router, only_new
from app.families.registry import ModelDocument
from app.schemas.models import ModelPage, StoredModel
from app.services.access.callers import Role
from app.services.models import revisions

router = new_router("Models")


@router.put(
    "/v1/models/{id}",
    response_model=StoredModel,
    responses=also_created(StoredModel),
    openapi_extra=needs(Role.ADMIN, 409, 412, **ONLY_NEW),
)
async def put_model(
    request: Request,
    id: Id,
    document: Annotated[ModelDocument, Body()],
    query: Annotated[BasedOnQuery, Query()],
) -> Response:
    """A changed document becomes the next revision, for all the model's components."""
    context = context_of(request)
    stored, created = await context.write(
        revisions.put_model,
        context.database,
        caller_of(request),
        id,
        document,
        based_on=query.based_on,
        only_new=only_new(request),
    )
    return json_response(stored, 201 if created else 200)


@router.get("/v1/models", openapi_extra=needs(Role.READER))
async def list_models(request: Request, query: Annotated[ModelsQuery, Query()]) -> ModelPage:
    """The latest revision of every model."""
    context = context_of(request)
    return await context.read(revisions.list_models, context.database, **dict(query))


@router.get("/v1/models/{id}", openapi_extra=needs(Role.READER, 404))
async def get_model(
    request: Request, id: Id, query: Annotated[RevisionQuery, Query()]
) -> StoredModel:
    """One revision of a model."""
    context = context_of(request)
    return await context.read(revisions.get_model, context.database, id, **dict(query))


@router.get("/v1/models/{id}/revisions", openapi_extra=needs(Role.READER, 404))
async def list_revisions(
    request: Request, id: Id, query: Annotated[ModelsQuery, Query()]
) -> ModelPage:
    """Every revision of a model, with who stored it and when."""
    context = context_of(request)
    return await context.read(revisions.list_revisions, context.database, id, **dict(query))
