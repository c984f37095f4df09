"""Columns that are already in memory, such as a dict of arrays or a DataFrame."""

from pathlib import Path
from typing import Any

import numpy as np

from ..findings import Notes
from ..options import Options
from ..source import ReadError
from .arrays import ArraySource
from .vectors import NUMERIC_KINDS, held, vectors_of


class MemoryTable:
    """Stands where the name of a file would. `columns` has `items()`, which gives each heading with its values."""

    def __init__(self, name: str, columns: Any) -> None:
        self.name, self.columns = name, columns

    def __fspath__(self) -> str:
        return self.name


class MemorySource(ArraySource):
    """The arrays are read where they are, and never changed."""

    def __init__(self, table: MemoryTable, notes: Notes, options: Options) -> None:
        vectors, passed_over = [], []
        for heading, values in table.columns.items():
            array = _as_numbers(values)
            if array is not None and array.ndim > 1:
                raise ReadError(
                    f"{table.name}: {heading!r} has the shape {array.shape}, but a channel is one row of numbers; "
                    "give several pulls as a list of tables"
                )
            name = heading if isinstance(heading, str) else ""  # a DataFrame numbers the columns that have no name
            found = [] if array is None else vectors_of(name, array, held(array))
            vectors += found
            if not found:
                passed_over.append(str(heading))
        if not vectors and not passed_over:
            raise ReadError(f"{table.name} has no columns; give each channel's samples under its name, such as force")
        super().__init__(Path(table.name), notes, options, "arrays in memory", vectors, passed_over=passed_over)


def _as_numbers(values: Any) -> np.ndarray | None:
    """None for what is not numbers. A masked or missing value becomes NaN."""
    try:
        if np.ma.is_masked(values):
            return values.astype(float).filled(np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "O":
            return array.astype(float)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in NUMERIC_KINDS else None
