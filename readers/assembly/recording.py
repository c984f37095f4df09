"""Files as one run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.findings import Finding, FindingType
from ...protocol.messages import Start, Table
from ...protocol.reading import ROUTINE_NOTE, FileRead, Reading
from ...protocol.wording import say
from ..findings import CALIBRATION_DIFFERS, CALIBRATION_TOLERANCE, UNIT_ASSUMED, Notes, valid_unicode
from ..options import Options, Pattern
from ..source import Arrays, ReadError, row_count
from ..units import conversion_factor
from .account import FileTally, listed_files, listed_notes, notes_that_fit, without_folders
from .applicability import check_combination
from .families import DirectionCheck
from .file_reader import FileReader
from .files import FileList, RunFile, find_files, given_patterns
from .start import check_channels, make_start
from .stored_run import StoredRun, open_stored_run
from .windows import WindowList, read_windows

_FILES_DIFFER = CALIBRATION_DIFFERS.variant(
    seen="The files differ in {quantity}, and that of {first_file} was used for all.",
    fix="Analyse them apart, or give `--{quantity}`.",
)
_SOME_AVERAGED = CALIBRATION_DIFFERS.variant(
    seen="The samples of {file} were averaged, unlike those of {first_file}.",
    fix="Analyse them apart, or give `--filtered`.",
)
_SOME_WITHOUT_UNIT = UNIT_ASSUMED.variant(
    seen="Only some files name the unit of their {channel}; the others were taken to be in {unit}.",
    fix="If all are alike, give `--unit {channel}=UNIT`.",
)
_UNITS_OF_WINDOWS = UNIT_ASSUMED.variant(
    seen="The {windows} windows' centres were read in {length_unit}, and their stiffness in {stiffness_unit}, for a "
    "bias of k/2 (x - centre)^2 (`--length-unit`, `--energy-unit`)."
)
READING_STOPPED = FindingType(
    "reading_stopped",
    cause="file",
    severity="warning",
    seen="Reading stopped early, so this run is not whole: {reason}.",
    meaning="A replay ended before its files did. Replay them again, under a new name.",
)


class Recording:
    """What `read` returns.

    `start` is the run's start message. `notes` say what was taken from the files or found in them, and grow as
    `tables` is read; so do `reading`, which is the account that travels with the run, and `progress`, from 0 to 1.
    """

    def __init__(self, files: FileList, options: Options, notes: Notes, windows: WindowList | None = None) -> None:
        self._files, self._options, self._notes, self._windows = files, options, notes, windows
        self.notes: list[Finding] = notes
        self.progress = 0.0
        self._first_file = next(iter(files))
        self._tallies = [FileTally(self._first_file)]
        self._origin: FileReader | StoredRun  # the first file's reader, or one of our own files
        is_one_whole_file = not files.one_segment_each and not files.wait_for_growth(self._first_file)
        may_be_stored = is_one_whole_file and not self._first_file.in_memory
        if may_be_stored and (stored := open_stored_run(self._first_file.path, options, notes)):
            self._origin, start = stored
            self.start: Start = start
            return
        self._origin = self._open(self._first_file)
        self.start = make_start(self._origin, options, notes, windows, files.one_segment_each)
        if windows:
            self._note_windows(windows)
        self.start = self.start.model_copy(update={"reading": self.reading})

    @property
    def reading(self) -> Reading | None:
        """What has been done so far. A samples file or an export keeps the account of its own run, if that has one."""
        origin = self._origin
        if isinstance(origin, FileReader):
            return Reading(
                file_count=len(self._files.files),
                files=listed_files(self._tallies, self._files.files),
                format=valid_unicode(origin.source.format),
                columns=origin.columns_read(self.start),
                filtered=origin.calibration.filtered,
                notes=listed_notes(self.notes),
            )
        return self._stored_reading(origin, [note for note in self.notes if note.code != ROUTINE_NOTE])

    def _stored_reading(self, stored: StoredRun, notes: list[Finding]) -> Reading | None:
        """The stored run's reading, with these notes about the stored file before the run's own."""
        reading = stored.final_reading or self.start.reading
        if not notes:
            return reading
        name = valid_unicode(self._first_file.path.name)
        reading = reading or Reading(files=[FileRead(name=name)], format=stored.format)
        return reading.model_copy(update={"notes": notes_that_fit(listed_notes(notes) + reading.notes)})

    def tables(self) -> Iterator[Table]:
        """The samples in order, a block at a time, by channel and in the units of `start`.

        Each call reads the files anew. Only in a samples file or an export does a table with no channels occur:
        it marks where messages were missing.
        """
        if isinstance(self._origin, FileReader):
            yield from self._tables_of_files(self._origin)
        else:
            for table in self._origin.tables():
                self.progress = self._origin.progress
                yield table
        self.progress = 1.0

    def _tables_of_files(self, first: FileReader) -> Iterator[Table]:
        numbers, directions = _SegmentNumbers(), DirectionCheck(self._files.files, self.start.protocol)
        self._tallies = []
        for done, file in enumerate(self._files):
            reader = first if file == self._first_file else self._open_later_file(file, first)
            numbers.next_file()
            self._tallies.append(tally := FileTally(file))
            for table in reader.tables(self.start):
                self.progress = (done + reader.source.progress) / max(done + 1, len(self._files.files))
                if not tally.samples:
                    directions.see(table)
                if self._files.one_segment_each:
                    table["segment"] = numbers.for_table(table)
                tally.count(table, numbered_by_reader=self._files.one_segment_each)
                yield self._in_run_units(table)
            tally.backwards = reader.backwards
        directions.warn_if_one_way(self._notes)

    def _open(self, file: RunFile) -> FileReader:
        return FileReader(file, self._options, self._notes, self._files.wait_for_growth(file))

    def _open_later_file(self, file: RunFile, first: FileReader) -> FileReader:
        """Open a file, and check that it goes with the run's first."""
        reader = self._open(file)
        check_channels(reader, self.start, self._options, one_segment_each=True)
        for quantity in ("temperature", "stiffness"):
            own, used = getattr(reader.calibration, quantity), getattr(first.calibration, quantity)
            differs = own and used and abs(own / used - 1) > CALIBRATION_TOLERANCE
            if differs and getattr(self._options, quantity) is None:
                self._notes.warn(_FILES_DIFFER, quantity=quantity, first_file=first.file.path.name)
        if (
            reader.calibration.filtered
            and not self.start.settings.filtered
            and "filtered" not in self._options.settings
        ):
            self._notes.warn(_SOME_AVERAGED, file=file.path.name, first_file=first.file.path.name)
        self._note_other_columns(reader, first)
        return reader

    def _note_other_columns(self, reader: FileReader, first: FileReader) -> None:
        """`reading` lists the first file's columns, so any that differ in a later file are noted."""
        usual = {column.channel: column for column in first.columns_read(self.start)}
        own = {column.channel: column for column in reader.columns_read(self.start)}
        for channel in sorted(usual.keys() ^ own.keys()):
            self._notes.add(f"Only some of the files have a {channel} column.")
        for channel in sorted(usual.keys() & own.keys()):
            column, model = own[channel], usual[channel]
            if column.unit_assumed != model.unit_assumed and (column.factor, model.factor) != (1, 1):
                assumed = column.unit if column.unit_assumed else model.unit
                self._notes.warn(_SOME_WITHOUT_UNIT, channel=channel, unit=assumed)
            elif (column.column, column.unit) != (model.column, model.unit):
                unit = f", in {column.unit}" if column.unit else ""
                self._notes.add(f"In some later files, the {channel} is from {column.column}{unit}.")

    def _in_run_units(self, table: Arrays) -> Arrays:
        """Convert the windows' centres and stiffnesses, where their list names other units than the options do."""
        if self._windows is None:
            return table
        length, force = self.start.units.length, self.start.units.force
        for channel, unit, target in (
            ("trap", self._windows.length_unit, length),
            ("stiffness", self._windows.stiffness_unit, f"{force}/{length}"),
        ):
            factor = conversion_factor(channel, unit, target, self.start.temperature) if unit else 1
            if factor is None:
                template = "the windows' header has {unit}, which cannot become {target}; check `--length-unit`"
                raise ReadError(say(template, unit=unit, target=target))
            if factor != 1:
                table[channel] = table[channel] * factor
        return table

    def _note_windows(self, windows: WindowList) -> None:
        units = self.start.units
        stiffness = re.sub(r"/(\w+)/\1$", r"/\1^2", windows.stiffness_unit or f"{units.force}/{units.length}")
        values = {
            "windows": len(windows.files),
            "length_unit": windows.length_unit or units.length,
            "stiffness_unit": stiffness,
        }
        if self._options.energy_unit or windows.stiffness_unit:
            self._notes.add(say(_UNITS_OF_WINDOWS.seen, **values))
        else:
            self._notes.warn(_UNITS_OF_WINDOWS, **values)


