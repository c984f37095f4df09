"""The account of a reading that travels with its run. However many files there are, it fits in a message."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...protocol.findings import Finding
from ...protocol.limits import MAX_DOCUMENT_BYTES, MAX_LISTED_FILES, MAX_READING_NOTES
from ...protocol.reading import ROUTINE_NOTE, FileRead, Note
from ..source import Arrays, row_count
from .files import RunFile

_MOST_ROUTINE_NOTES = 30
_MOST_OF_ONE_CODE = 5
_LONGEST_NOTE = 800  # characters
_LONGEST_NAME = 120  # characters
_BYTES_FOR_FILES = MAX_DOCUMENT_BYTES * 2 // 3


@dataclass
class FileTally:
    """What one file has given so far."""

    file: RunFile
    samples: int = 0
    segments: tuple[int, int] | None = None
    backwards: bool = False

    def count(self, table: Arrays, *, numbered_by_reader: bool) -> None:
        self.samples += row_count(table)
        if numbered_by_reader and (known := table["segment"][np.isfinite(table["segment"])]).size:
            self.segments = (self.segments[0] if self.segments else int(known[0]), int(known[-1]))


def listed_files(tallies: Sequence[FileTally], all_files: Sequence[RunFile]) -> list[FileRead]:
    """Each is named from the folder that all the files share, so that no private path travels with the run."""
    folder = _common_folder(file.path for file in all_files)
    listed: list[FileRead] = []
    size = 0
    for tally in tallies[:MAX_LISTED_FILES]:
        path = _absolute(tally.file.path)
        name = tally.file.known_as or (path.relative_to(folder).as_posix() if folder else path.name)
        entry = FileRead(
            name=name[-_LONGEST_NAME:].encode(errors="replace").decode(),
            samples=tally.samples or None,
            segments=tally.segments,
            direction=(None, "forward", "reverse")[tally.file.direction],
            backwards=tally.backwards,
        )
        size += len(entry.model_dump_json().encode())
        if size > _BYTES_FOR_FILES:
            break
        listed.append(entry)
    return listed


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _common_folder(paths: Iterable[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath({_absolute(path).parent for path in paths}))
    except ValueError:  # they are on different drives
        return None


def listed_notes(notes: Iterable[Finding | Note]) -> list[Note]:
    """Warnings first. A long series of one kind, as from many files, is cut short and counted."""
    counts: Counter[tuple[str, bool]] = Counter()
    listed: list[Note] = []
    for note in notes:
        is_warning = note.severity != "info"
        counts[note.code, is_warning] += 1
        if counts[note.code, is_warning] <= _most_notes(note.code):
            listed.append(_note(note.code, is_warning, note.message))
    for (code, is_warning), count in counts.items():
        if (left_out := count - _most_notes(code)) > 0:
            listed.append(_note(code, is_warning, f"Notes of this kind that are not listed: {left_out:,}."))
    return sorted(listed, key=lambda note: note.severity == "info")[:MAX_READING_NOTES]


def _most_notes(code: str) -> int:
    return _MOST_ROUTINE_NOTES if code == ROUTINE_NOTE else _MOST_OF_ONE_CODE


def _note(code: str, is_warning: bool, message: str) -> Note:
    return Note(code=code, severity="warning" if is_warning else "info", message=message[:_LONGEST_NOTE])
