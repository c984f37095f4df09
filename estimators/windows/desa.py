"""Differential energy surface analysis (La Porta, Denesyuk and de Messieres 2013): dG/dx from each window, averaged.

It needs no self-consistent solution, but cannot integrate across a bin whose neighbour no window reached.
"""

import numpy as np
from scipy import sparse

from .table import WindowTable


class Desa:
    """`gradient` (kT per length; Eq. 9) and `energy` (kT, up to a constant) along `table.x`; NaN where unknown.

    `window_gradients` has Eq. 7 for each of the table's entries. `closure` is the integral of the gradient round
    a periodic coordinate, in kT, before it was made to vanish; None unless the whole circle is known.
    """

    def __init__(self, table: WindowTable) -> None:
        self._table = table
        counts, window = table.counts, table.window
        usable = _has_gradient(table)
        entry = np.flatnonzero(usable)

        # Eq. 7: g_j(x) = -[ln H_j(x + dx) - ln H_j(x - dx)] / (2 dx) - k_j (x - z_j)
        biased_slope = np.log(counts[entry - 1] / counts[entry + 1]) / (2 * table.width)
        self.window_gradients = np.full(len(counts), np.nan)
        self.window_gradients[entry] = biased_slope - table.stiffness[window[entry]] * table.offset[entry]

        # Eq. 8: dG/dx = sum_j H_j g_j / sum_j H_j
        total = table.by_bin(counts * usable)
        divisor = np.maximum(total, 1)[table.bin]
        self._averaging = table.summing(counts * usable / divisor)
        mean = self._averaging @ np.nan_to_num(self.window_gradients)

        # A count moves the mean in two ways: through its neighbours' gradients, and as a weight.
        self._differencing = _differencing(table, entry)
        self._reweighting = table.summing(np.nan_to_num(self.window_gradients - mean[table.bin]) / divisor)

        self._known = total > 0
        self._closed = bool(table.period and self._known.all() and table.joined.all())
        self._path = self._longest_path(table.by_bin(counts * usable * table.joined[window]))
        self.closure = float(mean.sum() * table.width) if self._closed else None
        self.gradient, self.energy = self._integrated(mean)

    def window_response(self, changes: np.ndarray) -> np.ndarray:
        """How `window_gradients` move, to first order, for each column of changes to the table's counts."""
        return self._differencing @ changes

    def response(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How `gradient` and `energy` move, to first order, for each column of changes to the table's counts."""
        return self._integrated((self._averaging @ self._differencing + self._reweighting) @ changes)

    def _longest_path(self, counts: np.ndarray) -> np.ndarray:
        """The bins, in order, of the unbroken stretch with the most samples."""
        order = np.arange(len(counts))
        if self._table.period and not self._closed:
            order = np.roll(order, -int(counts.argmin()))
        filled = counts[order] > 0
        stretch = np.cumsum(~filled)  # a label that changes at each empty bin
        fullest = np.bincount(stretch, counts[order]).argmax()
        return order[filled & (stretch == fullest)]

    def _integrated(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._closed:
            gradient = gradient - gradient.mean(axis=0)
        energy = np.full(gradient.shape, np.nan)
        if len(self._path) > 1:
            slope, width = gradient[self._path], self._table.width
            bend = (np.roll(slope, -1, axis=0) - np.roll(slope, 1, axis=0)) / 2
            if not self._closed:
                bend[0], bend[-1] = slope[1] - slope[0], slope[-1] - slope[-2]
            # Central differences and then trapezoids smooth G by width^2 G'' / 4, which is taken out again.
            energy[self._path] = width * (slope.cumsum(axis=0) - slope / 2 - bend / 4)
        gradient[~self._known] = np.nan
        return gradient, energy


def _has_gradient(table: WindowTable) -> np.ndarray:
    """The entries that hold counts, as both their neighbours in the same window do."""
    counts, window = table.counts, table.window
    usable = np.zeros(len(counts), dtype=bool)
    usable[1:-1] = (window[:-2] == window[2:]) & (counts[:-2] * counts[1:-1] * counts[2:] > 0)
    if table.period:  # the bias has a cusp opposite its centre, which no neighbour may touch
        usable &= np.abs(table.offset) < table.period / 2 - 1.5 * table.width
    return usable


def _differencing(table: WindowTable, entry: np.ndarray) -> sparse.csr_array:
    """The derivative of Eq. 7 at each `entry`, with respect to every count."""
    counts = table.counts
    derivatives = np.concatenate([1 / counts[entry - 1], -1 / counts[entry + 1]]) / (2 * table.width)
    rows, columns = np.tile(entry, 2), np.concatenate([entry - 1, entry + 1])
    return sparse.csr_array((derivatives, (rows, columns)), shape=(len(counts), len(counts)))
