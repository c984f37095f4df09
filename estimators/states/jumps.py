"""Sudden changes of force within each pull, and the calm stretches between them."""

from dataclasses import dataclass

import numpy as np

from ..compiled import compiled
from ..medians import median, running_medians
from .table import MAD_TO_SD, ForceTable, filled, stretches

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

    def calm_stretches(self, table: ForceTable) -> np.ndarray:
        """Each pull's columns between jumps, as rows of the pull, the first column, and the one after the last.

        The long ones come first, apart from the very longest, which are the likeliest to hide a jump.
        """
        pulls, begins, ends = stretches(~self.disturbed & np.isfinite(table.force))
        order = np.argsort(begins - ends, kind="stable")
        order = order[(ends - begins)[order] >= _SHORTEST_STRETCH]
        order = np.roll(order, -int(_SUSPECT * len(table)))
        return np.column_stack([pulls, begins, ends])[order]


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
        score /= np.fmax(MAD_TO_SD * median(score), white)
        if (certain := _mark_peaks(score, scale, disturbed)).any():
            sizes.append(np.abs(change[certain]))
    # Brief visits to another state look small at long scales, and so does a jump that falls inside a column.
    size = max((median(found) for found in sizes), default=np.nan)
    return Jumps(disturbed, max(map(len, sizes), default=0), size)


@compiled
def _change_across(force: np.ndarray, scale: int) -> np.ndarray:
    """The mean of the `scale` columns after each column less the mean of those before it."""
    pulls, columns = force.shape
    change, sums = np.empty((pulls, columns)), np.empty(columns - scale + 1)
    for pull in range(pulls):
        sums[:] = 0.0
        for shift in range(scale):
            shifted = force[pull, shift:]
            for column in range(len(sums)):
                sums[column] += shifted[column]
        change[pull] = np.nan
        for column in range(scale, columns - scale):
            change[pull, column] = (sums[column + 1] - sums[column - scale]) / scale
    return change


@compiled
def _mark_peaks(score: np.ndarray, scale: int, disturbed: np.ndarray) -> np.ndarray:
    """Mark as `disturbed` the columns around each possible jump, and give a mask of the certain ones.

    A jump has the highest score within `scale` columns of it.
    """
    certain, margin = np.zeros(score.shape, np.bool_), 1 + scale // 4
    for pull in range(len(score)):
        for column, own in enumerate(score[pull]):
            if own > _POSSIBLE:
                highest = True
                for other in score[pull, max(column - scale, 0) : column + scale + 1]:
                    highest &= not other > own
                if highest:
                    disturbed[pull, max(column - margin, 0) : column + margin + 1] = True
                    certain[pull, column] = own > _CERTAIN
    return certain
