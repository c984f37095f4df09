"""The running histogram of one umbrella window."""

import math
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import compiled
from .batches import Batched

_AUTOMATIC_BINS = 256  # the most that a histogram spans
_STATED_BINS = 1024  # the most, where `bin_width` is given
_STATED_PERIODIC_BINS = 4096  # more, since such bins could not double and still divide the period
FEWEST_BINS_IN_PERIOD = 4
_FINEST = 2.0**-30  # the width at first
_RESOLUTION = 2.0**-48  # the least width, over the distance from zero, that a float64 can tell apart
_LARGEST_FACTOR = 2**62  # between two widths; any larger one joins the bins in the same way


class WindowHistogram(Batched):
    """Counts of a window's extension, in bins whose edges are multiples of `width`.

    `width` starts at `bin_width`, or very fine, and doubles whenever the samples span too many bins, so memory is
    bounded and any two histograms can be brought onto one grid. With a `period`, it divides the period.
    """

    def __init__(self, bin_width: float | None = None, period: float | None = None) -> None:
        super().__init__()
        if any(value is not None and not 0 < value < math.inf for value in (bin_width, period)):
            raise ValueError("bin_width and period must be above 0")
        self._most_bins = _STATED_BINS if bin_width else _AUTOMATIC_BINS
        self.width = bin_width or _FINEST
        if period:
            bins = max(FEWEST_BINS_IN_PERIOD, round(period / self.width))
            if not bin_width or bins > _STATED_BINS:
                bins = 1 << (bins.bit_length() - 1)  # down to a power of two, so that the width can double
            self.width = period / bins
            if bin_width:
                self._most_bins = _STATED_PERIODIC_BINS
        self._first_bin = 0  # its lower edge over `width`
        self._batches = np.zeros((0, 0), dtype=np.uint32)

    @property
    def x(self) -> np.ndarray:
        """The bins' centres."""
        return (self._first_bin + 0.5 + np.arange(self._batches.shape[1])) * self.width

    @property
    def counts(self) -> np.ndarray:
        """The number of samples in each bin."""
        return self._batches.sum(axis=0, dtype=float)

    def update(self, extension: ArrayLike) -> None:
        """Add samples, in the order in which they were taken."""
        values = np.asarray(extension, dtype=float).ravel()
        if not values.size:
            return
        low, high = values.item(values.argmin()), values.item(values.argmax())  # quicker than min and max
        if not math.isfinite(high - low):
            raise ValueError("extension must be finite; leave out NaN and infinity")
        sizes = self._new_sizes(len(values))
        rows = self._make_room(low, high, 0.0, sizes, len(values))
        _count(values, self.width, self._first_bin, sizes, rows, self._batches)

    def merge(self, other: "WindowHistogram") -> None:
        """Add a later histogram of the same window, made with the same arguments."""
        if not other.count:
            return
        if math.frexp(self.width)[0] != math.frexp(other.width)[0]:  # not a power of two apart
            raise ValueError("only histograms with the same bin_width and period can be merged")
        other = copy(other) if other is self else other
        rows = self._make_room(*other._end_centres(), other.width, other.sizes, other.count)
        other._add_to(self._batches, rows, self.width, self._first_bin)

    def rebinned(self, width: float) -> tuple[int, np.ndarray]:
        """The first bin's lower edge over `width`, and each batch's counts. `width` is a multiple of its own."""
        factor = round(width / self.width)
        if factor < 1 or not math.isclose(factor * self.width, width):
            raise ValueError(f"width must be a whole multiple of the histogram's own, {self.width:g}")
        if factor == 1 or not self.count:
            return self._first_bin, self._batches
        first, last = self._first_bin // factor, (self._first_bin + self._batches.shape[1] - 1) // factor
        batches = np.zeros((len(self._batches), last - first + 1), np.uint32)
        self._add_to(batches, np.arange(len(batches)), width, first)
        return first, batches

    def _end_centres(self) -> tuple[float, float]:
        return (self._first_bin + 0.5) * self.width, (self._first_bin + self._batches.shape[1] - 0.5) * self.width

    def _make_room(self, low: float, high: float, width: float, sizes: np.ndarray, count: int) -> np.ndarray:
        """Move the counts into a new array, whose bins reach from `low` to `high` and are at least `width` wide.

        It has room for `count` samples in batches of `sizes`, and the answer is the row for each of those.
        """
        if self.count:
            own_low, own_high = self._end_centres()
            low, high = min(low, own_low), max(high, own_high)
        width = max(width, self.width)
        least = max((high - low) / self._most_bins, max(-low, high) * _RESOLUTION)
        if least > width:
            width *= 2.0 ** math.ceil(math.log2(least / width))
        first = math.floor(low / width)
        old_rows, new_rows = self._take_in(sizes, count)
        batches = np.zeros((len(self.sizes), math.floor(high / width) - first + 1), np.uint32)
        if len(old_rows):
            self._add_to(batches, old_rows, width, first)
        self._batches, self.width, self._first_bin = batches, width, first
        return new_rows

    def _add_to(self, batches: np.ndarray, rows: np.ndarray, width: float, first_bin: int) -> None:
        """Add its counts to these `rows` of a table with other bins."""
        factor = min(round(width / self.width), _LARGEST_FACTOR)
        _add_counts(self._batches, self._first_bin, factor, batches, rows, first_bin)


@compiled
def _count(
    values: np.ndarray, width: float, first_bin: int, sizes: np.ndarray, rows: np.ndarray, batches: np.ndarray
) -> None:
    places, last = np.empty(len(values), np.uint32), batches.shape[1] - 1.0
    for i in range(len(values)):
        places[i] = min(values[i] / width - first_bin, last)  # it may be rounded up to the last edge
    begin = 0
    for batch in range(len(sizes)):
        counts, own = batches[rows[batch]], places[begin : begin + sizes[batch]]
        for i in range(len(own)):
            counts[own[i]] += 1
        begin += sizes[batch]


@compiled
def _add_counts(
    counts: np.ndarray, own_first_bin: int, factor: int, batches: np.ndarray, rows: np.ndarray, first_bin: int
) -> None:
    """Each `factor` bins of `counts` make one of `batches`."""
    places = np.empty(counts.shape[1], np.uint32)
    for i in range(len(places)):
        places[i] = (own_first_bin + i) // factor - first_bin
    for batch in range(len(counts)):
        own, row = counts[batch], batches[rows[batch]]
        if factor == 1:  # the usual case, which the compiler can do several bins at a time
            row = row[places[0] :]
            for i in range(len(own)):
                row[i] += own[i]
        else:
            for i in range(len(own)):
                row[places[i]] += own[i]
