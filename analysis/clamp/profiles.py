"""The fitted profile with its band, and its history as the releases came in."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...estimators.releases.counts import BATCHES, ReleaseCounts
from ...estimators.releases.fit import ReleaseFit, fit_profile
from ...protocol.estimate import History, Verdict, known
from ..curve import Z95, Curve
from ..setup import RESAMPLES, Setup
from ..sharing import Cache, Shared

ENOUGH_RELEASES = BATCHES  # at each clamp, before a run can converge

FIRST_MILESTONE = 128  # releases; each later one is at twice as many
MOST_MILESTONES = 10
_SAME_CLAMP = 0.1  # of the least spacing between clamps


def variance_of_differences(covariance: np.ndarray) -> np.ndarray:
    """The variance of G[j] - G[i], for every i and j."""
    own = np.diag(covariance)
    return (own[:, None] + own - 2 * covariance).clip(min=0)


@dataclass(frozen=True)
class FittedClamps:
    """The counts at each clamp, their fit, and what follows from the two."""

    clamps: ReleaseCounts
    fit: ReleaseFit

    @cached_property
    def linked(self) -> np.ndarray:
        return np.isfinite(self.fit.energy)

    def breaks(self) -> list[int]:
        """Each i for which clamps i and i + 1 are not linked in both directions."""
        return np.flatnonzero(np.diff(self.fit.piece)).tolist()

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.fit.covariance()

    @cached_property
    def reference(self) -> int:
        """The best-determined clamp."""
        return int(np.argmin(np.where(self.linked, np.diag(self.covariance), np.inf)))

    @cached_property
    def inflation(self) -> float:
        """How many times the variance exceeds what independent samples would give."""
        counting = np.trace(self.fit.counting_covariance)
        return max(1.0, float(np.trace(self.covariance) / counting)) if counting > 0 else 1.0

    @cached_property
    def lowest_and_highest(self) -> tuple[int, int]:
        """The clamps of least and of greatest free energy."""
        return int(np.nanargmin(self.fit.energy)), int(np.nanargmax(self.fit.energy))

    def variance_shares(self, origin: int) -> np.ndarray:
        """[i, j]: the variance that the releases at clamp i put into G[j] - G[origin]."""
        return np.square(self.fit.influence - self.fit.influence[:, :, [origin]]).sum(axis=1)

    def student_t(self, origin: int) -> np.ndarray:
        """Student's t for each G[j] - G[origin], with Satterthwaite's degrees of freedom."""
        shares = self.variance_shares(origin) + 1e-100
        freedom_by_clamp = (self.clamps.effective_batches - 1).clip(min=1)
        freedom = shares.sum(axis=0) ** 2 / (shares**2 / freedom_by_clamp[:, None]).sum(axis=0)
        return stdtrit(freedom, 0.975)

    def curve(self, setup: Setup, at_best: Verdict) -> Curve:
        position, energy = self.clamps.position, self.fit.energy
        return Curve(
            "extension",
            position.copy(),
            energy,
            energy + _exact_draws(self.covariance, setup.rng()),
            multiplier=self.student_t(self.reference),
            systematic=np.abs(self.fit.systematic - self.fit.systematic[self.reference]),
            reference=self.reference,
            core=(float(position[0]), float(position[-1])),
            at_best=at_best,
        )


def fit_clamps(rows: ReleaseCounts, setup: Setup) -> FittedClamps:
    clamps = rows.as_clamps()
    return FittedClamps(clamps, fit_profile(clamps, stated_half_width(setup)))


def stated_half_width(setup: Setup) -> float | None:
    """How far on each side of a clamp counts are used, if the settings say."""
    return setup.bin_width / 2 if setup.bin_width else None


def _exact_draws(covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws made orthonormal have exactly this covariance, so the band carries no noise of its own."""
    size = len(covariance)
    draws = rng.standard_normal((max(RESAMPLES, size + 1), size))
    orthonormal, _ = np.linalg.qr(draws - draws.mean(axis=0))
    variances, axes = np.linalg.eigh(covariance)
    square_root = (axes * np.sqrt(variances.clip(min=0))) @ axes.T
    return (orthonormal * np.sqrt(len(draws) - 1)) @ square_root


class _EarlierFit(NamedTuple):
    position: np.ndarray
    energy: np.ndarray
    counting_covariance: np.ndarray
    unseen_covariance: np.ndarray


@dataclass(frozen=True)
class Milestone(Shared):
    """The histograms after a number of releases. They are fitted when first asked for, off the path of the samples."""

    releases: int
    rows: ReleaseCounts
    half_width: float | None
    _fitted: Cache[_EarlierFit] = field(default_factory=Cache)

    def on_clamps_of(self, now: FittedClamps) -> tuple[np.ndarray, np.ndarray]:
        """The earlier energy (kT) at today's clamps, NaN at those it lacks, and the variance of each difference."""
        earlier = self._fitted.get(None, self._fit)
        apart = np.abs(now.clamps.position[:, None] - earlier.position)
        nearest = apart.argmin(axis=1)
        same = apart.min(axis=1) <= _SAME_CLAMP * np.diff(now.clamps.position).min()
        covariance = earlier.counting_covariance * now.inflation + earlier.unseen_covariance
        variance = variance_of_differences(covariance)[np.ix_(nearest, nearest)]
        return np.where(same, earlier.energy[nearest], np.nan), variance

    def _fit(self) -> _EarlierFit:
        clamps = self.rows.as_clamps()
        fit = fit_profile(clamps, self.half_width)
        return _EarlierFit(clamps.position, fit.energy, fit.counting_covariance, fit.unseen_covariance)


def history(milestones: list[Milestone], now: FittedClamps) -> History:
    """The rise from the lowest clamp to the highest. Earlier intervals borrow today's allowance for correlation."""
    low, high = now.lowest_and_highest
    releases = int(now.clamps.releases.sum())
    points: list[tuple[float, float, float]] = []
    for milestone in milestones:
        if milestone.releases < releases:
            energy, variance = milestone.on_clamps_of(now)
            points.append((milestone.releases, energy[high] - energy[low], Z95 * np.sqrt(variance[low, high])))
    half = now.student_t(low)[high] * np.sqrt(variance_of_differences(now.covariance)[low, high])
    points.append((releases, now.fit.energy[high] - now.fit.energy[low], half))
    x, value, half = np.array([point for point in points if np.isfinite(point[1])]).T
    return History(
        amount="releases", x=x.tolist(), value=known(value), low=known(value - half), high=known(value + half)
    )
