"""One analyst as the service sees it: its process, its pipes, and the runs that it holds."""

import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .exchange import HINTS, Batch, Pulse, Request, Update
from .waiting import Rank
from .watchdog import Fault, Watchdog

_PATIENCE_ALONE = 4  # times the usual limits on a hang


@dataclass
class Held:
    """A run that was given to an analyst. Times are by `time.monotonic`."""

    rank: Rank
    revision: int  # of its settings, when it was given
    since: float
    live: bool  # when it was given
    batch: int = 0  # the last one that may load it
    answered: bool = False
    released: bool = False


class AnalystProcess:
    """One that works `alone` is given a single run, to see whether that run is at fault.

    `receive` is called on a thread of this object's. Use the rest from one thread; nothing but `wait` blocks.
    """

    def __init__(
        self,
        folder: Path,
        environment: Mapping[str, str],
        budget: int,
        receive: Callable[["AnalystProcess", Update], None],
        *,
        alone: bool,
    ) -> None:
        command, pipe = [sys.executable, "-P", "-m", f"{__package__}.analyst", str(folder)], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
        self.alone = alone
        self.held: dict[int, Held] = {}
        self.last_used: float | None = None
        self.watchdog = Watchdog(self._process.pid, budget, _PATIENCE_ALONE if alone else 1)
        self._pulse = Pulse(self._process.pid, 0, ())
        self._receive: Callable[[AnalystProcess, Update], None] | None = receive
        self._requests: list[Request] = []
        self._batch = 1  # the one that is being gathered
        self._outgoing: queue.SimpleQueue[Batch | None] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, daemon=True).start()

    @property
    def started(self) -> bool:
        return self._pulse.beats > 0

    def ask(self, requests: Iterable[Request]) -> None:
        """They are sent at the next `flush`."""
        for kind, run, pull in requests:
            self._requests.append((kind, run, pull))
            if kind not in HINTS and (held := self.held.get(run)):
                held.batch, self.last_used = self._batch, time.monotonic()

    def release(self, run: int) -> None:
        self.held[run].released = True
        self.ask([("release", run, 0)])

    def flush(self) -> None:
        if self._requests:
            self._outgoing.put(Batch(self._batch, self._requests))
            self._requests, self._batch = [], self._batch + 1

    def fault(self, elapsed: float) -> Fault | None:
        """What is wrong with it, `elapsed` seconds after the last look."""
        if self._reader.is_alive():
            return self.watchdog.check(self._pulse, elapsed, set(self.held))
        return Fault("died", _ending(self._process.returncode), self._pulse.runs, self.watchdog.cpu)

    def kill(self) -> None:
        """Nothing more is heard of it."""
        self._receive = None
        self._process.kill()

    def wait(self, seconds: float) -> None:
        self._reader.join(max(seconds, 0.0))

    def _read(self) -> None:
        with suppress(Exception):  # the pipe ends, perhaps in the middle of a message
            while self._process.stdout:
                message = pickle.load(self._process.stdout)
                if isinstance(message, Pulse):
                    self._pulse = message
                elif receive := self._receive:
                    receive(self, message)
        self._outgoing.put(None)
        self._process.kill()
        self._process.wait()
        if self._process.stdout:
            self._process.stdout.close()

    def _write(self) -> None:
        """On a thread, since the pipe of a suspended process fills."""
        if pipe := self._process.stdin:
            with suppress(OSError), pipe:
                while batch := self._outgoing.get():
                    pickle.dump(batch, pipe)
                    pipe.flush()


def _ending(code: int) -> str:
    with suppress(ValueError):
        if code < 0:
            return f"was ended by {signal.Signals(-code).name}"
    return f"ended with code {code}"
