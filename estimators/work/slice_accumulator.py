"""Gathers one pull's weighted samples by slice of the trap and bin of the extension."""

import math

import numpy as np

from .pull import Grid, Slices
from .sample_loops import FIRST_MOMENT, SAMPLES, SECOND_MOMENT, WEIGHT, add_to_slices

_FARTHEST_BIN = 2**52  # a float must hold its number exactly


class SliceAccumulator:
    """Slices are taken in the order of travel. The first is the stretch before the first node, which is no slice."""

    def __init__(self, grid: Grid) -> None:
        assert grid.bin_width
        self._bins_per_length = 1 / grid.bin_width
        self._most_bins = grid.most_nodes
        # For each block that left some slices behind: their sums, and what `add_to_slices` gave.
        self._left_behind: list[tuple[np.ndarray, ...]] = []
        # The slice that the trap is in:
        self._sums = np.zeros(4)
        self._histogram, self._first_bin = np.zeros(0), 0

    def update(self, extension: np.ndarray, weights: np.ndarray, crossings: np.ndarray, centres: np.ndarray) -> bool:
        """A new slice begins at each sample in `crossings`. The `centres` begin with that of the present slice.

        False, with nothing added, if the extension spans more bins than the grid allows.
        """
        if not self._make_room(extension):
            return False
        edges = np.concatenate([[0], crossings, [len(extension)]])
        sums = np.zeros((len(centres), len(self._sums)))
        sums[0] = self._sums
        histogram = self._bins_per_length, self._first_bin, self._histogram
        cells = add_to_slices(extension, weights, edges, centres, *histogram, sums)
        self._sums = sums[-1].copy()
        if len(crossings):
            self._left_behind.append((sums[:-1], *cells))
        return True

    def read(self, sign: int, first_node: int, node_work: np.ndarray) -> Slices | None:
        """The slices that the pull has crossed whole, or None if no sample fell in one.

        `first_node` is counted along the direction of travel.
        """
        if not self._left_behind:
            return None
        sums, cells, bins, weights = (np.concatenate(parts) for parts in zip(*self._left_behind, strict=True))
        sums, cells, bins, weights = sums[1:], cells[1:], bins[cells[0] :], weights[cells[0] :]
        if not len(bins):
            return None
        sampled = np.flatnonzero(cells)
        sums, count = sums[sampled], len(cells)
        total = sums[:, WEIGHT]
        mean = sums[:, FIRST_MOMENT] / total
        with np.errstate(divide="ignore"):
            log_weight = np.log(total / sums[:, SAMPLES]) - node_work[sampled]
        shares = weights / np.maximum(total, 1e-300).repeat(cells[sampled])
        lowest, highest, ascending = int(bins.min()), int(bins.max()), slice(None, None, sign)
        return Slices(
            first=first_node if sign > 0 else -first_node - count,
            offsets=(sampled if sign > 0 else count - 1 - sampled[::-1]).astype(np.int32),
            log_weight=log_weight[ascending].copy(),
            mean=mean[ascending].copy(),
            variance=(sums[:, SECOND_MOMENT] / total - mean**2)[ascending].astype(np.float32),
            cells=cells[sampled][ascending].astype(np.int32),
            first_bin=lowest,
            bin_count=highest - lowest + 1,
            bins=(bins - lowest)[ascending].astype(np.uint16 if highest - lowest < 2**16 else np.uint32),
            shares=shares[ascending].astype(np.float32),
        )

    def _make_room(self, extension: np.ndarray) -> bool:
        """Fit the histogram to these samples and to what it holds."""
        lowest, highest = (math.floor(end * self._bins_per_length) for end in (extension.min(), extension.max()))
        filled = np.flatnonzero(self._histogram)
        if filled.size:
            lowest = min(lowest, self._first_bin + int(filled[0]))
            highest = max(highest, self._first_bin + int(filled[-1]))
        if highest - lowest >= self._most_bins or abs(lowest) > _FARTHEST_BIN:
            return False
        histogram = np.zeros(highest - lowest + 1)
        histogram[filled + (self._first_bin - lowest)] = self._histogram[filled]
        self._histogram, self._first_bin = histogram, lowest
        return True