class _SegmentNumbers:
    """Counts up with each file, and with each change of a file's own segment number."""

    def __init__(self) -> None:
        self._number = -1
        self._last: Any = None

    def next_file(self) -> None:
        self._last = None

    def for_table(self, table: Arrays) -> np.ndarray:
        """The run's segment number for each row. A missing one stays missing."""
        in_file = table.get("segment", np.zeros(row_count(table), np.int64))
        is_known = np.isfinite(in_file)
        known = in_file[is_known]
        if not known.size:
            return in_file
        changes = np.concatenate([[known[0] != self._last], known[1:] != known[:-1]])
        numbers = self._number + np.cumsum(changes, dtype=np.int64)
        self._number, self._last = int(numbers[-1]), known[-1]
        if is_known.all():
            return numbers
        with_gaps = in_file.astype(float)
        with_gaps[is_known] = numbers
        return with_gaps


def open_recording(files: Sequence[Pattern], options: Options) -> Recording:
    """`read`, for a caller that has its `Options` already."""
    notes = Notes()
    check_combination(files, options)
    if options.windows is None:
        return Recording(FileList(find_files(given_patterns(files, options))), options, notes)
    windows = read_windows(options, notes)
    return Recording(FileList(windows.files), replace(options, protocol="umbrella"), notes, windows)


