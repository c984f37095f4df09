"""The list of umbrella windows: a path, a centre and a stiffness on each line."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from ...protocol.findings import FindingType
from ...protocol.limits import MAX_SEGMENTS
from ...protocol.wording import say
from ..findings import Notes
from ..formats.detection import as_read_error, detect_format
from ..formats.workbook import first_sheet
from ..names import ENERGIES, simplified, split_heading, standard_unit
from ..options import Options
from ..source import ReadError
from ..text.cells import (
    DECIMAL_MARKS,
    SEPARATORS,
    WHITESPACE,
    decimal_mark,
    is_ambiguous,
    is_comment,
    is_number,
    split,
    to_number,
)
from ..text.encoding import FileLines
from ..units import is_unit_of
from .files import RunFile

_FORM = "path, centre, stiffness"
_TOP_LINES = 100  # lines among which the first window must be
_CENTRE = re.compile(r"cent(re|er)|[xzqr]0$|^pos|^loc|^trap|^ref")
_STIFFNESS = re.compile(r"stiff|spring|^k$|kappa|^forceconst")
_FILE_NAME = re.compile(r"\.[^\W\d]\w*$|\w[/\\][^\W\d]")  # it has a suffix or a folder
_HEADING = re.compile(r"[^\s(\[]+(?: ?[(\[].*?[)\]])?")  # a word, with any unit in brackets after it
_SUMMARY_ROWS = ("total", "sum", "mean", "average")
_LONGEST_PATH = 250  # characters; a file system refuses to look up a longer name
_LARGEST_VALUE = 1e15  # of a centre or a stiffness

EXTRA_COLUMNS = FindingType(
    "extra_columns",
    cause="file",
    severity="warning",
    seen="{file} has numbers besides the centre and the stiffness, which were ignored.",
    fix="Only one coordinate and one temperature are supported.",
    meaning="A list of windows has further numbers, which were ignored. Make sure that the windows have one coordinate "
    "and one temperature.",
)


@dataclass(frozen=True)
class WindowList:
    """The units are those that the list's header names, if it has one."""

    files: list[RunFile]
    length_unit: str | None
    stiffness_unit: str | None


FileFinder = Callable[[str], Path | None]
"""Gives the file that a line of the list names, if there is one."""


class _Listing(NamedTuple):
    name: str
    find: FileFinder


class _Entry(NamedTuple):
    """One window's line: the name of its file, and the cells that follow."""

    name: str
    numbers: list[str]


class _Header(NamedTuple):
    """Which of an entry's numbers are the centre and the stiffness, and their units."""

    centre_index: int = 0
    stiffness_index: int = 1
    length_unit: str | None = None
    stiffness_unit: str | None = None


def read_windows(options: Options, notes: Notes, find: FileFinder | None = None) -> WindowList:
    """The windows' files are looked for beside the list, unless `find` is given."""
    path = Path(options.windows or "").expanduser()
    listing = _Listing(path.name, find or partial(_locate, listing=path))
    with as_read_error(path):
        blocks = first_sheet(path) if detect_format(path) == "xlsx" else FileLines(path, options.encoding)
        lines = [*islice(chain.from_iterable(blocks), MAX_SEGMENTS), blocks.rest]
    content = {number: line for number, line in enumerate(lines, 1) if not is_comment(line)}
    separator, first = _find_first_window(content, listing)
    entries = _parse_lines({number: line for number, line in content.items() if number >= first}, separator, listing)
    last = max(entries)
    if last > first and entries[last].name.casefold() in _SUMMARY_ROWS:
        del entries[last], content[last]
    _refuse_damaged_lines(content, entries, separator, listing)

    header = _find_header(lines[: first - 1], separator, len(entries[first].numbers))
    mark = _decimal_mark([entry.numbers for entry in entries.values()], separator, options, listing)
    files = [_window_file(entry, header, mark, listing, number) for number, entry in entries.items()]
    _check_list(files, max(len(entry.numbers) for entry in entries.values()), listing, notes)
    return WindowList(files, header.length_unit, header.stiffness_unit)


def _find_first_window(content: dict[int, str], listing: _Listing) -> tuple[str, int]:
    """The separator under which most lines are entries, and the number of the first window's line."""
    top = dict(islice(content.items(), _TOP_LINES))
    entries = {separator: _parse_lines(top, separator, listing) for separator in SEPARATORS}
    best = max(SEPARATORS, key=lambda separator: len(entries[separator]))
    for number, entry in entries[best].items():
        # A title may end in two numbers, but it does not look like a file's name.
        if _FILE_NAME.search(entry.name) or listing.find(entry.name):
            return best, number
    raise ReadError(f"{listing.name} names no window's file; each line needs {_FORM}")


def _refuse_damaged_lines(
    content: dict[int, str], entries: dict[int, _Entry], separator: str, listing: _Listing
) -> None:
    """A line that is no entry is skipped as a title, unless it names a file or has numbers amid the windows."""
    first, last = min(entries), max(entries)
    for number, line in content.items():
        cells = [cell for cell in split(line, separator) if cell]
        if not cells or number in entries:
            continue
        numbers_amid_windows = first < number < last and len(cells) > 1 and any(map(is_number, cells))
        possible_names = [*cells, *line.split()[:1]]
        if numbers_amid_windows or any(listing.find(name) for name in possible_names):
            raise ReadError(f"{listing.name}, line {number}: {line.strip()[:80]!r} is not {_FORM}")


