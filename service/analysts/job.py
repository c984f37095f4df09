"""A run in an analyst's memory, and when its next result, its checkpoint and its leaving are due."""

import math
import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from ...analysis.pull_traces import PullTraces
from .exchange import ProgressUpdate, ResultUpdate, TraceUpdate
from .follower import Follower

CHECKPOINT_EVERY = 10.0  # s, like the times below
_REFRESH = 0.2
_REFRESH_WHEN_BEHIND = 2.0
_LONGEST_PAUSE = 8.0
_PROGRESS_EVERY = 0.1
_WATCHED_FOR = 30.0
_UNLOAD_AFTER = 60.0
# A run that has caught up is read again no sooner than this, since each visit costs as much as several messages.
_REST_IF_WATCHED, _REST, _REST_IF_HURRIED = 0.025, 0.15, 0.75
_LONGEST_HURRY = 4.0  # for so long, unloading and routine results give way to results that cannot wait
_LONGEST_HURRY_FOR_CHECKPOINT = 30.0  # nobody waits for one, and a late one only makes a restart read more
# Of the time, for all the results that are not urgent. One that nobody reads only feeds the list of runs.
_ROUTINE_SHARE, _UNREAD_SHARE = 0.1, 0.03
_USUAL_COST = 0.03  # a run's first result is nearly free, and says nothing of what its next will cost
_PEAK_COST_DECAY = 0.8  # with each result
# A pause lasts at least this many times as long as the work before it.
_PAUSE_PER_RESULT = 2
_PAUSE_PER_RESULT_WHEN_BEHIND = 10
_PAUSE_PER_CHECKPOINT = 200
# Processor seconds. They leave room for numba to compile, on a slow machine.
_RESULT_ALLOWANCE = 60.0
_RESULT_ALLOWANCE_PER_SAMPLE = 1e-5
_GROWTH = 10  # a result may cost this many times as much as those before it


class Calculated(NamedTuple):
    update: ResultUpdate
    pulls: PullTraces
    failed: bool
    cost: float  # processor seconds


