"""The `calibration` and `fluctuations` checks: why the bead's noise is, or is not, what its trap allows."""

from dataclasses import dataclass
from typing import Literal

from ...estimators.thermal import ThermalNoise, kept_by_averaging, kept_by_filter
from ...protocol.checks import Check
from ...protocol.findings import Advice, Finding
from ..curve import Z95
from ..setup import Setup
from .answer import Answer, failed, not_checked, passed

TOLERANCE = 0.05  # of the variance, and so of the force's scale
_CERTAIN = 3.5  # standard errors of a thermometer
_CLEAR = 3.0  # standard errors of the noise
_LOOSEST_PASS = 0.15  # the widest 95% interval, as a share, with which a scale counts as checked
_DECISIVE, _SUGGESTIVE = 8.0, 4.0  # in chi-squared: some fifty times as likely, and seven times
_WELL_CORRELATED = 0.25  # between neighbouring samples
_CLEAR_SHAPE = 4.0  # standard errors of the correlation
_SURELY_SMOOTHED = 0.35  # of the variance: nobody miscalibrates a trap by more than this leaves
_SURELY_FILTERED = 0.1  # likewise, if the samples are well correlated
_FAR_MORE = 1.2

Cause = Literal["none", "wander", "smoothing", "detector", "common_motion", "scale", "too_quiet", "too_loud"]


@dataclass(frozen=True)
class Thermometer:
    """A measure of the force's scale that does not use the bead's noise.

    `slope` is 1 / s where the force reads s times too high, and `error` its standard error. One that is
    `easily_blunted` may read low for other reasons, so a low reading needs the noise to agree.
    """

    source: str
    slope: float
    error: float
    easily_blunted: bool = False

    def excludes(self, scale: float) -> bool:
        return abs(self.slope - 1 / scale) > _CERTAIN * self.error

    def favours(self, scale: float, other: float, by: float = _DECISIVE) -> bool:
        """Whether `scale` fits, and fits better than `other` by so much in chi-squared."""
        misfits = [((self.slope - 1 / value) / self.error) ** 2 for value in (scale, other)]
        return misfits[1] - misfits[0] > by and not self.excludes(scale)


def noise_checks(noise: ThermalNoise | None, thermometer: Thermometer | None, setup: Setup) -> list[Answer]:
    """The two answers, calibration first."""
    if noise is None or setup.stiffness is None:
        why = "No stiffness is given" if setup.stiffness is None else "There are too few samples within one state"
        fluctuations = not_checked("fluctuations", f"{why}, so the bead's noise cannot be predicted.")
        if setup.settings.filtered:
            fluctuations = _distorted("The samples are declared as averaged or filtered", "averaged_data")
        return [
            _by_thermometer(thermometer, f"{why}, so the thermal noise cannot check the force's scale"),
            fluctuations,
        ]
    if unscaled := _left_unscaled(noise, setup):
        advice = Advice(code="fix_calibration", message="Set force_scale to match the corrected stiffness.")
        return [failed("calibration", unscaled, advice=advice), _fluctuations("scale", noise, setup)]
    cause = likeliest_cause(noise, thermometer, setup)
    return [_calibration(cause, noise, thermometer, setup), _fluctuations(cause, noise, setup)]


def likeliest_cause(noise: ThermalNoise, thermometer: Thermometer | None, setup: Setup) -> Cause:
    """`too_quiet` and `too_loud` mean that the data cannot tell a wrong scale from the other causes."""
    allowed = max(TOLERANCE, _CLEAR * noise.error)
    if noise.total < 1 / (1 + allowed):
        return _why_quiet(noise, thermometer, setup)
    if noise.fast > 1 + allowed:
        return _why_loud(noise, thermometer, allowed)
    if noise.total > 1 + allowed and noise.fast > 1 / (1 + allowed):
        return "wander"
    return "none"


