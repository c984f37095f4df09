"""The latest result of each run, held in the service for the routes to hand out."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ...protocol.errors import Refusal
from ..config import Config
from ..limits import MIB
from ..store.record import Record
from .exchange import ProgressUpdate, PullUpdate, RequestKind, ResultUpdate, RunUnloaded, TraceUpdate
from .set_aside import set_aside_update
from .supervisor import AnalystLost, AnalystSupervisor, Notice, SetAsideChanged

# Results of runs that the analysts have unloaded are kept up to this size, and the last few whatever their size.
_UNLOADED_BYTES = 16 * MIB
_UNLOADED_ALWAYS_KEPT = 8
_TIMEOUT = 60.0  # s
_RESTART_NOTICE_SECONDS = 30  # how long users are told that an analyst was replaced
_ASK_AGAIN = 1.0  # s, since an analyst that fails takes its requests with it
_MOST_NAMED = 10  # runs that are set aside, in one sentence
Answer = TypeVar("Answer")


class LatestResults:
    """Use it on the event loop. `on_unload` gets the last update of a run that has left its analyst's memory."""

    def __init__(
        self, config: Config, on_unload: Callable[[ResultUpdate], None], on_restart: Callable[[], None]
    ) -> None:
        self.latest: dict[int, ResultUpdate] = {}
        self.refreshes = 0
        self.restarted_at: float | None = None
        self._unloaded: dict[int, int] = {}  # sizes, least recently used first
        self._traces: dict[int, asyncio.Future[str]] = {}
        self._pulls: dict[tuple[int, int], asyncio.Future[PullUpdate]] = {}
        self._progress: dict[int, ProgressUpdate] = {}  # until the run's next result
        self._events: dict[int, asyncio.Event] = {}
        self._stand_ins: set[int] = set()  # the runs whose latest update only says that they are set aside
        self._on_unload, self._on_restart = on_unload, on_restart
        loop = asyncio.get_running_loop()
        self.analyst = AnalystSupervisor(config, partial(loop.call_soon_threadsafe, self._on_message))

    def set_aside(self, record: Record) -> str | None:
        """Why a run is no longer analysed."""
        return self.analyst.set_aside.reason(record)

    def share_reanalysed(self, record: Record) -> float | None:
        """How much of a run has been read again; None unless its result is that of earlier settings."""
        update, progress = self.latest.get(record.id), self._progress.get(record.id)
        if update is None or update.revision >= record.revision:
            return None
        return round(progress.share, 3) if progress and progress.revision == record.revision else 0.0

    def retry(self, record: Record) -> None:
        """Analyse a run afresh from its stored samples, even one that is set aside."""
        self.analyst.set_aside.remove(record.id)
        self.forget(record.id)
        self.analyst.ask("retry", [record.id], awaited=True)

    def problems(self) -> list[str]:
        """What a user should know about the analysis, a sentence each."""
        problems = []
        if names := sorted(self.analyst.set_aside.names().values()):
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            listed = ", ".join(names[:_MOST_NAMED]) + more
            problems.append(
                f"Set aside, and stored but not analysed: {listed}. A run's result gives the cause and fix."
            )
        if self.restarted_at and time.monotonic() - self.restarted_at < _RESTART_NOTICE_SECONDS:
            problems.append("An analysis process had to be restarted. No sample is lost; see the service's log.")
        return problems

    def next_update(self, run: int) -> asyncio.Event:
        """Set at the run's next update, or when it is deleted."""
        return self._events.setdefault(run, asyncio.Event())

    def forget(self, run: int) -> None:
        self.latest.pop(run, None)
        self._progress.pop(run, None)
        self._stand_ins.discard(run)
        self._unloaded.pop(run, None)
        self._announce(run)

    async def get(self, record: Record, *, fresh: bool = False, timeout: float = _TIMEOUT) -> ResultUpdate:
        """The latest update. It waits if there is none, or if a `fresh` one is wanted and this is behind `record`."""
        deadline = time.monotonic() + timeout
        self.analyst.ask("read", [record.id])
        while (update := self.latest.get(record.id)) is None or (fresh and _is_behind(update, record)):
            if time.monotonic() > deadline:
                raise _still_busy()
            self.analyst.ask("result", [record.id], awaited=True)
            with suppress(TimeoutError):
                await asyncio.wait_for(self.next_update(record.id).wait(), _ASK_AGAIN)
        return update

    async def trace(self, record: Record) -> str:
        """That of a run that is set aside is empty."""
        answer = self._traces.setdefault(record.id, asyncio.get_running_loop().create_future())
        return await self._wait_for(answer, record, "trace") or "{}"

    async def pull(self, record: Record, index: int) -> str:
        """As the run's latest result has it."""
        answer = self._pulls.setdefault((record.id, index), asyncio.get_running_loop().create_future())
        if (update := await self._wait_for(answer, record, "pull", index)) is None:
            self._pulls.pop((record.id, index), None)
            raise Refusal("unknown_pull", "this run is set aside, so it has no pulls; its result gives the fix")
        if not update.found:
            raise Refusal("unknown_pull", update.text)
        return update.text

    async def _wait_for(
        self, answer: asyncio.Future[Answer], record: Record, kind: RequestKind, pull: int = 0
    ) -> Answer | None:
        """None if the run is set aside."""
        deadline = time.monotonic() + _TIMEOUT
        while not self.set_aside(record):
            if time.monotonic() > deadline:
                raise _still_busy()
            self.analyst.ask(kind, [record.id], pull, awaited=True)
            await asyncio.wait([answer], timeout=_ASK_AGAIN)
            if answer.done():
                return answer.result()
        return None

    def _on_message(self, message: Notice) -> None:
        match message:
            case ResultUpdate(run=run):
                self._stand_ins.discard(run)
                self._progress.pop(run, None)
                self.refreshes += self._keep(message)
            case ProgressUpdate(run=run):
                self._progress[run] = message
            case TraceUpdate(run=run, text=text):
                if answer := self._traces.pop(run, None):
                    answer.set_result(text)
            case PullUpdate(run=run, index=index):
                if waiting := self._pulls.pop((run, index), None):
                    waiting.set_result(message)
            case RunUnloaded(run=run):
                if run not in self._stand_ins and (update := self.latest.get(run)):
                    self._on_unload(update)
                    self._keep_unloaded(update)
            case SetAsideChanged(record=record):
                if reason := self.set_aside(record):
                    self._stand_ins.add(record.id)
                    self._keep(set_aside_update(record, reason))
                elif record.id in self._stand_ins:
                    self.forget(record.id)
            case AnalystLost():
                self.restarted_at = time.monotonic()
                self._on_restart()

    def _keep(self, update: ResultUpdate) -> bool:
        """True if it is new."""
        self._unloaded.pop(update.run, None)
        if update == self.latest.get(update.run):
            return False
        self.latest[update.run] = update
        self._announce(update.run)
        return True

    def _keep_unloaded(self, update: ResultUpdate) -> None:
        self._unloaded.pop(update.run, None)
        self._unloaded[update.run] = len(update.text)
        while len(self._unloaded) > _UNLOADED_ALWAYS_KEPT and sum(self._unloaded.values()) > _UNLOADED_BYTES:
            oldest = next(iter(self._unloaded))
            del self._unloaded[oldest], self.latest[oldest]

    def _announce(self, run: int) -> None:
        if event := self._events.pop(run, None):
            event.set()


def _is_behind(update: ResultUpdate, record: Record) -> bool:
    return update.revision < record.revision or (record.ended and update.stamp != record.stamp)


def _still_busy() -> Refusal:
    return Refusal("busy", "this run is still being analysed from its stored samples; ask again in a moment")
