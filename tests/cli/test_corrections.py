"""`events`, `imports` and `archive`, on a database and through a service."""

import json
import shlex
from contextlib import nullcontext

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.servers import in_thread


@pytest.fixture(params=["local", "remote"])
def run(request, tmp_path):
    url = f"sqlite:///{tmp_path / 'db'}"
    with in_thread(url) if request.param == "remote" else nullcontext() as api:
        env = {"WEARCAST_URL": str(api.base_url)} if api else {"WEARCAST_DATABASE_URL": url}

        def invoke(line, status=0):
            result = CliRunner().invoke(cli, shlex.split(line), env=env)
            assert result.exit_code == status, (result.output, result.exception)
            return result.output

        yield invoke


def test_a_planners_week(run, tmp_path):
    (tmp_path / "week.csv").write_text("unit,time,value\na/1,10,1\na/1,20,25\n")
    assert "imports undo 1" in run(f"import {tmp_path}/week.csv --model m --threshold 50")
    assert "25 to 2.5" in run("events correct a/1 20 --value 2.5 --reason 'A slip'")
    assert "A slip" in run("events list a/1 --voided")
    run("events add a/1 30 --value -1")
    run("events void a/1 30")
    run("events rule a/1 10 keep")
    run("events maintain a/1 35 restoration --note [red]Wash")
    run("events move a/1 40 --asset N1 --position left")
    run("events end a/1 50 removed --successor a2 --age 3")
    types = [each["type"] for each in json.loads(run("events list a/1 --json"))]
    assert types == [
        "observation",
        "ruling",
        "observation",
        "maintenance",
        "installation",
        "outcome",
    ]
    assert "[red]Wash" in run("events list a/1")
    assert "finite" in run("events add a2 60 --value nan", 2)
    assert "no component" in run("events add none 1 --value 1", 1)

    assert "Events voided: 1" in run("imports undo 1 --reason Wrong")
    assert all(text in run("imports list") for text in ("week.csv", "by local: Wrong"))
    assert "archive restore 1" in run("archive component a2")
    assert "--with-components" in run("archive model m", 1)
    assert "a2" in run("archive list")
    assert "a3" in run("archive restore 1 --name a3")
