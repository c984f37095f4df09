"""The one thread that writes. It commits whatever has arrived together, and only then answers."""

import asyncio
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ...protocol.errors import Refusal
from ...protocol.messages import Ack, AckError
from ..limits import MAX_QUEUED_BYTES, MIB
from . import catalogue, space
from .editor import StoreEditor
from .record import Record, RunKey
from .totals import IntakeTotals

T = TypeVar("T")
log = logging.getLogger("workscape")
_RETRY_SECONDS = 0.5
_PACE_SECONDS = 0.05  # a stream of MQTT messages shares one sync of each file in this time
_LONE_PACE_SECONDS = 0.005  # after a lone message, whose publisher may be waiting for each acknowledgement
_SYNC_AT_ONCE = 256  # messages that are worth a sync at once
# A broker stops sending when too many messages are unconfirmed. So this many, and then a silence, are synced too.
_FEWER_THAN_IN_FLIGHT, _SILENCE_SECONDS = 16, 0.004
_OVERHEAD_BYTES = 1024  # what a queued message costs beside its payload
_FASTEST_FILLING = 1024 * MIB  # bytes/s; it says how long the free space is sure to last


@dataclass(slots=True)
class Delivery:
    """A message on its way to the disk. One with an `answer` came by HTTP, and one with a `receipt` by MQTT."""

    key: RunKey | None  # None where the topic names no run
    payload: bytes
    receipt: object = None
    redelivered: bool = False
    retained: bool = False  # the broker kept it from some earlier time, and sent it because the service subscribed
    answer: Future[Ack] | None = None
    refusal: Refusal | None = None


