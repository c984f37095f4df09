"""The windows that the estimates use, on one grid, with DESA, WHAM and the noise of their counts."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ...estimators.windows.desa import Desa
from ...estimators.windows.histogram import FEWEST_BINS_IN_PERIOD
from ...estimators.windows.table import WindowTable
from ...estimators.windows.wham import Wham
from ...protocol.limits import MAX_BINS
from ...protocol.wording import Text
from ..setup import RESAMPLES, Setup
from .window import Window
from .wording import windows_text

_MAX_ENTRIES = 30_000  # bins reached, summed over the windows
_MAX_CELLS = 8_000_000  # bins times windows
_NARROW_WINDOWS = 0.1  # the quantile of the peaks' widths that the bins must resolve
_AMPLE_SAMPLES = 1000  # within one such width
_BINS_PER_PEAK_WIDTH = 3.5
_BINS_PER_PEAK_WIDTH_IF_AMPLE = 6
_LEAST_MEAN_VARIANCE = 1e-3  # of what independent samples would give
_TRAP_AT_REST = 1e-6  # thermal widths
_SAME_CENTRE = 0.05  # thermal widths
_LEAST_EXPONENT = -50


class UsedWindows:
    """Arrays named for a statistic have a value for each of `windows`, whose run-wide numbers are `indices`.

    Resampling is a wild bootstrap over batches: each batch's departure from its window's histogram (`residuals`) is
    added back with a random sign (`signs`), and the estimators carry these `count_changes` through to first order.
    """

    def __init__(self, windows: list[Window], indices: list[int], setup: Setup) -> None:
        self.windows, self.indices, self.setup = windows, indices, setup
        self.samples = np.array([window.samples for window in windows], dtype=float)
        self.sd = np.array([window.sd for window in windows])
        self.peak_width = np.array([window.peak_width for window in windows])
        self.thermal_width = np.array([window.thermal_width for window in windows])
        self.centres = np.array([window.stated_centre for window in windows])

        # How well each window's mean is known, given that its samples are correlated.
        self.inflation = _variance_inflation(windows)
        if_independent = self.sd**2 / self.samples
        between_batches = np.array([window.mean_residuals @ window.mean_residuals for window in windows])
        self.mean_variance = np.maximum(between_batches * self.inflation, _LEAST_MEAN_VARIANCE * if_independent)
        self.effective_samples = np.minimum(self.samples, self.sd**2 / self.mean_variance)
        self.effective_share = self.effective_samples / self.samples

        # Student's t for a 95% interval, which usually rests on two windows or more.
        batches = np.array([len(window.trap_offsets) for window in windows])
        self.degrees_of_freedom = np.maximum(2.0, (batches - 1) / self.inflation)
        pooled_freedom = max(3.0, np.median(self.degrees_of_freedom) * min(2, len(windows)))
        self.student_t = float(stdtrit(pooled_freedom, 0.975))

        self.table = self._tabulate()
        self.means = self.on_grid(np.array([window.stated_mean for window in windows]))
        self.desa = Desa(self.table)
        self.wham = Wham(self.table)
        self.effective_counts = self.table.by_bin(self.table.counts * self.effective_share[self.table.window])

        self.residuals = self.residuals_in(self.table)
        self.signs = self._random_signs()
        self.count_changes = self.changes_from(self.signs)

    @property
    def at_one_position(self) -> bool:
        """Whether the trap was at one place along the main axis in every window."""
        return bool(np.ptp(self.centres) < _SAME_CENTRE * self.thermal_width.min())

    def named(self, places: Sequence[int]) -> Text:
        """The windows at these places in `windows`, named by their run-wide numbers."""
        return windows_text([self.indices[j] for j in places])

    def on_grid(self, x: np.ndarray) -> np.ndarray:
        """Positions on a periodic coordinate, moved by whole periods onto the table's bins."""
        period, low = self.table.period, self.table.x[0] - self.table.width / 2
        return (x - low) % period + low if period else x

    def order(self) -> np.ndarray:
        """The windows along the coordinate."""
        return np.argsort(self.means, kind="stable")

    def neighbours(self) -> list[tuple[int, int]]:
        """Each window and the next along the coordinate. Round a circle, the last has the first."""
        order = self.order().tolist()
        following = order[1:]
        if self.table.period and len(order) > 2:
            following.append(order[0])
        return list(zip(order, following, strict=False))

    def pairs(self, steps: tuple[int, ...]) -> np.ndarray:
        """(pairs, 2): each window with those that come so many `steps` after it along the coordinate."""
        order, count = self.order(), len(self.windows)
        places = [
            (first, (first + step) % count)
            for first in range(count)
            for step in steps
            if first + step < count or (self.table.period and count > 2 * step)
        ]
        return order[np.array(places, int).reshape(-1, 2)]

    def residuals_in(self, table: WindowTable) -> list[np.ndarray]:
        """For each window, the noise of its counts by batch and bin."""
        return [_residuals(window, table, j) for j, window in enumerate(self.windows)]

    def changes_from(self, weights: list[np.ndarray]) -> np.ndarray:
        """Changes to the table's counts (entries, columns), from each window's weights (batches, columns)."""
        changes = np.empty((len(self.table.counts), weights[0].shape[1]))
        for own, noise, weight in zip(np.split(changes, self.table.starts[1:-1]), self.residuals, weights, strict=True):
            np.matmul(noise.T, weight, out=own)
        return changes

    def coarsened(self, least: float) -> WindowTable:
        """The table with its bins doubled until they are `least` wide."""
        table, width = self.table, self.table.width
        while width < least and _can_double(width, table.period):
            width *= 2
        if width == table.width:
            return table
        return WindowTable([w.histogram for w in self.windows], table.centres, table.stiffness, width, table.period)

    def _random_signs(self) -> list[np.ndarray]:
        """For each window, ± sqrt(inflation) by batch and resample."""
        rng = self.setup.rng()
        signs = []
        for residuals, inflation in zip(self.residuals, self.inflation, strict=True):
            coins = rng.integers(0, 2, (len(residuals), RESAMPLES), dtype=np.int8)
            signs.append((coins - 0.5) * (2 * math.sqrt(inflation)))
        return signs

    def _tabulate(self) -> WindowTable:
        """The table, on the finest bins that the data call for and the limits allow."""
        histograms = [window.histogram for window in self.windows]
        centres, stiffness = np.array([window.bias for window in self.windows]).T
        centres = centres + [window.period_shift for window in self.windows]
        period = self.setup.period
        covered = sum(len(histogram.x) * histogram.width for histogram in histograms)
        wanted = max(covered / _MAX_ENTRIES, 0.0 if self.setup.bin_width else self._automatic_width())
        most_bins = min(MAX_BINS, _MAX_CELLS / len(histograms))
        width = max(histogram.width for histogram in histograms)
        while _can_double(width, period):
            if width >= wanted:
                table = WindowTable(histograms, centres, stiffness, width, period)
                if len(table.x) <= most_bins:
                    return table
            width *= 2
        return WindowTable(histograms, centres, stiffness, width, period)

    def _automatic_width(self) -> float:
        """The least width of a bin, in nm. It resolves the narrow windows, and is wider with few data."""
        narrow = float(np.quantile(self.peak_width, _NARROW_WINDOWS))
        end_to_end = np.ptp([window.mean for window in self.windows]) + 4 * narrow
        density = self.samples.sum() / min(end_to_end, 4 * self.sd.sum())
        ample = density * narrow > _AMPLE_SAMPLES
        return narrow / (_BINS_PER_PEAK_WIDTH_IF_AMPLE if ample else _BINS_PER_PEAK_WIDTH)


