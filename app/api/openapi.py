"""The OpenAPI document: FastAPI's, with each route's security, errors and example."""

import json
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from app.api.problems import MEDIA_TYPE
from app.api.routing import ERRORS, OPEN, ROLE
from app.schemas.problems import ProblemDetails

_GUARDED_ERRORS = (401, 403, 422, 429, 503)
_BODY_ERRORS = (400, 413)
_PHRASES = {413: "Content Too Large", 422: "Unprocessable Content"}  # Pythons differ on these
_REFERENCE = "#/components/schemas/{model}"


def examples() -> list[dict[str, Any]]:
    """Exchanges that work in this order on an empty service. A route shows its first."""
    return list(json.loads((files("app.api") / "examples.json").read_text(encoding="utf-8")))


def document(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    schemas = spec["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    problem = ProblemDetails.model_json_schema(ref_template=_REFERENCE, mode="serialization")
    schemas.update(problem.pop("$defs"), ProblemDetails=problem)
    spec["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    shown = {
        example["operation"]: example for example in reversed(examples()) if "answer" in example
    }
    for methods in spec["paths"].values():
        for method, operation in methods.items():
            _add_errors(operation, writes=method != "get")
            if example := shown.get(operation["operationId"]):
                _add_example(operation, example)
    return spec


def _add_errors(operation: dict[str, Any], *, writes: bool) -> None:
    statuses = set(operation.pop(ERRORS))
    if operation[ROLE] != OPEN:
        operation["security"] = [{"key": []}, {}]
        operation["description"] += f"\n\nRole: `{operation[ROLE]}`."
        statuses.update(_GUARDED_ERRORS, _BODY_ERRORS if "requestBody" in operation else ())
        statuses.update([507] if writes else [])
    if any(parameter["in"] == "path" for parameter in operation.get("parameters", ())):
        statuses.add(404)
    content = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="ProblemDetails")}}}
    for status in sorted(statuses):
        phrase = _PHRASES.get(status, HTTPStatus(status).phrase)
        operation["responses"][str(status)] = {"description": phrase, "content": content}


def _add_example(operation: dict[str, Any], example: dict[str, Any]) -> None:
    given = example.get("parameters", {})
    for parameter in operation.get("parameters", ()):
        if parameter["name"] in given:
            parameter["example"] = given[parameter["name"]]
    if "body" in example:
        for media in operation["requestBody"]["content"].values():
            media["example"] = example["body"]
    for media in operation["responses"][str(example["status"])]["content"].values():
        media["example"] = example["answer"]
