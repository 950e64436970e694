"""The private service, and the command, beside a user's own `app`.

The Python guide runs a private service in full, and .ci/check-install its workers beside an app.py.
"""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import httpx
import pytest

import wearcast
from tests.servers import ROOT, answers, environment, wait_for

DASHBOARD = """
import json, sys
import wearcast

assert __name__ == "__main__"
assert not {"app", "pandas", "matplotlib", "numpy", "httpx"} & set(sys.modules)
service = wearcast.connect(database="kept?%41.db")
print(json.dumps([service.url, service.fleet()]), flush=True)
input()
"""


def beside_an_app(folder, **settings):
    (folder / "app.py").write_text(DASHBOARD)
    (folder / "lib" / "app").mkdir(parents=True)
    (folder / "lib" / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    path = [".", "lib", str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {**environment(**settings), "PYTHONPATH": os.pathsep.join(path)}


def test_it_is_private_and_ends_with_a_killed_parent(tmp_path):
    production = f"sqlite:///{tmp_path / 'production.db'}"
    env = beside_an_app(tmp_path, database_url=production, url="http://127.0.0.1:1")
    (tmp_path / ".env").write_text(f"WEARCAST_DATABASE_URL={production}")
    (scratch := tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, "app.py"],
        cwd=tmp_path,
        env={**env, "TMPDIR": str(scratch)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as parent:
        url, fleet = json.loads(parent.stdout.readline())
        with httpx.Client(base_url=url, trust_env=False) as stranger:
            guess = {"Authorization": "Bearer guess"}
            assert (fleet, stranger.get("/v1/fleet").status_code) == ([], 401)
            assert stranger.get("/v1/fleet", headers=guess).status_code == 401
            parent.kill()
            wait_for(lambda: not answers(stranger) and not any(scratch.iterdir()), 60)
    assert [file.name for file in tmp_path.glob("*.db")] == ["kept?%41.db"]
    with closing(sqlite3.connect(tmp_path / "kept?%41.db")) as kept:
        assert kept.execute("SELECT * FROM api_keys").fetchall() == []


def test_a_failed_start_says_why(monkeypatch):
    monkeypatch.setenv("WEARCAST_MAX_STATES", "many")
    with pytest.raises(wearcast.Unreachable, match=r"did not start\. WEARCAST_MAX_STATES"):
        wearcast.connect()
    with pytest.raises(ValueError, match="path"):
        wearcast.connect(database="sqlite:///relative.db")


def test_the_command_runs_beside_the_users_app(tmp_path):
    command = [sys.executable, "-m", "wearcast", "forecast", "--help"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=beside_an_app(tmp_path), text=True)
    assert "wearcast forecast" in printed
