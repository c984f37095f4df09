"""Cuts a run's blocks into ramps, by `segment` where there is one and by the trap's turns within it."""

from dataclasses import replace

import numpy as np

from ....estimators.compiled import compiled
from ....estimators.work.pull import Grid
from ....protocol.limits import MAX_BINS, MAX_SEGMENTS
from ...block import Block
from ...setup import Setup, round_width
from ...sharing import Records
from .position import with_smooth_trap
from .ramp import BRIEF_RAMP, OpenRamp, Ramp
from .screening import FaultFinder, Faults, with_invalid_replaced
from .turns import TurnFinder

_RAMPS_IN_SERIES = 3  # long ramps in a segment: it holds a series of pulls
_LONGEST_LEAD_IN, _LONGEST_WIGGLE = 0.5, 0.2  # of the segment's longest ramp

_BINS_PER_THERMAL_WIDTH = 5
_ROUND_STEPS = (1, 1.25, 2, 2.5, 5)  # times a power of ten
BIN_JOINS = (4, 2, 1)  # samples are counted in bins four times finer than the usual ones


class PullCutter:
    def __init__(self, setup: Setup, grid: Grid) -> None:
        self._range, self._grid = setup.range, grid
        self._rate = setup.start.sample_rate
        self.fault_finder = FaultFinder(setup.range)
        self.timed = self._rate is not None  # whether the pulls' clock is in seconds rather than samples
        self.still_segments = 0  # those in which the trap never moved
        self.beyond_limit = False  # the run has more pulls than are analysed
        self._ramps: Records[Ramp] = Records()
        self._after_gap = False  # samples are missing just before the next block
        # The open segment:
        self._turn_finder: TurnFinder | None = None
        self._segment_first_ramp = 0
        self._segment_samples = range(0)
        self._segment_faults: set[str] = set()
        self._segment_beside_gap = False

    @property
    def open_ramp(self) -> OpenRamp | None:
        return self._turn_finder.current if self._turn_finder else None

    def gap(self) -> None:
        self._after_gap = True

    def add(self, block: Block) -> None:
        block, faults = self.fault_finder.examine(block)
        self.timed |= block.time is not None
        clock = self._clock(block)
        for segment, part in block.segments():
            self.beyond_limit |= len(self._ramps) >= MAX_SEGMENTS
            if self.beyond_limit:
                return
            if self._turn_finder is None or segment != self._turn_finder.segment:
                self._begin_segment(segment, part.first)
            elif self._after_gap:
                faults = faults | {"data_gap": np.array([part.first])}
                self._turn_finder.note_fault("data_gap")
            self._after_gap = False
            begin = part.first - block.first
            self._add_to_segment(part, clock[begin : begin + len(part)], faults)

    def close_run(self) -> tuple[list[Ramp], list[Ramp]]:
        """End the run here. Gives the ramps that more samples could not have changed, and then the others."""
        in_numbered_segment = self._turn_finder is not None and self._turn_finder.segment is not None
        settled = self._segment_first_ramp if in_numbered_segment else len(self._ramps)
        self._close_segment()
        ramps = list(self._ramps)
        if len(ramps) - settled >= _RAMPS_IN_SERIES:
            settled = len(ramps) - 1
        # The run's own start and end may have clipped a ramp, unless that is a whole numbered segment.
        for index in (0, len(ramps) - 1) if ramps else ():
            ramp = ramps[index]
            if ramp.clipped_by is None and (ramp.segment is None or index >= settled):
                ramps[index] = replace(ramp, clipped_by="run")
        return ramps[:settled], ramps[settled:]

    def _clock(self, block: Block) -> np.ndarray:
        """Each sample's time in seconds, or its number where the run gives neither times nor a rate."""
        if block.time is not None and np.isfinite(block.time).all():
            return block.time
        return _even_clock(float(block.first), len(block), 1 / (self._rate or 1.0))

    def _begin_segment(self, segment: int | None, first_sample: int) -> None:
        """A gap between two segments may have clipped either."""
        self._segment_beside_gap |= self._after_gap
        self._close_segment()
        self._turn_finder = TurnFinder(self._grid, segment, self._range)
        self._segment_samples = range(first_sample, first_sample)
        self._segment_beside_gap = self._after_gap

    def _add_to_segment(self, part: Block, clock: np.ndarray, faults: Faults) -> None:
        assert self._turn_finder is not None
        end = part.first + len(part)
        self._segment_samples = range(self._segment_samples.start, end)
        for code, samples in faults.items():
            if samples.searchsorted(part.first) < samples.searchsorted(end):
                self._segment_faults.add(code)
        if (sound := with_invalid_replaced(part)) is not None:
            smooth, noise = with_smooth_trap(sound, self._grid.stiffness)
            self._ramps += self._turn_finder.add(smooth, clock, faults, noise)
        else:
            self._turn_finder.note_fault("invalid_samples")

    def _close_segment(self) -> None:
        if self._turn_finder is None:
            return
        self._ramps += self._turn_finder.close()
        if self._turn_finder.segment is not None:
            self._ramps[self._segment_first_ramp :] = self._pulls_of_segment(self._turn_finder.segment)
        self._turn_finder = None
        self._segment_first_ramp = len(self._ramps)
        self._segment_faults = set()

    def _pulls_of_segment(self, segment: int) -> list[Ramp]:
        """A segment's one long ramp without any lead-in or overshoot, or several if it holds whole cycles."""
        ramps = self._ramps[self._segment_first_ramp :]
        ramps = [ramp for ramp in ramps if "trap_jump" not in ramp.faults] or ramps[:1]
        if any(ramp.samples > BRIEF_RAMP for ramp in ramps):
            ramps = [ramp for ramp in ramps if not ramp.leapt]  # back to the start of the next pull
        longest = max((ramp.length for ramp in ramps), default=0.0)
        series = sum(ramp.length >= _LONGEST_LEAD_IN * longest for ramp in ramps) >= _RAMPS_IN_SERIES
        ramps = [ramp for ramp in ramps if ramp.length >= (_LONGEST_WIGGLE if series else _LONGEST_LEAD_IN) * longest]
        if not ramps and not self._segment_faults:
            self.still_segments += 1
            return []
        if len(ramps) > 1:
            return ramps
        ramp = ramps[0] if ramps else Ramp(None, segment, self._segment_samples.start, len(self._segment_samples))
        if self._segment_faults or self._segment_beside_gap:
            faults = tuple(dict.fromkeys([*sorted(self._segment_faults), *ramp.faults]))
            ramp = replace(ramp, faults=faults, clipped_by="gap" if self._segment_beside_gap else None)
        return [ramp]


@compiled
def _even_clock(first: float, samples: int, tick: float) -> np.ndarray:
    clock = np.empty(samples)
    for i in range(samples):
        clock[i] = (first + i) * tick
    return clock


def choose_grid(setup: Setup) -> Grid:
    """Slices and bins to suit the spring's thermal width, sqrt(kT / k)."""
    thermal_width = bin_width = None
    if setup.stiffness:
        thermal_width = setup.stiffness**-0.5
        bin_width = setup.bin_width or round_width(thermal_width / _BINS_PER_THERMAL_WIDTH) / max(BIN_JOINS)
    if setup.range:
        return replace(Grid.over(*setup.range, setup.stiffness, bin_width), most_nodes=MAX_BINS)
    if thermal_width is None:
        return Grid()
    # A round step puts nodes on the round positions where pulls tend to end.
    longest = thermal_width / 3.999  # a quarter, with room for rounding
    decade = 10.0 ** np.floor(np.log10(thermal_width / 4))
    step = max(factor * decade for factor in _ROUND_STEPS if factor * decade <= longest)
    return Grid(0.0, float(step), setup.stiffness, bin_width, MAX_BINS)
