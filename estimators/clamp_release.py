"""Free energies from clamp-and-release experiments (Adib 2006), online."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .release_counts import BATCHES, ReleaseCounts
from .release_fit import fit_profile
from .release_grid import BINS, FIRST_LAGS, GROUP_SIZES, Grid, lag_group

_MOST_POSITIONS = 256


@dataclass(frozen=True)
class ClampProfile:
    """`energy` (kT) at each clamp `position`, with a mean of zero, and its `covariance` (kT^2).

    Both are NaN at clamps that releases have not linked, in both directions, to the largest linked set.
    """

    position: np.ndarray
    releases: np.ndarray
    energy: np.ndarray
    covariance: np.ndarray


class ClampAndRelease:
    """Running histograms of where the coordinate goes after release, and the free energy that follows.

    Lengths are in any one unit, and all releases share one sample rate. Memory does not grow with releases.
    The first update in which the coordinate moves sets the span of distances that is resolved.
    """

    def __init__(self) -> None:
        self._rows: ReleaseCounts | None = None
        self._cell = 0.0  # positions within one cell of this width share a row; 0 until there are too many

    @property
    def releases(self) -> int:
        return 0 if self._rows is None else int(self._rows.releases.sum())

    def update(self, clamp: ArrayLike, extension: ArrayLike, lengths: ArrayLike | None = None) -> None:
        """Add whole releases, each beginning with its sample at the instant of release.

        `extension` is one release, a row for each, or releases of the given `lengths` end to end.
        `clamp` is where each was held, or one position for all.
        """
        clamp, extension, lengths = _checked(clamp, extension, lengths)
        if not len(lengths):
            return
        with np.errstate(over="ignore"):
            displacement = (extension - np.repeat(clamp, lengths)).astype(np.float32)
        if not (np.isfinite(displacement.min()) and np.isfinite(displacement.max())):
            raise ValueError("clamp and extension must be finite; leave out the damaged releases")
        starts = lengths.cumsum() - lengths
        if self._rows is None:
            self._rows = ReleaseCounts.empty(Grid.around(_typical(np.delete(displacement, starts))), clamp[:0])
        self._rows = self._rows.with_groups(int(lag_group(lengths.max() - 1)) + 1)
        row = self._rows_of(clamp)
        _count(self._rows, row, displacement, starts, lengths)
        _describe(self._rows, row, clamp, displacement[starts].astype(float), lengths)

    def merge(self, other: Self) -> None:
        """Add the releases of another accumulator, which is left as it is."""
        if (rows := other._rows) is None:
            return
        if self._rows is None:
            self._rows = ReleaseCounts.empty(rows.grid, rows.position[:0])
        if rows.grid != self._rows.grid:
            counts = np.zeros_like(rows.counts)
            np.add.at(counts, (..., self._rows.grid.bins_of(rows.grid)), rows.counts)
            rows = replace(rows, grid=self._rows.grid, counts=counts)
        self._cell = max(self._cell, other._cell)
        self._regroup(self._rows.joined(rows))

    def profile(self, bin_width: float | None = None) -> ClampProfile:
        """The maximum-likelihood profile. `bin_width` is the span around each clamp whose counts are used."""
        if self._rows is None:
            return ClampProfile(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0), np.empty((0, 0)))
        clamps = self._rows.as_clamps()
        fit = fit_profile(clamps, bin_width / 2 if bin_width else None)
        known = np.isfinite(fit.energy)
        covariance = np.where(np.outer(known, known), fit.covariance(), np.nan)
        return ClampProfile(clamps.position.copy(), clamps.releases.copy(), fit.energy, covariance)

    def _keys(self, position: np.ndarray) -> np.ndarray:
        return np.floor(position / self._cell) if self._cell else position

    def _rows_of(self, clamp: np.ndarray) -> np.ndarray:
        """Each position's row, made if it is new."""
        assert self._rows is not None
        keys, wanted = self._keys(self._rows.position), self._keys(clamp)
        row = np.searchsorted(keys, wanted)
        new = np.append(keys, np.nan)[row] != wanted
        if not new.any():
            return row
        self._coarsen(np.concatenate([self._rows.position, clamp[new]]))
        distinct = clamp[np.unique(self._keys(clamp), return_index=True)[1]]
        self._regroup(self._rows.joined(ReleaseCounts.empty(self._rows.grid, distinct)))
        return np.searchsorted(self._keys(self._rows.position), self._keys(clamp))

    def _coarsen(self, position: np.ndarray) -> None:
        """Widen the cells, if there would be too many rows, until half the limit is enough."""
        assert self._rows is not None
        position = np.unique(position)
        if len(np.unique(self._keys(position))) > _MOST_POSITIONS:
            self._cell = self._cell or float(self._rows.grid.distances[0])
            while len(np.unique(self._keys(position))) > _MOST_POSITIONS // 2:
                self._cell *= 2

    def _regroup(self, rows: ReleaseCounts) -> None:
        self._coarsen(rows.position)
        self._rows = rows.pooled(np.unique(self._keys(rows.position), return_inverse=True)[1])


