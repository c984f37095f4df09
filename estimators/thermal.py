"""A bead's measured noise beside what its trap allows, and what averaging or a filter would leave of it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq


@dataclass(frozen=True)
class ThermalNoise:
    """Variances are given as shares of the one that the stated stiffness predicts.

    `fast` leaves out slow wander and `total` includes it; `error` is the relative standard error of either.
    `correlation` is that of the fast part between samples 1, 2 and 3 apart, each known to `correlation_error`.
    `predicted` is the predicted variance of the force over kT k, which is 1 for a free bead.
    """

    fast: float
    total: float
    error: float
    correlation: tuple[float, ...]
    correlation_error: float
    predicted: float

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
    def force_scale(self) -> float:
        """How many times too high the force would read, if the stiffness were right and that were the whole cause.

        With s for that, variance / s^2 + slope / s = kT k.
        """
        variance, slope = self.fast * self.predicted, 1 - self.predicted
        return float(slope + np.sqrt(slope**2 + 4 * variance)) / 2


def kept_by_averaging(correlation: float) -> float:
    """The share of a bead's variance that is left in block averages whose neighbours have this `correlation`."""
    if not 1e-6 < correlation < 0.999:
        return float(correlation > 0.5)

    def kept(length: float) -> float:  # of a block, in relaxation times
        return 2 * (length + np.expm1(-length)) / length**2

    def mismatch(length: float) -> float:
        return (np.expm1(-length) / length) ** 2 / kept(length) - correlation

    return kept(float(brentq(mismatch, 1e-4, 1e7, full_output=True)[0]))


def kept_by_filter(correlation: float) -> float:
    """The share of a bead's variance that is left by a far slower one-pole filter which gives this `correlation`."""
    return (1 - correlation) / (1 + correlation)
