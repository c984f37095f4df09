"""How a run was read from its files, in words. It comes before the result, which is only as good as the reading."""

from collections.abc import Iterator
from html import escape

from ..protocol.findings import Finding
from ..protocol.reading import ColumnRead, Reading
from ..protocol.wording import Term, counted
from .markup import html_table

_FILES_NAMED = 3


def reading_lines(reading: Reading | None) -> list[str]:
    """The files, the columns with their units and signs, any averaging, and the reader's notes."""
    if reading is None:
        return []
    notes = [("Warning: " if note.severity == "warning" else "") + note.message for note in reading.notes]
    return [_files(reading), *_directions(reading), *_columns(reading), *notes]


def _files(reading: Reading) -> str:
    names = ", ".join(file.name for file in reading.files[:_FILES_NAMED])
    if (more := reading.file_count - len(reading.files[:_FILES_NAMED])) > 0:
        names += f" and {more:,} more"
    return f"{counted(reading.file_count, 'file')} ({names})" + (f", as {reading.format}." if reading.format else ".")


def _directions(reading: Reading) -> Iterator[str]:
    for direction in ("forward", "reverse"):
        if files := [file for file in reading.files if file.direction == direction]:
            turned = sum(file.backwards for file in files)
            backwards = f"; the rows of {turned:,} were read from last to first" if turned else ""
            of_listed = "" if len(reading.files) == reading.file_count else f" of the first {len(reading.files):,}"
            yield f"Given as {direction}: {counted(len(files), 'file')}{of_listed}{backwards}."


def _columns(reading: Reading) -> Iterator[str]:
    if reading.columns:
        yield "Columns: " + "; ".join(map(_column, reading.columns)) + "."
    if reading.filtered:
        yield "The samples were averaged or interpolated, so their scatter is not the bead's own."


def _column(column: ColumnRead) -> str:
    text = f"{column.channel} from {column.column}"
    if column.unit:
        text += f", taken to be in {column.unit}" if column.unit_assumed else f", in {column.unit}"
    if abs(column.factor) != 1:
        text += f", times {abs(column.factor):.6g}"
    return text + (", with its sign turned" if column.factor < 0 else "")


def reading_html(reading: Reading | None) -> str:
    """For a report: the lines, and for several files a table of which segments each gave."""
    if reading is None:
        return ""
    items = "".join(f"<li>{escape(line)}</li>" for line in reading_lines(reading))
    page = f'<h2>What was read</h2><ul class="quiet">{items}</ul>'
    rows = [
        (file.name, " to ".join(map(str, dict.fromkeys(file.segments))), f"{file.samples or 0:,}", file.direction or "")
        for file in reading.files
        if file.segments
    ]
    if len(rows) > 1:
        table = html_table(rows, ("File", "Segments", "Samples", "Given as"))
        page += f"<details><summary>Each file's segments</summary>{table}</details>"
    return page


def not_from_reading(findings: list[Finding], reading: Reading | None) -> list[Finding]:
    """The findings that `reading_lines` does not give too."""
    said = {(note.code, note.message) for note in reading.notes} if reading else set()
    return [each for each in findings if (each.code, each.text.worded(_as_written)) not in said]


def _as_written(term: Term) -> str:
    return term.setting or term.text


def assumed_units(reading: Reading | None) -> list[str]:
    """A line on the columns whose unit nobody gave, if there are any."""
    assumed = [f"{each.channel} in {each.unit}" for each in (reading.columns if reading else []) if each.unit_assumed]
    return [f"The files name no unit, so these were assumed: {', '.join(assumed)}."] if assumed else []
