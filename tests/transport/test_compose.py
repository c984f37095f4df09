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
from support.programs import program
from support.service import payload_of
from support.streams import START, samples

ROOT = Path(__file__).parents[2]
INSTRUMENTS = ("tweezers", "umbrella", "clamp")


def compose_config(project):
    tool = [program("docker-compose")]
    env = {"PATH": os.environ["PATH"], "SOAK_SECONDS": "10"}
    command = [*tool, "--profile", "soak", "--profile", "demo", "config"]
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
    assert len(ports) == 3 and all("127.0.0.1" in port for port in ports)


def test_a_plain_up_simulates_nothing_and_the_demo_has_its_own_volume(services):
    assert {name for name, service in services.items() if not service.get("profiles")} == {"mosquitto", "service"}
    assert [name for name, service in services.items() if "demo-data" in json.dumps(service)] == ["demo"]
    assert len(services["demo"]["volumes"]) == 1


def megabytes(limit):
    """Compose tools give a limit as it was written, or in bytes."""
    return int(limit[:-1]) * 1024 if str(limit).endswith("g") else int(limit) // 2**20


def test_logs_and_memory_are_bounded_and_the_analysts_fit(services):
    for service in services.values():
        assert {"max-size", "max-file"} <= set(service["logging"]["options"]) and megabytes(service["mem_limit"])
    for name in ("service", "demo"):
        env = services[name]["environment"]
        analysts = int(env["WORKSCAPE_ANALYSTS"]) * int(env["WORKSCAPE_ANALYST_MEMORY"])
        assert megabytes(services[name]["mem_limit"]) - analysts >= 2000


def test_the_image_gets_every_package_and_does_not_run_as_root():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert packages == set(re.findall(r'"([a-z]+)"', (ROOT / "setup.py").read_text(encoding="utf-8")))
    needed = {*packages, project["project"]["readme"], "pyproject.toml", "setup.py", "constraints.txt"}
    assert needed <= set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(encoding="utf-8"), re.MULTILINE))
    assert re.findall(r"^USER (.+)", (ROOT / "Dockerfile").read_text(encoding="utf-8"), re.MULTILINE) == ["workscape"]


class Local:
    """Runs a compose service's commands on this machine."""

    def __init__(self, services, folder, stack):
        self.services, self.folder, self.stack = services, folder, stack
        self.ports = {"service": free_port(), "demo": free_port()}
        self.proxy = f"http://127.0.0.1:{free_port()}"  # nothing listens there
        self.words = {
            "0.0.0.0": "127.0.0.1",
            "@mosquitto:": "@127.0.0.1:",
            "@demo:": "@127.0.0.1:",
            "//service:": "//127.0.0.1:",
            "/mosquitto/config/": f"{folder}/",
            "/mosquitto/data/": f"{folder}/",
            "/data": "data",
            "1883": str(free_port()),
            "1884": str(free_port()),
            "8000": str(self.ports["service"]),
            "8001": str(self.ports["demo"]),
        }

    def translate(self, text):
        pattern = "|".join(rf"\b{word}\b" if word.isdigit() else re.escape(word) for word in self.words)
        return re.sub(pattern, lambda match: self.words[match[0]], text)

    def process(self, name, command):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
        env = {key: self.translate(value) for key, value in self.services[name]["environment"].items()}
        words = shlex.split(command) if isinstance(command, str) else command
        env |= {"PATH": path, "PYTHONPATH": os.environ.get("PYTHONPATH", ""), "http_proxy": self.proxy}
        (home := self.folder / name).mkdir(exist_ok=True)
        return {"args": [self.translate(word) for word in words], "env": env, "cwd": home}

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
    program("mosquitto")
    program("mosquitto-clients", "mosquitto_pub")
    with ExitStack() as stack:
        local = Local(services, tmp_path, stack)
        config = local.translate((ROOT / "deploy" / "mosquitto.conf").read_text(encoding="utf-8"))
        (tmp_path / "mosquitto.conf").write_text(f"{config}user {getpass.getuser()}\n", encoding="utf-8")
        assert not local.healthy("mosquitto") and not local.healthy("service")
        local.up("mosquitto")
        anonymous = local.process("mosquitto", "mosquitto_pub -h 127.0.0.1 -p 1883 -t health -n")
        del anonymous["env"]["XDG_CONFIG_HOME"]
        assert b"not authorised" in subprocess.run(**anonymous, capture_output=True).stderr
        local.up("service")
        local.up("demo")
        instruments = [local.up(name) for name in INSTRUMENTS]

        urls = {name: f"http://127.0.0.1:{port}/api/v1/runs" for name, port in local.ports.items()}
        headers = {"Authorization": f"Bearer {services['service']['environment']['WORKSCAPE_TOKEN']}"}
        assert all(httpx.get(url, trust_env=False).status_code == 401 for url in urls.values())

        def protocols(name):
            runs = httpx.get(urls[name], headers=headers, trust_env=False, timeout=120).json()
            return sorted(run["protocol"] for run in runs if run["samples"])

        eventually(lambda: protocols("demo") == ["clamp_release", "pulling", "umbrella"], 120, "all three instruments")
        for instrument in instruments:
            instrument.kill()
        assert protocols("service") == []
        for message in map(payload_of, (START, samples(1))):
            httpx.post(f"{urls['service']}/rig/real/messages", content=message, headers=headers, trust_env=False)
        assert subprocess.run(**local.process("soak", services["soak"]["command"])).returncode == 0
        assert protocols("service") == ["pulling"]  # the soak has deleted its own runs, and no others
