"""The profiles of a pulling run, with their bands."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ...estimators.work.pull import Grid
from ...estimators.work.slice_weights import SliceWeights
from ...protocol.estimate import Profile
from ..curve import Curve
from .curves import ForceMoments, ResampledCurve, extension_curves, trap_curve
from .intervals import RawEstimate, leading_key
from .weights import PullWeights
from .works import DIRECTIONS

_LARGEST_MULTIPLIER = 10.0  # that a profile inherits from the free-energy difference
# Of the core, from its low end. At exactly 0.05, rounding would often have to choose between two points.
_REFERENCE_INSET = 0.05 - 1e-9


@dataclass(frozen=True)
class RawProfiles:
    """By key, each curve and its profile, whose verdict so far judges the band alone."""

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
        one_way = PullWeights(works.take(works.sign == sign), weights.strays[weights.strays == sign])
        resampled["jarzynski"] = trap_curve(work[np.append(works.sign, weights.strays) == sign], one_way, trap_range)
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
    """Just inside the low end, where every pull passes, so that the zero holds still as pulls arrive."""
    filled = np.flatnonzero(np.isfinite(curve.energy))
    if curve.reference is not None or not filled.size:
        return curve.reference
    low, high = curve.core or (curve.x[0], curve.x[-1])
    wanted = low + _REFERENCE_INSET * (high - low)
    return int(filled[np.abs(curve.x[filled] - wanted).argmin()])
