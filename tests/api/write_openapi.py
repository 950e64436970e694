"""`make openapi`: write openapi/openapi.json.

An example in app/api/examples.json that has no `answer` first gets the one that the service gives.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from app.api.openapi import examples
from app.main import create_app
from tests.api.tour import take_tour
from tests.servers import ROOT, fresh_database, in_thread

SPEC = ROOT / "openapi" / "openapi.json"


def spec_text():
    return json.dumps(create_app().openapi(), indent=1) + "\n"


def abridged(answer):
    if isinstance(answer, dict):
        return {name: abridged(part) for name, part in answer.items()}
    if isinstance(answer, list):
        return [abridged(part) for part in answer[:3]]
    return float(f"{answer:.4g}") if isinstance(answer, float) else answer


def record_answers(listed):
    with (
        TemporaryDirectory() as folder,
        fresh_database("sqlite", Path(folder)) as url,
        in_thread(url, job_workers=1, refresh_workers=1) as api,
    ):
        for example, response in take_tour(api, listed):
            assert response.is_success, (example["operation"], response.text)
            is_json = response.headers["content-type"] == "application/json"
            lines = "".join(response.text.splitlines(keepends=True)[:4])
            example["status"] = response.status_code
            example.setdefault("answer", abridged(response.json()) if is_json else lines)


if __name__ == "__main__":
    listed = examples()
    if not all("answer" in example for example in listed):
        record_answers(listed)
        lines = ",\n".join(json.dumps(example) for example in listed)
        (ROOT / "app" / "api" / "examples.json").write_text(f"[\n{lines}\n]\n")
    SPEC.write_text(spec_text())
