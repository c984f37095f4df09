"""docker-compose.yml, run as local processes: only addresses, ports and folders are replaced."""

import getpass
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from support.mosquitto import eventually, free_port

ROOT = Path(__file__).parents[2]
INSTRUMENTS = ("tweezers", "umbrella", "clamp")


def compose_config(project):
    tool = [shutil.which("docker-compose") or pytest.skip("docker-compose is not installed")]
    env = {"PATH": os.environ["PATH"], "SOAK_SECONDS": "10"}
    command = [*tool, "--profile", "soak", "config"]
    return subprocess.run(command, cwd=project, env=env, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """As the compose tool understands them, after the documented first step."""
    project = tmp_path_factory.mktemp("compose")
    shutil.copy(ROOT / "docker-compose.yml", project)
    without_secrets = compose_config(project)
    assert without_secrets.returncode and "make_env.py" in without_secrets.stderr
    subprocess.run([sys.executable, ROOT / "deploy" / "make_env.py"], cwd=project, check=True)
    config = compose_config(project)
    assert config.returncode == 0, config.stderr
    return yaml.safe_load(config.stdout.replace("$$", "$"))["services"]


def test_ports_are_published_on_loopback_only(services):
    ports = [json.dumps(port) for service in services.values() for port in service.get("ports", [])]
    assert len(ports) == 2 and all("127.0.0.1" in port for port in ports)
    assert [name for name, service in services.items() if service.get("profiles")] == ["soak"]


def test_the_image_gets_every_package_and_does_not_run_as_root():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    needed = {*project["tool"]["setuptools"]["package-dir"].values(), project["project"]["readme"], "pyproject.toml"}
    assert needed <= set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(encoding="utf-8"), re.MULTILINE))
    assert re.findall(r"^USER (.+)", (ROOT / "Dockerfile").read_text(encoding="utf-8"), re.MULTILINE) == ["workscape"]


class Local:
    """Runs a compose service's commands on this machine."""

    def __init__(self, services, folder, stack):
        self.services, self.folder, self.stack = services, folder, stack
        self.port = free_port()
        self.words = {
            "0.0.0.0": "127.0.0.1",
            "@mosquitto:": "@127.0.0.1:",
            "//service:": "//127.0.0.1:",
            "/mosquitto/config/": f"{folder}/",
            "/mosquitto/data/": f"{folder}/",
            "/data": f"{folder}/data",
            "1883": str(free_port()),
            "8000": str(self.port),
        }

    def translate(self, text):
        pattern = "|".join(rf"\b{word}\b" if word.isdigit() else re.escape(word) for word in self.words)
        return re.sub(pattern, lambda match: self.words[match[0]], text)

    def process(self, name, command):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
        env = {key: self.translate(value) for key, value in self.services[name]["environment"].items()}
        words = shlex.split(command) if isinstance(command, str) else command
        return {"args": [self.translate(word) for word in words], "env": env | {"PATH": path}, "cwd": self.folder}

    def up(self, name):
        process = self.stack.enter_context(subprocess.Popen(**self.process(name, self.services[name]["command"])))
        self.stack.callback(process.kill)
        if "healthcheck" in self.services[name]:
            eventually(lambda: process.poll() is not None or self.healthy(name), 120, f"{name} to be healthy")
        assert process.poll() is None
        return process

    def healthy(self, name):
        kind, *words = self.services[name]["healthcheck"]["test"]
        command = ["sh", "-c", *words] if kind == "CMD-SHELL" else words
        return subprocess.run(**self.process(name, command), capture_output=True).returncode == 0


def test_the_stack_runs_and_passes_its_soak(services, tmp_path):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("mosquitto-clients is not installed")
    with ExitStack() as stack:
        local = Local(services, tmp_path, stack)
        config = local.translate((ROOT / "deploy" / "mosquitto.conf").read_text(encoding="utf-8"))
        (tmp_path / "mosquitto.conf").write_text(f"{config}user {getpass.getuser()}\n", encoding="utf-8")
        assert not local.healthy("mosquitto") and not local.healthy("service")
        local.up("mosquitto")
        anonymous = local.process("mosquitto", "mosquitto_pub -h 127.0.0.1 -p 1883 -t health -n")
        assert b"not authorised" in subprocess.run(**anonymous, capture_output=True).stderr
        local.up("service")
        instruments = [local.up(name) for name in INSTRUMENTS]

        url = f"http://127.0.0.1:{local.port}/api/v1/runs"
        headers = {"Authorization": f"Bearer {services['service']['environment']['WORKSCAPE_TOKEN']}"}
        assert httpx.get(url, trust_env=False).status_code == 401

        def protocols():
            return sorted(run["protocol"] for run in httpx.get(url, headers=headers).json() if run["samples"])

        eventually(lambda: protocols() == ["clamp_release", "pulling", "umbrella"], 120, "all three instruments")
        for instrument in instruments:
            instrument.kill()
        assert subprocess.run(**local.process("soak", services["soak"]["command"])).returncode == 0
        assert len(protocols()) == 3  # the soak has deleted its own runs, and no others
