"""Fits a shape for the molecule's profile GM so that, blurred by the linkers' GL, it gives the tether's G0.

Hummer and Szabo 2010, Eq. 13: exp(-G0(q)) = integral of exp(-GM(x) - GL(q - x)) dx.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from .smoothing import LOWEST_BARRIER, convex_floor

_LEAST_EXPONENT = -50  # smaller terms add nothing, and are slow to work out
_MOST_ITERATIONS = 20
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 0.02, 1e-3  # in chi-squared, for a further step
_STEP_SHARES = 3.0 ** -np.arange(8)  # tried in turn, until one lowers the cost
_BAND_PENALTY_SHARE = 0.03  # the band allows for molecules this much less penalised than the likeliest

_ORDER = 5  # the spline's degree, and the order of the differences that are penalised
_STRENGTHS = np.geomspace(1e-2, 1e7, 37)  # of that penalty
_AS_LIKELY = 0.5  # in deviance: of the strengths this close to the likeliest, the greatest is taken
_LARGEST_RELAXATION = 100  # the factor by which the strength may fall in one step
_CURVATURE_PENALTY = 1e-3  # faint; it keeps the unseen tails in place

_FEWEST_EACH_SIDE = 3  # points, for a state's parabola
_TWO_STATE_PENALTY = 1e-5  # only keeps the equations solvable

Shape = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A shape takes parameters to the molecule's profile and its derivatives by them."""


