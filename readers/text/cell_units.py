"""Tables whose cells carry their unit, such as `0.001 s`."""

import re
from collections import Counter
from dataclasses import dataclass

from ..names import standard_unit
from .cells import split

_LAST_LINES = 80  # of the top of the file, which are surely inside the table
_AFTER_NUMBER = re.compile(r"""(?<=\d) ?([^\W\d_]+(?:/[^\W\d_]+)?)(?=[\s,;|"]|$)""")


@dataclass(frozen=True)
class CellUnits:
    """The units that follow the numbers of a row, as they are spelt there, and one such row."""

    spellings: tuple[str, ...] = ()
    example: str = ""

    def removed(self, lines: list[str]) -> list[str]:
        """A line with other units is left as it is, so that `2 ms` among seconds is unreadable and never 2 s."""
        if not self.spellings:
            return lines
        return [_AFTER_NUMBER.sub("", line) if _units_in(line) == self.spellings else line for line in lines]

    def by_column(self, separator: str) -> dict[int, str]:
        return {
            len(split(_AFTER_NUMBER.sub("", self.example[: match.start()]), separator)) - 1: match[1]
            for match in _AFTER_NUMBER.finditer(self.example)
        }


def find_cell_units(lines: list[str]) -> CellUnits:
    """The units that most rows share, if they have any."""
    rows = [line for line in lines[-_LAST_LINES:] if line.strip()]
    for spellings, count in Counter(map(_units_in, rows)).most_common(1):
        if spellings and 2 * count > len(rows) and all(map(standard_unit, spellings)):
            return CellUnits(spellings, next(row for row in reversed(rows) if _units_in(row) == spellings))
    return CellUnits()


def _units_in(line: str) -> tuple[str, ...]:
    return tuple(_AFTER_NUMBER.findall(line))
