"""One window's statistics."""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...estimators.windows.fluctuation import Fluctuation
from ...estimators.windows.histogram import WindowHistogram
from ..sharing import Shared

_SWEPT = 0.03  # thermal widths: the standard deviation of the trap's position, above which it was moving
_STEEPEST_FOLLOWING = 0.5  # the slope of the trap's mean against the extension
_FEWEST_FOR_PEAK = 1000  # samples
_ONE_WIDTH_APART = math.exp(-1 / 4)
_SMOOTHING = 0.3  # peak widths
_SECOND_PEAK = 0.003  # of the first one's height
_FEWEST_IN_PEAK = 3  # counts in its fullest bin
_DIP = 0.8  # between the two, as a share of the second
_HIGHEST_CORRELATION = 0.9


@dataclass(frozen=True, eq=False)
class Window(Shared):
    """Lengths in nm and `stiffness` in kT/nm^2. Unless it says otherwise, a statistic is along the main axis.

    `direction` is the way the trap came, and `period_shift` the whole periods taken off its stated position.
    """

    histogram: WindowHistogram
    moments: Fluctuation
    stiffness: float
    direction: int
    period_shift: float = 0.0
    tether_lost: bool = False

    def joined_by(self, later: "Window") -> "Window":
        histogram, moments = copy(self.histogram), copy(self.moments)
        histogram.merge(later.histogram)
        moments.merge(later.moments)
        stiffness = self.stiffness + (later.stiffness - self.stiffness) * later.samples / moments.count
        return Window(histogram, moments, stiffness, self.direction, self.period_shift, self.tether_lost)

    @property
    def samples(self) -> int:
        return self.moments.count

    @property
    def thermal_width(self) -> float:
        """The standard deviation of a free bead in this trap."""
        return self.stiffness**-0.5

    @property
    def tension(self) -> float:
        """The mean force, as trap minus extension in thermal widths."""
        return (self.centre - self.mean) / self.thermal_width

    @property
    def centre(self) -> float:
        return self.moments.centre.item(0)

    @property
    def mean(self) -> float:
        return self.moments.mean.item(0)

    @property
    def stated_centre(self) -> float:
        """The trap's position, in the period in which it was given."""
        return self.centre + self.period_shift

    @property
    def stated_mean(self) -> float:
        return self.mean + self.period_shift

    @cached_property
    def sd(self) -> float:
        return math.sqrt(max(0.0, float(self.moments.covariance[0, 0])))

    @cached_property
    def bias(self) -> tuple[float, float]:
        """The centre and stiffness of the fixed trap that acts as this one did while it moved.

        The mean force at x is k (<z> - x), and the trap's mean at x, <z>, is close to a straight line in x.
        """
        slope = self.moments.covariance[0, self.moments.dimensions] / self.sd**2  # cov(x, z) / var(x)
        slope = float(np.clip(slope, -_STEEPEST_FOLLOWING, _STEEPEST_FOLLOWING))
        return (self.centre - slope * self.mean) / (1 - slope), self.stiffness * (1 - slope)

    @cached_property
    def trap_offsets(self) -> np.ndarray:
        """The trap's mean in each batch, from `centre`."""
        batch_means, _ = self.moments.batch_moments()
        return batch_means[:, self.moments.dimensions] - self.centre

    @cached_property
    def swept(self) -> bool:
        return bool(np.std(self.trap_offsets) > _SWEPT * self.thermal_width)

    @cached_property
    def mean_residuals(self) -> np.ndarray:
        """Each batch's part in the error of `mean`, once the pull of the moving trap is taken out."""
        batch_means, _ = self.moments.batch_moments()
        pulled = self.stiffness * self.sd**2 * self.trap_offsets  # d<x>/dz = k var(x)
        excess = batch_means[:, 0] - self.mean - pulled
        return self.moments.residuals(excess * self.moments.sizes) / self.samples

    @cached_property
    def batch_correlation(self) -> float:
        """The correlation of one batch with the next."""
        return lag_one_correlation(self.mean_residuals)

    @cached_property
    def peak_width(self) -> float:
        """The width of the histogram's main peak, as a standard deviation. Below `sd` where there are two peaks."""
        if self.samples < _FEWEST_FOR_PEAK:
            return self.sd
        # Within a Gaussian peak, the number of pairs of samples that lie d apart falls as exp(-d^2 / 4 sd^2).
        counts = self.histogram.counts
        pairs = np.correlate(counts, counts, "full")[len(counts) - 1 :]
        pairs[0] -= self.samples
        beyond = np.flatnonzero(pairs < _ONE_WIDTH_APART * pairs[0])
        if not len(beyond) or not pairs[beyond[0]] > 0:
            return min(self.sd, self.histogram.width / 2)
        distance = beyond[0] * self.histogram.width
        return min(self.sd, distance / math.sqrt(4 * math.log(pairs[0] / pairs[beyond[0]])))

    @cached_property
    def hop(self) -> float:
        """The distance between the histogram's two peaks; NaN where it has one."""
        if self.samples < _FEWEST_FOR_PEAK:
            return math.nan
        x, counts = self.histogram.x, self.histogram.counts
        smooth = gaussian_filter1d(counts, _SMOOTHING * self.peak_width / self.histogram.width + 0.1, mode="constant")
        rim = np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1])
        dip = (smooth < _DIP * rim) & (rim > max(_SECOND_PEAK * smooth.max(), _FEWEST_IN_PEAK))
        if not dip.any():
            return math.nan
        cut = int(np.argmax((rim - smooth) * dip))
        return float(np.average(x[cut:], weights=counts[cut:]) - np.average(x[:cut], weights=counts[:cut]))

    @cached_property
    def skew_and_kurtosis(self) -> tuple[float, float]:
        """Skewness and excess kurtosis; both 0 for a Gaussian, and where the bins are too wide to tell."""
        if self.histogram.width > self.sd:
            return 0.0, 0.0
        share = self.histogram.counts / self.samples
        x = self.histogram.x - share @ self.histogram.x
        variance = max(float(share @ x**2), self.sd**2 / 4)
        squares = x * x
        return float(share @ (squares * x)) / variance**1.5, float(share @ squares**2) / variance**2 - 3

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        return self.moments.derivatives(self.stiffness)

    @cached_property
    def influences(self) -> tuple[np.ndarray, np.ndarray]:
        return self.moments.influences(self.stiffness)


def lag_one_correlation(series: np.ndarray) -> float:
    """The autocorrelation of a series about its own mean, less the bias that comes of its being short."""
    power = float(series @ series)
    raw = float(series[1:] @ series[:-1]) / power if power > 0 else 0.0
    return min(_HIGHEST_CORRELATION, raw + (1 + 3 * raw) / len(series))
