"""The broker and the service under test: the soak's own processes, or ones that run already."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

ANALYST_MEMORY = 400  # MB
_STARTUP_TIMEOUT = 120.0  # s


class SoakError(RuntimeError):
    """The soak could not be run, so it has no verdict."""


class Process:
    """A child that can be killed and started again. Its output goes to `log`."""

    def __init__(self, command: list[str], log: Path, env: dict[str, str] | None = None) -> None:
        self._command, self.log = command, log
        self._env = {k: v for k, v in os.environ.items() if not k.startswith("WORKSCAPE_")} | (env or {})
        self._child: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with self.log.open("ab") as output:
            self._child = subprocess.Popen(
                self._command, env=self._env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )

    @property
    def exit_code(self) -> int | None:
        """Set only if it ended without being killed by us."""
        return self._child.poll() if self._child else None

    def kill(self) -> bool:
        """SIGKILL, or TerminateProcess on Windows. Returns whether it was alive."""
        tree = self.tree()
        for member in reversed(tree):
            with suppress(psutil.Error):
                member.kill()
        if self._child:
            self._child.wait()
            self._child = None
        return bool(tree)

    def peak_memories(self) -> list[int]:
        """In bytes, of each of its processes. There are none if one ends while they are read."""
        with suppress(psutil.Error, OSError):
            return list(map(_peak_memory, self.tree()))
        return []

    def tree(self) -> list[psutil.Process]:
        """With its descendants: in a virtual environment on Windows, python.exe only launches the real one."""
        if self._child and self._child.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(self._child.pid)
                return [parent, *parent.children(recursive=True)]
        return []


def _peak_memory(process: psutil.Process) -> int:
    """The most resident memory (bytes) that it has had, where the system keeps that; else what it has now."""
    if sys.platform == "linux":
        for line in Path(f"/proc/{process.pid}/status").read_bytes().splitlines():
            if line.startswith(b"VmHWM:"):
                return int(line.split()[1]) * 1024
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss)


class Stack:
    """A broker and a service that run already. They are not killed, and memory is read from `/metrics`."""

    def __init__(self, broker_url: str, service_url: str, token: str | None) -> None:
        self.broker_url = broker_url
        self.description = f"the service at {service_url}"
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=service_url, headers=headers, timeout=120, trust_env=False)
        self.processes: dict[str, Process] = {}
        self.peak_memory: float | None = None
        self.peak_total = 0.0

    def start(self) -> None:
        try:
            response = self.http.get("/api/v1/runs", timeout=15)
        except httpx.TransportError as error:
            raise SoakError(f"cannot reach {self.description}: {error}") from None
        if response.status_code == 401:
            raise SoakError(f"{self.description} wants its token; give it with --token or WORKSCAPE_TOKEN")
        if not response.is_success:
            raise SoakError(f"{self.description} answers {response.status_code}; check the address")
        self.await_health()

    def await_health(self) -> None:
        self._await(self._healthy, "the service did not become healthy")

    def _healthy(self) -> bool:
        with suppress(httpx.TransportError):
            return self.http.get("/healthz", timeout=5).is_success
        return False

    def _await(self, ready: Callable[[], bool], complaint: str) -> None:
        deadline = time.monotonic() + _STARTUP_TIMEOUT
        while not ready():
            for name, process in self.processes.items():
                if process.exit_code is not None:
                    raise SoakError(f"the {name} ended with code {process.exit_code}; see {process.log}")
            if time.monotonic() > deadline:
                raise SoakError(f"{complaint} in {_STARTUP_TIMEOUT:g} s")
            time.sleep(0.1)

    def measure(self) -> None:
        """`peak_memory` leaves out all analysts but the largest, since their number varies. `peak_total` has them."""
        with suppress(httpx.HTTPError):
            page = text_string_to_metric_families(self.http.get("/metrics", timeout=5).raise_for_status().text)
            sums = {metric.name: sum(sample.value for sample in metric.samples) for metric in page}
            if total := sums.get("workscape_memory_bytes"):  # the first release gives only this
                self._note_memory(sums.get("workscape_process_memory_bytes", total), total)

    def _note_memory(self, with_largest_analyst: float, total: float) -> None:
        self.peak_memory = max(self.peak_memory or 0, with_largest_analyst)
        self.peak_total = max(self.peak_total, total)

    def close(self) -> None:
        for process in self.processes.values():
            process.kill()
        self.http.close()


class OwnStack(Stack):
    """A broker and a service as child processes on loopback, with their files in `folder`."""

    def __init__(self, folder: Path, embedded: bool) -> None:
        self.data, self.memory_is_exempt = folder / "data", False
        self._broker_port, port = _free_ports(2)
        token = secrets.token_hex(16)
        super().__init__(f"mqtt://127.0.0.1:{self._broker_port}", f"http://127.0.0.1:{port}", token)
        path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
        mosquitto = None if embedded else shutil.which("mosquitto", path=path)
        self.description = "its own service and " + ("Mosquitto" if mosquitto else "the embedded broker")
        if mosquitto:
            broker = [mosquitto, "-c", str(self._configure(folder))]
        else:
            broker = [sys.executable, "-m", "workscape.soak.broker", str(self._broker_port)]
        service = [*_serve(self.data, port), "--broker", self.broker_url]
        self.processes = {
            "broker": Process(broker, folder / "broker.log"),
            "service": Process(service, folder / "service.log", {"WORKSCAPE_TOKEN": token}),
        }

    def _configure(self, folder: Path) -> Path:
        """No persistence and the default queue limit: the broker loses all that it can."""
        lines = [f"listener {self._broker_port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true"]
        with suppress(KeyError, OSError):
            lines.append(f"user {getpass.getuser()}")
        (path := folder / "mosquitto.conf").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    def start(self) -> None:
        for process in self.processes.values():
            process.start()
        self.await_health()

    def measure(self) -> None:
        memories = self.processes["service"].peak_memories()
        if memories and not self.memory_is_exempt:
            self._note_memory(memories[0] + max(memories[1:], default=0), sum(memories))


class RestoredStack(Stack):
    """A service on a copy of a data folder. It reaches no broker, so that it takes nothing from the original."""

    def __init__(self, data: Path) -> None:
        broker_port, port = _free_ports(2)
        super().__init__(f"mqtt://127.0.0.1:{broker_port}", f"http://127.0.0.1:{port}", None)
        command = [*_serve(data, port), "--broker", self.broker_url]
        self.processes = {"service": Process(command, data.with_suffix(".log"))}

    def start(self) -> None:
        self.processes["service"].start()
        self._await(self._answers, "the restored service did not start")

    def _answers(self) -> bool:
        with suppress(httpx.TransportError):
            return self.http.get("/api/v1/service", timeout=5).is_success
        return False


def _serve(data: Path, port: int) -> list[str]:
    options = [
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--data",
        data,
        "--analysts",
        2,
        "--analyst-memory",
        ANALYST_MEMORY,
    ]
    return [sys.executable, "-m", "workscape.cli", "serve", *map(str, options)]


def _free_ports(count: int) -> list[int]:
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports
