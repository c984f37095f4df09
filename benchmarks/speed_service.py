"""The speed of a real service behind a real Mosquitto, on loopback."""

import json
import multiprocessing
import os
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.synchronize import Event

import numpy as np
import psutil
from paho.mqtt.client import CallbackAPIVersion, Client
from speed_analysis import MESSAGE, RATE, Row
from websockets.sync.client import connect

from support.mosquitto import Mosquitto, eventually
from support.pulls import joined
from support.service import Service
from workscape.analysis import Analysis
from workscape.protocol.codec import encode
from workscape.protocol.messages import Samples, Start, Stop, Table
from workscape.protocol.topics import data_topic
from workscape.simulators import MODELS

Hairpin = MODELS["rna-hairpin"]
BROKER = "max_inflight_messages 1000"
_PULLS = re.compile(r'"forward":(\d+),"reverse":(\d+)')


def _payloads(start: Start, table: Table) -> list[bytes]:
    starts = range(0, len(table["trap"]), MESSAGE)
    samples = [Samples(seq, {k: v[at : at + MESSAGE] for k, v in table.items()}) for seq, at in enumerate(starts, 1)]
    return [encode(message) for message in (start, *samples, Stop(seq=len(samples) + 1))]


def hairpin_run(pulls: int, loading_rate: float = 10.0) -> tuple[list[bytes], int]:
    """The payloads of a run at full rate, and the samples in one of its pulls."""
    model = Hairpin(pulls=pulls, sample_rate=RATE, loading_rate=loading_rate)
    table = joined(model.blocks(0))
    return _payloads(model.start(), table), len(table["trap"]) // (2 * pulls)


def _publish_in_real_time(client: Client, payloads: list[bytes], delays: np.ndarray) -> np.ndarray:
    """All but the start, from an instrument for each of `delays` (s). Gives the times due, by instrument and seq."""
    due = time.monotonic() + 0.5 + delays[:, None] + np.arange(len(payloads)) * MESSAGE / RATE
    for rig, seq in zip(*np.unravel_index(due.argsort(axis=None), due.shape), strict=True):
        if (early := due[rig, seq] - time.monotonic()) > 0:
            time.sleep(early)
        if seq:
            client.publish(data_topic(f"rig{rig}", "run"), payloads[seq], 1)
    return due


@contextmanager
def publisher(broker: Mosquitto) -> Iterator[Client]:
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(100)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def family(service: Service) -> list[psutil.Process]:
    parent = psutil.Process(service.process.pid)
    return [parent, *parent.children(recursive=True)]


def megabytes(service: Service) -> float:
    return sum(process.memory_info().rss for process in family(service)) / 1e6


def _with_shared_pages_counted_once(service: Service) -> str:
    """`megabytes` counts a library again in each process that has it. Only Linux can say more."""
    total = sum(getattr(process.memory_full_info(), "pss", 0) for process in family(service))
    return f" ({total / 1e6:.0f} with shared libraries counted once)" if total else ""


