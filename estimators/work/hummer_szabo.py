"""Hummer and Szabo 2001, Eq. 8, from every sample, with the two-way weights of Minh and Adib 2008.

    exp(-G(q)) dq = [sum over slices s of exp(A_s) H_s(q)] / [sum over slices s of exp(A_s - V(q, z_s))]

H_s is the slice's histogram of the extension q, weighted by exp(-W). It sums to exp(-A_s).
Exact for any spring, but it has holes wherever no sample fell.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import compiled
from .minh_adib import bennett_delta, energy_and_shares, log_factors
from .pull import Grid, Pull
from .pull_accumulator import PullAccumulator
from .slice_weights import SliceWeights, weigh_slices

_MOST_BINS = 2000  # beyond this, neighbouring bins are joined
_TAIL = 1e-3  # of one slice's weight; the bins that hold less at either end are mostly empty
_MOST_TERMS = 2**19  # bins times slices that are summed in one piece
_BINS_AT_ONCE = 16
_COARSE_SLICES = 1000
_NEGLIGIBLE = 40  # a term this far below the largest, in its logarithm, adds nothing


def weighted_histogram(weights: SliceWeights, grid: Grid, join: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bin centres, G there (kT, NaN where empty), and each pull's share of each bin, as (pulls, bins).

    Each bin is made of `join` of the grid's.
    """
    assert grid.stiffness and grid.bin_width
    by_pull, first_bin, joined = _numerator_by_pull(weights, join)
    numerator = by_pull.sum(axis=0)
    up_to = np.cumsum(numerator)
    from_on = up_to[-1] - up_to + numerator
    kept = np.flatnonzero((up_to > _TAIL) & (from_on > _TAIL))
    x, numerator = (first_bin + (kept + 0.5) * joined) * grid.bin_width, numerator[kept]
    used = np.isfinite(weights.energy)
    log_denominator = _log_denominator(x, weights.centres[used], weights.energy[used], grid.stiffness)
    filled = numerator > 0
    numerator[~filled] = np.inf
    shares = by_pull[:, kept[0] : kept[-1] + 1] if kept.size else by_pull[:, :0]  # a view, to save memory
    shares /= numerator
    return x, np.where(filled, log_denominator - np.log(numerator), np.nan), shares


def _numerator_by_pull(weights: SliceWeights, join: int) -> tuple[np.ndarray, int, int]:
    """Each pull's part of the sum of exp(A_s) H_s(q), as (pulls, bins).

    Also gives the grid's number for the first bin, and how many of the grid's bins are joined in each.
    """
    every = [slices for slices in weights.slices if slices]
    first_bin = min(slices.first_bin for slices in every) // join * join
    bin_count = max(slices.first_bin + slices.bin_count for slices in every) - first_bin
    joined = join * math.ceil(bin_count / join / _MOST_BINS)
    by_pull = np.zeros((len(weights.slices), math.ceil(bin_count / joined)))
    for row, own, shares in weights.shares():
        _add_cells(shares, own.cells, own.bins, own.shares, own.first_bin - first_bin, joined, by_pull[row])
    return by_pull, first_bin, joined


@compiled
def _add_cells(
    slice_shares: np.ndarray,
    cells: np.ndarray,
    bins: np.ndarray,
    cell_shares: np.ndarray,
    shift: int,
    joined: int,
    histogram: np.ndarray,
) -> None:
    """Add one pull's `Slices` to the `histogram`, in which its first bin is the `shift`-th before joining."""
    begin, per_bin = 0, 1 / joined
    for own in range(len(cells)):
        own_bins, own_shares = bins[begin : begin + cells[own]], cell_shares[begin : begin + cells[own]]
        for cell in range(len(own_bins)):
            histogram[int((own_bins[cell] + (shift + 0.5)) * per_bin)] += slice_shares[own] * own_shares[cell]
        begin += cells[own]


