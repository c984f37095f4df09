"""The free energy at every clamp, by maximum likelihood over all pairs of clamps and all lags.

`likelihood` has the model and its errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .counts import ReleaseCounts
from .likelihood import Likelihood, batch_influence, unseen_covariance
from .pairs import ClampPairs

LARGEST_SCATTER = 0.4  # spreads: first samples scattered more widely than this cannot be corrected for
_NEGLIGIBLE_OFFSET = 1e-3  # spreads


@dataclass(frozen=True)
class ReleaseFit:
    """`energy` (kT) is known over the largest set of clamps linked in both directions, and is NaN elsewhere.

    `piece` labels each such set. `influence` (clamps, batches, clamps) is how far each batch of each clamp's
    releases moved the profile, and `unseen_covariance` what this scatter misses where transitions or releases
    are few. `counting_covariance` is what independent samples would give.
    """

    energy: np.ndarray
    piece: np.ndarray
    influence: np.ndarray
    unseen_covariance: np.ndarray
    counting_covariance: np.ndarray
    half_width: float
    systematic: np.ndarray  # kT, from correcting for the scatter of first samples

    def covariance(self) -> np.ndarray:
        rows = self.influence.reshape(-1, len(self.energy))
        return rows.T @ rows + self.unseen_covariance


def fit_profile(clamps: ReleaseCounts, half_width: float | None = None, groups: slice = slice(None)) -> ReleaseFit:
    """Counts within `half_width` of each clamp are used, by default as far as a typical release spreads."""
    spread = clamps.spread
    half_width = half_width or spread
    offset, variances = clamps.start_offset()
    variance = float(np.average(variances, weights=clamps.releases))
    starts_on_clamp = max(np.abs(offset).max(), np.sqrt(variance)) < _NEGLIGIBLE_OFFSET * spread
    beyond_correction = variance > (LARGEST_SCATTER * spread) ** 2
    if starts_on_clamp or beyond_correction:
        return _fit(clamps, half_width, groups)
    plain = _fit(_shifted(clamps, offset), half_width, groups)
    known = np.isfinite(plain.energy)
    if known.sum() < 2:
        return plain
    # To first order, a blur of variance v on a slope G' looks like a displacement by v G' / 2.
    slope = np.interp(clamps.position, clamps.position[known], np.gradient(plain.energy[known], clamps.position[known]))
    fit = _fit(_shifted(clamps, offset + variance * slope / 2), half_width, groups)
    return replace(fit, systematic=np.nan_to_num(fit.energy - plain.energy) / 2)


def _shifted(clamps: ReleaseCounts, offset: np.ndarray) -> ReleaseCounts:
    counts = [clamps.grid.shifted(row, by).astype(np.float32) for row, by in zip(clamps.counts, offset, strict=True)]
    return replace(clamps, counts=np.stack(counts))


def _fit(clamps: ReleaseCounts, half_width: float, groups: slice) -> ReleaseFit:
    size = len(clamps.position)
    pairs = ClampPairs.of(clamps, half_width, groups)
    piece = _pieces(pairs, size)
    largest = np.lexsort((np.bincount(piece, clamps.releases), np.bincount(piece)))[-1]  # by clamps, then releases
    fitted = piece == largest
    pairs = pairs.only(fitted[pairs.low] & fitted[pairs.high])
    likelihood = Likelihood(pairs, fitted)
    if not (len(pairs.low) and likelihood.maximise()):
        return _no_fit(piece, half_width)
    return ReleaseFit(
        energy=np.where(fitted, likelihood.energy, np.nan),
        piece=piece,
        influence=batch_influence(clamps, likelihood),
        unseen_covariance=unseen_covariance(clamps, likelihood),
        counting_covariance=likelihood.covariance,
        half_width=half_width,
        systematic=np.zeros(size),
    )


def _no_fit(piece: np.ndarray, half_width: float) -> ReleaseFit:
    size = len(piece)
    return ReleaseFit(
        energy=np.full(size, np.nan),
        piece=piece,
        influence=np.zeros((size, 1, size)),
        unseen_covariance=np.zeros((size, size)),
        counting_covariance=np.zeros((size, size)),
        half_width=half_width,
        systematic=np.zeros(size),
    )


def _pieces(pairs: ClampPairs, size: int) -> np.ndarray:
    """The likelihood has a maximum only among clamps that can each be reached from every other."""
    up, down = pairs.arrivals()
    source = np.concatenate([pairs.low[up], pairs.high[down]])
    target = np.concatenate([pairs.high[up], pairs.low[down]])
    transitions = coo_array((np.ones(len(source)), (source, target)), shape=(size, size))
    _, piece = connected_components(transitions, connection="strong")
    return piece
