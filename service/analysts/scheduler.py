"""An analyst's main loop: it answers requests, feeds each run its new messages, and has results worked out."""

import gc
import math
import queue
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from ...analysis.pull_traces import PullTraces
from ...protocol.errors import Refusal
from ..limits import MAX_OPEN_RUNS
from ..store.reader import StoreReader
from ..store.record import Record
from .cache import DiskCache
from .exchange import HINTS, Batch, PullUpdate, RequestKind, ResultUpdate, RunUnloaded, TraceUpdate, Update
from .follower import Follower, RunSnapshot
from .heartbeat import Heartbeat
from .job import CHECKPOINT_EVERY, Calculated, Job, in_order_of_need
from .planes import join_planes_quickly

_TICK = 0.02  # s, like the times below
_IDLE_TICK = 1.0
_LULL = 0.15  # after a result that could not wait, before any that can. One that has begun holds up the next.
_SLOW_RESULT = 0.15  # the loop waits this long for a result, and then goes on beside it
# Only so many slow results begin in so long a time. One that takes longer keeps no other from beginning.
_SLOW_RESULTS_AT_ONCE, _SLOW_RESULTS_WITHIN = 2, 1.0
# Processor seconds for a step of the loop itself, such as a page of messages or a checkpoint.
_STEP_ALLOWANCE = 20.0
_STEP_ALLOWANCE_PER_SAMPLE = 1e-6
_CACHE_FILES = ("checkpoint", "result", "pulls")


