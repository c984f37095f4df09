"""The shape of a text table, found from its first lines."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse, pairwise

from ...protocol.wording import say
from ..names import channel_named
from ..source import ReadError
from .cells import SEPARATORS, WHITESPACE, decimal_mark, is_ambiguous, is_comment, is_missing, is_number, split
from .header import find_headings, is_unit_row, names_channels
from .sections import is_numbered_title

_SAMPLE_ROWS = 80  # rows that decide the separator and what each column holds
_LONGEST_PREAMBLE = 2000  # lines
_DIGIT_NEAR_START = re.compile(r"[^\d]{0,40}\d")
_LETTER, _LIST_SEPARATOR = re.compile(r"[^\W\d_]"), re.compile(r"[\s;|]+|,\s+")
UNCLEAR_MARK = "unclear"

RowAt = Callable[[int], list[str]]
"""Gives the cells of the line with this index."""


@dataclass(frozen=True)
class Layout:
    """Rows begin at line `first_row`, counted from 0. A whole row has from `min_cells` to `len(numeric)` cells.

    `numeric` and `integer` say which columns hold numbers, and which only whole numbers. A column's decimal mark is
    None where nothing shows it, and UNCLEAR_MARK where the signs conflict.
    """

    separator: str
    first_row: int
    min_cells: int
    numeric: list[bool]
    integer: list[bool]
    decimal_marks: list[str | None]
    headings: list[str]
    example_row: list[str]
    header_mismatch: bool = False  # there is a header, but its names and the cells differ in number
    doubtful_title: int | None = None  # the number of a line above the rows that could be a damaged one


def find_layout(lines: list[str], name: str, decimal: str | None = None) -> Layout:
    """`decimal` is the decimal mark, where the user gave it."""
    content = [index for index, line in enumerate(lines) if line.strip(' \t,;|"\x1a\0') and not is_comment(line)]
    with_digits = [lines[index] for index in content if _DIGIT_NEAR_START.match(lines[index])]
    separator = _find_separator(with_digits[-_SAMPLE_ROWS:], decimal)

    # The last of these lines are surely inside the table, so they show its shape.
    top = content[:_LONGEST_PREAMBLE]
    row_at: RowAt = cache(lambda index: split(lines[index], separator))
    with_letters = (index for index in top if _count_letters(lines[index]))
    header_line = next((index for index in with_letters if names_channels(lines[index], row_at(index))), -1)
    last_rows = [row_at(index) for index in content[-_SAMPLE_ROWS:] if index > header_line]
    numeric = _numeric_columns(last_rows)
    if not any(numeric):
        template = "{file} holds no table of numbers; check that it is the data file, and its `--encoding`"
        raise ReadError(say(template, file=name))
    min_cells = max(column for column, is_numeric in enumerate(numeric) if is_numeric) + 1

    # The table begins at the first row of that shape.
    below_header = [index for index in top if index > header_line]
    first_row = _find_first_row(below_header, row_at, numeric, after_header=header_line >= 0)
    if first_row is None:
        raise ReadError(f"{name} has no whole row of numbers in its first {_LONGEST_PREAMBLE} lines; trim its top")
    table = top[top.index(first_row) :]

    # The lines above it name the columns.
    headings = find_headings(lines[:first_row], separator, numeric, header_line)
    doubtful_title = None if headings else _find_doubtful_title(top[: -len(table)], row_at, len(numeric))
    whole_line = next(lines[index] for index in table if len(row_at(index)) >= min_cells)
    header_mismatch = bool(headings) and not _headings_fit(headings, whole_line, separator, min_cells)
    if header_mismatch:
        headings = []

    # Rows from both ends show what each column holds. One that is mostly gaps is still a column of numbers.
    sample = list(map(row_at, table[:_SAMPLE_ROWS])) + last_rows[-_SAMPLE_ROWS // 2 :]
    sample = [row for row in sample if len(row) >= min_cells and any(map(is_number, row))]
    width = max(len(numeric), len(headings))
    columns = [[row[column] for row in sample if column < len(row)] for column in range(width)]
    numbers = [list(filter(is_number, cells)) for cells in columns]
    filled_counts = [len(cells) - sum(map(is_missing, filterfalse(is_number, cells))) for cells in columns]
    return Layout(
        separator=separator,
        first_row=first_row,
        min_cells=min_cells,
        numeric=[2 * len(cells) > filled for cells, filled in zip(numbers, filled_counts, strict=True)],
        integer=[all(map(_is_integer, cells)) for cells in numbers],
        decimal_marks=[decimal] * width if decimal else _decimal_marks(numbers, separator),
        headings=headings,
        example_row=sample[0] if sample else [],
        header_mismatch=header_mismatch,
        doubtful_title=doubtful_title,
    )


def _is_integer(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()


def _find_doubtful_title(above: list[int], row_at: RowAt, width: int) -> int | None:
    """The number, from 1, of the last of the lines `above` the table, if it has a row's width and a number."""
    if above and len(row_at(above[-1])) == width and any(map(is_number, row_at(above[-1]))):
        return above[-1] + 1
    return None


def _headings_fit(headings: list[str], line: str, separator: str, min_cells: int) -> bool:
    """Whether each heading is sure to stand above its own column. One for remarks may follow the last cell."""
    if separator == WHITESPACE:
        return min_cells <= len(headings) <= len(split(line, separator))
    return len(headings) >= min_cells and not any(map(channel_named, headings[line.count(separator) + 1 :]))


