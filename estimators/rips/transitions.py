"""Where the force of one pull changes suddenly, judged against that pull's own noise at each scale of time."""

from dataclasses import dataclass, replace

import numpy as np

from ..compiled import compiled
from ..medians import running_medians
from .noise import Noise, local_spread

_CHANGE_SIGMAS = 4.5  # standard deviations of a change in force, which is tried at every cell and every scale
_COARSEST = 1 / 24  # of the pull: the most that is averaged on either side
_TREND = 8  # times the stretch that is compared: the window in which the usual change is found
_CLOSEST = 0.007  # of the pull: changes that come closer together are one
_PROMINENT = 0.5  # of a change
_RINGING = 0.2  # of a change: the most that a filter overshoots by
_SLOWEST = 0.02  # of the pull: a change that takes longer, and longer than the filter does, is part of a smooth curve
_WIDEST = 1.5  # times that, with the doubt about its place
_FILTER_MEMORIES = 3
_CLEARLY_BETTER_FIT = 6.0  # in chi-squared, of one ramp over another
_LEAST_GAIN = 10.0  # in chi-squared, of a ramp over a bent line: a spike gains less


@dataclass(frozen=True)
class Transition:
    """The cells from `begin` up to `end` belong to neither branch.

    `sign` is that of the change in force, and `score` its size over its noise. Both are zero after flicker.
    """

    begin: int
    end: int
    middle: float
    sign: int
    score: float


@dataclass(frozen=True)
class _Peak:
    cell: int
    reach: int  # cells on either side that were compared
    size: float
    score: float


def find_transitions(force: np.ndarray, noise: Noise, shortest_visit: float) -> list[Transition]:
    """A change that is undone within `shortest_visit` cells is joined with the change back."""
    peaks = _peaks(force, noise)
    peaks = [peak for peak in peaks if not any(_is_ringing(peak, other, noise) for other in peaks)]
    closest = max(_CLOSEST * len(force), noise.memory)
    groups = _grouped(peaks, closest, max(closest, shortest_visit))
    found = []
    for number, group in enumerate(groups):
        first = (groups[number - 1][-1].cell + group[0].cell) // 2 if number else 0
        last = (group[-1].cell + groups[number + 1][0].cell) // 2 + 1 if number + 1 < len(groups) else len(force)
        transition = _located(force, noise, group[0], first, last) if len(group) == 1 else _spanning(group, noise)
        if transition:
            found.append(replace(transition, begin=max(transition.begin, first + 1), end=min(transition.end, last - 2)))
    return [transition for transition in found if transition.begin <= transition.end]


def _grouped(peaks: list[_Peak], closest: float, shortest_visit: float) -> list[list[_Peak]]:
    """Peaks that cannot be told apart, and flicker between two states, make one group."""
    groups: list[list[_Peak]] = []
    for peak in peaks:
        flickers = groups and any(other.size * peak.size < 0 for other in groups[-1])
        if groups and peak.cell - groups[-1][-1].cell < (shortest_visit if flickers else closest):
            groups[-1].append(peak)
        else:
            groups.append([peak])
    return groups


def _spanning(group: list[_Peak], noise: Noise) -> Transition:
    """After flicker the net change is left for the branches to tell, and may be nothing."""
    first, last = group[0], group[-1]
    margin = max(first.reach, last.reach) + noise.memory
    one_way = all(peak.size * first.size > 0 for peak in group)
    sign, score = (int(np.sign(first.size)), max(peak.score for peak in group)) if one_way else (0, 0.0)
    return Transition(first.cell - margin, last.cell + margin + 1, (first.cell + last.cell) / 2, sign, score)


