"""Sudden, lasting changes in the force curve, which mean another tether although none was seen to break."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....estimators.medians import running_medians
from ....estimators.states.table import MAD_TO_SD
from ..stream.ramp import Ramp, kinds_of, less_kind_means

_END_SHARE = 0.15  # of the range, at either end, where the molecule is in one state
_FEWEST_PULLS = 3  # on either side of a change
_MOST_CHANGES = 12
_PULLS_COMPARED = 12  # pulls on either side
_STEP_SIGMAS = 6.0  # standard errors of a step in force, which must be high since every pull is tried as its place
_STEP_BEATS_DRIFT = 9.0  # in chi-squared: how much better than a steady drift a step must fit
_OBVIOUS_STEP = 10.0  # times the scatter between pulls: such a step counts although the baseline wanders
_STEADY_BASELINE = 1.25  # the most scatter about the levels, over that between neighbouring pulls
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
    if len(pulls) >= 2 * _FEWEST_PULLS:
        kinds = kinds_of(members)
        bottom, top = (less_kind_means(ends, kinds) + ends.mean() for ends in (bottom, top))
        cuts = [cut for cut in _lasting_steps(top, smallest) if _is_another_tether(bottom, top, cut)]

    groups: list[np.ndarray] = []
    for begin, end in pairwise([0, *cuts, len(pulls)]):
        same = max(smallest, 3 * _scatter(top) / np.sqrt(end - begin)) if cuts else 0.0
        for number, group in enumerate(groups[:-1]):
            if all(abs(np.median(ends[group]) - np.median(ends[begin:end])) < same for ends in (bottom, top)):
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


def _lasting_steps(series: np.ndarray, smallest: float) -> list[int]:
    """Where the series steps to a new level, by binary segmentation."""
    nearby = running_medians(series[None], 2 * _FEWEST_PULLS - 1)[0]
    scatter = _scatter(series)
    series = np.where(np.abs(series - nearby) > 4 * scatter, nearby, series)  # one odd cycle is no new level
    cuts = [0, len(series)]
    for _ in range(_MOST_CHANGES):
        certainty, cut = max(_likeliest_step(series, begin, end) for begin, end in pairwise(cuts))
        if certainty < _STEP_SIGMAS * scatter:
            break
        cuts = sorted([*cuts, cut])
    about_levels = np.concatenate([part - part.mean() for part in np.split(series, cuts[1:-1])])
    steady = about_levels.std() < _STEADY_BASELINE * scatter

    lasting = []
    for begin, cut, end in zip(cuts, cuts[1:], cuts[2:], strict=False):
        before, after = series[max(begin, cut - _PULLS_COMPARED) : cut], series[cut : min(end, cut + _PULLS_COMPARED)]
        both, step = np.append(before, after), abs(after.mean() - before.mean())
        about_line = both - np.polyval(np.polyfit(np.arange(len(both)), both, 1), np.arange(len(both)))
        gain = about_line @ about_line - len(before) * before.var() - len(after) * after.var()
        if step > smallest and gain > _STEP_BEATS_DRIFT * scatter**2 and (steady or step > _OBVIOUS_STEP * scatter):
            lasting.append(cut)
    return lasting


def _likeliest_step(series: np.ndarray, begin: int, end: int) -> tuple[float, int]:
    """The step's size over its standard error at unit scatter, and the first pull after it."""
    count = end - begin
    before = np.arange(_FEWEST_PULLS, count - _FEWEST_PULLS + 1)
    if not before.size:
        return 0.0, begin
    sums = np.cumsum(series[begin:end] - series[begin:end].mean())[before - 1]
    certainty = np.abs(sums) * np.sqrt(count / (before * (count - before)))
    return float(certainty.max()), begin + int(before[certainty.argmax()])


def _is_another_tether(bottom: np.ndarray, top: np.ndarray, cut: int) -> bool:
    """A change at the top alone is a molecule that no longer unfolds."""
    before, after = slice(max(0, cut - _FEWEST_PULLS), cut), slice(cut, cut + _FEWEST_PULLS)
    bottom_step, top_step = (abs(np.median(ends[after]) - np.median(ends[before])) for ends in (bottom, top))
    slack = abs(np.median(bottom[before])) < _SLACK * abs(np.median(top[before]))
    return bool(slack or bottom_step > min(top_step / 4, _STEP_SIGMAS * _scatter(bottom)))
