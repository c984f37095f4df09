"""A reading that drifts, by restricted maximum likelihood: a straight line plus a random walk, seen through noise.

    y[i] = level + slope t[i] + walk(t[i]) + effects . x[i] + noise[i]

This is the local level model of Harvey (1989), Forecasting, Structural Time Series Models and the Kalman Filter.
The differences of successive readings have a tridiagonal covariance, so a fit takes time in proportion to their number.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import median_filter
from scipy.special import stdtrit

FEWEST_READINGS = 6
_WALK_RATIOS = 10.0 ** np.arange(-4, 3.1, 0.5)  # the walk's variance for each reading, over that of the noise
_WALK_GAIN = 9.5  # twice the gain in ln L at the 0.1% level, where no walk is the edge of the range
_SLOPE_CONFIDENCE = 0.9995  # on each side
_STEP_GAIN = 30.0  # twice the gain in ln L, which must be high since every reading is tried as the step's place
_FEWEST_BESIDE_STEP = 3  # readings
_MOST_STEPS = 12
_OUTLIER_SIGMAS = 5.0
_FEWEST_FOR_CORRELATION = 20  # readings
_LONGEST_LAG = 200  # readings
_CLEAR_CORRELATION = 2.5  # standard errors by which neighbouring readings must be correlated to count as fewer


@dataclass(frozen=True)
class DriftFit:
    """`path` is the drift at each reading, with a mean of zero. It is zero throughout unless the readings show a drift.

    `effects` go with the covariates, and `noise` is the standard deviation of a reading of unit variance.
    """

    path: np.ndarray
    effects: np.ndarray
    noise: float


class _Fit(NamedTuple):
    deviance: float  # -2 ln L, up to a constant
    restricted: float  # the same for the restricted likelihood, which compares only models with the same covariates
    coefficients: np.ndarray
    errors: np.ndarray
    weighted_misses: np.ndarray  # the differences' residuals, times the inverse of their covariance
    noise: float


def follow_drift(readings: np.ndarray, clock: np.ndarray, variances: np.ndarray, covariates: np.ndarray) -> DriftFit:
    """`clock` rises, `variances` are known up to a common factor, and `covariates` is (readings, effects).

    No covariate may be constant. Needs `FEWEST_READINGS`.
    """
    design = np.diff(np.column_stack([clock, covariates]), axis=0)
    still, *walking = _fits(np.diff(readings), design, clock, variances)
    best = min(walking, key=lambda fit: fit.restricted)
    fit = best if still.restricted - best.restricted > _WALK_GAIN else still
    path = np.zeros(len(readings))
    by_chance = stdtrit(len(design) - design.shape[1], _SLOPE_CONFIDENCE) * fit.errors[0]
    if fit is best or abs(fit.coefficients[0]) > by_chance:
        noise = variances * -np.diff(fit.weighted_misses, prepend=0.0, append=0.0)
        path = readings - noise - covariates @ fit.coefficients[1:]
        path -= path.mean()
    return DriftFit(path, fit.coefficients[1:], fit.noise)


def find_steps(readings: np.ndarray, clock: np.ndarray, covariates: np.ndarray) -> dict[int, float]:
    """The size of each sudden, lasting step that no drift explains, by the index of the first reading after it."""
    changes, variances = np.diff(readings), np.ones(len(readings))
    design = np.diff(np.column_stack([clock, covariates]), axis=0)
    allowed = np.zeros(len(changes), bool)
    allowed[_FEWEST_BESIDE_STEP - 1 : len(changes) + 1 - _FEWEST_BESIDE_STEP] = True

    def likeliest(design: np.ndarray) -> _Fit:
        return min(_fits(changes, design, clock, variances), key=lambda fit: fit.deviance)

    fit, places = likeliest(design), []
    while allowed.any() and len(places) < _MOST_STEPS and len(changes) > design.shape[1] + 2:
        place = int(np.argmax(np.abs(fit.weighted_misses) * allowed))
        design = np.column_stack([design, np.arange(len(changes)) == place])
        if fit.deviance - (stepped := likeliest(design)).deviance < _STEP_GAIN:
            break
        fit, places = stepped, [*places, place]
        allowed[max(0, place + 1 - _FEWEST_BESIDE_STEP) : place + _FEWEST_BESIDE_STEP] = False
    sizes = fit.coefficients[len(fit.coefficients) - len(places) :]
    return {place + 1: float(size) for place, size in sorted(zip(places, sizes, strict=True))}


def without_outliers(readings: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The readings, with each that stands far from its neighbours of the same kind replaced by what they read."""
    tamed = readings.copy()
    for kind in np.unique(kinds):
        own = readings[kinds == kind]
        if len(own) >= 3:
            nearby = median_filter(own, size=5, mode="mirror")
            scatter = np.quantile(np.abs(np.diff(own)), 0.68) / np.sqrt(2) + 1e-9 * np.abs(own).max()
            tamed[kinds == kind] = np.where(np.abs(own - nearby) > _OUTLIER_SIGMAS * scatter, nearby, own)
    return tamed


def statistical_inefficiency(series: np.ndarray) -> float:
    """How many successive readings count as one: 1 unless neighbours are clearly correlated (Geyer 1992)."""
    series = series - series.mean()
    squares = series @ series
    if len(series) < _FEWEST_FOR_CORRELATION or not squares > 0:
        return 1.0

    def correlation(lag: int) -> float:
        return float(series[lag:] @ series[:-lag] / squares)

    # Lags go in twos, since the directions of pulls take turns.
    inefficiency = 1.0
    for lag in range(1, min(len(series) // 4, _LONGEST_LAG), 2):
        pair = correlation(lag) + correlation(lag + 1)
        threshold = _CLEAR_CORRELATION * np.sqrt(2 / len(series)) if lag == 1 else 0
        if pair <= threshold:
            break
        inefficiency += 2 * pair
    return inefficiency


def _fits(changes: np.ndarray, design: np.ndarray, clock: np.ndarray, variances: np.ndarray) -> list[_Fit]:
    """Generalised least squares with no walk, and then with each size of one."""
    ticks = np.diff(clock) / np.diff(clock).mean() * np.median(variances)
    sizes = np.sqrt((design**2).sum(axis=0))
    scaled, freedom = design / sizes, len(changes) - design.shape[1]
    rounding = max(1e-18 * float(changes @ changes / variances.mean()), 1e-200)  # no fit is infinitely certain
    both, fits = np.column_stack([scaled, changes]), []
    for ratio in (0.0, *_WALK_RATIOS):
        bands = np.array([variances[:-1] + variances[1:] + ratio * ticks, -variances[1:]])
        factor = cholesky_banded(bands, lower=True, check_finite=False)
        weighted = cho_solve_banded((factor, True), both, check_finite=False)
        information = scaled.T @ weighted[:, :-1]
        covariance = np.linalg.inv(information + 1e-12 * np.diag(information.diagonal()))
        coefficients = covariance @ (scaled.T @ weighted[:, -1])
        misses = weighted[:, -1] - weighted[:, :-1] @ coefficients
        squares, log_determinant = (
            max(float((changes - scaled @ coefficients) @ misses), rounding),
            2 * np.log(factor[0]).sum(),
        )
        fits.append(
            _Fit(
                deviance=freedom * np.log(squares) + log_determinant,
                restricted=freedom * np.log(squares) + log_determinant - np.linalg.slogdet(covariance)[1],
                coefficients=coefficients / sizes,
                errors=np.sqrt(np.abs(covariance.diagonal()) * squares / freedom) / sizes,
                weighted_misses=misses,
                noise=float(np.sqrt(squares / freedom)),
            )
        )
    return fits
