"""The `calibration` and `fluctuations` checks: why the windows' widths are, or are not, what the trap allows."""

import numpy as np

from ....estimators.thermal import ThermalNoise
from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ...checks.noise import Cause, Thermometer, likeliest_cause
from ...curve import Z95
from ..motion import Motion
from ..used_windows import UsedWindows
from .calibration import recalibrate, stiffness_finding
from .widths import TOLERANCE, Widths

_LOOSEST_PASS = 0.25  # the widest 95% interval, as a share, with which a scale counts as checked
_GROSS = 2.5  # times the variance: nobody miscalibrates a trap by so much
_COMMON_MOTION = 0.7, 1.5  # the excess variance, over a free bead's

_CURES = {
    "averaged_data": Advice(code="record_unfiltered", message="Record the samples with no averaging or filter."),
    "added_noise": Advice(code="reduce_noise", message="Make the detector quieter and steadier than the bead."),
    "common_motion": Advice(code="use_differential_force", message="Send the differential force of the two traps."),
}
_DISTORTIONS: dict[Cause, tuple[str, str]] = {
    "smoothing": ("averaged_data", "as when samples are averaged or filtered"),
    "detector": ("added_noise", "as when the detector adds noise or its baseline wanders"),
    "wander": ("added_noise", "and the baseline wanders"),
    "common_motion": ("common_motion", "as when one bead's force in a dual trap holds the beads' common motion"),
}


def diagnose(used: UsedWindows, widths: Widths, populations: Thermometer | None, motion: Motion, drifts: bool) -> Cause:
    """The likeliest cause of wrong widths. With `too_quiet` and `too_loud`, a wrong scale is one of several."""
    ratio, settings = widths.variance_ratio, used.setup.settings
    correlation, correlation_error = motion.correlation() or ((0.0, 0.0, 0.0), 1.0)
    predicted = _predicted_variance(used, widths)
    noise = ThermalNoise(ratio, ratio, widths.error * ratio, correlation, correlation_error, predicted)
    if ratio < 1 / _GROSS:  # such averaging blurs the hops too, and with them the populations
        return "smoothing"
    if populations is not None and populations.favours(ratio, 1.0):
        return "scale"
    cause = likeliest_cause(noise, populations, used.setup)
    if cause in _DISTORTIONS:
        return cause
    if ratio < 1:
        return "smoothing" if settings.trust_calibration or settings.filtered else "too_quiet"
    if _COMMON_MOTION[0] < (ratio - 1) * predicted < _COMMON_MOTION[1] and ratio > _GROSS:
        return "common_motion"
    if drifts:
        return "wander"
    return "detector" if settings.trust_calibration or _detector_share(used) > (1 - 1 / ratio) / 2 else "too_loud"


def _predicted_variance(used: UsedWindows, widths: Widths) -> float:
    """Within a peak, over a free bead's."""
    return float(np.median(used.peak_width / used.thermal_width)) ** 2 / widths.variance_ratio


def noise_answers(
    used: UsedWindows, widths: Widths | None, populations: Thermometer | None, cause: Cause, from_force: bool
) -> tuple[Answer, Answer]:
    """Calibration, and then fluctuations. `from_force` says that the extension was worked out from the force."""
    declared = _declared_distortion(used)
    if widths is not None and cause in _DISTORTIONS:
        code, why = _DISTORTIONS[cause]
        otherwise = _stiffness_alone(used, widths) if from_force else ""
        return _by_populations(populations), _distorted(f"{_variance_text(widths)}, {why}", code, otherwise)
    if widths is not None and cause != "none":
        return _miscalibrated(widths, cause), declared or _perhaps_distorted(widths, cause)
    if widths is None or not widths.right:
        why = _why_unmeasured(used, widths)
        calibration = not_checked("calibration", f"{why} Every energy assumes that the calibration is right.")
        return calibration, declared or not_checked("fluctuations", why)
    seen = f"The windows' variance is {widths.variance_ratio:.2f} ± {Z95 * widths.error:.1g} times the predicted."
    calibration = passed("calibration", f"{seen} An error under {TOLERANCE + widths.allowance:.0%} is let pass.")
    return calibration, declared or passed(
        "fluctuations", "The scatter is the bead's own: not averaged, filtered or added to."
    )


