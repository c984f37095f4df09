"""Which estimates to quote, and what to do next."""

import numpy as np

from ...protocol.estimate import Estimate, Profile, Verdict
from ...protocol.findings import Advice, Finding
from ...protocol.result import Recommendation
from ...protocol.wording import counted
from ..checks.answer import advice_of
from ..curve import Z95
from ..setup import Setup
from .checks.summary import Checks
from .estimates import Estimates
from .intervals import RawEstimate, gaussian_weight_variance
from .verdicts import fewest_pulls
from .works import DIRECTIONS, FEWEST_PULLS

_MOST_HOLES = 0.05  # the share of the histogram's core that may be empty
_TOO_MANY_PULLS = 10_000  # more than one molecule survives
_FEWEST_TO_PREDICT = 4  # pulls
_SPARE_PULLS = 4  # added to every prediction
# With more pulls than these behind an interval, it shrinks as the root of their number.
_SETTLED_IN_OVERLAP = 10
_SETTLED_EFFECTIVE = 30
_LEAST_OVERLAP = 1e-30  # keeps a prediction finite

# By finding code, what to do about those that belong to no check.
_STEPS = {
    "speed_mismatch": Advice(code="match_speeds", message="Pull at the same speed in both directions."),
    "sparse_sampling": Advice(code="sample_faster", message="Record the force more often, or pull both ways."),
}
_KEEP_PULLING = {"more_pulls", "pull_slower", "add_forward_pulls", "add_reverse_pulls"}


def recommend(estimates: Estimates, checks: Checks, profiles: dict[str, Profile], setup: Setup) -> Recommendation:
    def choose(profile: str, reason: str) -> Recommendation:
        return Recommendation(profile=profile, delta_f=estimates.leading_key, reason=reason)

    along_trap = "minh_adib" if "minh_adib" in profiles else "jarzynski"
    if "hummer_szabo" not in profiles:
        cause = (
            "Too few samples fall in each slice" if setup.stiffness else "With no stiffness the trap cannot be removed"
        )
        return choose(along_trap, f"{cause}, so this is the free energy along the trap position, trap included.")
    if _distorted(checks):
        cause = "The scatter is not the bead's own, which distorts every profile along the extension"
        return choose(along_trap, f"{cause}, so this is the free energy along the trap position, trap included.")
    if checks.barrier_unresolved:
        return choose(
            "hummer_szabo", "It is exact for any spring; the quasi-harmonic profile cannot resolve this barrier."
        )
    histogram = estimates.profiles.curves["hummer_szabo"]
    core = histogram.energy[histogram.in_core()]
    holes = np.isnan(core).mean() if core.size else 1.0
    if holes > _MOST_HOLES and profiles["quasi_harmonic"].verdict in ("provisional", "converged"):
        return choose(
            "quasi_harmonic", "The histogram has holes, and the spring is stiff enough to resolve this profile."
        )
    return choose("hummer_szabo", "It is exact for any spring and uses every sample.")


def _distorted(checks: Checks) -> bool:
    return any(check.name == "fluctuations" and check.state == "failed" for check in checks.listed)


def advise_before_estimates() -> list[Advice]:
    return [Advice(code="more_pulls", message="Waiting for a whole pull over the range, with a tether.")]


def advise_without_pulls(findings: list[Finding]) -> list[Advice]:
    if all(finding.severity == "info" for finding in findings):
        return advise_before_estimates()
    return [Advice(code="use_hopping", message="Analyse these samples with the protocol hopping.")]


def advise(
    estimates: Estimates, checks: Checks, findings: list[Finding], verdict: Verdict, profile: Profile, target: float
) -> list[Advice]:
    """`verdict` is the leading estimate's, and `profile` the recommended one."""
    advice = advice_of(checks.answers) + [_STEPS[finding.code] for finding in findings if finding.code in _STEPS]
    if verdict == "converged":
        advice.append(_stop(len(estimates.paired), estimates.leading, profile, _distorted(checks), target))
    elif _more_pulls_can_help(estimates, checks, findings, target):
        advice += _next_pulls(estimates, findings, fewest_pulls(estimates, checks), target)
    return advice


