"""One run's analysis, kept in step with the store: holes, late messages, changed settings and failures."""

import logging
from dataclasses import dataclass, field, replace

from ...analysis import Analysis
from ...analysis.document import with_findings
from ...analysis.pull_traces import PullTraces
from ...analysis.run import pulls_of, under_start
from ...protocol.codec import decode
from ...protocol.errors import Refusal
from ...protocol.findings import Finding
from ...protocol.messages import Samples, Stop, Table
from ...protocol.reading import Reading
from ...protocol.result import Result, Trace
from ...protocol.wording import say
from ..limits import GRACE_SECONDS
from ..store.reader import StoredMessage, StoreReader
from ..store.record import Record
from .cache import DiskCache
from .exchange import ResultUpdate
from .findings import (
    ANALYSIS_FAILED,
    MISSING_START,
    NAME_REUSED,
    RUN_DAMAGED,
    SAMPLES_REFUSED,
    unreadable_run,
    unusable_samples,
)

log = logging.getLogger("workscape")
_MAX_REWIND_POINTS = 6
_LONG_RUN = 1_000_000  # samples; a shorter run is read again in a moment, so its last checkpoint is not kept
_RECENT_MESSAGES = 100  # only in these does the end of a pull call for a prompt result
_REFUSALS_SEARCHED = 100  # the latest ones, for the reason that a start was refused
_MAX_CAUSE_CHARACTERS = 300


@dataclass
class Progress:
    """An analysis that has taken `messages` messages, the last of them `seq`."""

    analysis: Analysis | None = None
    seq: int = -1
    last_sound: int = -1  # the seq of the last one that could be read
    messages: int = 0
    samples: int = 0
    digest: int = 0  # the sum of their checksums
    lost: int = 0  # of them, those that are damaged
    unusable: dict[str, Finding] = field(default_factory=dict)
    failure: str | None = None
    unreadable: Finding | None = None  # the failure, where it is that the run's file cannot be opened
    reading: Reading | None = None  # that of the stop message


@dataclass
class RunSnapshot:
    """The run at one moment, whose result any thread can work out."""

    record: Record
    progress: Progress
    complete: bool
    start_refusal: str | None

    def work_out_result(self) -> ResultUpdate:
        record, progress = self.record, self.progress
        if record.protocol is None:
            findings = [*self._damage(), _missing_start(self.start_refusal)]
            return self._as_update(Result(protocol=None, findings=findings))
        if progress.analysis and not progress.failure:
            try:
                if record.ended and self.complete:
                    progress.analysis.finish(progress.reading)
                return self._as_update(self._with_run_findings(progress.analysis.result()))
            except Exception as error:
                progress.failure = _log_failure(record, error)
        findings = [*self._damage(), progress.unreadable or ANALYSIS_FAILED(failure=progress.failure)]
        return self._as_update(
            Result(protocol=record.protocol, samples=progress.samples, verdict="unreliable", findings=findings)
        )

    def pulls(self) -> PullTraces:
        """Those of the result that was worked out."""
        analysis = self.progress.analysis
        return pulls_of(analysis) if analysis and not self.progress.failure else PullTraces()

    def _as_update(self, result: Result) -> ResultUpdate:
        record, text = self.record, result.model_dump_json()
        stamp = record.stamp if self.complete else ""
        leading = result.leading.model_dump() if result.leading else {}
        damaged = self.progress.lost > 0
        return ResultUpdate(
            record.id, record.key, record.revision, stamp, result.verdict, result.samples, text, leading, damaged
        )

    def _with_run_findings(self, result: Result) -> Result:
        """Add what only the service knows. It leads the analysis's findings of the same severity."""
        findings = [*self._damage(), *self.progress.unusable.values()]
        if self.record.doubtful:
            findings.append(NAME_REUSED())
        if self.record.lacks_refused_samples:
            findings.append(SAMPLES_REFUSED(seq=self.record.refused_seq, refusal=self.record.refused_cause))
        return with_findings(result.model_copy(update={"samples": self.progress.samples}), findings)

    def _damage(self) -> list[Finding]:
        if not self.progress.lost and not self.record.damaged:
            return []
        what = (
            say("{messages:# message}", messages=self.progress.lost)
            if self.progress.lost
            else say("some of what it held")
        )
        return [RUN_DAMAGED(path=self.record.path, what=what)]


