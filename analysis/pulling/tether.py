"""Which pulls have a tether: a free bead's force stays flat, and a break drops it to nothing."""

import numpy as np

from ..setup import Setup
from .ramp import Ramp
from .shape import Shape
from .smoothing import white_noise

CLEAR_OF_SURFACE = slice(5, None)  # of a shape's parts: two beads push on each other before they touch
_FLAT, _NEAR_ZERO = 0.5, 2.5  # pN: the most that a free bead's force varies, and reads
_FLAT_BESIDE_OTHERS = 0.1  # of the rise in pulls that have a tether
_NOTHING = 0.25  # of the force in those pulls
_CERTAIN = 5.0  # standard errors


def find_lost_tethers(ramps: list[Ramp], setup: Setup) -> tuple[list[str | None], list[bool]]:
    """For each pull `no_tether`, `tether_lost` from a break on, or None; and whether it is free all along.

    A pull with a fault is not judged.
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
    allowance = _CERTAIN * np.array([shape.error for shape in shapes])
    flat, near_zero = _FLAT / setup.kt, _NEAR_ZERO / setup.kt
    by_itself = (swing < flat + allowance) & (level < near_zero) & (allowance < 4 * flat)
    # With an offset or a tilted baseline, only pulls that have a tether can show what flat means.
    taut = np.argsort(swing)[-2 if len(shapes) > 3 else -1]
    beside_others = (swing < _FLAT_BESIDE_OTHERS * swing[taut] + allowance) & (level < _NOTHING * level[taut])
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
    clear = np.flatnonzero((usual > _NOTHING * usual.max()) & (usual > _CERTAIN * _end_scatter(earlier, stiffness)))
    if not clear.size:
        return False
    if sign > 0:
        return clear[-1] == len(usual) - 1 and abs(shape.end_forces[1]) < _NOTHING * usual[-1]
    at_end = abs(shape.end_forces[0]) if clear[0] == 0 else abs(shape.force[clear[0]])
    return bool(at_end < _NOTHING * usual[clear[0]])


def _end_scatter(shape: Shape, stiffness: float | None) -> float:
    """How far (kT/nm) the force in the last moments of a pull strays by chance.

    A sluggish bead's noise does not average out, and shows as wander between the pull's parts. So do rips, but
    only up to a free bead's scatter can the wander be noise.
    """
    wander = min(2 * white_noise(shape.force), np.sqrt(stiffness or np.inf))
    return max(4 * shape.error, wander)
