"""The `fluctuations` check: whether the releases spread by the molecule's own motion.

Noise of variance b flattens the profile by about b / spread^2, and averaging steepens it.
"""

import numpy as np

from ....estimators.releases.onset import variance_at_release
from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..profiles import FittedClamps
from .consistency import LagDifference
from .samples import first_sample_findings

_MATTERS = 0.75  # of the target precision
_CLEAR = 3.0  # standard errors
_CERTAIN = 4.5  # standard errors, which few clamps can understate
_STEEPENING = 0.25  # averaging shortens the mean displacement too, which cancels the rest of its effect
_ENOUGH_TO_GIVE_UP = 1000  # releases at a clamp

_REDUCE_NOISE = Advice(
    code="reduce_noise",
    message="Clamp more stiffly or reduce the detector's noise, and measure each release's first sample at the "
    "instant of release. More releases will not help until then.",
)
_UNFILTERED = Advice(
    code="record_unfiltered", message="Record with no averaging or filter. More releases will not help until then."
)


def fluctuations_answer(fitted: FittedClamps, lags: LagDifference | None, setup: Setup) -> Answer:
    offsets = list(first_sample_findings(fitted.clamps, setup))
    if any(finding.severity == "error" for finding in offsets):
        return failed("fluctuations", *offsets, advice=_REDUCE_NOISE)
    answer = _by_onset(fitted, lags, setup)
    return Answer(answer.check, [*answer.findings, *offsets], answer.advice)


def _by_onset(fitted: FittedClamps, lags: LagDifference | None, setup: Setup) -> Answer:
    clamps = fitted.clamps
    if setup.settings.filtered:
        return _distorted("The samples are declared as averaged or filtered", averaged=True)
    onset = variance_at_release(clamps)
    if onset is None:
        return _untraceable(fitted)
    if not fitted.linked.any():
        return not_checked("fluctuations", "There is no profile yet on which to judge the effect of noise.")

    corrected = float(np.average(clamps.start_offset()[1], weights=clamps.releases))  # seen in the first samples
    declared = ((setup.settings.detector_noise or 0.0) * setup.length_factor) ** 2
    unseen, error = onset[0] - corrected, onset[1]
    if declared > corrected and declared - corrected > unseen - _CLEAR * error:
        unseen, error = declared - corrected, 0.0
    flattening = unseen / clamps.spread**2 * (1 if unseen > 0 else _STEEPENING)
    rise = float(np.nanmax(fitted.fit.energy) - np.nanmin(fitted.fit.energy))
    bias, allowed = abs(flattening) * rise, _MATTERS * setup.target
    if bias > allowed and not _lags_rule_out(flattening, fitted, lags):
        if abs(unseen) < _CERTAIN * error:
            return not_checked("fluctuations", "There are too few releases to rule out noise and averaging.")
        if unseen < 0:
            seen = "The releases start to spread late, as when samples are averaged or filtered"
            return _distorted(f"{seen}, which steepens the profile by about {bias:.1g} kT", averaged=True)
        seen = f"The releases carry {unseen**0.5:.2g} {setup.units.length} of noise that their first samples lack"
        return _distorted(f"{seen}, which flattens the profile by about {bias:.1g} kT", averaged=False)
    return passed("fluctuations", "The way that the releases start to spread shows no noise or averaging that matters.")


def _lags_rule_out(flattening: float, fitted: FittedClamps, lags: LagDifference | None) -> bool:
    """A fast mode of the molecule looks like noise, and inertia like averaging, but neither distorts early lags."""
    if lags is None:
        return False
    stretch, error = lags.stretch(fitted.fit.energy)
    return bool(np.sign(flattening) * (stretch + flattening) > max(_CLEAR * error, abs(flattening) / 2))


def _untraceable(fitted: FittedClamps) -> Answer:
    answer = not_checked(
        "fluctuations", "The releases are too few, too short or too slowly sampled to show how they start to spread."
    )
    if np.median(fitted.clamps.releases) < _ENOUGH_TO_GIVE_UP and fitted.clamps.groups > 1:
        return answer
    message = "Sample faster or for longer, so that a release has three or more samples while it is still spreading."
    return Answer(answer.check, advice=[Advice(code="sample_faster", message=message)])


def _distorted(seen: str, averaged: bool) -> Answer:
    code, advice = ("averaged_data", _UNFILTERED) if averaged else ("added_noise", _REDUCE_NOISE)
    message = f"{seen}. The barrier is therefore withheld. {advice.message}"
    return failed("fluctuations", Finding(code=code, severity="warning", message=message), advice=advice)