def _stolen_seconds() -> float:
    """The processor time that a virtual machine's host has given to others. Only Linux can say."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def warm_up(service: Service) -> None:
    """Live runs at once, so that any analysts that they are given have loaded their compiled loops.

    A run's first pulls are searched for rips one at a time, by loops that a longer run does not need.
    """
    pulls = {"first": 1, "one": 6, "two": 6}
    for name, count in pulls.items():
        model = Hairpin(pulls=count)
        service.post_run("warm", name, model.start(), model.blocks(0), stop=False)
    for name in pulls:
        eventually(lambda name=name: (service.result("warm", name)["pulls"] or {}).get("reverse") == pulls[name], 120)
    for name in pulls:
        service.http.delete(f"/api/v1/runs/warm/{name}").raise_for_status()


def _append_and_sync(port: int, expected: int, ready: Event, done: Event) -> None:
    """The yardstick. It syncs once for all that has arrived, which is the cheapest way to."""
    with tempfile.TemporaryFile(buffering=0) as file:
        written: list[int] = []
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: written.append(file.write(message.payload))
        client.on_subscribe = lambda *_: ready.set()
        client.connect("127.0.0.1", port)
        client.subscribe(data_topic("+", "+"), 1)
        client.loop_start()
        synced = 0
        while synced < expected:
            synced = len(written)
            os.fsync(file.fileno())
            time.sleep(0.005)
        done.set()


def intake(instruments: int = 8, repeats: int = 3) -> Iterator[Row]:
    payloads, _ = hairpin_run(30)
    total, spawn = instruments * len(payloads), multiprocessing.get_context("spawn")

    def flood(broker: Mosquitto, finished: object) -> float:
        with publisher(broker) as client:
            began = time.perf_counter()
            for payload in payloads:
                for rig in range(instruments):
                    last = client.publish(data_topic(f"rig{rig}", "run"), payload, 1)
            last.wait_for_publish(600)  # asking sooner would burden the service, and not the yardstick
            eventually(finished, 600)
            return total / (time.perf_counter() - began)

    def bare() -> float:
        with Mosquitto(config=BROKER) as broker:
            ready, done = spawn.Event(), spawn.Event()
            spawn.Process(target=_append_and_sync, args=(broker.port, total, ready, done), daemon=True).start()
            ready.wait(60)
            return flood(broker, done.is_set)

    def ours() -> float:
        with Mosquitto(config=BROKER) as broker, Service(broker=broker.url) as service:
            warm_up(service)

            def runs() -> list[dict]:
                return service.http.get("/api/v1/runs").json()

            rate = flood(broker, lambda: [run["state"] for run in runs()] == ["finished"] * instruments)
            assert sum(run["ingest"]["messages"] for run in runs()) == total
            return rate

    own, yardstick = np.median([(ours(), bare()) for _ in range(repeats)], axis=0)
    measured = (
        f"{own:,.0f} messages/s ({own * MESSAGE / 1e6:.1f} M samples/s), {own / yardstick:.2f} of a bare subscriber"
    )
    yield (
        f"MQTT to disk to result, {instruments} instruments",
        f"{measured} ({yardstick:,.0f})",
        "0.5",
        own >= yardstick / 2,
    )


def _watch(url: str, pulls: int) -> list[float]:
    """When each pull first appeared in a pushed result."""
    seen: list[float] = []
    with connect(url, max_size=None, proxy=None, compression=None) as socket:
        while len(seen) < pulls:
            counts = _PULLS.search(str(socket.recv(60))[:5000])
            seen += [time.monotonic()] * (sum(map(int, counts.groups())) - len(seen) if counts else 0)
    return seen


def _poll(service: Service, instruments: int, over: threading.Event) -> tuple[list[float], float]:
    """The seconds that each request took, and the service's peak memory."""
    waits, peak = [], 0.0
    while not over.wait(0.05):
        run = f"/api/v1/runs/rig{len(waits) % instruments}/run"
        began = time.perf_counter()
        service.http.get((f"{run}/result", run, "/api/v1/runs")[len(waits) % 3]).raise_for_status()
        waits.append(time.perf_counter() - began)
        peak = max(peak, megabytes(service)) if len(waits) % 20 == 0 else peak
    return waits, peak


def facility() -> Iterator[Row]:
    """90 s of pulls at 2 pN/s and at 10 pN/s, which ends five times as many pulls."""
    yield from _facility(*hairpin_run(6, 2.0), pulls=6)
    yield from _facility(*hairpin_run(30, 10.0), pulls=30)


def _facility(
    payloads: list[bytes], length: int, pulls: int, instruments: int = 16, readers: int = 10
) -> Iterator[Row]:
    """Each instrument starts at a random moment of a pull."""
    delays = np.random.default_rng(0).uniform(0, length / RATE, instruments)
    over = threading.Event()
    with (
        Mosquitto(config=BROKER) as broker,
        Service(broker=broker.url) as service,
        publisher(broker) as client,
        ThreadPoolExecutor(readers + 1) as threads,
    ):
        warm_up(service)
        for rig in range(instruments):
            service.post(f"rig{rig}", "run", payloads[0])
            service.result(f"rig{rig}", "run")
        live = service.url.replace("http", "ws") + "/api/v1/runs/rig{}/run/live"
        watchers = [threads.submit(_watch, live.format(rig), 2 * pulls) for rig in range(readers)]
        poller = threads.submit(_poll, service, instruments, over)
        stolen = _stolen_seconds()
        try:
            sent = _publish_in_real_time(client, payloads, delays)
        finally:
            over.set()
        stolen = (_stolen_seconds() - stolen) / np.ptp(sent)
        last = 1 + (length * np.arange(1, 2 * pulls + 1) - 1) // MESSAGE
        lags = 1e3 * np.array([watcher.result() - sent[rig, last] for rig, watcher in enumerate(watchers)])
        waits, peak = poller.result()
        shared_once = _with_shared_pages_counted_once(service)
    work, push, rest = (
        f"{instruments} instruments, {length / RATE:.1f} s pulls",
        np.quantile(lags, 0.99),
        1e3 * np.quantile(waits, 0.99),
    )
    yield (
        f"{work}: last sample to pushed result",
        f"p99 {push:.0f} ms, median {np.median(lags):.0f}; the host withheld {stolen:.2f} cores",
        "under 500 ms",
        push < 500,
    )
    yield f"{work}: REST", f"p99 {rest:.0f} ms, median {1e3 * np.median(waits):.0f}", "under 50 ms", rest < 50
    yield f"{work}: memory, all processes", f"{peak:.0f} MB{shared_once}", "under 500 MB", peak < 500


