"""The position that pulls are cut along: the trap's, smoothed lest its noise count as work, or else the extension."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ....estimators.compiled import compiled
from ....estimators.medians import white_noise
from ...block import Block

_FEWEST_SAMPLES = 64
_NOISE_SAMPLES = 2048  # samples that the noise is measured on
_REVERSALS = 0.3  # of successive moves: a clean trap has none, and white noise has two in three
_SLOW_LAG = 16  # samples: noise that lasts longer than one shows in full here
_REAL_MOVE = 12.0  # standard deviations: noise never moves the trap so far
_LARGEST_NOISY_MOVE = 5.0  # standard deviations
_BLUR = 3.0  # standard deviations that the trap may travel within the smoothing window
_LONGEST_WINDOW = 4096  # samples

_FEWEST_FOR_JITTER = 32  # samples
_LEAST_JITTER_CORRELATION = 0.3  # of the extension's noise with the force's, for them to share a cause


class TrapNoise(NamedTuple):
    """Standard deviations in nm: of the reading, and of what smoothing has left."""

    raw: float = 0.0
    left: float = 0.0


def with_smooth_trap(block: Block, stiffness: float | None) -> tuple[Block, TrapNoise]:
    """The block as it is, unless its trap jitters back and forth. The channel that shares the jitter loses it too."""
    head = block.trap[:_NOISE_SAMPLES]
    if len(head) < _FEWEST_SAMPLES or not _jitters(head):
        return block, TrapNoise()
    noise = max(white_noise(head), white_noise(head, _SLOW_LAG) if len(head) > 16 * _SLOW_LAG else 0.0)
    if not noise > 0:
        return block, TrapNoise()
    pieces = _between_leaps(block.trap, noise)
    windows = [_window(piece, noise) for piece in pieces]
    trap = np.concatenate([_moving_average(piece, window) for piece, window in zip(pieces, windows, strict=True)])

    change, extension, force = trap - block.trap, block.extension, block.force
    if extension is not None and force is not None and stiffness and "trap" in block.measured:
        # The noise is in the force if that was worked out from a clean extension, and otherwise in the extension.
        jitter = -np.diff(change)
        if "force" not in block.measured and np.diff(force) @ jitter > stiffness / 2 * (jitter @ jitter):
            force = force + stiffness * change
        elif len(block.measured) < 3:
            extension = extension + change
    return replace(block, trap=trap, extension=extension, force=force), TrapNoise(noise, noise / np.sqrt(max(windows)))


@compiled
def _jitters(trap: np.ndarray) -> bool:
    moves = reversals = 0
    last_move = 0.0
    for i in range(1, len(trap)):
        move = trap[i] - trap[i - 1]
        if move != 0:
            if moves and (move > 0) != (last_move > 0):
                reversals += 1
            moves, last_move = moves + 1, move
    return moves > len(trap) / 10 and reversals / (moves - 1) > _REVERSALS


def _between_leaps(trap: np.ndarray, noise: float) -> list[np.ndarray]:
    """A leap back to the start of the next pull must stay sharp. A lone stray sample is no leap."""
    if np.abs(np.diff(trap)).max() <= _REAL_MOVE * noise:
        return [trap]
    steady = median_filter(trap, 3, mode="nearest")
    trap = np.where(np.abs(trap - steady) > _REAL_MOVE * noise / 2, steady, trap)
    leaps = np.flatnonzero(np.abs(np.diff(trap)) > _REAL_MOVE * noise) + 1
    return [trap[begin:end] for begin, end in pairwise([0, *leaps.tolist(), len(trap)])]


def _window(trap: np.ndarray, noise: float) -> int:
    """An odd number of samples, short enough that the turns are hardly rounded."""
    longest, lag = min(_LONGEST_WINDOW, len(trap) // 4), 4
    while lag < len(trap):
        travel = np.abs(trap[lag:] - trap[:-lag]).max()
        if travel > _REAL_MOVE * noise:
            speed = (travel - _LARGEST_NOISY_MOVE * noise) / lag
            longest = min(longest, int(_BLUR * noise / speed))
            break
        lag *= 4
    return longest // 2 * 2 + 1


def _moving_average(trap: np.ndarray, window: int) -> np.ndarray:
    """The moving average, with a straight line fitted at each end, where the window runs out."""
    if window < 3:
        return trap
    smooth, half = uniform_filter1d(trap, window), window // 2
    from_middle = np.arange(-half, half + 1)
    first_slope, last_slope = np.array([trap[:window], trap[-window:]]) @ from_middle / (from_middle @ from_middle)
    smooth[:half] = smooth[half] + first_slope * from_middle[:half]
    smooth[-half:] = smooth[-half - 1] + last_slope * from_middle[-half:]
    return smooth


class SteadiedExtension:
    """What pulls are cut along: the extension, plus as much of the force as cancels their common jitter.

    A bead that moves towards the trap lengthens the tether and lowers the force, in noise and in a rip alike.
    The share of the force is fixed by the run's first samples. It serves to find the turns, and is no calibration.
    """

    def __init__(self) -> None:
        self._compliance: float | None = None

    def as_trap(self, block: Block) -> Block:
        assert block.extension is not None and block.force is not None
        if self._compliance is None:
            self._compliance = _common_jitter(block.sound())
        with np.errstate(all="ignore"):
            return replace(block, trap=block.extension + self._compliance * block.force)

    @property
    def compliance(self) -> float:
        """The share of the force that is added, in nm per kT/nm."""
        return self._compliance or 0.0


def _common_jitter(block: Block) -> float:
    """How far (nm) the extension falls back for each kT/nm that the force jitters up."""
    assert block.extension is not None and block.force is not None
    if len(block) < _FEWEST_FOR_JITTER:
        return 0.0
    extension, force = np.diff(block.extension, 2), np.diff(block.force, 2)
    usual = (np.abs(force) <= np.quantile(np.abs(force), 0.95)) & (
        np.abs(extension) <= np.quantile(np.abs(extension), 0.95)
    )
    extension, force = extension[usual], force[usual]
    opposed = -float(extension @ force)
    return (
        opposed / float(force @ force)
        if opposed > _LEAST_JITTER_CORRELATION * np.linalg.norm(extension) * np.linalg.norm(force)
        else 0.0
    )
