"""A second measure of each step, from a model of the handles. How far it disagrees is part of the step's error.

Odijk's chain (1995), in series with any spring, has x = a - b / sqrt(f) + c f. It is fitted where the molecule is
shortest, and whatever lies beyond it in another dwell has been released.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .dwell import Dwell
from .rip import Rip

Straightness = Callable[[np.ndarray], np.ndarray]
"""The released chain's extension over its contour length, at each force (kT/nm)."""

_PARTS = 12  # of a dwell: their means are nearly free of noise
_TAUT = 0.25  # of a dwell's greatest force
_FEWEST_PARTS, _NEAREST_PARTS = 6, 3
_WELL_SPANNED = 1.5  # the greatest force in the fit over the least


def with_disagreement(rips: list[Rip | None], dwells: list[Dwell], straightness: Straightness) -> list[Rip]:
    """Each step's interval is widened to reach the step that would make the rips add up to the handles' total.

    `rips` holds None for a transition between two `dwells` that is no rip.
    """
    found, sign = [rip for rip in rips if rip], dwells[0].sign
    if not found:
        return []
    changes = [np.sign(rip.drop) * rip.step / float(straightness(np.array(rip.force))) if rip else 0.0 for rip in rips]
    lengths = np.append(0, np.cumsum(changes))[::sign]  # of each dwell, by rising position
    shortest, longest = int(np.flatnonzero(lengths == lengths.min())[-1]), int(lengths.argmax())
    by_handles = _released(dwells[::sign][shortest], dwells[::sign][longest], straightness)
    ratio = max(by_handles / (lengths[longest] - lengths[shortest]), 0.0)
    if not np.isfinite(ratio):
        return found
    return [
        replace(rip, step_interval=(min(low, ratio * rip.step), max(high, ratio * rip.step)))
        for rip in found
        for low, high in [rip.step_interval]
    ]


def _released(shortest: Dwell, longest: Dwell, straightness: Straightness) -> float:
    """The contour length (nm) between two dwells, where they are nearest in force. NaN where there is no fit."""
    position, force = _taut_means(shortest)
    far_position, far_force = _taut_means(longest)
    if len(force) < _FEWEST_PARTS or force.max() < _WELL_SPANNED * force.min() or not len(far_force):
        return np.nan
    handles = np.linalg.lstsq(_terms(force), position)[0]
    nearest = np.argsort(np.abs(far_force - force.max()))[:_NEAREST_PARTS]
    return float(np.mean(((far_position - _terms(far_force) @ handles) / straightness(far_force))[nearest]))


def _terms(force: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(force)), force**-0.5, force])


def _taut_means(dwell: Dwell) -> tuple[np.ndarray, np.ndarray]:
    """Positions and forces, from the part of the dwell in which the tether is taut."""
    top = dwell.force[dwell.begin : dwell.end].max()
    slack = int(dwell.cell_at(_TAUT * top) + 0.5)
    cells = np.arange(slack, dwell.end) if dwell.sign > 0 else np.arange(dwell.begin, slack)
    if not (top > 0 and len(cells)):
        return np.empty(0), np.empty(0)
    parts = np.arange(min(_PARTS, len(cells)))
    size, longer = divmod(len(cells), len(parts))
    begins, sizes = parts * size + np.minimum(parts, longer), size + (parts < longer)
    position, force = (np.add.reduceat(values[cells], begins) / sizes for values in (dwell.position, dwell.force))
    return position[force > 0], force[force > 0]
