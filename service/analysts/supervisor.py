"""Carries requests to the analysts and updates from them, and replaces any analyst that fails."""

import logging
import os
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass

from ..config import Config
from ..limits import MIB
from ..store.reader import StoreReader
from ..store.record import Record
from .blame import Blame
from .exchange import HINTS, Request, RequestKind, ResultUpdate, RunUnloaded, Update
from .pool import AnalystPool
from .process import AnalystProcess
from .resources import analyst_budget, analyst_count, live_analyst_count
from .set_aside import SetAsideRuns
from .waiting import Rank, WaitingRuns, rank_of
from .watchdog import Fault

log = logging.getLogger("workscape")
_QUIT_TIMEOUT = 5.0  # s, like the times below
_BATCH_PAUSE = 0.01  # in which requests gather, to be sent together
_WATCH_EVERY = 0.1
_LONGEST_ROUND = 0.5  # a longer one counts as this long, since the whole machine stood still
_PAUSE_AFTER_ERROR = 1.0
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# glibc would hand each block's arrays back to the system and fault them in again, and keep a heap for each thread.
# Other allocators ignore these.
_KEEP_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(16 * MIB), "MALLOC_TRIM_THRESHOLD_": str(32 * MIB), "MALLOC_ARENA_MAX": "1"}


@dataclass(frozen=True)
class AnalystLost:
    """Requests may have been lost with it."""


@dataclass(frozen=True)
class SetAsideChanged:
    """The run has been set aside, or has changed while it was."""

    record: Record


Notice = Update | AnalystLost | SetAsideChanged


