"""How a route is declared: with the role that it needs, and the errors that it can give."""

from collections.abc import Callable, Coroutine, Iterator
from itertools import islice
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.routing import APIRoute
from pydantic import BeforeValidator

from app.api.access import admit
from app.api.bodies import JsonRequest, refuse_body
from app.api.queries import require_known, without_cache_buster
from app.schemas.base import Answer, Document, Name
from app.services.access.callers import Role

ROLE = "x-role"
ERRORS = "x-errors"
OPEN = "none"

Id = Annotated[Name, BeforeValidator(unquote), Path()]
"""An id in a path, which may hold an escaped slash."""


def needs(role: Role | None, *errors: int, **openapi: Any) -> dict[str, Any]:
    """The `openapi_extra` of a route: its role, or None if it is open, and its own errors."""
    return {ROLE: role.value if role else OPEN, ERRORS: list(errors), **openapi}


class GuardedRoute(APIRoute):
    """Checks the caller before it reads the body, and refuses what the route would ignore.

    A route that names no role cannot be made.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        extra = self.openapi_extra or {}
        named = extra[ROLE]
        if named == OPEN:
            return handle
        role = Role(named)
        expected = self.body_field.field_info.annotation if self.body_field else None
        bodiless = expected is None and "requestBody" not in extra and self.methods != {"GET"}
        queries = self.dependant.query_params
        query: Any = queries[0].field_info.annotation if queries else Document

        async def guarded(request: Request) -> Response:
            request.scope["caller"] = await admit(request, role)
            if request.scope["query_string"]:
                request.scope["query_string"] = without_cache_buster(request.scope["query_string"])
                require_known((name for name, _ in request.query_params.multi_items()), query)
            if bodiless:
                await refuse_body(request)
            return await handle(await JsonRequest.read(request, expected) if expected else request)

        return guarded


ONLY_NEW: dict[str, Any] = {
    "parameters": [
        {
            "name": "If-None-Match",
            "in": "header",
            "required": False,
            "description": "`*` refuses with a 412 if this exists already.",
            "schema": {"type": "string"},
        }
    ]
}
"""For the `needs` of a route that asks `only_new`."""


def only_new(request: Request) -> bool:
    return request.headers.get("if-none-match", "").strip() == "*"


def new_router(tag: str) -> APIRouter:
    return APIRouter(
        tags=[tag], route_class=GuardedRoute, generate_unique_id_function=lambda route: route.name
    )


def json_response(answer: Answer, status: int = 200, **headers: str) -> Response:
    return Response(answer.model_dump_json(), status, headers, "application/json")


def csv_response(lines: Iterator[str], name: str) -> Response:
    chunks = iter(lambda: "".join(islice(lines, 1000)), "")
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(chunks, headers=headers, media_type="text/csv")


def also_created(answer: type[Answer]) -> dict[int | str, dict[str, Any]]:
    return {201: {"model": answer, "description": "Created"}}


CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
