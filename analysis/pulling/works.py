"""The work of the pulls in use, and its bootstrap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ...estimators.work.bennett import Bennett
from ...protocol.protocols.pulling import Direction
from ..setup import RESAMPLES

DIRECTIONS: dict[int, Direction] = {1: "forward", -1: "reverse"}
FEWEST_PULLS = 10  # in all, for an estimate to be trusted
FEWEST_EFFECTIVE_PULLS = 8.0  # for an estimate to converge
FEWEST_EACH_WAY = 3  # pulls, for the two directions to be compared
_FAR_APART = 6.0  # kT of hysteresis


@dataclass(frozen=True)
class Works:
    """Each pull's `sign` (1 forward, -1 reverse) and `total` work over the range (kT), in the order pulled."""

    sign: np.ndarray
    total: np.ndarray
    seed: int

    def __len__(self) -> int:
        return len(self.sign)

    def take(self, pulls: np.ndarray | slice) -> "Works":
        return Works(self.sign[pulls], self.total[pulls], self.seed)

    def of(self, sign: int) -> np.ndarray:
        """The total work of each pull in one direction."""
        return self.forward if sign > 0 else self.reverse

    @cached_property
    def forward(self) -> np.ndarray:
        return self.total[self.sign > 0]

    @cached_property
    def reverse(self) -> np.ndarray:
        return self.total[self.sign < 0]

    @property
    def fewest(self) -> int:
        """The number of pulls in the direction that has fewer."""
        return min(len(self.forward), len(self.reverse))

    @property
    def commoner_sign(self) -> int:
        """Of the direction that has more pulls; forward in a tie."""
        return 1 if len(self.forward) >= len(self.reverse) else -1

    @cached_property
    def hysteresis(self) -> float:
        """The mean work lost in a cycle (kT). Needs a pull each way."""
        return float(self.forward.mean() + self.reverse.mean())

    @cached_property
    def hysteresis_error(self) -> float:
        """Its standard error (kT). Needs two pulls each way."""
        return float(np.sqrt(sum(side.var(ddof=1) / len(side) for side in (self.forward, self.reverse))))

    @cached_property
    def bennett(self) -> Bennett:
        bennett = Bennett()
        bennett.update(self.forward, self.reverse)
        return bennett

    @property
    def pulls_in_overlap(self) -> float:
        """Bennett's sum of f (1 - f), which counts the pulls where the two distributions overlap."""
        return self.bennett.overlap / (1 / len(self.forward) + 1 / len(self.reverse))

    @property
    def far_apart(self) -> bool:
        """Whether the distributions fail to overlap, and not merely for want of a few more pulls."""
        least_hysteresis = self.hysteresis - stdtrit(len(self) - 2, 0.99) * self.hysteresis_error
        disjoint = self.forward.min() > -self.reverse.min()
        return bool(least_hysteresis > _FAR_APART and (disjoint or self.pulls_in_overlap < 1))

    @cached_property
    def draws(self) -> np.ndarray:
        """How often each resample draws each pull, as (resamples, pulls). Directions are resampled apart."""
        draws = np.zeros((RESAMPLES, len(self)))
        for sign in (1, -1):
            if size := len(self.of(sign)):
                picks = np.random.default_rng([self.seed, sign + 1]).integers(size, size=(RESAMPLES, size))
                picks += size * np.arange(RESAMPLES)[:, None]  # so that one count serves every resample
                draws[:, self.sign == sign] = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
        return draws

    @cached_property
    def resampled_bennett(self) -> np.ndarray:
        """Bennett's estimate (kT) in each resample; NaN with one direction."""
        if not self.fewest:
            return np.full(RESAMPLES, np.nan)
        return self.bennett.resample(self.draws[:, self.sign > 0], self.draws[:, self.sign < 0])
