"""Each estimator's profile from the pulls, with its bootstrap resamples and its band."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ....estimators.work.hummer_szabo import weighted_histogram
from ....estimators.work.lucy_richardson import lucy_richardson
from ....estimators.work.minh_adib import energy_and_shares
from ....estimators.work.pull import Grid
from ....estimators.work.slice_weights import SliceColumns, SliceWeights
from ....estimators.work.weierstrass import quasi_harmonic, stiff_spring
from ....protocol.estimate import Profile
from ...curve import Curve
from ..stream.ramp import DIRECTIONS
from .delta_f import RawEstimate, leading_key
from .works import PullWeights

_MOST_POINTS = 200
_LEAST_TOTAL = 1e-200  # a resample with less weight in a slice has drawn no pull that counts there
_LEAST_VARIANCE = 1e-9  # of the spring's thermal variance; less is rounding

_DECONVOLVED_RESAMPLES = 24
_DECONVOLVED_ITERATIONS = 20
_FEWEST_TO_DECONVOLVE = 10  # points
_PADDING = 4  # thermal widths beyond each end
_POINTS_PER_WIDTH = 3
_LARGEST_MULTIPLIER = 10.0  # that a profile inherits from the free-energy difference
# Of the core, from its low end. At exactly 0.05, rounding would often have to choose between two points.
_REFERENCE_INSET = 0.05 - 1e-9


class ResampledCurve(NamedTuple):
    curve: Curve
    effective_pulls: np.ndarray  # at each point, or one value for all


def trap_curve(work: np.ndarray, weights: PullWeights, trap_range: tuple[float, float]) -> ResampledCurve:
    """A(z) from each pull's `work` (kT) at even steps across the range: exp(-A) sums factor * exp(-work)."""
    trap = np.linspace(*trap_range, work.shape[1])
    energy, shares = energy_and_shares(weights.factors[:, None] - work)
    curve = Curve("trap", trap, energy, weights.resampled_energies(energy, shares), reference=0)
    return ResampledCurve(curve, _effective_pulls(shares))


def _effective_pulls(shares: np.ndarray) -> np.ndarray:
    """Kish's sample size down each column of shares: 1 / sum of share^2."""
    return 1 / np.maximum(np.einsum("pi,pi->i", shares, shares), 1 / len(shares))


@dataclass(frozen=True)
class ForceMoments:
    """A, and the force's mean and variance, at each `trap` position. Row 0 is the data, the rest resamples."""

    trap: np.ndarray
    energy: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def mean_extension(self, stiffness: float) -> np.ndarray:
        return self.trap - self.mean[0] / stiffness


def extension_curves(
    slices: SliceWeights, weights: PullWeights, grid: Grid, join: int
) -> tuple[dict[str, ResampledCurve], ForceMoments | None]:
    """Each profile along the extension, and the moments behind the approximate ones."""
    assert grid.stiffness
    sampled = np.flatnonzero(np.isfinite(slices.energy))
    if len(sampled) < 2:
        return {}, None
    evenly_spread = np.unique(np.linspace(0, len(sampled) - 1, _MOST_POINTS).round().astype(int))
    chosen = sampled[evenly_spread]
    columns = slices.columns(chosen)
    moments = _force_moments(slices.centres[chosen], slices.energy[chosen], columns, weights, grid.stiffness)

    x, profile, bin_shares = weighted_histogram(slices, grid, join)
    visited = moments.mean_extension(grid.stiffness)
    core = (float(visited.min()), float(visited.max()))
    # Any fixed weighting of the slices gives the same profile to first order, so resamples keep the data's.
    histogram = Curve("extension", x, profile, weights.resampled_energies(profile, bin_shares), core=core)
    curves = {"hummer_szabo": ResampledCurve(histogram, _effective_pulls(bin_shares))}

    typical_pulls = np.median(_effective_pulls(columns.shares), keepdims=True)
    harmonic = _quasi_harmonic_curve(moments, grid.stiffness)
    curves["quasi_harmonic"] = ResampledCurve(harmonic, typical_pulls)
    curves["stiff_spring"] = ResampledCurve(_stiff_spring_curve(moments, grid.stiffness), typical_pulls)
    if deconvolved := _lucy_richardson_curve(moments, harmonic, grid.stiffness):
        curves["lucy_richardson"] = ResampledCurve(deconvolved, typical_pulls)
    return curves, moments