class AnalystSupervisor:
    """Works on a thread of its own. `ask` and `stop` are for any thread, and any may call `receive`."""

    def __init__(self, config: Config, receive: Callable[[Notice], object]) -> None:
        self.budget = analyst_budget(config)  # bytes
        self.set_aside = SetAsideRuns(config.data, self.budget)
        self.restarts = Counter(died=0, suspended=0, hung=0, memory=0)
        self._folder, self._receive, self._store = config.data, receive, StoreReader(config.data)
        self._pool = AnalystPool(analyst_count(config), live_analyst_count(config), self.budget, self._start_analyst)
        self._waiting, self._blame = WaitingRuns(), Blame()
        self._asked: dict[Request, bool] = {}  # whether somebody waits for each
        self._asking = threading.Lock()
        self._heard: deque[tuple[AnalystProcess, Update]] = deque()
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._watched_at = time.monotonic()
        for run in self.set_aside.names():
            self._is_set_aside(run, self._store.record(run))
        self._pool.keep_ready()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    @property
    def processes(self) -> int:
        return len(self._pool.analysts)

    @property
    def waiting(self) -> int:
        """Runs that no analyst has taken yet."""
        return len(self._waiting)

    def ask(self, kind: RequestKind, runs: Iterable[int], pull: int = 0, *, awaited: bool = False) -> None:
        """It never blocks, and repeats are sent once. What is `awaited` goes ahead of the runs that are not live."""
        with self._asking:
            for run in runs:
                self._asked[kind, run, pull] = awaited or self._asked.get((kind, run, pull), False)
        self._wake.set()

    def stop(self) -> None:
        """Give the analysts a moment to save their checkpoints."""
        self._stopping.set()
        self._wake.set()
        self._thread.join()
        for analyst in self._pool.analysts:
            analyst.ask([("quit", 0, 0)])
            analyst.flush()
        deadline = time.monotonic() + _QUIT_TIMEOUT
        for analyst in self._pool.analysts:
            if analyst.started:
                analyst.wait(deadline - time.monotonic())
            analyst.kill()
            analyst.wait(_QUIT_TIMEOUT)
        self._store.close()

    def _start_analyst(self, alone: bool) -> AnalystProcess:
        return AnalystProcess(self._folder, os.environ | ONE_THREAD | _KEEP_HEAP, self.budget, self._hear, alone=alone)

    def _hear(self, analyst: AnalystProcess, update: Update) -> None:
        self._receive(update)
        self._heard.append((analyst, update))
        self._wake.set()

    def _supervise(self) -> None:
        with closing(self._store):
            while not self._stopping.is_set():
                try:
                    self._round()
                except Exception:
                    log.exception("The supervisor of the analysts met an error, and goes on.")
                    self._stopping.wait(_PAUSE_AFTER_ERROR)
                    self._receive(AnalystLost())
                time.sleep(_BATCH_PAUSE)
                self._wake.wait(_WATCH_EVERY - _BATCH_PAUSE)
                self._wake.clear()

    def _round(self) -> None:
        while self._heard:
            self._note(*self._heard.popleft())
        if (elapsed := time.monotonic() - self._watched_at) >= _WATCH_EVERY:
            self._watched_at += elapsed
            for analyst in list(self._pool.analysts):
                if fault := analyst.fault(min(elapsed, _LONGEST_ROUND)):
                    self._replace(analyst, fault)
        self._pool.keep_ready()
        self._route_requests()
        self._pool.give_out(self._waiting, self._blame)
        for analyst in self._pool.analysts:
            analyst.flush()

    def _route_requests(self) -> None:
        with self._asking:
            asked, self._asked = self._asked, {}
        by_run: defaultdict[int, list[Request]] = defaultdict(list)
        for request in asked:
            by_run[request[1]].append(request)
        for run, requests in by_run.items():
            if (analyst := self._pool.holder(run)) and not analyst.held[run].released:
                analyst.ask(requests)
            elif requests := [request for request in requests if request[0] not in HINTS]:
                self._queue(run, requests, awaited=any(asked[request] for request in requests))

    def _queue(self, run: int, requests: list[Request], *, awaited: bool) -> None:
        if (record := self._store.record(run)) is None:
            self._blame.clear(run)
            self._pool.needs.pop(run, None)
        if not self._is_set_aside(run, record):
            rank = Rank.SUSPECT if self._blame.is_suspect(run) else rank_of(record, requests, awaited=awaited)
            self._waiting.add(run, record, rank, requests)

    def _is_set_aside(self, run: int, record: Record | None) -> bool:
        """Deleting the run, or changing its settings, ends that."""
        if run not in self.set_aside:
            return False
        if record is None or not self.set_aside.reason(record):
            self.set_aside.remove(run)
        if record:
            self._receive(SetAsideChanged(record))
        return run in self.set_aside

    def _note(self, analyst: AnalystProcess, update: Update) -> None:
        if analyst not in self._pool.analysts or (held := analyst.held.get(run := update.run)) is None:
            return
        if isinstance(update, ResultUpdate):
            held.answered = True
            self._blame.note_result(run)
        elif isinstance(update, RunUnloaded) and update.batch >= held.batch:
            del analyst.held[run]
            self._blame.clear(run)
            if analyst.alone:
                self._pool.needs[run] = analyst.watchdog.peak_memory - analyst.watchdog.bare_memory
                self._waiting.acquit(run)
            if update.behind:
                self.ask("follow", [run])

    def _replace(self, analyst: AnalystProcess, fault: Fault) -> None:
        self._pool.remove(analyst)
        self.restarts[fault.kind] += 1
        suspects = [record for run in fault.runs if run in analyst.held and (record := self._store.record(run))]
        names = ", ".join("/".join(record.key) for record in suspects)
        log.error("An analyst %s%s, and is replaced.", fault.what, f" while it worked on {names}" if names else "")
        for record in suspects:
            if not analyst.alone:
                self._blame.note_in_company(record.id, fault)
            elif record.revision == analyst.held[record.id].revision and self._blame.is_guilty_after(record.id, fault):
                self._blame.clear(record.id)
                self._waiting.remove(record.id)
                self.set_aside.add(record, fault)
                self._receive(SetAsideChanged(record))
        for run in analyst.held:
            self._queue(run, [("follow", run, 0)], awaited=False)
        self._receive(AnalystLost())
