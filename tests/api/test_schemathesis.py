"""Requests generated from the OpenAPI document give no 500, and no answer off its schema."""

import os
import subprocess
import sys
from pathlib import Path

from app.api.openapi import examples
from tests.api.tour import take_tour
from tests.servers import in_thread

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance"
)
# The run on SQLite names what the examples stored, so that it reaches past a 404.
STORED = """
[[operations]]
include-path-regex = "^/v1/components/"
parameters = { "path.id" = "pump-1" }
"""


def test_generated_requests_get_answers_that_fit_the_document(database_url, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(STORED if database_url.startswith("sqlite") else "")
    with in_thread(database_url) as api:
        for _, response in take_tour(api, examples()[:9]):
            assert response.is_success
        options = f"--checks {CHECKS} --phases examples,fuzzing --seed 1 --generation-database none"
        run = subprocess.run(
            [
                *(
                    Path(sys.executable).parent / "schemathesis",
                    "run",
                    f"{api.base_url}/openapi.json",
                ),
                *options.split(),
                *("--max-examples", os.environ.get("FUZZ_EXAMPLES", "6")),
                *("--request-timeout", "120"),
                *("--exclude-path", "/readyz", "--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert run.returncode == 0, run.stdout[-8000:]
