"""The `calibration` and `fluctuations` checks: the findings and advice for each cause that `noise.diagnose` names."""

from dataclasses import dataclass, replace
from math import hypot

from ...estimators.thermal import ThermalNoise
from ...protocol.checks import Check
from ...protocol.common_findings import (
    FIX_CALIBRATION,
    RECORD_UNFILTERED,
    REDUCE_NOISE,
    STIFFNESS_MISMATCH,
    USE_DIFFERENTIAL_FORCE,
)
from ...protocol.findings import Finding, FindingType
from ...protocol.wording import as_text, say
from ..curve import Z95
from ..setup import Setup
from .answer import Answer, failed, not_checked, passed
from .noise import (
    SCALE_IN_DOUBT,
    VARIANCE_TOLERANCE,
    BalanceSlope,
    Cause,
    Evidence,
    allowed_excess,
    diagnose,
    is_smoothed,
)

_WIDEST_CHECKED_INTERVAL = 0.15  # a share; with a wider 95% interval, a scale does not count as checked
# Relative standard errors of the force's scale.
_UNSEEN_ERROR = 0.015  # from the temperature, the position's scale, and a filter or detector noise too slight to show
_USUAL_ERROR = 0.05  # of a calibration that nothing has checked

_WITHHELD = (
    "That leaves the mean force right but distorts wells and barriers, so the barrier is withheld. "
    "For a profile along the extension, "
)
AVERAGED_DATA = FindingType(
    "averaged_data",
    cause="averaging",
    severity="warning",
    seen="{seen}.",
    fix=_WITHHELD + "record the samples as they come, with no averaging or filter.{aside}",
    meaning="The samples were averaged or filtered, so the barrier is withheld. Free energies from pulls stay right.",
)
ADDED_NOISE = FindingType(
    "added_noise",
    cause="instrument_noise",
    severity="warning",
    seen="{seen}.",
    fix=_WITHHELD + "the instrument must be quieter than the bead.{aside}",
    meaning="The instrument adds noise to the bead's own, so the barrier is withheld. Make it quieter and steadier.",
)
COMMON_MOTION = FindingType(
    "common_motion",
    cause="instrument_noise",
    severity="warning",
    seen="{seen}.",
    fix=_WITHHELD + "send the differential force of the two traps.{aside}",
    meaning="The force is that of one bead in two traps, so the barrier is withheld. Send the differential force.",
)
SOFT_TRAP = FindingType(
    "soft_trap",
    cause="calibration",
    severity="warning",
    seen="{seen}.",
    fix=_WITHHELD + "use a stiffer trap, so that the bead stays near its centre.{aside}",
    meaning="The trap softens at these forces, so the barrier is withheld. Use a stiffer trap if you need it.",
)
BALANCE_MISMATCH = FindingType(
    "balance_mismatch",
    cause="calibration",
    severity="warning",
    seen="{slope_seen} where it must be 1, so the force seems to read too {side}.",
    fix="Check the calibration of the force and of the position, and the temperature.",
    asks_for=["force_scale", "temperature"],
    meaning="The way that the molecule folds and unfolds contradicts the force's scale. Check the calibration of "
    "force and position, and the temperature.",
)

_SCALE_THE_FORCE = (
    "If it is the calibration, the stiffness is {implied_stiffness:.3g} {unit}; set `force_scale` to "
    "{force_scale:.3g} with it."
)
_WRONG_VARIANCE = STIFFNESS_MISMATCH.variant(
    seen="The force's variance is {ratio:.2f} times what a trap of {stiffness:.3g} {unit} should show."
)
_MISMATCHES = {
    "scale": _WRONG_VARIANCE.variant(
        fix="The likeliest cause is the calibration. If the recorded force was worked out from a stiffness of "
        "{recorded_stiffness:.3g} {unit}, the true one is {implied_stiffness:.3g} {unit}. Set the stiffness to that "
        "and `force_scale` to {force_scale:.4g}, both at once."
    ),
    "too_quiet": _WRONG_VARIANCE.variant(
        fix="Either the calibration is off, which scales every energy, or the samples were averaged or filtered; "
        f"these data cannot tell. {_SCALE_THE_FORCE} If you know that the samples were averaged or filtered, set "
        "`filtered`.",
        asks_for=["stiffness", "force_scale", "filtered"],
    ),
    "too_loud": _WRONG_VARIANCE.variant(
        fix="Either the calibration is off, which scales every energy, or the instrument adds noise; these data cannot "
        f"tell. {_SCALE_THE_FORCE} If the force is one bead's in a dual trap, set `one_bead`. Otherwise measure the "
        "noise on a stuck bead and give it as `detector_noise`.",
        asks_for=["stiffness", "force_scale", "one_bead", "detector_noise"],
    ),
}
_TRUSTED = STIFFNESS_MISMATCH.variant(seen="{seen}.", fix="Every energy assumes that it is right.", severity="info")
_LEFT_UNSCALED = STIFFNESS_MISMATCH.variant(
    seen="The stiffness was corrected from {first_stiffness:g} to {stiffness:g}, but the force is still the one "
    "worked out from {first_stiffness:g}.",
    fix="Set `force_scale` to {factor:.4g} to correct it too.",
)

