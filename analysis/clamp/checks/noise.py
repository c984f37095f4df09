"""The `fluctuations` check: whether the releases spread by the molecule's own motion.

Noise of variance b flattens the profile by about b / spread^2, and averaging steepens it.
"""

import numpy as np

from ....estimators.releases.onset import variance_at_release
from ....protocol.common_findings import RECORD_UNFILTERED, REDUCE_NOISE, SAMPLE_FASTER
from ...checks.answer import Answer, failed, not_checked, passed
from ...checks.noise import Evidence, Excess, diagnose
from ...checks.noise_answers import ADDED_NOISE, AVERAGED_DATA, DECLARED_AVERAGED
from ...setup import Setup
from ..profiles import FittedClamps
from .consistency import LagDifference
from .samples import first_sample_findings

_RULED_OUT_SIGMAS = 3.0  # standard errors, for the releases to contradict an amount of noise
_ONSET_SIGMAS = 4.5  # standard errors, for a variance at release to be real; few clamps can understate them
_STEEPENING = 0.25  # averaging shortens the mean displacement too, which cancels the rest of its effect
_ENOUGH_TO_GIVE_UP = 1000  # releases at a clamp

_REDUCE_NOISE = REDUCE_NOISE(
    "Clamp more stiffly or reduce the detector's noise, and measure each release's first sample at the "
    "instant of release. More releases will not help until then."
)
_UNFILTERED = RECORD_UNFILTERED("Record with no averaging or filter. More releases will not help until then.")
_DECLARED = AVERAGED_DATA.variant(
    seen=DECLARED_AVERAGED + ".", fix="The barrier is therefore withheld. " + _UNFILTERED.message
)
_SPREAD_LATE = _DECLARED.variant(
    seen="The releases start to spread late, as when samples are averaged or filtered, which steepens the profile by "
    "about {bias:.1g kT}."
)
_UNSEEN_NOISE = ADDED_NOISE.variant(
    seen="The releases carry {noise:.2g} {unit} of noise that their first samples lack, which flattens the profile by "
    "about {bias:.1g kT}.",
    fix="The barrier is therefore withheld. " + _REDUCE_NOISE.message,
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
        return failed("fluctuations", _DECLARED(), advice=_UNFILTERED)
    onset = variance_at_release(clamps)
    if onset is None:
        return _untraceable(fitted)
    if not fitted.linked.any():
        return not_checked("fluctuations", "There is no profile yet on which to judge the effect of noise.")

    corrected = float(np.average(clamps.start_offset()[1], weights=clamps.releases))  # seen in the first samples
    declared = ((setup.settings.detector_noise or 0.0) * setup.length_factor) ** 2
    unseen, error = onset[0] - corrected, onset[1]
    if declared > corrected and declared - corrected > unseen - _RULED_OUT_SIGMAS * error:
        unseen, error = declared - corrected, 0.0
    flattening = unseen / clamps.spread**2 * (1 if unseen > 0 else _STEEPENING)
    bias = abs(flattening) * float(np.nanmax(fitted.fit.energy) - np.nanmin(fitted.fit.energy))
    cause = diagnose(Evidence(excess=Excess(unseen, _ONSET_SIGMAS * error, bias)), setup)
    if cause == "none" or _lags_rule_out(flattening, fitted, lags):
        why = "The way that the releases start to spread shows no noise or averaging that matters."
        return passed("fluctuations", why)
    if cause == "unclear":
        return not_checked("fluctuations", "There are too few releases to rule out noise and averaging.")
    if cause == "smoothing":
        return failed("fluctuations", _SPREAD_LATE(bias=bias), advice=_UNFILTERED)
    finding = _UNSEEN_NOISE(noise=unseen**0.5, unit=setup.units.length, bias=bias)
    return failed("fluctuations", finding, advice=_REDUCE_NOISE)


def _lags_rule_out(flattening: float, fitted: FittedClamps, lags: LagDifference | None) -> bool:
    """A fast mode of the molecule looks like noise, and inertia like averaging, but neither distorts early lags."""
    if lags is None:
        return False
    stretch, error = lags.stretch(fitted.fit.energy)
    return bool(np.sign(flattening) * (stretch + flattening) > max(_RULED_OUT_SIGMAS * error, abs(flattening) / 2))


def _untraceable(fitted: FittedClamps) -> Answer:
    answer = not_checked(
        "fluctuations", "The releases are too few, too short or too slowly sampled to show how they start to spread."
    )
    if np.median(fitted.clamps.releases) < _ENOUGH_TO_GIVE_UP and fitted.clamps.groups > 1:
        return answer
    message = "Sample faster or for longer, so that a release has three or more samples while it is still spreading."
    return Answer(answer.check, advice=[SAMPLE_FASTER(message)])
