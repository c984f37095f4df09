"""What to do next, and how many more pulls that takes."""

import numpy as np

from ...protocol.common_findings import FORCE_FEEDBACK, NEW_MOLECULE, SAMPLE_FASTER, STOP, STUCK_SENSOR, USE_HOPPING
from ...protocol.estimate import Profile
from ...protocol.findings import Advice, AdviceType, Finding
from ...protocol.wording import say
from ..checks.answer import advice_of
from ..curve import Z95
from ..molecule.folding import CHAIN_MISMATCH
from .checks import TRAP_UNKNOWN, Checks
from .checks.molecule import RIPS_OUTSIDE_RANGE, WIDEN_RANGE
from .checks.samples import TRAP_AT_REST
from .checks.work import NO_OVERLAP, SPARSE_SAMPLING, SPEED_MISMATCH
from .estimates import Estimates
from .estimates.delta_f import gaussian_weight_variance, student_95
from .estimates.free_energy import WorkEstimates
from .estimates.works import FEWEST_PULLS
from .stream.ramp import DIRECTIONS
from .verdicts import Verdicts, fewest_pulls, half_width

_TOO_MANY_PULLS = 10_000  # more than one molecule survives
_FEWEST_TO_PREDICT = 4  # pulls
_SPARE_PULLS = 4  # added to every prediction
_MARGIN = 1.3  # on a prediction, which is itself uncertain and would otherwise fall short half the time
# With more pulls than these behind an interval, it shrinks as the root of their number.
_SETTLED_IN_OVERLAP = 10
_SETTLED_EFFECTIVE = 30
_LEAST_OVERLAP = 1e-30  # keeps a prediction finite
_WORKABLE_HYSTERESIS = 5.0  # kT a cycle, at which about a hundred pulls give a free energy
_MOST_SLOWING = 30  # times: slower pulls would outlast a tether
_ENOUGH_TO_SEE_BRANCHES = 20  # pulls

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
QUOTE_KINETICS = AdviceType(
    "quote_kinetics",
    "No practical speed brings these pulls near equilibrium. Quote the rip forces, and any distances to the barrier.",
)
CHECK_CHAIN = AdviceType("check_chain", "Check the `chain`: it does not fit the step, which more pulls cannot mend.")
MOVE_RANGE = AdviceType("move_range", "Set a `range` that takes in the rips, to get the folding free energy.")
GIVE_STIFFNESS = AdviceType("give_stiffness", "Set the stiffness to get free energies from these pulls.")

_KEEP_PULLING = {advice.code for advice in (MORE_PULLS, PULL_SLOWER, *ADD_PULLS.values())}
_USE_HOPPING = USE_HOPPING("Analyse these samples with the protocol hopping.")
_SHOW_BOTH_BRANCHES = WIDEN_RANGE(
    "The folding free energy needs both branches, seen clearly. Pull further to either side of the rip and sample "
    "faster, and see the findings."
)
_CROSS_THE_RANGE = WIDEN_RANGE(
    "Many pulls end before the molecule has crossed; go further, or narrow a `range` that reaches beyond their turns."
)
# By finding code, what to do about the warnings that belong to no check.
_STEPS = {
    CHAIN_MISMATCH.code: CHECK_CHAIN(),
    RIPS_OUTSIDE_RANGE.code: MOVE_RANGE(),
    SPEED_MISMATCH.code: MATCH_SPEEDS(),
    SPARSE_SAMPLING.code: SAMPLE_FASTER("Record the force more often, or pull both ways."),
    TRAP_AT_REST.code: _USE_HOPPING,
    FORCE_FEEDBACK.code: _USE_HOPPING,
}