def hopping(instruments: int = 16, seconds: int = 60) -> Iterator[Row]:
    """A molecule that hops 60 times a second. Keeping up means having every final result within a tenth more time."""
    model = MODELS["hairpin-hopping"](sample_rate=RATE, holds=1, seconds=seconds, rate=30)
    payloads = _payloads(model.start(), joined(model.blocks(0)))
    with Mosquitto(config=BROKER) as broker, Service(broker=broker.url) as service, publisher(broker) as client:
        short = replace(model, seconds=2)
        service.post_run("warm", "up", short.start(), short.blocks(0))
        service.wait_finished("warm", "up")
        for rig in range(instruments):
            service.post(f"rig{rig}", "run", payloads[0])
            service.result(f"rig{rig}", "run")
        idle = sum(sum(process.cpu_times()[:2]) for process in family(service)[1:])
        last_due = _publish_in_real_time(client, payloads, np.random.default_rng(0).uniform(0, 1, instruments)).max()
        busy = sum(sum(process.cpu_times()[:2]) for process in family(service)[1:]) - idle
        results = [service.wait_finished(f"rig{rig}", "run") for rig in range(instruments)]
        lag = time.monotonic() - last_due
    assert all(len(result["hopping"]["states"]) == 2 for result in results)
    measured = f"the analysts use {busy / seconds:.2f} cores; the last result comes {lag:.1f} s after the last sample"
    yield f"Hopping, {instruments} instruments for {seconds} s", measured, "real time", lag < seconds / 10


def _long_run_costs(pulls: int) -> list[float]:
    """Microseconds a sample, seconds a refresh, the service's growth in MB, and seconds to restart."""
    model = Hairpin(pulls=pulls // 2, loading_rate=20, sample_rate=2000)
    blocks, analysis = list(model.blocks(0)), Analysis(model.start())
    began = time.perf_counter()
    for block in blocks[:-3]:
        analysis.update(block)
    per_sample, refreshes = 1e6 * (time.perf_counter() - began) / analysis.samples, []
    for block in blocks[-3:]:
        analysis.update(block)
        began = time.perf_counter()
        analysis.result()
        refreshes.append(time.perf_counter() - began)
    with Service() as service:

        def caught_up() -> bool:
            return service.result("rig", "run")["samples"] == analysis.samples

        service.post("rig", "run", model.start())
        service.result("rig", "run")
        idle = megabytes(service)
        service.post_run(
            "rig", "run", model.start(), (joined(blocks[at : at + 20]) for at in range(0, pulls, 20)), stop=False
        )
        eventually(caught_up, 600)
        time.sleep(12)  # for a checkpoint
        growth = megabytes(service) - idle
        with suppress(psutil.Error):
            for process in family(service):
                process.kill()
        service.kill()
        began = time.perf_counter()
        service.start()
        eventually(caught_up, 600)
        return [per_sample, float(np.median(refreshes)), growth, time.perf_counter() - began]


def long_run() -> Iterator[Row]:
    """A fifth is allowed for timing noise."""
    figures = (("cost per sample", "µs", 1), ("refresh", "s", 10), ("memory", "MB", 10), ("restart to result", "s", 10))
    for (name, unit, limit), short, long in zip(figures, _long_run_costs(1000), _long_run_costs(10_000), strict=True):
        measured = f"{long:.4g} against {short:.4g} {unit}, {long / short:.1f} times"
        yield (
            f"10,000 pulls against 1,000: {name}",
            measured,
            "the same" if limit == 1 else "linear",
            long <= 1.2 * limit * short,
        )


def single_samples(seconds: int = 30) -> Iterator[Row]:
    model = Hairpin(pulls=seconds, sample_rate=1000)
    table, topic = joined(model.blocks(0)), data_topic("rig", "run")
    with Mosquitto() as broker, Service(broker=broker.url) as service, publisher(broker) as client:
        service.post("rig", "run", model.start())
        service.result("rig", "run")
        began, count = time.monotonic(), 1000 * seconds
        for seq in range(1, count + 1):
            time.sleep(max(0.0, began + seq / 1000 - time.monotonic()))
            data = {name: [values[seq - 1].item()] for name, values in table.items()}
            client.publish(topic, json.dumps({"type": "samples", "seq": seq, "data": data}), 1)
        eventually(lambda: service.result("rig", "run")["samples"] == count, 600)
        lag = time.monotonic() - began - seconds
    yield "One JSON sample a message at 1 kHz", f"result {lag:.2f} s behind after {seconds} s", "keeps up", lag < 1
