"""The molecules' profiles, aligned, with their mean."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ...estimators.molecule.smoothing import LOWEST_BARRIER, convex_floor
from ...estimators.pooling.alignment import Alignment, CannotAlign, MeasuredProfile, align
from ...protocol.estimate import Band, known
from ...protocol.findings import Finding, FindingType
from ...protocol.pooled import AlignedProfile, LeftOut, Overlay
from ..curve import Z95
from .selection import LINKERS_NOT_REMOVED, Measurement, has_sound_profile, profile_name

_WELL_MARGIN = 0.5  # of the distance between the wells, kept beyond each; further out are only the handles' walls
_FEWEST_POINTS, _MOST_POINTS = 8, 150
_MEAN_POINTS = 100
_LEAST_ERROR = 1e-3  # kT

NOT_ALIGNED = FindingType(
    "not_aligned",
    cause="unlike_runs",
    severity="warning",
    seen="The profiles are not overlaid, since {reason}.",
    meaning="The profiles are too unlike to be drawn over each other. The pooled numbers are not affected.",
)


def overlay_of(molecules: Sequence[Sequence[Measurement]]) -> tuple[Overlay | None, list[LeftOut], list[Finding]]:
    """A molecule that was measured again gives its most precise profile."""
    candidates = [each for repeats in molecules for each in repeats if has_sound_profile(each)]
    if len(candidates) < 2:
        return None, [], []
    without_linkers = any(each.without_linkers for each in candidates)
    chosen: dict[int, MeasuredProfile] = {}
    left_out = []
    for index, repeats in enumerate(molecules):
        usable = []
        for measurement in (each for each in repeats if each in candidates):
            profile = _alignable(measurement, without_linkers)
            if isinstance(profile, str):
                left_out.append(LeftOut(name=measurement.name, quantities=["profile"], reason=profile))
            else:
                usable.append(profile)
        if usable:
            chosen[index] = min(usable, key=lambda profile: float(np.median(profile.error)))
    if len(chosen) < 2:
        return None, left_out, []
    try:
        overlay = _overlay(list(chosen), align(list(chosen.values())), candidates[0], without_linkers)
    except CannotAlign as refusal:
        return None, left_out, [NOT_ALIGNED(reason=str(refusal))]
    return overlay, left_out, []


def _alignable(measurement: Measurement, without_linkers: bool) -> MeasuredProfile | str:
    """The part of the profile to align, or the reason why there is none."""
    if without_linkers and not measurement.without_linkers:
        return LINKERS_NOT_REMOVED
    if (profile := _near_the_wells(measurement)) is None:
        return "Too little of its profile is known."
    if profile.is_parabolic():
        return "Its profile is a single parabolic well, which looks the same shifted as tilted."
    return profile


def _near_the_wells(measurement: Measurement) -> MeasuredProfile | None:
    result = measurement.result
    profile = result.profiles[profile_name(measurement)]
    columns = (profile.x, profile.energy, profile.low, profile.high)
    if len(set(map(len, columns))) > 1:
        return None
    x, energy, low, high = np.array(columns, dtype=float)
    begin, end = profile.core or (-np.inf, np.inf)
    if (wells := result.landscape) and wells.folded.value is not None and wells.unfolded.value is not None:
        margin = _WELL_MARGIN * (wells.unfolded.value - wells.folded.value)
        begin, end = max(begin, wells.folded.value - margin), min(end, wells.unfolded.value + margin)
    kept = np.flatnonzero(np.isfinite([x, energy, low, high]).all(axis=0) & (x >= begin) & (x <= end))
    if len(kept) < _FEWEST_POINTS or not np.all(np.diff(x[kept]) > 0):
        return None
    kept = kept[:: math.ceil(len(kept) / _MOST_POINTS)]
    error = (high - low)[kept] / 2 / Z95
    # A band closes at its reference, which makes the points there no better than the rest.
    return MeasuredProfile(x[kept], energy[kept], error.clip(min=max(float(np.median(error)), _LEAST_ERROR)))


def _overlay(indices: list[int], alignment: Alignment, first: Measurement, without_linkers: bool) -> Overlay:
    """The overlay, tilted so that the mean's wells are level, with zero at its lowest point."""
    profiles = alignment.profiles
    begin, end = max(profile.x[0] for profile in profiles), min(profile.x[-1] for profile in profiles)
    if not begin < end:
        raise CannotAlign("they have no stretch in common")
    x = np.linspace(begin, end, _MEAN_POINTS)
    energies = np.array([np.interp(x, profile.x, profile.energy) for profile in profiles])
    slope = _levelling_slope(x, energies.mean(axis=0))
    mean = energies.mean(axis=0) - slope * x
    lowest = mean.min()
    half_width = stdtrit(len(profiles) - 1, 0.975) * energies.std(axis=0, ddof=1) / np.sqrt(len(profiles))
    kt = first.result.units.kt or 1.0
    aligned = [
        AlignedProfile(
            molecule=index,
            shift=shift,
            force_offset=tilt * kt,
            x=profile.x.tolist(),
            energy=(profile.energy - slope * profile.x - lowest).tolist(),
        )
        for index, profile, shift, tilt in zip(indices, profiles, alignment.shifts, alignment.tilts, strict=True)
    ]
    mean -= lowest
    band = Band(x=x.tolist(), value=known(mean), low=known(mean - half_width), high=known(mean + half_width))
    return Overlay(force=slope * kt, without_linkers=without_linkers, profiles=aligned, mean=band)


def _levelling_slope(x: np.ndarray, energy: np.ndarray) -> float:
    """The slope (kT/nm) of the tangent beneath the highest barrier, or from end to end where there is no barrier."""
    floor, _ = convex_floor(x, energy)
    top = int(np.argmax(energy - floor))
    if energy[top] - floor[top] < LOWEST_BARRIER:
        return float((energy[-1] - energy[0]) / (x[-1] - x[0]))
    return float(np.gradient(floor, x)[top])
