"""Where one window ends and the next begins: at a new segment, at a step of the trap, or along a sweep."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..setup import round_width

_CHUNK, _LONG_CHUNK = 16, 64  # samples averaged to see through the trap's noise
_SMALLEST_STEP = 0.05  # of the thermal width
_SHORTEST_HOLD = 200  # samples; small steps that come faster than this are a digitised sweep


class Opening(NamedTuple):
    """How a stretch began: a sweep carried the trap into `cell` going in `direction`, or else it was put there."""

    cell: int | None = None
    direction: int = 0


@lru_cache(maxsize=64)
def cell_width(stiffness: float) -> float:
    """How far a sweep goes in one window: about half the thermal width."""
    return round_width(0.45 / math.sqrt(stiffness))


class Cutter:
    def __init__(self) -> None:
        self._segment: int | None = None
        self._levels: dict[str, float] = {}  # where each controlled channel stood at the end of the last block
        self._span: tuple[float, float] | None = None  # of the trap, while the open stretch lasts
        self._held = 0  # samples since the last step

    def interrupt(self) -> None:
        """Make the next sample open a stretch."""
        self._span = None

    def cut(self, segment: int | None, block: Block, stiffness: float) -> Iterator[tuple[Opening | None, Block]]:
        """The parts of a block that has one `segment`, each with its `Opening`, or None where it continues."""
        if segment != self._segment:
            self._segment, self._span = segment, None
        steps = self._steps(block, stiffness) if segment is None else []
        for begin, end in pairwise(sorted({0, *steps, len(block)})):
            if begin in steps:
                self._span = None
            part = block if end - begin == len(block) else block.part(begin, end)
            yield from self._follow(part, stiffness if part.stiffness is None else float(part.stiffness[0]))

    def _steps(self, block: Block, stiffness: float) -> set[int]:
        controlled = {"trap": block.trap} | {name: v for name, v in block.axes.items() if name.startswith("trap")}
        scales = dict.fromkeys(controlled, 1 / math.sqrt(stiffness))
        if block.stiffness is not None:
            controlled["stiffness"], scales["stiffness"] = block.stiffness, stiffness / 2
        found: dict[int, float] = {}
        for name, values in controlled.items():
            jumps = _jumps(values, self._levels.get(name, float(values[0])), _SMALLEST_STEP * scales[name])
            for place, size in jumps.items():
                found[place] = max(found.get(place, 0.0), size / scales[name])
            self._levels[name] = float(values[max([0, len(values) - _LONG_CHUNK, *jumps]) :].mean())
        steps, previous = set(), -self._held
        for place, size in sorted(found.items()):
            if size > 0.25 or place - previous >= _SHORTEST_HOLD:
                steps.add(place)
            previous = place
        self._held = len(block) - previous
        return steps

    def _follow(self, block: Block, stiffness: float) -> Iterator[tuple[Opening | None, Block]]:
        """Cut wherever the trap leaves its span. A sweep's spans are the cells of one lattice, so sweeps pool."""
        trap, width, opening = block.trap, cell_width(stiffness), None
        if self._span is None:
            level = float(trap[: 4 * _CHUNK].mean())
            self._span, opening = (level - width / 2, level + width / 2), Opening()
        begin, (low, high) = 0, self._span
        if len(trap) >= _CHUNK and (trap.min() < low or trap.max() > high):
            means = _chunk_means(trap)
            margin = 6 * _noise(np.diff(means))
            chunk = 0
            while (chunk := _first_outside(means, chunk, low - margin, high + margin)) >= 0:
                if chunk * _CHUNK > begin:
                    yield opening, block.part(begin, chunk * _CHUNK)
                rising, cell = means[chunk] > high, math.floor(means[chunk] / width)
                # Slack behind the trap keeps one that rests on a cell's edge from flickering across it.
                self._span = low, high = (width * (cell - 0.25 * rising), width * (cell + 1 + 0.25 * (not rising)))
                opening, begin, chunk = Opening(cell, 1 if rising else -1), chunk * _CHUNK, chunk + 1
        yield opening, block.part(begin, len(block)) if begin else block


def _jumps(values: np.ndarray, before: float, smallest: float) -> dict[int, float]:
    """Where `values` step, and by how much. `before` is their level ahead of the first."""
    changed = values[1:] != values[:-1]
    if np.count_nonzero(changed) <= len(values) // _CHUNK:  # a commanded position, free of noise
        places = np.concatenate([[0], np.flatnonzero(changed) + 1])
        sizes = np.abs(np.diff(values[places], prepend=before))
        return dict(zip(places[sizes > smallest].tolist(), sizes[sizes > smallest].tolist(), strict=True))
    found, least = _noisy_jumps(values, before, smallest, _CHUNK)
    if least > smallest:  # longer averages see smaller steps, but not those that come close together
        known = np.array(list(found))
        smaller, _ = _noisy_jumps(values, before, smallest, _LONG_CHUNK)
        found |= {place: size for place, size in smaller.items() if np.all(np.abs(known - place) > 2 * _LONG_CHUNK)}
    return found


def _noisy_jumps(values: np.ndarray, before: float, smallest: float, chunk: int) -> tuple[dict[int, float], float]:
    """The steps that stand out in means over `chunk` samples, and the least that would have."""
    if len(values) < 4 * chunk:
        return {}, smallest
    means = np.concatenate([[before], _chunk_means(values, chunk), [values[-chunk:].mean()]])
    across = means[2:] - means[:-2]
    excess, least = np.abs(across - _quantile(across, 0.5)), max(smallest, 6.5 * _noise(across))
    steep = np.concatenate([[False], excess > least, [False]])
    found: dict[int, float] = {}
    for first, last in np.flatnonzero(steep[1:] != steep[:-1]).reshape(-1, 2).tolist():
        begin, end, size = first * chunk, last * chunk, float(excess[first:last].max())
        if last - first > 3:  # the trap took a while to get there
            found |= {begin: size, min(end, len(values) - 1): size}
            continue
        # The step is where the running sum about the midway level turns round.
        near = values[begin : end + chunk] - (means[first] + means[last + 1]) / 2
        running = np.cumsum(near * np.sign(means[last + 1] - means[first]))
        found[begin + int(np.concatenate([[0.0], running[:-1]]).argmin())] = size
    return found, least


def _chunk_means(values: np.ndarray, chunk: int = _CHUNK) -> np.ndarray:
    return values[: len(values) // chunk * chunk].reshape(-1, chunk) @ np.full(chunk, 1 / chunk)


def _quantile(values: np.ndarray, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _noise(differences: np.ndarray) -> float:
    """Their standard deviation, read from the quietest third so that steps do not count."""
    if len(differences) < 3:
        return 0.0
    return _quantile(np.abs(differences - _quantile(differences, 0.5)), 1 / 3) / 0.43


def _first_outside(means: np.ndarray, begin: int, low: float, high: float) -> int:
    outside = (means[begin:] < low) | (means[begin:] > high)
    return begin + int(outside.argmax()) if outside.any() else -1
