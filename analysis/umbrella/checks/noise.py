"""The `calibration` and `fluctuations` checks: why the windows' widths are, or are not, what the trap allows."""

import numpy as np

from ....estimators.thermal import ThermalNoise
from ....protocol.common_findings import FIX_CALIBRATION
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...checks.noise import SCALE_IN_DOUBT, BalanceSlope, Cause, Evidence
from ...checks.noise import diagnose as diagnose_noise
from ...checks.noise_answers import UNDISTORTED, calibration_by_balance, fluctuations_fault
from ...curve import Z95
from ..motion import Motion
from ..used_windows import UsedWindows
from .calibration import recalibrate, stiffness_finding
from .widths import TOLERANCE, Widths


def diagnose(
    used: UsedWindows, widths: Widths, populations: BalanceSlope | None, motion: Motion, drifts: bool
) -> Cause:
    """The likeliest cause of widths that have been found wrong."""
    ratio = widths.variance_ratio
    correlation, correlation_error = motion.correlation() or ((0.0, 0.0, 0.0), 1.0)
    noise = ThermalNoise(ratio, ratio, widths.error * ratio, correlation, correlation_error, _predicted(used, widths))
    evidence = Evidence(noise, populations, inferred=True, drifts=drifts, declared_share=_declared_share(used))
    return diagnose_noise(evidence, used.setup)


def noise_answers(
    used: UsedWindows, widths: Widths | None, populations: BalanceSlope | None, cause: Cause, from_force: bool
) -> tuple[Answer, Answer]:
    """The answers on calibration and on fluctuations. With `from_force`, the extension comes from the force."""
    seen, aside, otherwise = "", "", UNDISTORTED
    if widths is not None and cause != "none":
        seen = say("The windows' variance is {ratio:.3g} times the predicted", ratio=widths.variance_ratio)
        if cause in SCALE_IN_DOUBT:
            calibration = _miscalibrated(widths, cause)
        else:
            # What distorts the widths can move the populations too, so a slope that is off proves nothing.
            balance = None if populations is None or populations.excludes(1.0) else populations
            why = "The windows' widths are distorted, so they cannot check the stiffness"
            calibration = calibration_by_balance(balance, why)
            aside = _stiffness_alone(used, widths) if from_force else ""
    elif widths is None or not widths.right:
        why = _why_unmeasured(used, widths)
        calibration, otherwise = calibration_by_balance(None, why), not_checked("fluctuations", why + ".")
    else:
        calibration = passed(
            "calibration",
            f"The windows' variance is {widths.variance_ratio:.2f} ± {Z95 * widths.error:.1g} times the predicted. "
            f"An error under {TOLERANCE + widths.allowance:.0%} is let pass.",
        )
    fault = fluctuations_fault(
        cause, seen, used.setup, declared_share=_declared_share(used), aside=aside, profile_leads=True
    )
    return calibration, fault or otherwise


def _predicted(used: UsedWindows, widths: Widths) -> float:
    """The variance that a peak should have, over a free bead's."""
    return float(np.median(used.peak_width / used.thermal_width)) ** 2 / widths.variance_ratio


def _declared_share(used: UsedWindows) -> float:
    """The share of a peak's variance that `detector_noise` accounts for."""
    noise = (used.setup.settings.detector_noise or 0.0) * used.setup.length_factor
    return float(noise / np.median(used.peak_width)) ** 2


def _why_unmeasured(used: UsedWindows, widths: Widths | None) -> str:
    if used.at_one_position:
        return "One trap position cannot check its own width, which averaging, noise or a wrong stiffness would change"
    if widths is None:
        return "The windows share too few samples to check each other's widths"
    return "The windows have too few samples, lie too close together or disagree too much to check their widths"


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
    advice = FIX_CALIBRATION(first + " If that is not it, calibrate the trap again.")
    return failed("calibration", stiffness_finding(widths.shift, other), advice=advice)


def _stiffness_alone(used: UsedWindows, widths: Widths) -> str:
    """The populations check the force's scale, but var(F) = kT (k - dF/dz) is also off if only k is wrong."""
    if used.setup.settings.filtered or used.setup.settings.trust_calibration:
        return ""
    return say(
        " If that is not the cause, check the stiffness: {stiffness_ratio:.2f} times the stated one would also fit.",
        stiffness_ratio=1 + _predicted(used, widths) * (widths.variance_ratio - 1),
    )
