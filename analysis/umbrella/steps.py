"""Finds where the trap, or its stiffness, stepped to a new value, in a run that has no `segment` channel."""

import math

import numpy as np

from ...estimators.medians import ranked
from ..block import Block

CHUNK = 16  # samples averaged to see through the trap's noise
_LONG_CHUNK = 64
# A step is measured in thermal widths for a trap, and in halves of the stiffness for the stiffness.
_SMALLEST_STEP = 0.05
_CLEAR_STEP = 0.25
_SHORTEST_HOLD = 200  # samples; steps that are not clear, and come faster than this, are a digitised sweep
_ABOVE_NOISE = 6.5  # standard deviations
_LONGEST_SUDDEN_STEP = 3  # chunks
_QUIETEST_THIRD = 0.43  # a third of a Gaussian lies within this many standard deviations of its middle


class StepFinder:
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
    if np.count_nonzero(changed) <= len(values) // CHUNK:  # a commanded position, free of noise
        places = np.concatenate([[0], np.flatnonzero(changed) + 1])
        sizes = np.abs(np.diff(values[places], prepend=before))
        large = sizes > smallest
        return dict(zip(places[large].tolist(), sizes[large].tolist(), strict=True))
    jumps, threshold = _noisy_jumps(values, before, smallest, CHUNK)
    if threshold > smallest:  # longer averages see smaller steps, but not those that come close together
        known = np.array(list(jumps))
        smaller, _ = _noisy_jumps(values, before, smallest, _LONG_CHUNK)
        jumps |= {place: size for place, size in smaller.items() if np.all(np.abs(known - place) > 2 * _LONG_CHUNK)}
    return jumps


def _noisy_jumps(values: np.ndarray, before: float, smallest: float, chunk: int) -> tuple[dict[int, float], float]:
    """The jumps that stand out in means over `chunk` samples, and the least that would have."""
    if len(values) < 4 * chunk:
        return {}, smallest
    means = np.concatenate([[before], chunk_means(values, chunk), [values[-chunk:].mean()]])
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


def chunk_means(values: np.ndarray, chunk: int = CHUNK) -> np.ndarray:
    whole_chunks = values[: len(values) // chunk * chunk].reshape(-1, chunk)
    return whole_chunks @ np.full(chunk, 1 / chunk)


def noise_sd(differences: np.ndarray) -> float:
    """Their standard deviation, read from the quietest third so that steps do not count."""
    if len(differences) < 3:
        return 0.0
    return _sd_of_sizes(np.abs(differences - ranked(differences, 0.5)))


def _sd_of_sizes(sizes: np.ndarray) -> float:
    return ranked(sizes, 1 / 3) / _QUIETEST_THIRD
