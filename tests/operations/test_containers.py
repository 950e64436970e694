"""What can be checked of the image and the compose file with no container engine."""

import json
import re
import subprocess
import sys

import yaml
from typer.testing import CliRunner

from app.cli.main import cli
from app.settings import Settings
from tests.servers import ROOT, answers, as_process, wait_for

DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text().replace("\\\n", "")
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def instruction(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)


def test_the_image_copies_files_that_exist_and_runs_as_no_root():
    copied = [
        path for line in instruction("COPY") if "--from" not in line for path in line.split()[:-1]
    ]
    allowed = (ROOT / "docker" / "Dockerfile.dockerignore").read_text().splitlines()
    assert all((ROOT / path).exists() and f"!{path}" in allowed for path in copied)
    assert int(instruction("USER")[-1]) > 0


def test_the_images_command_passes_its_health_check(tmp_path):
    program, *arguments = json.loads(instruction("CMD")[-1].replace("0.0.0.0", "127.0.0.1"))
    check = json.loads(instruction("HEALTHCHECK")[-1].partition("CMD")[2])
    assert program == "wearcast"
    with as_process(tmp_path / "log", *arguments) as api:
        wait_for(lambda: answers(api, "/readyz"))
        probe = [sys.executable, check[1], check[2].replace("8000", str(api.base_url.port))]
        assert subprocess.run(probe, env={"no_proxy": "*"}).returncode == 0
    assert subprocess.run(probe, env={"no_proxy": "*"}, capture_output=True).returncode == 1


def test_compose_uses_real_settings_and_commands_and_has_no_default_password():
    for service in ("api", "worker"):
        named = [name for name in SERVICES[service]["environment"] if name.startswith("WEARCAST_")]
        assert {name.removeprefix("WEARCAST_").lower() for name in named} <= set(
            Settings.model_fields
        )
    assert CliRunner().invoke(cli, [*SERVICES["worker"]["command"][1:], "--help"]).exit_code == 0
    passwords = re.findall(r"\$\{\w+(..)", json.dumps(SERVICES))
    assert set(passwords) == {":?"}
    assert not any("ports" in SERVICES[name] for name in ("postgres", "redis"))
