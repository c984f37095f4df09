"""The part of a profile that is sound enough to build on, at a manageable number of points."""

import math
from dataclasses import dataclass

import numpy as np

from ..curve import Z95, Curve

_MOST_POINTS = 120
_FEWEST_POINTS = 7
_FEWEST_RESAMPLES = 10
_LEAST_REACHED = 0.95  # the share of the resamples that must reach a point
_MOST_NOISE = 0.5  # kT: the logarithm of fewer counts than this implies is biased
_LEAST_NOISE = 1e-3  # kT
_WIDEST_HOLE = 0.15  # of the span
_HOLE_STEPS = 3  # a hole is also at least this many usual steps wide


@dataclass(frozen=True)
class SoundPoints:
    """`errors` (r, n) are the resamples less `energy`, scaled so that 1.96 standard deviations make a 95% band.

    `noise` is the part of a point's error that its neighbours do not share. All are finite, in nm and kT.
    """

    x: np.ndarray
    energy: np.ndarray
    errors: np.ndarray
    noise: np.ndarray
    bin_width: float

    @classmethod
    def of(cls, curve: Curve) -> "SoundPoints | None":
        """The curve's longest sound stretch, or None where too little of it is known."""
        errors = curve.resamples - curve.energy
        if len(errors) < _FEWEST_RESAMPLES or len(curve.x) < _FEWEST_POINTS:
            return None
        finite = np.isfinite(errors)
        multiplier = np.broadcast_to(curve.multiplier, curve.x.shape)
        kept = np.flatnonzero((finite.mean(axis=0) >= _LEAST_REACHED) & np.isfinite(multiplier))
        if len(kept) < _FEWEST_POINTS:
            return None
        errors = np.where(finite, errors, 0.0)[:, kept]
        errors -= errors.mean(axis=0)
        noise = _own_noise(errors)
        sound = _longest_stretch(curve.x[kept], noise < np.maximum(_MOST_NOISE, 2 * np.median(noise)))
        if len(sound) < _FEWEST_POINTS:
            return None
        errors = errors[:, sound] * np.median(multiplier[kept]) / Z95
        kept = kept[sound]
        errors += _systematic(curve, len(errors))[:, kept]
        x, energy = curve.x[kept], curve.energy[kept]
        if len(x) > _MOST_POINTS:
            x, energy, errors = _averaged(x, energy, errors)
        return cls(x, energy, errors, _own_noise(errors), bin_width=float(np.median(np.diff(curve.x))))

    def rows(self) -> np.ndarray:
        """The profile, and then each resample."""
        return np.vstack([self.energy, self.energy + self.errors])


def _own_noise(errors: np.ndarray) -> np.ndarray:
    """Each point's own noise (kT), from second differences, which have six times the variance of independent errors."""
    noise = np.sqrt(np.mean(np.diff(errors, 2, axis=1) ** 2, axis=0) / 6)
    return np.maximum(np.concatenate([noise[:1], noise, noise[-1:]]), _LEAST_NOISE)


def _longest_stretch(x: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """The indices of the most sound points with no wide hole among them."""
    indices = np.flatnonzero(sound)
    if len(indices) < 2:
        return indices
    steps = np.diff(x[indices])
    holes = np.flatnonzero(steps > max(_WIDEST_HOLE * steps.sum(), _HOLE_STEPS * np.median(steps)))
    return max(np.split(indices, holes + 1), key=len)


def _systematic(curve: Curve, rows: int) -> np.ndarray:
    """The curve's systematic error as one more source of scatter, of opposite sign on either side of its zero."""
    size = np.nan_to_num(np.broadcast_to(curve.systematic, curve.x.shape)) / Z95
    side = np.sign(curve.x - curve.x[size.argmin()])
    varies = np.ptp(size) > 0  # the same error everywhere is only a constant
    alternating = np.resize([1.0, -1.0], rows)
    return np.outer(alternating, size * side * varies)


def _averaged(x: np.ndarray, energy: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
    """The points averaged over groups of neighbours, few enough to build on."""
    starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_POINTS))
    sizes = np.diff(starts, append=len(x))
    centres, means, errors = (np.add.reduceat(values, starts, axis=-1) / sizes for values in (x, energy, errors))
    # The mean of a curved profile is not its value at the middle.
    variance = np.add.reduceat((x - centres.repeat(sizes)) ** 2, starts) / sizes
    curvature = np.gradient(np.gradient(means, centres), centres)
    return centres, means - curvature * variance / 2, errors
