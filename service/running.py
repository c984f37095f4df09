"""The parts of a running service, tied together."""

import asyncio
import logging
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any

from ..protocol.errors import Refusal
from ..protocol.messages import Start
from ..protocol.runs import Ingest, RunDetail, RunStatus
from .analysts.exchange import ResultUpdate
from .analysts.results import LatestResults
from .config import Config
from .intake.connect import connect
from .limits import MAX_IMPORTS
from .store import space
from .store.archive import Archive
from .store.catalogue import lock_folder
from .store.editor import StoreEditor, unknown_run
from .store.reader import StoreReader
from .store.record import Record, RunKey
from .store.writer import Writer
from .table import RunTable
from .uploads.registry import Uploads

log = logging.getLogger("workscape")
_CACHED_STARTS = 64
_DISK_WARNING_SECONDS = 3600
_NAMED_RUNS = 5  # in one sentence


class RunningService:
    """Holds the writer, the intake and the results. Make it on the event loop, and `close` it there."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.websockets = 0
        self.upload_bytes = 0  # bytes
        self.imports = asyncio.Semaphore(MAX_IMPORTS)
        self.bulk_answers = asyncio.Semaphore(1)  # each holds a whole range of samples in memory
        with ExitStack() as parts:
            parts.enter_context(closing(lock_folder(config.data)))
            self.writer = Writer(config.data, self._follow_changed)
            parts.callback(self.writer.stop)
            self.records = self.writer.editor.records
            self.store = parts.enter_context(closing(StoreReader(config.data)))
            self.store.on_damage = self._mark_damaged
            self.archive = Archive(config.data, config.archive, self.store.identity(), self.writer)
            self._starts = lru_cache(_CACHED_STARTS)(lambda run, _revision: self.store.start(run))
            self.results = LatestResults(config, self._save_verdict, self._follow_all)
            parts.callback(self.results.analyst.stop)
            self.table = RunTable(self.store, self.results, self.status)
            self.uploads = parts.enter_context(closing(Uploads(config.data)))
            self.broker, self.intake = connect(config, self.writer, self.store.identity(), parts)
            self._parts = parts.pop_all()
        self.archive.follow_moved_folder()
        self._follow_all()
        self._disk_watch = asyncio.create_task(self._log_disk_warnings())

    def close(self) -> None:
        self._disk_watch.cancel()
        self._parts.close()

    def _follow_changed(self, records: list[Record]) -> None:
        """Tell the analyst of the runs whose saved result is out of date, and of those that were deleted."""
        runs = [record.id for record in records if record.analysed != record.stamp or record.key not in self.records]
        if runs:
            self.results.analyst.ask("follow", runs)

    def _follow_all(self) -> None:
        self._follow_changed(self.all_records())

    def _save_verdict(self, update: ResultUpdate) -> None:
        """Note the last result in the run's record, so that the run can be listed without loading it."""

        def save(editor: StoreEditor) -> None:
            if (record := editor.draft(update.key)) and record.id == update.run:
                record.analysed, record.verdict, record.leading = noted

        noted = update.stamp, update.verdict, update.leading
        committed = self.records.get(update.key)
        if update.damaged and committed and update.stamp == committed.stamp:
            self._mark_damaged(update.run)
        if committed and (committed.analysed, committed.verdict, committed.leading) != noted:
            self.writer.submit(save)

    def _mark_damaged(self, run: int) -> None:
        """From any thread."""

        def mark(key: RunKey, editor: StoreEditor) -> None:
            if (record := editor.draft(key)) and record.id == run and not record.damaged:
                record.damaged = True
                log.error("The run %s is damaged: some of %s cannot be read.", "/".join(key), record.path)

        if key := next((record.key for record in self.all_records() if record.id == run and not record.damaged), None):
            self.writer.submit(partial(mark, key))

    async def recheck(self, record: Record) -> Record:
        """Forget that a run was damaged, and read it afresh."""
        return await self.writer.call(lambda editor: editor.reread(record.key))

    def stored_bytes(self) -> int:
        return sum(record.size for record in self.all_records() if not record.archive)

    def days_left(self) -> float | None:
        return space.days_left(self.all_records(), space.spare_bytes(self.config.data))

    async def _log_disk_warnings(self) -> None:
        while True:
            with suppress(OSError):
                if warning := space.warning(self.days_left()):
                    log.warning("%s", warning)
            await asyncio.sleep(_DISK_WARNING_SECONDS)

    def all_records(self) -> list[Record]:
        return list(self.records.copy().values())

    def record(self, instrument: str, run: str) -> Record:
        """Raises a `Refusal` if there is no such run."""
        key = instrument, run
        if record := self.records.get(key):
            return record
        if refused := self.store.refused(*key, last=1):
            raise unknown_run(key, f"its last message was refused: {refused[0].message}")
        raise unknown_run(key)

    def check_instrument(self, key: RunKey) -> None:
        if self.config.instruments and key[0] not in self.config.instruments:
            names = ", ".join(self.config.instruments)
            raise Refusal("other_instrument", f"this service takes only {names}; send {key[0]} to its own service")

    def status(self, record: Record) -> RunStatus:
        return RunStatus(**self._status_fields(record))

    def detail(self, record: Record) -> RunDetail:
        fields = self._status_fields(record) | dict(self.store.annotations(record.id))
        return RunDetail(**fields, start=self.start(record), channels=list(record.channels))

    def start(self, record: Record) -> Start | None:
        """With any changes to its settings."""
        return self._starts(record.id, record.revision) if record.protocol else None

    def _status_fields(self, record: Record) -> dict[str, Any]:
        update, now = self.results.latest.get(record.id), time.time()
        analysed_stamp = update.stamp if update else record.analysed
        finished = record.ended and analysed_stamp == record.stamp
        progress = self.results.share_reanalysed(record)
        stalled = not record.ended and now - record.updated > self.config.stalled_after
        return {
            "instrument": record.instrument,
            "run": record.name,
            "state": "finished" if finished else "running",
            "stalled": stalled,
            "reanalysing": progress is not None,
            "progress": progress,
            "set_aside": self.results.set_aside(record),
            "damaged": record.damaged or (update is not None and update.damaged),
            "archived": record.archive is not None,
            "size": record.size,
            "protocol": record.protocol,
            "verdict": update.verdict if update else record.verdict,
            "samples": record.samples,
            "rate": 0.0 if record.ended or stalled else round(record.rate(now), 1),
            "stored": record.stored,
            "ingest": Ingest(
                messages=record.messages, duplicates=record.duplicates, missing=record.missing, rejected=record.rejected
            ),
            "created": datetime.fromtimestamp(record.created, UTC),
            "updated": datetime.fromtimestamp(record.updated, UTC),
        }

    def problems(self) -> list[str]:
        """What a user should know, a sentence each."""
        problems = [self.intake.problem] if self.intake.problem else []
        if disk_problem := self.writer.disk_problem:
            problems.append(f"Nothing is being stored: {disk_problem.message}.")
        elif warning := space.warning(self.days_left()):
            problems.append(warning)
        if damaged := ["/".join(record.key) for record in self.all_records() if record.damaged]:
            names = ", ".join(damaged[:_NAMED_RUNS]) + (" and others" if len(damaged) > _NAMED_RUNS else "")
            problems.append(f"Stored data are damaged in {names}. Run `workscape verify`, and check the disk.")
        return problems + self.results.problems()
