"""The soak's simulated instruments, and their record of what the service should end up with."""

import hashlib
import inspect
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis import Analysis
from ..client.publishing.errors import PublishError
from ..protocol.messages import Start
from ..simulators import MODELS, Flawed
from ..simulators.emitter import pieces, run_emitter
from ..simulators.flaws import EVERYDAY
from ..simulators.model import Model
from .faults import FaultyAsyncPublisher, FaultyNetwork, FaultyPublisher

_RUN_SECONDS = 60.0
_LEAST_SIZE = 30  # a shorter run still gets this many seconds' worth of samples, for a usable estimate


@dataclass(frozen=True)
class SoakPlan:
    """`duration` is in s. `folder` takes the outboxes."""

    duration: float
    instruments: int
    seed: int
    resend: bool
    folder: Path
    ca_file: Path | None = None


@dataclass(frozen=True)
class Experiment:
    """`model` makes about 6,000 samples for each unit of size. `profile` is judged over `span` (nm)."""

    model: Callable[[int], Model]
    profile: str
    span: tuple[float, float]


def _everyday_hairpin(size: int) -> Model:
    """Unlabelled cycles on a drifting bench, with mishaps that must cost neither the free energy nor the profile."""
    hairpin = _model("dna-hairpin", pulls=size + 3, sample_rate=2500.0, fishing=2, failed_refolds=0.05)
    return Flawed(hairpin, replace(EVERYDAY, trap_noise=0.1))


def _model(name: str, **parameters: Any) -> Model:
    return MODELS[name](**parameters)


EXPERIMENTS = (
    Experiment(lambda size: _model("rna-hairpin", pulls=size, sample_rate=2000.0), "hummer_szabo", (205.0, 260.0)),
    Experiment(lambda size: _model("gaussian-barrier", samples=200 * size), "wham", (-2.5, 2.5)),
    Experiment(lambda size: _model("clamp-release", releases=30 * size), "clamp_release", (-1.0, 1.0)),
    Experiment(_everyday_hairpin, "hummer_szabo", (1075.0, 1100.0)),
)


@dataclass
class SentRun:
    """`result` is the JSON of an undisturbed analysis; `error` is what the publisher raised."""

    instrument: str
    run: str
    experiment: Experiment
    model: Model
    samples: int
    digest: str
    result: str
    faults: Counter[str]
    error: str | None


def digest(table: Mapping[str, np.ndarray]) -> str:
    """Changes with any sample's value or place, but not with the type that it is stored in."""
    total = hashlib.sha256()
    for name in sorted(table):
        total.update(name.encode() + np.asarray(table[name], dtype="<f8").tobytes())
    return total.hexdigest()


@dataclass
class Instrument:
    """Publishes one run after another for the plan's duration. `index` picks the experiments and the publisher."""

    index: int
    plan: SoakPlan
    broker_url: str
    label: str
    cancelled: threading.Event
    runs: list[SentRun] = field(default_factory=list)

    def work(self) -> None:
        duration = self.plan.duration
        # Neighbours differ in their number of runs, so that starts and stops fall at different times.
        count = max(1, round(duration / _RUN_SECONDS))
        if duration >= _RUN_SECONDS:
            count += self.index % 2
        seconds, began = duration / count, time.monotonic()
        for number in range(count):
            if not self.cancelled.is_set():
                self.runs.append(self._one_run(number, began + number * seconds, seconds))

    def _one_run(self, number: int, begin: float, seconds: float) -> SentRun:
        experiment = EXPERIMENTS[(self.index + number) % len(EXPERIMENTS)]
        model = experiment.model(max(_LEAST_SIZE, round(seconds)))
        seed = int(np.random.SeedSequence([self.plan.seed, self.index, number]).generate_state(1)[0])
        start, blocks = model.start(), list(model.blocks(seed))
        table = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        names = f"soak-{self.index + 1}", f"{self.label}-{number + 1}"
        network, error = FaultyNetwork(seed, self.plan.resend), None
        try:
            run_emitter(self._publish(names, start, table, network, begin, seconds))
        except PublishError as failure:
            error = f"its publisher raised {type(failure).__name__}: {failure}"
        analysis = Analysis(start)
        if not self.cancelled.is_set():
            analysis.update(table)
            analysis.finish()
        result = analysis.result().model_dump_json()
        return SentRun(*names, experiment, model, analysis.samples, digest(table), result, network.counts, error)

    async def _publish(
        self,
        names: tuple[str, str],
        start: Start,
        table: dict[str, np.ndarray],
        network: FaultyNetwork,
        begin: float,
        seconds: float,
    ) -> None:
        """The loop belongs to this instrument alone, so it may be blocked."""
        # Any four neighbours cover both publishers, each with its outbox in memory and on disk.
        publisher_class = FaultyAsyncPublisher if self.index % 2 else FaultyPublisher
        outbox_on_disk = self.index % 4 >= 2
        publisher = publisher_class(
            self.broker_url,
            *names,
            start,
            ca_file=self.plan.ca_file,
            outbox=self.plan.folder / "outbox" if outbox_on_disk else None,
            rescue=False,
        )
        publisher.send_through(network)
        rate, due = len(table["trap"]) / seconds, begin
        try:
            for count, piece in pieces(table, rate):
                due += count / rate
                if self.cancelled.wait(due - time.monotonic()):
                    return
                await _await_if_async(publisher.send(piece))
            deadline = time.monotonic() + self._timeout
            while publisher.pending and time.monotonic() < deadline and not self.cancelled.wait(0.05):
                pass
        finally:
            given_up = self.cancelled.is_set() or publisher.pending
            await _await_if_async(publisher.close(0 if given_up else self._timeout))

    @property
    def _timeout(self) -> float:
        """In s. Without resending, what has not been stored soon never will be."""
        return 120.0 if self.plan.resend else 3.0


async def _await_if_async(call: object) -> None:
    if inspect.isawaitable(call):
        await call