def advise_on_folding(
    advice: list[Advice], delta_g0: Estimate, verdict: Verdict, checks: Checks, pulls: int, target: float
) -> list[Advice]:
    """`advice` is that for the whole system's free energy. Once the folding free energy leads, it decides."""
    half = np.nan if delta_g0.high is None or delta_g0.value is None else delta_g0.high - delta_g0.value
    others = [earlier for earlier in advice if earlier.code != "stop"]
    if verdict == "converged":
        stop = Advice(code="stop", message=f"The folding free energy is known to ± {half:.2g} kT.")
        return [*(earlier for earlier in others if earlier.code not in _KEEP_PULLING), stop]
    if len(others) < len(advice) and half > target and not checks.obstacles("energy"):
        more = _two_digits(max(pulls * ((half / target) ** 2 - 1), 0.1 * pulls, 2))
        message = f"About {more} more pulls should bring the folding free energy to ± {target:g} kT."
        return [*others, Advice(code="more_pulls", message=message, count=more)]
    if not others and not checks.obstacles("energy"):
        message = (
            "The folding free energy needs both branches, seen clearly. Pull further to either side of the rip and "
            "sample faster, and see the findings."
        )
        return [Advice(code="widen_range", message=message)]
    return others


def advise_after_break(
    advice: list[Advice], latest_code: str | None, chosen: int | None, molecules: int
) -> list[Advice]:
    """No more pulls can be made on a molecule that is gone. `latest_code` is that of the run's latest pull."""
    if latest_code == "tether_lost":
        step = Advice(code="new_molecule", message="The tether broke. Catch a new molecule; it is analysed by itself.")
    elif chosen is not None and chosen < molecules - 1:
        step = Advice(code="new_molecule", message="This molecule is gone. The latest one is the last in the list.")
    else:
        return advice
    return [step, *(earlier for earlier in advice if earlier.code not in {*_KEEP_PULLING, "new_molecule"})]


def _more_pulls_can_help(estimates: Estimates, checks: Checks, findings: list[Finding], target: float) -> bool:
    """Of the checks, they can mend only a want of overlap."""
    needs_other_step = any(answer.failed and answer.advice for answer in checks.answers)
    stuck = any(finding.code == "stuck_sensor" and finding.severity == "error" for finding in findings)
    return not (needs_other_step or stuck or estimates.corrections.systematic(estimates.leading_key) >= target)


def _next_pulls(estimates: Estimates, findings: list[Finding], fewest: int, target: float) -> list[Advice]:
    """For a run whose leading estimate has not converged."""
    works, count = estimates.paired, len(estimates.paired)
    if count < _FEWEST_TO_PREDICT or not np.isfinite(estimates.leading.half_width):
        return [Advice(code="more_pulls", message="Keep pulling: it is too early to say how many pulls are needed.")]
    needed = _pulls_needed(estimates, target)
    if needed < fewest > count:
        message = f"About {counted(fewest - count, 'more pull')} should let the thermal noise check the calibration."
        return [Advice(code="more_pulls", message=message, count=fewest - count)]
    advice: list[Advice] = []
    lopsided = works.fewest < count / 5
    if len(estimates.weights.strays) > count / 4:
        advice.append(Advice(code="widen_range", message="Many pulls end before the molecule has crossed; go further."))
    elif lopsided and needed > 2 * FEWEST_PULLS:
        scarce = DIRECTIONS[-works.commoner_sign]
        message = f"Add {scarce} pulls at the same speed: with both directions far fewer pulls are needed."
        advice.append(Advice(code=f"add_{scarce}_pulls", message=message))
    if needed - count > _TOO_MANY_PULLS:
        message = f"No feasible number of pulls reaches ± {target:g} kT at this speed. Pull more slowly."
        advice.append(Advice(code="pull_slower", message=message))
    elif any(finding.code == "no_overlap" for finding in findings):
        message = f"Pull more slowly: at this speed ± {target:g} kT would take {_two_digits(needed)} pulls or more."
        advice.append(Advice(code="pull_slower", message=message))
    else:
        more = _two_digits(max(needed - count, 0.1 * count, 2))  # fewer would make no difference
        split = ", half in each direction," if estimates.leading_key == "bar" else ""
        message = f"About {more} more pulls{split} should reach ± {target:g} kT."
        advice.append(Advice(code="more_pulls", message=message, count=more))
    return advice


