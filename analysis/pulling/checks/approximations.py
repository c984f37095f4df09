"""Whether the profiles that need a stiff spring hold for this one."""

import numpy as np

from ....protocol.estimate import Profile
from ....protocol.findings import Finding, FindingType
from ...setup import Setup
from ..estimates.profiles import ForceMoments

_APPROXIMATE = ("quasi_harmonic", "stiff_spring", "lucy_richardson")
_FEWEST_SURE_BINS = 5
_LEAST_COMMON_SHARE = 0.25  # of the histogram's sure bins, which the approximation must reach
# The force's variance over the stiffness is k / (k + G''), so it is above 1 on a barrier.
_UNRESOLVED_RATIO = 1.75
_SUSPECT_RATIO = 1.2  # enough when the histogram disagrees too

BARRIER_UNRESOLVED = FindingType(
    "barrier_unresolved",
    cause="resolution",
    severity="info",
    seen="The barrier between {low:.4g} and {high:.4g} {length_unit} is too sharp for this spring, so the "
    "quasi-harmonic and stiff-spring profiles read it wrong.",
    fix="Use the Hummer-Szabo profile, or a stiffer trap.",
    meaning="The barrier is too sharp for the quasi-harmonic and stiff-spring profiles. Use the recommended profile.",
)


def compare_with_histogram(profiles: dict[str, Profile], target: float) -> dict[str, bool | None]:
    """Whether each approximation follows the exact histogram within their bands; None if they hardly meet."""
    return {key: _follows(profiles[key], profiles["hummer_szabo"], target) for key in _APPROXIMATE if key in profiles}


def _follows(approximate: Profile, histogram: Profile, target: float) -> bool | None:
    exact, exact_high = np.array([histogram.energy, histogram.high], dtype=float)
    exact_half = exact_high - exact
    sure = exact_half < 2 * target
    if sure.sum() < _FEWEST_SURE_BINS:
        return None
    bins = np.array(histogram.x)[sure]
    energy, high = (
        np.interp(bins, approximate.x, np.array(values, dtype=float), left=np.nan, right=np.nan)
        for values in (approximate.energy, approximate.high)
    )
    common = np.isfinite(energy) & np.isfinite(high)
    if common.sum() < _LEAST_COMMON_SHARE * sure.sum():
        return None
    difference = (energy - exact[sure])[common]
    joint_half = np.hypot(high - energy, exact_half[sure])[common]
    return bool((np.abs(difference - np.median(difference)) <= target + joint_half).all())


def barrier_findings(moments: ForceMoments, follows_histogram: dict[str, bool | None], setup: Setup) -> list[Finding]:
    assert setup.stiffness
    three_point_mean = np.ones(3) / 3
    ratio = np.convolve(moments.variance[0] / setup.stiffness, three_point_mean, "same")[: len(moments.trap)]
    threshold = _SUSPECT_RATIO if follows_histogram.get("quasi_harmonic") is False else _UNRESOLVED_RATIO
    if ratio.max() < threshold:
        return []
    on_barrier = moments.mean_extension(setup.stiffness)[ratio >= _SUSPECT_RATIO]
    low, high = on_barrier.min(), on_barrier.max()
    return [BARRIER_UNRESOLVED(where=(low, high), low=low, high=high, length_unit=setup.units.length)]
