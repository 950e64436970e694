"""Long work: imports, fits and backtests."""

from typing import Annotated

from fastapi import Body, Query, Request, Response

from app.api.bodies import uploaded_file
from app.api.context import caller_of, context_of
from app.api.queries import ModelJobsQuery
from app.api.routing import Id, also_created, json_response, needs, new_router
from app.schemas.backtest import BacktestOptions
from app.schemas.base import Document
from app.schemas.jobs import FitOptions, ImportOptions, ImportResult, Job, JobKind, JobPage
from app.schemas.models import StoredModel
from app.services.access.callers import Role
from app.services.imports import importing
from app.services.jobs import submission

router = new_router("Imports and jobs")
_FILE = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


async def _submit(
    request: Request,
    kind: JobKind,
    model: str,
    options: Document | None = None,
    upload: bytes | None = None,
) -> Response:
    context, caller = context_of(request), caller_of(request)
    job = await context.write(
        submission.submit, context.database, caller, kind, model, options, upload
    )
    return json_response(job, 202, Location=f"/v1/jobs/{job.id}")


@router.post(
    "/v1/imports",
    response_model=ImportResult,
    responses={202: {"model": Job, "description": "With `background`: the job"}},
    openapi_extra=needs(Role.ADMIN, 404, 409, requestBody=_FILE),
)
async def post_import(request: Request, options: Annotated[ImportOptions, Query()]) -> Response:
    """Store a table of histories, given as the body, and register the components that it names."""
    context, caller = context_of(request), caller_of(request)
    async with uploaded_file(request) as path:
        if options.background:
            data = await context.read_file(path.read_bytes)
            return await _submit(request, "import", options.model or "", options, data)
        result = await context.read_file(
            importing.import_file, context.database, caller, path, options
        )
    return json_response(result)


@router.post(
    "/v1/models/{id}/fit", status_code=202, response_model=Job, openapi_extra=needs(Role.ADMIN, 404)
)
async def fit_model(
    request: Request, id: Id, options: Annotated[FitOptions | None, Body()] = None
) -> Response:
    """Learn from the stored histories, and propose a revision, perhaps of another family."""
    return await _submit(request, "fit", id, options)


@router.post(
    "/v1/models/{id}/backtest",
    status_code=202,
    response_model=Job,
    openapi_extra=needs(Role.ADMIN, 404),
)
async def backtest_model(
    request: Request, id: Id, options: Annotated[BacktestOptions | None, Body()] = None
) -> Response:
    """Score the forecasts of units that failed, each by a fit that left it out."""
    return await _submit(request, "backtest", id, options)


@router.get("/v1/models/{id}/jobs", openapi_extra=needs(Role.READER, 404))
async def list_jobs(request: Request, id: Id, query: Annotated[ModelJobsQuery, Query()]) -> JobPage:
    """A model's fits and backtests, newest first."""
    context = context_of(request)
    return await context.read(submission.list_jobs, context.database, id, **dict(query))


@router.get("/v1/jobs/{id}", openapi_extra=needs(Role.READER, 404))
async def get_job(request: Request, id: Id) -> Job:
    """A job's progress, and then its result or the reason that it failed."""
    context = context_of(request)
    return await context.read(submission.get_job, context.database, id)


@router.post(
    "/v1/jobs/{id}/adopt",
    response_model=StoredModel,
    responses=also_created(StoredModel),
    openapi_extra=needs(Role.ADMIN, 404, 409),
)
async def adopt_fit(request: Request, id: Id) -> Response:
    """Store the revision that a fit proposed, unless the model has changed since."""
    context = context_of(request)
    stored, created = await context.write(
        submission.adopt, context.database, caller_of(request), id
    )
    return json_response(stored, 201 if created else 200)
