"""A recording to its result. `analyze` and `workscape analyze` both come this way."""

import zlib
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from os.path import commonpath
from pathlib import Path

import numpy as np

from ...analysis import Analysis
from ...protocol.messages import Table
from ...protocol.pull_trace import PullTrace
from ...protocol.result import Result as ResultDocument
from ...readers import ReadError, Recording
from ...readers.assembly.file_reader import EMPTY_FILE
from ...readers.assembly.recording import input_paths, paths_on_disk, reading_to_show
from ...readers.source import row_count
from .origin import Origin
from .outputs import Outputs

_KEPT_SAMPLES = 2_000_000  # read ahead of a pull that is asked for, so that a loop over pulls seldom reads again

TableReader = Callable[[Recording, str], Iterable[Table]]
"""Gives a recording's tables. It is told what they are for, such as "Analysing", so that it can show progress."""


def _quietly(recording: Recording, _: str) -> Iterable[Table]:
    return recording.tables()


def analyse_recording(
    recording: Recording, outputs: Outputs, read_tables: TableReader = _quietly
) -> tuple[ResultDocument, Origin]:
    """Analyse it a block at a time, and write the outputs. Raises a `ReadError` or a `Refusal`."""
    outputs.check(recording.start, paths_on_disk(recording))
    analysis, checksums = Analysis(recording.start), []
    for table in read_tables(recording, "Analysing"):
        checksums.append(_checksum(table))
        if table:
            analysis.update(table)
        else:
            analysis.gap()
    if not analysis.samples:
        causes = (note.text for note in recording.notes if note.code == EMPTY_FILE.code)
        raise ReadError(next(causes, "the file has no samples"))
    analysis.finish(recording.reading)
    result = analysis.result()
    outputs.write_tables(result, recording.start, lambda: read_tables(recording, "Writing"))
    origin = _FilesOrigin(recording, analysis, checksums)
    outputs.write_report(origin.to_show(result), origin.start, origin.title)
    return result, origin


def _checksum(table: Table) -> int:
    checksum = 0
    for name in sorted(table):
        checksum = zlib.crc32(np.ascontiguousarray(table[name]).data, checksum)
    return checksum


class _FilesOrigin(Origin):
    """Samples are read again when they are wanted. Each table's checksum shows that they are still the same ones."""

    def __init__(self, recording: Recording, analysis: Analysis, checksums: list[int]) -> None:
        first, *others = input_paths(recording)
        title = f"{first.name} and {len(others)} more" if others else first.name
        on_disk = [path.absolute() for path in paths_on_disk(recording)]
        super().__init__(_shared_folder(on_disk) or first.name, title, recording.start, on_disk)
        self._recording, self._analysis, self._checksums = recording, analysis, checksums
        self._reading = reading_to_show(recording)
        self._kept: list[tuple[range, Table]] = []  # tables in a row, each with the indices of its samples

    def to_show(self, document: ResultDocument) -> ResultDocument:
        return document.model_copy(update={"reading": self._reading})

    def pull_trace(self, index: int) -> PullTrace:
        return self._analysis.pull(index)

    def samples(self, begin: int, end: int) -> dict[str, np.ndarray]:
        if not (self._kept and self._kept[0][0].start <= begin and end <= self._kept[-1][0].stop):
            first = max(0, min(begin, self._analysis.samples - _KEPT_SAMPLES))
            self._kept = []  # so that two stretches are never held at once
            self._kept = self._read_again(first, min(max(end, first + _KEPT_SAMPLES), self._analysis.samples))
        parts = [
            {name: values[max(0, begin - rows.start) : end - rows.start] for name, values in table.items()}
            for rows, table in self._kept
            if rows.start < end and begin < rows.stop
        ]
        channels = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: np.concatenate([part[name] for part in parts]) for name in channels}

    def _read_again(self, begin: int, end: int) -> list[tuple[range, Table]]:
        kept, done = [], 0
        with closing(self._checked_tables()) as tables:
            for table in tables:
                rows = range(done, done := done + row_count(table))
                if rows and begin < rows.stop:
                    kept.append((rows, {name: np.array(values) for name, values in table.items()}))
                if done >= end:
                    break
        return kept

    def _checked_tables(self) -> Generator[Table, None, None]:
        fix = "analyse them again, or go back to the folder that you were working in"
        changed = f"the samples of {self.title} are no longer those that were analysed; {fix}"
        tables = self._recording.tables()
        for checksum in self._checksums:
            table = next(tables, None)
            if table is None or _checksum(table) != checksum:
                raise ReadError(changed)
            yield table


def _shared_folder(paths: list[Path]) -> str | None:
    """The name of the folder that holds several files."""
    try:
        return Path(commonpath(paths)).name if len(paths) > 1 else None
    except ValueError:  # they are on different drives
        return None
