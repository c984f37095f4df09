"""Samples that must not reach a histogram, and the count of each kind."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..block import Block

_STUCK = 100  # equal readings in a row
_STRIDE = _STUCK // 4
_FENCE = 10.0  # in units of the trap's thermal width


@dataclass
class Tally:
    """Samples left out, by cause, and what else the findings need to know of the stream."""

    invalid: int = 0
    wild: int = 0
    stuck: int = 0
    brief: int = 0  # in stretches too short to be a window
    surplus: int = 0  # beyond the limit on windows
    no_stiffness: int = 0
    gaps: int = 0
    inferred_stiffness: bool = False
    derived_extension: bool = False
    # Sums of products of the measured force and the force that trap, extension and stiffness imply.
    measured_squared: float = 0.0
    implied_squared: float = 0.0
    measured_implied: float = 0.0

    def compare_forces(self, measured: np.ndarray, implied: np.ndarray) -> None:
        """Each is taken about its own mean, so that an offset does not count."""
        measured, implied = measured - measured.mean(), implied - implied.mean()
        self.measured_squared += float(measured @ measured)
        self.implied_squared += float(implied @ implied)
        self.measured_implied += float(measured @ implied)


class StuckFilter:
    """Drops long runs of one reading, which a bead in thermal motion never gives."""

    def __init__(self) -> None:
        self._stuck_at: float | None = None

    def moving(self, block: Block) -> Block:
        values = block.extension if "extension" in block.measured else block.force
        assert values is not None
        same = values[_STRIDE::_STRIDE] == values[:-_STRIDE:_STRIDE]
        continues, self._stuck_at = values[0] == self._stuck_at, None
        if not (continues or (same[:-2] & same[1:-1] & same[2:]).any()):
            return block
        lengths = np.diff(np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]])))
        # A coarse digitiser repeats itself too, but then all of its runs are long.
        stuck = lengths >= max(_STUCK, 30 * lengths[lengths < _STUCK].mean() if (lengths < _STUCK).any() else 0)
        stuck[0] |= continues
        if stuck[-1]:
            self._stuck_at = float(values[-1])
        return replace(block, valid=np.repeat(~stuck, lengths)).sound()


def tame(values: np.ndarray, thermal: float, usual: float) -> np.ndarray | None:
    """Which samples lie near the rest, or None if all do. `usual` is the window's mean so far, or NaN."""
    low, high = values.min(), values.max()
    few = len(values) < 20 and not math.isnan(usual)
    if not few and high - low < 1.2 * _FENCE * thermal:
        return None
    if few:
        low = high = usual
    else:
        ranked = np.sort(values[:: len(values) // 1000 + 1])
        low, high = ranked[len(ranked) // 10], ranked[-1 - len(ranked) // 10]
    margin = max(_FENCE * thermal, 3 * (high - low))
    near = (values >= low - margin) & (values <= high + margin)
    return None if near.all() else near


def digitiser_step(extension: np.ndarray) -> float:
    """The step to which the readings were rounded, or 0 where it is too fine to see."""
    ranked = np.sort(extension[:1024])
    gaps = ranked[1:] - ranked[:-1]
    steps = gaps[gaps > 0]
    if not 0 < len(steps) < 0.9 * len(gaps):
        return 0.0
    single = steps[steps < 1.2 * steps.min()]
    return float(single.mean()) if len(single) > len(steps) / 5 else 0.0


def dither(first: int, count: int) -> np.ndarray:
    """Numbers spread evenly within 1/2 of zero. Added to rounded readings, they stop the steps beating with bins."""
    turns = np.arange(first, first + count) * ((5**0.5 - 1) / 2)
    return turns - np.rint(turns)
