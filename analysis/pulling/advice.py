"""What to do next, and how many more pulls that takes."""

import numpy as np

from ...protocol.common_findings import FORCE_FEEDBACK, NEW_MOLECULE, SAMPLE_FASTER, STOP, STUCK_SENSOR, USE_HOPPING
from ...protocol.estimate import Estimate, Profile, Verdict
from ...protocol.findings import Advice, AdviceType, Finding
from ...protocol.wording import say
from ..checks.answer import advice_of
from ..curve import Z95
from .checks import TRAP_UNKNOWN, Checks
from .checks.molecule import WIDEN_RANGE
from .checks.samples import TRAP_AT_REST
from .checks.work import NO_OVERLAP, SPARSE_SAMPLING, SPEED_MISMATCH
from .estimates.delta_f import gaussian_weight_variance
from .estimates.free_energy import WorkEstimates
from .estimates.works import FEWEST_PULLS
from .stream.ramp import DIRECTIONS
from .verdicts import Verdicts, fewest_pulls

_TOO_MANY_PULLS = 10_000  # more than one molecule survives
_FEWEST_TO_PREDICT = 4  # pulls
_SPARE_PULLS = 4  # added to every prediction
# With more pulls than these behind an interval, it shrinks as the root of their number.
_SETTLED_IN_OVERLAP = 10
_SETTLED_EFFECTIVE = 30
_LEAST_OVERLAP = 1e-30  # keeps a prediction finite

MORE_PULLS = AdviceType(
    "more_pulls",
    "Make about `count` more pulls.",
    needs_data=True,
    ended_without_count="The run has ended with too few usable pulls to say how many more are needed.",
)
PULL_SLOWER = AdviceType(
    "pull_slower", "Pull more slowly, since no practical number of pulls will do at this speed.", needs_data=True
)
ADD_PULLS = {
    sign: AdviceType(
        f"add_{direction}_pulls",
        f"Add {direction} pulls at the same speed: with both directions far fewer pulls are needed.",
        needs_data=True,
    )
    for sign, direction in DIRECTIONS.items()
}
MATCH_SPEEDS = AdviceType("match_speeds", "Pull at the same speed in both directions.")
GIVE_STIFFNESS = AdviceType("give_stiffness", "Set the stiffness to get free energies from these pulls.")

_KEEP_PULLING = {advice.code for advice in (MORE_PULLS, PULL_SLOWER, *ADD_PULLS.values())}
_USE_HOPPING = USE_HOPPING("Analyse these samples with the protocol hopping.")
# By finding code, what to do about the warnings that belong to no check.
_STEPS = {
    SPEED_MISMATCH.code: MATCH_SPEEDS(),
    SPARSE_SAMPLING.code: SAMPLE_FASTER("Record the force more often, or pull both ways."),
    TRAP_AT_REST.code: _USE_HOPPING,
    FORCE_FEEDBACK.code: _USE_HOPPING,
}


def advise(estimates: WorkEstimates, checks: Checks, verdicts: Verdicts, target: float) -> list[Advice]:
    advice = advice_of(checks.answers) + _steps_for(checks.findings)
    if verdicts.delta_f[estimates.leading_key].verdict == "converged":
        advice.append(_stop(estimates, checks, verdicts.profiles[verdicts.recommended.profile or ""], target))
    elif _more_pulls_can_help(estimates, checks, target):
        advice += _next_pulls(estimates, checks, target)
    if verdicts.folding and (delta_g0 := verdicts.folding.delta_g0):
        return _advise_on_folding(advice, delta_g0, verdicts.run, checks, len(estimates.paired), target)
    return advice


def advise_without_estimates(checks: Checks) -> list[Advice]:
    if advice := advice_of(checks.answers) or _steps_for(checks.findings):
        return advice
    if checks.found(TRAP_UNKNOWN):
        return [GIVE_STIFFNESS()]
    return [MORE_PULLS("Waiting for a whole pull over the range, with a tether.")]


def advise_new_molecule(latest_code: str | None, chosen: int | None, molecules: int) -> Advice | None:
    """Advice for a described molecule that is gone. `latest_code` is the reason to leave the run's latest pull out."""
    if latest_code == "tether_lost":
        return NEW_MOLECULE("The tether broke. Catch a new molecule; it is analysed by itself.")
    if chosen is not None and chosen < molecules - 1:
        return NEW_MOLECULE("This molecule is gone. The latest one is the last in the list.")
    return None


def in_place_of_pulling(step: Advice, advice: list[Advice]) -> list[Advice]:
    """`step`, and then the rest of the `advice` apart from any call for more pulls."""
    return [step, *(other for other in advice if other.code not in {*_KEEP_PULLING, step.code})]


def _steps_for(findings: list[Finding]) -> list[Advice]:
    return [_STEPS[finding.code] for finding in findings if finding.code in _STEPS and finding.severity != "info"]


