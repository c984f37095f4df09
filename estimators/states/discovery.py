"""A first guess at the branches, made by laying the calm stretches of all pulls on top of each other."""

from dataclasses import dataclass

import numpy as np

from ..compiled import compiled
from .branch import Branch, fit_branch
from .jumps import Jumps
from .table import ForceTable, zero_for_nan

MOST_STATES = 12
_FEWEST_SHARED = 3  # columns
_PIECE = 16  # columns: where a tether is slack all branches meet, so they are compared piece by piece


@dataclass
class _Bundle:
    """Stretches that lie on one branch, as sums by column with weights of 1 / variance."""

    weighted_force: np.ndarray
    weight: np.ndarray

    def absorb(self, other: "_Bundle", columns: slice = slice(None)) -> None:
        """The `other` has values for these `columns` alone."""
        self.weighted_force[columns] += other.weighted_force
        self.weight[columns] += other.weight


def first_branches(table: ForceTable, offsets: np.ndarray, jumps: Jumps) -> list[Branch]:
    """`offsets` is each pull's share of any drift in force."""
    tolerance = jumps.least_gap
    bundles: list[_Bundle] = []
    weighted_force = table.weight * zero_for_nan(table.force - offsets[:, None])
    for pull, columns in jumps.calm_stretches(table):
        stretch = _Bundle(weighted_force[pull, columns], table.weight[pull, columns])
        nearest = _nearest(stretch, columns, bundles, tolerance)
        if nearest is None and len(bundles) < 2 * MOST_STATES and np.count_nonzero(stretch.weight) >= _FEWEST_SHARED:
            bundles.append(nearest := _Bundle(np.zeros(len(table.trap)), np.zeros(len(table.trap))))
        if nearest is not None:
            nearest.absorb(stretch, columns)
    return _joined_end_to_end(bundles, tolerance)[:MOST_STATES]


def _nearest(stretch: _Bundle, columns: slice, bundles: list[_Bundle], tolerance: float) -> _Bundle | None:
    nearest, least = None, np.inf
    for bundle in bundles:
        beside = bundle.weighted_force[columns], bundle.weight[columns]
        gap, error = _difference(*beside, stretch.weighted_force, stretch.weight)
        if abs(gap) < min(least, max(tolerance, 4 * error)):
            nearest, least = bundle, abs(gap)
    return nearest


@compiled
def _difference(
    weighted_force: np.ndarray, weight: np.ndarray, other_force: np.ndarray, other_weight: np.ndarray
) -> tuple[float, float]:
    """The greatest mean difference in force over a piece of the columns that two bundles share, and its error.

    Both are infinite if they share too few. The last piece takes the columns that are left over.
    """
    shared = 0
    for column in range(len(weight)):
        shared += weight[column] > 0 and other_weight[column] > 0
    if shared < _FEWEST_SHARED:
        return np.inf, np.inf
    widest, error = 0.0, np.inf
    taken, gaps, weights = 0, 0.0, 0.0
    for column in range(len(weight)):
        ours, theirs = weight[column], other_weight[column]
        if ours > 0 and theirs > 0:
            joint = ours * theirs / (ours + theirs)
            gaps += joint * (weighted_force[column] / ours - other_force[column] / theirs)
            weights += joint
            taken += 1
            if taken == shared or (taken % _PIECE == 0 and shared - taken >= _PIECE):
                if error == np.inf or abs(gaps / weights) > abs(widest):
                    widest, error = gaps / weights, weights**-0.5
                gaps = weights = 0.0
    return widest, error


def _joined_end_to_end(bundles: list[_Bundle], tolerance: float) -> list[Branch]:
    """Join the bundles that lie on one curve, whether or not they share columns. The heaviest come first."""
    kept: list[_Bundle] = []
    branches: list[Branch] = []
    for bundle in sorted(bundles, key=lambda bundle: -bundle.weight.sum()):
        own = fit_branch(bundle.weighted_force, bundle.weight)
        gaps = [abs(separation(branch, own)) for branch in branches]
        if gaps and min(gaps) < tolerance:
            index = int(np.argmin(gaps))
            kept[index].absorb(bundle)
            branches[index] = fit_branch(kept[index].weighted_force, kept[index].weight)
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
