"""`workscape replay`: files to a service, as a run."""

import _thread
import re
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .common.errors import fail
from .common.file_options import GivenOptions, reading_options, with_file_options
from .common.progress import with_progress
from .common.signals import as_ctrl_c, ended_by

if TYPE_CHECKING:
    from ..client import Publisher
    from ..protocol.messages import Table
    from ..readers import Recording

_PACED_BLOCK = 0.1  # s
_MOST_CATCH_UP = 1.0  # s; a paced replay that falls further behind does not make the time up
_TIMEOUT = 15.0  # s
_FOLLOW_TIMEOUT = 600.0  # s
_TIME_TO_END = 5.0  # s that a follower has to send the rest, once the system has told it to end
_LONGEST_STEM = 40  # characters of a file's name in a run's name
_OUTBOX_BYTES = 64 << 20


@with_file_options
def replay(
    given: GivenOptions,
    broker: Annotated[
        str, Option(metavar="URL", envvar="WORKSCAPE_BROKER", help="mqtt[s]://[user:password@]host:port")
    ] = "mqtt://127.0.0.1:1883",
    broker_ca: Annotated[
        Path | None, Option(envvar="WORKSCAPE_BROKER_CA", help="Certificate of the broker's authority.")
    ] = None,
    instrument: Annotated[str, Option(metavar="NAME", help="The instrument's name.")] = "files",
    run: Annotated[
        str | None, Option(metavar="NAME", help="The run's name; by default the file's and the time.")
    ] = None,
    pace: Annotated[float | None, Option(metavar="RATE", min=1, help="Samples a second; flat out by default.")] = None,
    follow: Annotated[
        bool, Option("--follow", help="Go on sending as the file grows or new files appear, until Ctrl-C.")
    ] = False,
    idle: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0, help="With --follow, end the run after this long with no change."),
    ] = None,
    settle: Annotated[
        float, Option(metavar="SECONDS", min=0, help="With --follow, a file that is unchanged this long is complete.")
    ] = 2.0,
    timeout: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0, help="Give up after this long with nothing stored: 15, or 600 with --follow."),
    ] = None,
) -> None:
    """Send files to a service as a run, with the options of analyze."""
    from ..client import Publisher, PublishError
    from ..readers.assembly.recording import check_files, input_paths, open_recording
    from ..readers.source import ReadError

    if idle is not None and not follow:
        print("warning: --idle had no effect, since it goes with --follow.", file=sys.stderr)
    if timeout is None:
        timeout = _FOLLOW_TIMEOUT if follow else _TIMEOUT
    handlers = ExitStack()
    try:
        if follow:
            recording = _follow_files(given, idle, settle, handlers.enter_context(_told_to_stop()))
        else:
            handlers.enter_context(ended_by(as_ctrl_c))
            recording = open_recording(given.get("files", []), reading_options(given))
            check_files(recording)  # before a run is opened that could not be completed
        run = run or _default_run_name(input_paths(recording)[0])
        # The files themselves hold whatever is not delivered, so nothing needs rescuing.
        with Publisher(
            broker,
            instrument,
            run,
            recording.start,
            ca_file=broker_ca,
            max_bytes=_OUTBOX_BYTES,
            block=True,
            timeout=timeout,
            rescue=False,
        ) as publisher:
            print(f"Sending {instrument}/{run}" + ("; Ctrl-C ends the run" if follow else ""), file=sys.stderr)
            samples = _send(recording, publisher, pace, follow)
    except (ReadError, PublishError) as error:
        fail(error)
    except KeyboardInterrupt as interruption:
        for note in getattr(interruption, "__notes__", ()):  # what the publisher could not deliver
            print(f"{note} The files still hold them, so replay those under another --run.", file=sys.stderr)
        raise
    finally:
        handlers.close()
    print(f"The service has stored {samples:,} samples as {instrument}/{run}.")


def _send(recording: "Recording", publisher: "Publisher", pace: float | None, follow: bool) -> int:
    """Send every sample, and count them. However that ends, the stop message is to say what was read."""
    from ..client.publishing.tables import with_gaps_marked
    from ..readers.assembly.recording import note_early_end
    from ..readers.source import ReadError, row_count

    tables = with_progress(recording, "Sending", endless=follow)
    tables = with_gaps_marked(_printing_notes(recording, tables))
    samples = 0
    try:
        for table in _paced(tables, pace) if pace else tables:
            publisher.send(table)
            samples += row_count(table)
    except BaseException as error:
        cause = error.text if isinstance(error, ReadError) else str(error)
        note_early_end(recording, cause or "the replay was interrupted")
        raise
    finally:
        publisher.set_reading(recording.reading)
    return samples


def _default_run_name(path: Path) -> str:
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-")[:_LONGEST_STEM] or "run"
    return f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"


@contextmanager
def _told_to_stop() -> Iterator[threading.Event]:
    """Set by Ctrl-C, and by the system, which will not wait long for a service that is down."""
    stop, deadline = threading.Event(), threading.Timer(_TIME_TO_END, _thread.interrupt_main)

    def end(number: int, _frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a second Ctrl-C does not wait
        stop.set()
        if number != signal.SIGINT:
            with suppress(RuntimeError):  # an earlier signal has started it
                deadline.start()

    signal.signal(signal.SIGINT, end)
    try:
        with ended_by(end):
            yield stop
    finally:
        deadline.cancel()


def _follow_files(given: GivenOptions, idle: float | None, settle: float, stop: threading.Event) -> "Recording":
    from ..readers.assembly.applicability import check_combination
    from ..readers.assembly.files import given_patterns
    from ..readers.assembly.follow import WatchedFiles
    from ..readers.assembly.recording import Recording
    from ..readers.findings import Notes

    options, notes = reading_options(given), Notes()
    if options.windows:
        fail("--follow does not go with --windows; replay the windows once they are written")
    check_combination(given.get("files", []), options)
    wanted = given_patterns(given.get("files", []), options)
    print(f"Watching {', '.join(str(pattern) for pattern, _ in wanted)}", file=sys.stderr)
    return Recording(WatchedFiles(wanted, notes, stop, idle=idle, settle=settle), options, notes)


def _printing_notes(recording: "Recording", tables: Iterable["Table"]) -> Iterator["Table"]:
    """Print what is being read, and each further note as soon as it is made."""
    from itertools import chain

    from ..figures.terminal import print_notes, wrapped
    from ..readers.assembly.recording import reading_to_show

    print_notes(reading_to_show(recording))
    shown = len(recording.notes)
    for table in chain(tables, [None]):
        for note in recording.notes[shown:]:
            label = "Warning: " if note.severity == "warning" else ""
            print(wrapped(label + note.message, indent=""), file=sys.stderr)
        shown = len(recording.notes)
        if table is not None:
            yield table


def _paced(tables: Iterable["Table"], pace: float) -> Iterator["Table"]:
    """The same samples in short blocks, `pace` samples a second."""
    from ..readers.source import row_count

    size = max(1, round(pace * _PACED_BLOCK))
    due = time.monotonic()
    for table in tables:
        for begin in range(0, row_count(table), size):
            block = {channel: values[begin : begin + size] for channel, values in table.items()}
            time.sleep(max(0.0, due - time.monotonic()))
            due = max(due, time.monotonic() - _MOST_CATCH_UP) + row_count(block) / pace
            yield block
