"""The second cumulant: dA = mean(W) - var(W) / 2. Exact for Gaussian work, and biased for any other."""

import numpy as np
from numpy.typing import ArrayLike

from .validation import finite_work


class Cumulant:
    """The free-energy change along the direction pulled, from each pull's work in kT."""

    def __init__(self) -> None:
        self.count = 0
        self._mean = 0.0
        self._squares = 0.0  # the sum of (W - mean)^2

    def update(self, work: ArrayLike) -> None:
        """Add the work (kT) of one pull or of several."""
        work = finite_work(work)
        if work.size:
            self._add(work.size, float(work.mean()), float(work.var() * work.size))

    def merge(self, other: "Cumulant") -> None:
        """Add the pulls of another accumulator."""
        if other.count:
            self._add(other.count, other._mean, other._squares)

    def read(self) -> float:
        """The free-energy change in kT, with the unbiased variance; NaN before the second pull."""
        return self._mean - self._squares / (self.count - 1) / 2 if self.count > 1 else np.nan

    def _add(self, count: int, mean: float, squares: float) -> None:
        """Pool with the count, mean and sum of squares of more pulls."""
        total, shift = self.count + count, mean - self._mean
        self._squares += squares + shift**2 * self.count * count / total
        self._mean += shift * count / total
        self.count = total
