"""Whether two windows' biased energies differ by a straight line of the right slope (La Porta et al. 2013, Eq. 16).

The landscape cancels in ln(H_1 / H_2) = V_2(x) - V_1(x) + constant, whose slope is k (z_1 - z_2). It is fitted by
logistic regression, as the chance that a sample at x came from the first window, which nearly empty bins do not bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from ....estimators.windows.table import WindowTable, entries_of
from ..used_windows import UsedWindows
from .sampling import FEWEST_COUNTS, binning_error, t_limit

_PARTNERS = (1, 2, 3)  # each window is compared with the next three
_SMALL_SAMPLE_BIAS = 4.0  # n independent samples look too narrow, and steepen a slope by up to this over n
_MUCH_SHARED = 0.15  # of two windows' samples
_NEWTON_STEPS = 6
_LEAST_VARIANCE_RATIO = 0.3  # of what the effective samples lead one to expect
_LEAST_MISFIT = 0.5  # of the target precision, across an overlap; less hardly moves the profile


@dataclass(frozen=True)
class StraightLines:
    """For `pairs` of windows, the slope (kT/nm) of the second's biased energy less the first's."""

    pairs: np.ndarray
    x: np.ndarray  # the middle of the overlap
    expected: np.ndarray
    excess: np.ndarray  # measured less expected
    changes: np.ndarray  # to `excess`, by pair and resample
    error: np.ndarray
    weights: np.ndarray  # about one over the variance, but free of its noise
    allowance: np.ndarray  # the share of a slope that bins and few samples can account for
    failed: np.ndarray

    def common_factor(self) -> tuple[float, float] | None:
        """The one factor on every expected slope that fits best, and its standard error."""
        weights = self.expected * self.weights
        information = weights @ self.expected
        if not information > 1e-6:
            return None
        return float(1 + weights @ self.excess / information), float(np.std(weights @ self.changes) / information)


def straight_lines(used: UsedWindows, scale: float = 1.0) -> StraightLines:
    """Test overlapping windows, as if each stiffness were `scale` times the stated one."""
    table, pairs = used.table, _overlapping_pairs(used)
    bins = _PairedBins(used, pairs)
    first_offset, second_offset = bins.offsets
    first_stiffness, second_stiffness = scale * table.stiffness[pairs.T][:, bins.pair]
    bias_difference = (second_stiffness * second_offset**2 - first_stiffness * first_offset**2) / 2
    bias_slope = second_stiffness * second_offset - first_stiffness * first_offset

    # One step of the regression from the expected line gives the excess slope, which is linear in the counts.
    share = _share_of_first(bins, bias_difference)
    weights = bins.total * share * (1 - share) + 1e-12
    total_weight = bins.by_pair(weights)
    middle = bins.by_pair(weights * first_offset) / total_weight
    from_middle = first_offset - middle[bins.pair]
    information = bins.by_pair(weights * from_middle**2) + 1e-6 * table.width**2
    slope_per_count = bins.matrix(np.array([1 - share, -share]) * from_middle / information[bins.pair])
    excess = slope_per_count @ table.counts
    changes = slope_per_count @ used.count_changes
    expected = bins.by_pair(weights * bias_slope) / total_weight

    inefficiency = (used.samples / used.effective_samples)[pairs].max(axis=1)
    error = _standard_error(changes, information, inefficiency)
    allowance = binning_error(table, used) + _SMALL_SAMPLE_BIAS / used.effective_samples[pairs].min(axis=1)
    unexplained = np.abs(excess) - allowance * np.abs(expected)
    significant = unexplained > t_limit(used.degrees_of_freedom[pairs].sum(axis=1), max(1, len(pairs))) * error
    overlap_sd = np.sqrt(information / total_weight)
    matters = 2 * unexplained * overlap_sd > _LEAST_MISFIT * used.setup.target
    return StraightLines(
        pairs=pairs,
        x=used.on_grid(table.centres[pairs[:, 0]] + middle),
        expected=expected,
        excess=excess,
        changes=changes,
        error=error,
        weights=information / inefficiency,
        allowance=allowance,
        failed=significant & matters & _comparable(used, pairs),
    )


class _PairedBins:
    """A row for each bin that either window of a pair reached: its `pair`, and both windows' counts and `offsets`."""

    def __init__(self, used: UsedWindows, pairs: np.ndarray) -> None:
        table = used.table
        # Keys of pair and bin, for the entries with counts of each pair's first window, and of its second.
        entries, keys = zip(*(_filled_entries(table, side) for side in pairs.T), strict=True)
        rows = np.union1d(*keys)
        self.pair, bins = np.divmod(rows, len(table.x))
        windows = pairs.T[:, self.pair]
        self._entries = np.full(windows.shape, -1)  # -1 where there are no counts
        for side in (0, 1):
            self._entries[side, rows.searchsorted(keys[side])] = entries[side]
        self._shape = len(pairs), len(table.counts)
        self.offsets = table.wrapped(table.x[bins] - table.centres[windows])
        self.first, self.second = np.append(table.counts, 0.0)[self._entries]
        self.total = self.first + self.second

    def by_pair(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.pair, values, self._shape[0])

    def matrix(self, weights: np.ndarray) -> sparse.csr_array:
        """What takes the table's counts to their sum in each pair, under `weights` (2, rows)."""
        present = self._entries >= 0
        pair = np.array([self.pair, self.pair])
        return sparse.csr_array((weights[present], (pair[present], self._entries[present])), shape=self._shape)


