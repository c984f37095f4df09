"""Workscape's own files, which carry their start document: an export, or a samples file."""

from collections.abc import Iterator
from dataclasses import fields
from itertools import groupby
from pathlib import Path
from typing import Any, Protocol

from pydantic_core import from_json

from ...protocol.codec import decode
from ...protocol.common_findings import MISSING_CHANNEL, RUN_NAME_REUSED
from ...protocol.errors import Refusal
from ...protocol.export import Unpacker
from ...protocol.messages import CHANNELS, Message, Samples, Start, Stop, Table
from ...protocol.reading import Reading
from ...protocol.tables import GAP_MARK, START_MARK
from ...protocol.wording import say
from ..findings import Notes
from ..formats.detection import as_read_error, detect_format, is_export
from ..options import Options
from ..quantities import hertz, kelvin, stiffness_in
from ..source import Arrays, ReadError, flag
from ..text.cells import split
from ..text.encoding import FileLines
from ..text.layout import Layout
from ..text.rows import RowParser
from .applicability import check_settings
from .start import validate_start

_OVERRIDES = ("protocol", "temperature", "stiffness", "sample_rate", "settings")  # of the stored start
_BYTES_AT_ONCE = 1 << 20

_SECOND_PUBLISHER = RUN_NAME_REUSED.variant(
    seen="A second publisher used this run's name, and later samples may be its own."
)
_SAMPLES_LEFT_OUT = MISSING_CHANNEL.variant(seen="Some samples were left out: {reason}.")


class StoredRun(Protocol):
    """`final_reading` is how the run was first read from files, where only the end of this file tells."""

    format: str
    document: dict[str, Any]
    final_reading: Reading | None
    progress: float

    def tables(self) -> Iterator[Table]: ...


def open_stored_run(path: Path, options: Options, notes: Notes) -> tuple[StoredRun, Start] | None:
    """The stored run, and its start as the options revise it. None for a file that is to be read as any other."""
    plain = Options()
    given = {field.name for field in fields(options) if getattr(options, field.name) != getattr(plain, field.name)}
    table_options = sorted(name for name in given - {*_OVERRIDES} if getattr(options, name) != [])
    stored: StoredRun
    if is_export(path):
        if table_options:
            template = "{option} does not apply to {file}, which is an exported run; leave it out"
            raise ReadError(say(template, option=flag(table_options[0]), file=path.name))
        stored = ExportFile(path, notes)
    elif table_options in ([], ["encoding"]) and (document := _stored_document(path, options.encoding)):
        stored = SamplesFile(path, document, options.encoding, notes)
    else:
        return None
    start = _revised_start(stored.document, options)
    check_settings(start, options, notes)
    notes.add(f"{path.name} is {stored.format}. Its calibration, units and settings hold unless options override them.")
    return stored, start


def _revised_start(document: dict[str, Any], options: Options) -> Start:
    given: dict[str, Any] = {"settings": document.get("settings", {}) | dict(options.settings)}
    if options.protocol is not None:
        given["protocol"] = options.protocol
    if options.temperature is not None:
        given["temperature"] = kelvin(options.temperature)
    if options.sample_rate is not None:
        given["sample_rate"] = hertz(options.sample_rate)
    start = validate_start(document | given)
    if options.stiffness is None:
        return start
    stiffness = stiffness_in(options.stiffness, f"{start.units.force}/{start.units.length}", start.temperature)
    return validate_start(document | given | {"stiffness": stiffness})