class Writer:
    """`on_change` hears of the runs that a commit changed. `on_settled` hears of MQTT deliveries in their order
    of arrival, and `on_disk_problem` of those that must wait. All three are called on the writer's thread.
    """

    def __init__(self, folder: Path, on_change: Callable[[list[Record]], None]) -> None:
        self.editor = StoreEditor(folder)
        space.keep_reserve(folder)
        self.totals = IntakeTotals()
        self.disk_problem: Refusal | None = None
        self.on_settled: Callable[[list[Delivery]], None] = lambda _: None
        self.on_disk_problem: Callable[[list[Delivery], Refusal], None] = lambda *_: None
        self._folder, self._on_change = folder, on_change
        self._arrivals: deque[Delivery] = deque()
        self._held: list[Delivery] = []
        self._commands: deque[tuple[Callable[[StoreEditor], Any], Future[Any]]] = deque()
        self._bytes_in = self._bytes_out = 0  # each is changed by one thread only
        self._retry_at = self._room_known_until = 0.0
        self._wake, self._hurry = threading.Event(), threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._wake_up()
        self._thread.join()
        self.editor.close()

    @property
    def queued_bytes(self) -> int:
        return self._bytes_in - self._bytes_out

    @property
    def full(self) -> bool:
        return self._bytes_in - self._bytes_out >= MAX_QUEUED_BYTES

    def deliver(self, deliveries: list[Delivery]) -> None:
        """From the MQTT thread. These are held until they can be stored, however long that takes."""
        self._bytes_in += _queue_bytes(deliveries)
        self._arrivals.extend(deliveries)
        self._wake_up(hurry=len(self._arrivals) >= _SYNC_AT_ONCE)

    async def post(self, key: RunKey, payload: bytes) -> Ack:
        """Answers once the message is on disk, or refused."""
        answer: Future[Ack] = Future()
        answer.set_running_or_notify_cancel()
        self._arrivals.append(Delivery(key, payload, answer=answer))
        self._wake_up()
        return await asyncio.wrap_future(answer)

    def submit(self, command: Callable[[StoreEditor], T]) -> Future[T]:
        """Run a command in a transaction of its own."""
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        self._commands.append((command, future))
        self._wake_up()
        return future

    async def call(self, command: Callable[[StoreEditor], T]) -> T:
        return await asyncio.wrap_future(self.submit(command))

    async def delete(self, key: RunKey) -> None:
        """It works even where another program has filled the disk."""
        space.use_reserve_if_full(self._folder)
        await self.call(lambda editor: editor.delete(key))

    def ack(self, key: RunKey | None, refusal: Refusal | None = None) -> Ack:
        record = self.editor.records.get(key) if key else None
        error = refusal and AckError(seq=refusal.seq, code=refusal.code, message=refusal.message)
        return Ack(stored=record.stored if record else -1, publisher=record and record.publisher, error=error)

    def check_room(self) -> None:
        """Stop short of a full disk, so that there is still room to delete a run."""
        if time.monotonic() >= self._room_known_until:
            spare = space.spare_bytes(self._folder)
            if spare < 0:
                raise OSError("almost no space is left")
            self._room_known_until = time.monotonic() + min(1.0, spare / _FASTEST_FILLING)

    def _wake_up(self, *, hurry: bool = True) -> None:
        if hurry and not self._hurry.is_set():
            self._hurry.set()
        if not self._wake.is_set():
            self._wake.set()

    def _work(self) -> None:
        while True:
            self._hurry.clear()
            self._wake.clear()
            stopping, began = self._stopping, time.monotonic()
            pace = _PACE_SECONDS if len(self._arrivals) > 1 else _LONE_PACE_SECONDS
            self._store_arrivals()
            for _ in range(len(self._commands)):
                self._run_command(*self._commands.popleft())
            if stopping:
                return
            sweeping = self.editor.needs_sweep and self._sweep()
            self._gather_until(began + pace)
            if not sweeping:
                self._wake.wait(_RETRY_SECONDS if self.disk_problem or self.editor.needs_sweep else None)

    def _gather_until(self, deadline: float) -> None:
        """Let messages gather for one commit, for as long as they keep coming."""
        waiting = len(self._arrivals)
        while (left := deadline - time.monotonic()) > 0 and not self._hurry.wait(min(left, _SILENCE_SECONDS)):
            before, waiting = waiting, len(self._arrivals)
            if before == waiting >= _FEWER_THAN_IN_FLIGHT:
                return

    def _store_arrivals(self) -> None:
        arrived = [self._arrivals.popleft() for _ in range(len(self._arrivals))]
        if self.disk_problem and time.monotonic() < self._retry_at:
            self._postpone(arrived, self.disk_problem)
            return
        batch, self._held = self._held + arrived, []
        if not batch and not self.disk_problem:
            return
        try:
            self.check_room()
            if batch:
                self._commit(batch)
            else:
                self.editor.probe_disk()
        except (sqlite3.Error, OSError) as error:
            self._postpone(batch, self._note_disk_problem(error))
            return
        if self.disk_problem:
            self.disk_problem = None
            space.keep_reserve(self._folder)
            log.warning("The disk takes messages again.")
        settled = [delivery for delivery in batch if delivery.answer is None]
        self._bytes_out += _queue_bytes(settled)
        if settled:
            self.on_settled(settled)
        for delivery in batch:
            if delivery.answer:
                delivery.answer.set_result(self.ack(delivery.key, delivery.refusal))

    def _commit(self, batch: list[Delivery]) -> None:
        began, now = time.perf_counter(), time.time()
        before = {key: self.editor.records.get(key) for key in {delivery.key for delivery in batch} if key}
        with self.editor.transaction() as changed:
            for delivery in batch:
                if delivery.key:
                    delivery.refusal = self._add(delivery, delivery.key, now)
        for record in changed:
            self.totals.count_change(before[record.key], record)
        self.totals.count_commit(sum(len(delivery.payload) for delivery in batch), time.perf_counter() - began)
        self.totals.refusals.update(delivery.refusal.code for delivery in batch if delivery.refusal)
        self._on_change(changed)

    def _add(self, delivery: Delivery, key: RunKey, now: float) -> Refusal | None:
        try:
            return self.editor.add_message(
                key, delivery.payload, now, redelivered=delivery.redelivered, retained=delivery.retained
            )
        except (sqlite3.Error, OSError):
            raise
        except Exception as error:  # one message must never stop the intake of all the others
            log.exception("A message for %s could not be read.", "/".join(key))
            return Refusal("malformed", f"the message could not be read ({type(error).__name__})")

    def _postpone(self, deliveries: list[Delivery], disk_problem: Refusal) -> None:
        for delivery in deliveries:
            if delivery.answer:
                delivery.answer.set_result(self.ack(delivery.key, disk_problem))
        if waiting := [delivery for delivery in deliveries if delivery.answer is None]:
            self._held += waiting
            self.on_disk_problem(waiting, disk_problem)

    def _note_disk_problem(self, error: Exception) -> Refusal:
        disk_problem = _as_refusal(error)
        if not self.disk_problem:
            log.error("Nothing is being stored: %s.", disk_problem.message)
        self.disk_problem, self._retry_at = disk_problem, time.monotonic() + _RETRY_SECONDS
        with suppress(sqlite3.Error):
            self.editor.empty_write_ahead_log()
        return disk_problem

    def _run_command(self, command: Callable[[StoreEditor], Any], future: Future[Any]) -> None:
        try:
            with self.editor.transaction() as changed:
                value = command(self.editor)
        except (sqlite3.Error, OSError) as error:
            future.set_exception(_as_refusal(error))
        except Exception as error:
            future.set_exception(error)
        else:
            self._on_change(changed)
            future.set_result(value)

    def _sweep(self) -> bool:
        try:
            self.editor.sweep()
        except (sqlite3.Error, OSError):  # Windows cannot remove a file while someone reads it
            return False
        if not self.editor.needs_sweep:
            space.keep_reserve(self._folder)
        return True


def ack_json(ack: Ack) -> str:
    """Without the keys that are null, so that a plain publisher gets plain {"stored": n}."""
    return ack.model_dump_json(exclude={name for name in ("publisher", "error") if getattr(ack, name) is None})


def _queue_bytes(deliveries: list[Delivery]) -> int:
    return sum(len(delivery.payload) for delivery in deliveries) + _OVERHEAD_BYTES * len(deliveries)


def _as_refusal(error: Exception) -> Refusal:
    if catalogue.is_damage(error):
        return catalogue.damaged_catalogue(error)
    return Refusal("disk_full", f"the service's disk is full or failing ({error}); free some space, or delete old runs")
