"""Where one window ends and the next begins: at a new segment, at a step of the trap, or along a sweep."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...estimators.compiled import compiled
from ...estimators.medians import ranked
from ..block import Block
from ..setup import round_width

_CHUNK = 16  # samples averaged to see through the trap's noise
_LONG_CHUNK = 64
# A step is measured in thermal widths for a trap, and in halves of the stiffness for the stiffness.
_SMALLEST_STEP = 0.05
_CLEAR_STEP = 0.25
_SHORTEST_HOLD = 200  # samples; steps that are not clear, and come faster than this, are a digitised sweep
_ABOVE_NOISE = 6.5  # standard deviations
_LONGEST_SUDDEN_STEP = 3  # chunks
_QUIETEST_THIRD = 0.43  # a third of a Gaussian lies within this many standard deviations of its middle

_CELL_WIDTH = 0.45  # thermal widths, before rounding
_SLACK = 0.25  # of a cell, behind the trap, so that one resting on a cell's edge does not flicker across it
_NOISE_MARGIN = 6  # standard deviations by which the trap must leave its span


class _StepFinder:
    """Finds where the trap, or its stiffness, stepped to a new value, in a run that has no `segment` channel."""

    def __init__(self) -> None:
        self._levels: dict[str, float] = {}  # where each controlled channel stood at the end of the last block
        self._samples_since_jump = 0

    def find(self, block: Block, stiffness: float) -> set[int]:
        """The samples of this block at which a new window begins."""
        steps: set[int] = set()
        previous = -self._samples_since_jump
        for place, size in sorted(self._jumps_in_any_channel(block, stiffness).items()):
            if size > _CLEAR_STEP or place - previous >= _SHORTEST_HOLD:
                steps.add(place)
            previous = place
        self._samples_since_jump = len(block) - previous
        return steps

    def _jumps_in_any_channel(self, block: Block, stiffness: float) -> dict[int, float]:
        channels = {"trap": block.trap} | {name: v for name, v in block.axes.items() if name.startswith("trap")}
        scales = dict.fromkeys(channels, 1 / math.sqrt(stiffness))
        if block.stiffness is not None:
            channels["stiffness"] = block.stiffness
            scales["stiffness"] = stiffness / 2
        largest: dict[int, float] = {}
        for name, values in channels.items():
            level = self._levels.get(name, float(values[0]))
            jumps = _jumps(values, level, _SMALLEST_STEP * scales[name])
            for place, size in jumps.items():
                largest[place] = max(largest.get(place, 0.0), size / scales[name])
            settled_from = max([0, len(values) - _LONG_CHUNK, *jumps])
            self._levels[name] = float(values[settled_from:].mean())
        return largest


def _jumps(values: np.ndarray, before: float, smallest: float) -> dict[int, float]:
    """Where `values` jump, and by how much. `before` is their level ahead of the first."""
    changed = values[1:] != values[:-1]
    if np.count_nonzero(changed) <= len(values) // _CHUNK:  # a commanded position, free of noise
        places = np.concatenate([[0], np.flatnonzero(changed) + 1])
        sizes = np.abs(np.diff(values[places], prepend=before))
        large = sizes > smallest
        return dict(zip(places[large].tolist(), sizes[large].tolist(), strict=True))
    jumps, threshold = _noisy_jumps(values, before, smallest, _CHUNK)
    if threshold > smallest:  # longer averages see smaller steps, but not those that come close together
        known = np.array(list(jumps))
        smaller, _ = _noisy_jumps(values, before, smallest, _LONG_CHUNK)
        jumps |= {place: size for place, size in smaller.items() if np.all(np.abs(known - place) > 2 * _LONG_CHUNK)}
    return jumps


def _noisy_jumps(values: np.ndarray, before: float, smallest: float, chunk: int) -> tuple[dict[int, float], float]:
    """The jumps that stand out in means over `chunk` samples, and the least that would have."""
    if len(values) < 4 * chunk:
        return {}, smallest
    means = np.concatenate([[before], _chunk_means(values, chunk), [values[-chunk:].mean()]])
    across_chunk = means[2:] - means[:-2]
    beyond_sweep = np.abs(across_chunk - ranked(across_chunk, 0.5))
    threshold = max(smallest, _ABOVE_NOISE * _sd_of_sizes(beyond_sweep))
    steep = np.concatenate([[False], beyond_sweep > threshold, [False]])
    steep_runs = np.flatnonzero(steep[1:] != steep[:-1]).reshape(-1, 2)
    jumps: dict[int, float] = {}
    for first, last in steep_runs.tolist():
        begin, end = first * chunk, last * chunk
        size = float(beyond_sweep[first:last].max())
        if last - first > _LONGEST_SUDDEN_STEP:  # the trap took a while to get there: cut at both ends
            jumps[begin] = size
            jumps[min(end, len(values) - 1)] = size
        else:
            jumps[begin + _place_of_step(values[begin : end + chunk], means[first], means[last + 1])] = size
    return jumps, threshold


def _place_of_step(values: np.ndarray, before: float, after: float) -> int:
    """Where the running sum about the midway level turns round."""
    past_midway = (values - (before + after) / 2) * np.sign(after - before)
    running = np.concatenate([[0.0], np.cumsum(past_midway)[:-1]])
    return int(running.argmin())


def _chunk_means(values: np.ndarray, chunk: int = _CHUNK) -> np.ndarray:
    whole_chunks = values[: len(values) // chunk * chunk].reshape(-1, chunk)
    return whole_chunks @ np.full(chunk, 1 / chunk)


def _noise_sd(differences: np.ndarray) -> float:
    """The standard deviation of `differences`, read from their quietest third so that steps do not count."""
    if len(differences) < 3:
        return 0.0
    return _sd_of_sizes(np.abs(differences - ranked(differences, 0.5)))


def _sd_of_sizes(sizes: np.ndarray) -> float:
    return ranked(sizes, 1 / 3) / _QUIETEST_THIRD


class Arrival(NamedTuple):
    """How a visit began: a sweep carried the trap into `cell` going in `direction`, or else it was put there."""

    cell: int | None = None
    direction: int = 0


@lru_cache(maxsize=64)
def cell_width(stiffness: float) -> float:
    """How far a sweep goes in one window, in nm."""
    return round_width(_CELL_WIDTH / math.sqrt(stiffness))


class WindowCutter:
    def __init__(self) -> None:
        self._segment: int | None = None
        self._step_finder = _StepFinder()
        self._span: tuple[float, float] | None = None  # within which the trap stays during this visit

    def interrupt(self) -> None:
        """Make the next sample begin a visit."""
        self._span = None

    def cut(self, segment: int | None, block: Block, stiffness: float) -> Iterator[tuple[Arrival | None, Block]]:
        """The parts of a block that has one `segment`, each with its `Arrival`, or None where a visit goes on."""
        if segment != self._segment:
            self._segment = segment
            self.interrupt()
        steps = self._step_finder.find(block, stiffness) if segment is None else set()
        for begin, end in pairwise(sorted({0, *steps, len(block)})):
            if begin in steps:
                self.interrupt()
            part = block.part(begin, end)
            yield from self._cut_sweep(part, stiffness if part.stiffness is None else float(part.stiffness[0]))

    def _cut_sweep(self, block: Block, stiffness: float) -> Iterator[tuple[Arrival | None, Block]]:
        """Cut wherever the trap leaves its span. A sweep's spans are the cells of one lattice, so sweeps pool."""
        trap, width = block.trap, cell_width(stiffness)
        arrival = None
        if self._span is None:
            level = float(trap[: 4 * _CHUNK].mean())
            self._span = level - width / 2, level + width / 2
            arrival = Arrival()
        low, high = self._span
        begin = 0
        if len(trap) >= _CHUNK and (trap.min() < low or trap.max() > high):
            means = _chunk_means(trap)
            margin = _NOISE_MARGIN * _noise_sd(np.diff(means))
            chunk = _first_outside(means, 0, low - margin, high + margin)
            while chunk is not None:
                if chunk * _CHUNK > begin:
                    yield arrival, block.part(begin, chunk * _CHUNK)
                begin = chunk * _CHUNK
                arrival = Arrival(cell=math.floor(means[chunk] / width), direction=1 if means[chunk] > high else -1)
                low, high = self._span = _span_of_cell(arrival, width)
                chunk = _first_outside(means, chunk + 1, low - margin, high + margin)
        yield arrival, block.part(begin, len(block))


def _span_of_cell(arrival: Arrival, width: float) -> tuple[float, float]:
    assert arrival.cell is not None
    if arrival.direction > 0:
        return width * (arrival.cell - _SLACK), width * (arrival.cell + 1)
    return width * arrival.cell, width * (arrival.cell + 1 + _SLACK)


@compiled
def _first_outside(means: np.ndarray, begin: int, low: float, high: float) -> int | None:
    for chunk in range(begin, len(means)):
        if not low <= means[chunk] <= high:
            return chunk
    return None
