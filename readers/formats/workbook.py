"""Excel workbooks, whose rows are read as lines of text so that titles, units and gaps are treated alike."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ...protocol.wording import say
from ..findings import Notes
from ..names import channel_named
from ..options import Options
from ..source import ReadError
from .text import TextSource

_ROWS_AT_ONCE = 4096


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield book


class _Sheet:
    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        self.rest = ""
        self.progress = 0.0

    def __iter__(self) -> Iterator[list[str]]:
        with _opened(self._path) as book:
            sheet = book[self._name]
            stated, done = sheet.max_row or 1, 0
            sheet.reset_dimensions()  # some programs state too small a size
            rows = sheet.iter_rows(values_only=True)
            width = 0
            while block := list(islice(rows, _ROWS_AT_ONCE)):
                width = max(width, *map(len, block))  # a workbook does not store a row's last, empty cells
                done += len(block)
                self.progress = min(1.0, done / stated)
                yield [_as_line((*row, *[None] * (width - len(row)))) for row in block]


def _as_line(row: tuple[Any, ...]) -> str:
    """The cells between tabs, with any tab or line end inside a cell made a space."""
    return "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row)


def _names_two_channels(table: TextSource) -> bool:
    return sum(channel_named(column.name) is not None for column in table.columns) >= 2


def open_workbook(path: Path, notes: Notes, options: Options) -> TextSource:
    """The sheet named by `options.part`, or else the only one with a table of channels."""
    with _opened(path) as book:
        names = [sheet.title for sheet in book.worksheets]
    fix = say("give `--part` one of {sheets}", sheets=", ".join(names))
    if options.part is not None and options.part not in names:
        raise ReadError(f"{path.name} has no sheet {options.part!r}; " + fix)
    tables: dict[str, TextSource] = {}
    for name in [options.part] if options.part else names:
        try:
            tables[name] = TextSource(path, Notes(), options, _Sheet(path, name))
        except ReadError:
            if options.part or len(names) == 1:
                raise
    named = {name: table for name, table in tables.items() if _names_two_channels(table)}
    tables = named or tables
    if len(tables) != 1:
        raise ReadError(f"{path.name} has {len(tables)} sheets with tables; " + fix)
    [name] = tables
    source = TextSource(path, notes, options, _Sheet(path, name))  # anew, so that only its own notes are kept
    source.format = f"Excel workbook, sheet {name!r}"
    if len(names) > 1:
        template = "Of the {count} sheets, only the sheet {sheet!r} was read (`--part`)."
        notes.add(say(template, count=len(names), sheet=name))
    return source


def first_sheet(path: Path) -> _Sheet:
    with _opened(path) as book:
        return _Sheet(path, book.worksheets[0].title)
