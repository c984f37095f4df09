"""Sorts a run's pulls by the tether that they were made on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....estimators.medians import white_noise
from ...setup import Setup
from ..stream import Pulls
from ..stream.ramp import Ramp
from ..stream.shape import Shape
from ..stream.trap_range import common_range
from .changes import TetherLevel, find_levels
from .exclusions import own_fault, with_user_exclusions

_FARTHEST_FREE_PULL = 20  # pulls from a molecule: farther off, the force's zero may have drifted

CLEAR_OF_SURFACE = slice(5, None)  # of a shape's parts: two beads push on each other before they touch
_FLAT, _NEAR_ZERO = 0.5, 2.5  # pN: the most that a free bead's force varies, and reads
_FLAT_BESIDE_OTHERS = 0.1  # of the rise in pulls that have a tether
_NO_FORCE = 0.25  # of the force in those pulls
_FORCE_SIGMAS = 5.0  # standard errors by which a force must stand out to show a tether


@dataclass(frozen=True)
class Molecule:
    """`pulls` index the run's ramps, and `range` is in nm.

    A `stiffer` molecule follows or precedes a softer one with no break between, so it may be two tethers side by side.
    `free_beside` are the pulls with no tether just before and after it, which show what zero force reads.
    """

    pulls: list[int]
    range: tuple[float, float] | None
    stiffer: bool = False
    free_beside: list[Shape] = field(default_factory=list)


@dataclass(frozen=True)
class Tethers:
    """`codes` says, for each pull that belongs to no molecule, why not."""

    molecules: list[Molecule]
    codes: list[str | None]

    @cached_property
    def owners(self) -> dict[int, int]:
        """The number of each pull's molecule, by the pull's index."""
        return {index: number for number, molecule in enumerate(self.molecules) for index in molecule.pulls}

    def codes_outside_molecules(
        self, ramps: list[Ramp], trap_range: tuple[float, float] | None, setup: Setup
    ) -> dict[int, str | None]:
        """The reason to leave out each pull that belongs to no molecule."""
        outside = (index for index in range(len(ramps)) if index not in self.owners)
        return with_user_exclusions({i: self.codes[i] or own_fault(ramps[i], trap_range) for i in outside}, setup)


def sort_by_tether(pulls: Pulls, setup: Setup) -> Tethers:
    """A molecule ends where its tether breaks, or where its force curve changes for good.

    Only settled pulls may set its range. With no trap position, only breaks can be seen.
    """
    ramps, settled = pulls.ramps, pulls.settled
    codes, free = _find_lost_tethers(ramps, setup)
    if not pulls.trap_known:
        return Tethers([Molecule(stretch, None) for stretch in _between_breaks(codes, set()) if stretch], codes)
    restored, excluded = set(setup.settings.restore), set(setup.settings.exclude)
    stretches = _between_breaks(codes, restored)

    def range_of(indices: list[int]) -> tuple[float, float] | None:
        wanted = [index for index in indices if index not in excluded]
        wanted = [index for index in wanted if index < settled] or wanted
        return setup.range or common_range([ramps[index] for index in wanted])

    molecules: list[Molecule] = []
    for stretch in filter(None, stretches):
        if len(stretches) > 1 and all(ramps[index].faults and index not in restored for index in stretch):
            continue  # damaged pulls among free ones
        trap_range = range_of(stretch)
        whole = [i for i in stretch if trap_range and not ramps[i].faults and ramps[i].covers(*trap_range)]
        whole = [index for index in whole if index not in restored]
        levels = find_levels(ramps, whole, trap_range, setup.target) if trap_range and whole else []
        if len(levels) < 2:
            molecules.append(Molecule(stretch, trap_range))
            continue
        doubled = [level for level in levels if _is_brief_second_tether(level, levels)]
        for index in (index for level in doubled for index in level.pulls):
            codes[index] = "second_tether"
        levels = [level for level in levels if level not in doubled]
        single = [index for index in stretch if codes[index] is None or index in restored]
        for level, own in zip(levels, _shared_out(single, levels), strict=True):
            molecules.append(Molecule(own, range_of(own), any(map(level.stiffer_than, levels))))
    molecules = [replace(one, free_beside=_free_beside(one.pulls, ramps, codes, free)) for one in molecules]
    return Tethers(sorted(molecules, key=lambda molecule: molecule.pulls[-1]), codes)


def _between_breaks(codes: list[str | None], restored: set[int]) -> list[list[int]]:
    """The stretches of pulls that have a tether. The last is empty if the run ends without one."""
    stretches: list[list[int]] = [[]]
    for index, code in enumerate(codes):
        if code is None or index in restored:
            stretches[-1].append(index)
        elif stretches[-1]:
            stretches.append([])
    return stretches


def _free_beside(pulls: list[int], ramps: list[Ramp], codes: list[str | None], free: list[bool]) -> list[Shape]:
    shapes: list[Shape] = []
    for step, edge in ((-1, pulls[0]), (1, pulls[-1])):
        index = edge + step
        while 0 <= index < len(ramps) and codes[index] and abs(index - edge) <= _FARTHEST_FREE_PULL:
            if free[index] and (shape := ramps[index].shape):
                shapes.append(shape)
            index += step
    return shapes


def _is_brief_second_tether(level: TetherLevel, levels: list[TetherLevel]) -> bool:
    """Whether a level is stiffer than another, and either much rarer than it or in the midst of it."""
    return any(
        level.stiffer_than(other)
        and (2 * len(level.pulls) <= len(other.pulls) or other.pulls[0] < level.pulls[0] < other.pulls[-1])
        for other in levels
    )


def _shared_out(pulls: list[int], levels: list[TetherLevel]) -> list[list[int]]:
    """A pull that is on no level, being damaged or short, goes with the one before it."""
    owner = {index: number for number, level in enumerate(levels) for index in level.pulls}
    shares: list[list[int]] = [[] for _ in levels]
    number = owner[min(owner)]
    for index in pulls:
        number = owner.get(index, number)
        shares[number].append(index)
    return shares


def _find_lost_tethers(ramps: list[Ramp], setup: Setup) -> tuple[list[str | None], list[bool]]:
    """Each pull's code (`no_tether`, `tether_lost` from a break on, or None), and whether it is free all along.

    A free bead's force stays flat, and a break drops it to nothing. A pull with a fault is not judged.
    """
    judged = [(index, ramp.sign, ramp.shape) for index, ramp in enumerate(ramps) if ramp.shape and not ramp.faults]
    free = _free_pulls([shape for _, _, shape in judged], setup)
    codes: list[str | None] = [None] * len(ramps)
    wholly_free = [False] * len(ramps)
    latest: dict[int, Shape] = {}  # by direction, the present tether's latest pull
    ever_held = False
    for position, (index, sign, shape) in enumerate(judged):
        if free[position]:
            if not latest or any(_holds_at(earlier, shape.trap[-1]) for earlier in latest.values()):
                codes[index], latest = "tether_lost" if ever_held else "no_tether", {}
                wholly_free[index] = True
            continue  # otherwise the pull stayed where this tether is slack
        next_is_free = position + 1 < len(judged) and free[position + 1]
        may_be_last = next_is_free or position + 1 == len(judged)
        if may_be_last and _breaks(shape, sign, latest.get(sign), next_is_free, setup.stiffness):
            codes[index], latest = "tether_lost", {}
        else:
            latest[sign] = shape
        ever_held = True
    return codes, wholly_free


def _free_pulls(shapes: list[Shape], setup: Setup) -> np.ndarray:
    if not shapes:
        return np.zeros(0, bool)
    forces = np.array([shape.force[CLEAR_OF_SURFACE] for shape in shapes])
    swing, level = np.ptp(forces, axis=1), np.abs(forces).max(axis=1)
    allowance = _FORCE_SIGMAS * np.array([shape.error for shape in shapes])
    flat, near_zero = _FLAT / setup.kt, _NEAR_ZERO / setup.kt
    by_itself = (swing < flat + allowance) & (level < near_zero) & (allowance < 4 * flat)
    # With an offset or a tilted baseline, only pulls that have a tether can show what flat means.
    taut = np.argsort(swing)[-2 if len(shapes) > 3 else -1]
    beside_others = (swing < _FLAT_BESIDE_OTHERS * swing[taut] + allowance) & (level < _NO_FORCE * level[taut])
    return beside_others if setup.from_simulation else by_itself | beside_others


def _holds_at(shape: Shape, trap: float) -> bool:
    """Whether the pull had a good part of its force at this trap position."""
    return bool(np.abs(shape.force[shape.trap <= trap]).max(initial=0) > np.abs(shape.force).max() / 2)


def _breaks(shape: Shape, sign: int, earlier: Shape | None, next_is_free: bool, stiffness: float | None) -> bool:
    """Whether the pull ends with no force where it should have some. `earlier` went the same way on this tether."""
    if sign > 0 and next_is_free:
        return True
    if earlier is None:
        return next_is_free
    usual = np.abs(np.interp(shape.trap, earlier.trap, earlier.force))
    clear = np.flatnonzero(
        (usual > _NO_FORCE * usual.max()) & (usual > _FORCE_SIGMAS * _end_scatter(earlier, stiffness))
    )
    if not clear.size:
        return False
    if sign > 0:
        return clear[-1] == len(usual) - 1 and abs(shape.end_forces[1]) < _NO_FORCE * usual[-1]
    at_end = abs(shape.end_forces[0]) if clear[0] == 0 else abs(shape.force[clear[0]])
    return bool(at_end < _NO_FORCE * usual[clear[0]])


def _end_scatter(shape: Shape, stiffness: float | None) -> float:
    """How far (kT/nm) the force in the last moments of a pull varies by chance.

    A sluggish bead's noise does not average out, and shows as wander between the pull's parts. So do rips, but
    only up to a free bead's scatter can the wander be noise.
    """
    wander = min(2 * white_noise(shape.force), np.sqrt(stiffness or np.inf))
    return max(4 * shape.error, wander)
