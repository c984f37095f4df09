"""The size of the noise along one pull, and how long it stays correlated."""

from dataclasses import dataclass

import numpy as np

from ..medians import ranked, upper_medians

_MEDIAN_SIZE = 0.6745  # of Gaussian noise, in standard deviations
_STILL_GROWING = 1.3  # the noise at twice a lag, over that at the lag
_LONGEST_MEMORY = 1 / 64  # of the pull
_FLOOR = 2e-4  # of the signal's span, so that a curve with no noise has a scale
_TAIL = 1.5  # allows for the correlation that is left beyond the memory
_PARTS = 6
_FEWEST_IN_PART = 40  # independent values
_QUIETEST_PART = 0.7  # of the whole pull's noise


@dataclass(frozen=True)
class Noise:
    """Cells that lie `memory` apart are independent. `sd` is the standard deviation at each cell."""

    sd: np.ndarray
    memory: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Noise":
        """The noise from second differences, which a ramp does not move and a few rips hardly do."""
        lag, size, growths = 1, _median(np.abs(_bends(values, 1))), {}
        while True:
            later = _median(np.abs(_bends(values, 2 * lag)))
            growths[lag] = later / size if size else np.inf
            if growths[lag] < _STILL_GROWING or 2 * lag > _LONGEST_MEMORY * len(values):
                break
            lag, size = 2 * lag, later
        memory = min(growths, key=growths.__getitem__)  # at long lags the curve's own bends may take over
        sd = np.pad(local_spread(_bends(values, 2 * memory), memory), 2 * memory, mode="edge")
        return cls(np.maximum(sd, max(_FLOOR * np.ptp(values), 1e-30)), memory)

    def in_long_mean(self, cell: int) -> float:
        """The standard deviation that independent cells would need, to make a long mean as uncertain as it is."""
        return float(self.sd[cell]) * (1.0 if self.memory == 1 else _TAIL * self.memory) ** 0.5


def jitter(position: np.ndarray, force: np.ndarray, memory: int) -> float:
    """The noise in the position over that in the force. An extension has some, and a trap position hardly any."""
    return _median(np.abs(_bends(position, memory))) / max(
        _median(np.abs(_bends(force, memory))), _FLOOR * np.ptp(force)
    )


def local_spread(deviations: np.ndarray, memory: int) -> np.ndarray:
    """A robust standard deviation at each cell, which follows slow changes along the pull."""
    size, cells = np.abs(deviations), len(deviations)
    whole = _median(size)
    parts = min(_PARTS, cells // (_FEWEST_IN_PART * memory))
    if parts < 2:
        return np.full(cells, whole / _MEDIAN_SIZE)
    length = cells // parts
    medians = np.maximum(upper_medians(size[: parts * length].reshape(parts, length)), _QUIETEST_PART * whole)
    return np.interp(np.arange(cells, dtype=float), (np.arange(parts) + 0.5) * length, medians / _MEDIAN_SIZE)


def _bends(values: np.ndarray, lag: int) -> np.ndarray:
    return (values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]) / 6**0.5


def _median(values: np.ndarray) -> float:
    return ranked(values, 0.5)