def _filled_entries(table: WindowTable, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries with counts of each of these windows in turn, and for each its turn times the bins, plus its bin."""
    entries, turn = entries_of(table, windows)
    filled = table.counts[entries] > 0
    return entries[filled], turn[filled] * len(table.x) + table.bin[entries[filled]]


def _share_of_first(bins: _PairedBins, bias_difference: np.ndarray) -> np.ndarray:
    """The first window's expected share of each bin, with each pair's constant fitted by Newton's method."""
    in_common = np.sqrt(bins.first * bins.second)
    log_ratio = np.log((bins.first + 0.5) / (bins.second + 0.5))
    constant = -bins.by_pair(in_common * (bias_difference - log_ratio)) / bins.by_pair(in_common)
    for _ in range(_NEWTON_STEPS):
        share = expit(bias_difference + constant[bins.pair])
        score = bins.by_pair(bins.first - bins.total * share)
        curvature = bins.by_pair(bins.total * share * (1 - share)) + 1e-9
        constant += np.clip(score / curvature, -1, 1)
    return expit(bias_difference + constant[bins.pair])


def _standard_error(changes: np.ndarray, information: np.ndarray, inefficiency: np.ndarray) -> np.ndarray:
    """An overlap that happens to be quiet understates its error, so none may be far below what the others show."""
    variance = np.mean(changes**2, axis=1)
    usual_ratio = np.median(variance * information / inefficiency) if len(variance) else 1.0
    return np.sqrt(np.maximum(variance, max(usual_ratio, _LEAST_VARIANCE_RATIO) * inefficiency / information))


def _comparable(used: UsedWindows, pairs: np.ndarray) -> np.ndarray:
    """Which pairs are neighbours or share much. Others meet only in tails that lack the states' rare visits."""
    rank = np.argsort(used.order())
    apart = np.abs(rank[pairs[:, 0]] - rank[pairs[:, 1]])
    shared = used.table.overlap[pairs[:, 0], pairs[:, 1]] / np.sqrt(used.samples[pairs].prod(axis=1))
    return (apart == 1) | (shared > _MUCH_SHARED)


def _overlapping_pairs(used: UsedWindows) -> np.ndarray:
    pairs = used.pairs(_PARTNERS)
    overlap = used.table.overlap[pairs[:, 0], pairs[:, 1]]
    independent_overlap = overlap * np.sqrt(used.effective_share[pairs].prod(axis=1))
    return pairs[(independent_overlap >= FEWEST_COUNTS) & (overlap >= 3 * FEWEST_COUNTS)]