def _pulls_needed(estimates: Estimates, target: float) -> float:
    """How many pulls in all, both directions counted, bring the leading estimate's half-width to `target` (kT)."""
    works, leading = estimates.paired, estimates.leading
    if estimates.leading_key == "bar":
        # Few pulls in the overlap say little about it, so lean on what Gaussian work with this hysteresis has.
        weight = works.pulls_in_overlap / (works.pulls_in_overlap + 2)
        measured, gaussian = max(works.bennett.overlap, _LEAST_OVERLAP), _gaussian_overlap(works.hysteresis / 2)
        overlap = measured**weight * gaussian ** (1 - weight)
        # With n / 2 pulls each way, var(dA) = 4 (1 / overlap - 1) / n.
        needed = 4 * (1 / overlap - 1) * (Z95 / target) ** 2
        settled = works.pulls_in_overlap > _SETTLED_IN_OVERLAP
    else:
        # var(dA) = (exp(var(W)) - 1) / n, and the quarter makes room for the average's bias.
        variance = works.of(works.commoner_sign).var(ddof=1)
        needed = gaussian_weight_variance(variance) * (Z95 / target + 0.25) ** 2
        settled = leading.effective_pulls > _SETTLED_EFFECTIVE
    if settled and leading.half_width > 0:
        needed = len(works) * (leading.half_width / target) ** 2
    return max(needed + _SPARE_PULLS, FEWEST_PULLS)


def _gaussian_overlap(dissipation: float) -> float:
    """`Bennett.overlap` for many pulls of Gaussian work, whose variance is twice the dissipation (kT).

    It is the integral of sqrt(p_forward p_reverse) / cosh(w / 2) over w = W - dA.
    """
    dissipation = max(dissipation, 1e-3)
    reach = min(12 * np.sqrt(dissipation), 40)  # kT: beyond it, the one factor or the other has vanished
    work = np.linspace(-1, 1, 201) * reach
    density = np.exp(-(work**2) / (4 * dissipation) - dissipation / 4) / np.sqrt(4 * np.pi * dissipation)
    integral = (density / np.cosh(work / 2)).sum() * (work[1] - work[0])
    return float(np.clip(integral, _LEAST_OVERLAP, 1))


def _stop(pulls: int, leading: RawEstimate, profile: Profile, distorted: bool, target: float) -> Advice:
    message = f"The free-energy difference is known to ± {leading.half_width:.2g} kT"
    if distorted:
        return Advice(code="stop", message=f"{message}. No amount of these data gives the barrier; see the findings.")
    if profile.verdict == "converged":
        name = "the profile along the trap" if profile.coordinate == "trap" else "the profile"
        return Advice(code="stop", message=f"{message}, and {name} to ± {target:g} kT.")
    x, energy, band_top = np.array([profile.x, profile.energy, profile.high], dtype=float)
    low, high = profile.core or (np.inf, np.inf)
    widest = (band_top - energy)[(x >= low) & (x <= high)].max(initial=0)
    if widest > target:
        more = _two_digits(max(pulls * ((widest / target) ** 2 - 1), 2))
        return Advice(
            code="stop", message=f"{message}. For the whole profile to that precision, add about {more} pulls."
        )
    return Advice(code="stop", message=f"{message}. The profile is still provisional; see its holes and the findings.")


def _two_digits(count: float) -> int:
    return int(float(f"{np.ceil(count):.2g}"))
