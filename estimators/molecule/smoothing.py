"""Local fits to a noisy profile, as matrices, so that every resample is treated alike."""

import numpy as np
from scipy.optimize import isotonic_regression

LOWEST_BARRIER = 0.5  # kT above the convex floor; a lower bump is no barrier


def local_fit(x: np.ndarray, noise: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """(3, n, n): from values at `x` to the value, slope and curvature there, by cubics fitted over about `width`."""
    to_fourth_neighbour = np.partition(np.abs(x[:, None] - x), 4, axis=1)[:, 4]  # a cubic needs four
    width = np.maximum(width, to_fourth_neighbour / 2)
    u = (x - x[:, None]) / width[:, None]
    weights = np.exp(-u * u / 2) / noise**2
    weights /= weights.max(axis=1, keepdims=True)
    powers = np.stack([np.ones_like(u), u, u * u, u * u * u], axis=1)
    weighted = powers * weights[:, None]
    normal_matrix = weighted @ powers.transpose(0, 2, 1) + 1e-14 * np.eye(4)
    coefficients = np.linalg.inv(normal_matrix) @ weighted
    value = coefficients[:, 0]
    slope = coefficients[:, 1] / width[:, None]
    curvature = 2 * coefficients[:, 2] / width[:, None] ** 2
    return np.stack([value, slope, curvature])


def convex_floor(x: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The greatest convex function below `energy`, and the indices at which the two touch."""
    steps = np.diff(x)
    slopes = isotonic_regression(np.diff(energy) / steps, weights=steps)
    return energy[0] + np.concatenate([[0], np.cumsum(slopes.x * steps)]), slopes.blocks
