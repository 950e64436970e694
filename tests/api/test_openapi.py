"""The OpenAPI document is current, and true."""

import json

from app.api.openapi import examples
from tests.api.tour import take_tour
from tests.api.write_openapi import SPEC, spec_text
from tests.servers import in_thread


def operations():
    paths = json.loads(SPEC.read_text())["paths"]
    return [operation for methods in paths.values() for operation in methods.values()]


def test_the_committed_document_is_current():
    current = SPEC.read_text() == spec_text()
    assert current, "Run `make openapi`."


def test_every_route_has_an_example():
    shown = {example["operation"] for example in examples() if "answer" in example}
    assert shown == {operation["operationId"] for operation in operations()}


def test_the_examples_work_and_answer_with_the_fields_shown(database_url):
    with in_thread(database_url, job_workers=1, refresh_workers=1) as api:
        for example, response in take_tour(api, examples()):
            assert response.status_code == example["status"], (example["operation"], response.text)
            if isinstance(example["answer"], dict):
                assert response.json().keys() == example["answer"].keys(), example["operation"]
