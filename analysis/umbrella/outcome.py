"""From a run's windows to its part of the result document: estimates, then checks, then advice."""

from dataclasses import replace

from ...protocol.checks import earned
from ...protocol.findings import Finding
from ...protocol.protocols.umbrella import UmbrellaDetail
from ...protocol.result import Recommendation
from ...protocol.units import FORCES
from ..checks.answer import Answer, advice_of, complete, failed, findings_of, unjudged
from ..curve import Curve
from ..method import BARRIER_HEIGHT, Outcome
from ..setup import Setup
from .advice import TO_BEGIN, advise, next_unexplored
from .checks.consistency import feedback_answer
from .checks.left_out import exclusion_findings, sample_findings
from .checks.scale import scatter_too_small, swapped_columns
from .checks.summary import WindowChecks
from .detail import full_detail, plain_detail
from .motion import Motion
from .profiles import estimate_profiles, histories
from .screening import ScreeningLog
from .selection import LOST, WindowSelection
from .tether import ATTACH_MOLECULE
from .used_windows import UsedWindows

_FEWEST_SAMPLES = 50  # in all the windows that are used, before anything is estimated


def build_outcome(
    selection: WindowSelection, log: ScreeningLog, motion: Motion, setup: Setup, finished: bool
) -> Outcome:
    from_instrument = setup.start.units.force in FORCES  # a simulation gives its forces as energy per length
    exclusions = selection.exclusions(from_instrument)
    indices = [index for index, exclusion in enumerate(exclusions) if exclusion is None]
    windows = [selection.windows[index] for index in indices]
    used_samples = sum(window.samples for window in windows)
    fault = swapped_columns(motion) or scatter_too_small(selection.windows, exclusions, log) or feedback_answer(motion)
    if fault is not None:  # the windows mean nothing
        detail = plain_detail(selection.windows, exclusions, setup.kt)
        return _without_estimates([fault, *unjudged("umbrella", fault)], [], detail)
    findings = [*sample_findings(log, used_samples), *exclusion_findings(log, exclusions, used_samples)]
    if used_samples < _FEWEST_SAMPLES:
        detail = plain_detail(selection.windows, exclusions, setup.kt)
        lost = [finding for finding in findings if finding.code == LOST.code]
        return _without_estimates(
            [failed("one_molecule", *lost, advice=ATTACH_MOLECULE)] if lost else [], findings, detail
        )

    # Estimates
    used = UsedWindows(windows, indices, setup)
    estimates = estimate_profiles(used)

    # Checks, and the verdicts that they allow
    checks = WindowChecks(used, estimates, motion)
    answers = checks.answers(log, exclusions, from_instrument, finished)
    states = complete("umbrella", [answer.check for answer in answers])
    findings += [*findings_of(answers), *checks.other_findings()]
    unexplored = next_unexplored(used, selection.latest, finished)
    still_growing = unexplored is not None and not finished
    in_doubt = earned("converged", "shape", states) != "converged" or checks.wide_bins or still_growing
    curves = _limit_verdicts(estimates.curves, checks, in_doubt)
    profiles = {name: curve.profile(setup.target) for name, curve in curves.items()}
    recommended = _recommend(curves, checks)
    best = profiles[recommended.profile] if recommended.profile else None

    # Advice: a fault that more data cannot mend comes alone
    advice = advice_of(answers)[:1]
    if best and not advice:
        has_error = any(finding.severity == "error" for finding in findings)
        advice = list(advise(used, checks, best, unexplored, has_error))
        if best.verdict != "converged" and selection.latest is not None and exclusions[selection.latest] == LOST:
            advice = [ATTACH_MOLECULE]

    return Outcome(
        detail=full_detail(selection.windows, exclusions, used, checks, estimates.gradient_changes),
        verdict=best.verdict if best else "provisional",
        rests_on="shape",
        quotable=[BARRIER_HEIGHT],
        profiles=profiles,
        recommended=recommended,
        checks=states,
        findings=findings,
        advice=advice,
        history=histories(used, curves),
        curves=curves,
    )


def _without_estimates(answers: list[Answer], findings: list[Finding], detail: UmbrellaDetail) -> Outcome:
    findings = findings + [finding for finding in findings_of(answers) if finding not in findings]
    return Outcome(
        detail=detail,
        checks=[answer.check for answer in answers],
        findings=findings,
        advice=advice_of(answers) if findings else [TO_BEGIN],
    )


def _limit_verdicts(curves: dict[str, Curve], checks: WindowChecks, all_in_doubt: bool) -> dict[str, Curve]:
    """The curves, with those that may not converge marked as provisional."""
    limited = {}
    for name, curve in curves.items():
        biased = name == "fluctuation" and not all(checks.gaussian)
        limited[name] = replace(curve, at_best="provisional") if all_in_doubt or biased else curve
    return limited


def _recommend(curves: dict[str, Curve], checks: WindowChecks) -> Recommendation:
    if checks.bridged:
        reason = "The windows do not overlap, and only fluctuation analysis can do without."
        return Recommendation(profile="fluctuation", reason=reason)
    if "wham" in curves:
        reason = "It uses every sample, and assumes no shape for the windows."
        return Recommendation(profile="wham", reason=reason)
    if "fluctuation" in curves:
        reason = "The trap moves along several axes, and only fluctuation analysis follows it."
        return Recommendation(profile="fluctuation", reason=reason)
    return Recommendation()