@dataclass
class Job:
    """A run in the analyst's memory. Times are by `time.monotonic`, and costs are processor seconds.

    The analyst is `hurried` while a result with a head start is due, and for a moment after.
    """

    follower: Follower
    min_samples: int  # a replay says nothing until it has this many samples, so that results never go backwards
    changed_at: float
    checkpoint_at: float
    behind: bool = True  # the store may hold messages that the follower has not read
    has_news: bool = False  # so it may, but the run is resting
    caught_up_at: float = -math.inf
    published_state: object = None  # the follower's `state_key` at the last result
    update: ResultUpdate | None = None
    pulls: PullTraces = field(default_factory=PullTraces)  # those of `update`
    pulls_wanted: set[int] = field(default_factory=set)
    failed: bool = False
    trace_wanted: bool = False
    published_at: float = 0.0
    urgent_since: float | None = None  # when a pull or a window may have ended, while someone watched
    urgent_rest_ends: float = -math.inf
    progress_at: float = -math.inf
    watched_at: float = -math.inf
    read_at: float = -math.inf
    cost: float = 0.0  # of the last result
    peak_cost: float = 0.0
    calculation: Future[Calculated] | None = None  # a result that a thread is working out
    calculation_began: float = 0.0
    released: bool = False  # it is to leave as soon as it has a result

    @property
    def final(self) -> bool:
        return self.follower.record.ended and self.follower.complete

    @property
    def up_to_date(self) -> bool:
        return self.update is not None and self.update.stamp == self.follower.record.stamp and not self.behind

    @property
    def result_allowance(self) -> float:
        """The processor seconds after which a result is taken to be endless."""
        return _RESULT_ALLOWANCE + _RESULT_ALLOWANCE_PER_SAMPLE * self.follower.samples + _GROWTH * self.peak_cost

    @property
    def head_start(self) -> float:
        """How long (s) other results must be overdue to go before this one."""
        return _LONGEST_PAUSE * (2 if self.urgent_since is not None else self.final)

    def is_resting(self, now: float, *, hurried: bool) -> bool:
        rest = _REST_IF_WATCHED if self.is_watched(now) else _REST_IF_HURRIED if hurried else _REST
        return not self.released and now < self.caught_up_at + rest

    def is_watched(self, now: float) -> bool:
        return now - self.watched_at < _WATCHED_FOR

    def may_leave(self, now: float, *, hurried: bool) -> bool:
        if self.update is None or self.calculation or self.trace_wanted or self.has_news:
            return False
        if hurried and not self.released and now < self.published_at + _LONGEST_HURRY:
            return False
        ended = self.follower.record.ended
        if not self.up_to_date:  # a live run may never be
            return self.released and not ended
        return self.released or (ended and not self.failed) or now - self.changed_at > _UNLOAD_AFTER

    def needs_checkpoint(self, now: float, *, hurried: bool) -> bool:
        changed = self.behind or self.changed_at > self.checkpoint_at - CHECKPOINT_EVERY
        return changed and now >= self.checkpoint_at + hurried * _LONGEST_HURRY_FOR_CHECKPOINT

    def checkpoint(self) -> None:
        began = time.monotonic()
        self.follower.checkpoint()
        self.checkpoint_at = began + max(CHECKPOINT_EVERY, _PAUSE_PER_CHECKPOINT * (time.monotonic() - began))

    def keep(self, calculated: Calculated) -> None:
        self.update, self.pulls, self.failed, self.cost = calculated
        self.min_samples = calculated.update.samples
        self.peak_cost = max(self.cost, _PEAK_COST_DECAY * self.peak_cost)
        self.calculation, self.published_at = None, time.monotonic()

    def is_running(self, now: float) -> bool:
        return self.behind or now - self.changed_at < _REFRESH_WHEN_BEHIND

    def trace(self) -> TraceUpdate:
        return TraceUpdate(self.follower.record.id, self.follower.trace().model_dump_json())

    def progress(self, now: float) -> ProgressUpdate | None:
        """From time to time, while the stored samples are read again before there can be a result."""
        record, samples = self.follower.record, self.follower.samples
        if samples >= self.min_samples or now < self.progress_at + _PROGRESS_EVERY:
            return None
        self.progress_at = now
        return ProgressUpdate(record.id, record.revision, samples / max(record.samples, self.min_samples))

    def note_motion(self, now: float) -> None:
        has_ended = self.follower.motion_changed or (self.final and not self.up_to_date)
        if self.urgent_since is None and has_ended and self.is_watched(now):
            self.urgent_since = now

    def begin_result(self, calculation: Future[Calculated], now: float) -> None:
        self.calculation, self.calculation_began = calculation, now
        if self.urgent_since is not None:  # a noisy trap seems to turn all the time, and must not take the analyst
            self.urgent_since = None
            self.urgent_rest_ends = now + max(_REFRESH / 2, (1 + _PAUSE_PER_RESULT) * self.cost)

    def due(self, now: float, running: int, any_behind: bool) -> float | None:
        """When its next result should be worked out, or None if there is nothing new to say.

        `running` and `any_behind` describe all the runs in its analyst.
        """
        # A run that can no longer be read in full has fewer samples for good, and its result must say so.
        has_fewer = self.follower.samples < self.min_samples and not self.follower.complete
        replaying = has_fewer and (self.behind or self.update is not None)
        record = self.follower.record
        only_stop_is_left = self.behind and record.ended and self.follower.samples >= record.samples
        if self.calculation or replaying or only_stop_is_left or self.follower.state_key == self.published_state:
            return None
        if self.final:
            return self.urgent_since or self.changed_at
        is_read = now - max(self.read_at, self.watched_at) < _WATCHED_FOR
        turn = self.peak_cost / _ROUTINE_SHARE if is_read else max(self.peak_cost, _USUAL_COST) / _UNREAD_SHARE
        routine = min((running - 1) * turn, _LONGEST_PAUSE)
        if running > 1 and any_behind and not is_read:
            routine = _LONGEST_PAUSE
        if self.behind:
            return self.published_at + max(_REFRESH_WHEN_BEHIND, _PAUSE_PER_RESULT_WHEN_BEHIND * self.cost, routine)
        if self.urgent_since is not None:
            return max(self.urgent_since, self.urgent_rest_ends)
        return self.published_at + max(_REFRESH, _PAUSE_PER_RESULT * self.cost, routine)


def in_order_of_need(waiting: list[tuple[float, Job]], now: float, *, hurried: bool = False) -> list[Job]:
    """The jobs that are due, the longest overdue first, after their head starts."""
    routine_before = now - hurried * _LONGEST_HURRY
    ready = [(due - job.head_start, job) for due, job in waiting if due <= (now if job.head_start else routine_before)]
    return [job for _, job in sorted(ready, key=lambda pair: pair[0])]
