"""The windows' widths, and their states' populations, beside what the trap allows.

One window fits any landscape, so both are read from how the samples shift between windows at different positions.
"""

from dataclasses import dataclass

import numpy as np

from ....estimators.windows.odds_ratio import mantel_haenszel
from ...checks.noise import BalanceSlope
from ...curve import Z95
from ..used_windows import UsedWindows
from .sampling import FEWEST_COUNTS, hop_counts

TOLERANCE = 0.03  # of the variance
_WRONG_WIDTH_SIGMAS = 4.0  # standard errors, beyond which the widths fail the check
_SUSPECT_WIDTH_SIGMAS = 2.5  # standard errors, beyond which they cannot pass it
_IN_MOST_PAIRS = 0.7  # the median pair's departure from 1, over the mean
_RULED_OUT = 0.1  # the widths count as right only if the 95% interval leaves out an error of this size

_PARTNERS = (1, 2, 3, 5, 8, 13)  # how many windows further on; the closest tell little
_WITHIN_PEAK = 1.3  # peak widths
_SAME_PLACE = 0.02  # thermal widths
_NOISIEST_PAIR = 0.5  # the standard error of its log odds, beyond which they are far from normal
_FEWEST_HOPS_FOR_ERROR = 4  # round trips in each window; with fewer the error is itself unknown
_LEAK = 0.03  # the share of an error in the widths that may reach the populations

_FEWEST_UNJOINED_PAIRS = 2  # a hidden barrier can part one pair of windows, but hardly most
_ONE_PEAK = 1.2  # the most that a window's standard deviation may be, over its peak's
_VAGUEST_PAIR = 0.2  # a relative standard error; closer windows may be in the wrong order by chance
_MEDIAN_DEVIATION = 0.6745  # of a Gaussian, in standard deviations
_UNJOINED_ALLOWANCE = 0.1  # for curvature that changes between the windows


@dataclass(frozen=True)
class Widths:
    """`shift` is how far the samples move with the trap, over what their variance predicts: 1 / (variance ratio).

    `error` is its standard error, and `usual` its median over the pairs of windows. `allowance` is what bins and few
    samples can account for.
    """

    shift: float
    error: float
    usual: float
    allowance: float

    @property
    def variance_ratio(self) -> float:
        """The windows' variance over the predicted."""
        return 1 / max(self.shift, 1e-3)

    @property
    def suspect(self) -> bool:
        """Whether the widths are off in most pairs. A fault in a few is a disagreement between windows."""
        if not (self._beyond(self.shift, _SUSPECT_WIDTH_SIGMAS) and self._beyond(self.usual, _SUSPECT_WIDTH_SIGMAS)):
            return False
        return (self.usual - 1) / (self.shift - 1) > _IN_MOST_PAIRS

    @property
    def wrong(self) -> bool:
        return self.suspect and self._beyond(self.shift, _WRONG_WIDTH_SIGMAS)

    @property
    def right(self) -> bool:
        return abs(self.shift - 1) + Z95 * self.error < _RULED_OUT and not self._beyond(
            self.shift, _SUSPECT_WIDTH_SIGMAS
        )

    def _beyond(self, shift: float, errors: float) -> bool:
        return abs(shift - 1) > max(TOLERANCE, errors * self.error) + self.allowance


def measure_widths(used: UsedWindows, off_axis: bool) -> Widths | None:
    """The windows' widths beside their shifts, or None where no two windows can be compared."""
    if off_axis:
        return _from_moments(used, fewest_pairs=1)
    pairs, width = _pairs_apart(used), used.table.width
    peak = np.sqrt((used.peak_width[pairs] ** 2).mean(axis=1))
    pairs, peak = pairs[peak > width], peak[peak > width]
    steps = np.maximum(1, np.rint(_WITHIN_PEAK * peak / width)).astype(int)
    widening = (width / peak) ** 2 / 12  # of the variance, by the bins (Sheppard's correction)
    widths = _from_odds_ratios(used, pairs, steps, widening)
    if widths is not None and (widths.suspect or widths.error < _RULED_OUT):
        return widths
    unjoined = _from_moments(used, _FEWEST_UNJOINED_PAIRS)  # heavy averaging parts windows that would overlap
    return unjoined if unjoined is not None and (widths is None or unjoined.wrong) else widths


