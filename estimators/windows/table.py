"""Several umbrella windows' histograms on one grid: what DESA and WHAM start from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .histogram import WindowHistogram

_LONGEST_HOLE = 500  # bins; a longer stretch that no window reaches is cut down to one empty bin
_FEWEST_SHARED = 3.0  # samples that two windows must have in common to be joined
_NEGATIVE_CENTRE = 1 / 16  # of the period below zero, so that a window aimed at zero does not count


class WindowTable:
    """Windows under the biases `stiffness` (x - `centres`)^2 / 2, in kT. `width` defaults to the widest bins.

    A window reaches few of the bins `x`, so the table is a list of entries: `window`, `bin`, `counts`, and
    `offset` from the window's centre. Window j has consecutive bins, in entries `starts[j]` to `starts[j + 1]`.
    """

    def __init__(
        self,
        histograms: Sequence[WindowHistogram],
        centres: ArrayLike,
        stiffness: ArrayLike,
        width: float | None = None,
        period: float | None = None,
    ) -> None:
        self.centres = np.asarray(centres, dtype=float)
        if not histograms or self.centres.shape != (len(histograms),) or not all(h.count for h in histograms):
            raise ValueError("give at least one window, each with a centre and a histogram that holds samples")
        self.stiffness = np.broadcast_to(np.asarray(stiffness, dtype=float), self.centres.shape)
        self.width = width or max(histogram.width for histogram in histograms)
        self.period = period
        firsts, self.batches = zip(*(histogram.rebinned(self.width) for histogram in histograms), strict=True)
        lengths = [batches.shape[1] for batches in self.batches]
        self.starts = np.concatenate([[0], np.cumsum(lengths)])
        self.window = np.repeat(np.arange(len(lengths)), lengths)
        self.counts = np.concatenate([batches.sum(axis=0, dtype=float) for batches in self.batches])

        # Each entry's lower edge, in bin widths.
        edge = np.arange(len(self.window)) + (np.array(firsts) - self.starts[:-1])[self.window]
        self.offset = (edge + 0.5) * self.width - self.centres[self.window]
        mean_offset = np.bincount(self.window, self.counts * self.offset) / np.bincount(self.window, self.counts)
        whole_periods = self.wrapped(mean_offset) - mean_offset  # that bring a window's samples nearest its centre
        self.offset += whole_periods[self.window]
        self.means = self.centres + self.wrapped(mean_offset)
        grid, self.bin = self._periodic_grid(edge, period) if period else _linear_grid(edge)
        self.x = (grid + 0.5) * self.width

    def wrapped(self, distance: np.ndarray) -> np.ndarray:
        """The shorter way round, on a periodic coordinate."""
        return distance - self.period * np.round(distance / self.period) if self.period else distance

    def summing(self, weights: np.ndarray) -> sparse.csr_array:
        """The matrix that takes a value for each entry to its weighted sum in each bin."""
        return sparse.csr_array((weights, (self.bin, np.arange(len(self.bin)))), shape=(len(self.x), len(self.bin)))

    def by_bin(self, values: np.ndarray) -> np.ndarray:
        """The sum, in each bin, of a value for each entry."""
        return np.bincount(self.bin, values, len(self.x))

    @cached_property
    def overlap(self) -> np.ndarray:
        """For each two windows, about how many samples they have in common: the sum of sqrt(H_j H_k) over bins."""
        roots = sparse.csr_array((np.sqrt(self.counts), (self.window, self.bin)))
        return (roots @ roots.T).toarray()

    @cached_property
    def pieces(self) -> np.ndarray:
        """A label for each window, shared by those that overlap, directly or through others."""
        return connected_components(self.overlap >= _FEWEST_SHARED, directed=False)[1]

    @cached_property
    def joined(self) -> np.ndarray:
        """Which windows belong to the piece with the most samples. Nothing ties its energy to the others'."""
        return self.pieces == np.bincount(self.pieces[self.window], self.counts).argmax()

    def _periodic_grid(self, edge: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
        """One period, about zero if any centre is negative and otherwise from zero.

        Where that would cut an open arc in two, it starts in the opening instead.
        """
        bins = round(period / self.width)
        if not np.isclose(bins * self.width, period):
            raise ValueError("the bins must divide the period; give the histograms the period too")
        first = -(bins // 2) if self.centres.min() < -_NEGATIVE_CENTRE * period else 0
        reached = np.unique((edge - first) % bins)
        steps = np.diff(reached, append=reached[0] + bins)
        reached_across_ends = steps[-1] == 1
        has_opening = steps.max() > max(3, bins / 20)
        if reached_across_ends and has_opening:
            middle = first + reached[steps.argmax()] + steps.max() // 2
            first = middle - bins if middle > bins // 4 else middle
        return first + np.arange(bins), (edge - first) % bins


def entries_of(table: WindowTable, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries of each of these windows in turn, and for each entry its window's place in `windows`."""
    lengths = np.diff(table.starts)[windows]
    turn = np.arange(len(windows)).repeat(lengths)
    return table.starts[windows][turn] + np.arange(len(turn)) - (lengths.cumsum() - lengths)[turn], turn


def _linear_grid(edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower edges of the bins, and each entry's place among them."""
    reached = np.unique(edge)
    holes = []
    for index in np.flatnonzero(np.diff(reached) > 1):
        low, high = reached[index], reached[index + 1]
        holes.append(np.arange(low + 1, high if high - low <= _LONGEST_HOLE else low + 2))
    grid = np.sort(np.concatenate([reached, *holes]))
    return grid, np.searchsorted(grid, edge)
