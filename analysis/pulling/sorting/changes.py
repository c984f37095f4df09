"""Sudden, lasting changes in the force curve, which mean another tether although none was seen to break."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....estimators.drift import FEWEST_READINGS, find_steps, without_outliers
from ....estimators.states.table import MAD_TO_SD
from ..stream.ramp import Ramp, middles_of, velocities_of

_END_SHARE = 0.15  # of the range, at either end, where the molecule is in one state
_PULLS_COMPARED = 4  # on either side of a change: two cycles, so that drag cancels
_STEP_SIGMAS = 6.0  # standard deviations of a force, by which a step at the bottom of the range is certain
_SLACK = 0.15  # of the force at the top: a tether this loose at the bottom shows nothing there
_STIFFER = 1.03  # times another level's force at the top, and times its rise


@dataclass(frozen=True)
class TetherLevel:
    """Pulls that share a force curve, and its mean force (kT/nm) at the bottom and at the top of the range."""

    pulls: list[int]
    bottom: float
    top: float

    def stiffer_than(self, other: "TetherLevel") -> bool:
        """Whether its force is higher and steeper, as it would be with a second tether beside the first."""
        return self.top > _STIFFER * other.top > 0 and self.top - self.bottom > _STIFFER * (other.top - other.bottom)


def find_levels(
    ramps: list[Ramp], pulls: list[int], trap_range: tuple[float, float], target: float
) -> list[TetherLevel]:
    """`pulls` index the sound ramps of an unbroken stretch that cover the range. A level may come back later."""
    low, high = trap_range
    width = _END_SHARE * (high - low)
    edges = np.array([low, low + width, high - width, high])
    members = [pull for index in pulls if (pull := ramps[index].pull)]
    bottom, _, top = np.diff([pull.work_at(edges) for pull in members], axis=1).T / width
    smallest = target / 2 / (high - low)  # a force that changes the work by this little does no harm

    cuts: list[int] = []
    if len(pulls) >= FEWEST_READINGS:
        own = [ramps[index] for index in pulls]
        velocity = velocities_of(own)
        top = without_outliers(top, np.sign(velocity))  # an odd cycle or two are no new level
        steps = find_steps(top, middles_of(own), velocity[:, None][:, : int(velocity.min() < 0 < velocity.max())])
        cuts = [cut for cut, size in steps.items() if abs(size) > smallest and _is_another_tether(bottom, top, cut)]

    groups: list[np.ndarray] = []
    for begin, end in pairwise([0, *cuts, len(pulls)]):
        same = max(smallest, 3 * _scatter(top) / np.sqrt(end - begin)) if cuts else 0.0
        for number, group in enumerate(groups[:-1]):
            if all(abs(np.mean(ends[group]) - np.mean(ends[begin:end])) < same for ends in (bottom, top)):
                groups[number] = np.append(group, np.arange(begin, end))
                break
        else:
            groups.append(np.arange(begin, end))
    return [
        TetherLevel([pulls[row] for row in group], float(np.median(bottom[group])), float(np.median(top[group])))
        for group in groups
    ]


def _scatter(series: np.ndarray) -> float:
    """The standard deviation of a force, from one pull to the next in the same direction."""
    changes = np.abs(series[2:] - series[:-2])
    tamed = np.minimum(changes, 4 * MAD_TO_SD * np.quantile(changes, 0.6))
    return max(float(np.sqrt(np.mean(tamed**2) / 2)), 1e-6 * float(np.abs(series).max()), 1e-30)


def _is_another_tether(bottom: np.ndarray, top: np.ndarray, cut: int) -> bool:
    """A change at the top alone is a molecule that no longer unfolds."""
    before, after = slice(max(0, cut - _PULLS_COMPARED), cut), slice(cut, cut + _PULLS_COMPARED)
    bottom_step, top_step = (abs(np.median(ends[after]) - np.median(ends[before])) for ends in (bottom, top))
    slack = abs(np.median(bottom[before])) < _SLACK * abs(np.median(top[before]))
    return bool(slack or bottom_step > min(top_step / 4, _STEP_SIGMAS * _scatter(bottom)))
