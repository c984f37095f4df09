"""A branch: the mean force against the trap position while the molecule stays in one state."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

_TERMS = (2, 3, 4, 5, 7, 11, 19, 35)  # a line, a parabola, a cubic, and then cubic splines with more and more knots
_COST_OF_A_TERM = 10.0  # in chi-squared


@dataclass(frozen=True)
class Branch:
    """`force` is given at every column of the table, and goes on straight beyond the columns that were `seen`.

    It is linear in the data: a change `d` in the columns' weighted sums moves it by `basis @ (response @ d)`.
    """

    force: np.ndarray
    seen: slice
    basis: np.ndarray
    response: np.ndarray


def fit_branch(weighted_force: np.ndarray, weight: np.ndarray) -> Branch:
    """The simplest curve that the data allow. Both arguments are sums over pulls, with weights of 1 / variance."""
    used = np.flatnonzero(weight > 0)
    seen = slice(int(used[0]), int(used[-1]) + 1)
    root = np.sqrt(weight[used])
    scaled_mean = weighted_force[used] / root
    fits: list[tuple[float, int, np.ndarray, np.ndarray]] = []
    for terms in _TERMS:
        if fits and 4 * terms > len(used):
            break
        basis = _basis(len(weight), seen.start, seen.stop, terms)
        design = basis.take(used, axis=0) * root[:, None]
        normal = design.T @ design
        normal.flat[:: terms + 1] += 1e-10 * normal.trace() / terms
        residual = scaled_mean - design @ np.linalg.solve(normal, scaled_mean @ design)
        fits.append((float(residual @ residual), terms, basis, normal))
    # Correlated noise raises every chi-squared alike, so the best fit sets the unit.
    unit = max(1.0, min(squares / max(len(used) - terms, 1) for squares, terms, _, _ in fits))
    _, _, basis, normal = min(fits, key=lambda fit: fit[0] / unit + _COST_OF_A_TERM * fit[1])
    response = np.linalg.inv(normal) @ basis.T
    return Branch(basis @ (response @ weighted_force), seen, basis, response)


@lru_cache(maxsize=256)
def _basis(columns: int, begin: int, end: int, terms: int) -> np.ndarray:
    """(columns, terms): B-splines from column `begin` to `end`, and their tangents beyond."""
    degree = min(terms - 1, 3)
    low, high = begin - 0.5, end - 0.5
    knots = np.concatenate([[low] * degree, np.linspace(low, high, terms - degree + 1), [high] * degree])
    splines = BSpline(knots, np.eye(terms), degree)
    column = np.arange(columns)
    nearest = np.clip(column, low, high)
    return splines(nearest) + (column - nearest)[:, None] * splines(nearest, 1)
