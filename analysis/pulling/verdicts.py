"""The verdict on each estimate, from its interval and the checks."""

from dataclasses import replace

import numpy as np

from ...protocol.checks import Kind
from ...protocol.estimate import Estimate, Profile, Verdict, number
from ..curve import Curve
from .checks.summary import Checks
from .estimates import Estimates
from .intervals import RawEstimate
from .works import FEWEST_EFFECTIVE_PULLS, FEWEST_PULLS

_PULLS_TO_CALIBRATE = 40


def fewest_pulls(estimates: Estimates, checks: Checks) -> int:
    """For anything to converge. Where the thermal noise could check the calibration, it gets the pulls to do so."""
    can_check = "hummer_szabo" in estimates.profiles.curves and checks.not_checked("fluctuations")
    return _PULLS_TO_CALIBRATE if can_check and checks.not_checked("calibration") else FEWEST_PULLS


def judge_delta_f(estimates: Estimates, checks: Checks, target: float) -> dict[str, Estimate]:
    in_doubt = bool(checks.obstacles("energy")) or len(estimates.paired) < fewest_pulls(estimates, checks)
    delta_f = {
        key: Estimate(
            value=number(raw.value),
            low=number(raw.low),
            high=number(raw.high),
            verdict=_delta_f_verdict(raw, estimates.leading, in_doubt, target),
        )
        for key, raw in estimates.delta_f.items()
    }
    if estimates.works.fewest and not estimates.paired.fewest:  # both directions, but at different speeds
        delta_f["bar"] = Estimate(value=estimates.works.bennett.read(), verdict="unreliable")
    return delta_f


def _delta_f_verdict(raw: RawEstimate, leading: RawEstimate, in_doubt: bool, target: float) -> Verdict:
    """An estimate is trusted only as far as it agrees with the leading one."""
    if raw.low > leading.high + target or raw.high < leading.low - target:
        return "unreliable"
    if _is_precise(raw, target) and _is_precise(leading, target) and abs(raw.value - leading.value) <= target:
        return "provisional" if in_doubt else "converged"
    return "provisional" if np.isfinite(raw.low) or raw.effective_pulls >= 2 else "waiting"


def _is_precise(raw: RawEstimate, target: float) -> bool:
    return raw.half_width <= target and raw.effective_pulls >= FEWEST_EFFECTIVE_PULLS


def judge_profiles(
    estimates: Estimates, checks: Checks, delta_f: dict[str, Estimate]
) -> tuple[dict[str, Curve], dict[str, Profile]]:
    """A profile is no surer than the free-energy difference that rests on the same pulls."""
    raw = estimates.profiles
    curves: dict[str, Curve] = {}
    profiles: dict[str, Profile] = {}
    for key, curve in raw.curves.items():
        at_best = delta_f[raw.rests_on[key]].verdict
        if at_best == "converged" and checks.obstacles("shape") and curve.coordinate == "extension":
            at_best = "provisional"
        verdict = raw.profiles[key].verdict
        if verdict != "waiting" and at_best != "converged":
            verdict = at_best
        if verdict != "waiting" and key in checks.follows_histogram:
            verdict = _approximation_verdict(key, verdict, checks)
        curves[key] = replace(curve, at_best=at_best)
        profiles[key] = raw.profiles[key].model_copy(update={"verdict": verdict})
    return curves, profiles


def _approximation_verdict(key: str, verdict: Verdict, checks: Checks) -> Verdict:
    """Only Lucy-Richardson can resolve a sharp barrier. Only the quasi-harmonic profile converges unconfirmed."""
    follows_histogram = checks.follows_histogram[key]
    if follows_histogram is False or (checks.barrier_unresolved and key != "lucy_richardson"):
        return "unreliable"
    if follows_histogram is None and key != "quasi_harmonic" and verdict == "converged":
        return "provisional"
    return verdict


def not_yet(verdict: Verdict, _: Kind) -> Verdict:
    return "provisional" if verdict == "converged" else verdict
