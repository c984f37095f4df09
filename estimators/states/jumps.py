"""Sudden changes of force within each pull, and the calm stretches between them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..medians import median, running_medians
from .table import MAD_TO_SD, ForceTable, filled, widened, zero_for_nan

_SCALES = (1, 2, 4, 8)  # columns averaged on either side of a jump
_CERTAIN, _POSSIBLE = 5.0, 3.3  # standard deviations. A stretch that hides a jump would join two branches
_SAME_STATE = 0.35  # of a typical jump
_SUSPECT = 0.25  # stretches for each pull
_SHORTEST_STRETCH = 4  # columns


@dataclass(frozen=True)
class Jumps:
    """`disturbed` marks the table's entries at or beside a possible jump. `size` is a typical jump, or NaN.

    `certain` counts the jumps that noise could hardly have made, at the scale that shows most.
    """

    disturbed: np.ndarray
    certain: int
    size: float

    @property
    def least_gap(self) -> float:
        """Branches that are closer in force than this belong to one state."""
        return _SAME_STATE * self.size

    def calm_stretches(self, table: ForceTable) -> list[tuple[int, slice]]:
        """Each pull's columns between jumps, as (pull, columns).

        The long ones come first, apart from the very longest, which are the likeliest to hide a jump.
        """
        calm = np.pad(~self.disturbed & np.isfinite(table.force), ((0, 0), (1, 1)))
        pulls, begins = np.nonzero(calm[:, 1:] & ~calm[:, :-1])
        ends = np.nonzero(~calm[:, 1:] & calm[:, :-1])[1]
        order = np.argsort(begins - ends, kind="stable")
        order = order[(ends - begins)[order] >= _SHORTEST_STRETCH]
        order = np.roll(order, -int(_SUSPECT * len(table)))
        return [(int(pulls[i]), slice(int(begins[i]), int(ends[i]))) for i in order]


def find_jumps(table: ForceTable) -> Jumps:
    """A jump is where the mean force just after differs from that just before by far more than it does nearby."""
    disturbed = np.zeros(table.force.shape, bool)
    sizes: list[np.ndarray] = []
    for scale in _SCALES:
        if table.force.shape[1] < 12 * scale:
            break
        change = _change_across(table.force, scale)
        change -= running_medians(filled(change), max(12 * scale + 1, 25))
        score = np.abs(change) / table.noise
        white = np.sqrt(2 / scale)  # what the score's spread would be if the columns' noise were independent
        score = zero_for_nan(score / np.fmax(MAD_TO_SD * median(score), white))
        peaks = (score > _POSSIBLE) & (score == maximum_filter1d(score, 2 * scale + 1, axis=1))
        disturbed |= widened(peaks, 1 + scale // 4)
        if (certain := peaks & (score > _CERTAIN)).any():
            sizes.append(np.abs(change[certain]))
    # Brief visits to another state look small at long scales, and so does a jump that falls inside a column.
    size = max((float(np.median(found)) for found in sizes), default=np.nan)
    return Jumps(disturbed, max(map(len, sizes), default=0), size)


def _change_across(force: np.ndarray, scale: int) -> np.ndarray:
    """The mean of the `scale` columns after each column less the mean of those before it."""
    means = np.mean([force[:, shift : force.shape[1] - scale + 1 + shift] for shift in range(scale)], axis=0)
    change = np.full(force.shape, np.nan)
    change[:, scale:-scale] = means[:, scale + 1 :] - means[:, : -scale - 1]
    return change