def _why_quiet(noise: ThermalNoise, thermometer: Thermometer | None, setup: Setup) -> Cause:
    ratio, neighbours = noise.total, noise.correlation[0]
    if thermometer and thermometer.favours(ratio, 1.0):
        return "scale"
    if setup.settings.filtered or noise.rounding > _CLEAR_SHAPE:
        return "smoothing"
    if abs(kept_by_filter(neighbours) / ratio - 1) < TOLERANCE:  # a wrong scale can match that by chance
        return "too_quiet" if thermometer and thermometer.favours(ratio, 1.0, by=_SUGGESTIVE) else "smoothing"
    # Samples this well correlated would show the rounding, if they had been averaged enough to lose so much.
    one_exponential = neighbours > _WELL_CORRELATED and noise.rounding > -_CLEAR_SHAPE
    if one_exponential and kept_by_averaging(neighbours) > _FAR_MORE * ratio and ratio > _SURELY_FILTERED:
        return "scale"
    # A force that alone reads a little low takes away much of the variance too.
    if thermometer and thermometer.favours(noise.force_scale, 1.0, by=_SUGGESTIVE):
        return "too_quiet"
    confirmed = thermometer and thermometer.favours(1.0, ratio)
    return "smoothing" if ratio < _SURELY_SMOOTHED or confirmed else "too_quiet"


def _why_loud(noise: ThermalNoise, thermometer: Thermometer | None, allowed: float) -> Cause:
    ratio, mixed = noise.fast, noise.rounding < -_CLEAR_SHAPE
    if thermometer and thermometer.favours(ratio, 1.0):
        return "scale"
    if mixed and noise.total - ratio > ratio - 1:  # a wandering baseline has a fast part too
        return "wander"
    if mixed and abs(ratio * (1 - noise.white_share) - 1) < allowed:
        return "detector"
    # The force alone reading high would swell the ratio far more than force and stiffness together do.
    scale_is_right = bool(thermometer and thermometer.favours(1.0, noise.force_scale))
    # The common motion of two equal traps adds kT k to one bead's force.
    if 0.7 < (ratio - 1) * noise.predicted < 1.5 and (mixed or scale_is_right):
        return "common_motion"
    if scale_is_right:
        return "detector"
    return "scale" if abs(noise.white_share) < TOLERANCE else "too_loud"


def _calibration(cause: Cause, noise: ThermalNoise, thermometer: Thermometer | None, setup: Setup) -> Answer:
    ratio = max(noise.fast, min(noise.total, 1.0))  # the nearest to 1 that slow noise allows
    if cause in ("none", "wander") and abs(ratio - 1) < max(TOLERANCE, Z95 * noise.error):
        margin = Z95 * noise.error
        if margin < _LOOSEST_PASS:
            return passed("calibration", f"The bead's noise is {ratio:.2f} ± {margin:.2g} times the predicted.")
    if cause not in ("scale", "too_quiet", "too_loud"):
        return _by_thermometer(thermometer, "The bead's noise cannot check the force's scale here")
    if setup.settings.trust_calibration:
        seen = f"The force's variance is {ratio:.2f} times the predicted, but trust_calibration is set."
        answer = _by_thermometer(thermometer, seen.removesuffix("."))
        note = Finding(
            code="stiffness_mismatch", severity="info", message=f"{seen} Every energy assumes that it is right."
        )
        return Answer(answer.check, [*answer.findings, note], answer.advice)
    advice = Advice(code="fix_calibration", message="Calibrate the trap again. More data will not help until then.")
    return failed("calibration", _mismatch(cause, ratio, noise.force_scale, setup), advice=advice)


def _mismatch(cause: Cause, ratio: float, force_scale: float, setup: Setup) -> Finding:
    assert setup.stiffness
    message = (
        f"The force's variance is {ratio:.2f} times what a trap of {setup.stiffness * setup.kt:.3g} "
        f"{setup.units.force}/{setup.units.length} should show. "
    )
    if cause == "scale":
        message += (
            f"The likeliest cause is the calibration. Every force and energy is then {ratio:.2f} times the truth, or "
            f"{force_scale:.2f} times if the stiffness is right and only the force is off. "
        )
    else:
        other = "the detector adds noise" if cause == "too_loud" else "the samples were averaged or filtered"
        message += f"Either the calibration is off, which scales every energy, or {other}; these data cannot tell. "
    message += (
        "If you correct the stiffness, set force_scale to the same factor, since the force was worked out from it."
    )
    asked = ["stiffness", "force_scale"]
    if cause == "too_loud":
        asked.append("detector_noise")
        message += " If the calibration holds, measure the noise on a stuck bead and give it as detector_noise."
    elif cause == "too_quiet":
        asked.append("filtered")
        message += " If you know that the samples were averaged or filtered, set filtered."
    return Finding(code="stiffness_mismatch", severity="warning", message=message, asks_for=asked)


