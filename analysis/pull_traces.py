"""What is kept of every pull so that it can be looked at, whether or not the estimates use it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..estimators.medians import white_noise
from ..estimators.states.model import States, states_along
from ..protocol.errors import Refusal
from ..protocol.estimate import known
from ..protocol.protocols.pulling import BranchCurve, Direction
from ..protocol.pull_trace import PullTrace
from ..protocol.wording import counted
from .sharing import Shared

_BRANCH_POINTS = 60
_FEWEST_FOR_STATES = 8  # points
_DECIMALS = 4


@dataclass(frozen=True)
class MoleculeStates:
    """One molecule's branches, as `forces` (states, columns) in kT/nm at the columns' `trap` positions.

    `seen` lists the columns in which some pull was in each state; between them nothing holds a branch's spline.
    `paths` and `offsets` hold, by a pull's index, its state in each column and the force it reads above the branches.
    """

    trap: np.ndarray
    forces: np.ndarray
    seen: list[np.ndarray]
    paths: dict[int, np.ndarray]
    offsets: dict[int, float]

    @classmethod
    def of(cls, states: States, pulls: list[int]) -> Self:
        """`pulls` are the indices of the pulls in the rows of `states`."""
        paths = dict(zip(pulls, states.state.astype(np.int8), strict=True))
        offsets = dict(zip(pulls, states.offset.tolist(), strict=True))
        sampled = np.where(states.table.sampled, states.state, -1)
        seen = [np.flatnonzero((sampled == state).any(axis=0)) for state in range(len(states.branches))]
        return cls(states.table.trap, states.forces, seen, paths, offsets)

    @property
    def mean_offset(self) -> float:
        return float(np.mean(list(self.offsets.values())))

    def offset_of(self, index: int) -> float:
        """A pull that took no part in the fit gets the offset of the nearest that did."""
        return self.offsets[min(self.offsets, key=lambda other: abs(other - index))]

    def path_of(self, index: int, trap: np.ndarray, force: np.ndarray) -> list[int | None]:
        """The state at each point of a pull, by rising `trap`; None outside the range."""
        columns = np.round((trap - self.trap[0]) / (self.trap[1] - self.trap[0])).astype(int)
        inside = (columns >= 0) & (columns < len(self.trap))
        path = np.full(len(trap), -1)
        if index in self.paths:
            path[inside] = self.paths[index][columns[inside]]
        elif inside.sum() >= _FEWEST_FOR_STATES:
            branches = self.forces[:, columns[inside]] + self.offset_of(index)
            path[inside] = states_along(force[inside], branches, white_noise(force[inside]))
        return [None if state < 0 else state for state in path.tolist()]

    def curves(self, offset: float, kt: float) -> list[BranchCurve]:
        """Each branch where it was seen, raised by `offset` (kT/nm)."""
        curves = []
        for force, seen in zip(self.forces + offset, self.seen, strict=True):
            columns = seen[np.linspace(0, len(seen) - 1, min(len(seen), _BRANCH_POINTS)).round().astype(int)]
            curves.append(BranchCurve(trap=self.trap[columns].tolist(), force=_rounded(force[columns] * kt)))
        return curves


@dataclass(frozen=True)
class PullPoints:
    """One pull's points, by rising trap position. `seconds` is how long each point lasted."""

    direction: Direction
    trap: np.ndarray
    force: np.ndarray
    seconds: np.ndarray


@dataclass(frozen=True)
class PullTraces(Shared):
    """A run's pulls, by index. It holds no more than they need to be drawn, so that it can outlive the analysis.

    The extension is a point's position less `_compliance` (nm^2/kT) times its force.
    """

    _points: list[PullPoints | None] = field(default_factory=list)
    _states: dict[int, MoleculeStates] = field(default_factory=dict)
    _kt: float = 1.0
    _compliance: float | None = None
    _timed: bool = False
    _trap_known: bool = True

    def __len__(self) -> int:
        return len(self._points)

    def get(self, index: int) -> PullTrace:
        if not 0 <= index < len(self):
            raise Refusal(
                "unknown_pull", f"there is no pull {index}; this run has {counted(len(self), 'pull')}, from 0"
            )
        if (points := self._points[index]) is None:
            return PullTrace(index=index)
        in_time, force = slice(None, None, 1 if points.direction == "forward" else -1), points.force.astype(float)
        pull = PullTrace(index=index, direction=points.direction, force=_rounded(force[in_time] * self._kt))
        if self._trap_known:
            pull.trap = _rounded(points.trap[in_time])
        if self._compliance is not None:
            pull.extension = _rounded((points.trap - self._compliance * force)[in_time])
        if self._timed:
            seconds = points.seconds[in_time].astype(float)
            pull.time = known(np.cumsum(seconds) - seconds / 2)
        if states := self._states.get(index):
            pull.state = states.path_of(index, points.trap, force)[in_time]
            pull.branches = states.curves(states.offset_of(index), self._kt)
        return pull


def _rounded(values: np.ndarray) -> list[float | None]:
    return known(values.round(_DECIMALS))