def _force_moments(
    trap: np.ndarray, energy: np.ndarray, columns: SliceColumns, weights: PullWeights, stiffness: float
) -> ForceMoments:
    """The `columns` hold the stretch z - q, and F = k (z - q)."""
    shares = columns.shares
    centre = (shares * columns.mean).sum(axis=0)  # moments about this keep their precision
    offset = columns.mean - centre
    draws = np.vstack([np.ones(len(shares)), weights.resampled])
    with np.errstate(divide="ignore", invalid="ignore"):
        total = draws @ shares
        total[~(total > _LEAST_TOTAL)] = np.nan
        mean_offset = draws @ (shares * offset) / total
        variance = draws @ (shares * (offset**2 + columns.variance)) / total - mean_offset**2
    variance[variance < _LEAST_VARIANCE / stiffness] = 0
    return ForceMoments(
        trap=trap,
        energy=energy - np.log(total),
        mean=stiffness * (centre + mean_offset),
        variance=stiffness**2 * variance,
    )


def _quasi_harmonic_curve(moments: ForceMoments, stiffness: float) -> Curve:
    x, energy = quasi_harmonic(moments.trap, moments.energy, moments.mean, moments.variance, stiffness)
    energy += moments.mean * (x[0] - x)  # moves resamples to the data's own extensions, along G' = mean force
    ascending, order = np.unique(x[0], return_index=True)
    return Curve("extension", ascending, energy[0, order], energy[1:, order])


def _stiff_spring_curve(moments: ForceMoments, stiffness: float) -> Curve:
    x, energy = stiff_spring(moments.trap, moments.energy, moments.mean, moments.variance, stiffness)
    return Curve("extension", x, energy[0], energy[1:])


