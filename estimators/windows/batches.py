"""Sums over consecutive batches of a time series, whose scatter gives errors that allow for correlation."""

from functools import lru_cache
from typing import Self

import numpy as np

from ..compiled import compiled

MAX_BATCHES = 32
_EACH_BY_ITSELF = np.arange(MAX_BATCHES, dtype=np.int64)


class Batched:
    """Keeps at most `MAX_BATCHES` batches, by doubling their length. `sizes` counts the samples in each.

    Arrays are replaced and never written to, so a shallow copy is an independent one.
    """

    def __init__(self) -> None:
        self.sizes = np.zeros(0, dtype=np.int64)
        self.count = 0

    def __copy__(self) -> Self:
        """Several times faster than the usual way, which a sweep takes twice for each window."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def residuals(self, sums: np.ndarray, expected: np.ndarray | None = None) -> np.ndarray:
        """Each batch's sum less its share of the total, scaled so that the squares add up to the total's variance.

        That holds where a batch outlasts the correlation time. `expected` is a known trend, taken out first.
        """
        share = (self.sizes / self.count).reshape(-1, *[1] * (sums.ndim - 1))
        sums = sums if expected is None else sums - expected
        return (sums - share * sums.sum(axis=0)) / np.sqrt(np.maximum(1 - share, 1e-12))

    def _new_sizes(self, count: int) -> np.ndarray:
        """How many of `count` new samples each of their batches takes."""
        length = _batch_length(self.count + count)
        return _cut_into_batches(self.count % length, count, length)

    def _take_in(self, sizes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Count in batches of the new `sizes`, which add up to `count`, and join those that now share a batch.

        Gives the batch that each old one goes into, and the same for each new one.
        """
        old = len(self.sizes)
        self.count += count
        if not old:
            self.sizes = sizes.copy()  # other windows are given the same array
            return _EACH_BY_ITSELF[:0], _EACH_BY_ITSELF[: len(sizes)]
        self.sizes, rows = _regrouped(self.sizes, sizes, _batch_length(self.count))
        return rows[:old], rows[old:]


@lru_cache(maxsize=64)  # a window's histogram and its moments ask for the same
def _cut_into_batches(begun: int, count: int, length: int) -> np.ndarray:
    """The sizes of the batches of `length` that `count` samples go into, if the first has `begun` already."""
    sizes = np.full((begun + count + length - 1) // length, length, np.int64)
    sizes[0] -= begun
    sizes[-1] -= -(begun + count) % length
    return sizes


@compiled
def _regrouped(old_sizes: np.ndarray, new_sizes: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Batches that begin within the same stretch of `length` samples become one."""
    rows = np.empty(len(old_sizes) + len(new_sizes), np.int64)
    sizes = np.zeros(len(rows), np.int64)
    row, stretch, begins_at = -1, -1, 0
    for batch in range(len(rows)):
        size = old_sizes[batch] if batch < len(old_sizes) else new_sizes[batch - len(old_sizes)]
        if begins_at // length != stretch:
            row, stretch = row + 1, begins_at // length
        rows[batch] = row
        sizes[row] += size
        begins_at += size
    return sizes[: row + 1].copy(), rows


def _batch_length(count: int) -> int:
    """The least power of two that puts `count` samples into `MAX_BATCHES`."""
    return 1 << ((count - 1) // MAX_BATCHES).bit_length()
