"""Histograms of released positions by clamp, and their grouping into the clamps that are fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .grid import BINS, DistanceGrid, lag_weights

BATCHES = 16
"""A clamp's releases are dealt into this many batches, whose scatter gives the uncertainty."""
_ONE_CLAMP = 0.2  # scattered positions are one clamp while their standard deviation is within this many spreads
_BY_ROW = ("counts", "releases", "position", "position_squares", "start_sums", "lag_shortfall")
_STRAGGLERS = 0.1  # a share of a typical clamp's releases
_ROUNDING = 0.005  # spreads, between exact positions that are meant to be the same
_QUARTILE_RANGE = 1.349  # of a Gaussian, in standard deviations


@dataclass(frozen=True)
class ReleaseCounts:
    """One row for each clamp, in order of position."""

    grid: DistanceGrid
    counts: np.ndarray  # (rows, batches, lag groups, bins)
    releases: np.ndarray
    position: np.ndarray  # the mean over the row's releases
    position_squares: np.ndarray  # summed about that mean
    start_sums: np.ndarray  # (rows, 2): the first sample's displacement and its square, summed
    lag_shortfall: np.ndarray  # (rows, lag groups): the group's middle lag less the sample's, summed

    @classmethod
    def empty(cls, grid: DistanceGrid) -> "ReleaseCounts":
        counts, releases = np.zeros((0, BATCHES, 1, BINS), dtype=np.uint32), np.zeros(0, dtype=np.int64)
        return cls(grid, counts, releases, np.zeros(0), np.zeros(0), np.zeros((0, 2)), np.zeros((0, 1)))

    @property
    def groups(self) -> int:
        return self.counts.shape[2]

    def with_groups(self, groups: int) -> "ReleaseCounts":
        """These counts, with room for at least this many lag groups."""
        if groups <= self.groups:
            return self
        more = (0, groups - self.groups)
        return replace(
            self,
            counts=np.pad(self.counts, ((0, 0), (0, 0), more, (0, 0))),
            lag_shortfall=np.pad(self.lag_shortfall, ((0, 0), more)),
        )

    def with_rows(self, position: np.ndarray) -> "ReleaseCounts":
        """These counts, with an empty row at each of these further positions."""
        together = np.concatenate([self.position, position])
        ranks = np.argsort(np.argsort(together))
        old_rows = ranks[: len(self.position)]
        arrays = {}
        for name in _BY_ROW:
            old = getattr(self, name)
            arrays[name] = np.zeros((len(together), *old.shape[1:]), dtype=old.dtype)
            arrays[name][old_rows] = old
        return ReleaseCounts(self.grid, **arrays | {"position": np.sort(together)})

    def joined(self, other: "ReleaseCounts") -> "ReleaseCounts":
        """The rows of both, which must share a grid. `pooled` puts them in order."""
        parts = self.with_groups(other.groups), other.with_groups(self.groups)
        return ReleaseCounts(self.grid, *(np.concatenate([getattr(part, name) for part in parts]) for name in _BY_ROW))

    def pooled(self, labels: np.ndarray) -> "ReleaseCounts":
        """Rows with one label added together. Labels count from 0 with none missing."""
        rows = int(labels.max()) + 1
        counts = np.zeros((rows, *self.counts.shape[1:]), dtype=self.counts.dtype)
        releases, anchor = np.zeros(rows, dtype=np.int64), np.zeros(rows)
        for row, label in enumerate(labels.tolist()):
            if self.releases[row]:
                counts[label] += self.counts[row]
            if not releases[label]:
                anchor[label] = self.position[row]
            releases[label] += self.releases[row]

        def total(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((rows, *values.shape[1:]))
            np.add.at(sums, labels, values)
            return sums

        # Measured from one of their own, equal positions keep their exact value.
        position = anchor + total(self.releases * (self.position - anchor[labels])) / np.maximum(releases, 1)
        squares = total(self.position_squares + self.releases * (self.position - position[labels]) ** 2)
        return ReleaseCounts(
            self.grid, counts, releases, position, squares, total(self.start_sums), total(self.lag_shortfall)
        )

    def unbatched(self) -> "ReleaseCounts":
        """A small copy, which gives the same profile but no scatter between batches."""
        return ReleaseCounts(
            self.grid,
            self.counts.sum(axis=1, keepdims=True, dtype=self.counts.dtype),
            self.releases.copy(),
            self.position.copy(),
            self.position_squares.copy(),
            self.start_sums.copy(),
            self.lag_shortfall.copy(),
        )

    @cached_property
    def by_lag(self) -> np.ndarray:
        """(rows, lag groups, bins). It is remembered, so ask only what `as_clamps` gives, before any update."""
        return self.counts.sum(axis=1, dtype=self.counts.dtype)

    def weighted_over_lags(self) -> np.ndarray:
        """(rows, bins): the weighted sum over batches and lags."""
        return lag_weights(self.groups) @ self.by_lag

    @cached_property
    def effective_batches(self) -> np.ndarray:
        """How many batches of equal size each clamp's are worth."""
        releases = self.counts[:, :, 0].sum(axis=2, dtype=float)
        return releases.sum(axis=1) ** 2 / np.square(releases).sum(axis=1)

    @cached_property
    def spread(self) -> float:
        """How widely a typical clamp's releases spread, as a standard deviation, in its middle lag group."""
        middle_group = self.by_lag.any(axis=2).sum(axis=1) // 2
        histograms = self.by_lag[np.arange(len(self.by_lag)), middle_group]
        quartiles = np.array([self.grid.quantiles(histogram, [0.25, 0.75]) for histogram in histograms])
        sd = (quartiles[:, 1] - quartiles[:, 0]) / _QUARTILE_RANGE
        return max(_median_over_releases(sd, self.releases), float(self.grid.distances[0]))

    def start_offset(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance, at each clamp, of the first sample's distance from the clamp."""
        mean, square = self.start_sums.T / self.releases
        return mean, (square - mean**2).clip(min=0)

    def as_clamps(self) -> "ReleaseCounts":
        """These counts, with the rows that are one clamp, visited imprecisely, added together."""
        rows = replace(self)  # a new object, with no remembered sums
        repeated = (rows.position_squares == 0) & (rows.releases > 1)
        if rows.releases[repeated].sum() > rows.releases.sum() / 2:  # exact positions, but for rounding
            labels = np.concatenate([[0], (np.diff(rows.position) > _ROUNDING * rows.spread).cumsum()])
        else:
            labels = _cluster(rows)
        return rows if labels[-1] + 1 == len(labels) else rows.pooled(labels)


def _median_over_releases(values: np.ndarray, releases: np.ndarray) -> float:
    """The median over releases of a value that each row has."""
    return float(np.quantile(values, 0.5, weights=releases, method="inverted_cdf"))


def _cluster(rows: ReleaseCounts) -> np.ndarray:
    """Joins neighbours, the tightest first, while that blurs little; then the stragglers at a cluster's edge."""
    releases, mean, squares = rows.releases.astype(float), rows.position.copy(), rows.position_squares.copy()
    first_row = np.arange(len(releases))
    while len(releases) > 1:
        # What each cluster would be, if it were joined to the next.
        gap = np.diff(mean)
        joint_releases = releases[:-1] + releases[1:]
        joint_squares = squares[:-1] + squares[1:] + releases[:-1] * releases[1:] / joint_releases * gap**2
        scatter = np.maximum(np.sqrt(joint_squares / joint_releases), gap / 2)
        if scatter.min() > _ONE_CLAMP * rows.spread:
            few = np.minimum(releases[:-1], releases[1:]) < _STRAGGLERS * _median_over_releases(releases, releases)
            straggling = few & (gap < rows.spread)
            if not straggling.any():
                break
            scatter = np.where(straggling, scatter, np.inf)
        best = int(scatter.argmin())
        mean[best] += gap[best] * releases[best + 1] / joint_releases[best]
        releases[best], squares[best] = joint_releases[best], joint_squares[best]
        keep = np.arange(len(releases)) != best + 1
        releases, mean, squares, first_row = releases[keep], mean[keep], squares[keep], first_row[keep]
    return np.searchsorted(first_row, np.arange(len(rows.position)), side="right") - 1
