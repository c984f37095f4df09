"""Which samples of several vectors belong in one row."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...protocol.wording import say
from ..findings import Notes
from ..source import ROWS_AT_ONCE, Arrays, ReadError
from .vectors import Vector

_ROUNDING = 1e-6  # of a sample
_SAME_RATE = 1e-7  # a step that was stored in single precision is off by up to this share
_LABELS = ("segment", "time")  # channels that must not be averaged
_CHOOSE_OTHERS = say("; choose others with `--map`")


def window_means(values: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The mean of each `values[begin:end]`, or NaN where that is empty."""
    # reduceat sums from each bound to the next, so every other sum lies between two windows.
    bounds = np.column_stack([begins, ends]).ravel()
    sums = np.add.reduceat(np.append(values.astype(float), 0.0), bounds)[::2]
    return np.where(ends > begins, sums / np.maximum(ends - begins, 1), np.nan)


class Pairing:
    """Vectors with clocks are paired by time, on the slowest clock. Others are paired by row, and must be equally
    long unless the file is `cut_short`.
    """

    def __init__(self, file_name: str, vectors: Mapping[str, Vector], cut_short: bool) -> None:
        self._file_name, self._vectors = file_name, vectors
        self._clock = max(vectors.values(), key=lambda vector: (vector.step or 0, vector.start))
        self.step = self._clock.step
        self._check_unclocked(cut_short)
        rows = range(self._clock.length)
        first = max(bisect_left(rows, 0, key=lambda row: self._edge(vector, row)) for vector in vectors.values())
        last = min(
            bisect_right(rows, vector.length, key=lambda row: self._edge(vector, row + 1))
            for vector in vectors.values()
        )
        self.rows = range(first, last)
        if not self.rows:
            names = " and ".join(repr(vector.full_name) for vector in vectors.values())
            raise ReadError(f"{file_name}: {names} were not recorded at the same time" + _CHOOSE_OTHERS)

    def _check_unclocked(self, cut_short: bool) -> None:
        vectors = self._vectors.values()
        unclocked = [vector for vector in vectors if vector.step is None]
        if not unclocked:
            return
        if any(self._ratio(vector) != 1 or self._edge(vector, 0) for vector in vectors):
            raise ReadError(
                f"{self._file_name}: the channels differ in start or rate, and {unclocked[0].full_name!r} has no "
                "clock to pair it by" + _CHOOSE_OTHERS
            )
        if len({vector.length for vector in vectors}) > 1 and not cut_short:
            lengths = ", ".join(f"{vector.full_name} {vector.length}" for vector in vectors)
            raise ReadError(f"{self._file_name}: the channels differ in length ({lengths})" + _CHOOSE_OTHERS)

    def _ratio(self, vector: Vector) -> float:
        """The vector's samples to a row."""
        if not self.step or not vector.step:
            return 1.0
        ratio = self.step / vector.step
        return float(round(ratio)) if math.isclose(ratio, round(ratio), rel_tol=_SAME_RATE) else ratio

    def _lead(self, vector: Vector) -> float:
        """How many of its own samples the vector starts ahead of the clock."""
        return (self._clock.start - vector.start) / vector.step if vector.step else 0.0

    def _edge(self, vector: Vector, row: Any) -> Any:
        """The vector's first sample in the time around this row."""
        return np.ceil(self._lead(vector) + (row - 0.5) * self._ratio(vector) - _ROUNDING).astype(np.int64)

    @property
    def averages(self) -> bool:
        return any(self._ratio(vector) > 1 for channel, vector in self._vectors.items() if channel not in _LABELS)

    @property
    def unpaired(self) -> int:
        """The most samples that any vector has outside the rows."""
        return max(
            vector.length - int(self._edge(vector, self.rows.stop) - self._edge(vector, self.rows.start))
            for vector in self._vectors.values()
        )

    def describe(self, notes: Notes) -> None:
        """Say what was done beyond pairing row with row."""
        clock = self._clock.column.name
        for channel, vector in self._vectors.items():
            name = vector.column.name
            if self.step and self._ratio(vector) > 1:
                treatment = "thinned" if channel in _LABELS else "averaged"
                notes.add(f"{name!r} was {treatment} down to the {1 / self.step:.6g} Hz of {clock!r}.")
            if abs(self._lead(vector)) > _ROUNDING:
                notes.add(f"{name!r} and {clock!r} start at different times, so samples were paired by nearest time.")

    def blocks(self, file: Any) -> Iterator[Arrays]:
        size = max(1, int(ROWS_AT_ONCE / max(map(self._ratio, self._vectors.values()))))
        for begin in self.rows[::size]:
            rows = range(begin, min(self.rows.stop, begin + size))
            yield {channel: self._read(file, channel, rows) for channel in self._vectors}

    def _read(self, file: Any, channel: str, rows: range) -> np.ndarray:
        vector = self._vectors[channel]
        first, last = int(self._edge(vector, rows.start)), int(self._edge(vector, rows.stop))
        values = vector.load(file, slice(first, last))
        if self._ratio(vector) == 1:
            return values
        edges = self._edge(vector, np.arange(rows.start, rows.stop + 1)) - first
        if channel in _LABELS:
            return values[(edges[:-1] + edges[1:]) // 2]
        return window_means(values, edges[:-1], edges[1:])