def _find_separator(sample: list[str], decimal: str | None) -> str:
    """The first separator that cuts most rows into cells, none of which is itself a list of numbers."""
    row_count = len(sample) - _count_titles(sample)
    word_counts = {len(line.split()) for line in sample[len(sample) // 2 : -1]}
    for separator in SEPARATORS[:-1]:
        lines = [line for line in sample if separator in line]
        if separator == decimal and '"' not in "".join(lines):
            continue  # without quotes, one sign cannot do both jobs
        rows = [split(line, separator) for line in lines]
        rows = [row for row in rows if any(map(is_number, row))]
        clean = [row for row in rows if not any(_is_list(cell, separator) for cell in row)]
        if 2 * len(clean) <= row_count:
            continue
        # Tabs that only line the columns up leave empty cells in varying places.
        cell_counts = {len(row) for row in rows[len(rows) // 2 : -1]}
        if separator == "\t" and len(word_counts) == 1 and len(cell_counts) > 1:
            return WHITESPACE
        return separator
    return WHITESPACE


def _count_titles(sample: list[str]) -> int:
    """How many of these lines are prose, as many are in a short file with a long preamble, less one for a header."""
    if not sample:
        return 0
    prose = [line for line in sample if _is_prose(line)]
    return len(prose) - 1


def _count_letters(line: str) -> int:
    if line.isascii() and line.lower() == line.upper():  # the usual row, for which a search is far slower
        return 0
    return len(_LETTER.findall(line))


def _is_prose(line: str) -> bool:
    letters = _count_letters(line)
    return letters > 0 and letters > sum(map(str.isdecimal, line))


def _is_list(cell: str, separator: str) -> bool:
    """A space may group thousands, but not between commas: `7,4 270,1` is two numbers."""
    if is_number(cell) and not (separator == "," and " " in cell):
        return False
    parts = _LIST_SEPARATOR.split(cell)
    return len(parts) > 1 and all(map(is_number, parts))


def _numeric_columns(body: list[list[str]]) -> list[bool]:
    """Which cells mostly hold numbers, in rows of the commonest length."""
    rows = [row for row in body if any(map(is_number, row))]
    if not rows:
        return []
    votes: Counter[int] = Counter()
    for row in rows:
        votes[len(row)] += 1 + sum(map(is_number, row))
    width = votes.most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    return [2 * sum(is_number(row[column]) for row in rows) > len(rows) for column in range(width)]


def _find_first_row(indices: list[int], row_at: RowAt, numeric: list[bool], after_header: bool) -> int | None:
    """The first whole row of numbers, or any damaged rows just before it, which must not pass for titles."""
    wanted = [column for column, holds in enumerate(numeric) if holds]

    def is_whole(row: list[str]) -> bool:
        return len(row) > wanted[-1] and all(is_number(row[column]) for column in wanted)

    def is_damaged(row: list[str]) -> bool:
        if numeric[0] and is_numbered_title(" ".join(row)):
            return False
        if after_header:
            is_blank = all(map(is_missing, row)) and "".join(row).strip("-")  # dashes alone stand for no units
            return bool(is_blank or any(map(is_number, row))) and not is_unit_row(row)
        cells = [row[column] for column in wanted if column < len(row)]
        count = sum(map(is_number, cells))
        return len(row) == len(numeric) and count > 0 and (2 * count > len(cells) or any(map(is_missing, cells)))

    first = next((position for position, index in enumerate(indices) if is_whole(row_at(index))), None)
    if first is None:
        return None
    first_two = list(map(row_at, indices[first : first + 2]))
    if not after_header and len(first_two) == 2 and _is_numbered_header(*first_two):
        return indices[first + 1]
    while first > 0 and is_damaged(row_at(indices[first - 1])):
        first -= 1
    return indices[first]


def _is_numbered_header(row: list[str], following: list[str]) -> bool:
    """Whether a row is the header 0,1,2 that pandas gives to unnamed columns."""
    named = [cell for cell in row if cell]
    if len(named) < 2 or named[0] != "0" or not all(cell.isdecimal() for cell in named):
        return False
    return all(int(b) - int(a) == 1 for a, b in pairwise(named)) and sum("." in cell for cell in following) >= 2


def _decimal_marks(columns: list[list[str]], separator: str) -> list[str | None]:
    """Each column's decimal mark: what its own cells prove, or else what the other columns do."""
    proofs = [Counter(filter(None, map(decimal_mark, cells))) for cells in columns]
    usual = _commonest(sum(proofs, Counter[str]()))
    return [
        _commonest(proved) or _unproved_mark(cells, usual, separator)
        for cells, proved in zip(columns, proofs, strict=True)
    ]


def _commonest(marks: Counter[str]) -> str | None:
    return marks.most_common(1)[0][0] if marks else None


def _unproved_mark(cells: list[str], usual: str | None, separator: str) -> str | None:
    """The mark of a column whose cells prove nothing. `usual` is what the other columns prove."""
    ambiguous = {"," if "," in cell else "." for cell in cells if is_ambiguous(cell)}
    if not ambiguous:
        return usual
    has_integers = any(map(_is_integer, cells))  # as 999 beside 1,000 would be
    if usual is not None:
        return usual if ambiguous == {usual} or has_integers else UNCLEAR_MARK
    if ambiguous == {"."}:
        return "."
    if ambiguous == {","} and (separator == ";" or not has_integers):
        return ","
    return UNCLEAR_MARK