class ExportFile:
    """A `.workscape` file. `document` is the run's start, with the settings that were in force at the export."""

    format = "an exported run"

    def __init__(self, path: Path, notes: Notes) -> None:
        self._path, self._notes = path, notes
        self.final_reading: Reading | None = None
        self.progress = 0.0
        unpacker = Unpacker()
        start = next(self._messages(unpacker), None)
        if not isinstance(start, Start) or unpacker.header is None:
            raise ReadError(f"{path.name} has no start message to give its units; import it, and send the run one")
        if (changes := unpacker.header.changes) is not None:
            with as_read_error(path):
                start = start.revised({"settings": None}).revised(changes)
        if unpacker.header.doubtful:
            notes.warn(_SECOND_PUBLISHER)
        self._start = start
        self.document = start.model_dump(exclude_none=True)

    def tables(self) -> Iterator[Table]:
        """A table with no channels stands where messages are missing, or cannot be analysed."""
        seq, has_begun = -1, False
        for message in self._messages(Unpacker()):
            if message.seq > seq + 1:
                yield {}
            seq = message.seq
            if isinstance(message, Stop):
                self.final_reading = message.reading
            elif isinstance(message, Samples) and message.count:
                if self._can_be_analysed(message):
                    has_begun = True
                    yield message.data
                elif has_begun:
                    yield {}

    def _can_be_analysed(self, message: Samples) -> bool:
        """The service stores whatever samples come before their start."""
        try:
            self._start.check_channels(message.data)
        except Refusal as refusal:
            self._notes.warn(_SAMPLES_LEFT_OUT, reason=refusal.message)
            return False
        return True

    def _messages(self, unpacker: Unpacker) -> Iterator[Message]:
        with as_read_error(self._path), self._path.open("rb") as file:
            try:
                while piece := file.read(_BYTES_AT_ONCE):
                    self.progress = file.tell() / self._path.stat().st_size
                    yield from map(decode, unpacker.feed(piece))
                unpacker.finish()
            except Refusal as refusal:
                raise ReadError(f"{self._path.name}: {refusal.message}") from None


def _stored_document(path: Path, encoding: str | None) -> dict[str, Any] | None:
    """The start document in the file's first line, if it has one."""
    with as_read_error(path):
        if detect_format(path) != "text":
            return None
        first_line = next(iter(FileLines(path, encoding)), [""])[0]
    if not first_line.startswith(START_MARK):
        return None
    try:
        document = from_json(first_line.removeprefix(START_MARK))
    except ValueError:
        return None  # a spreadsheet has cut the line into cells
    is_sound = isinstance(document, dict) and isinstance(document.get("settings", {}), dict)
    return document if is_sound else None


class SamplesFile:
    """CSV under a comment line that holds the run's start document."""

    format = "a samples file"
    final_reading: Reading | None = None  # its first line has the whole of it

    def __init__(self, path: Path, document: dict[str, Any], encoding: str | None, notes: Notes) -> None:
        self._path, self._encoding, self._notes = path, encoding, notes
        self.document = document
        self.progress = 0.0

    def tables(self) -> Iterator[Arrays]:
        lines = FileLines(self._path, self._encoding)
        for table in _tables_of_lines(lines, self._path, self._notes):
            self.progress = lines.progress
            yield table


def _tables_of_lines(lines: FileLines, path: Path, notes: Notes) -> Iterator[Arrays]:
    """A header begins new channels, and a gap is given as a table with none."""
    parser: RowParser | None = None
    lines_read = 0
    with as_read_error(path):
        for block in lines:
            for are_rows, group in groupby(block, key=_is_row):
                stretch = list(group)
                lines_read += len(stretch)
                if not are_rows:
                    for line in stretch:
                        if line == GAP_MARK:
                            yield {}
                        elif line.startswith(CHANNELS):
                            if parser:
                                yield from parser.finish("")
                            parser = _parser(split(line, ","), lines_read, path, notes)
                elif parser:
                    yield from parser.parse(stretch)
                elif any(stretch):
                    raise ReadError(f"{path.name} has lost its header; download it again")
        if parser:
            yield from parser.finish(lines.rest)


def _is_row(line: str) -> bool:
    """Neither a comment nor a header."""
    return not line.startswith(("#", *CHANNELS))


def _parser(headings: list[str], first_row: int, path: Path, notes: Notes) -> RowParser:
    width = len(headings)
    layout = Layout(
        separator=",",
        first_row=first_row,
        min_cells=width,
        numeric=[True] * width,
        integer=[True] * width,
        decimal_marks=["."] * width,
        headings=headings,
        example_row=[],
    )
    names = [heading.partition(" (")[0] for heading in headings]
    chosen = {name: index for index, name in enumerate(names) if name in CHANNELS}
    return RowParser(layout, chosen, path.name, notes)
