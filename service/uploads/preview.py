"""A look at some of an upload's files, as they will be read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...figures.preview import Stretch, preview_figures
from ...figures.reading import reading_lines
from ...protocol.estimate import known, number
from ...protocol.messages import Start, Table
from ...protocol.protocols import PROTOCOLS
from ...protocol.reading import Note
from ...protocol.wording import Worded, counted, say
from ...readers.assembly.channels import MAIN_CHANNELS, choose_columns
from ...readers.assembly.files import RunFile
from ...readers.assembly.outline import ColumnOutline, column_outlines
from ...readers.assembly.recording import Recording
from ...readers.findings import Notes
from ...readers.formats.detection import as_read_error, is_export, open_source
from ...readers.options import Options
from ...readers.quantities import STAND_IN_TEMPERATURE
from ...readers.source import CALIBRATION_UNITS, MissingOption, ReadError, row_count
from .documents import ColumnPreview, Plan, Preview
from .files import NO_SAMPLES, Selection, UploadedFiles, check_self_contained

_PAIRS_OF_FILES = 6
_MOST_ROWS = 1_000_000
_MOST_SEGMENTS = 200
_MOST_COLUMNS = 200
_POINTS = 12_000  # in a figure
_COURSE_POINTS = 120
_TURN = 0.3  # of its span; a position that comes back this far has turned


def preview(uploaded: UploadedFiles, plan: Plan) -> Preview:
    """As much as can be shown. Whatever stops the reading is among the `problems`."""
    shown, problems = Preview(), list[str]()
    try:
        selection = uploaded.select(plan)
        shown.protocol = selection.options.protocol
        shown.file = selection.files[0].known_as or ""
        _list_columns(shown, selection.files[0].path, selection.options)
        recording = _open(replace(selection, files=_spread(selection.files)), problems)
        shown.protocol = recording.start.protocol
        _draw(shown, recording, len(selection.files))
    except ReadError as error:
        problems.append(error.text)
    shown.needs = [Worded(message=uploaded.named_text(problem)) for problem in problems]
    shown.problems = [need.message for need in shown.needs]
    shown.notes = list(map(uploaded.named_note, shown.notes))
    shown.reading = list(map(uploaded.with_names, shown.reading))
    return shown


def _list_columns(shown: Preview, path: Path, options: Options) -> None:
    if is_export(path):
        return
    check_self_contained(path)
    source = open_source(path, Notes(), options)
    chosen, calibration = {}, source.calibration
    with suppress(ReadError):  # the reading meets the same error, and reports it
        chosen = choose_columns(source, options)
    with suppress(ReadError), as_read_error(path):
        calibration = source.calibration_for(chosen)
    channels = {index: channel for channel, index in chosen.items()}
    outlines = column_outlines(source, channels, _MOST_ROWS)
    shown.format = _valid(source.format)
    for index, column in enumerate(source.columns[:_MOST_COLUMNS]):
        outline = outlines.get(index, ColumnOutline())
        listed = ColumnPreview(
            name=_valid(column.name),
            unit=column.unit and _valid(column.unit),
            channel=channels.get(index),
            remark=_valid(column.fault or column.detail),
            least=number(outline.least),
            greatest=number(outline.greatest),
            course=known(outline.course(_COURSE_POINTS).round(3)),
        )
        shown.columns.append(listed)
    for quantity, unit in CALIBRATION_UNITS.items():
        if (value := getattr(calibration, quantity)) is not None:
            shown.calibration[quantity] = f"{value:g} {unit}"


def _valid(text: str) -> str:
    """A file's text need not be valid Unicode."""
    return text.encode(errors="replace").decode()


def _spread(files: list[RunFile]) -> list[RunFile]:
    """Neighbours in pairs, so that both directions show where they alternate."""
    if len(files) <= 2 * _PAIRS_OF_FILES:
        return files
    firsts = np.linspace(0, len(files) - 2, _PAIRS_OF_FILES).astype(int)
    return [file for first in firsts for file in files[first : first + 2]]


