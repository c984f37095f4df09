"""The mean of molecules that differ by more than their own errors."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit


@dataclass(frozen=True)
class PooledMean:
    """`half_width` is that of the mean's 95% interval, and `between` the standard deviation between molecules."""

    mean: float
    half_width: float
    between: float


def random_effects(values: np.ndarray, variances: np.ndarray) -> PooledMean:
    """The random-effects mean of two or more molecules with positive variances v, weighted by w = 1 / (v + tau^2).

    tau is Paule and Mandel's: the least that brings q = sum(w (y - mean)^2) / (n - 1) down to 1. The interval is
    Knapp and Hartung's, t(n - 1) sqrt(max(1, q) / sum(w)), in which that choice of tau leaves max(1, q) at 1.
    """
    if len(values) < 2 or not np.all(variances > 0):
        raise ValueError("a random-effects mean needs two or more values, each with a positive variance")

    def excess(between_variance: float) -> float:
        return _scatter(values, variances + between_variance) - 1

    between_variance = 0.0
    if excess(0.0) > 0:
        enough = 2 * float(np.var(values, ddof=1))  # q is at most a half here
        between_variance = float(brentq(excess, 0.0, enough, xtol=1e-14 * enough))  # pyright: ignore[reportArgumentType]
    weights = 1 / (variances + between_variance)
    half_width = stdtrit(len(values) - 1, 0.975) / np.sqrt(weights.sum())
    return PooledMean(float(np.average(values, weights=weights)), float(half_width), between_variance**0.5)


def repeated_mean(values: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The mean of repeats on one molecule, and its variance, which grows by q where the repeats disagree."""
    weights = 1 / variances
    disagreement = max(1.0, _scatter(values, variances)) if len(values) > 1 else 1.0
    return float(np.average(values, weights=weights)), float(disagreement / weights.sum())


def _scatter(values: np.ndarray, variances: np.ndarray) -> float:
    """q, which is near 1 where the variances explain the differences."""
    mean = np.average(values, weights=1 / variances)
    return float(np.sum((values - mean) ** 2 / variances) / (len(values) - 1))
