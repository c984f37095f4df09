"""Histograms of released positions by clamp, and their grouping into the clamps that are fitted."""

from dataclasses import dataclass, replace

import numpy as np

from .release_grid import BINS, Grid, lag_weights

BATCHES = 16
"""A clamp's releases are dealt in turn into this many batches, whose scatter gives the uncertainty."""
_BLUR = 0.2  # scattered positions are one clamp while their standard deviation is within this many reaches


@dataclass(frozen=True)
class ReleaseCounts:
    """One row for each clamp, in order of position."""

    grid: Grid
    counts: np.ndarray  # (rows, batches, lag groups, bins)
    releases: np.ndarray
    position: np.ndarray  # the mean over the row's releases
    position_squares: np.ndarray  # summed about that mean
    start_sums: np.ndarray  # (rows, 2): the first sample's displacement and its square, summed
    lag_shortfall: np.ndarray  # (rows, lag groups): the group's middle lag less the sample's, summed

    @classmethod
    def empty(cls, grid: Grid, position: np.ndarray, groups: int = 1) -> "ReleaseCounts":
        rows = len(position)
        counts = np.zeros((rows, BATCHES, groups, BINS), dtype=np.uint32)
        zeros = np.zeros(rows), np.zeros((rows, 2)), np.zeros((rows, groups))
        return cls(grid, counts, np.zeros(rows, dtype=np.int64), position.astype(float), *zeros)

    @property
    def groups(self) -> int:
        return self.counts.shape[2]

    def with_groups(self, groups: int) -> "ReleaseCounts":
        """With room for at least this many lag groups."""
        if groups <= self.groups:
            return self
        more = (0, groups - self.groups)
        return replace(
            self,
            counts=np.pad(self.counts, ((0, 0), (0, 0), more, (0, 0))),
            lag_shortfall=np.pad(self.lag_shortfall, ((0, 0), more)),
        )

    def joined(self, other: "ReleaseCounts") -> "ReleaseCounts":
        """The rows of both, which must share a grid. `pooled` puts them in order."""
        parts = self.with_groups(other.groups), other.with_groups(self.groups)
        names = ("counts", "releases", "position", "position_squares", "start_sums", "lag_shortfall")
        return ReleaseCounts(self.grid, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def pooled(self, labels: np.ndarray) -> "ReleaseCounts":
        """Rows with one label added together. Labels count from 0 with none missing."""
        rows = int(labels.max()) + 1
        counts = np.zeros((rows, *self.counts.shape[1:]), dtype=self.counts.dtype)
        releases, anchor = np.zeros(rows, dtype=np.int64), np.zeros(rows)
        for row, label in enumerate(labels.tolist()):
            if self.releases[row]:
                # Turning the batches keeps them evenly filled.
                counts[label] += np.roll(self.counts[row], releases[label], axis=0)
            if not releases[label]:
                anchor[label] = self.position[row]
            releases[label] += self.releases[row]

        def total(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((rows, *values.shape[1:]))
            np.add.at(sums, labels, values)
            return sums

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

    def over_lags(self) -> np.ndarray:
        """(rows, bins): the weighted sum over batches and lags."""
        return lag_weights(self.groups) @ self.counts.sum(axis=1, dtype=self.counts.dtype)

    def reach(self) -> float:
        """How widely a typical clamp's releases spread, as a standard deviation, in its middle lag group."""
        by_lag = self.counts.sum(axis=1, dtype=self.counts.dtype)
        middle = by_lag[np.arange(len(by_lag)), by_lag.any(axis=2).sum(axis=1) // 2]
        quartiles = np.array([self.grid.quantiles(row, [0.25, 0.75]) for row in middle])
        order = np.argsort(widths := np.diff(quartiles)[:, 0] / 1.349)
        typical = np.searchsorted(self.releases[order].cumsum(), self.releases.sum() / 2)
        return max(float(widths[order[typical]]), float(self.grid.distances[0]))

    def start_offset(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance, at each clamp, of the first sample's distance from the clamp."""
        mean, square = self.start_sums.T / self.releases
        return mean, (square - mean**2).clip(min=0)

    def as_clamps(self) -> "ReleaseCounts":
        """With the rows that are one clamp, visited imprecisely, added together."""
        if len(self.position) < 2:
            return self
        repeated = (self.position_squares == 0) & (self.releases > 1)
        exact = self.releases[repeated].sum() > self.releases.sum() / 2
        labels = _cluster(self, self.reach() * (0.005 if exact else _BLUR))
        return self if labels[-1] + 1 == len(labels) else self.pooled(labels)


def _cluster(rows: ReleaseCounts, limit: float) -> np.ndarray:
    """Joins neighbours, the tightest first, while the positions of a cluster scatter by no more than `limit`."""
    n, mean, squares = rows.releases.astype(float), rows.position.copy(), rows.position_squares.copy()
    first = np.arange(len(n))
    while len(n) > 1:
        total, gap = n[:-1] + n[1:], np.diff(mean)
        joint = squares[:-1] + squares[1:] + n[:-1] * n[1:] / total * gap**2
        scatter = np.maximum(np.sqrt(joint / total), gap / 2)
        best = int(scatter.argmin())
        if scatter[best] > limit:
            break
        mean[best] += gap[best] * n[best + 1] / total[best]
        n[best], squares[best] = total[best], joint[best]
        keep = np.arange(len(n)) != best + 1
        n, mean, squares, first = n[keep], mean[keep], squares[keep], first[keep]
    return np.searchsorted(first, np.arange(len(rows.position)), side="right") - 1