class Follower:
    """Reads a run's messages from the store, which is the only queue: memory stays bounded however far behind."""

    def __init__(self, store: StoreReader, cache: DiskCache, record: Record) -> None:
        self.record = record
        self.wait_until: float | None = None
        self.motion_changed = False  # since the last snapshot: a new segment, or a change in the way the trap moves
        self._segment: object = None
        self._direction: object = None
        self._segment_is_new = False
        self._store, self._cache = store, cache
        # The states to go back to when a hole fills, oldest first.
        self._rewind_points: list[Progress] = []
        self._progress = Progress()
        self._saved: tuple[int, int] | None = None  # the messages and digest of the checkpoint on disk
        if states := cache.load(record, "checkpoint"):
            self._take_up(states)
            if self._progress.messages == states[-1].messages:
                self._saved = self._progress.messages, self._progress.digest

    @property
    def samples(self) -> int:
        return self._progress.samples

    @property
    def complete(self) -> bool:
        """Whether every stored message has been taken, or there is no start to take them under."""
        return self.record.protocol is None or self._progress.messages == self.record.messages

    @property
    def state_key(self) -> tuple[int, int, str]:
        """Changes whenever the result might."""
        return self._progress.messages, self.record.revision, self.record.stamp if self.complete else ""

    def is_waiting(self, now: float) -> bool:
        """Whether a hole is still being given time to fill."""
        return self.wait_until is not None and 0 < self.wait_until - now <= GRACE_SECONDS

    def advance(self, now: float) -> bool:
        """Take the next few messages. True if there are more to take at once."""
        try:
            with self._store.read_transaction():
                rows = self._next_rows(now)
        except Refusal as refusal:
            self._give_up(refusal)
            return False
        if rows is None:
            return False
        record, self.wait_until = self.record, None
        for row in rows:
            if row.seq > self._progress.seq + 1:
                if 0 <= now - row.received < GRACE_SECONDS and not record.closed:
                    self.wait_until = row.received + GRACE_SECONDS
                    return False
                self._keep_rewind_point()
            self._analyse_message(row)
        return self._progress.seq < record.highest

    def _next_rows(self, now: float) -> list[StoredMessage] | None:
        """None while there is nothing to take. It first goes back as far as any change to the run requires."""
        before, record = self.record, self._store.record(self.record.id)
        self.record = record or before
        if record is None or record.protocol is None:
            return None
        if record.rereads != before.rereads or self._progress.unreadable:
            self._take_up([])
        elif record.revision != before.revision:
            self._take_up([*self._rewind_points, self._progress])
        elif record.late != before.late:
            if not self._is_still_valid(self._progress):
                self._rewind()
        elif self.is_waiting(now) and not record.closed:
            return None
        if self._progress.analysis is None and self._progress.failure is None:
            self._begin()
        return self._store.page(record.id, self._progress.seq)

    def _take_up(self, states: list[Progress]) -> None:
        """Go on from the latest of these that suits the run's settings and messages, or else from the beginning."""
        start = self._store.start(self.record.id)
        self._rewind_points = [
            replace(state, analysis=analysis)
            for state in states
            if start and state.analysis and not state.failure and (analysis := under_start(state.analysis, start))
        ]
        self._rewind()
        if self._progress.analysis is None:
            self._saved = None

    def _give_up(self, refusal: Refusal) -> None:
        """Until the run is next asked about."""
        finding = unreadable_run(refusal)
        self._progress = Progress(messages=self.record.messages, failure=refusal.message, unreadable=finding)
        self._rewind_points, self.wait_until = [], None

    def snapshot(self) -> RunSnapshot:
        self.motion_changed = False
        refused = [] if self.record.protocol else self._store.refused(*self.record.key, last=_REFUSALS_SEARCHED)
        causes = [message.message for message in refused if message.seq == 0]
        return RunSnapshot(self.record, self._copy_progress(), self.complete, causes[-1] if causes else None)

    def trace(self) -> Trace:
        try:
            return self._progress.analysis.trace() if self._progress.analysis else Trace()
        except Exception as error:
            _log_failure(self.record, error)
            return Trace()

    def checkpoint(self) -> None:
        """Save the present state, and that before the first hole. A short run that is whole needs neither."""
        record, progress = self.record, self._progress
        is_whole = record.stop and not record.missing and progress.seq == record.highest
        state = progress.messages, progress.digest
        if is_whole and record.samples < _LONG_RUN:
            self._cache.forget(record.id, "checkpoint")
        elif progress.analysis and not progress.failure and not progress.lost and state != self._saved:
            self._cache.save(record, "checkpoint", [*self._rewind_points[:1], progress])
            self._saved = state

    def _begin(self) -> None:
        start = self._store.start(self.record.id)
        try:
            self._progress.analysis = Analysis(start or {})
        except Exception as error:
            self._progress.failure = _log_failure(self.record, error)

    def _copy_progress(self) -> Progress:
        try:
            progress = self._progress
            return replace(
                progress, analysis=progress.analysis and progress.analysis.snapshot(), unusable=dict(progress.unusable)
            )
        except Exception as error:
            return replace(self._progress, analysis=None, failure=_log_failure(self.record, error))

    def _is_still_valid(self, progress: Progress) -> bool:
        """Whether the messages that a state has taken are just those that the store holds up to its seq."""
        try:
            return self._store.digest_up_to(self.record.id, progress.seq) == progress.digest
        except Refusal:
            return False

    def _rewind(self) -> None:
        while self._rewind_points and not self._is_still_valid(self._rewind_points[-1]):
            self._rewind_points.pop()
        self._progress = self._rewind_points.pop() if self._rewind_points else Progress()

    def _keep_rewind_point(self) -> None:
        """Keep the state before a hole, for when it fills. The first hole's is kept whatever follows."""
        self._rewind_points.append(self._copy_progress())
        if len(self._rewind_points) > _MAX_REWIND_POINTS:
            del self._rewind_points[1]

    def _analyse_message(self, row: StoredMessage) -> None:
        progress = self._progress
        after_hole = row.seq > max(progress.last_sound, 0) + 1
        progress.seq = row.seq
        progress.messages += 1
        progress.digest += row.checksum
        if row.payload is None:
            progress.lost += 1
            return
        progress.last_sound = row.seq
        try:
            message = decode(row.payload)
            progress.samples += message.count if isinstance(message, Samples) else 0
            if isinstance(message, Stop):
                progress.reading = message.reading
            if progress.analysis and not progress.failure:
                if after_hole:
                    progress.analysis.gap()
                if isinstance(message, Samples) and message.count:
                    self._analyse_samples(progress.analysis, message)
        except Exception as error:
            progress.failure = _log_failure(self.record, error)

    def _analyse_samples(self, analysis: Analysis, message: Samples) -> None:
        if message.seq > self.record.highest - _RECENT_MESSAGES:
            self._note_motion(*_motion(message.data))
        try:
            analysis.update(message.data)
        except Refusal as refusal:
            self._progress.unusable.setdefault(refusal.code, unusable_samples(message.seq, refusal))
            if analysis.samples:
                analysis.gap()

    def _note_motion(self, segment: object, direction: object) -> None:
        """The turn that goes with a new segment may show one message later, and ends no second pull."""
        turned = direction != self._direction and not self._segment_is_new
        self._segment_is_new = bool(segment != self._segment)
        self.motion_changed |= turned or self._segment_is_new
        self._segment, self._direction = segment, direction


def _motion(table: Table) -> tuple[object, object]:
    """The last segment and the trap's direction. They only decide how soon a result is worked out."""
    segment = table["segment"][-1] if "segment" in table else None
    position = table.get("trap", table.get("extension"))
    if position is None:
        return segment, None
    rising, falling = position[-1] > position[0], position[-1] < position[0]
    return segment, (rising, falling)


def _log_failure(record: Record, error: Exception) -> str:
    cause = f"{type(error).__name__}: {error}"[:_MAX_CAUSE_CHARACTERS]
    if _logged_failures.get(record.id) != cause:
        _logged_failures[record.id] = cause
        log.error("The analysis of %s failed.", "/".join(record.key), exc_info=error)
    return cause


def _missing_start(refusal: str | None) -> Finding:
    template = "The start message was refused ({refusal})" if refusal else "No start message has arrived"
    return MISSING_START(what=say(template, refusal=refusal))


_logged_failures: dict[int, str] = {}
