"""The process that reads an upload's files. It takes a job a line, and ends with its input."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from ...protocol.codec import encode
from ...protocol.messages import Message, Samples, Stop
from ...protocol.wording import Worded
from ...readers.assembly.recording import Recording, check_files
from ...readers.source import ReadError, row_count
from .documents import DONE, FAILED, FRAME, MESSAGE, Job
from .files import NO_SAMPLES, UploadedFiles
from .preview import preview
from .suggestion import suggest

_ROWS_A_MESSAGE = 16_384  # 64 channels of them still fit in one
_NICENESS = 5  # intake and analysis come first


def run_messages(uploaded: UploadedFiles, recording: Recording) -> Iterator[Message]:
    yield uploaded.named_start(recording.start).model_copy(update={"publisher": None})
    seq = samples = 0
    for table in recording.tables():
        if not table:  # the run that this file was saved from lacked messages here, and so will this one
            seq += 1
        for begin in range(0, row_count(table), _ROWS_A_MESSAGE):
            seq += 1
            yield Samples(seq, {name: values[begin : begin + _ROWS_A_MESSAGE] for name, values in table.items()})
        samples += row_count(table)
    if not samples:
        raise ReadError(NO_SAMPLES)
    yield Stop(seq=seq + 1, reading=uploaded.named_reading(recording.reading))


def _send(pipe: BinaryIO, kind: bytes, content: bytes, progress: float = 0.0) -> None:
    pipe.write(FRAME.pack(kind, progress, len(content)) + content)
    pipe.flush()


def _answer(job: Job, uploaded: UploadedFiles, pipe: BinaryIO) -> str:
    if job.task == "suggest":
        return suggest(uploaded).model_dump_json()
    if job.task == "preview":
        return preview(uploaded, job.plan).model_dump_json()
    recording = uploaded.select(job.plan).open()
    check_files(recording)
    for message in run_messages(uploaded, recording):
        _send(pipe, MESSAGE, encode(message), recording.progress)
    return "null"


def _do(job: Job, pipe: BinaryIO) -> None:
    uploaded = UploadedFiles(job.paths)
    try:
        _send(pipe, DONE, _answer(job, uploaded, pipe).encode())
        return
    except ReadError as error:
        cause = error.text
    except Exception as error:  # options come as any JSON, and the readers expect those of a command
        cause = f"the files cannot be read with these options ({type(error).__name__}: {str(error)[:200]})"
    _send(pipe, FAILED, Worded(message=uploaded.named_text(cause)).model_dump_json().encode())


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which then stops this process
    if sys.platform != "win32":
        os.nice(_NICENESS)
    with suppress(BrokenPipeError), os.fdopen(os.dup(sys.stdout.fileno()), "wb") as pipe:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints stays out of the frames
        for line in sys.stdin.buffer:
            _do(Job.model_validate_json(line), pipe)


if __name__ == "__main__":
    main()
