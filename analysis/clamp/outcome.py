"""From a run's counts to its part of the result document: estimates, then checks, then advice."""

from ...estimators.releases.counts import ReleaseCounts
from ...protocol.checks import earned, obstacles
from ...protocol.result import Recommendation
from ..checks.answer import Answer, advice_of, complete, findings_of, unjudged
from ..method import BARRIER_HEIGHT, Outcome
from ..setup import Setup
from .advice import TO_BEGIN, advise, next_clamp, next_towards_range
from .checks.consistency import compare_lags, drift_answer, equilibrium_answer, tether_answer
from .checks.coverage import coverage_findings, overlap_answer
from .checks.noise import fluctuations_answer
from .checks.samples import scale_answer, swapped_columns
from .detail import clamp_detail, clamp_rows
from .profiles import ENOUGH_RELEASES, FittedClamps, Milestone, fit_clamps, history
from .selection import ReleaseSelection, exclusion_findings

NAME = "clamp_release"


def build_outcome(
    selection: ReleaseSelection,
    rows: ReleaseCounts | None,
    milestones: list[Milestone],
    longest_release: int,
    setup: Setup,
    finished: bool,
) -> Outcome:
    """The run's outcome. `rows` is None until a release has been used."""
    releases = 0 if rows is None else int(rows.releases.sum())
    findings = list(exclusion_findings(selection, releases, finished))
    if fault := swapped_columns(selection, releases):
        checks = [answer.check for answer in (fault, *unjudged(NAME, fault))]
        detail = clamp_detail(selection, releases)
        return Outcome(detail=detail, checks=checks, findings=findings + fault.findings, advice=fault.advice)
    if rows is None:
        return Outcome(detail=clamp_detail(selection, releases), findings=findings, advice=[TO_BEGIN])

    # Estimates
    fitted = fit_clamps(rows, setup)
    clamps = clamp_rows(fitted, setup.bin_width, longest_release)

    # Checks, and the verdict that they allow
    answers = _answers(rows, fitted, milestones, setup, finished)
    checks = complete(NAME, [answer.check for answer in answers])
    curves, profile = {}, None
    if fitted.linked.any():
        enough = fitted.clamps.releases.min() >= ENOUGH_RELEASES
        covers_range = next_towards_range(clamps, setup) is None
        at_best = earned("converged" if enough and covers_range else "provisional", "shape", checks)
        curves[NAME] = fitted.curve(setup, at_best)
        profile = curves[NAME].profile(setup.target)

    # Advice: a fault that more releases cannot mend comes alone
    suggestion = next_clamp(fitted, clamps, setup)
    unchecked = fitted.linked.all() and any(check.state == "not_checked" for check in obstacles("shape", checks))
    reason = "It fits every pair of clamps at every lag."
    return Outcome(
        detail=clamp_detail(selection, releases, fitted, clamps, suggestion.advice.position),
        verdict=profile.verdict if profile else "waiting",
        rests_on="shape",
        quotable=[BARRIER_HEIGHT],
        checks=checks,
        findings=[*findings, *findings_of(answers), *coverage_findings(fitted.clamps, setup)],
        advice=advice_of(answers)[:1] or advise(fitted, profile, suggestion, setup, bool(unchecked)),
        profiles={NAME: profile} if profile else {},
        history={NAME: history(milestones, fitted)} if profile else {},
        recommended=Recommendation(profile=NAME, reason=reason) if profile else Recommendation(),
        curves=curves,
    )


def _answers(
    rows: ReleaseCounts, fitted: FittedClamps, milestones: list[Milestone], setup: Setup, finished: bool
) -> list[Answer]:
    """The checks' answers, the likeliest cause first. A wrong scale upsets the others, so they are not made."""
    scale = scale_answer(rows, fitted.clamps, setup)
    if scale.failed:
        return [scale, *unjudged(NAME, scale)]
    linked = bool(fitted.linked.any())
    lags = compare_lags(fitted) if linked else None
    answers = [scale, fluctuations_answer(fitted, lags, setup), overlap_answer(fitted, setup, finished)]
    if not linked:
        return answers
    drift = drift_answer(fitted, milestones, setup)
    return [*answers, drift, tether_answer(fitted, drift, setup), equilibrium_answer(fitted, lags, setup)]