def counts_of(estimator: ClampAndRelease) -> ReleaseCounts | None:
    """The histograms themselves, for the analysis's checks and plots. The next update may change them."""
    return estimator._rows


def _checked(clamp: ArrayLike, extension: ArrayLike, lengths: ArrayLike | None) -> tuple[np.ndarray, ...]:
    clamp, extension = np.asarray(clamp, dtype=float), np.asarray(extension, dtype=float)
    if extension.ndim not in ((1, 2) if lengths is None else (1,)):
        raise ValueError("extension must be one release, a row for each, or one-dimensional with lengths")
    if lengths is None:
        lengths = np.full(len(np.atleast_2d(extension)), extension.shape[-1])
    lengths = np.asarray(lengths, dtype=np.int64)
    if lengths.ndim != 1 or lengths.sum() != extension.size:
        raise ValueError(f"lengths must add up to the {extension.size} samples of extension")
    if lengths.size and lengths.min() < 2:
        raise ValueError("a release needs at least two samples, since the first is the instant of release")
    if clamp.shape not in ((), lengths.shape):
        raise ValueError(f"clamp must be one position, or one for each of the {len(lengths)} releases")
    return np.broadcast_to(clamp, lengths.shape), extension.ravel(), lengths


def _typical(displacement: np.ndarray) -> float:
    distance = np.abs(displacement[displacement != 0])
    if not distance.size:
        raise ValueError("the extension never leaves the clamp in these releases; check the sensor")
    return float(np.quantile(distance, 0.75, method="lower"))


def _count(rows: ReleaseCounts, row: np.ndarray, moved: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
    """Add every sample but each release's first to the histograms."""
    order = np.argsort(row.astype(np.int16), kind="stable")
    added = np.bincount(row, minlength=len(rows.releases))
    turn = np.empty_like(row)
    turn[order] = np.arange(len(row)) + np.repeat(rows.releases - (added.cumsum() - added), added)
    first_cell = (row * BATCHES + turn % BATCHES) * (rows.groups * BINS)
    cell = rows.grid.bins(moved)
    if lengths.min() == lengths.max():
        cell.reshape(len(lengths), -1)[:] += lag_group(np.arange(lengths[0])) * BINS
    else:
        cell += lag_group(np.arange(len(moved)) - np.repeat(starts, lengths)) * BINS
    cell = np.repeat(first_cell, lengths) + cell
    counts, one = rows.counts.reshape(-1), np.uint32(1)
    np.add.at(counts, cell, one)
    np.subtract.at(counts, cell[starts], one)


def _describe(rows: ReleaseCounts, row: np.ndarray, clamp: np.ndarray, start: np.ndarray, lengths: np.ndarray) -> None:
    """Add what is kept of each release besides its samples."""
    size = len(rows.releases)
    rows.releases[:] += np.bincount(row, minlength=size)
    if (aside := clamp - rows.position[row]).any():
        shift = np.bincount(row, aside, size) / rows.releases
        rows.position_squares[:] += (np.bincount(row, aside * aside, size) - rows.releases * shift**2).clip(min=0)
        rows.position[:] += shift
    if start.any():
        start = start.clip(rows.grid.edges[0], rows.grid.edges[-1])
        rows.start_sums[:] += np.column_stack([np.bincount(row, start, size), np.bincount(row, start * start, size)])
    last = lag_group(lengths - 1)
    taken = lengths - FIRST_LAGS[last]
    shortfall = np.bincount(row * rows.groups + last, taken * (GROUP_SIZES[last] - taken) / 2, size * rows.groups)
    rows.lag_shortfall[:] += shortfall.reshape(size, -1)