def _advise_on_folding(
    advice: list[Advice], delta_g0: Estimate, verdict: Verdict, checks: Checks, pulls: int, target: float
) -> list[Advice]:
    """The `advice` for the whole system's free energy, revised because the folding free energy leads."""
    half = np.nan if delta_g0.high is None or delta_g0.value is None else delta_g0.high - delta_g0.value
    others = [earlier for earlier in advice if earlier.code != STOP.code]
    if verdict == "converged":
        stop = STOP("The folding free energy is known to ± {half_width:.2g kT}.", half_width=half)
        return [*(earlier for earlier in others if earlier.code not in _KEEP_PULLING), stop]
    if len(others) < len(advice) and half > target and not checks.obstacles("energy"):
        more = _two_digits(max(pulls * ((half / target) ** 2 - 1), 0.1 * pulls, 2))
        template = "About {count} more pulls should bring the folding free energy to ± {target:g kT}."
        return [*others, MORE_PULLS(template, count=more, target=target)]
    if not others and not checks.obstacles("energy"):
        template = (
            "The folding free energy needs both branches, seen clearly. Pull further to either side of the rip and "
            "sample faster, and see the findings."
        )
        return [WIDEN_RANGE(template)]
    return others


def _more_pulls_can_help(estimates: WorkEstimates, checks: Checks, target: float) -> bool:
    """More pulls can mend a want of overlap, but no other failed check and no systematic error."""
    needs_other_step = any(answer.failed and answer.advice for answer in checks.answers)
    stuck = any(finding.code == STUCK_SENSOR.code and finding.severity == "error" for finding in checks.findings)
    return not (needs_other_step or stuck or estimates.corrections.systematic(estimates.leading_key) >= target)


def _next_pulls(estimates: WorkEstimates, checks: Checks, target: float) -> list[Advice]:
    """The pulls to make in a run whose leading estimate has not converged."""
    works, count, fewest = estimates.paired, len(estimates.paired), fewest_pulls(estimates, checks)
    if count < _FEWEST_TO_PREDICT or not np.isfinite(estimates.leading.half_width):
        return [MORE_PULLS("Keep pulling: it is too early to say how many pulls are needed.")]
    needed = _pulls_needed(estimates, target)
    if needed < fewest > count:
        template = "About {count:# more pull} should let the thermal noise check the calibration."
        return [MORE_PULLS(template, count=fewest - count)]
    advice: list[Advice] = []
    lopsided = works.fewest < count / 5
    if len(estimates.weights.non_crossing) > count / 4:
        advice.append(WIDEN_RANGE("Many pulls end before the molecule has crossed; go further."))
    elif lopsided and needed > 2 * FEWEST_PULLS:
        advice.append(ADD_PULLS[-works.commoner_sign]())
    if needed - count > _TOO_MANY_PULLS:
        template = "No feasible number of pulls reaches ± {target:g kT} at this speed. Pull more slowly."
        return [*advice, PULL_SLOWER(template, target=target)]
    if checks.found(NO_OVERLAP):
        template = "Pull more slowly: at this speed ± {target:g kT} would take {pulls} pulls or more."
        return [*advice, PULL_SLOWER(template, target=target, pulls=_two_digits(needed))]
    more = _two_digits(max(needed - count, 0.1 * count, 2))  # fewer would make no difference
    split = ", half in each direction," if estimates.leading_key == "bar" else ""
    template = "About {count} more pulls{split} should reach ± {target:g kT}."
    return [*advice, MORE_PULLS(template, count=more, split=split, target=target)]


def _pulls_needed(estimates: WorkEstimates, target: float) -> float:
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


def _stop(estimates: WorkEstimates, checks: Checks, profile: Profile, target: float) -> Advice:
    """The reason to stop, and what is still wanting in the recommended `profile`."""
    precise = say(
        "The free-energy difference is known to ± {half_width:.2g kT}", half_width=estimates.leading.half_width
    )
    if checks.state("fluctuations") == "failed":
        return STOP(precise + ". No amount of these data gives the barrier; see the findings.")
    if profile.verdict == "converged":
        name = "the profile along the trap" if profile.coordinate == "trap" else "the profile"
        return STOP(precise + say(", and {name} to ± {target:g kT}.", name=name, target=target))
    x, energy, band_top = np.array([profile.x, profile.energy, profile.high], dtype=float)
    low, high = profile.core or (np.inf, np.inf)
    widest = (band_top - energy)[(x >= low) & (x <= high)].max(initial=0)
    if widest > target:
        more = _two_digits(max(len(estimates.paired) * ((widest / target) ** 2 - 1), 2))
        return STOP(precise + say(". For the whole profile to that precision, add about {pulls} pulls.", pulls=more))
    return STOP(precise + ". The profile is still provisional; see its holes and the findings.")


def _two_digits(count: float) -> int:
    return int(float(f"{np.ceil(count):.2g}"))
