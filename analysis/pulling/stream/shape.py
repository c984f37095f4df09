"""What one pull's force curve looks like from afar: its slope, its noise, and any contact with a surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....estimators.medians import median, white_noise
from ....estimators.states.trace import ForceTrace

_PARTS = 16
_FEWEST_CELLS = 2 * _PARTS
_END_CELLS = 3
_CONTACT_SHARES = (0.08, 0.04, 0.02)  # of the cells, in which contact is looked for
_BEYOND_WANDER = 3.0  # times the scatter of the pull's parts, which a sluggish bead makes large
_QUIETER = 0.5  # than the rest of the pull
_MUCH_STEEPER = 3.0  # than the rest of the pull
_RIGID, _PRESSED, _SOFT = 0.85, 0.5, 0.7  # slopes, as shares of the stiffness
_CONTACT_SIGMAS = 6.0  # standard errors by which contact must stand out, since it cuts the range short


@dataclass(frozen=True)
class Shape:
    """`trap` (nm) and `force` (kT/nm) are the means over 16 equal parts of the pull, clear of any contact.

    `error` is that of one such mean, and `noise` the scatter of one sample. Below `contact` (nm; minus infinity
    for none) the probe is pressed on the surface or stuck to it.
    """

    trap: np.ndarray
    force: np.ndarray
    error: float
    noise: float
    end_forces: tuple[float, float]  # at the lowest and at the highest trap position
    contact: float

    @cached_property
    def slope(self) -> float:
        """The typical slope (kT/nm^2), which rips do not change."""
        return _typical_slope(self.trap, self.force)


def shape_of(trace: ForceTrace, stiffness: float | None) -> Shape | None:
    """The shape of a trace, or None for a pull of very few samples."""
    if len(trace) < _FEWEST_CELLS:
        return None
    trap, force = trace.trap, trace.force.astype(float)
    cell_noise = white_noise(force)
    first_free = min(_cells_in_contact(trap, force, cell_noise, stiffness), len(trace) - _FEWEST_CELLS // 2)
    return Shape(
        trap=_part_means(trap[first_free:]),
        force=_part_means(force[first_free:]),
        error=cell_noise * np.sqrt(_PARTS / (len(trace) - first_free)),
        noise=float(np.sqrt(median(trace.variogram[-1]))),
        end_forces=(float(force[first_free:][:_END_CELLS].mean()), float(force[-_END_CELLS:].mean())),
        contact=float(trap[first_free + 1]) if first_free else -np.inf,
    )


def _part_means(values: np.ndarray) -> np.ndarray:
    edges = np.arange(_PARTS + 1) * len(values) // _PARTS
    return np.add.reduceat(values, edges[:-1]) / (edges[1:] - edges[:-1])


def _typical_slope(trap: np.ndarray, force: np.ndarray) -> float:
    return median((force[1:] - force[:-1]) / np.maximum(trap[1:] - trap[:-1], 1e-300))


def _cells_in_contact(trap: np.ndarray, force: np.ndarray, noise: float, stiffness: float | None) -> int:
    """On a surface the probe cannot move, so the force rises as steeply as the spring allows, and then stops."""
    parts = _part_means(force)
    rest, wander = abs(_typical_slope(_part_means(trap), parts)), white_noise(parts)
    for share in _CONTACT_SHARES:
        cells = max(5, int(share * len(trap)))
        if force[cells - 1] - force[0] < rest * (trap[cells - 1] - trap[0]) + _BEYOND_WANDER * wander:
            continue
        if steep := _contact_slope(trap[:cells], force[:cells], rest, noise, stiffness):
            # Against a line of middling slope, the force climbs while the probe touches or sticks, and then sinks.
            return int(np.argmax(force - (steep + rest) / 2 * trap)) + 1
    return 0


def _contact_slope(trap: np.ndarray, force: np.ndarray, rest: float, noise: float, stiffness: float | None) -> float:
    """The slope of these first cells if they touch, and otherwise 0. `rest` and `noise` are the whole pull's."""
    travel = trap - trap.mean()
    if not travel @ travel > 0:
        return 0.0
    steep = float(travel @ force / (travel @ travel))
    scatter = float(np.std(force - steep * travel, ddof=2))
    pinned = scatter < _QUIETER * noise  # the probe has lost its thermal noise
    if steep - rest < _CONTACT_SIGMAS * max(scatter, _QUIETER * noise) / np.sqrt(travel @ travel):
        return 0.0
    pushes = force[0] < -_CONTACT_SIGMAS * scatter
    if stiffness is None:
        return steep if pushes and steep > _MUCH_STEEPER * rest else 0.0
    if pinned and abs(steep / stiffness - 1) < 1 - _RIGID and rest < _SOFT * stiffness:
        return steep
    possible = _PRESSED * stiffness < steep < stiffness / _RIGID**2
    return steep if pushes and possible and steep > _MUCH_STEEPER * rest else 0.0
