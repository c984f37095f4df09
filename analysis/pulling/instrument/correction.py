"""Moves pulls along the trap and in force, as if the instrument's zeros had been right."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ....estimators.work.pull import Grid, Pull, Slices
from ..sorting.selection import Selection
from ..sorting.tethers import Molecule
from ..stream import Pulls
from ..stream.ramp import Ramp

_EXTENSION_NODES = 8


@dataclass(frozen=True)
class Correction:
    """For each pull, a `shift` (nm) to add to the trap and an `offset` (kT/nm) to take off the force."""

    shift: np.ndarray
    offset: np.ndarray

    @classmethod
    def none(cls, pulls: int) -> Self:
        return cls(np.zeros(pulls), np.zeros(pulls))

    def __bool__(self) -> bool:
        return bool(self.shift.any() or self.offset.any())

    def level(self, slope: float) -> np.ndarray:
        """How far (kT/nm) it lowers each pull, on a branch of this slope."""
        return self.offset + slope * self.shift


class _Branch(NamedTuple):
    trap: np.ndarray
    force: np.ndarray


def corrected(pulls: Pulls, molecule: Molecule, wanted: Correction, applied: Correction, found: Selection) -> Pulls:
    """`pulls` are as recorded, and the states in `found` are those of the pulls with `applied`.

    A pull that reached an end of the range, and falls short once it is shifted, is carried there along its branch.
    """
    states, ends = found.states, found.ends
    assert states is not None and ends is not None and molecule.range is not None
    forces = states.forces + states.offset.mean() - (wanted.offset - applied.offset).mean()
    end_states = dict(zip(found.traced, zip(ends.at_low.tolist(), ends.at_high.tolist(), strict=True), strict=True))
    ramps = list(pulls.ramps)
    for index, shift, offset in zip(molecule.pulls, wanted.shift.tolist(), wanted.offset.tolist(), strict=True):
        ramp = ramps[index]
        if ramp.pull is None:
            continue
        pull = _moved_pull(ramp.pull, shift, offset, pulls.grid)
        own = end_states.get(index, (ends.low, ends.high))
        for end, reached, state, usual in zip(
            (0, 1), ramp.reaches(*molecule.range), own, (ends.low, ends.high), strict=True
        ):
            if reached:
                branch = _Branch(states.table.trap, forces[state if state >= 0 else usual])
                pull = _extended(pull, molecule.range[end], bool(end), branch)
        ramps[index] = _moved_ramp(ramp, pull, shift, offset)
    return replace(pulls, ramps=ramps)


def _moved_ramp(ramp: Ramp, pull: Pull, shift: float, offset: float) -> Ramp:
    trace, shape = ramp.trace, ramp.shape
    if trace:
        trace = replace(trace, trap=trace.trap + shift, force=trace.force - np.float32(offset))
    if shape:
        end_forces = shape.end_forces[0] - offset, shape.end_forces[1] - offset
        shape = replace(
            shape,
            trap=shape.trap + shift,
            force=shape.force - offset,
            end_forces=end_forces,
            contact=shape.contact + shift,
        )
    return replace(ramp, pull=pull, trace=trace, shape=shape, moved=(shift, offset))


def _moved_pull(pull: Pull, shift: float, offset: float, grid: Grid) -> Pull:
    begin = pull.trap[0] if pull.sign > 0 else pull.trap[-1]
    slices = pull.slices and _moved_slices(pull.slices, shift, offset, begin, grid)
    return replace(pull, trap=pull.trap + shift, work=pull.work - offset * (pull.trap - begin), slices=slices)


def _moved_slices(slices: Slices, shift: float, offset: float, begin: float, grid: Grid) -> Slices:
    """The histogram moves by whole slices and bins, which blurs it by far less than the bead's own motion.

    Each slice is then `past` from where it belongs. Its weight follows from dA/dz = F, and its mean extension from
    dq/dz = k var(q).
    """
    stiffness, step, width = grid.stiffness, grid.step, grid.bin_width
    assert stiffness and step and width
    whole = round(shift / step)
    past, follows = shift - whole * step, min(stiffness * float(slices.variance.mean()), 1.0)
    force = stiffness * slices.mean - offset
    return replace(
        slices,
        first=slices.first + whole,
        log_weight=slices.log_weight + offset * (grid.centres(slices.numbers) - begin) + force * past,
        mean=force / stiffness - past * (1 - follows),
        first_bin=slices.first_bin + round((shift - past * follows + offset / stiffness) / width),
    )


def _extended(pull: Pull, to: float, at_high_end: bool, branch: _Branch) -> Pull:
    edge = -1 if at_high_end else 0
    if (to <= pull.trap[edge]) if at_high_end else (to >= pull.trap[edge]):
        return pull
    trap = np.linspace(pull.trap[edge], to, _EXTENSION_NODES + 1)
    work = pull.work[edge] + np.cumsum(np.interp((trap[1:] + trap[:-1]) / 2, *branch) * np.diff(trap))
    straight = np.zeros((_EXTENSION_NODES if len(pull.parabolas) else 0, 2), np.float32)
    own, added = (pull.trap, pull.work, pull.parabolas), (trap[1:], work, straight)
    trap, work, parabolas = (
        np.concatenate([old, new] if at_high_end else [new[::-1], old]) for old, new in zip(own, added, strict=True)
    )
    return replace(pull, trap=trap, work=work, parabolas=parabolas)
