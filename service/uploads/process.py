"""The service's side of a reader's process, which does one job at a time."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from ...protocol.errors import Refusal
from ...protocol.wording import Worded
from .. import limits
from ..analysts.supervisor import ONE_THREAD
from .documents import DONE, FAILED, FRAME, Job

T = TypeVar("T")
OnMessage = Callable[[bytes], Awaitable[None]]


class ReaderProcess:
    """It starts at the first job, and again after a job that killed it. `progress` is that of the job in hand."""

    def __init__(self) -> None:
        self.progress = 0.0
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = ThreadPoolExecutor(1, "reader")  # waits on the pipes
        self._turn = asyncio.Lock()
        self._stopped = False

    def stop(self) -> None:
        """For good. A job in hand is refused."""
        self._stopped = True
        self._kill()
        self._thread.shutdown(wait=False)

    async def do(self, job: Job, on_message: OnMessage | None = None) -> bytes:
        """The job's answer, as JSON. `on_message` gets each message of a run on the way."""
        async with self._turn:
            self.progress, kind = 0.0, b""
            try:
                self._start()
                await self._on_thread(lambda: self._send(job))
                while True:
                    kind, progress, content = await self._on_thread(self._receive)
                    if kind == DONE:
                        return content
                    if kind == FAILED:
                        raise Refusal("unreadable", Worded.model_validate_json(content).text)
                    self.progress = progress
                    if on_message:
                        await on_message(content)
            finally:
                if kind not in (DONE, FAILED):  # it is dead, stuck, or in the middle of an answer
                    self._kill()

    async def _on_thread(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self._thread.submit(work)), limits.READER_SILENT_SECONDS)
        except TimeoutError:
            cause = f"reading gave nothing for {limits.READER_SILENT_SECONDS:g} s; try `workscape replay`"
        except (OSError, ValueError, EOFError, RuntimeError):  # the last is from a thread that was shut down
            cause = "the reader died, perhaps for lack of memory; check that the files are whole"
        if self._stopped:
            raise Refusal("unknown_upload", "the upload was removed while its files were being read")
        raise Refusal("unreadable", cause)

    def _start(self) -> None:
        if not self._stopped and (self._process is None or self._process.poll() is not None):
            command, pipe = [sys.executable, "-P", "-m", f"{__package__}.reader"], subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | ONE_THREAD)

    def _send(self, job: Job) -> None:
        if self._process and (pipe := self._process.stdin):
            pipe.write(job.model_dump_json().encode() + b"\n")
            pipe.flush()

    def _receive(self) -> tuple[bytes, float, bytes]:
        kind, progress, size = FRAME.unpack(self._read(FRAME.size))
        return kind, progress, self._read(size)

    def _read(self, size: int) -> bytes:
        pipe = self._process and self._process.stdout
        if not pipe or len(content := pipe.read(size)) < size:
            raise EOFError
        return content

    def _kill(self) -> None:
        if process := self._process:
            with suppress(OSError), process:  # leaving closes the pipes, and waits
                process.kill()
