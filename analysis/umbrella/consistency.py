"""DESA's two checks that all windows see one landscape: chi-squared by bin, and the straight line between two."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtri, expit, stdtrit

from .survey import Survey

FALSE_ALARMS = 5e-4  # of each check, in a sound run
_FEWEST_COUNTS = 10.0  # in a bin that enters chi-squared, and in an overlap that is tested
_STRETCH = 5  # bins
_REACH = 3  # each window is compared with so many of the next


def chi_squared(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 17 of La Porta et al. in each bin, NaN where under two windows reach; and the bins where it is too high."""
    table, gradients = survey.table, survey.desa.window_gradients
    before, after = np.roll(table.counts, 1), np.roll(table.counts, -1)
    with np.errstate(divide="ignore"):
        independent = (1 / before + 1 / after) / (2 * table.width) ** 2
    used = np.isfinite(gradients) & (np.minimum(before, after) >= _FEWEST_COUNTS)
    # Correlation scales Eq. 14 by a factor for each window, which its batches measure.
    changes = survey.desa.window_response(survey.changes[:, :64])
    ratios = np.where(used, np.einsum("er,er->e", changes, changes) / changes.shape[1] / independent, 0.0)
    windows = len(survey.windows)
    bins = np.bincount(table.window, used, windows)
    factor = np.bincount(table.window, ratios, windows) / np.maximum(bins, 1) / survey.inflation
    factor = np.maximum(factor, 0.7)[table.window]
    used &= np.minimum(before, after) >= _FEWEST_COUNTS * factor
    weights, gradients = np.where(used, 1 / (independent * factor), 0.0), np.nan_to_num(gradients)
    mean = table.by_bin(weights * gradients) / np.maximum(table.by_bin(weights), 1e-300)
    squares = table.by_bin(weights * (gradients - mean[table.bin]) ** 2)
    freedom = np.maximum(table.by_bin(used) - 1, 0)

    # Neighbouring gradients share counts and the variances are estimates, so a stretch has about half its freedom.
    kernel = np.ones(_STRETCH)
    pooled = np.convolve(freedom, kernel)[_STRETCH // 2 :][: len(freedom)]
    limit = chdtri(np.maximum(pooled / 2, 1), FALSE_ALARMS / len(freedom)) / np.maximum(pooled / 2, 1)
    value = np.where(freedom > 0, squares / np.maximum(freedom, 1), np.nan)
    high = np.convolve(squares, kernel)[_STRETCH // 2 :][: len(freedom)] > np.maximum(limit, 3) * pooled
    broad = np.convolve(value > 3, kernel)[_STRETCH // 2 :][: len(freedom)] >= 3
    # With enough data any flaw is significant, so it must also matter: in kT, over a window's width.
    size = np.sqrt(squares / np.maximum(table.by_bin(weights), 1e-300)) * np.median(survey.sd)
    return value, high & broad & (size > survey.setup.target / 4)


@dataclass(frozen=True)
class Lines:
    """For `pairs` of windows, the slope (kT/nm) of the second's biased energy less the first's (Eq. 16)."""

    pairs: np.ndarray
    x: np.ndarray
    expected: np.ndarray
    excess: np.ndarray  # measured less expected
    changes: np.ndarray  # to `excess`, by pair and resample
    failed: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.maximum(np.sqrt(np.mean(self.changes**2, axis=1)), 1e-150)

    def ratio(self) -> tuple[float, float] | None:
        """The one factor on every expected slope that fits best, and its standard error."""
        weights = self.expected / self.error**2
        if not (total := weights @ self.expected) > 1e-6:
            return None
        return float(1 + weights @ self.excess / total), float(np.std(weights @ self.changes) / total)


def straight_lines(survey: Survey, scale: float = 1.0) -> Lines:
    """Test overlapping windows, as if each stiffness were `scale` times the stated one.

    The log ratio of two histograms is fitted by logistic regression, which nearly empty bins do not bias.
    """
    table = survey.table
    pairs = _overlapping(survey)
    pair, entries, offsets = _shared_bins(survey, pairs)
    first, second = np.append(table.counts, 0.0)[entries]
    stiffness = scale * table.stiffness[pairs.T][:, pair]
    energy = (stiffness[1] * offsets[1] ** 2 - stiffness[0] * offsets[0] ** 2) / 2

    def by_pair(values: np.ndarray) -> np.ndarray:
        return np.bincount(pair, values, len(pairs))

    common = np.sqrt(first * second)
    level = -by_pair(common * (energy - np.log((first + 0.5) / (second + 0.5)))) / by_pair(common)
    for _ in range(6):
        share = expit(energy + level[pair])
        slope = by_pair((first + second) * share * (1 - share)) + 1e-9
        level += np.clip(by_pair(first - (first + second) * share) / slope, -1, 1)
    share = expit(energy + level[pair])
    weights = (first + second) * share * (1 - share) + 1e-12
    middle = by_pair(weights * offsets[0]) / by_pair(weights)
    lever = offsets[0] - middle[pair]
    information = by_pair(weights * lever**2) + 1e-6 * table.width**2
    rates = np.array([1 - share, -share]) * lever / information[pair]
    present = entries >= 0
    fit = sparse.csr_array(
        (rates[present], (np.array([pair, pair])[present], entries[present])), shape=(len(pairs), len(table.counts))
    )
    expected = by_pair(weights * (stiffness[1] * offsets[1] - stiffness[0] * offsets[0])) / by_pair(weights)
    excess, changes = fit @ table.counts, fit @ survey.changes

    limit = -stdtrit(survey.freedom[pairs].sum(axis=1), FALSE_ALARMS / 2 / max(1, len(pairs)))
    beyond_bins = np.abs(excess) - binning_error(survey) * np.abs(expected)
    matters = 2 * beyond_bins * np.sqrt(information / by_pair(weights)) > survey.setup.target / 2
    failed = matters & (beyond_bins > limit * np.sqrt(np.mean(changes**2, axis=1)))
    return Lines(pairs, survey.on_grid(table.centres[pairs[:, 0]] + middle), expected, excess, changes, failed)


def binning_error(survey: Survey) -> float:
    """About how much bins flatten a slope, as a share of it."""
    return float(survey.table.width / np.median(survey.sd)) ** 2 / 6


def _overlapping(survey: Survey) -> np.ndarray:
    order, period = np.argsort(survey.means, kind="stable"), survey.table.period
    count = len(order)
    places = [(a, a + step) for a in range(count) for step in range(1, _REACH + 1)]
    round_the_back = bool(period) and count > 2 * _REACH
    pairs = order[np.array([(a, b % count) for a, b in places if b < count or round_the_back], int).reshape(-1, 2)]
    overlap = survey.table.overlap[pairs[:, 0], pairs[:, 1]]
    kept = np.sqrt((survey.effective / survey.samples)[pairs].prod(axis=1))
    return pairs[(overlap * np.sqrt(kept) >= _FEWEST_COUNTS) & (overlap >= 3 * _FEWEST_COUNTS)]


def _shared_bins(survey: Survey, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin that either of a pair reached: the pair, both entries (-1 for none) and both offsets."""
    table = survey.table
    entry = np.full((len(survey.windows), len(table.x)), -1, dtype=np.int32)
    filled = np.flatnonzero(table.counts)
    entry[table.window[filled], table.bin[filled]] = filled
    pair, bins = np.nonzero((entry[pairs[:, 0]] >= 0) | (entry[pairs[:, 1]] >= 0))
    windows = pairs.T[:, pair]
    return pair, entry[windows, bins], table.wrapped(table.x[bins] - table.centres[windows])


def stiffness_fit(survey: Survey, lines: Lines) -> tuple[float, float, bool] | None:
    """The apparent over the stated stiffness, its standard error, and whether it is a fault that explains all."""
    if (fit := lines.ratio()) is None:
        return None
    ratio, error = fit
    if abs(ratio - 1) < max(0.03, 5 * error) + binning_error(survey) or len(lines.pairs) < 2:
        return ratio, error, False
    for _ in range(3):  # each fit is one step of Newton's method
        scale = float(np.clip(ratio, 0.05, 20))
        lines = straight_lines(survey, scale)
        step, error = lines.ratio() or (1.0, np.nan)
        ratio, error = scale * step, scale * error
    return ratio, error, bool(ratio > 0 and not lines.failed.any() and np.mean((lines.excess / lines.error) ** 2) < 3)
