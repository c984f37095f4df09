"""A stretch of samples in which the trap moves one way: a pull, unless a check says otherwise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....estimators.molecule.chain import ReleasedChain
from ....estimators.rips.rip import Rip
from ....estimators.rips.series import Series, SeriesAccumulator
from ....estimators.rips.single import find_rips
from ....estimators.states.trace import ForceTrace, ForceTraceAccumulator
from ....estimators.work.pull import Grid, Pull
from ....estimators.work.pull_accumulator import PullAccumulator
from ....protocol.protocols.pulling import Direction, PullInProgress
from ...block import Block
from ...sharing import Shared
from .screening import Faults
from .shape import Shape, shape_of

DIRECTIONS: dict[int, Direction] = {1: "forward", -1: "reverse"}
_SAME_SPEED = np.log(1.3)  # speeds within this factor of a neighbour form one group
_LONGEST_MOVE = 0.5  # of a ramp's length, in one sample; more is a jump
BRIEF_RAMP = 20  # samples: one this short may well move that far at once
_LEAST_LENGTH = 1e-9  # nm
# How far a ramp may fall short of an end of the range:
_SLACK_SAMPLES = 2
_SLACK_NOISE = 6  # standard deviations
_LEAST_SLACK, _MOST_SLACK = 0.002, 0.05  # of the range


class RipSearch(Shared):
    """The search for the rips that one pull shows by itself. It is made only if they are needed, and only once."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self._found: tuple[tuple[float, ReleasedChain | None], list[Rip]] | None = None

    def find(self, shortest_visit: float, chain: ReleasedChain | None) -> list[Rip]:
        found, asked = self._found, (shortest_visit, chain)
        if found is None or found[0] != asked:
            rips = find_rips(self._series, shortest_visit, chain.straightness if chain else np.ones_like)
            found = self._found = asked, rips
        return found[1]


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
    rip_search: RipSearch | None = None
    moved: tuple[float, float] = (0.0, 0.0)  # nm added to the trap and kT/nm taken off the force since that was made

    @property
    def sign(self) -> int:
        """1 forward, -1 in reverse, and 0 with no usable sample."""
        return self.pull.sign if self.pull else 0

    @property
    def has_sound_force(self) -> bool:
        """Whether its force curve can be read, as it can although the detector saturates on the surface."""
        return set(self.faults) <= {"stuck_sensor", "too_long"}

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest trap position, in nm."""
        return (float(self.pull.trap[0]), float(self.pull.trap[-1])) if self.pull else (np.nan, np.nan)

    @cached_property
    def length(self) -> float:
        return self.ends[1] - self.ends[0] if self.pull else 0.0

    def reaches(self, low: float, high: float) -> tuple[bool, bool]:
        """Whether it gets to the low end of a range, and to the high end."""
        slack = self._slack(high - low)
        return self.ends[0] <= low + slack, self.ends[1] >= high - slack

    def covers(self, low: float, high: float) -> bool:
        return all(self.reaches(low, high))

    def enters(self, low: float, high: float) -> bool:
        """Whether it passes the end of the range at which pulls in its direction begin."""
        return self.reaches(low, high)[self.sign <= 0]

    def cells_in(self, low: float, high: float) -> int:
        """How many cells of its trace lie in the range."""
        return int(self.trace.trap.searchsorted(high) - self.trace.trap.searchsorted(low)) if self.trace else 0

    def work_over(self, low: float, high: float) -> float:
        """The work (kT) done on the molecule over a range, or NaN unless the ramp covers it."""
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

    def progress(self) -> PullInProgress:
        work, samples = float(self.accumulator.work), self.latest_sample - self.first_sample + 1
        return PullInProgress(direction=DIRECTIONS[self.sign], trap=self.trap, work=work, samples=samples)

    def close(self, segment: int | None, noise: float) -> Ramp | None:
        """The finished ramp, or None if the trap never moved."""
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
            rip_search=RipSearch(self._series.read(samples)),
        )


def speed_groups(paces: np.ndarray) -> np.ndarray:
    """A number for each pull, the same for pulls of about one speed. `paces` are times per length."""
    logs = np.log(np.maximum(paces, 1e-300))
    ordered = np.sort(logs)
    group_starts = ordered[1:][np.diff(ordered) > _SAME_SPEED]
    return group_starts.searchsorted(logs, side="right")


def kinds_of(pulls: list[Pull]) -> np.ndarray:
    """A number for each pull, the same for pulls in one direction at one speed."""
    return 2 * speed_groups(np.array([pull.pace for pull in pulls])) + np.array([pull.sign > 0 for pull in pulls])


def middles_of(ramps: list[Ramp]) -> np.ndarray:
    """The number of each ramp's middle sample, which serves as the clock of a drift."""
    return np.array([ramp.first_sample + ramp.samples / 2 for ramp in ramps])


def velocities_of(ramps: list[Ramp]) -> np.ndarray:
    """The trap's velocity in each ramp, in nm for each unit of the pulls' clock. It is zero where it is unknown."""
    return np.array([ramp.sign / ramp.pull.pace if ramp.pull and ramp.pull.pace > 0 else 0.0 for ramp in ramps])