def advise(estimates: Estimates, checks: Checks, verdicts: Verdicts, target: float) -> list[Advice]:
    """The cure for each fault, and then what the leading number needs, unless a fault would make that useless."""
    no_overlap = checks.found(NO_OVERLAP)  # then only the free energy needs the end states, and it is out of reach
    answers = [answer for answer in checks.answers if not (no_overlap and answer.check.name == "end_states")]
    cures = advice_of(answers) + _steps_for(checks.findings)
    delta_g0 = verdicts.folding and verdicts.folding.delta_g0
    if checks.found(RIPS_OUTSIDE_RANGE) or checks.found(CHAIN_MISMATCH):
        return cures
    if verdicts.run == "converged":
        if delta_g0:
            stop = STOP("The folding free energy is known to ± {half_width:.2g kT}.", half_width=half_width(delta_g0))
            return [*cures, stop]
        return [*cures, _stop(estimates.work, checks, verdicts.profiles[verdicts.recommended.profile or ""], target)]
    stuck = any(finding.code == STUCK_SENSOR.code and finding.severity == "error" for finding in checks.findings)
    if stuck or any(answer.failed and answer.advice for answer in answers):
        return cures
    if no_overlap:
        return [*cures, _towards_overlap(estimates)]
    corrections = estimates.work.corrections
    if corrections.systematic(estimates.work.leading_key) - corrections.drift >= target:  # no pulls shrink this bias
        return cures
    reach = half_width(delta_g0) if delta_g0 else estimates.work.leading.half_width
    if delta_g0 and not estimates.molecule.clearly_seen and len(estimates.work.paired) >= _ENOUGH_TO_SEE_BRANCHES:
        return [*cures, _SHOW_BOTH_BRANCHES]
    return cures + _next_pulls(estimates.work, checks, reach, target)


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


def _towards_overlap(estimates: Estimates) -> Advice:
    """How much slower to pull, if any practical speed would do.

    At best the hysteresis falls in step with the speed. Over a barrier it falls only with the speed's logarithm: by
    Bell's law each factor of e moves a rip's force by kT / x, and so its work by step / x.
    """
    hysteresis, folding = estimates.work.paired.hysteresis, estimates.molecule.folding
    log_slower = np.log(hysteresis / _WORKABLE_HYSTERESIS)
    if steps := [rip.step for rips in estimates.unjudged.rips.values() for rip in rips]:
        step, distances = np.median(steps), (folding.x_unfold.value, folding.x_fold.value) if folding else (None, None)
        fall = sum(step / x if x and x > 0 else 2 for x in distances)  # kT; an unknown barrier is taken to be midway
        log_slower = max(log_slower, (hysteresis - _WORKABLE_HYSTERESIS) / fall)
    if log_slower > np.log(_MOST_SLOWING):
        return QUOTE_KINETICS()
    template = "Pull about {times} times more slowly, since more pulls at this speed will hardly help."
    return PULL_SLOWER(template, times=_two_digits(max(np.exp(log_slower), 2)))


def _next_pulls(estimates: WorkEstimates, checks: Checks, reach: float, target: float) -> list[Advice]:
    """The pulls to make, where the leading number's interval has the half-width `reach` (kT)."""
    works, count, fewest = estimates.paired, len(estimates.paired), fewest_pulls(estimates, checks)
    if count < _FEWEST_TO_PREDICT or not np.isfinite(reach):
        return [MORE_PULLS("Keep pulling: it is too early to say how many pulls are needed.")]
    needed = _pulls_needed(estimates, reach, target)
    if needed < fewest > count:
        template = "About {count:# more pull} should let the thermal noise check the calibration."
        return [MORE_PULLS(template, count=fewest - count)]
    advice: list[Advice] = []
    lopsided = works.fewest < count / 5
    if len(estimates.weights.non_crossing) > count / 4:
        advice.append(_CROSS_THE_RANGE)
    elif lopsided and needed > 2 * FEWEST_PULLS:
        advice.append(ADD_PULLS[-works.commoner_sign]())
    if needed - count > _TOO_MANY_PULLS:
        template = "No feasible number of pulls reaches ± {target:g kT} at this speed. Pull more slowly."
        return [*advice, PULL_SLOWER(template, target=target)]
    attempts = len(estimates.weighted) / count  # for each pull that crosses
    more = _two_digits(attempts * max(needed - count, 0.1 * count, 2))  # fewer would make no difference
    split = ", half in each direction," if estimates.leading_key == "bar" else ""
    template = "About {count} more pulls{split} should reach ± {target:g kT}."
    return [*advice, MORE_PULLS(template, count=more, split=split, target=target)]


def _pulls_needed(estimates: WorkEstimates, reach: float, target: float) -> float:
    """How many pulls in all, both directions counted, bring the half-width `reach` within `target` in most runs."""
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
    # The interval also holds the drift's doubt. It shrinks as the root of the count, and Student's factor with it.
    by_interval = len(works) * (reach / target * Z95 / student_95(leading.effective_pulls - 1)) ** 2
    needed = by_interval if settled else max(needed, by_interval)
    return max(_MARGIN * needed + _SPARE_PULLS, FEWEST_PULLS)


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