def _log_denominator(x: np.ndarray, centres: np.ndarray, energy: np.ndarray, stiffness: float) -> np.ndarray:
    """ln of the sum over slices of exp(A_s - V(x, z_s))."""

    def terms(bins: np.ndarray, slices: slice) -> np.ndarray:
        return energy[slices, None] - stiffness / 2 * (bins - centres[slices, None]) ** 2

    def log_sum(bins: np.ndarray, slices: slice) -> np.ndarray:
        return -energy_and_shares(terms(bins, slices))[0]

    if len(x) * len(centres) <= _MOST_TERMS:
        return log_sum(x, slice(None))
    # The terms are concave in z, so a coarse look finds the few slices that matter for a stretch of bins.
    stride = 1 + len(centres) // _COARSE_SLICES
    sums = []
    for bins in np.array_split(x, 1 + len(x) // _BINS_AT_ONCE):
        coarse = terms(bins, slice(None, None, stride))
        near = np.flatnonzero((coarse >= coarse.max(axis=0) - _NEGLIGIBLE).any(axis=1))
        sums.append(log_sum(bins, slice(max(0, near[0] - 1) * stride, (near[-1] + 2) * stride)))
    return np.concatenate(sums)


class HummerSzabo:
    """G along the extension, from whole pulls that each cover `trap_range`.

    `stiffness` is in kT per length squared, in the same length unit as the positions and `bin_width`.
    """

    def __init__(self, stiffness: float, trap_range: tuple[float, float], bin_width: float) -> None:
        if not (stiffness > 0 and bin_width > 0 and trap_range[0] < trap_range[1]):
            raise ValueError("stiffness and bin_width must be above zero, and trap_range must be (low, high)")
        self._range = np.array(trap_range, dtype=float)
        self._grid = Grid.over(*trap_range, stiffness, bin_width)
        self._stiffness = stiffness
        self._pulls: list[Pull] = []

    def update(self, trap: ArrayLike, extension: ArrayLike) -> None:
        """Add one pull, forward or reverse, with its samples in the order of time."""
        trap, extension = np.array(trap, dtype=float), np.array(extension, dtype=float)
        if trap.ndim != 1 or trap.size < 2 or trap.shape != extension.shape or not np.isfinite(trap + extension).all():
            raise ValueError("trap and extension must be finite one-dimensional arrays of the same length")
        slack = min(2 / len(trap), 0.05) * np.ptp(trap)  # two samples' travel, and at most 5% of the pull
        if min(trap[0], trap[-1]) > self._range[0] + slack or max(trap[0], trap[-1]) < self._range[1] - slack:
            raise ValueError(f"this pull, from {trap[0]:g} to {trap[-1]:g}, does not cover trap_range; narrow it")
        accumulator = PullAccumulator(1 if trap[-1] > trap[0] else -1, self._grid)
        accumulator.update(trap, self._stiffness * (trap - extension), extension, np.arange(len(trap), dtype=float))
        if accumulator.too_long:
            raise ValueError("this pull spans too many slices or bins; check the units of stiffness and bin_width")
        self._pulls.append(accumulator.read())

    def merge(self, other: "HummerSzabo") -> None:
        """Add the pulls of another accumulator."""
        if other._grid != self._grid or (other._range != self._range).any():
            raise ValueError("only accumulators with the same stiffness, trap_range and bin_width can be merged")
        self._pulls += other._pulls

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """Bin centres and G (kT), zero at its minimum and NaN in empty bins; both empty before the first pull."""
        if not any(pull.slices for pull in self._pulls):
            return np.empty(0), np.empty(0)
        sign = np.array([pull.sign for pull in self._pulls])
        total = sign * np.array([np.diff(pull.work_at(self._range))[0] for pull in self._pulls])
        factors = log_factors(sign, total, bennett_delta(sign, total))
        weights = weigh_slices(self._pulls, factors, [False] * len(sign), self._grid, *self._range)
        x, energy, _ = weighted_histogram(weights, self._grid)
        return x, energy - np.nanmin(energy)
