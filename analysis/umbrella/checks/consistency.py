"""Whether the windows are in equilibrium, so that all of them, and both histogram methods, see one landscape."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ....estimators.windows.batches import MAX_BATCHES
from ....estimators.windows.desa import Desa
from ....estimators.windows.table import WindowTable
from ....protocol.common_findings import FORCE_FEEDBACK, USE_HOPPING
from ....protocol.findings import FindingType
from ...checks.answer import Answer, failed
from ...curve import Curve, spread
from ..motion import Motion
from ..used_windows import UsedWindows
from .sampling import FALSE_ALARMS, FEWEST_COUNTS, FEWEST_HOPS, binning_error, hop_counts
from .straight_lines import StraightLines

_MOST_BINS_PER_SD = 5  # narrower bins would drown a disagreement in counting noise
_STRETCH = 5  # bins judged together, since nearly empty ones give stray peaks
_HIGH_CHI_SQUARED = 3  # reduced; a bin below this never counts as disagreeing
_FEWEST_HIGH_BINS = 3  # in a stretch
_LEAST_DISAGREEMENT = 0.25  # of the target precision; a smaller one hardly moves the profile
_LEAST_CORRELATION_FACTOR = 0.7
_TAIL = 0.005  # of a window's fullest bin; a rare state that it chanced to miss would have ruled such bins

_METHODS_DIFFER_SIGMAS = 5  # standard errors between DESA and WHAM, in any of many bins

INCONSISTENT_WINDOWS = FindingType(
    "inconsistent_windows",
    cause="not_in_equilibrium",
    severity="error",
    seen="Windows disagree about the landscape from {span}.",
    fix="The molecule may have a slow state that the extension does not show: hold each window longer. A change of "
    "tether or a drifting baseline does this too.",
    meaning="Windows disagree, perhaps over a slow hidden state. Hold each longer, and check for drift or a change of "
    "tether.",
)
METHODS_DISAGREE = FindingType(
    "methods_disagree",
    cause="too_few_data",
    severity="warning",
    seen="DESA and WHAM differ by up to {difference:.2g kT}.",
    fix="Take more data where bins are thin.",
    meaning="DESA and WHAM differ by more than their noise and the target precision. Take more data in thin bins.",
)

_FEEDBACK = FORCE_FEEDBACK.variant(
    severity="error",
    seen="The trap follows the bead, so force feedback is on.",
    fix="A window needs a trap that moves by a fixed plan. Analyse this run with the hopping protocol, or turn the "
    "feedback off.",
)


@dataclass(frozen=True)
class GradientChiSquared:
    """The reduced chi-squared along `x`, NaN where under two windows reach, and the bins that `failed`."""

    x: np.ndarray
    value: np.ndarray
    failed: np.ndarray


def gradient_chi_squared(used: UsedWindows) -> GradientChiSquared:
    """DESA's test that the windows which reach a bin give one gradient there (La Porta et al. 2013, Eq. 17).

    chi^2 = sum over windows j of (g_j - g)^2 / sigma_j^2, divided by N - 1. Its bins may be wider than the profile's.
    """
    sd = float(np.median(used.sd))
    table = used.coarsened(sd / _MOST_BINS_PER_SD)
    desa = used.desa if table is used.table else Desa(table)
    gradients = np.nan_to_num(desa.window_gradients)
    weights = _inverse_variances(used, table, desa)
    total_weight = np.maximum(table.by_bin(weights), 1e-300)
    mean_gradient = table.by_bin(weights * gradients) / total_weight
    squares = table.by_bin(weights * (gradients - mean_gradient[table.bin]) ** 2)
    freedom = np.maximum(table.by_bin(weights > 0) - 1, 0)
    reduced = np.where(freedom > 0, squares / np.maximum(freedom, 1), np.nan)

    # Neighbouring gradients share counts and the variances are estimates, so a stretch has half its freedom.
    half_freedom = np.maximum(_sum_over_stretch(freedom) / 2, 1)
    limit = np.maximum(chdtri(half_freedom, FALSE_ALARMS / len(half_freedom)) / half_freedom, _HIGH_CHI_SQUARED)
    significant = _sum_over_stretch(squares) > 2 * half_freedom * limit
    sustained = _sum_over_stretch(reduced > _HIGH_CHI_SQUARED) >= _FEWEST_HIGH_BINS
    # With enough data any flaw is significant, so it must also matter: in kT, over a window's width.
    size = sd * np.sqrt(squares / total_weight) - 2 * binning_error(table, used)
    matters = size > _LEAST_DISAGREEMENT * used.setup.target
    return GradientChiSquared(table.x, reduced, significant & sustained & matters & (table.width < sd))


def _inverse_variances(used: UsedWindows, table: WindowTable, desa: Desa) -> np.ndarray:
    """1 / sigma_j^2 for each entry, or 0 where counts are too few, or far out in a tail.

    Eq. 14, sigma^2 = (1 / H(x - dx) + 1 / H(x + dx)) / (2 dx)^2, holds for independent samples. It is multiplied by a
    factor for correlation, which each window's batches give. Between two states the counts come in a few bursts, so
    no bin is given less than the variance of its own batches.
    """
    before, after = np.roll(table.counts, 1), np.roll(table.counts, -1)
    if_independent = (1 / np.maximum(before, 1) + 1 / np.maximum(after, 1)) / (2 * table.width) ** 2
    fewest = np.where(np.isfinite(desa.window_gradients), np.minimum(before, after), 0)

    by_batch = np.zeros((len(table.counts), MAX_BATCHES))
    for j, residuals in enumerate(used.residuals if table is used.table else used.residuals_in(table)):
        by_batch[table.starts[j] : table.starts[j + 1], : len(residuals)] = residuals.T
    observed = (desa.window_response(by_batch) ** 2).sum(axis=1)

    well_filled = fewest >= FEWEST_COUNTS
    ratio_sums = np.bincount(table.window, observed / if_independent * well_filled)
    mean_ratio = ratio_sums / np.maximum(np.bincount(table.window, well_filled), 1)
    factor = np.maximum(mean_ratio, _LEAST_CORRELATION_FACTOR)[table.window]
    variance = np.maximum(if_independent * factor, observed)
    tail = table.counts < _TAIL * np.maximum.reduceat(table.counts, table.starts[:-1])[table.window]
    return np.where((fewest >= FEWEST_COUNTS * factor) & ~tail, 1 / variance, 0.0)


def _sum_over_stretch(values: np.ndarray) -> np.ndarray:
    """The sum over the `_STRETCH` bins round each bin."""
    return np.convolve(values, np.ones(_STRETCH))[_STRETCH // 2 :][: len(values)]


def inconsistent_span(
    used: UsedWindows, chi_squared: GradientChiSquared, lines: StraightLines
) -> tuple[float, float] | None:
    """Where either of DESA's two tests failed, with a window's standard deviation added on each side."""
    places = np.concatenate([chi_squared.x[chi_squared.failed], lines.x[lines.failed]])
    places = places[~_between_rarely_visited_states(used, places)]
    if not len(places):
        return None
    margin = float(np.median(used.sd))
    return float(places.min()) - margin, float(places.max()) + margin


def _between_rarely_visited_states(used: UsedWindows, places: np.ndarray) -> np.ndarray:
    """Where a window hops in plain sight but seldom, its populations are too uncertain to be compared.

    Such a window lacks samples, which the band and `too_few_samples` say.
    """
    seldom = np.flatnonzero(hop_counts(used) < FEWEST_HOPS)
    apart = np.abs(used.table.wrapped(places[:, None] - used.means[seldom]))
    return (apart < np.array([used.windows[j].hop for j in seldom])).sum(axis=1) > 0


def method_difference(desa: Curve, wham: Curve, target: float) -> float | None:
    """The largest difference between the two in the core (kT), if it is beyond both the target and their noise."""
    both = wham.in_core() & np.isfinite(desa.energy + wham.energy)
    if both.sum() < 2:
        return None
    difference = (desa.energy - wham.energy)[both]
    difference = difference - difference.mean()
    resamples = (desa.resamples - wham.resamples)[:, both]
    noise = spread(resamples - resamples.mean(axis=1, keepdims=True))
    differ = np.any(np.abs(difference) > np.maximum(target, _METHODS_DIFFER_SIGMAS * noise))
    return float(np.ptp(difference)) if differ else None


def feedback_answer(motion: Motion) -> Answer | None:
    """The check fails where feedback moves the trap, since there are then no windows at all."""
    if not motion.trap_follows_bead:
        return None
    return failed("equilibrium", _FEEDBACK(), advice=USE_HOPPING("Send or analyse this run with the protocol hopping."))
