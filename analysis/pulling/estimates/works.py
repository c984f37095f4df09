"""The work of the pulls in use, and how much each pull counts in the data and in each bootstrap resample."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ....estimators.work.bennett import Bennett
from ....estimators.work.minh_adib import log_factors
from ...setup import RESAMPLES
from ..stream.ramp import speed_groups

FEWEST_PULLS = 10  # in all, for an estimate to be trusted
FEWEST_EFFECTIVE_PULLS = 8.0  # for an estimate to converge
FEWEST_EACH_WAY = 3  # pulls, for the two directions to be compared
WIDEST_USEFUL = 15.0  # kT: a free energy whose interval reaches farther than this is no estimate
_FEWEST_BINS, _MOST_BINS = 3, 40  # of a histogram
_FAR_APART = 6.0  # kT of hysteresis

_MOST_UNPAIRED = 0.25  # the largest share of pulls that may lack a partner
_FEWEST_PAIRS = 5

_LARGEST_EXPONENT = 50  # of the change in a pull's weight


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
        """The sign of the direction that has more pulls; forward in a tie."""
        return 1 if len(self.forward) >= len(self.reverse) else -1

    @cached_property
    def hysteresis(self) -> float:
        """The mean work lost in a cycle (kT). Needs a pull each way."""
        return float(self.forward.mean() + self.reverse.mean())

    @cached_property
    def hysteresis_error(self) -> float:
        """The standard error of the hysteresis (kT). Needs two pulls each way."""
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
        if not self.fewest:
            return False
        if self.fewest < FEWEST_EACH_WAY:  # too few to show their spread, but by Crooks its variance is the hysteresis
            by_chance = 3 * np.sqrt(abs(self.hysteresis) * (1 / len(self.forward) + 1 / len(self.reverse)))
        else:
            by_chance = stdtrit(len(self) - 2, 0.99) * self.hysteresis_error
        disjoint = self.forward.min() > -self.reverse.min()
        return bool(self.hysteresis - by_chance > _FAR_APART and (disjoint or self.pulls_in_overlap < 1))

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


def pair_by_speed(works: Works, paces: np.ndarray, target: float) -> np.ndarray:
    """A mask of the pulls that Bennett's estimate and the two-way profiles may use.

    Crooks's theorem pairs a pull with its own reverse, so both directions need the same mix of speeds.
    Where too few pulls pair up, these are the pulls in the slower direction.
    """
    everything = np.ones(len(paces), bool)
    if works.fewest < FEWEST_EACH_WAY or not (paces > 0).all():
        return everything
    if works.hysteresis < target:  # near equilibrium the speed makes no difference
        return everything
    group = speed_groups(paces)
    forward, reverse = (np.bincount(group[works.sign == sign], minlength=group.max() + 1) for sign in (1, -1))
    unpaired_share = np.abs(forward / forward.sum() - reverse / reverse.sum()).sum() / 2
    if unpaired_share <= _MOST_UNPAIRED:
        return everything
    pairs = np.minimum(forward, reverse)
    if pairs.sum() < _FEWEST_PAIRS:
        slower = max((1, -1), key=lambda sign: np.median(paces[works.sign == sign]))
        return works.sign == slower
    is_paired = np.zeros(len(paces), bool)
    for speed in np.flatnonzero(pairs):
        for sign in (1, -1):
            alike = np.flatnonzero((group == speed) & (works.sign == sign))
            is_paired[alike[: pairs[speed]]] = True
    return is_paired


@dataclass(frozen=True)
class PullWeights:
    """Minh and Adib's factor for each pull of `works`, and then for those whose directions are `non_crossing`.

    No pull the other way could retrace one that does not cross, so its factor is that of infinite work: 1 / nf forward,
    and exp(-dA) / nr in reverse. This is the extended fluctuation relation (Junier et al. 2009): such pulls count among
    the attempts, which adds ln(share of reverse pulls that cross / share of forward pulls that do) to Bennett's dA.
    """

    works: Works
    non_crossing: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @cached_property
    def factors(self) -> np.ndarray:
        return self._factors(np.array(self.works.bennett.read()))

    @cached_property
    def draws(self) -> np.ndarray:
        """How often each resample draws each pull, as (resamples, pulls). The share that cross varies too."""
        rng = np.random.default_rng([self.works.seed, 3])
        draws = rng.poisson(1.0, (RESAMPLES, len(self.non_crossing))).astype(float)
        for sign in np.unique(self.non_crossing):
            crossing = len(self.works.of(sign))
            draws[:, self.non_crossing == sign] *= crossing / rng.gamma(crossing, size=(RESAMPLES, 1))
        return np.hstack([self.works.draws, draws])

    @cached_property
    def resampled(self) -> np.ndarray:
        """How each resample changes each pull's weight, as (resamples, pulls)."""
        if not self.works.fewest:
            return self.draws
        changed = self._factors(self.works.resampled_bennett[:, None]) - self.factors
        return self.draws * np.exp(np.clip(changed, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

    def resampled_energies(self, energy: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The resamples of -ln of a weighted sum, from its value and each pull's share of it."""
        with np.errstate(divide="ignore"):
            return energy - np.log(self.resampled @ shares)

    def _factors(self, delta: np.ndarray) -> np.ndarray:
        works = self.works
        crossing = np.where(self.non_crossing > 0, len(works.forward), len(works.reverse))
        non_crossing = -np.log(crossing) - (self.non_crossing < 0) * np.nan_to_num(delta)
        return np.concatenate([log_factors(works.sign, works.total, delta), non_crossing], axis=-1)


def histogram_bins(values: int) -> int:
    return int(np.clip(np.sqrt(values) + 2, _FEWEST_BINS, _MOST_BINS))
