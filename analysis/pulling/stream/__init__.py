"""The first stage: from samples to pulls, as a `Recording`. No later stage sees a sample."""

import math
from dataclasses import dataclass

import numpy as np

from ....estimators.compiled import compiled
from ....estimators.work.pull import Grid
from ....protocol.protocols.pulling import PullInProgress
from ...block import Block
from ...setup import Setup
from ...sharing import Cache
from .cutting import PullCutter, choose_grid
from .position import SteadiedExtension
from .ramp import Ramp
from .trap_range import common_range, without_wiggles

MOVING_CHANNELS = ("force", "trap", "time")
_MOVEMENT_SAMPLES = 1024  # at the head of each block
_PULLS_THAT_SET_RANGE = 100  # the latest, whose range the pull in progress must cover


@dataclass(frozen=True, eq=False)
class Pulls:
    """The pulls to analyse, in order. More samples cannot change the first `settled` of the `ramps`.

    `timed` says whether their clock is in seconds. Unless `trap_known`, their positions are a `SteadiedExtension`.
    The extension is a position less `compliance` (nm^2/kT) times the force, where that is known.
    While the pulls stay as they are, the stream gives the same object again, so it can be the key of a cache.
    """

    ramps: list[Ramp]
    settled: int
    grid: Grid
    timed: bool
    trap_known: bool
    compliance: float | None


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The run so far: its `pulls`, and what its samples show whether or not they belong to one."""

    pulls: Pulls
    ramps: list[Ramp]  # also those that have yet to cover the range
    in_progress: PullInProgress | None
    finished: bool
    samples: int
    invalid_samples: int
    frozen: bool  # the sensor has given one value all along
    still_segments: int  # those in which the trap never moved
    beyond_limit: bool  # the run has more pulls than are analysed
    movement_sums: np.ndarray  # for each of `MOVING_CHANNELS`: its net change, and the distance that it travelled
    hooke_sums: np.ndarray  # of 1, e, F, e e, e F and F F, with e = trap - extension, where all three are measured


class PullStream:
    """All the state that a pulling run's samples leave behind."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._grid = setup, choose_grid(setup)
        self._cutter = PullCutter(setup, self._grid)
        self._trap_known, self._steadied = True, SteadiedExtension()
        self._samples = 0
        self._movement_sums, self._hooke_sums = np.zeros((len(MOVING_CHANNELS), 2)), np.zeros(6)
        self._range: Cache[tuple[float, float] | None] = Cache()
        self._pulls: Cache[Pulls] = Cache()

    def add(self, block: Block) -> None:
        self._cutter.add(block if block.trap_known else self._steadied.as_trap(block))
        self._samples += len(block)
        self._trap_known &= block.trap_known
        if block.trap_known:
            self._movement_sums += _movement_sums(block)
        if block.measured == {"trap", "extension", "force"}:
            self._hooke_sums += _hooke_sums(block)

    def gap(self) -> None:
        self._cutter.gap()

    def close(self, finished: bool) -> Recording:
        """End the stream here, which only a snapshot may do. More would have come unless `finished`."""
        cutter = self._cutter
        in_progress = cutter.open_ramp.progress() if cutter.open_ramp and self._trap_known and not finished else None
        settled, unsettled = cutter.close_run()
        if finished:
            settled, unsettled = settled + unsettled, []
        ramps = without_wiggles(settled + unsettled)
        if self._trap_known:
            pulls = self._pulls_along_trap(settled, unsettled, finished)
        else:
            pulls = Pulls(ramps, len(ramps), self._grid, cutter.timed, False, self._steadied.compliance)
        return Recording(
            pulls=pulls,
            ramps=ramps,
            in_progress=in_progress,
            finished=finished,
            samples=self._samples,
            invalid_samples=cutter.fault_finder.invalid_samples,
            frozen=cutter.fault_finder.frozen,
            still_segments=cutter.still_segments,
            beyond_limit=cutter.beyond_limit,
            movement_sums=self._movement_sums,
            hooke_sums=self._hooke_sums,
        )

    def _pulls_along_trap(self, settled: list[Ramp], unsettled: list[Ramp], finished: bool) -> Pulls:
        """The pull in progress never sets the range, but it counts as soon as it has covered it."""
        key, stiffness = (len(settled), finished), self._setup.stiffness
        trap_range = self._setup.range or self._range.get(
            key, lambda: common_range(without_wiggles(settled)[-_PULLS_THAT_SET_RANGE:])
        )
        covering = [ramp for ramp in unsettled if trap_range and ramp.covers(*trap_range)]

        def gather() -> Pulls:
            ramps, compliance = without_wiggles(settled + covering), 1 / stiffness if stiffness else None
            return Pulls(ramps, len(ramps) - len(covering), self._grid, self._cutter.timed, True, compliance)

        return self._pulls.get((*key, *((ramp.first_sample, ramp.samples, ramp.faults) for ramp in covering)), gather)


def _movement_sums(block: Block) -> np.ndarray:
    """How each channel moves in the first samples of the block's first segment."""
    head = next(block.part(0, min(len(block), _MOVEMENT_SAMPLES)).segments())[1].sound()
    sums = np.zeros((len(MOVING_CHANNELS), 2))
    for row, name in zip(sums, MOVING_CHANNELS, strict=True):
        values = getattr(head, name)
        if values is not None and len(values) > _MOVEMENT_SAMPLES / 8:
            row[:] = _movement(values)
    return sums


@compiled
def _movement(values: np.ndarray) -> tuple[float, float]:
    """The net change and the distance travelled. Both are zero if any value is not finite."""
    travelled = 0.0
    for i in range(1, len(values)):
        travelled += abs(values[i] - values[i - 1])
    return (abs(values[-1] - values[0]), travelled) if math.isfinite(travelled) else (0.0, 0.0)


def _hooke_sums(block: Block) -> np.ndarray:
    sound = block.sound()
    assert sound.extension is not None and sound.force is not None
    stretch, force = sound.trap - sound.extension, sound.force
    return np.array([len(force), stretch.sum(), force.sum(), stretch @ stretch, stretch @ force, force @ force])