def measure_populations(used: UsedWindows, widths: Widths) -> BalanceSlope | None:
    """The states' log odds beside the trap's move. None unless two windows hop between well-separated states."""
    pairs = _pairs_apart(used)
    distances = np.array([window.hop for window in used.windows])[pairs].mean(axis=1)
    hopping = (hop_counts(used)[pairs] > _FEWEST_HOPS_FOR_ERROR).all(axis=1)
    steps = np.rint(distances[hopping] / used.table.width).astype(int)
    found = _from_odds_ratios(used, pairs[hopping], steps, np.zeros(len(steps)))
    if found is None:
        return None
    error = float(np.hypot(found.error, _LEAK * abs(np.log(widths.variance_ratio))))
    return BalanceSlope("The log odds of the states, against what the trap's move predicts,", found.shift, error)


def _pairs_apart(used: UsedWindows) -> np.ndarray:
    pairs = used.pairs(_PARTNERS)
    first, second = pairs.T
    apart = np.abs(used.table.wrapped(used.centres[second] - used.centres[first]))
    overlapping = used.table.overlap[first, second] >= 3 * FEWEST_COUNTS
    return pairs[overlapping & (apart > _SAME_PLACE * used.thermal_width[first])]


def _from_odds_ratios(used: UsedWindows, pairs: np.ndarray, steps: np.ndarray, widening: np.ndarray) -> Widths | None:
    if not len(pairs):
        return None
    found = mantel_haenszel(used.table, pairs, steps)
    changes = found.per_count @ used.count_changes
    variance = np.mean(changes**2, axis=1)
    usable = np.isfinite(found.excess) & (found.expected != 0) & (variance < _NOISIEST_PAIR**2)
    if not usable.any():
        return None
    expected, variance, widening = found.expected[usable], variance[usable], widening[usable]
    shifts = (1 + found.excess[usable] / expected) * (1 + widening)
    # The counting variance is steadier than the batches', and differs from it by about one factor in all pairs.
    weights = expected**2 / (found.per_count.power(2) @ used.table.counts)[usable]
    weights /= weights.sum()
    return Widths(
        shift=float(weights @ shifts),
        error=float(np.std(weights / expected @ changes[usable])),
        usual=float(np.quantile(shifts, 0.5, weights=weights, method="inverted_cdf")),
        allowance=float(weights @ (variance + widening / 2)),
    )


def _from_moments(used: UsedWindows, fewest_pairs: int) -> Widths | None:
    """The widths of windows that share no samples, by d<x>/dz = k var(x), between each window and the next."""
    measured = [_pair_shift(used, first, second) for first, second in used.neighbours()]
    measured = [pair for pair in measured if pair is not None]
    if len(measured) < fewest_pairs:
        return None
    shifts, errors = np.array(measured).T
    usual = float(np.median(shifts))
    scatter = max(np.median(np.abs(shifts - usual)) / _MEDIAN_DEVIATION, np.median(errors))
    return Widths(usual, float(scatter / np.sqrt(len(shifts))), usual, _UNJOINED_ALLOWANCE)


def _pair_shift(used: UsedWindows, first: int, second: int) -> tuple[float, float] | None:
    """The move of the mean along the trap's, over the predicted one, and its standard error."""
    a, b = used.windows[first], used.windows[second]
    axes = a.moments.dimensions
    if b.moments.dimensions != axes or not np.isclose(a.stiffness, b.stiffness, rtol=TOLERANCE, atol=0):
        return None
    if any(window.sd > _ONE_PEAK * window.peak_width for window in (a, b)):
        return None
    trap_move, mean_move = b.moments.centre - a.moments.centre, b.moments.mean - a.moments.mean
    trap_move[0], mean_move[0] = used.table.wrapped(np.array([trap_move[0], mean_move[0]]))
    distance = float(np.linalg.norm(trap_move))
    covariance = (a.moments.covariance + b.moments.covariance)[:axes, :axes] / 2
    predicted = a.stiffness * trap_move @ covariance @ trap_move
    if distance < _SAME_PLACE * a.thermal_width or not predicted > 0:
        return None
    error = distance * np.sqrt(used.mean_variance[first] + used.mean_variance[second]) / predicted
    shift = trap_move @ mean_move / predicted
    return (float(shift), float(error)) if error < _VAGUEST_PAIR * max(1.0, shift) else None
