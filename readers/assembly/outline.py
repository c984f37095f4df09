"""A look at a file's values: an outline of each column, and the first rows for what headings cannot settle."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from ...protocol.messages import Table
from ..findings import Notes
from ..formats.detection import as_read_error, open_source
from ..formats.memory import MemorySource
from ..formats.text import TextSource
from ..options import Options
from ..source import Arrays, ReadError, Source, row_count

_MOST_KEPT = 4096  # samples
_MOST_COLUMNS = 100  # that are outlined
_FIRST_ROWS = 100_000  # at least, if the file has them


class ColumnOutline:
    """Takes a column a block at a time, and keeps evenly spaced samples of it."""

    def __init__(self) -> None:
        self.least, self.greatest = np.inf, -np.inf
        self.count = 0
        self._kept = np.empty(0)
        self._stride = 1

    def add(self, values: np.ndarray) -> None:
        values = values.astype(float)
        if (known := values[np.isfinite(values)]).size:
            self.least, self.greatest = min(self.least, known.min()), max(self.greatest, known.max())
        self._kept = np.concatenate([self._kept, values[-self.count % self._stride :: self._stride]])
        self.count += len(values)
        while len(self._kept) > _MOST_KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def course(self, points: int) -> np.ndarray:
        """The column from 0 at its least value to 1 at its greatest, at up to this many evenly spaced rows."""
        # Single samples rather than means, which would flatten many cycles into a level line.
        places = np.linspace(0, len(self._kept) - 1, min(points, len(self._kept))).round().astype(int)
        with np.errstate(all="ignore"):
            return (self._kept[places] - self.least) / ((self.greatest - self.least) or 1.0)


def column_outlines(source: Source, channels: dict[int, str], most_rows: int) -> dict[int, ColumnOutline]:
    """A text's columns are read in one pass. Others are read one by one, since they may differ in length."""
    indices = [index for index, column in enumerate(source.columns) if not column.fault][:_MOST_COLUMNS]
    names = {index: channels.get(index, f"column {index}") for index in indices}
    outlines: dict[int, ColumnOutline] = {}
    for group in [indices] if isinstance(source, TextSource) else [[index] for index in indices]:
        with suppress(ReadError), as_read_error(source.path):
            found = outlines_of(source.blocks({names[index]: index for index in group}), most_rows)
            outlines |= {index: found[names[index]] for index in group}
    return outlines


def outlines_of(tables: Iterable[Table], most_rows: int) -> dict[str, ColumnOutline]:
    outlines: dict[str, ColumnOutline] = defaultdict(ColumnOutline)
    rows = 0
    for table in tables:
        for name, values in table.items():
            outlines[name].add(values)
        if (rows := rows + row_count(table)) >= most_rows:
            break
    return outlines


def first_rows(source: Source, options: Options, chosen: Mapping[str, int]) -> Arrays:
    """The rows in which all these columns have a number, in the file's own units.

    The file is opened anew, so that nothing is noted twice and a followed file is not waited for.
    """
    blocks: list[Arrays] = []
    with as_read_error(source.path):
        anew = source if isinstance(source, MemorySource) else open_source(source.path, Notes(), options)
        for block in anew.blocks(chosen):
            blocks.append(block)
            if sum(map(row_count, blocks)) >= _FIRST_ROWS:
                break
    columns = {name: np.concatenate([np.empty(0), *(block[name] for block in blocks)]) for name in chosen}
    is_whole = np.logical_and.reduce([np.isfinite(values) for values in columns.values()])
    return {name: values[is_whole] for name, values in columns.items()}
