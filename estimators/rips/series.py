"""One pull's position and force in the order of time, averaged down to a bounded number of equal cells."""

from dataclasses import dataclass

import numpy as np

from ..compiled import compiled_with_reordering

_MOST_CELLS = 2048


@dataclass(frozen=True, slots=True)
class Series:
    """`position` (nm) is counted from `origin`, and `force` is in kT/nm. `sign` is 1 forward and -1 in reverse.

    `tick` is the length of a cell on the pull's clock.
    """

    sign: int
    origin: float
    position: np.ndarray
    force: np.ndarray
    tick: float


class SeriesAccumulator:
    """Cells double in length whenever there would be too many."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._samples, self._cell = 0, 1
        self._sums = np.empty((2, 0))
        self._first_clock = self._last_clock = 0.0

    def update(self, position: np.ndarray, force: np.ndarray, clock: np.ndarray) -> None:
        if not self._samples:
            self._first_clock = float(clock[0])
        self._last_clock = float(clock[-1])
        cell = self._cell
        while self._samples + len(force) > _MOST_CELLS * self._cell:
            self._cell *= 2
        self._sums = _with_samples(self._sums, self._cell // cell, position, force, self._samples, self._cell)
        self._samples += len(force)

    def read(self, samples: int) -> Series:
        """The whole cells among the first `samples`."""
        position, force = self._sums[:, : min(samples, self._samples) // self._cell] / self._cell
        origin = float(position[0]) if len(position) else 0.0
        tick = abs(self._last_clock - self._first_clock) / max(self._samples - 1, 1) * self._cell
        return Series(self._sign, origin, (position - origin).astype(np.float32), force.astype(np.float32), tick)


@compiled_with_reordering
def _with_samples(
    sums: np.ndarray, join: int, position: np.ndarray, force: np.ndarray, earlier: int, cell: int
) -> np.ndarray:
    """The `sums` of the `earlier` samples, with each `join` of their cells made one, and these samples added."""
    new_sums = np.zeros((2, (earlier + len(force) + cell - 1) // cell))
    for row, values in enumerate((position, force)):
        for old in range(sums.shape[1]):
            new_sums[row, old // join] += sums[row, old]
        for new in range(earlier // cell, new_sums.shape[1]):
            total = 0.0
            own = values[max(new * cell - earlier, 0) : (new + 1) * cell - earlier]
            for i in range(len(own)):
                total += own[i]
            new_sums[row, new] += total
    return new_sums