_AVERAGING = "as when samples are averaged or filtered"
_ADDING = "as when the detector adds noise or its baseline wanders"
_DISTORTIONS: dict[Cause, tuple[FindingType, str]] = {
    "smoothing": (AVERAGED_DATA, _AVERAGING),
    "detector": (ADDED_NOISE, "because the detector adds noise"),
    "wander": (ADDED_NOISE, "because the baseline wanders"),
    "added": (ADDED_NOISE, _ADDING),
    "common_motion": (COMMON_MOTION, "as when it is one bead's in a dual trap and holds the beads' common motion"),
    "masked": (
        AVERAGED_DATA,
        "but the samples were averaged or filtered, so much of it is a second trap's or the detector's",
    ),
    "softening": (SOFT_TRAP, "and falls too fast as the force rises, as when the bead leaves the trap's linear range"),
    "too_quiet": (AVERAGED_DATA, _AVERAGING + ", or when the stiffness is wrong"),
    "too_loud": (ADDED_NOISE, _ADDING + ", or when the stiffness is wrong"),
}
_UNTIL_THEN = " More data will not help until then."
_CURES = {
    AVERAGED_DATA.code: RECORD_UNFILTERED("Record the samples with no averaging or filter." + _UNTIL_THEN),
    ADDED_NOISE.code: REDUCE_NOISE("Make the detector quieter and steadier than the bead." + _UNTIL_THEN),
    COMMON_MOTION.code: USE_DIFFERENTIAL_FORCE("Send the differential force of the two traps." + _UNTIL_THEN),
}
DECLARED_AVERAGED = "The samples are declared as averaged or filtered"
UNDISTORTED = passed("fluctuations", "The scatter is the bead's own: not averaged, filtered or added to.")


@dataclass(frozen=True)
class MeasuredScale(Answer):
    """A `calibration` check that has passed on a measurement, with the relative standard error of the force's scale."""

    error: float | None = None


def measured_scale_error(answers: list[Answer]) -> float | None:
    """The relative standard error of the force's scale, where one of the `answers` has measured it."""
    return next((answer.error for answer in answers if isinstance(answer, MeasuredScale)), None)


def noise_checks(noise: ThermalNoise | None, balance: BalanceSlope | None, setup: Setup) -> list[Answer]:
    """The answers on calibration and on fluctuations, from the force's noise within a state."""
    if noise is None or setup.stiffness is None:
        why = "No stiffness is given" if setup.stiffness is None else "There are too few samples within one state"
        unpredicted = not_checked("fluctuations", f"{why}, so the bead's noise cannot be predicted.")
        return [
            calibration_by_balance(balance, f"{why}, so the thermal noise cannot check the force's scale"),
            fluctuations_fault("none", "", setup) or unpredicted,
        ]
    unscaled = _left_unscaled(noise, setup)
    cause = "scale" if unscaled else _cause(noise, balance, setup)
    if unscaled:
        advice = FIX_CALIBRATION("Set `force_scale` to match the corrected stiffness.")
        calibration = failed("calibration", unscaled, advice=advice)
    else:
        calibration = _calibration_by_noise(cause, noise, balance, setup)
    seen = say("The force's variance is {ratio:.2g} times the bead's own", ratio=noise.total)
    declared_share = setup.detector_variance / (noise.predicted * setup.stiffness)
    if fault := fluctuations_fault(cause, seen, setup, declared_share=declared_share):
        return [calibration, fault]
    if cause == "unclear":
        why = "The noise is as predicted, but one bead's averaged force in a dual trap would look the same."
        return [calibration, not_checked("fluctuations", why)]
    if Z95 * noise.error > _WIDEST_CHECKED_INTERVAL or noise.total > 1 + allowed_excess(noise):
        why = "There are too few independent samples to measure the bead's noise."
        return [calibration, not_checked("fluctuations", why)]
    return [calibration, UNDISTORTED]


