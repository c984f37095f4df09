"""One pull's force, thinned to a few hundred cells along the trap in a way that keeps the size of its noise."""

import math
from dataclasses import dataclass

import numpy as np

from ..compiled import compiled_with_reordering

LAGS = (1, 2, 3)  # samples
_MOST_CELLS = 512
COUNT, TRAP, FORCE, SQUARES, SECONDS, FIRST_LAG = range(6)  # the places of a cell's sums


@dataclass(frozen=True, slots=True)
class ForceTrace:
    """A row for each cell that holds samples, by rising trap position. Forces are in kT per length.

    Cell edges are multiples of `step`, a power of two, so the cells of different pulls line up.
    `variance` is that of the force within the cell. `variogram[i]` is half the mean square of the change
    in force over `LAGS[i]` samples: it equals the variance where samples are independent.
    """

    step: float
    length: float  # from the lowest cell to the highest
    samples: float
    count: np.ndarray
    trap: np.ndarray
    force: np.ndarray
    variance: np.ndarray
    seconds: np.ndarray
    variogram: np.ndarray

    def __len__(self) -> int:
        return len(self.trap)


class ForceTraceAccumulator:
    """A cell takes the samples from when the trap first enters it until the trap first enters the next."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._step = 2.0**-30
        self._first_cell = 0  # cells are numbered along the direction of travel
        self._sums = np.zeros((0, FIRST_LAG + len(LAGS)))  # a row for each cell from the first on
        self._first_trap = self._first_force = self._last_clock = 0.0
        self._farthest = -math.inf
        self._recent_forces = np.zeros(max(LAGS))

    def update(self, trap: np.ndarray, force: np.ndarray, clock: np.ndarray) -> None:
        """Add finite samples, in the order of time."""
        if not len(self._sums):
            self._first_trap, self._first_force, self._last_clock = trap.item(0), force.item(0), clock.item(0)
            self._first_cell = math.floor(self._sign * self._first_trap / self._step)
            self._recent_forces = np.full(max(LAGS), self._first_force)
            self._sums = np.zeros((1, self._sums.shape[1]))
        self._farthest = max(self._farthest, float(trap.max() if self._sign > 0 else -trap.min()))
        self._widen_cells(self._farthest - self._sign * self._first_trap)
        present = len(self._sums) - 1
        new_cells = math.floor(self._farthest / self._step) - self._first_cell - present
        self._sums = np.concatenate([self._sums, np.zeros((new_cells, self._sums.shape[1]))])
        cells = self._sign / self._step, self._first_cell + present, self._sums[present:]
        _add_to_cells(trap, force, clock, self._first_force, self._recent_forces, self._last_clock, *cells)
        self._recent_forces = np.concatenate([self._recent_forces, force[-max(LAGS) :]])[-max(LAGS) :]
        self._last_clock = clock.item(-1)

    def read(self) -> ForceTrace:
        """Without the farthest cell, which also holds any wait there and the start of the way back."""
        sums = self._sums[self._sums[:, COUNT] > 0][:-1][:: self._sign].T
        count = sums[COUNT]
        trap, excess = sums[TRAP] / count, sums[FORCE] / count
        return ForceTrace(
            step=self._step,
            length=float(trap.max() - trap.min()) if len(trap) else 0.0,
            samples=float(count.sum()),
            count=count.astype(np.float32),
            trap=trap,
            force=(self._first_force + excess).astype(np.float32),
            variance=np.maximum(sums[SQUARES] / count - excess**2, 0).astype(np.float32),
            seconds=sums[SECONDS].astype(np.float32),
            variogram=(sums[FIRST_LAG:] / (2 * count)).astype(np.float32, order="C"),
        )

    def _widen_cells(self, travelled: float) -> None:
        doublings = max(0, math.ceil(math.log2(max(travelled, self._step) / self._step / _MOST_CELLS)))
        if doublings:
            self._step *= 2.0**doublings
            joined = 1 << min(doublings, 62)
            starts = [0, *range(joined - self._first_cell % joined, len(self._sums), joined)]
            self._first_cell >>= doublings
            self._sums = np.add.reduceat(self._sums, starts)


@compiled_with_reordering
def _add_to_cells(
    trap: np.ndarray,
    force: np.ndarray,
    clock: np.ndarray,
    first_force: float,
    recent_forces: np.ndarray,
    last_clock: float,
    cells_per_length: float,
    present_cell: int,
    sums: np.ndarray,
) -> None:
    """`sums` begins with the present cell's row, and `recent_forces` are those just before these samples."""
    begin, cell = 0, present_cell
    while begin < len(trap):
        cell = max(cell, math.floor(trap[begin] * cells_per_length))
        later = trap[begin:]
        count = len(later)
        for i in range(1, len(later)):
            if later[i] * cells_per_length >= cell + 1:
                count = i
                break
        end, row = begin + count, sums[cell - present_cell]

        own_force = force[begin:end]
        positions = excesses = squares = 0.0
        for i in range(count):
            positions += later[i]
            excesses += own_force[i] - first_force
            squares += (own_force[i] - first_force) ** 2
        row[COUNT] += count
        row[TRAP] += positions
        row[FORCE] += excesses
        row[SQUARES] += squares
        row[SECONDS] += clock[end - 1] - last_clock

        for number, lag in enumerate(LAGS):
            changes, inside = 0.0, min(max(begin, lag), end)  # before this sample, the lag reaches the recent forces
            for i in range(begin, inside):
                changes += (force[i] - recent_forces[i - lag]) ** 2
            now, earlier = force[inside:end], force[max(inside - lag, 0) :]
            for i in range(len(now)):
                changes += (now[i] - earlier[i]) ** 2
            row[FIRST_LAG + number] += changes
        begin, last_clock = end, clock[end - 1]