def input_paths(recording: Recording) -> list[Path]:
    """The files behind a recording, with any list of windows first."""
    listing = recording._options.windows
    paths = [file.path for file in recording._files.files]
    return [Path(listing).expanduser(), *paths] if listing else paths


def paths_on_disk(recording: Recording) -> list[Path]:
    """`input_paths`, without the names of tables in memory."""
    in_memory = {file.path for file in recording._files.files if file.in_memory}
    return [path for path in input_paths(recording) if path not in in_memory]


def check_files(recording: Recording) -> None:
    """Open every file now, to meet any error in a header before the first sample is used."""
    if isinstance(first := recording._origin, FileReader):
        for file in recording._files.files[1:]:
            recording._open_later_file(file, first)


def reading_to_show(recording: Recording) -> Reading | None:
    """The reading as people see it. Unlike the result document's, it names a samples file or an export too."""
    origin = recording._origin
    return recording.reading if isinstance(origin, FileReader) else recording._stored_reading(origin, recording.notes)


def note_early_end(recording: Recording, cause: str) -> None:
    """Have the account say that the run lacks the rest of its files."""
    recording._notes.warn(READING_STOPPED, reason=without_folders(cause, input_paths(recording)))


def read(*files: Pattern, **options: Any) -> Recording:
    """Open files, folders or globs as one run. Raises a `ReadError` that names the cause and the fix.

    It only reads; `workscape.client.analyze` reads and analyses in one call.

    The options are those of `workscape analyze`, with underscores: `protocol`, `temperature` (K), `stiffness`,
    `sample_rate` (Hz), `length_unit`, `force_unit`, `time_unit`, `columns`, `map` and `unit` (dicts by channel),
    `forward`, `reverse`, `velocity`, `trap_start`, `windows`, `energy_unit`, `skip`, `encoding`, `decimal` and
    `part`. `settings` is a dict, as in a start message.
    """
    return open_recording(files, Options(**options))