def fluctuations_fault(
    cause: Cause, seen: str, setup: Setup, *, declared_share: float = 0.0, aside: str = "", profile_leads: bool = False
) -> Answer | None:
    """The answer on fluctuations, or None where neither `cause` nor the settings say that anything is amiss.

    `seen` is a clause on what was measured, and `aside` ends the finding. `declared_share` is as in `Evidence`.
    Only where the `profile_leads` is a distortion worth advice, or a finding when the calibration may be at fault.
    """

    def distorted(kind: FindingType, seen: str, aside: str = "") -> Answer:
        finding = kind(seen=as_text(seen), aside=as_text(aside))
        return failed("fluctuations", finding, advice=_CURES.get(kind.code) if profile_leads else None)

    if setup.settings.filtered and cause not in ("smoothing", "masked"):
        return distorted(AVERAGED_DATA, DECLARED_AVERAGED)
    if setup.settings.one_bead:
        return distorted(COMMON_MOTION, "The force is declared as one bead's in a dual trap")
    if cause == "scale":
        return not_checked("fluctuations", "The bead's noise cannot be judged until the calibration is right.")
    if cause in SCALE_IN_DOUBT and not profile_leads:
        return Answer(Check(name="fluctuations", state="failed", message=seen + ", so the barrier is withheld."))
    if cause in _DISTORTIONS:
        kind, why = _DISTORTIONS[cause]
        return distorted(kind, seen + ", " + why, aside)
    if declared_share > VARIANCE_TOLERANCE:
        return distorted(ADDED_NOISE, say("The declared `detector_noise` is a large part of the bead's scatter"))
    return None


def calibration_by_balance(balance: BalanceSlope | None, otherwise: str) -> Answer:
    """The answer on calibration where the noise cannot give it. `otherwise` is a clause that says why not."""
    if balance is not None:
        margin = Z95 * balance.error
        seen = balance.source + say(" has a slope of {slope:.2f} ± {margin:.2f}", slope=balance.slope, margin=margin)
        if balance.excludes(1.0) and not (balance.may_read_low and balance.slope < 1):
            finding = BALANCE_MISMATCH(slope_seen=seen, side=say("low" if balance.slope > 1 else "high"))
            advice = FIX_CALIBRATION("Check the calibration before quoting any number.")
            return failed("calibration", finding, advice=advice)
        if margin < _WIDEST_CHECKED_INTERVAL and not balance.excludes(1.0):
            answer = passed("calibration", seen + ", as it should. A smaller error in the calibration would not show.")
            error = hypot(balance.error, balance.slope - 1, _UNSEEN_ERROR)
            # A balance that is rougher than a usual calibration says nothing new of it.
            return MeasuredScale(answer.check, error=error) if balance.error < _USUAL_ERROR else answer
    return not_checked("calibration", otherwise + ". Every energy assumes that the calibration is right.")


def _calibration_by_noise(cause: Cause, noise: ThermalNoise, balance: BalanceSlope | None, setup: Setup) -> Answer:
    assert setup.stiffness
    ratio = max(noise.fast, min(noise.total, 1.0))  # the nearest to 1 that slow noise allows
    margin = Z95 * noise.error
    agrees = abs(ratio - 1) < max(VARIANCE_TOLERANCE, margin) and margin < _WIDEST_CHECKED_INTERVAL
    if cause in ("none", "wander") and agrees:
        answer = passed("calibration", f"The bead's noise is {ratio:.2f} ± {margin:.2g} times the predicted.")
        return MeasuredScale(answer.check, error=_scale_error(ratio, noise, setup))
    if cause not in SCALE_IN_DOUBT:
        return calibration_by_balance(balance, "The bead's noise cannot check the force's scale here")
    if setup.settings.trust_calibration:
        seen = say(
            "The force's variance is {ratio:.2f} times the predicted, but `trust_calibration` is set", ratio=ratio
        )
        answer = calibration_by_balance(balance, seen)
        return Answer(answer.check, [*answer.findings, _TRUSTED(seen=seen)], answer.advice)
    finding = _mismatch(cause, ratio, noise, setup)
    step = "Correct the stiffness and `force_scale` together, or calibrate the trap again."
    return failed("calibration", finding, advice=FIX_CALIBRATION(step + _UNTIL_THEN))


