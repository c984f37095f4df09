"""How soon a long run has a new result after a change, through a real service."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from speed_analysis import Row
from speed_service import BROKER, hairpin_run, publisher, warm_up
from websockets.sync.client import ClientConnection, connect

from support.mosquitto import Mosquitto, eventually
from support.service import Service
from workscape.protocol.topics import data_topic

_RUN = "/api/v1/runs/rig/long"
_PULLS = 202  # each way, of 1.5 s: ten minutes
_PAUSE = 1.0  # s between two changes, as a person would leave
_POLL = 0.5  # s between looks at the progress
_CHAIN = {"contour_length": 28.9, "persistence_length": 1.0, "folded_length": 2.0}
_WITHOUT_READING = {
    "a pull is excluded": ("PUT", "pulls/7", {"excluded": True}),
    "the chain": ("PATCH", "settings", {"settings": {"chain": _CHAIN}}),
    "the linker": ("PATCH", "settings", {"settings": {"linker": {"model": "harmonic", "stiffness": 2.0}}}),
    "the target": ("PATCH", "settings", {"settings": {"target_precision": 0.3}}),
}
_WITH_READING = {
    "the range": ("PATCH", "settings", {"settings": {"range": [280, 460]}}),
    "the calibration": ("PATCH", "settings", {"stiffness": 0.102, "settings": {"force_scale": 1.02}}),
}


def _store_run(service: Service, broker: Mosquitto) -> None:
    with publisher(broker) as client:
        for payload in hairpin_run(_PULLS)[0]:
            sent = client.publish(data_topic("rig", "long"), payload, 1)
        sent.wait_for_publish(600)
    eventually(lambda: service.http.get(_RUN).json().get("state") == "finished", 600)


def _time_change(service: Service, method: str, route: str, body: dict) -> tuple[float, int]:
    """Seconds until the new result is pushed, and how many different values of `progress` were seen meanwhile."""
    seen, live = set(), f"{service.url.replace('http', 'ws')}{_RUN}/live"
    with connect(live, max_size=None, proxy=None, compression=None) as socket, ThreadPoolExecutor(1) as thread:
        socket.recv(60)
        time.sleep(_PAUSE)
        began = time.perf_counter()
        answer = thread.submit(service.http.request, method, f"{_RUN}/{route}", json=body)
        while not _is_pushed(socket):
            seen.add(service.http.get(_RUN).json()["progress"])
            assert time.perf_counter() - began < 60, answer.result().text
        seconds = time.perf_counter() - began
    answer.result().raise_for_status()
    return seconds, len(seen - {None, 0})


def _is_pushed(socket: ClientConnection) -> bool:
    try:
        return bool(socket.recv(_POLL))
    except TimeoutError:
        return False


def changes() -> Iterator[Row]:
    """In a finished run, which is the slower case: it has left the analyst's memory before each change."""
    with Mosquitto(config=BROKER) as broker, Service(broker=broker.url) as service:
        warm_up(service)
        _store_run(service, broker)
        for name, change in _WITHOUT_READING.items():
            seconds, _ = _time_change(service, *change)
            yield f"A new result in a ten-minute run: {name}", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5
        for name, change in _WITH_READING.items():
            seconds, steps = _time_change(service, *change)
            measured, met = f"{seconds:.2f} s, with {steps} steps of progress", seconds < 4 and steps > 1
            yield f"A new result in a ten-minute run: {name}", measured, "under 4 s, with progress", met
