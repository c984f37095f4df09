"""A first guess at the branches, made by laying the calm stretches of all pulls on top of each other."""

import numpy as np

from ..compiled import compiled
from .branch import Branch, fit_branch
from .jumps import Jumps
from .table import ForceTable, zero_for_nan

MOST_STATES = 12
_FEWEST_SHARED = 3  # columns
_PIECE = 16  # columns: where a tether is slack all branches meet, so they are compared piece by piece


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