def _why_unmeasured(used: UsedWindows, widths: Widths | None) -> str:
    if used.at_one_position:
        return "One trap position cannot check its own width, which averaging, noise or a wrong stiffness would change."
    if widths is None:
        return "The windows share too few samples to check each other's widths."
    return "The windows have too few samples, lie too close together or disagree too much to check their widths."


def _miscalibrated(widths: Widths, cause: Cause) -> Answer:
    if cause == "scale":
        other = "The states' populations say the same, so neither noise nor averaging is the cause."
        return failed("calibration", stiffness_finding(widths.shift, other), advice=recalibrate())
    if cause == "too_quiet":
        other = "Averaging or a filter does this too, and these data cannot tell which it is."
        first = "If the samples were averaged or filtered, record them as they come."
    else:
        other = "Detector noise, drift or one bead's force in a dual trap does this too, and these data cannot tell."
        first = "Measure the detector's noise and drift on a stuck bead."
    advice = Advice(code="fix_calibration", message=f"{first} If that is not it, calibrate the trap again.")
    return failed("calibration", stiffness_finding(widths.shift, other), advice=advice)


def _perhaps_distorted(widths: Widths, cause: Cause) -> Answer:
    if cause == "scale":
        return not_checked("fluctuations", "The bead's noise cannot be judged until the calibration is right.")
    code, why = _DISTORTIONS["smoothing" if cause == "too_quiet" else "detector"]
    return _distorted(f"{_variance_text(widths)}, {why}, or when the stiffness is wrong", code)


def _variance_text(widths: Widths) -> str:
    return f"The windows' variance is {widths.variance_ratio:.3g} times the predicted"


def _stiffness_alone(used: UsedWindows, widths: Widths) -> str:
    """The populations check the force's scale, but var(F) = kT (k - dF/dz) is also off if only k is wrong."""
    factor = 1 + _predicted_variance(used, widths) * (widths.variance_ratio - 1)
    if used.setup.settings.filtered or used.setup.settings.trust_calibration:
        return ""
    return f" If that is not the cause, check the stiffness: {factor:.2f} times the stated one would also fit."


def _by_populations(populations: Thermometer | None) -> Answer:
    if populations is None or populations.excludes(1.0) or Z95 * populations.error > _LOOSEST_PASS:
        return not_checked("calibration", "The windows' widths are distorted, so they cannot check the stiffness.")
    slope = f"{populations.slope:.2f} ± {Z95 * populations.error:.2f}"
    return passed("calibration", f"The states' populations shift {slope} times as much as the force's scale predicts.")


def _declared_distortion(used: UsedWindows) -> Answer | None:
    if used.setup.settings.filtered:
        return _distorted("The samples are declared as averaged or filtered", "averaged_data")
    if _detector_share(used) > TOLERANCE:
        return _distorted("The declared detector_noise is a large part of the bead's scatter", "added_noise")
    return None


def _detector_share(used: UsedWindows) -> float:
    """Of the variance within a peak."""
    noise = (used.setup.settings.detector_noise or 0.0) * used.setup.length_factor
    return float(noise / np.median(used.peak_width)) ** 2


def _distorted(seen: str, code: str, otherwise: str = "") -> Answer:
    cure = _CURES[code]
    message = (
        f"{seen}. That leaves each window's mean force right, but distorts the profile, so the barrier is withheld. "
        f"{cure.message}{otherwise}"
    )
    advice = cure.model_copy(update={"message": f"{cure.message} More data will not help until then."})
    return failed("fluctuations", Finding(code=code, severity="warning", message=message), advice=advice)
