"""A bead's measured noise beside what its trap allows, and what averaging or a filter would leave of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq


@dataclass(frozen=True)
class Trend:
    """How the measured and the predicted variance change from low forces to high, with their standard errors.

    All are shares of the mean predicted variance. A tether stiffens as it is stretched, so both should fall.
    `leverage` turns a change in proportion to the force squared into its size at the high forces, counted from zero.
    """

    measured: float
    measured_error: float
    predicted: float
    predicted_error: float
    leverage: float

    def surplus(self, scale: float = 1.0) -> tuple[float, float]:
        """The measured change less `scale` times the predicted one, and its standard error."""
        error = np.hypot(self.measured_error, scale * self.predicted_error)
        return self.measured - scale * self.predicted, float(error)

    @property
    def softening(self) -> tuple[float, float]:
        """The variance lost at high forces to a trap that softens as the force squared, and its standard error."""
        surplus, error = self.surplus()
        return -surplus * self.leverage, error * self.leverage


@dataclass(frozen=True)
class ThermalNoise:
    """Variances are given as shares of the one that the stated stiffness predicts.

    `fast` leaves out slow wander and `total` includes it; `error` is the relative standard error of either.
    `correlation` is that of the fast part between samples 1, 2 and 3 apart, each known to `correlation_error`.
    `predicted` is the predicted variance of the force over kT k, which is 1 for a free bead. `trend` is known
    only from pulls. `interval` is the time between samples, in seconds.
    """

    fast: float
    total: float
    error: float
    correlation: tuple[float, ...]
    correlation_error: float
    predicted: float
    trend: Trend | None = None
    interval: float = np.inf

    @property
    def rounding(self) -> float:
        """By how many standard errors the correlation is rounder at short lags than a single exponential.

        Averaging and filters round it. A bead alone gives zero, and any added noise gives less.
        """
        first, second = self.correlation[:2]
        return (first**2 - second) / self.correlation_error

    @property
    def white_share(self) -> float:
        """The share of `fast` that the correlation, traced back to a lag of zero, does not account for."""
        first, second, third = self.correlation[:3]
        if second < 10 * self.correlation_error or abs(third - second**2 / first) > 3 * self.correlation_error:
            return np.nan  # too faint, or not one exponential
        return 1 - first**2 / second

    @property
    def plateau(self) -> float:
        """The integral of the force's autocovariance over kT k, in seconds. Averaging and filters leave it as it is.

        A free bead's is its friction over k. Only the correlation at the first three lags is counted.
        """
        return self.fast * self.predicted * self.interval * (0.5 + sum(self.correlation))

    @property
    def if_one_bead_averaged(self) -> float:
        """What `fast` would be, with this correlation, in block averages of one bead's force in two equal traps."""
        return kept_by_averaging(self.correlation[0], (1.0, self.predicted)) / self.predicted

    def rescaled(self, force: float, stiffness: float) -> "ThermalNoise | None":
        """The noise with the force and the stated stiffness multiplied so. None if no variance is then predicted."""
        predicted = stiffness - (1 - self.predicted) * force
        if not predicted > 0:
            return None
        gain = force**2 * self.predicted / predicted
        return replace(
            self, fast=self.fast * gain, total=self.total * gain, predicted=predicted / stiffness, trend=None
        )

    @property
    def force_scale(self) -> float:
        """How many times too high the force would read, if the stiffness were right and that were the whole cause.

        With s for that, variance / s^2 + slope / s = kT k.
        """
        variance, slope = self.fast * self.predicted, 1 - self.predicted
        return float(slope + np.sqrt(slope**2 + 4 * variance)) / 2


def kept_by_averaging(correlation: float, modes: Sequence[float] = (1.0,)) -> float:
    """The variance that is left in block averages of a bead's motion whose neighbours have this `correlation`.

    `modes` are the variances before averaging. Each mode relaxes in a time that is in proportion to its variance.
    """
    variances = np.array(modes)
    if not 1e-6 < correlation < 0.999:
        return float(variances.sum() * (correlation > 0.5))

    def kept(length: float) -> float:  # of a block, in relaxation times of a mode with a variance of 1
        lengths = length / variances
        return float(variances @ (2 * (lengths + np.expm1(-lengths)) / lengths**2))

    def mismatch(length: float) -> float:
        return float(variances @ (np.expm1(-length / variances) * variances / length) ** 2) / kept(length) - correlation

    return kept(float(brentq(mismatch, 1e-4 * variances.min(), 1e7, full_output=True)[0]))


def kept_by_filter(correlation: float) -> float:
    """The share of a bead's variance that is left by a far slower one-pole filter which gives this `correlation`."""
    return (1 - correlation) / (1 + correlation)
