"""A first guess at the branches: each pull's jumps are found, and the calm stretches between them are overlaid."""

from dataclasses import dataclass

import numpy as np

from ..compiled import compiled
from ..medians import median, running_medians
from .branch import Branch, fit_branch
from .table import MAD_TO_SD, ForceTable, filled, stretches, zero_for_nan

_SCALES = (1, 2, 4, 8)  # columns averaged on either side of a jump
_SURE_JUMP_SIGMAS = 5.0  # noise hardly ever makes a change in force of so many standard deviations
_POSSIBLE_JUMP_SIGMAS = 3.3  # lower, since a calm stretch that hides a jump would join two branches
_SAME_STATE = 0.35  # of a typical jump
_SUSPECT_STRETCHES = 0.25  # for each pull: the longest, which are the likeliest to hide a jump
_SHORTEST_STRETCH = 4  # columns
MOST_STATES = 12
_FEWEST_SHARED = 3  # columns
_PIECE = 16  # columns: where a tether is slack all branches meet, so they are compared piece by piece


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
        order = np.roll(order, -int(_SUSPECT_STRETCHES * len(table)))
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
            if own > _POSSIBLE_JUMP_SIGMAS:
                highest = True
                for other in score[pull, max(column - scale, 0) : column + scale + 1]:
                    highest &= not other > own
                if highest:
                    disturbed[pull, max(column - margin, 0) : column + margin + 1] = True
                    certain[pull, column] = own > _SURE_JUMP_SIGMAS
    return certain


def first_branches(table: ForceTable, offsets: np.ndarray, jumps: Jumps) -> list[Branch]:
    """`offsets` is each pull's share of any drift in force."""
    force = zero_for_nan(table.force - offsets[:, None])
    bundles = _bundled(force, table.weight, jumps.calm_stretches(table), jumps.least_gap)
    return _joined_end_to_end(bundles, jumps.least_gap)[:MOST_STATES]


@compiled
def _bundled(force: np.ndarray, weight: np.ndarray, stretches: np.ndarray, tolerance: float) -> np.ndarray:
    """A bundle is stretches that lie on one branch. Gives the two arguments of `fit_branch`, as (bundles, 2, columns).

    Each stretch joins the nearest bundle, or else begins one. Their gap is the greatest mean difference in force over
    a piece of the columns that they share. The last piece takes the columns that are left over.
    """
    bundles, count = np.zeros((2 * MOST_STATES, 2, force.shape[1])), 0
    for stretch in range(len(stretches)):
        pull, begin, end = stretches[stretch, 0], stretches[stretch, 1], stretches[stretch, 2]
        nearest, least = count, np.inf
        for bundle in range(count):
            shared = 0
            for column in range(begin, end):
                shared += bundles[bundle, 1, column] > 0 and weight[pull, column] > 0
            widest, error, taken, gaps, weights = 0.0, np.inf, 0, 0.0, 0.0
            for column in range(begin, end):
                theirs, own = bundles[bundle, 1, column], weight[pull, column]
                if theirs > 0 and own > 0:
                    joint = theirs * own / (theirs + own)
                    gaps += joint * (bundles[bundle, 0, column] / theirs - force[pull, column])
                    weights += joint
                    taken += 1
                    if taken == shared or (taken % _PIECE == 0 and shared - taken >= _PIECE):
                        if error == np.inf or abs(gaps / weights) > widest:
                            widest, error = abs(gaps / weights), weights**-0.5
                        gaps = weights = 0.0
            if shared >= _FEWEST_SHARED and widest < min(least, max(tolerance, 4 * error)):
                nearest, least = bundle, widest
        sampled = 0
        for column in range(begin, end):
            sampled += weight[pull, column] > 0
        if sampled >= _FEWEST_SHARED and nearest < len(bundles):
            count += nearest == count
            for column in range(begin, end):
                bundles[nearest, 0, column] += weight[pull, column] * force[pull, column]
                bundles[nearest, 1, column] += weight[pull, column]
    return bundles[:count]


def _joined_end_to_end(bundles: np.ndarray, tolerance: float) -> list[Branch]:
    """Join the bundles that lie on one curve, whether or not they share columns. The heaviest come first."""
    kept: list[np.ndarray] = []
    branches: list[Branch] = []
    for bundle in sorted(bundles, key=lambda bundle: -bundle[1].sum()):
        own = fit_branch(*bundle)
        gaps = [abs(separation(branch, own)) for branch in branches]
        if gaps and min(gaps) < tolerance:
            index = int(np.argmin(gaps))
            kept[index] += bundle
            branches[index] = fit_branch(*kept[index])
        else:
            kept.append(bundle)
            branches.append(own)
    return branches


def separation(first: Branch, second: Branch) -> float:
    """How far `first` lies above `second` where they differ most.

    That is among the columns where both were seen, or else where the longer would reach the shorter.
    """
    begin, end = max(first.seen.start, second.seen.start), min(first.seen.stop, second.seen.stop)
    if begin >= end:
        shorter = min(first.seen, second.seen, key=lambda seen: seen.stop - seen.start)
        begin = begin if shorter.start == begin else end - 1
        end = begin + 1
    gaps = first.force[begin:end] - second.force[begin:end]
    return float(gaps[np.argsort(np.abs(gaps))[-_PIECE:]].mean())
