"""Making the OpenAPI document's example requests, in order, on an empty service."""

from tests.api.support import finished
from tests.servers import wait_for


def take_tour(api, examples):
    """Yields each example with the response to it."""
    routes = {
        operation["operationId"]: (method, path)
        for path, methods in api.get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
    }
    job = None
    for example in examples:
        method, template = routes[example["operation"]]
        given = dict(example.get("parameters", {}))
        if template.startswith("/v1/jobs"):
            given["id"] = finished(api, job)["id"]
        if template.startswith("/v1/fleet"):
            wait_for(
                lambda: not any(each["stale"] for each in api.get("/v1/fleet").json()["items"])
            )
        if template.startswith("/v1/changes"):
            wait_for(lambda: api.get("/v1/changes").json()["items"])
        if template == "/readyz":
            wait_for(lambda: api.get("/readyz").is_success)
        query = {name: value for name, value in given.items() if f"{{{name}}}" not in template}
        body = example.get("body")
        sent = {"content": body} if isinstance(body, str) else {"json": body}
        response = api.request(method, template.format_map(given), params=query, **sent)
        job = response.json() if response.status_code == 202 else job
        yield example, response
