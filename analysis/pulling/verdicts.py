"""The verdict on each estimate, from its interval and the checks, and which estimates to quote."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...protocol.declaration import with_estimates_judged, with_verdict_judged
from ...protocol.estimate import Estimate, Profile, Verdict, number
from ...protocol.folding import Folding
from ...protocol.result import Recommendation
from ..curve import Curve
from ..document import judge_by
from ..setup import Setup
from .checks import Checks
from .checks.approximations import BARRIER_UNRESOLVED
from .estimates import Estimates
from .estimates.delta_f import DELTA_F_KEYS, RawEstimate, student_95
from .estimates.free_energy import WorkEstimates
from .estimates.works import FEWEST_EFFECTIVE_PULLS, FEWEST_PULLS
from .stream import Pulls

_PULLS_TO_CALIBRATE = 40
_MOST_HOLES = 0.05  # the share of the histogram's core that may be empty
_FORCE_PRECISION = 0.04  # a mean rip force's converged half-width, as a share of it for each kT of the target


@dataclass(frozen=True)
class Verdicts:
    """One molecule's estimates with their verdicts. `run` is that of the estimate which leads.

    `landscape_curves` holds, by its key, the one curve that the wells and the barrier are read from.
    """

    run: Verdict = "waiting"
    delta_f: dict[str, Estimate] = field(default_factory=lambda: {key: Estimate() for key in DELTA_F_KEYS})
    profiles: dict[str, Profile] = field(default_factory=dict)
    folding: Folding | None = None
    recommended: Recommendation = field(default_factory=Recommendation)
    landscape_curves: dict[str, Curve] = field(default_factory=dict)


def judge_estimates(estimates: Estimates, checks: Checks, setup: Setup) -> Verdicts:
    """The folding free energy leads where there is one, and otherwise the whole system's free-energy difference."""
    work, folding = estimates.work, estimates.molecule.folding
    too_few = len(work.paired) < fewest_pulls(work, checks)
    delta_f = _judge_delta_f(work, too_few or bool(checks.obstacles("energy")), setup.target)
    curves, profiles = _judge_profiles(work, checks, delta_f)
    if folding and too_few:
        folding = with_estimates_judged(
            folding, lambda verdict, _: "provisional" if verdict == "converged" else verdict
        )
    leading = (folding and folding.delta_g0) or delta_f[work.leading_key]
    run = judge_by(checks.listed, checks.findings)(leading.verdict, "energy")

    best, reason = _best_profile(work, checks, profiles, setup)
    recommended = Recommendation(profile=best, delta_f=work.leading_key, reason=reason)
    landscape_from = "hummer_szabo" if curves[best].coordinate == "trap" and "hummer_szabo" in curves else best
    return Verdicts(run, delta_f, profiles, folding, recommended, {landscape_from: curves[landscape_from]})


def judge_without_trap(pulls: Pulls) -> Verdicts:
    """A run with no trap position has no work, so it never converges."""
    return Verdicts("provisional" if pulls.ramps else "waiting")


def judge_molecule_row(verdicts: Verdicts, checks: Checks) -> tuple[Estimate, Folding | None]:
    """A molecule's numbers in the list of molecules, held to its own checks rather than to the described one's."""
    judge = judge_by(checks.listed, checks.findings)
    delta_f = verdicts.delta_f.get(verdicts.recommended.delta_f or "", Estimate())
    return with_verdict_judged(delta_f, judge, "energy"), verdicts.folding and with_estimates_judged(
        verdicts.folding, judge
    )


def judge_mean_force(forces: np.ndarray, zero_error: float, biased: bool, target: float) -> Estimate:
    """The mean of rip forces (pN), with Student's interval and the force's zero known to `zero_error` (pN).

    A `biased` mean never converges.
    """
    mean = float(forces.mean())
    if forces.size < 2:
        return Estimate(value=mean, verdict="provisional")
    half = float(np.hypot(student_95(forces.size - 1) * forces.std(ddof=1) / np.sqrt(forces.size), zero_error))
    precise = forces.size >= FEWEST_PULLS and 0 < half <= _FORCE_PRECISION * target * abs(mean)
    verdict: Verdict = "converged" if precise and not biased else "provisional"
    return Estimate(value=mean, low=mean - half, high=mean + half, verdict=verdict)


def half_width(estimate: Estimate) -> float:
    """How far an interval reaches on its longer side; NaN where there is none."""
    value, low, high = np.array([estimate.value, estimate.low, estimate.high], dtype=float)
    return float(np.maximum(value - low, high - value))


def fewest_pulls(estimates: WorkEstimates, checks: Checks) -> int:
    """The pulls that anything needs to converge: more where the thermal noise could yet check the calibration."""
    unchecked = checks.state("fluctuations") == checks.state("calibration") == "not_checked"
    return _PULLS_TO_CALIBRATE if unchecked and "hummer_szabo" in estimates.profiles.curves else FEWEST_PULLS


def _judge_delta_f(estimates: WorkEstimates, in_doubt: bool, target: float) -> dict[str, Estimate]:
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


def _judge_profiles(
    estimates: WorkEstimates, checks: Checks, delta_f: dict[str, Estimate]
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
    if follows_histogram is False or (checks.found(BARRIER_UNRESOLVED) and key != "lucy_richardson"):
        return "unreliable"
    if follows_histogram is None and key != "quasi_harmonic" and verdict == "converged":
        return "provisional"
    return verdict


def _best_profile(
    estimates: WorkEstimates, checks: Checks, profiles: dict[str, Profile], setup: Setup
) -> tuple[str, str]:
    """The key of the profile to quote, and the reason."""
    if "hummer_szabo" not in profiles or checks.state("fluctuations") == "failed":
        if "hummer_szabo" in profiles:
            cause = "The scatter is not the bead's own, which distorts every profile along the extension"
        elif setup.stiffness:
            cause = "Too few samples fall in each slice"
        else:
            cause = "With no stiffness the trap cannot be removed"
        along_trap = "minh_adib" if "minh_adib" in profiles else "jarzynski"
        return along_trap, f"{cause}, so this is the free energy along the trap position, trap included."
    if checks.found(BARRIER_UNRESOLVED):
        return "hummer_szabo", "It is exact for any spring; the quasi-harmonic profile cannot resolve this barrier."
    histogram = estimates.profiles.curves["hummer_szabo"]
    core = histogram.energy[histogram.in_core()]
    holes = np.isnan(core).mean() if core.size else 1.0
    if holes > _MOST_HOLES and profiles["quasi_harmonic"].verdict in ("provisional", "converged"):
        return "quasi_harmonic", "The histogram has holes, and the spring is stiff enough to resolve this profile."
    return "hummer_szabo", "It is exact for any spring and uses every sample."
