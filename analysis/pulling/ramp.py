"""A stretch of samples in which the trap moves one way: a pull, unless a check says otherwise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...estimators.rips.series import SeriesAccumulator
from ...estimators.states.trace import ForceTrace, ForceTraceAccumulator
from ...estimators.work.pull import Grid, Pull
from ...estimators.work.pull_accumulator import PullAccumulator
from ..block import Block
from ..sharing import Shared
from .lone_rips import LoneRips
from .shape import Shape, shape_of
from .stream.screening import Faults

_LONGEST_MOVE = 0.5  # of a ramp's length, in one sample; more is a jump
BRIEF_RAMP = 20  # samples: one this short may well move that far at once
_LEAST_LENGTH = 1e-9  # nm
# How far a ramp may fall short of an end of the range:
_SLACK_SAMPLES = 2
_SLACK_NOISE = 6  # standard deviations
_LEAST_SLACK, _MOST_SLACK = 0.002, 0.05  # of the range


@dataclass(frozen=True)
class Ramp(Shared):
    """`pull` is None where no sample was usable. `noise` is that of the trap position, in nm.

    `faults` are finding codes. An end may be `clipped_by` the `run`'s own start or end, or by a `gap`.
    """

    pull: Pull | None
    segment: int | None
    first_sample: int
    samples: int
    faults: tuple[str, ...] = ()
    clipped_by: str | None = None
    noise: float = 0.0
    trace: ForceTrace | None = None
    shape: Shape | None = None
    leapt: bool = False  # most of its length was one move
    lone_rips: LoneRips | None = None

    @property
    def sign(self) -> int:
        """1 forward, -1 in reverse, and 0 with no usable sample."""
        return self.pull.sign if self.pull else 0

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest trap position, in nm."""
        return (float(self.pull.trap[0]), float(self.pull.trap[-1])) if self.pull else (np.nan, np.nan)

    @cached_property
    def length(self) -> float:
        return self.ends[1] - self.ends[0] if self.pull else 0.0

    def covers(self, low: float, high: float) -> bool:
        slack = self._slack(high - low)
        return self.ends[0] <= low + slack and self.ends[1] >= high - slack

    def enters(self, low: float, high: float) -> bool:
        """Whether it passes the end of the range at which pulls in its direction begin."""
        slack = self._slack(high - low)
        return self.ends[0] <= low + slack if self.sign > 0 else self.ends[1] >= high - slack

    def cells_in(self, low: float, high: float) -> int:
        """How many cells of its trace lie in the range."""
        return int(self.trace.trap.searchsorted(high) - self.trace.trap.searchsorted(low)) if self.trace else 0

    def work_over(self, low: float, high: float) -> float:
        """In kT, as done on the molecule. NaN unless it covers the range."""
        if not (self.pull and self.covers(low, high)):
            return np.nan
        at_low, at_high = self.pull.work_at(np.array([low, high])).tolist()
        return self.sign * (at_high - at_low)

    def _slack(self, length: float) -> float:
        """Allows for the last sample or two before a turn, and for the trap's noise."""
        slack = max(_SLACK_SAMPLES * self.length / self.samples, _LEAST_SLACK * length, _SLACK_NOISE * self.noise)
        return min(slack, _MOST_SLACK * length)


class OpenRamp:
    """A ramp in progress. Samples past its farthest point, and their faults, turn out not to be its own."""

    def __init__(self, sign: int, grid: Grid, first_sample: int) -> None:
        self.sign = sign
        self.accumulator = PullAccumulator(sign, grid)
        self._trace, self._stiffness = ForceTraceAccumulator(sign), grid.stiffness
        self._series = SeriesAccumulator(sign)
        self.first_sample = self.farthest_sample = self.latest_sample = first_sample
        self.trap = np.nan  # at the latest sample
        self._first_sample_of_fault: dict[str, int] = {}

    def add(self, block: Block, clock: np.ndarray, faults: Faults) -> None:
        assert block.force is not None
        farthest = self.accumulator.update(block.trap, block.force, block.extension, clock)
        self._trace.update(block.trap, block.force, clock)
        unsmoothed = block.trap if block.trap_known or block.extension is None else block.extension
        self._series.update(unsmoothed, block.force, clock)
        if farthest >= 0:
            self.farthest_sample = block.first + farthest
        self.latest_sample, self.trap = block.first + len(block) - 1, float(block.trap[-1])
        for code, indices in faults.items():
            at = indices.searchsorted(block.first)
            if at < len(indices) and indices[at] <= self.latest_sample:
                self.note_fault(code, int(indices[at]))

    def note_fault(self, code: str, sample: int) -> None:
        self._first_sample_of_fault.setdefault(code, sample)

    def close(self, segment: int | None, noise: float) -> Ramp | None:
        """None if the trap never moved."""
        if not self.accumulator.length > _LEAST_LENGTH:
            return None
        samples = self.farthest_sample - self.first_sample + 1
        faults = [code for code, first in self._first_sample_of_fault.items() if first <= self.farthest_sample]
        jumped = self.accumulator.longest_move > _LONGEST_MOVE * self.accumulator.length
        if jumped and (segment is None or samples > BRIEF_RAMP):
            faults.append("trap_jump")
        if self.accumulator.too_long:
            faults.append("too_long")
        trace = self._trace.read()
        return Ramp(
            self.accumulator.read(),
            segment,
            self.first_sample,
            samples,
            tuple(faults),
            noise=noise,
            trace=trace,
            shape=shape_of(trace, self._stiffness),
            leapt=bool(jumped),
            lone_rips=LoneRips(self._series.read(samples)),
        )