def _locate(name: str, listing: Path) -> Path | None:
    """A path from the list, which may have been written on another system."""
    path = listing.parent / name.replace("\\", "/").replace("\0", "").strip("'")[:_LONGEST_PATH]
    if path.is_file():
        return path
    if not re.search(r"[^\W\d_]{2}", path.name) or not path.parent.is_dir():
        return None
    alike = [other for other in os.listdir(path.parent) if _folded(other) == _folded(path.name)]  # noqa: PTH208
    return path.parent / alike[0] if len(alike) == 1 and (path.parent / alike[0]).is_file() else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _parse_lines(lines: dict[int, str], separator: str, listing: _Listing) -> dict[int, _Entry]:
    """The entries among these lines, by line number."""
    parsed = {number: _parse_line(line, separator, listing) for number, line in lines.items()}
    return {number: entry for number, entry in parsed.items() if entry is not None}


def _parse_line(line: str, separator: str, listing: _Listing) -> _Entry | None:
    """None unless the line has a name and two numbers."""
    cells = split(re.sub(r"\s+#.*", "", line), separator)
    if separator == "\t":
        cells = [cell for cell in cells if cell]
    elif separator != WHITESPACE:
        cells = list(dropwhile(lambda cell: not cell, cells))
    if not cells:
        return None
    name, numbers = _split_off_name(cells, separator, listing)
    while numbers and not is_number(numbers[-1]):
        numbers.pop()  # a remark
    if len(numbers) < 2 or not all(map(is_number, numbers[:2])):
        return None
    return _Entry(name, numbers)


def _split_off_name(cells: list[str], separator: str, listing: _Listing) -> tuple[str, list[str]]:
    """The cell that names a file, or else the leading text, and the other cells."""
    text_indices = [index for index, cell in enumerate(cells) if not is_number(cell)] or [0]
    for index in text_indices:
        if listing.find(cells[index]):
            before, after = cells[:index], cells[index + 1 :]
            # Where centre and stiffness follow the name, a column before it only counts the windows.
            return cells[index], after if len(after) >= 2 else before + after
    end = text_indices[-1] + 1 if separator == WHITESPACE else 1  # between spaces, a path may itself hold spaces
    return " ".join(cells[:end]), cells[end:]


def _find_header(above: list[str], separator: str, number_count: int) -> _Header:
    """The header is the nearest line above the windows that names one centre and one stiffness, if there is one."""
    for line in reversed(above):
        line = line.lstrip("#%! ")
        cells = _HEADING.findall(line) if separator == WHITESPACE else split(line, separator)
        headings = [split_heading(cell) for cell in cells if cell and not re.search("file|path", cell, re.IGNORECASE)]
        headings = headings[-number_count:]
        centres = [index for index, (name, _) in enumerate(headings) if _CENTRE.search(simplified(name))]
        springs = [index for index, (name, _) in enumerate(headings) if _STIFFNESS.search(simplified(name))]
        if len(headings) == number_count and len(centres) == len(springs) == 1 and centres != springs:
            units = [standard_unit(unit or "") for _, unit in headings]
            length, stiffness = units[centres[0]], units[springs[0]]
            is_energy = stiffness and stiffness.startswith(ENERGIES) and is_unit_of("stiffness", stiffness)
            return _Header(
                centre_index=centres[0],
                stiffness_index=springs[0],
                length_unit=length if is_unit_of("trap", length) else None,
                stiffness_unit=stiffness if is_energy else None,
            )
    return _Header()


def _decimal_mark(rows: list[list[str]], separator: str, options: Options, listing: _Listing) -> str | None:
    if options.decimal:
        return DECIMAL_MARKS.get(options.decimal)
    cells = [cell for row in rows for cell in row]
    proved = {decimal_mark(cell) for cell in cells} - {None}
    if len(proved) == 1:
        return proved.pop()
    ambiguous = [cell for cell in cells if "," in cell and is_ambiguous(cell)]
    if ambiguous and separator != ";":
        template = "{file}: {cell} reads two ways; give `--decimal point` or `--decimal comma`"
        raise ReadError(say(template, file=listing.name, cell=ambiguous[0]))
    return None


def _window_file(entry: _Entry, header: _Header, mark: str | None, listing: _Listing, line_number: int) -> RunFile:
    where = f"{listing.name}, line {line_number}"
    if (path := listing.find(entry.name)) is None:
        message = f"{where}: there is no file {entry.name[:_LONGEST_PATH]!r}; paths are relative to the list"
        raise ReadError(message if entry.name.isascii() else message + say(", and its `--encoding` may matter"))

    def number(index: int) -> float | None:
        return to_number(entry.numbers[index], mark) if index < len(entry.numbers) else None

    centre, stiffness = number(header.centre_index), number(header.stiffness_index)
    if centre is None or stiffness is None or not (abs(centre) < _LARGEST_VALUE and 0 < stiffness < _LARGEST_VALUE):
        raise ReadError(f"{where}: a window needs a finite centre and a stiffness above 0, as {_FORM}")
    return RunFile(path, bias=(float(centre), float(stiffness)))


def _check_list(files: list[RunFile], most_numbers: int, listing: _Listing, notes: Notes) -> None:
    repeated, times = Counter(file.path.resolve() for file in files).most_common(1)[0]
    if times > 1:
        raise ReadError(f"{listing.name} lists {repeated.name} {times} times; keep one line for each file")
    if most_numbers > 2:
        notes.warn(EXTRA_COLUMNS, file=listing.name)
