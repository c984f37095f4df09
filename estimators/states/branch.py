"""A branch: the mean force against the trap position while the molecule stays in one state."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

from ..compiled import compiled_with_reordering

_TERMS = (2, 3, 4, 5, 7, 11, 19, 35)  # a line, a parabola, a cubic, and then cubic splines with more and more knots
_COST_OF_A_TERM = 10.0  # in chi-squared
_DEGREE = 3
_RIDGE = 1e-10  # keeps a spline with no data under it from making the fit singular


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
    fits: list[tuple[float, int, np.ndarray, np.ndarray]] = []
    for terms in _TERMS:
        if fits and 4 * terms > len(used):
            break
        basis = _basis(len(weight), seen.start, seen.stop, terms)
        squares, normal = _least_squares(basis, weighted_force, weight)
        fits.append((squares, terms, basis, normal))
    # Correlated noise raises every chi-squared alike, so the best fit sets the unit.
    unit = max(1.0, min(squares / max(len(used) - terms, 1) for squares, terms, _, _ in fits))
    _, _, basis, normal = min(fits, key=lambda fit: fit[0] / unit + _COST_OF_A_TERM * fit[1])
    response = np.linalg.inv(normal) @ basis.T
    return Branch(basis @ (response @ weighted_force), seen, basis, response)


@compiled_with_reordering
def _least_squares(basis: np.ndarray, weighted_force: np.ndarray, weight: np.ndarray) -> tuple[float, np.ndarray]:
    """Chi-squared of the best fit, and the matrix of its normal equations. Most of a spline's `basis` is zero."""
    columns, terms = basis.shape
    normal, solution = np.zeros((terms, terms)), np.zeros(terms)
    for column in range(columns):
        for i in range(terms if weight[column] > 0 else 0):
            if basis[column, i]:
                solution[i] += weighted_force[column] * basis[column, i]
                for j in range(i, min(i + _DEGREE + 1, terms)):
                    normal[i, j] += weight[column] * basis[column, i] * basis[column, j]
    trace = 0.0
    for i in range(terms):
        trace += normal[i, i]
    for i in range(terms):
        normal[i, i] += _RIDGE * trace / terms
        for j in range(i):
            normal[i, j] = normal[j, i]

    reduced = normal.copy()  # by Gauss's elimination, within the band
    for i in range(terms):
        for j in range(i + 1, min(i + _DEGREE + 1, terms)):
            factor = reduced[j, i] / reduced[i, i]
            solution[j] -= factor * solution[i]
            for k in range(i, terms):
                reduced[j, k] -= factor * reduced[i, k]
    for i in range(terms - 1, -1, -1):
        for j in range(i + 1, terms):
            solution[i] -= reduced[i, j] * solution[j]
        solution[i] /= reduced[i, i]

    squares = 0.0
    for column in range(columns):
        if weight[column] > 0:
            miss = weighted_force[column] / weight[column]
            for i in range(terms):
                miss -= basis[column, i] * solution[i]
            squares += weight[column] * miss**2
    return squares, normal


@lru_cache(maxsize=256)
def _basis(columns: int, begin: int, end: int, terms: int) -> np.ndarray:
    """(columns, terms): B-splines from column `begin` to `end`, and their tangents beyond."""
    degree = min(terms - 1, _DEGREE)
    low, high = begin - 0.5, end - 0.5
    knots = np.concatenate([[low] * degree, np.linspace(low, high, terms - degree + 1), [high] * degree])
    splines = BSpline(knots, np.eye(terms), degree)
    column = np.arange(columns)
    nearest = np.clip(column, low, high)
    return splines(nearest) + (column - nearest)[:, None] * splines(nearest, 1)
