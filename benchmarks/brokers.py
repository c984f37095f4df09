"""The same odd clients, kills and floods against the embedded broker, the NATS server alone, and Mosquitto.

    python benchmarks/brokers.py [TRIAL ...]

It prints a table of the trials, and takes about ten minutes. Mosquitto has the limits of deploy/mosquitto.conf.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from workscape.protocol.broker import BrokerAddress
from workscape.protocol.topics import ack_topic, data_topic
from workscape.service.intake.broker import EmbeddedBroker
from workscape.service.intake.embedded.nats import find_program
from workscape.soak.odd_clients import RawClient, try_odd_clients

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.mosquitto import Mosquitto, eventually, free_port, listening

MB = 1_000_000
BLOCK = bytes(24_000)  # 2,000 samples of three channels
WINDOW = 50  # messages that a publisher has on the way
TOPIC, EVERY_RUN = data_topic("rig", "run"), data_topic("+", "+")
PUBACK = 4


@dataclass
class Broker:
    address: BrokerAddress
    folder: Callable[[], Path]
    restart: Callable[[], object]

    def memory(self) -> float:
        """MB, of all the broker's processes."""
        return sum(process.memory_info().rss for process in processes()) / MB

    def processor_time(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes())

    def disk(self) -> float:
        total = 0
        for folder, _, names in os.walk(self.folder()):
            for name in names:
                with suppress(FileNotFoundError):  # the broker is still at work
                    total += Path(folder, name).stat().st_size
        return total / MB

    @contextmanager
    def client(
        self, name: str, subscription: str | None = None, qos: int = 1, clean: bool = True
    ) -> Iterator[RawClient]:
        with closing(RawClient(self.address, timeout=40)) as client:
            client.connect(name, keepalive=0, clean=clean)
            if subscription:
                client.subscribe(subscription, qos)
            yield client


def processes() -> list[psutil.Process]:
    """One broker runs at a time, and its server comes last."""
    return psutil.Process().children(recursive=True)


@contextmanager
def embedded() -> Iterator[Broker]:
    broker = EmbeddedBroker("127.0.0.1", free_port(), None)
    try:
        yield Broker(broker.address, lambda: Path(processes()[-1].cmdline()[-1]).parent, restart=lambda: None)
    finally:
        broker.stop()


@contextmanager
def nats_alone() -> Iterator[Broker]:
    port = free_port()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        path = Path(name) / "nats.conf"
        lines = ["server_name: alone", "listen: '127.0.0.1:-1'", "max_payload: 32MB"]
        lines += [f"jetstream {{store_dir: '{name}'}}", f"mqtt {{listen: '127.0.0.1:{port}'}}"]
        path.write_text("\n".join(lines), encoding="utf-8")

        def start() -> None:
            command = [str(find_program()), "--config", str(path)]
            stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
            eventually(lambda: listening(port))

        start()
        yield Broker(BrokerAddress("127.0.0.1", port), lambda: Path(name), start)


@contextmanager
def mosquitto() -> Iterator[Broker]:
    deployed = (Path(__file__).parents[1] / "deploy" / "mosquitto.conf").read_text(encoding="utf-8").splitlines()
    with tempfile.TemporaryDirectory() as name:
        lines = [line for line in deployed if line.startswith(("max_", "autosave", "persistence "))]
        with Mosquitto(config="\n".join([*lines, f"persistence_location {name}/"])) as broker:
            yield Broker(BrokerAddress.parse(broker.url), lambda: Path(name), broker.start)


