"""How soon a long run has a new result after a change, through a real service."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from speed_analysis import MESSAGE, RATE, Row
from speed_service import Hairpin, warm_up

from support.mosquitto import eventually
from support.service import Service
from workscape.protocol.messages import Samples, Stop

_RUN = "/api/v1/runs/rig/long"
_PULLS = 202  # each way, of 1.5 s: ten minutes
_PAUSE = 1.0  # s between two changes, as a person would leave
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


def _store_run(service: Service) -> int:
    """In the usual small messages, without a stop. Gives the last seq."""
    model, seq = Hairpin(pulls=_PULLS, sample_rate=RATE), 0
    service.post("rig", "long", model.start())
    with ThreadPoolExecutor(8) as threads:
        for pull in model.blocks(0):
            starts = range(0, len(pull["trap"]), MESSAGE)
            parts = [{name: values[at : at + MESSAGE] for name, values in pull.items()} for at in starts]
            messages = [Samples(seq + 1 + number, part) for number, part in enumerate(parts)]
            list(threads.map(lambda message: service.post("rig", "long", message), messages))
            seq += len(messages)
    return seq


def _time_change(service: Service, method: str, route: str, body: dict) -> tuple[float, int]:
    """Seconds until the new result is served, and how many different values of `progress` were seen meanwhile."""
    time.sleep(_PAUSE)
    before, seen = service.http.get(f"{_RUN}/result").text, set()
    with ThreadPoolExecutor(1) as thread:
        began = time.perf_counter()
        answer = thread.submit(service.http.request, method, f"{_RUN}/{route}", json=body)
        while (status := service.http.get(_RUN).json())["reanalysing"] or not answer.done():
            seen.add(status["progress"])
            time.sleep(0.02)
        after = service.http.get(f"{_RUN}/result").text
        seconds = time.perf_counter() - began
    answer.result().raise_for_status()
    assert after != before, f"{body} changed nothing"
    return seconds, len(seen - {None, 0})


def changes() -> Iterator[Row]:
    """In a finished run, which is the slower case: it has left the analyst's memory before each change."""
    with Service() as service:
        warm_up(service)
        service.post("rig", "long", Stop(seq=_store_run(service) + 1))
        eventually(lambda: service.http.get(_RUN).json()["state"] == "finished", 600)
        for name, change in _WITHOUT_READING.items():
            seconds, _ = _time_change(service, *change)
            yield f"A new result in a ten-minute run: {name}", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5
        for name, change in _WITH_READING.items():
            seconds, steps = _time_change(service, *change)
            measured, met = f"{seconds:.2f} s, with {steps} steps of progress", seconds < 4 and steps > 1
            yield f"A new result in a ten-minute run: {name}", measured, "under 4 s, with progress", met