def _open(selection: Selection, problems: list[str]) -> Recording:
    """The samples can be drawn without the temperature, so its lack is only noted."""
    try:
        return selection.open()
    except MissingOption as error:
        if error.arguments[:1] == ("--columns",):
            name = selection.files[0].path.name
            raise ReadError(say("{name} has no header; say what each column is under `--columns`", name=name)) from None
        if error.arguments[:1] != ("--temperature",):
            raise
        problems.append(error.text)
        return replace(selection, options=replace(selection.options, temperature=STAND_IN_TEMPERATURE)).open()


def _draw(shown: Preview, recording: Recording, file_count: int) -> None:
    segments = list(_first_segments(recording))
    rows = sum(map(row_count, segments))
    if not rows:
        raise ReadError(NO_SAMPLES)
    step = -(-rows // _POINTS)
    stretches = [stretch for segment in segments for stretch in _stretches(segment, recording.start, step)]
    shown.figures = preview_figures(stretches, recording.start)
    reading = recording.reading
    if reading:
        shown.reading = reading_lines(reading)[1:]
        account = reading_lines(reading.model_copy(update={"notes": []}))[1:]
        shown.notes = [*(Note(message=line) for line in account), *reading.notes]
    files = len(reading.files) if reading and file_count > 1 else 1
    shown.shown = f"{'All' if recording.progress == 1 else 'The first'} {rows:,} samples of "
    shown.shown += f"{counted(files, 'file')}, out of {file_count:,}" if files < file_count else counted(files, "file")
    shown.shown += f". Each point is the mean of {step:,}." if step > 1 else "."


def _first_segments(recording: Recording) -> Iterator[Table]:
    """Each has the channels that are drawn, and `row`."""
    pieces: list[Table] = []
    rows, count, current = 0, 0, None
    for table in filter(row_count, recording.tables()):
        size = row_count(table)
        labels = np.nan_to_num(table.get("segment", np.zeros(size)), nan=-1)
        drawn = {name: table[name] for name in MAIN_CHANNELS if name in table} | {"row": rows + np.arange(size)}
        for begin, end in pairwise([0, *np.flatnonzero(np.diff(labels)) + 1, size]):
            if pieces and labels[begin] != current:
                yield _joined(pieces)
                pieces, count = [], count + 1
                if count >= _MOST_SEGMENTS:
                    return
            pieces.append({name: values[begin:end] for name, values in drawn.items()})
            current = labels[begin]
        if (rows := rows + size) >= _MOST_ROWS:
            break
    if pieces:
        yield _joined(pieces)


def _joined(pieces: list[Table]) -> Table:
    shared = [name for name in pieces[0] if all(name in piece for piece in pieces)]
    return {name: np.concatenate([piece[name] for piece in pieces]).astype(float) for name in shared}


def _stretches(segment: Table, start: Start, step: int) -> list[Stretch]:
    """With the signs, the scale and the offset of the settings, as the analysis will have it."""
    settings, values = start.settings, dict(segment)
    for name in values.keys() & {"trap", "extension"}:
        values[name] = values[name] * settings.trap_sign
    if "force" in values:
        values["force"] = values["force"] * settings.force_sign * settings.force_scale - settings.force_offset
    edges = np.arange(0, row_count(values), step)
    sizes = np.diff(edges, append=row_count(values))
    means = {name: np.add.reduceat(column, edges) / sizes for name, column in values.items()}
    position = means.get("trap", means.get("extension"))
    if not PROTOCOLS[start.protocol].has_directions or position is None or not np.isfinite(position).any():
        return [Stretch(means, 0)]
    legs = _legs(position.tolist(), _TURN * (np.nanmax(position) - np.nanmin(position)))
    return [Stretch({name: column[rows] for name, column in means.items()}, way) for rows, way in legs]


def _legs(position: list[float], least_turn: float) -> Iterator[tuple[slice, int]]:
    """The rows between turning points, and whether the position rises (1), falls (-1) or stays (0) over them."""
    begin = way = 0
    lowest = highest = next(row for row, value in enumerate(position) if np.isfinite(value))
    for row, value in enumerate(position):
        lowest = row if value < position[lowest] else lowest
        highest = row if value > position[highest] else highest
        falls = way >= 0 and position[highest] - value > least_turn
        rises = way <= 0 and value - position[lowest] > least_turn
        if falls or rises:
            if way:
                turn = highest if falls else lowest
                yield slice(begin, turn + 1), way
                begin = turn
            way, lowest, highest = -1 if falls else 1, row, row
    yield slice(begin, None), way
