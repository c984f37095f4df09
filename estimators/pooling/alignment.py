"""Lays the profiles of several molecules over one another.

Each has its own zero of extension, of energy and of force, so G_i(x) = G(x - s_i) + c_i + t_i (x - s_i), with one
smooth G and with shifts s and tilts t that sum to zero. Lengths are in nm and energies in kT.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

_LEAST_SHAPE = 0.2  # kT rms by which a profile must differ from a parabola
_LEAST_SHAPE_IN_ERRORS = 2.0  # and by this many of its standard errors
_LEAST_OVERLAP = 0.7  # of the shorter profile
_TRIAL_SHIFTS = 201
_DEGREE, _INTERVALS = 3, 20  # of the spline
_ROUGHNESS = 1e-2  # a faint penalty, which holds the spline where it has no points
_MOST_STEPS = 30
_SETTLED = 1e-4  # of the span: a smaller step ends the fit


class CannotAlign(ValueError):
    """Profiles that cannot be laid over one another. The message says why."""


@dataclass(frozen=True)
class MeasuredProfile:
    """`x` rises, and `error` is each point's standard error. All are finite."""

    x: np.ndarray
    energy: np.ndarray
    error: np.ndarray

    def is_parabolic(self) -> bool:
        """A shifted parabola is the same as a tilted one, so it does not say where it belongs."""
        parabola = np.polynomial.Polynomial.fit(self.x, self.energy, 2, w=1 / self.error)
        shape = np.average((self.energy - parabola(self.x)) ** 2, weights=self.error**-2) ** 0.5
        return bool(shape < max(_LEAST_SHAPE, _LEAST_SHAPE_IN_ERRORS * np.median(self.error)))


@dataclass(frozen=True)
class Alignment:
    """`profiles` are those given, with their `shifts` (nm), `tilts` (kT/nm) and offsets taken off."""

    shifts: np.ndarray
    tilts: np.ndarray
    profiles: list[MeasuredProfile]


def align(profiles: Sequence[MeasuredProfile]) -> Alignment:
    if any(profile.is_parabolic() for profile in profiles):
        raise CannotAlign("a single parabolic well looks the same shifted as tilted")
    shifts = np.array([_rough_shift(profile, profiles[0]) for profile in profiles])
    shifts -= shifts.mean()
    fit = _JointFit(profiles, shifts)
    curve, offsets, tilts, _ = fit.solve(shifts, slope=None)
    for _ in range(_MOST_STEPS):
        curve, offsets, tilts, steps = fit.solve(shifts, slope=curve.derivative())
        if np.abs(steps).max() < _SETTLED * fit.span:
            break
        shifts = shifts + steps.clip(-fit.span / _INTERVALS, fit.span / _INTERVALS)
        shifts -= shifts.mean()
    else:
        raise CannotAlign("their shapes are too unlike")
    aligned = [
        replace(profile, x=profile.x - shift, energy=profile.energy - offset - tilt * (profile.x - shift - fit.centre))
        for profile, shift, offset, tilt in zip(profiles, shifts, offsets, tilts, strict=True)
    ]
    return Alignment(shifts, tilts, aligned)


def _rough_shift(profile: MeasuredProfile, reference: MeasuredProfile) -> float:
    """The shift, of all that leave most of the two overlapping, at which they differ least from a straight line."""
    overlap = _LEAST_OVERLAP * min(np.ptp(profile.x), np.ptp(reference.x))
    least, most = profile.x[0] - reference.x[-1] + overlap, profile.x[-1] - reference.x[0] - overlap

    def misfit(shift: float) -> float:
        x = np.linspace(max(reference.x[0], profile.x[0] - shift), min(reference.x[-1], profile.x[-1] - shift))
        gap = np.interp(x + shift, profile.x, profile.energy) - np.interp(x, reference.x, reference.energy)
        centred = x - x.mean()
        return float(np.var(gap - centred * (centred @ gap) / (centred @ centred)))

    return float(min(np.linspace(least, most, _TRIAL_SHIFTS), key=misfit))


class _JointFit:
    """The least-squares fit of all profiles. For given shifts it is linear, as is a small change of the shifts."""

    def __init__(self, profiles: Sequence[MeasuredProfile], shifts: np.ndarray) -> None:
        self.owner = np.repeat(np.arange(len(profiles)), [len(profile.x) for profile in profiles])
        self.x = np.concatenate([profile.x for profile in profiles])
        self.energy = np.concatenate([profile.energy for profile in profiles])
        self.weight = 1 / np.concatenate([profile.error for profile in profiles])
        shifted = self.x - shifts[self.owner]
        self.centre, self.span = float(shifted.mean()), float(np.ptp(shifted))
        self.knots = shifted.min() + self.span / _INTERVALS * np.arange(-_DEGREE, _INTERVALS + _DEGREE + 1)
        # The last profile's value is minus the sum of the others'.
        self.summing_to_zero = np.vstack([np.eye(len(profiles) - 1), -np.ones(len(profiles) - 1)])

    def solve(self, shifts: np.ndarray, slope: BSpline | None) -> tuple[BSpline, np.ndarray, np.ndarray, np.ndarray]:
        """G, the offsets, the tilts and the steps of the shifts. With no `slope` of G so far, the steps are zero."""
        x = self.x - shifts[self.owner]
        basis = BSpline.design_matrix(x, self.knots, _DEGREE, extrapolate=True).toarray()
        own = self.summing_to_zero[self.owner]
        by_shift = np.zeros(len(x)) if slope is None else -slope(x)
        design = np.hstack([basis, own, own * (x - self.centre)[:, None], own * by_shift[:, None]])
        size = basis.shape[1]
        penalty = _ROUGHNESS * np.diff(np.eye(size, design.shape[1]), _DEGREE, axis=0)
        equations = np.vstack([design * self.weight[:, None], penalty])
        solution = np.linalg.lstsq(equations, np.append(self.energy * self.weight, np.zeros(len(penalty))))[0]
        offsets, tilts, steps = solution[size:].reshape(3, -1) @ self.summing_to_zero.T
        return BSpline(self.knots, solution[:size], _DEGREE), offsets, tilts, steps
