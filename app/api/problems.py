"""Every error as `application/problem+json` (RFC 9457)."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.schemas.problems import MOST_FAULTS, Fault, ProblemDetails, faults_of
from app.services.errors import Invalid, Refusal, TooManyRequests, Unauthenticated
from app.store.database import StoreFull, StoreUnavailable

MEDIA_TYPE = "application/problem+json"
_RETRY_SECONDS = "2"


def problem(
    status: int,
    slug: str,
    detail: str,
    *,
    title: str | None = None,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
    extra: Mapping[str, Any] | None = None,
) -> Response:
    details = ProblemDetails(
        type=f"urn:wearcast:problem:{slug}",
        title=title or HTTPStatus(status).phrase,
        status=status,
        detail=detail,
        errors=list(faults),
        **(extra or {}),
    )
    return Response(details.model_dump_json(), status, headers, MEDIA_TYPE)


def _refused(refusal: Refusal) -> Response:
    headers = {}
    if isinstance(refusal, Unauthenticated):
        headers["WWW-Authenticate"] = "Bearer"
    if isinstance(refusal, TooManyRequests):
        headers["Retry-After"] = str(refusal.extra.get("retry_after", 1))
    return problem(
        refusal.status,
        refusal.slug,
        str(refusal),
        title=refusal.title,
        faults=refusal.faults,
        headers=headers,
        extra=refusal.extra,
    )


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(request: Request, refusal: Refusal) -> Response:
        return _refused(refusal)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        faults = []
        for each in error.errors()[:MOST_FAULTS]:
            place, *path = each["loc"]
            if place == "body":
                faults += faults_of([{**each, "loc": path}], error.body)
            else:
                faults += faults_of([{**each, "loc": path[:1]}], dict.fromkeys(path[:1]))
        return _refused(Invalid.of(faults))

    @app.exception_handler(StoreUnavailable)
    async def unavailable(request: Request, error: StoreUnavailable) -> Response:
        if isinstance(error, StoreFull):
            detail = f"{error} Nothing was stored. Free some space, and send the request again."
            return problem(507, "disk-full", detail, headers={"Retry-After": "60"})
        detail = f"{error} Send the request again: an event that was stored counts only once."
        return problem(503, "unavailable", detail, headers={"Retry-After": _RETRY_SECONDS})

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        slug = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
        detail = f"{error.detail}. /docs lists the routes and their methods."
        return problem(error.status_code, slug, detail, headers=error.headers)