def _left_unscaled(noise: ThermalNoise, setup: Setup) -> Finding | None:
    """Where the stiffness was corrected, and the noise says that the force still has the first one in it."""
    first, now = setup.start.first_stiffness, setup.start.stiffness
    if not (first and now):
        return None
    scale = first / now * setup.settings.force_scale
    if abs(scale - 1) < TOLERANCE / 2 or abs(noise.force_scale - scale) > abs(scale - 1) / 4:
        return None
    message = (
        f"The stiffness was corrected from {first:g} to {now:g}, but the force is still the one worked out from "
        f"{first:g}. Set force_scale to {now / first:.4g} to correct it too."
    )
    settings = {"force_scale": float(f"{now / first:.4g}")}
    return Finding(code="stiffness_mismatch", severity="warning", message=message, settings=settings)


def _by_thermometer(thermometer: Thermometer | None, otherwise: str) -> Answer:
    if thermometer is not None:
        seen = f"{thermometer.source} has a slope of {thermometer.slope:.2f} ± {Z95 * thermometer.error:.2f}"
        if thermometer.excludes(1.0) and not (thermometer.easily_blunted and thermometer.slope < 1):
            side = "low" if thermometer.slope > 1 else "high"
            message = (
                f"{seen} where it must be 1, so the force seems to read too {side}. "
                "Check the calibration of the force and of the position, and the temperature."
            )
            advice = Advice(code="fix_calibration", message="Check the calibration before quoting any number.")
            return failed(
                "calibration", Finding(code="balance_mismatch", severity="warning", message=message), advice=advice
            )
        if Z95 * thermometer.error < _LOOSEST_PASS and not thermometer.excludes(1.0):
            return passed("calibration", f"{seen}, as it should. A smaller error in the calibration would not show.")
    return not_checked("calibration", f"{otherwise}. Every energy assumes that the calibration is right.")


def _fluctuations(cause: Cause, noise: ThermalNoise, setup: Setup) -> Answer:
    times = f"The force's variance is {noise.total:.2g} times the bead's own"
    if cause == "smoothing":
        return _distorted(f"{times}, as when samples are averaged or filtered", "averaged_data")
    if setup.settings.filtered:
        return _distorted("The samples are declared as averaged or filtered", "averaged_data")
    if cause == "common_motion":
        return _distorted(f"{times}, as when it is one bead's in a dual trap and holds the beads' common motion", cause)
    if cause == "wander":
        return _distorted(f"{times}, because the baseline wanders", "added_noise")
    if cause == "detector":
        return _distorted(f"{times}, because the detector adds noise", "added_noise")
    if cause == "scale":
        return not_checked("fluctuations", "The bead's noise cannot be judged until the calibration is right.")
    if cause != "none":
        return Answer(Check(name="fluctuations", state="failed", message=f"{times}, so the barrier is withheld."))
    assert setup.stiffness
    if setup.detector_variance > TOLERANCE * noise.predicted * setup.stiffness:
        return _distorted("The declared detector_noise is a large part of the bead's scatter", "added_noise")
    if Z95 * noise.error > _LOOSEST_PASS or noise.total > 1 + max(TOLERANCE, _CLEAR * noise.error):
        return not_checked("fluctuations", "There are too few independent samples to measure the bead's noise.")
    return passed("fluctuations", "The scatter is the bead's own: not averaged, filtered or added to.")


_CURES = {
    "averaged_data": "record the samples as they come, with no averaging or filter",
    "added_noise": "the instrument must be quieter than the bead",
    "common_motion": "send the differential force of the two traps",
}


def _distorted(seen: str, code: str) -> Answer:
    message = (
        f"{seen}. That leaves the mean force right but distorts wells and barriers, so the barrier is withheld. "
        f"For a profile along the extension, {_CURES[code]}."
    )
    return failed("fluctuations", Finding(code=code, severity="warning", message=message))
