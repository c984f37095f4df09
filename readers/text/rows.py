"""Lines of a text table to arrays: at C speed where they are regular, and cell by cell where they are not."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from ...protocol.findings import FindingType
from ...protocol.wording import Text, say
from ..findings import SKIPPED_LINES, TRUNCATED_FILE, Notes
from ..names import simplified
from ..source import Arrays, ReadError
from .cells import WHITESPACE, is_comment, is_missing, is_number, split, to_number
from .header import is_unit_row, names_channels
from .layout import Layout

_RETRY_LINES = 256  # lines that are retried together after the fast parser has refused a block
_FOOTER_LINES = 8  # a block's last lines, where a footer may be, are always read with care
_MOST_DOUBTFUL = 25_600  # lines in a row; more than this are no footer
_RECENT_LINES = 200  # that are kept, to compare an unfinished last line with
_FEWEST_TO_COMPARE = 10  # rows, below which nothing can be said of that line
_LONGEST_QUOTE = 60  # characters
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|count|min|max|std|sd)\b", re.IGNORECASE)
_BROKEN_NUMBER = re.compile(r"[-+]|[-+]?[\d.,]+[eE][-+]?")
Row = list[float | int]

_LAST_LINE_CUT = TRUNCATED_FILE.variant(
    seen="{file} ends in a line that is cut short ({text}); the whole rows were kept."
)
_LAST_NUMBER_CUT = TRUNCATED_FILE.variant(
    seen="{file} may be cut short in its last number, {text}, which was kept as it stands."
)
_FOOTER = SKIPPED_LINES.variant(
    seen="{file} ends in {lines:# line} without a whole row of numbers, so everything from {first} was left out."
)
_TEXT_AMONG_ROWS = SKIPPED_LINES.variant(seen="{file}: skipped {lines:# line} of text among the rows, first {first}.")
UNREADABLE_CELLS = FindingType(
    "unreadable_cells",
    cause="bad_samples",
    severity="warning",
    seen="{file}: a number is lacking in {rows:# row} and is read as missing, first in {first}.",
    meaning="A cell is empty or not a number, or a row has too few or too many. It counts as an invalid sample, unless "
    "it is a time. Look at the line that is named.",
)


class RowParser:
    """Gives the chosen columns of successive blocks of lines. A cell that cannot be read becomes NaN."""

    def __init__(self, layout: Layout, chosen: Mapping[str, int], name: str, notes: Notes) -> None:
        self._layout, self._chosen, self._name, self._notes = layout, dict(chosen), name, notes
        self._lines_read = layout.first_row
        self._integer_channels = {
            channel for channel in ("time", "segment") if channel in chosen and layout.integer[chosen[channel]]
        }
        self._segment_labels: dict[str, int] | None = None
        if "segment" in chosen and not layout.numeric[chosen["segment"]]:
            self._segment_labels = {}
        self._marks = {layout.decimal_marks[column] for column in chosen.values()} - {None}
        self._recent: list[str] = []
        self._doubtful: list[tuple[int, str, Row]] = []  # damaged rows, or a footer if no sound row follows
        self._damaged = self._skipped = 0
        self._first_damaged = self._first_skipped = ""

    def parse(self, lines: list[str]) -> Iterator[Arrays]:
        self._recent = (self._recent + lines[-_RECENT_LINES:])[-_RECENT_LINES:]
        body, tail = lines[:-_FOOTER_LINES], lines[-_FOOTER_LINES:]
        if (arrays := self._parse_with_numpy(body)) is not None:
            parts = [arrays]
        else:
            pieces = (body[begin : begin + _RETRY_LINES] for begin in range(0, len(body), _RETRY_LINES))
            parts = [self._parse_with_numpy(piece) or self._parse_by_cell(piece) for piece in pieces]
        parts = [part for part in (*parts, self._parse_by_cell(tail)) if part]
        if parts:
            yield {channel: np.concatenate([part[channel] for part in parts]) for channel in self._chosen}

    def finish(self, last: str) -> Iterator[Arrays]:
        """`last` is whatever followed the final line end."""
        cells = split(last, self._layout.separator)
        if cells and self._is_cut_short(cells):
            self._doubtful.append((self._lines_read + 1, last, []))
        elif cells and (arrays := self._parse_by_cell([last])):
            yield arrays
        self._warn_of_footer()
        self._warn_of_bad_lines()

    def _warn_of_footer(self) -> None:
        """Lines that are still doubtful at the end of the file are left out."""
        if not self._doubtful:
            return
        number, line, _ = self._doubtful[0]
        if len(self._doubtful) == 1 and re.match(r'[\s"]*[-+.\d]', line):
            self._notes.warn(_LAST_LINE_CUT, file=self._name, line=number, text=_quote(line))
        else:
            self._notes.warn(_FOOTER, file=self._name, lines=len(self._doubtful), first=_line_named(number, line))

    def _warn_of_bad_lines(self) -> None:
        if self._skipped:
            self._notes.warn(_TEXT_AMONG_ROWS, file=self._name, lines=self._skipped, first=self._first_skipped)
        if self._damaged:
            self._notes.warn(UNREADABLE_CELLS, file=self._name, rows=self._damaged, first=self._first_damaged)

    def _is_cut_short(self, cells: list[str]) -> bool:
        """Whether an unfinished line's last number is shorter than any above it, by more than a rounding."""
        above = [split(line, self._layout.separator) for line in self._recent]
        column = [row[-1] for row in above if len(row) == len(cells) and is_number(row[-1])]
        decimals = _decimals(cells[-1])
        if len(column) < _FEWEST_TO_COMPARE or not is_number(cells[-1]) or decimals >= min(map(_decimals, column)):
            return False
        values = [to_number(cell, None) or 0 for cell in column]
        last_digit = 10.0 ** (1 - decimals)  # `decimals` counts the decimal mark too
        has_exponents = "e" in column[-1].lower()
        if decimals < 2 or has_exponents or last_digit > max(values) - min(values):
            return True
        self._notes.warn(_LAST_NUMBER_CUT, file=self._name, text=cells[-1])
        return False

    def _parse_with_numpy(self, lines: list[str]) -> Arrays | None:
        """None unless every line has the same, proper number of cells and every chosen cell is a number."""
        layout = self._layout
        if not lines or self._doubtful or self._segment_labels is not None or len(self._marks) > 1:
            return None
        line_count = len(lines)
        if self._marks == {","}:
            if layout.separator == ",":
                return None
            # A point would group thousands, so it is spoilt, and NumPy refuses the block.
            lines = "\n".join(lines).replace(".", "x").replace(",", ".").split("\n")
        delimiter = None if layout.separator == WHITESPACE else layout.separator
        width = len(next((line for line in lines if line.strip()), "").split(delimiter))
        cells_needed = max(layout.min_cells, *(column + 1 for column in self._chosen.values()))
        if not cells_needed <= width <= len(layout.numeric) + 1:
            return None
        # One letter of each unused cell is kept, to see that no row is a comment or has a cell too many.
        types = ["U1"] * width
        for channel, column in self._chosen.items():
            types[column] = "i8" if channel in self._integer_channels else "f8"
        row_type = np.dtype(",".join(types) + ",")  # its fields are named f0, f1, ...
        try:
            rows = np.loadtxt(lines, row_type, comments=None, delimiter=delimiter, ndmin=1, quotechar='"')
        except ValueError:
            return None
        if width > len(layout.numeric) and (rows[f"f{width - 1}"] != "").any():
            return None
        if types[0] == "U1" and np.isin(rows["f0"], list("#%@&!/")).any():
            return None
        if len(rows) != len(lines) and len(rows) != sum(bool(line.strip()) for line in lines):
            return None  # a stray quote has swallowed lines
        self._lines_read += line_count
        return {channel: rows[f"f{column}"] for channel, column in self._chosen.items()}

    def _parse_by_cell(self, lines: list[str]) -> Arrays:
        rows: list[Row] = []
        for line in lines:
            self._lines_read += 1
            if line.startswith("#! FIELDS"):
                self._check_header(line.split()[2:])
            if is_comment(line) or not (cells := split(line, self._layout.separator)):
                continue
            if names_channels(line, cells) or cells == self._layout.headings:
                self._check_header(cells)
                continue
            row, is_doubtful = self._parse_row(cells)
            if is_doubtful:
                self._doubtful.append((self._lines_read, line, row))
                if len(self._doubtful) > _MOST_DOUBTFUL:
                    rows += self._release_doubtful()
            else:
                rows += self._release_doubtful()
                rows.append(self._count_if_damaged(self._lines_read, line, row))
        return self._as_arrays(rows) if rows else {}

    def _as_arrays(self, rows: list[Row]) -> Arrays:
        """A channel of integers stays exact until it shows a fraction. A missing cell does not count as one."""
        arrays: Arrays = {}
        for channel, column in zip(self._chosen, zip(*rows, strict=True), strict=True):
            values = np.array(column)
            if values.dtype.kind == "f" and np.isfinite(values).all():
                self._integer_channels.discard(channel)
            arrays[channel] = values if channel in self._integer_channels else values.astype(float)
        return arrays

    def _parse_row(self, cells: list[str]) -> tuple[Row, bool]:
        """The chosen cells, and whether the line could be a title or a footer. An empty row is surely text."""
        layout = self._layout
        width = len(layout.numeric)
        if not any(map(is_number, cells)) and not all(map(is_missing, cells)):
            is_unlike_a_row = len(cells) < layout.min_cells or len(cells) > width or is_unit_row(cells)
            if is_unlike_a_row and not re.match(r"[-+.]?\d", cells[0]):
                return [], True
            return [np.nan] * len(self._chosen), True
        # With a cell too few or too many, there is no telling which column each of the others belongs to.
        if len(cells) < layout.min_cells or any(map(is_number, cells[width:])):
            return [np.nan] * len(self._chosen), True
        row: Row = []
        for channel, column in self._chosen.items():
            cell = cells[column] if column < len(cells) else ""
            if channel == "segment" and self._segment_labels is not None and cell:
                row.append(self._segment_labels.setdefault(cell, len(self._segment_labels)))
            else:
                value = to_number(cell, layout.decimal_marks[column])
                row.append(np.nan if value is None else value)
        begins_with_text = layout.numeric[0] and not is_number(cells[0]) and not is_missing(cells[0])
        return row, bool(begins_with_text or _TOTAL.match(cells[0]) or _BROKEN_NUMBER.fullmatch(cells[-1]))

    def _release_doubtful(self) -> list[Row]:
        """The doubtful lines, now that they have turned out to lie inside the table."""
        doubtful, self._doubtful = self._doubtful, []
        for number, line, row in doubtful:
            if not row:
                self._skipped += 1
                self._first_skipped = self._first_skipped or _line_named(number, line)
        return [self._count_if_damaged(number, line, row) for number, line, row in doubtful if row]

    def _count_if_damaged(self, number: int, line: str, row: Row) -> Row:
        if any(value is np.nan for value in row):
            self._damaged += 1
            self._first_damaged = self._first_damaged or _line_named(number, line)
        return row

    def _check_header(self, cells: list[str]) -> None:
        """Files joined end to end repeat their header, which is harmless only if it is the same."""
        again, headings = simplified("".join(cells)), self._layout.headings
        bare = [re.sub(r" \([^(]*\)$", "", heading) for heading in headings]
        if again not in (simplified("".join(headings)), simplified("".join(bare))):
            raise ReadError(
                f"{self._name} has a different header on line {self._lines_read} ({_quote(' '.join(cells))}); "
                "split the file there"
            )


def _decimals(cell: str) -> int:
    """How many characters follow the whole part of a number."""
    return len(cell.lstrip("+-").lstrip("0123456789"))


def _quote(line: str) -> str:
    return repr(" ".join(line.split())[:_LONGEST_QUOTE])


def _line_named(number: int, line: str) -> Text:
    return say("line {line} ({text})", line=number, text=_quote(line))
