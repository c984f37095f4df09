"""Files that are still being written: one that grows, or new ones in a folder."""

import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ...protocol.findings import FindingType
from ..findings import Notes
from ..formats.detection import SUFFIXES, as_read_error, detect_format
from ..options import Pattern
from ..source import ReadError
from ..text.cells import starts_with_number
from ..text.encoding import FileLines
from .files import FileList, RunFile, find_files

_POLL_INTERVAL = 0.1  # s
_ROWS_TO_BEGIN = 20  # a text file with this many rows is begun at once
_FEWEST_ROWS = 3  # one with fewer than this is not begun even when it has settled
_LONG_PREAMBLE = 100  # lines; a settled file with more is begun whatever they hold

FILE_GREW = FindingType(
    "file_grew",
    cause="file",
    severity="warning",
    seen="{file} grew after it was sent, and the rest is not in this run; raise `--settle`.",
    meaning="A followed file grew after it was sent. Raise `--settle`.",
)


class _Size(NamedTuple):
    bytes: int
    since: float  # s, on the monotonic clock


class WatchedFiles(FileList):
    """Gives each file once it can be read, until `stop` is set or nothing has changed for `idle` seconds.

    A text file is read as it grows, until a newer file appears. Any other file, and one whose rows may need
    reversing, is read when its size has stood still for `settle` seconds.
    """

    def __init__(
        self,
        patterns: Sequence[tuple[Pattern, int]],
        notes: Notes,
        stop: threading.Event,
        *,
        idle: float | None,
        settle: float,
    ) -> None:
        super().__init__([])
        self._patterns = patterns
        self._notes = notes
        self._stop = stop
        self._idle = idle
        self._settle = settle
        pattern, direction = patterns[0]
        path = Path(pattern)
        is_glob = not path.is_file() and re.search(r"[*?\[]", str(path))
        self.one_segment_each = bool(len(patterns) > 1 or direction or path.is_dir() or is_glob)
        self._sizes: dict[RunFile, _Size] = {}
        self._sent_sizes: dict[RunFile, int] = {}  # the size at which a file was left
        self._last_change = time.monotonic()

    def __iter__(self) -> Iterator[RunFile]:
        for index in count() if self.one_segment_each else range(1):
            if index == len(self.files):
                if (file := self._wait_for_next_file()) is None:
                    break
                self.files.append(file)
            file = self.files[index]
            yield file
            self._sent_sizes[file] = self._sizes[file].bytes
        if not self.files:
            raise ReadError(f"no samples appeared in {self._patterns[0][0]}")

    def wait_for_growth(self, file: RunFile) -> Callable[[], bool] | None:
        def wait() -> bool:
            self._stop.wait(_POLL_INTERVAL)
            size = self._sizes[file].bytes
            waiting = self._scan()
            if self._sizes[file].bytes < size:
                raise ReadError(f"{file.path.name} has shrunk, so it was written anew; replay it as a new run")
            if self._is_over():
                return False
            return not waiting or not self._has_settled(file)

        return None if file.direction else wait

    def _scan(self) -> list[RunFile]:
        """Note every file's size, and give those not yet begun."""
        found, now = find_files(self._patterns, required=False), time.monotonic()
        for file in found:
            with suppress(FileNotFoundError):
                size = file.path.stat().st_size
                if file not in self._sizes or size != self._sizes[file].bytes:
                    self._sizes[file] = _Size(size, now)
                    self._last_change = now
                if size != self._sent_sizes.get(file, size):
                    self._notes.warn(FILE_GREW, file=file.path.name)
        begun = set(self.files)
        return [file for file in found if file not in begun and file in self._sizes and self._sizes[file].bytes > 0]

    def _is_over(self) -> bool:
        return self._stop.is_set() or (self._idle is not None and time.monotonic() - self._last_change > self._idle)

    def _has_settled(self, file: RunFile) -> bool:
        return time.monotonic() - self._sizes[file].since >= self._settle

    def _wait_for_next_file(self) -> RunFile | None:
        while True:
            waiting = self._scan()
            if self._is_over() or (waiting and self._is_ready(waiting[0], is_last=len(waiting) == 1)):
                return next(iter(waiting), None)
            self._stop.wait(_POLL_INTERVAL)

    def _is_ready(self, file: RunFile, is_last: bool) -> bool:
        with as_read_error(file.path):
            if file.direction or not is_last or file.path.suffix.lower() in SUFFIXES:
                return self._has_settled(file)
            try:
                is_text = detect_format(file.path) == "text"
            except Exception:  # an archive that is half written
                is_text = False
            if not is_text:
                return self._has_settled(file)
            top = next(iter(FileLines(file.path, None)), [])
        rows = sum(map(starts_with_number, top))
        if rows >= _ROWS_TO_BEGIN:
            return True
        return (rows >= _FEWEST_ROWS or len(top) > _LONG_PREAMBLE) and self._has_settled(file)
