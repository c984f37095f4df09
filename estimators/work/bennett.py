"""Bennett 1976, applied to work by Crooks 2000. It always gives a number: check `overlap` before using it.

With W and R the work of a forward and of a reverse pull, and nf and nr their numbers, dA solves

    sum of 1 / (1 + (nf/nr) exp(W - dA))  =  sum of 1 / (1 + (nr/nf) exp(R + dA))

Each term is a logistic function, called the pull's acceptance. The `imbalance` is ln of the left sum over the right.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit

from .validation import finite_work

_BRACKET_MARGIN = 50  # kT beyond the extreme works
_TOLERANCE = 1e-10  # kT
_MOST_STEPS = 200
_RESAMPLE_LAST_STEP = 1e-3  # kT: Newton's error is about the square of its last step
_RESAMPLE_LONGEST_STEP = 4  # kT
_RESAMPLE_MOST_STEPS = 50
_LARGEST_EXPONENT = 300  # keeps an exponential finite


class Bennett:
    """A(high end) - A(low end) from the work (kT) done on the molecule in forward and in reverse pulls."""

    def __init__(self) -> None:
        self._forward = np.empty(0)
        self._reverse = np.empty(0)
        self._solved: float | None = None

    def update(self, forward: ArrayLike = (), reverse: ArrayLike = ()) -> None:
        """Add the work (kT) of some forward pulls, some reverse ones, or both."""
        forward, reverse = finite_work(forward), finite_work(reverse)
        self._forward = np.concatenate([self._forward, forward])
        self._reverse = np.concatenate([self._reverse, reverse])
        self._solved = None

    def merge(self, other: "Bennett") -> None:
        """Add the pulls of another accumulator."""
        self.update(other._forward, other._reverse)

    def read(self) -> float:
        """The free-energy change in kT; NaN until there is a pull each way."""
        if self._solved is None:
            self._solved = self._solve() if self._forward.size and self._reverse.size else np.nan
        return self._solved

    @property
    def overlap(self) -> float:
        """1 where the distributions of W and -R coincide, and 0 where they are far apart (or one is empty)."""
        if np.isnan(self.read()):
            return 0.0
        sides = self._log_odds(self.read())
        shared = sum(float((expit(log_odds) * expit(-log_odds)).sum()) for log_odds in sides)  # of f (1 - f)
        return min(1.0, shared * (1 / self._forward.size + 1 / self._reverse.size))

    def resample(self, forward_counts: np.ndarray, reverse_counts: np.ndarray) -> np.ndarray:
        """The estimate (kT) for each row of counts, which say how often a resample draws each pull."""
        odds_against = [
            np.exp(np.clip(-log_odds, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            for log_odds in self._log_odds(self.read())
        ]
        # Newton's method on all resamples at once, for each one's shift from the data's own estimate.
        shift = np.zeros(len(forward_counts))
        active = np.arange(len(shift))
        for iteration in range(_RESAMPLE_MOST_STEPS):
            imbalance, slope = np.zeros(len(active)), np.zeros(len(active))
            for sign, counts, odds in zip((1, -1), (forward_counts, reverse_counts), odds_against, strict=True):
                # acceptance = 1 / (1 + odds exp(-sign shift)), in place. At first, one row serves every resample.
                acceptance = np.exp(-sign * shift[active, None]) * odds if iteration else odds[None, :].copy()
                acceptance += 1
                np.reciprocal(acceptance, out=acceptance)
                drawn = (counts if len(active) == len(shift) else counts[active]) * acceptance
                total = drawn.sum(axis=1)
                imbalance += sign * np.log(total)
                slope += 1 - np.vecdot(drawn, acceptance) / total
            step = np.clip(imbalance / np.maximum(slope, 1e-9), -_RESAMPLE_LONGEST_STEP, _RESAMPLE_LONGEST_STEP)
            shift[active] -= step
            active = active[np.abs(step) > _RESAMPLE_LAST_STEP]
            if not active.size:
                break
        return self.read() + shift

    def _log_odds(self, delta: float) -> tuple[np.ndarray, np.ndarray]:
        """The log odds of each forward and each reverse pull's acceptance, if dA is `delta`."""
        shift = delta - np.log(self._forward.size / self._reverse.size)
        return shift - self._forward, -shift - self._reverse

    def _imbalance(self, delta: float) -> tuple[float, float]:
        """The imbalance if dA is `delta`, and its slope."""
        imbalance = slope = 0.0
        for sign, log_odds in zip((1, -1), self._log_odds(delta), strict=True):
            log_acceptance = log_expit(log_odds)
            weights = np.exp(log_acceptance - log_acceptance.max())
            imbalance += sign * (log_acceptance.max() + np.log(weights.sum()))
            slope += weights @ expit(-log_odds) / weights.sum()
        return imbalance, slope

    def _solve(self) -> float:
        """Newton's method on the imbalance, with bisection wherever it leaves its bracket."""
        both = np.concatenate([self._forward, -self._reverse])
        low, high = both.min() - _BRACKET_MARGIN, both.max() + _BRACKET_MARGIN
        delta = (self._forward.mean() - self._reverse.mean()) / 2
        for _ in range(_MOST_STEPS):
            imbalance, slope = self._imbalance(delta)
            if imbalance > 0:
                high = delta
            else:
                low = delta
            step = imbalance / max(slope, 1e-12)
            if abs(step) < _TOLERANCE or high - low < _TOLERANCE * max(1, abs(delta)):
                break
            delta = delta - step if low < delta - step < high else (low + high) / 2
        return float(delta)