def _lucy_richardson_curve(moments: ForceMoments, harmonic: Curve, stiffness: float) -> Curve | None:
    """The profile deconvolved from the quasi-harmonic one. None where the points are too few or too sparse."""
    known = np.isfinite(harmonic.energy)
    end_variances = moments.variance[0, [0, -1]]
    too_sparse = np.diff(moments.trap).max() > stiffness**-0.5
    if known.sum() < _FEWEST_TO_DECONVOLVE or too_sparse or not (end_variances > 0).all():
        return None
    known_x = harmonic.x[known]
    widths = np.sqrt(end_variances) / stiffness  # of the extension, at the low and the high end
    low, high = known_x[0] - _PADDING * widths[0], known_x[-1] + _PADDING * widths[1]
    points = int(np.clip(_POINTS_PER_WIDTH * (high - low) / widths.min(), _MOST_POINTS // 2, _MOST_POINTS))
    x = np.linspace(low, high, points)
    if x[1] - x[0] > widths.min():
        return None

    whole = np.isfinite(harmonic.resamples[:, known]).all(axis=1) & np.isfinite(moments.energy[1:]).all(axis=1)
    resamples = np.flatnonzero(whole)[:_DECONVOLVED_RESAMPLES]
    starts = np.vstack([harmonic.energy, harmonic.resamples[resamples]])[:, known]
    guess = np.array([np.interp(x, known_x, start) for start in starts])
    # Past each end it goes on as a parabola, with G' = mean force and G'' = 1 / var(q) - k.
    for past, end in ((np.minimum(x - known_x[0], 0), 0), (np.maximum(x - known_x[-1], 0), -1)):
        guess += moments.mean[0, end] * past + (widths[end] ** -2 - stiffness) / 2 * past**2

    energies = moments.energy[np.append(0, resamples + 1)]
    iterations = _DECONVOLVED_ITERATIONS if resamples.size else 0
    profile = lucy_richardson(moments.trap, energies, x, guess, stiffness, iterations=iterations)
    inside = (x >= known_x[0]) & (x <= known_x[-1])
    return Curve("extension", x[inside], profile[0, inside], profile[1:, inside])


@dataclass(frozen=True)
class RawProfiles:
    """Each curve and its profile by key, whose verdict so far judges the band alone."""

    curves: dict[str, Curve]
    profiles: dict[str, Profile]
    rests_on: dict[str, str]  # the key of the free-energy difference from the same pulls
    moments: ForceMoments | None


def estimate_profiles(
    work: np.ndarray,
    weights: PullWeights,
    slices: SliceWeights | None,
    trap_range: tuple[float, float],
    grid: Grid,
    join: int,
    delta_f: dict[str, RawEstimate],
    systematic: dict[str, float],
    target: float,
) -> RawProfiles:
    """`work` (kT) is each pull's at even steps across the range.

    By key of `delta_f`, `systematic` is how far (kT) the profiles that rest on it may be tilted over the range.
    `join` of the grid's bins make one of the histogram's.
    """
    works = weights.works
    resampled = {"minh_adib" if works.fewest else "jarzynski": trap_curve(work, weights, trap_range)}
    one_way_key = None
    if works.fewest:
        sign = 1 if 2 * len(works.forward) >= len(works.reverse) else -1  # forward, unless far outnumbered
        one_way = PullWeights(works.take(works.sign == sign), weights.non_crossing[weights.non_crossing == sign])
        resampled["jarzynski"] = trap_curve(
            work[np.append(works.sign, weights.non_crossing) == sign], one_way, trap_range
        )
        one_way_key = f"jarzynski_{DIRECTIONS[sign]}"
    moments = None
    if slices:
        along_extension, moments = extension_curves(slices, weights, grid, join)
        resampled |= along_extension

    rests_on = dict.fromkeys(resampled, leading_key(works))
    if one_way_key:
        rests_on["jarzynski"] = one_way_key
    length = trap_range[1] - trap_range[0]
    curves = {
        key: _with_band(curve, delta_f[rests_on[key]], systematic[rests_on[key]] / length)
        for key, curve in resampled.items()
    }
    profiles = {key: curve.profile(target) for key, curve in curves.items()}
    return RawProfiles(curves, profiles, rests_on, moments)


def _with_band(resampled: ResampledCurve, delta_f: RawEstimate, tilt_error: float) -> Curve:
    """The bootstrap is widened as much as for `delta_f`, and more where few pulls count. `tilt_error` is in kT/nm."""
    curve, pulls = resampled
    zero = _reference(curve)
    if zero is None or not np.isfinite(delta_f.multiplier):
        return replace(curve, resamples=curve.resamples[:0], reference=zero)
    # Student's t, and the bootstrap's shortfall of (n - 1) / n in variance.
    for_few_pulls = stdtrit(np.maximum(pulls - 1, 2), 0.975) * np.sqrt(pulls / np.maximum(pulls - 1, 1))
    return replace(
        curve,
        multiplier=np.maximum(for_few_pulls, min(delta_f.multiplier, _LARGEST_MULTIPLIER)),
        systematic=tilt_error * np.abs(curve.x - curve.x[zero]),
        reference=zero,
    )


def _reference(curve: Curve) -> int | None:
    """The index of the zero: just inside the low end, where every pull passes, so it holds still as pulls arrive."""
    filled = np.flatnonzero(np.isfinite(curve.energy))
    if curve.reference is not None or not filled.size:
        return curve.reference
    low, high = curve.core or (curve.x[0], curve.x[-1])
    wanted = low + _REFERENCE_INSET * (high - low)
    return int(filled[np.abs(curve.x[filled] - wanted).argmin()])