@dataclass(frozen=True)
class Convolution:
    log_kernel: np.ndarray  # -GL, by the tether's extension and the molecule's
    measured: np.ndarray  # G0
    whiten: np.ndarray  # the matrix that makes the errors of G0 independent, with a variance of 1

    def blurred(self, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tether's profile for this molecule, and the molecule's distribution at each point of it."""
        exponents = self.log_kernel - energy
        largest = exponents.max(axis=1)
        terms = np.exp(np.maximum(exponents - largest[:, None], _LEAST_EXPONENT))
        total = terms.sum(axis=1)
        return -largest - np.log(total), terms / total[:, None]

    def linearised(self, energy: np.ndarray, derivatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened residual and design matrix."""
        model, shares = self.blurred(energy)
        return self.whiten @ (self.measured - model), self.whiten @ (shares @ derivatives)


@dataclass(frozen=True)
class ShapeFit:
    """The `parameters` that minimise |residual|^2 + |penalty parameters|^2, and the molecule's `energy` (kT)."""

    parameters: np.ndarray
    energy: np.ndarray
    derivatives: np.ndarray
    residual: np.ndarray
    design: np.ndarray
    penalty: np.ndarray

    @cached_property
    def chi_squared(self) -> float:
        return float(self.residual @ self.residual)

    @cached_property
    def freedom(self) -> float:
        """How many parameters the data determine: the trace of the hat matrix."""
        orthogonal, _ = np.linalg.qr(np.vstack([self.design, self.penalty]))
        return float(np.square(orthogonal[: len(self.design)]).sum())

    @property
    def misfit(self) -> float:
        """The reduced chi-squared."""
        return self.chi_squared / max(1.0, len(self.residual) - self.freedom)

    @property
    def modes(self) -> np.ndarray:
        """The independent errors of `energy`, one a row."""
        _, triangle = np.linalg.qr(np.vstack([self.design, _BAND_PENALTY_SHARE**0.5 * self.penalty]))
        return np.linalg.solve(triangle.T, self.derivatives.T) * max(1.0, self.misfit) ** 0.5


def _gauss_newton(convolution: Convolution, shape: Shape, parameters: np.ndarray, penalty: np.ndarray) -> ShapeFit:
    residual, design = convolution.linearised(*shape(parameters))
    for _ in range(_MOST_ITERATIONS):
        stacked = np.concatenate([residual, -penalty @ parameters])
        cost = stacked @ stacked
        orthogonal, triangle = np.linalg.qr(np.vstack([design, penalty]))
        removable = orthogonal.T @ stacked
        if removable @ removable < _LEAST_GAIN + _LEAST_RELATIVE_GAIN * cost:
            break
        step = np.linalg.solve(triangle, removable)
        for share in _STEP_SHARES:
            trial = parameters + share * step
            trial_residual, trial_design = convolution.linearised(*shape(trial))
            if trial_residual @ trial_residual + np.square(penalty @ trial).sum() < cost:
                parameters, residual, design = trial, trial_residual, trial_design
                break
        else:
            break  # no step helps
    return ShapeFit(parameters, *shape(parameters), residual, design, penalty)


def fit_spline(convolution: Convolution, x: np.ndarray, guess: np.ndarray, intervals: int) -> ShapeFit:
    """A penalised spline, relaxed from stiff by steps, since a supple one can settle on nonsense from a poor start."""
    knots = x[0] + np.ptp(x) / intervals * np.arange(-_ORDER, intervals + _ORDER + 1)
    basis = BSpline.design_matrix(x, knots, _ORDER, extrapolate=True).toarray()
    size = basis.shape[1]
    roughness = np.diff(np.eye(size), _ORDER, axis=0)
    curvature = _CURVATURE_PENALTY * np.diff(np.eye(size), 2, axis=0)
    # Any parameters are a polynomial, which has no roughness, plus wiggles.
    polynomials, wiggles = np.vander(np.linspace(-1, 1, size), _ORDER), np.linalg.pinv(roughness)

    def shape(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return basis @ parameters, basis

    def fitted(parameters: np.ndarray, strength: float) -> ShapeFit:
        return _gauss_newton(convolution, shape, parameters, np.vstack([strength**0.5 * roughness, curvature]))

    # Start from a smooth spline that follows the guess wherever the molecule is often found.
    _, shares = convolution.blurred(guess)
    weight = np.sqrt(shares.sum(axis=0) + 1e-6)
    equations = np.vstack([weight[:, None] * basis, 10 * roughness])
    start = np.linalg.lstsq(equations, np.append(weight * guess, np.zeros(len(roughness))))[0]

    strength = _STRENGTHS[-1]
    fit = fitted(start, strength)
    while (likeliest := _likeliest_strength(fit, polynomials, wiggles)) < strength / 2:
        strength = max(likeliest, strength / _LARGEST_RELAXATION)
        fit = fitted(fit.parameters, strength)
    return fit


def _likeliest_strength(fit: ShapeFit, polynomials: np.ndarray, wiggles: np.ndarray) -> float:
    """Restricted maximum likelihood, on what is left of the data once the unpenalised polynomial is out."""
    unpenalised, _ = np.linalg.qr(fit.design @ polynomials)
    effects = fit.design @ wiggles
    directions, gains, _ = np.linalg.svd(effects - unpenalised @ (unpenalised.T @ effects), full_matrices=False)
    observed = directions.T @ (fit.residual + fit.design @ fit.parameters)
    variance = 1 + gains**2 / _STRENGTHS[:, None]
    deviance = (np.log(variance) + observed**2 / variance).sum(axis=1)
    return float(_STRENGTHS[deviance <= deviance.min() + _AS_LIKELY].max())


def fit_two_states(convolution: Convolution, x: np.ndarray, spline: np.ndarray, seen: np.ndarray) -> ShapeFit | None:
    """exp(-GM) = exp(-G1) + exp(-G2), with a parabola for each state.

    Started from the wells of the `spline`'s energy where it is `seen`; None if it has no barrier there.
    """
    if seen.sum() <= 2 * _FEWEST_EACH_SIDE:
        return None
    spline, powers = spline[seen], np.vander(np.linspace(-1, 1, len(x)), 3)
    floor, _ = convex_floor(x[seen], spline)
    top = int(np.argmax(spline - floor))
    if spline[top] - floor[top] < LOWEST_BARRIER or not _FEWEST_EACH_SIDE <= top < len(spline) - _FEWEST_EACH_SIDE:
        return None
    # ShapeFit each side with its population as the weight, at the tilt that levels the wells.
    tilted = spline - np.gradient(floor)[top] * np.arange(len(spline))
    weight = np.exp((tilted.min() - tilted) / 2)
    equations, values = powers[seen] * weight[:, None], spline * weight
    start = [np.linalg.lstsq(equations[side], values[side])[0] for side in (slice(top), slice(top, None))]

    def shape(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = parameters.reshape(2, 3) @ powers.T
        energy = -np.logaddexp(-first, -second)
        return energy, np.hstack([np.exp(energy - state)[:, None] * powers for state in (first, second)])

    return _gauss_newton(convolution, shape, np.concatenate(start), _TWO_STATE_PENALTY * np.eye(6))
