"""Each pull's rips: from the states that a molecule's pulls share, or else from that pull alone."""

from dataclasses import replace

import numpy as np

from ....estimators.rips.rip import SHORTEST_DWELL, Rip
from ....estimators.rips.shared import shared_rips
from ...molecule.folding import released_chain
from ...setup import Setup
from ..sorting.selection import Selection
from ..stream.ramp import Ramp

RipsByPull = dict[int, list[Rip]]

_BEYOND_RANGE = 0.1  # of a pull: where more lies outside the range, rips are looked for there too
_CLEAR_OF_EDGE = 0.01  # of the range
_RECOIL = 0.03  # of the pull: for so long after coming unstuck, the probe shows no branch
_STRAIGHT = 0.1  # of the rise in force


def rips_from_states(ramps: list[Ramp], selection: Selection, timed: bool, setup: Setup) -> RipsByPull:
    """The rips of the pulls that one molecule's shared states describe."""
    if selection.states is None or selection.range is None:
        return {}
    low, high = selection.range
    margin = _CLEAR_OF_EDGE * (high - low)
    on_surface = any((shape := ramps[index].shape) and np.isfinite(shape.contact) for index in selection.traced)
    low = -np.inf if on_surface else low  # what happens below the range is then the surface's doing
    found: RipsByPull = {}
    for index, rips in zip(selection.traced, shared_rips(selection.states, SHORTEST_DWELL * timed), strict=True):
        ramp = ramps[index]
        if rips is None:
            continue
        if max(low - ramp.ends[0], 0) + max(ramp.ends[1] - high, 0) > _BEYOND_RANGE * ramp.length:
            outside = [rip for rip in single_curve_rips(ramp, timed, setup) if not low <= rip.position <= high]
            outside = [rip for rip in outside if all(abs(rip.position - one.position) > margin for one in rips)]
            rips = sorted(rips + outside, key=lambda rip, sign=ramp.sign: sign * rip.position)
        found[index] = rips
    return found


def single_curve_rips(ramp: Ramp, timed: bool, setup: Setup) -> list[Rip]:
    """The rips that one pull shows by itself, clear of the surface, where the probe's coming unstuck looks like one."""
    if ramp.rip_search is None or not ramp.has_sound_force:
        return []
    rips = ramp.rip_search.find(SHORTEST_DWELL * timed, released_chain(setup))
    shift, offset = ramp.moved
    if shift or offset:
        rips = [replace(rip, position=rip.position + shift, force=rip.force - offset) for rip in rips]
    unstuck = max((rip.position for rip in rips if _is_on_surface(rip, ramp)), default=-np.inf)
    return [rip for rip in rips if rip.position > unstuck + _RECOIL * ramp.length]


def _is_on_surface(rip: Rip, ramp: Ramp) -> bool:
    """Whether the force runs straight to the rip from where the probe was pressed on the surface."""
    if not (ramp.trace and ramp.shape and np.isfinite(ramp.shape.contact)):
        return False
    below = ramp.trace.trap < rip.position
    trap, force = ramp.trace.trap[below], ramp.trace.force[below]
    if len(trap) < 3:
        return True
    chord = np.interp(trap, (trap[0], rip.position), (force[0], rip.force))
    return bool(np.median(np.abs(force - chord)) < _STRAIGHT * abs(rip.force - force[0]))
