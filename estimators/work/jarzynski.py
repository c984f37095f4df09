"""Jarzynski 1997: exp(-dA) is the mean of exp(-W). It reads high until the rare low works have been seen."""

import numpy as np
from numpy.typing import ArrayLike

from .validation import finite_work


class Jarzynski:
    """The free-energy change along the direction pulled, from each pull's work in kT."""

    def __init__(self) -> None:
        self.count = 0
        self._log_sums = np.full(2, -np.inf)  # of exp(-W) and exp(-2 W)

    def update(self, work: ArrayLike) -> None:
        """Add the work (kT) of one pull or of several."""
        work = finite_work(work)
        if work.size:
            weights = np.exp(work.min() - work)
            sums = np.log([weights.sum(), weights @ weights]) - work.min() * np.array([1, 2])
            self._log_sums = np.logaddexp(self._log_sums, sums)
            self.count += work.size

    def merge(self, other: "Jarzynski") -> None:
        """Add the pulls of another accumulator."""
        self._log_sums = np.logaddexp(self._log_sums, other._log_sums)
        self.count += other.count

    def read(self) -> float:
        """The free-energy change in kT; NaN before the first pull."""
        return float(np.log(self.count) - self._log_sums[0]) if self.count else np.nan

    @property
    def effective_pulls(self) -> float:
        """How many pulls carry the average (Kish's effective sample size)."""
        return float(np.exp(2 * self._log_sums[0] - self._log_sums[1])) if self.count else 0.0
