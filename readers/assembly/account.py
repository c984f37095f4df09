"""The account of a reading that travels with its run. However many files there are, it fits in a message."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...protocol.findings import Finding, Value
from ...protocol.limits import MAX_DOCUMENT_BYTES, MAX_LISTED_FILES, MAX_READING_NOTES
from ...protocol.reading import ROUTINE_NOTE, FileRead, Note
from ...protocol.wording import Text, as_text, say
from ..findings import valid_unicode, with_strings_changed
from ..source import Arrays, row_count
from .files import RunFile

_MOST_ROUTINE_NOTES = 30
_MOST_OF_ONE_CODE = 5
_LONGEST_NOTE = 800  # characters
_LONGEST_NAME = 120  # characters
_BYTES_FOR_FILES = MAX_DOCUMENT_BYTES * 2 // 3
_BYTES_FOR_NOTES = MAX_DOCUMENT_BYTES // 4

Entry = TypeVar("Entry", FileRead, Note)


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
    """The files, named from the folder that they all share, so that no private path travels with the run."""
    folder = _common_folder(file.path for file in all_files)
    listed: list[FileRead] = []
    for tally in tallies[:MAX_LISTED_FILES]:
        path = _absolute(tally.file.path)
        name = tally.file.known_as or (path.relative_to(folder).as_posix() if folder else path.name)
        entry = FileRead(
            name=valid_unicode(name[-_LONGEST_NAME:]),
            samples=tally.samples or None,
            segments=tally.segments,
            direction=(None, "forward", "reverse")[tally.file.direction],
            backwards=tally.backwards,
        )
        listed.append(entry)
    return _first_that_fit(listed, _BYTES_FOR_FILES)


def _first_that_fit(entries: list[Entry], most_bytes: int) -> list[Entry]:
    sizes = accumulate(len(entry.model_dump_json().encode()) for entry in entries)
    return [entry for entry, size in zip(entries, sizes, strict=True) if size <= most_bytes]


def without_folders(message: str, paths: Iterable[Path]) -> Text:
    """An error's message, with these files called by their names alone."""
    folders = {str(folder) for path in paths for folder in (path.parent, path.absolute().parent)}
    longest_first = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    folder = re.compile(rf"(?<![^\s'(])(?:{longest_first})[/\\]")
    return with_strings_changed(as_text(message), lambda words: folder.sub("", words))


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _common_folder(paths: Iterable[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath({_absolute(path).parent for path in paths}))
    except ValueError:  # they are on different drives
        return None


def listed_notes(notes: Iterable[Finding]) -> list[Note]:
    """The notes, with warnings first. A long series of one code, as from many files, is cut short and counted."""
    by_code: dict[str, list[Finding]] = defaultdict(list)
    listed: list[Note] = []
    for note in notes:
        by_code[note.code].append(note)
        if len(by_code[note.code]) <= _most_notes(note.code):
            listed.append(_note(note, note.text, note.values))
    for code, series in by_code.items():
        if (left_out := len(series) - _most_notes(code)) > 0:
            message = say("Notes of this kind that are not listed: {unlisted:,}.", unlisted=left_out)
            listed.append(_note(series[0], message, message.values))
    return notes_that_fit(sorted(listed, key=lambda note: note.severity == "info"))


def notes_that_fit(notes: list[Note]) -> list[Note]:
    """The notes that a message has room for. All give up their parts and values before any is left out."""
    notes = notes[:MAX_READING_NOTES]
    if len(_first_that_fit(notes, _BYTES_FOR_NOTES)) < len(notes):
        notes = [note.model_copy(update={"parts": [], "values": {}}) for note in notes]
    return _first_that_fit(notes, _BYTES_FOR_NOTES)


def _most_notes(code: str) -> int:
    return _MOST_ROUTINE_NOTES if code == ROUTINE_NOTE else _MOST_OF_ONE_CODE


def _note(finding: Finding, message: Text, values: dict[str, Value]) -> Note:
    """A note of the finding's kind. A message that has to be cut loses its parts."""
    return Note(
        code=finding.code,
        severity="info" if finding.severity == "info" else "warning",
        cause=finding.cause,
        message=message if len(message) <= _LONGEST_NOTE else message[:_LONGEST_NOTE],
        values=with_strings_changed(values, lambda words: words[:_LONGEST_NOTE]),
    )