class Scheduler:
    """Every result is worked out on a thread of its own, since nothing tells beforehand which will be slow."""

    def __init__(self, folder: Path, send: Callable[[Update], None], heartbeat: Heartbeat) -> None:
        self._store, self._cache = StoreReader(folder, join=join_planes_quickly), DiskCache(folder)
        self._send, self._heartbeat = send, heartbeat
        self._jobs: dict[int, Job] = {}
        self._batch = 0  # the last one whose requests have all been handled
        self._browsed: tuple[object, PullTraces] | None = None  # of the unloaded run whose pulls were last asked for
        self._threads = ThreadPoolExecutor(MAX_OPEN_RUNS)  # it starts a thread only when none is idle
        self._result_budget = 0.0  # s that may be spent on results
        self._hurried_until = -math.inf
        self._modules = 0
        self._freeze_new_libraries()

    def serve(self, batches: queue.SimpleQueue[Batch]) -> None:
        pause = 0.0
        while True:
            self._heartbeat.begin(None, _STEP_ALLOWANCE)
            arrived: list[Batch] = []
            with suppress(queue.Empty):
                arrived.append(batches.get(timeout=pause))
                while True:
                    arrived.append(batches.get_nowait())
            requests = dict.fromkeys(request for batch in arrived for request in batch.requests)
            for kind, run, pull in requests:
                if kind == "quit":
                    for job in self._jobs.values():
                        job.checkpoint()
                    return
                self._handle_request(run, kind, pull)
            if arrived:
                self._batch = arrived[-1].number
            for run in {run for kind, run, _ in requests if kind not in HINTS} - self._jobs.keys():
                self._send(RunUnloaded(run, self._batch))
            pause = self._work()

    def _turn_to(self, record: Record) -> None:
        self._heartbeat.begin(record.id, _STEP_ALLOWANCE + _STEP_ALLOWANCE_PER_SAMPLE * record.samples)

    def _handle_request(self, run: int, kind: RequestKind, pull: int) -> None:
        job = self._jobs.get(run)
        if kind == "watch":
            if job:
                job.watched_at = time.monotonic()
        elif kind == "read":
            if job:
                job.read_at = time.monotonic()
        elif kind == "release":
            if job:
                job.released = True
        elif (record := self._store.record(run)) is None:
            self._forget(run)
            if kind == "pull":
                self._send(_pull_update(run, PullTraces(), pull))
            elif kind == "trace":
                self._send(TraceUpdate(run, "{}"))
        else:
            if kind == "retry" and (job is None or job.update):  # otherwise it is only just beginning
                self._forget(run)
                job = None
            if job := job or self._answer_or_load(record, kind, pull):
                self._ask_job(job, kind, pull)

    def _forget(self, run: int) -> None:
        self._jobs.pop(run, None)
        self._cache.forget(run, *_CACHE_FILES)

    def _answer_or_load(self, record: Record, kind: RequestKind, pull: int) -> Job | None:
        """None if what was saved of the run gave the answer."""
        self._turn_to(record)
        if self._pull_from_cache(record, pull) if kind == "pull" else self._answer_from_cache(record, kind):
            return None
        now, follower = time.monotonic(), Follower(self._store, self._cache, record)
        job = self._jobs[record.id] = Job(follower, record.samples, now, now + CHECKPOINT_EVERY)
        return job

    def _ask_job(self, job: Job, kind: RequestKind, pull: int) -> None:
        if kind == "trace":
            job.trace_wanted = True
        elif kind == "pull":
            job.pulls_wanted.add(pull)
        elif kind == "result" and job.update:
            self._send(job.update)
        else:
            job.has_news, job.changed_at = True, time.monotonic()

    def _answer_from_cache(self, record: Record, kind: RequestKind) -> bool:
        """False if no saved result covers the whole run."""
        saved: tuple[ResultUpdate, TraceUpdate] | None = self._cache.load(record, "result")
        if not saved:
            return False
        result, trace = saved
        if result.stamp != record.stamp:
            return False
        self._send(trace if kind == "trace" else result)
        return True

    def _pull_from_cache(self, record: Record, index: int) -> bool:
        """False if no saved pulls cover the whole run."""
        key = (record.id, record.created, record.revision, record.stamp)
        if not self._browsed or self._browsed[0] != key:
            saved: tuple[str, PullTraces] | None = self._cache.load(record, "pulls")
            if not saved or saved[0] != record.stamp:
                return False
            self._browsed = key, saved[1]
        self._send(_pull_update(record.id, self._browsed[1], index))
        return True

    def _work(self) -> float:
        """Feed each run a little, and work out what results there is time for. Returns how long (s) to wait."""
        began = time.perf_counter()
        for job in list(self._jobs.values()):
            self._feed(job)
            self._publish_if_done(job)
            self._answer(job)
        now, jobs = time.monotonic(), self._jobs.values()
        behind = any(job.behind for job in jobs)
        if behind:  # results get a third of the time
            feeding_time = time.perf_counter() - began
            self._result_budget = min(self._result_budget, 0.0) + feeding_time / 2
        else:  # they get all that feeding leaves
            self._result_budget = _TICK
        running = sum(job.is_running(now) for job in jobs)
        waiting = [(due, job) for job in jobs if (due := job.due(now, running, behind)) is not None]
        pressing = any(job.head_start and due <= now for due, job in waiting)
        hurried = pressing or now < self._hurried_until
        saved = self._save(hurried=hurried)
        ready = in_order_of_need(waiting, now, hurried=hurried)
        refreshed = self._refresh_within_budget([job for job in ready if job.follower.record.id in self._jobs])
        if pressing and len(jobs) > 1:
            self._hurried_until = time.monotonic() + _LULL
        if behind or refreshed or saved:
            return 0.0
        busy = waiting or hurried or any(job.calculation or job.has_news or job.follower.wait_until for job in jobs)
        return _TICK if busy else _IDLE_TICK

    def _feed(self, job: Job) -> None:
        now, follower, hurried = time.time(), job.follower, time.monotonic() < self._hurried_until
        if job.has_news and not job.is_resting(time.monotonic(), hurried=hurried):
            job.behind, job.has_news = True, False
        if job.behind or (follower.wait_until and not follower.is_waiting(now)):
            self._turn_to(follower.record)
            job.behind = follower.advance(now)
            job.caught_up_at = -math.inf if job.behind else time.monotonic()
            job.note_motion(time.monotonic())
            if job.behind and (progress := job.progress(time.monotonic())):
                self._send(progress)

    def _answer(self, job: Job) -> None:
        """Send the trace and the pulls that are wanted, if they can be had yet."""
        record = job.follower.record
        if job.trace_wanted and (job.update or not job.behind):
            self._turn_to(record)
            job.trace_wanted = False
            self._send(job.trace())
        while job.pulls_wanted and job.update:
            self._turn_to(record)
            self._send(_pull_update(record.id, job.pulls, job.pulls_wanted.pop()))

    def _refresh_within_budget(self, jobs: list[Job]) -> bool:
        """True if any result was begun."""
        refreshed = False
        for job in jobs:
            if self._result_budget <= 0:
                break
            if job.peak_cost < _SLOW_RESULT or self._may_begin_slow_result():
                began = time.perf_counter()
                self._refresh(job)
                self._result_budget -= time.perf_counter() - began
                refreshed = True
        return refreshed

    def _may_begin_slow_result(self) -> bool:
        since = time.monotonic() - _SLOW_RESULTS_WITHIN
        begun = sum(job.calculation is not None and job.calculation_began > since for job in self._jobs.values())
        return begun < _SLOW_RESULTS_AT_ONCE

    def _refresh(self, job: Job) -> None:
        self._turn_to(job.follower.record)
        snapshot, job.published_state = job.follower.snapshot(), job.follower.state_key
        calculation = self._threads.submit(self._calculate, snapshot, job.result_allowance)
        job.begin_result(calculation, time.monotonic())
        if job.peak_cost < _SLOW_RESULT:
            wait([calculation], _SLOW_RESULT)
            self._publish_if_done(job)

    def _calculate(self, snapshot: RunSnapshot, allowance: float) -> Calculated:
        self._heartbeat.begin(snapshot.record.id, allowance)
        try:
            began = time.thread_time()
            update, pulls = snapshot.work_out_result(), snapshot.pulls()
            return Calculated(update, pulls, snapshot.progress.failure is not None, time.thread_time() - began)
        finally:
            self._heartbeat.end()

    def _publish_if_done(self, job: Job) -> None:
        if job.calculation and job.calculation.done():
            self._turn_to(job.follower.record)
            calculated = job.calculation.result()
            job.keep(calculated)
            self._send(calculated.update)
            self._freeze_new_libraries()

    def _freeze_new_libraries(self) -> None:
        """So that no collection of garbage walks all of SciPy or numba, which takes longer than a result."""
        if self._modules != len(sys.modules):
            self._modules = len(sys.modules)
            gc.freeze()

    def _save(self, *, hurried: bool) -> bool:
        """Unload one run and save one checkpoint, if any is due. True if one was."""
        now, jobs = time.monotonic(), self._jobs.values()
        if leaving := next((job for job in jobs if job.may_leave(now, hurried=hurried)), None):
            self._unload(leaving)
        due = [job for job in jobs if job.needs_checkpoint(now, hurried=hurried)]
        if longest_due := min(due, key=lambda job: job.checkpoint_at, default=None):
            self._turn_to(longest_due.follower.record)
            longest_due.checkpoint()
        return bool(leaving or due)

    def _unload(self, job: Job) -> None:
        record = job.follower.record
        self._turn_to(record)
        job.checkpoint()
        if job.up_to_date and not job.failed:
            self._cache.save(record, "result", (job.update, job.trace()))
            self._cache.save(record, "pulls", (record.stamp, job.pulls))
        del self._jobs[record.id]
        self._send(RunUnloaded(record.id, self._batch, behind=not job.up_to_date))


def _pull_update(run: int, pulls: PullTraces, index: int) -> PullUpdate:
    try:
        return PullUpdate(run, index, pulls.get(index).model_dump_json())
    except Refusal as refusal:
        return PullUpdate(run, index, refusal.message, found=False)
