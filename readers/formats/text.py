"""Tables of text: delimited files, GROMACS .xvg and PLUMED COLVAR."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from ...protocol.findings import FindingType
from ...protocol.tables import START_MARK
from ...protocol.wording import say
from ..findings import SKIPPED_LINES, Notes
from ..names import split_heading, standard_unit
from ..options import Options
from ..source import Arrays, Column, Source, row_count
from ..text.cell_units import CellUnits, find_cell_units
from ..text.cells import DECIMAL_MARKS, WHITESPACE, starts_with_number, to_number
from ..text.header import find_calibration
from ..text.layout import UNCLEAR_MARK, Layout, find_layout
from ..text.rows import RowParser
from ..text.sections import has_further_title, is_approach, is_like, title_words

_TOP_ROWS = 400  # rows that are enough to find the layout
_TOP_LINES = 4000  # the most lines that are searched for them
_LONGEST_EXAMPLE = 40  # characters
_TITLES_NAMED = 4
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", WHITESPACE: "spaces"}

SETTINGS_IGNORED = FindingType(
    "settings_ignored",
    cause="setting",
    severity="warning",
    seen="{file} was read as a plain table, so the calibration and settings in its first line were not used.",
    fix="Name it alone, with no column or unit options.",
    meaning="A file from `--samples-csv` was read as a plain table, without its settings. Name it alone, with no "
    "column or unit options.",
)
_TAKEN_FOR_TITLE = SKIPPED_LINES.variant(seen="{file}: line {line} is not all numbers, so it was taken for a title.")
APPROACH_SECTION = FindingType(
    "approach_section",
    cause="trap_motion",
    severity="warning",
    seen="A section titled {title!r} is the tip's approach.",
    fix="If the position starts again at the retraction, the approach passes for a forward pull; leave it out with "
    "`--exclude`.",
    meaning="A section of the file is the tip's approach, and may pass for a forward pull. Leave it out with "
    "`--exclude`.",
)


class LineBlocks(Protocol):
    """Lines of text, a block at a time. Afterwards `rest` is what followed the last line end."""

    rest: str
    progress: float

    def __iter__(self) -> Iterator[list[str]]: ...


class TextSource(Source):
    """`head` gives the lines that exist now; `lines`, if it differs, goes on to wait for more.

    Where the table `has_sections` under titles, `blocks` numbers them as segments, unless a column is chosen for that.
    """

    def __init__(
        self, path: Path, notes: Notes, options: Options, head: LineBlocks, lines: LineBlocks | None = None
    ) -> None:
        super().__init__(path, notes)
        self._lines = lines or head
        top = _first_lines(head)
        decimal, self._units = DECIMAL_MARKS.get(options.decimal or ""), find_cell_units(top)
        layout = find_layout(self._units.removed(top), path.name, decimal)
        if layout.header_mismatch and self._units.spellings:  # the units are columns of their own, with headings
            layout, self._units = find_layout(top, path.name, decimal), CellUnits()
        self._layout, units = layout, self._units.by_column(layout.separator)
        self.format = f"text, separated by {_SEPARATOR_NAMES[layout.separator]}"
        self.calibration = find_calibration(top[: layout.first_row])
        self.header_mismatch = layout.header_mismatch
        self.columns = [_describe_column(layout, index, units.get(index)) for index in range(len(layout.numeric))]
        self._first_title = _first_title(top[: layout.first_row], layout)
        self.has_sections = bool(self._first_title) and has_further_title(head, title_words(self._first_title))
        if START_MARK in top[0]:
            notes.warn(SETTINGS_IGNORED, file=path.name)
        if (number := layout.doubtful_title) and not self.has_sections:
            notes.warn(_TAKEN_FOR_TITLE, file=path.name, line=number)
        if "," in layout.decimal_marks and not options.decimal:
            notes.add(say("Commas inside numbers were read as decimal commas (`--decimal`)."))

    def first_value(self, index: int) -> float | None:
        cells = self._layout.example_row
        return to_number(cells[index], self._layout.decimal_marks[index]) if index < len(cells) else None

    def blocks(self, chosen: Mapping[str, int]) -> Iterator[Arrays]:
        parser = RowParser(self._layout, chosen, self.path.name, self.notes)
        titles = [self._first_title]
        numbers_sections = self.has_sections and "segment" not in chosen

        def numbered(tables: Iterator[Arrays]) -> Iterator[Arrays]:
            for table in tables:
                yield table | {"segment": np.full(row_count(table), len(titles) - 1)} if numbers_sections else table

        skip = self._layout.first_row
        for lines in map(self._units.removed, self._lines):
            begin = skip
            for place in self._title_places(lines, skip):
                yield from numbered(parser.parse([*lines[begin:place], ""]))  # a blank line keeps the lines' count
                titles.append(lines[place].strip())
                begin = place + 1
            yield from numbered(parser.parse(lines[begin:]))
            skip = max(0, skip - len(lines))
            self.progress = self._lines.progress
        yield from numbered(parser.finish(*self._units.removed([self._lines.rest])))
        if numbers_sections:
            self._note_sections(titles)

    def _title_places(self, lines: list[str], begin: int) -> list[int]:
        if not self.has_sections:
            return []
        first_title = title_words(self._first_title)
        return [place for place in range(begin, len(lines)) if is_like(lines[place], first_title)]

    def _note_sections(self, titles: list[str]) -> None:
        named = ", ".join(map(repr, titles[:_TITLES_NAMED])) + (" and so on" if len(titles) > _TITLES_NAMED else "")
        self.notes.add(f"Each of the {len(titles)} sections under the titles {named} was made a segment.")
        if approach := next(filter(is_approach, titles), None):
            self.notes.warn(APPROACH_SECTION, title=approach)


def _first_title(preamble: list[str], layout: Layout) -> str:
    """The line just above the rows, if it could be a section's title and is not the header."""
    line = next((line.strip() for line in reversed(preamble) if line.strip()), "")
    words = title_words(line)
    is_header = words == title_words(" ".join(layout.headings))
    return line if words and layout.numeric[0] and not is_header else ""


def _describe_column(layout: Layout, index: int, cell_unit: str | None) -> Column:
    heading = layout.headings[index] if index < len(layout.headings) else ""
    example = layout.example_row[index][:_LONGEST_EXAMPLE] if index < len(layout.example_row) else ""
    holds: Literal["numbers", "labels", "nothing"] = "numbers"
    unit = split_heading(heading)[1]
    if cell_unit and standard_unit(unit or "") not in (None, standard_unit(cell_unit)):
        fault = f"is in {unit} by its heading, but in {cell_unit} by its cells; correct one of them"
    elif layout.decimal_marks[index] == UNCLEAR_MARK:
        template = "has numbers such as {example!r} that read two ways; give `--decimal point` or `--decimal comma`"
        fault = say(template, example=example)
    elif layout.numeric[index]:
        fault = None
    elif example:
        holds, fault = "labels", f"holds no numbers (its first cell is {example!r})"
    else:
        holds, fault = "nothing", "is empty"
    detail = f"starts at {example}" if example else "empty"
    return Column(heading, cell_unit or unit, fault=fault, holds=holds, detail=detail)


def _first_lines(blocks: LineBlocks) -> list[str]:
    """The top of the file, down to well inside the table however long the preamble is."""
    lines: list[str] = []
    rows = 0
    for block in blocks:
        for line in block:
            lines.append(line)
            rows += starts_with_number(line)
            if rows >= _TOP_ROWS or len(lines) >= _TOP_LINES:
                return lines
    return lines if rows > 1 else [*lines, blocks.rest]