def _residuals(window: Window, table: WindowTable, j: int) -> np.ndarray:
    """A trap that is dz from its centre tilts a batch's histogram by exp(k dz x), which is no error."""
    expected = None
    if np.abs(window.trap_offsets).max() > _TRAP_AT_REST * window.thermal_width:
        entries = slice(table.starts[j], table.starts[j + 1])
        tilt = np.outer(window.stiffness * window.trap_offsets, table.offset[entries])
        expected = table.counts[entries] * np.exp(np.maximum(tilt - tilt.max(axis=1, keepdims=True), _LEAST_EXPONENT))
        expected *= (window.histogram.sizes / expected.sum(axis=1))[:, None]
    return window.histogram.residuals(table.batches[j].astype(float), expected)


def _can_double(width: float, period: float | None) -> bool:
    if not period:
        return True
    bins = round(period / width)
    return bins % 2 == 0 and bins >= 2 * FEWEST_BINS_IN_PERIOD


def _variance_inflation(windows: list[Window]) -> np.ndarray:
    """(1 + r) / (1 - r), by which a correlation r between batches raises each window's variances.

    One window's 16 to 32 batches tell little, so it takes the run's typical r unless its own stands out.
    """
    own = np.array([window.batch_correlation for window in windows])
    typical = max(0.0, float(np.median(own)))
    correlation = np.maximum(typical, own - (1 - own) / 2)
    return (1 + correlation) / (1 - correlation)
