"""The running state of an umbrella run: blocks are screened, cut, and gathered into windows."""

from ...protocol.limits import MAX_MAGNITUDE, MAX_SEGMENTS
from ..block import Block
from ..method import Outcome
from ..setup import Setup
from ..stuck import StuckSensor
from .cutting import WindowCutter
from .motion import Motion
from .outcome import build_outcome
from .screening import ScreeningLog, unstuck
from .selection import FEWEST_HELD_SAMPLES, WindowSelection
from .visit import Visit, further_axes


class Umbrella:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._log = ScreeningLog()
        self._motion = Motion()
        self._sensor = StuckSensor()
        self._cutter = WindowCutter()
        self._selection = WindowSelection(setup)
        self._visit: Visit | None = None
        self._short_segments = 0

    def add(self, block: Block) -> None:
        """Windows are in equilibrium, so a bad sample is left out alone and the rest of its window is kept."""
        sound = block.sound()
        self._log.invalid += len(block) - len(sound)
        if not len(sound):
            return
        self._motion.add(sound)
        moving = unstuck(sound, self._sensor)
        self._log.stuck += len(sound) - len(moving)
        if not len(moving):
            return
        self._log.derived_extension |= "extension" not in moving.measured
        if self._visit is not None and self._visit.axes != further_axes(moving):
            self._cutter.interrupt()
        for segment, part in moving.segments():
            if len(part) < FEWEST_HELD_SAMPLES:
                if self._short_segments > MAX_SEGMENTS:  # too many to be worth opening a visit for each
                    self._log.in_short_visits += len(part)
                    continue
                self._short_segments += 1
            self._add_segment(segment, part)

    def gap(self) -> None:
        self._log.gaps += 1

    def outcome(self, finished: bool) -> Outcome:
        self._end_visit()
        return build_outcome(self._selection, self._log, self._motion, self._setup, finished)

    def _add_segment(self, segment: int | None, block: Block) -> None:
        stiffness = self._stiffness(block)
        if stiffness is None:
            self._log.no_stiffness += len(block)
            return
        for arrival, part in self._cutter.cut(segment, block, stiffness):
            if arrival is not None:
                self._end_visit()
                self._visit = Visit(self._setup, arrival, further_axes(part))
            assert self._visit is not None and part.extension is not None
            part_stiffness = stiffness if part.stiffness is None else float(part.stiffness.mean())
            self._log.outliers += self._visit.add(part, part_stiffness)
            all_measured = len(part.measured) == 3  # trap, extension and force
            if all_measured and part.force is not None:
                self._log.compare_forces(part.force, part_stiffness * (part.trap - part.extension))

    def _stiffness(self, block: Block) -> float | None:
        """The stiffness (kT/nm^2) as stated, or else the least-squares k of F = k (z - q) + constant."""
        if block.stiffness is not None:
            return float(block.stiffness[0])
        if self._setup.stiffness is not None or block.force is None or block.extension is None:
            return self._setup.stiffness
        displacement = block.trap - block.extension
        displacement -= displacement.mean()
        fitted = float(block.force @ displacement) / (float(displacement @ displacement) or 1.0)
        if not 1 / MAX_MAGNITUDE < fitted < MAX_MAGNITUDE:
            return None
        self._log.inferred_stiffness = True
        return fitted

    def _end_visit(self) -> None:
        if self._visit is not None:
            self._selection.add(self._visit, self._log)
            self._visit = None
