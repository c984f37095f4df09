"""The molecule's own profile from the tether's (Hummer and Szabo 2010, Eq. 13).

exp(-G0) is exp(-GM) convolved with the linkers' exp(-GL). Lucy and Richardson's iteration (Eq. 17) inverts this
for populations, with no regard to noise and no uncertainty. Here the same equation is fitted for the energies,
which under load span hundreds of kT. A barrier holds so little of the population that its height depends on what
shapes are allowed, so two are tried: a spline, as smooth as the data say, and two harmonic states (as in Eq. 16).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from .linkers import Elastic
from .shapes import Convolution, ShapeFit, fit_spline, fit_two_states

_MOST_POINTS = 400
_POINTS_PER_SPREAD = 10
_MARGIN = 2.0  # spreads of the linker, beyond the molecule's least and greatest mean extension
_INTERVALS_PER_SPREAD = 3  # of the spline
_FEWEST_INTERVALS, _MOST_INTERVALS = 16, 60
_TWO_STATE_HANDICAP = 1.5  # the spline assumes less, so two states must score this much better


@dataclass(frozen=True)
class Deconvolved:
    """`energy` (kT) at `x`. `modes` (k, n) are its independent errors, from noise and from the choice of shape.

    `misfit` is the reduced chi-squared against the tether's profile.
    """

    x: np.ndarray
    energy: np.ndarray
    modes: np.ndarray
    misfit: float


def subtract_stretch(
    extension: np.ndarray, energy: np.ndarray, force: np.ndarray, linker: Elastic
) -> tuple[np.ndarray, np.ndarray]:
    """Extension and energy less the linker's mean at each force: exact for a linker far stiffer than the molecule."""
    stretch = linker.extension(force)
    return extension - stretch, energy - linker.energy(stretch) + np.log(linker.spread(force))


def deconvolve(
    extension: np.ndarray, energy: np.ndarray, covariance: np.ndarray, force: np.ndarray, linker: Elastic
) -> Deconvolved:
    """`force` is the smoothed slope of the tether's `energy`."""
    rough_x, rough_energy = subtract_stretch(extension, energy, force, linker)
    mean_x = isotonic_regression(rough_x, weights=1 / np.diag(covariance)).x  # the molecule's, at each point
    low, high = mean_x[0], mean_x[-1]
    spread = float(np.median(linker.spread(force)))
    spreads = np.ptp(mean_x) / spread + 2 * _MARGIN
    points = int(min(_POINTS_PER_SPREAD * spreads, _MOST_POINTS))
    x = np.linspace(low - _MARGIN * spread, high + _MARGIN * spread, points)

    # Tilting all three profiles alike leaves Eq. 13 as it is, and keeps the numbers small.
    tilt = float(np.median(force))
    stretch = extension[:, None] - x
    convolution = Convolution(
        log_kernel=tilt * stretch - linker.energy(stretch),
        measured=energy - tilt * extension,
        whiten=np.linalg.inv(np.linalg.cholesky(covariance)),
    )
    guess = _first_guess(x, mean_x, rough_energy - tilt * rough_x, force - tilt, spread)
    guess += np.median(convolution.measured - convolution.blurred(guess)[0])

    most_intervals = min(_MOST_INTERVALS, max(_FEWEST_INTERVALS, len(extension)))
    intervals = int(np.clip(_INTERVALS_PER_SPREAD * spreads, _FEWEST_INTERVALS, most_intervals))
    spline = fit_spline(convolution, x, guess, intervals)
    two_states = fit_two_states(convolution, x, spline.energy, seen=(x >= low) & (x <= high))
    best, modes = _choose_shape(spline, two_states)
    kept = (x >= low - spread / 2) & (x <= high + spread / 2)
    return Deconvolved(x[kept], (best.energy + tilt * x)[kept], modes[:, kept], best.misfit)


def _first_guess(x: np.ndarray, mean_x: np.ndarray, energy: np.ndarray, force: np.ndarray, spread: float) -> np.ndarray:
    """The profile with the mean stretch taken off, continued upwards past each end."""
    guess = np.interp(x, mean_x, energy)
    for past, end in ((np.minimum(x - mean_x[0], 0), 0), (np.maximum(x - mean_x[-1], 0), -1)):
        guess += force[end] * past + 2 * (past / spread) ** 2
    return guess


def _choose_shape(spline: ShapeFit, two_states: ShapeFit | None) -> tuple[ShapeFit, np.ndarray]:
    """The better fit by Schwarz's criterion, and independent errors that allow for both."""
    fits = [spline] if two_states is None else [spline, two_states]
    noise_scale = max(1.0, spline.misfit)
    scores = np.array([fit.chi_squared / noise_scale + np.log(len(fit.residual)) * fit.freedom for fit in fits])
    best = fits[-1] if scores[-1] < scores[0] - _TWO_STATE_HANDICAP else spline
    # Schwarz's weights are exp(-score / 2). These are flatter, since the noise is only estimated.
    weights = np.exp((scores.min() - scores) / 4)
    weights /= weights.sum()
    modes = [
        np.vstack([fit.modes, fit.energy - best.energy]) * weight**0.5
        for fit, weight in zip(fits, weights, strict=True)
    ]
    return best, np.vstack(modes)
