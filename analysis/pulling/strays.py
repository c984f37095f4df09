"""What the pulls that did not cross between the usual states add to the free-energy difference."""

from dataclasses import dataclass, replace

import numpy as np

from ...estimators.work.minh_adib import energy_and_shares
from ..curve import Z95
from .intervals import RawEstimate
from .weights import PullWeights


@dataclass(frozen=True)
class StrayTerm:
    """All in kT. The pulls that cross give a difference which `shift` turns into that of the whole equilibrium.

    `error` is the half-width that this adds. The truth may lie a further `below` or `above`, if uncertain strays
    should have been counted the other way. `carried_by` is the effective number of strays where they hold most of
    the weight at the end that they reach, and otherwise infinite.
    """

    shift: float = 0.0
    error: float = 0.0
    below: float = 0.0
    above: float = 0.0
    carried_by: float = np.inf

    def applied_to(self, raw: RawEstimate) -> RawEstimate:
        raw = raw.widened(self.error)
        return raw.moved(self.shift, raw.below + self.below, raw.above + self.above)


def stray_term(weights: PullWeights, work: np.ndarray, uncounted: np.ndarray, doubted: np.ndarray) -> StrayTerm:
    """`work` has a row for each pull of `weights`.

    `uncounted` and `doubted` are the directions of the uncertain strays that were not counted, and that were.
    """
    works, crossing = weights.works, len(weights.works)

    def log_attempts(extra: np.ndarray, sign: int) -> float:
        return float(np.log1p(np.count_nonzero(extra == sign) / max(len(works.of(sign)), 1)))

    # Counting a forward stray raises the difference, and counting a reverse one lowers it.
    term = StrayTerm(
        below=log_attempts(uncounted, -1) + log_attempts(doubted, 1),
        above=log_attempts(uncounted, 1) + log_attempts(doubted, -1),
    )
    if not weights.strays.size:
        return term
    with_strays, shares = _difference(weights, work[:, [0, -1]])
    without, _ = _difference(PullWeights(works), work[:crossing, [0, -1]])

    carried_by = np.inf
    for sign, end in ((1, 1), (-1, 0)):
        own = shares[crossing:, end][weights.strays == sign]
        if own.sum() > 0.5:
            carried_by = min(carried_by, own.sum() ** 2 / (own @ own))
    added_variance = max(with_strays[1:].var() - without[1:].var(), 0.0)
    shift = float(with_strays[0] - without[0])
    return replace(term, shift=shift, error=Z95 * np.sqrt(added_variance), carried_by=carried_by)


def _difference(weights: PullWeights, work_at_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A(high) - A(low) in the data and then in each resample, and each pull's share at the two ends."""
    energy, shares = energy_and_shares(weights.factors[:, None] - work_at_ends)
    with np.errstate(invalid="ignore"):
        differences = np.diff(np.vstack([energy, weights.resampled_energies(energy, shares)]))[:, 0]
    return np.where(np.isfinite(differences), differences, differences[0]), shares