def stream(broker: Broker, payload: bytes, count: int, after_window: Callable[[], object] = lambda: None) -> None:
    """Pass `count` messages from a publisher to a subscriber."""
    with broker.client("service", EVERY_RUN) as service, broker.client("rig") as rig:
        for _ in range(count // WINDOW):
            for _ in range(WINDOW):
                rig.send(TOPIC, payload)
            for _ in range(WINDOW):
                rig.expect(PUBACK)
                assert service.receive() == (TOPIC, payload)
            after_window()


def odd_clients(broker: Broker) -> dict[str, str]:
    answers = try_odd_clients(broker.address, timeout=10)
    del answers["wrong password"]  # these brokers have none
    accepted = 0
    for _ in range(50):
        with suppress(OSError), broker.client("script") as script:
            script.publish(TOPIC, b"1")
            accepted += 1
    return answers | {"one id, connecting once for each message": f"{accepted} of 50"}


def cost(broker: Broker) -> dict[str, str]:
    def seconds(payload: bytes, count: int) -> str:
        before = broker.processor_time()
        stream(broker, payload, count)
        return f"{broker.processor_time() - before:.1f} s"

    return {
        "processor time for 1 GB in blocks of 24 KB": seconds(BLOCK, 1000 * MB // len(BLOCK)),
        "processor time for 100,000 messages of 100 bytes": seconds(bytes(100), 100_000),
    }


def kills(broker: Broker) -> dict[str, str]:
    with broker.client("rig") as rig:
        with broker.client("kept", EVERY_RUN, clean=False):
            for number in range(100):  # these reach a subscriber that never confirms them
                rig.publish(TOPIC, b"%d" % number)
        for number in range(100, 200):
            rig.publish(TOPIC, b"%d" % number)
    began, received = time.perf_counter(), set()
    with broker.client("kept", clean=False) as kept, suppress(TimeoutError):
        while len(received) < 200:
            received.add(kept.receive()[1])
    rows = {"a subscriber dies and returns": f"{len(received)} of 200, in {time.perf_counter() - began:.0f} s"}

    def works() -> bool:
        with suppress(OSError):
            stream(broker, b"1", WINDOW)
            return True
        return False

    began, server = time.perf_counter(), processes()[-1]
    server.kill()
    server.wait()
    broker.restart()
    eventually(works)
    return rows | {"the broker is killed and started again": f"works in {time.perf_counter() - began:.1f} s"}


def many_runs(broker: Broker) -> dict[str, str]:
    memory = []
    with broker.client("service", EVERY_RUN) as service:
        for run in range(1, 5001):
            with broker.client(f"run{run}", ack_topic("rig", str(run))) as rig:
                rig.publish(data_topic("rig", str(run)), BLOCK)
                service.receive()
                service.send(ack_topic("rig", str(run)), b'{"stored":0}', qos=0)
                rig.receive()
            if run in (1000, 5000):
                memory.append(broker.memory())
    return {"memory after 1,000 and 5,000 runs": "{:.0f} and {:.0f} MB".format(*memory)}


def flood(broker: Broker) -> str:
    peaks = []
    stream(broker, BLOCK, 2000 * MB // len(BLOCK), lambda: peaks.append(broker.memory()))
    return f"{max(peaks):,.0f} MB; disk {broker.disk():,.0f} MB"


def absent_viewer(broker: Broker) -> dict[str, str]:
    with broker.client("viewer", EVERY_RUN, clean=False):
        pass
    return {"2 GB past a viewer that left its session": flood(broker)}


def stalled_viewer(broker: Broker) -> dict[str, str]:
    with broker.client("viewer", EVERY_RUN):
        return {"2 GB past a viewer that does not read": flood(broker)}


def main() -> None:
    brokers = {"Embedded": embedded, "NATS alone": nats_alone, "Mosquitto": mosquitto}
    print("| Trial |", " | ".join(brokers), "|\n|---|---|---|---|")
    trials = {one.__name__: one for one in (odd_clients, kills, many_runs, absent_viewer, stalled_viewer, cost)}
    for trial in [trials[name] for name in sys.argv[1:] or trials]:
        columns = []
        for start in brokers.values():
            with start() as broker:
                columns.append(trial(broker))
        for row in columns[0]:
            print(f"| {row} |", " | ".join(column[row] for column in columns), "|", flush=True)


if __name__ == "__main__":
    main()
