"""The counts that link each pair of clamps, mirrored so that the two directions can be compared bin by bin."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from .counts import ReleaseCounts
from .grid import BINS_A_SIDE, CENTRE_BIN, MIDDLE_LAGS, lag_weights

_PARTNERS = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128])  # how many clamps further on
_COLUMNS = 34  # bins enough for the widest window
_WIDEST = 0.6  # half-width of a window over the distance between the clamps
_NARROWEST = 2.5  # half-width of a window in bins
_ARRIVED = 0.5  # a sample this far along the way counts as a transition
_LAG_TOLERANCE = 0.03  # the relative difference between mean lags that are alike
_LAG_NOISE = 0.3  # added to that, over the root of the number of releases


@dataclass(frozen=True)
class ClampPairs:
    """Releases from clamp `low` that went up by a distance, beside those from `high` that went down by as much.

    Arrays are (pairs,), (pairs, columns) or, for the lag weights, (pairs, lag groups).
    """

    low: np.ndarray
    high: np.ndarray
    distance: np.ndarray
    half_width: np.ndarray
    bins: np.ndarray  # counted outwards from the clamp
    beyond: np.ndarray  # each bin's distance past the other clamp
    kernel: np.ndarray  # each bin's weight: a parabola over the window
    up_weights: np.ndarray
    down_weights: np.ndarray
    up: np.ndarray  # weighted counts
    down: np.ndarray

    @classmethod
    def of(cls, clamps: ReleaseCounts, half_width: float, groups: slice = slice(None)) -> Self:
        """The pairs in which either clamp's releases come within `half_width` of the other, at lags in `groups`."""
        low, high, distance, half = _counting_windows(clamps, half_width)
        edges = clamps.grid.distances
        first_bin = np.searchsorted(edges, distance - half, side="right").clip(min=1)
        bins = first_bin[:, None] + np.arange(_COLUMNS)
        inside = bins <= BINS_A_SIDE
        bins = bins.clip(max=BINS_A_SIDE)
        beyond = (edges[bins - 1] + edges[bins]) / 2 - distance[:, None]
        kernel = (1 - (beyond / half[:, None]) ** 2).clip(min=0) * inside
        up_weights, down_weights = _lag_weights(clamps, low, high, groups)
        by_lag = clamps.by_lag.transpose(0, 2, 1)
        up = np.einsum("pcl,pl->pc", by_lag[low[:, None], CENTRE_BIN + bins], up_weights) * kernel
        down = np.einsum("pcl,pl->pc", by_lag[high[:, None], CENTRE_BIN - bins], down_weights) * kernel
        pairs = cls(low, high, distance, half, bins, beyond, kernel, up_weights, down_weights, up, down)
        return pairs.only(np.logical_or(*pairs.arrivals()))

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def arrivals(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether any release made the way up, and the way down."""
        arrived = self.beyond >= (_ARRIVED - 1) * self.distance[:, None]
        return (self.up * arrived).sum(axis=1) > 0, (self.down * arrived).sum(axis=1) > 0


def _counting_windows(clamps: ReleaseCounts, half_width: float) -> tuple[np.ndarray, ...]:
    """Neighbours are always paired; clamps farther apart only while the bins there are fine enough."""
    position, edges = clamps.position, clamps.grid.distances
    low, step = np.nonzero(np.arange(len(position))[:, None] + _PARTNERS < len(position))
    high = low + _PARTNERS[step]
    distance = position[high] - position[low]
    bin_width = np.diff(edges)[(np.searchsorted(edges, distance) - 1).clip(0, BINS_A_SIDE - 1)]
    narrowest = _NARROWEST * bin_width
    half = np.minimum(half_width, _WIDEST * distance)
    on_grid = (distance > 2 * edges[0]) & (distance < edges[-2])
    usable = on_grid & ((step == 0) | (half >= narrowest))
    return low[usable], high[usable], distance[usable], np.maximum(half, narrowest)[usable]


def _lag_weights(
    clamps: ReleaseCounts, low: np.ndarray, high: np.ndarray, groups: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Weights that give both directions the same mixture of lags, whatever the numbers and lengths of releases."""
    samples = clamps.by_lag.sum(axis=2, dtype=float)
    divisor = np.maximum(samples, 1e-9)
    fewest = np.minimum(samples[low], samples[high])
    mean_lag = MIDDLE_LAGS[: clamps.groups] - clamps.lag_shortfall / divisor
    # Releases that end inside a group, earlier at one clamp than at the other, would compare unlike lags.
    tolerance = _LAG_TOLERANCE + _LAG_NOISE / np.sqrt(np.minimum(clamps.releases[low], clamps.releases[high]))
    alike = np.abs(mean_lag[low] - mean_lag[high]) <= tolerance[:, None] * mean_lag[low]
    weights = np.zeros(clamps.groups)
    weights[groups] = lag_weights(clamps.groups)[groups]
    shared = weights * alike * fewest
    return shared / divisor[low], shared / divisor[high]
