"""One pull reduced to a small record: its work along the trap, and a weighted histogram for each slice."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..compiled import compiled

ON_NODE = 1e-3  # of a slice: float32 positions may miss a node by this much
END_STEPS = 2  # the force at an end of a pull is its mean over this many
_SLICES_PER_THERMAL_WIDTH = 4
_FEWEST_SLICES = 64
_SLICES_WITHOUT_STIFFNESS = 200


@dataclass(frozen=True)
class Grid:
    """Nodes at `origin + j * step` along the trap, with slice j between nodes j and j + 1.

    Bin b covers `b * bin_width` to `(b + 1) * bin_width` of extension. `stiffness` is in kT per length squared.
    With no stiffness only work is kept; with no `step` either, each pull takes one that suits its length.
    """

    origin: float = 0.0
    step: float | None = None
    stiffness: float | None = None
    bin_width: float | None = None
    most_nodes: int = 100_000

    @classmethod
    def over(cls, low: float, high: float, stiffness: float | None, bin_width: float | None) -> Self:
        """Nodes at both ends, with slices under a quarter of the spring's thermal width."""
        slices = _SLICES_WITHOUT_STIFFNESS
        if stiffness:
            slices = max(_FEWEST_SLICES, np.ceil(_SLICES_PER_THERMAL_WIDTH * (high - low) * np.sqrt(stiffness)))
        return cls(low, (high - low) / float(slices), stiffness, bin_width)

    def centres(self, slices: np.ndarray) -> np.ndarray:
        """The trap position in the middle of each of these slices."""
        assert self.step
        return self.origin + self.step * (slices + 0.5)


@dataclass(frozen=True, slots=True)
class Slices:
    """A pull's samples, moved to the centres of their slices. Only slices that it crossed and sampled are listed.

    Their ascending numbers on the grid are `first + offsets`. `log_weight` is ln mean exp(-W + V(q, z) - V(q, z_s)),
    and `mean` and `variance` are those of z_s - q under these weights. The i-th owns `cells[i]` consecutive entries
    of `bins` (counted from `first_bin`, and below `bin_count`) and of `shares`, which sum to 1 over the slice.
    """

    first: int
    offsets: np.ndarray
    log_weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    cells: np.ndarray
    first_bin: int
    bin_count: int
    bins: np.ndarray
    shares: np.ndarray

    @property
    def numbers(self) -> np.ndarray:
        return self.offsets.astype(np.int64) + self.first


@dataclass(frozen=True, slots=True)
class Pull:
    """`work` (kT) is counted from where the pull began, at the ascending positions `trap`: its ends and its nodes.

    `sign` is 1 for a forward pull and -1 for a reverse one. `pace` is the clock's time per length at mid-pull.
    The work is linear between nodes, which are `step` apart. The nodes that one sample crossed lie on a parabola, so
    under a stiff spring only the highest of them is listed. For each listed interval, `parabolas` then has a row:
    d2W/dz2, and how far the parabola passes above the interval's lower end. Otherwise it has no rows.
    """

    sign: int
    trap: np.ndarray
    work: np.ndarray
    parabolas: np.ndarray
    step: float
    points: int  # listed or not
    pace: float
    slices: Slices | None

    def work_at(self, trap: np.ndarray) -> np.ndarray:
        """The work (kT) at ascending positions. Just beyond an end, the force there is taken to go on."""
        return _work_at(np.ascontiguousarray(trap, float), self.trap, self.work, self.parabolas, self.step)

    def beyond_turn(self, trap: np.ndarray) -> np.ndarray:
        """A mask of the positions that lie past where it ended."""
        return trap > self.trap[-1] if self.sign > 0 else trap < self.trap[0]


@compiled
def _work_at(wanted: np.ndarray, trap: np.ndarray, work: np.ndarray, parabolas: np.ndarray, step: float) -> np.ndarray:
    found, last = np.empty(len(wanted)), len(trap) - 1
    inner = min(END_STEPS, last)
    left = 0
    for i, z in enumerate(wanted):
        if z <= trap[0]:
            force = (work[inner] - work[0]) / (trap[inner] - trap[0])
            found[i] = work[0] + force * (z - trap[0])
        elif z >= trap[last]:
            force = (work[last] - work[last - inner]) / (trap[last] - trap[last - inner])
            found[i] = work[last] + force * (z - trap[last])
        else:
            while trap[left + 1] <= z:
                left += 1
            past, width = z - trap[left], trap[left + 1] - trap[left]
            found[i] = work[left] + (work[left + 1] - work[left]) / width * past
            if len(parabolas):
                bend, miss = parabolas[left, 0], parabolas[left, 1]
                past_node = past - step * math.floor(past / step)
                found[i] += bend / 2 * (past * (past - width) + past_node * (step - past_node))
                found[i] += miss * (min(past / step, 1.0) - past / width)
    return found
