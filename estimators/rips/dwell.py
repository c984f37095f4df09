"""The branch that one pull follows between two rips, from polynomials in time.

Force and position are each fitted against time, so the noise in one does not bias the slope of the other.
"""

from dataclasses import dataclass

import numpy as np

from ..compiled import compiled
from .noise import Noise

_HIGHEST_DEGREE, _TESTED_DEGREE = 3, 5
_WORTH_A_TERM, _MISFIT = 2.0, 3.0  # standard deviations
_FEWEST_PER_TERM = 3  # cells, beyond the noise's memory
_INSET_SHARE, _INSET_MEMORIES = 0.2, 16
_BRIEF_DWELL = 3  # memories


@dataclass(frozen=True)
class Point:
    """A place on a branch, in kT and nm, with standard errors.

    In one cell the force changes by `rise` and the position by `travel`. Their ratio is the `slope`.
    """

    position: float
    force: float
    force_error: float
    rise: float
    rise_error: float
    travel: float

    @property
    def slope(self) -> float:
        return self.rise / self.travel if self.travel else 0.0

    @property
    def slope_error(self) -> float:
        return self.rise_error / abs(self.travel) if self.travel else np.inf


@dataclass(frozen=True)
class Dwell:
    """The cells from `begin` up to `end` of a pull's `position` and `force`. `sign` is the pull's direction."""

    position: np.ndarray
    force: np.ndarray
    noise: Noise
    sign: int
    begin: int
    end: int

    def __len__(self) -> int:
        return self.end - self.begin

    @property
    def is_brief(self) -> bool:
        """Whether the dwell is too brief to have a slope of its own."""
        return len(self) < _BRIEF_DWELL * max(self.noise.memory, 2)

    def well_inside(self, cell: float) -> float:
        """The cell itself, or in place of an end, where a fit is at its worst, one a little way in."""
        if self.begin < cell < self.end - 1:
            return cell
        inset = min(_INSET_SHARE * len(self), _INSET_MEMORIES * self.noise.memory)
        return float(min(max(cell, self.begin + inset), self.end - 1 - inset))

    def reaches(self, force: float) -> bool:
        return self.begin < self.cell_at(force) < self.end - 1

    def point_like(self, other: Point, cell: float) -> Point:
        """The dwell's mean, carried to `cell` at the pace of another branch."""
        cells, away = slice(self.begin, self.end), cell - (self.begin + self.end - 1) / 2
        error = self.noise.in_long_mean(self.begin) / np.sqrt(max(len(self), self.noise.memory))
        position = self.position[cells].mean() + away * other.travel
        force = self.force[cells].mean() + away * other.rise
        return Point(position, force, np.hypot(error, away * other.rise_error), other.rise, np.inf, other.travel)

    def cell_at(self, force: float) -> float:
        """About where the branch reaches `force`, or else its nearer end."""
        return self.begin - 0.5 + np.count_nonzero(self.sign * (self.force[self.begin : self.end] - force) < 0)

    def point(self, cell: float, reach: int) -> Point:
        """The branch at `cell`, from the cells within `reach`, or from fewer where a cubic cannot follow so many."""
        centre = int(min(max(cell, self.begin), self.end - 1))
        sd = self.noise.in_long_mean(centre)
        origin = self.position[centre]  # counted from here, a position that stands still has exactly no travel
        while True:
            first, last = max(self.begin, centre - reach), min(self.end, centre + reach + 1)
            beyond = max(first - cell, cell - last + 1, 0)  # a curve cannot be carried far from its data
            per_term = max(self.noise.memory + _FEWEST_PER_TERM, _FEWEST_PER_TERM * beyond)
            degree = int(min(max((last - first) // per_term, 1), _TESTED_DEGREE))
            basis, value, change = _orthonormal_polynomials(last - first, degree, float(cell - first))
            terms = np.array([self.force[first:last], self.position[first:last] - origin]) @ basis.T
            if not (np.abs(terms[0, _HIGHEST_DEGREE + 1 :]) > _MISFIT * sd).any():
                break
            reach = int(0.6 * max(centre - first, last - centre))
        needed = np.flatnonzero(np.abs(terms[0, : _HIGHEST_DEGREE + 1]) > _WORTH_A_TERM * sd)
        count = max(int(needed.max(initial=0)), 1) + 1

        force, position = terms[:, :count] @ value[:count]
        rise, travel = terms[:, :count] @ change[:count]
        # The errors count the first term that was left out, since it may be real.
        force_error, rise_error = (sd * float(np.linalg.norm(weights[: count + 1])) for weights in (value, change))
        travel = travel if self.sign * travel > 0 else 0.0
        return Point(origin + position, force, force_error, rise, rise_error, travel)


@compiled
def _orthonormal_polynomials(cells: int, degree: int, at: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gram's polynomials, as (terms, cells), and each one's mean and change across a cell that lies `at`.

    With x counted from the middle, b(k+1) p(k+1) = x p(k) - b(k) p(k-1), where b(k)^2 = k^2 (n^2 - k^2) / (16 k^2 - 4).
    """
    x = np.empty(cells + 2)
    for cell in range(cells):
        x[cell] = cell - (cells - 1) / 2
    x[cells], x[cells + 1] = x[0] + at - 0.5, x[0] + at + 0.5
    basis, mean, change = np.empty((degree + 1, cells)), np.empty(degree + 1), np.empty(degree + 1)
    earlier, latest, b = np.zeros(len(x)), np.full(len(x), cells**-0.5), 0.0
    for k in range(1, degree + 2):
        for cell in range(cells):
            basis[k - 1, cell] = latest[cell]
        mean[k - 1], change[k - 1] = (latest[-1] + latest[-2]) / 2, latest[-1] - latest[-2]
        next_b = k * np.sqrt((cells**2 - k**2) / (16 * k**2 - 4))
        for i in range(len(x)):
            earlier[i], latest[i] = latest[i], (x[i] * latest[i] - b * earlier[i]) / next_b
        b = next_b
    return basis, mean, change