def _scale_error(ratio: float, noise: ThermalNoise, setup: Setup) -> float | None:
    """The relative standard error of a scale that the noise has confirmed, or None where it may have been misled.

    A trap that softens can hide a force that reads high, and so can a `force_scale` that was tuned on its own.
    """
    if noise.trend is None or abs(_force_over_stiffness(setup) - 1) > _UNSEEN_ERROR:
        return None
    return hypot(ratio - 1, noise.error, *noise.trend.softening, _UNSEEN_ERROR)


def _force_over_stiffness(setup: Setup) -> float:
    """The factor by which the force has been corrected, over that by which the stiffness has."""
    first, now = setup.start.first_stiffness, setup.start.stiffness
    return setup.settings.force_scale * (first / now if first and now else 1.0)


def _as_recorded(noise: ThermalNoise, setup: Setup) -> ThermalNoise | None:
    """The noise with the corrections of force and stiffness undone."""
    scale = setup.settings.force_scale
    return noise.rescaled(1 / scale, _force_over_stiffness(setup) / scale)


def _cause(noise: ThermalNoise, balance: BalanceSlope | None, setup: Setup) -> Cause:
    """A `force_scale` that is set on its own can mimic a filter, so the samples are judged as recorded too."""
    cause, scale = diagnose(Evidence(noise, balance), setup), setup.settings.force_scale
    if scale == 1 or cause not in ("smoothing", *SCALE_IN_DOUBT) or is_smoothed(noise, setup):
        return cause
    balance = balance and replace(balance, slope=balance.slope * scale, error=balance.error * scale)
    recorded = _as_recorded(noise, setup)
    before = recorded and diagnose(Evidence(recorded, balance), setup)
    if before in ("none", "scale"):
        return "scale"
    return "too_quiet" if (before, cause) == ("too_loud", "smoothing") else cause


def _mismatch(cause: Cause, ratio: float, noise: ThermalNoise, setup: Setup) -> Finding:
    """The finding on a variance that is off. Its correction is of the recorded force, so it undoes any earlier one."""
    start, scale = setup.start, setup.settings.force_scale
    assert setup.stiffness and start.stiffness
    stated = setup.stiffness * setup.kt
    # With `force_scale` untouched, the force may have been worked out from the present stiffness.
    if scale != 1 and (recorded := _as_recorded(noise, setup)):
        too_high, first = ratio * recorded.fast / noise.fast, _force_over_stiffness(setup) / scale
    else:
        too_high, first = ratio / scale, 1 / scale
    change = {"stiffness": start.stiffness * first / too_high, "force_scale": 1 / too_high}
    certain = cause == "scale" and (scale != 1 or start.first_stiffness is None)
    return _MISMATCHES[cause](
        ratio=ratio,
        stiffness=stated,
        recorded_stiffness=stated * first,
        implied_stiffness=stated * first / too_high,
        force_scale=1 / too_high,
        unit=f"{setup.units.force}/{setup.units.length}",
        settings={key: float(f"{value:.4g}") for key, value in change.items()} if certain else None,
    )


def _left_unscaled(noise: ThermalNoise, setup: Setup) -> Finding | None:
    """The finding where the stiffness was corrected, and the noise says that the force still holds the first one."""
    first, now = setup.start.first_stiffness, setup.start.stiffness
    if not (first and now):
        return None
    scale = _force_over_stiffness(setup)
    if abs(scale - 1) < VARIANCE_TOLERANCE / 2 or abs(noise.force_scale - scale) > abs(scale - 1) / 4:
        return None
    factor = float(f"{now / first:.4g}")
    return _LEFT_UNSCALED(first_stiffness=first, stiffness=now, factor=factor, settings={"force_scale": factor})
