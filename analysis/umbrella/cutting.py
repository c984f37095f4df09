"""Where one window ends and the next begins: at a new segment, at a step of the trap, or along a sweep."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...estimators.compiled import compiled
from ..block import Block
from ..setup import round_width
from .steps import CHUNK, StepFinder, chunk_means, noise_sd

_CELL_WIDTH = 0.45  # thermal widths, before rounding
_SLACK = 0.25  # of a cell, behind the trap, so that one resting on a cell's edge does not flicker across it
_NOISE_MARGIN = 6  # standard deviations by which the trap must leave its span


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
        self._step_finder = StepFinder()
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
            level = float(trap[: 4 * CHUNK].mean())
            self._span = level - width / 2, level + width / 2
            arrival = Arrival()
        low, high = self._span
        begin = 0
        if len(trap) >= CHUNK and (trap.min() < low or trap.max() > high):
            means = chunk_means(trap)
            margin = _NOISE_MARGIN * noise_sd(np.diff(means))
            chunk = _first_outside(means, 0, low - margin, high + margin)
            while chunk is not None:
                if chunk * CHUNK > begin:
                    yield arrival, block.part(begin, chunk * CHUNK)
                begin = chunk * CHUNK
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