def _peaks(force: np.ndarray, noise: Noise) -> list[_Peak]:
    """Where the mean just after a cell differs from the mean just before by far more than it does nearby.

    Fine scales come first, since they tell close rips apart. Coarse ones add the faint rips that lie alone.
    """
    cells, sums = len(force), np.append(0, np.cumsum(force - force.mean()))
    peaks: list[_Peak] = []
    scale = max(1, noise.memory // 4)
    while scale <= max(1, _COARSEST * cells):
        gap = max(noise.memory // 4, scale // 8)
        reach = scale + gap
        means = (sums[scale:] - sums[:-scale]) / scale
        change = means[reach + gap + 1 :] - means[: -reach - gap - 1]  # centred on the cells from `reach` on
        excess = change - _usual(change, max(reach, noise.memory))
        least = noise.sd[reach:-reach] * np.sqrt(2 / scale if noise.memory == 1 else 1 / max(scale, noise.memory))
        size = np.abs(excess)
        if (size > _CHANGE_SIGMAS * least).any():
            score = size / np.maximum(local_spread(excess, max(scale, noise.memory)), least)
            tops = _tops(size, score, reach)
            found = [_Peak(top + reach, reach, float(excess[top]), float(score[top])) for top in tops.tolist()]
            peaks += [peak for peak in found if _is_new(peak, peaks, noise) and _stands_out(peak, change)]
        scale *= 2
    return sorted(peaks, key=lambda peak: peak.cell)


@compiled
def _tops(size: np.ndarray, score: np.ndarray, reach: int) -> np.ndarray:
    """The certain cells whose size is the greatest within `reach`. Of two that tie, the first."""
    tops, count, last = np.empty(len(size), np.intp), 0, -len(size) - reach
    for cell in range(len(size)):
        if score[cell] > _CHANGE_SIGMAS:
            for other in size[max(cell - reach, 0) : cell + reach + 1]:
                if other > size[cell]:
                    break
            else:
                tops[count] = cell
                count += cell - last > reach
                last = cell
    return tops[:count]


def _usual(change: np.ndarray, reach: int) -> np.ndarray:
    """The running median, worked out on as few cells as will do."""
    stride = max(2, reach // 2)
    window = min(max(_TREND * 2 * reach, 40), len(change)) // stride // 2 * 2 + 1
    cells = np.arange(len(change))
    return np.interp(cells, cells[::stride], running_medians(change[None, ::stride], window)[0])


def _stands_out(peak: _Peak, change: np.ndarray) -> bool:
    """Whether the change dies away on both sides. On a steep part of a smooth curve it does not."""
    top, near = peak.cell - peak.reach, 2 * peak.reach + 1
    sides = change[max(top - near, 0) : top + 1], change[top : top + near + 1]
    return all(((change[top] - side) / peak.size).max() > _PROMINENT for side in sides)


def _is_new(peak: _Peak, finer: list[_Peak], noise: Noise) -> bool:
    """A coarse scale sees each rip again, and may take the steep rise before it for a change the other way."""
    return all(
        abs(peak.cell - other.cell) > peak.reach * (1 if peak.size * other.size > 0 else 3) + noise.memory // 2
        for other in finer
    )


def _is_ringing(peak: _Peak, other: _Peak, noise: Noise) -> bool:
    near = abs(peak.cell - other.cell) < _FILTER_MEMORIES * max(noise.memory, other.reach)
    return near and abs(peak.size) < _RINGING * abs(other.size)


def _located(force: np.ndarray, noise: Noise, peak: _Peak, first: int, last: int) -> Transition | None:
    """Fit a bent line and a ramp of each width at each place near the peak. None for a spike or a gradual change."""
    slowest = max(_SLOWEST * len(force), _FILTER_MEMORIES * noise.memory, 3)
    around = max(5 * peak.reach, 3 * noise.memory, 12)
    cells = np.arange(max(first, peak.cell - around), min(last, peak.cell + around + 1))
    middles = peak.cell + np.arange(-2 * peak.reach, 2 * peak.reach + 1, max(1, peak.reach // 4)) / 2
    widths = 2 ** np.arange(0, np.log2(len(cells)) + 0.1, 0.5)
    ramps = np.clip((cells - middles[:, None]) / widths[:, None, None], -0.5, 0.5)
    offsets = cells - peak.cell
    line = np.linalg.qr(np.column_stack([np.ones(len(cells)), offsets, np.abs(offsets)]))[0]
    ramps -= ramps @ line @ line.T
    along = np.sign(peak.size) * (ramps @ force[cells])
    gain = along.clip(min=0) ** 2 / np.maximum((ramps**2).sum(axis=2), 1e-9) / noise.in_long_mean(peak.cell) ** 2

    by_width = gain.max(axis=1)
    if by_width.max() > by_width[widths <= slowest].max() + _CLEARLY_BETTER_FIT:
        return None
    best = int(by_width[widths <= slowest].argmax())
    if by_width[best] < _LEAST_GAIN / noise.memory:
        return None
    middle = float(middles[gain[best].argmax()])
    # A faint rip's place is uncertain, and the cells that may lie on its other side are set aside too.
    likely = middles[gain[best] > by_width[best] - _CLEARLY_BETTER_FIT / noise.memory]
    blur = 0.7 * widths[best]
    begin, end = int(np.ceil(likely.min() - blur)), int(np.floor(likely.max() + blur)) + 1
    if end - begin > _WIDEST * slowest:
        return None
    return Transition(begin, end, middle, int(np.sign(peak.size)), peak.score)
