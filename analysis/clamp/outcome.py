"""From a run's counts to its part of the result document: estimates, then checks, then advice."""

from ...estimators.releases.counts import ReleaseCounts
from ...protocol.checks import earned, obstacles
from ...protocol.result import Recommendation
from ..checks.answer import advice_of, complete, findings_of, unjudged
from ..method import BARRIER_HEIGHT, Outcome
from ..setup import Setup
from .advice import advice_to_begin, advise, next_clamp, next_towards_range
from .checks.coverage import ENOUGH_RELEASES
from .checks.exclusions import exclusion_findings
from .checks.scale import swapped_columns
from .checks.summary import fit_answers, other_findings
from .detail import add_estimates, plain_detail
from .history import Milestone, history
from .profiles import fit_clamps
from .selection import ReleaseSelection

NAME = "clamp_release"


def build_outcome(
    selection: ReleaseSelection,
    rows: ReleaseCounts | None,
    milestones: list[Milestone],
    longest_release: int,
    setup: Setup,
    finished: bool,
) -> Outcome:
    """`rows` is None until a release has been used."""
    detail = plain_detail(selection, used_releases=0 if rows is None else int(rows.releases.sum()))
    findings = list(exclusion_findings(selection, detail.releases, finished))
    if fault := swapped_columns(selection, detail.releases):
        checks = [answer.check for answer in (fault, *unjudged(NAME, fault))]
        return Outcome(detail=detail, checks=checks, findings=findings + fault.findings, advice=fault.advice)
    if rows is None:
        return Outcome(detail=detail, findings=findings, advice=[advice_to_begin()])

    # Estimates
    fitted = fit_clamps(rows, setup)
    add_estimates(detail, fitted, setup.bin_width, longest_release)

    # Checks, and the verdict that they allow
    answers = fit_answers(rows, fitted, milestones, setup, finished)
    checks = complete(NAME, [answer.check for answer in answers])
    curves, profile = {}, None
    if fitted.linked.any():
        enough = fitted.clamps.releases.min() >= ENOUGH_RELEASES
        covers_range = next_towards_range(detail.clamps, setup) is None
        at_best = earned("converged" if enough and covers_range else "provisional", "shape", checks)
        curves[NAME] = fitted.curve(setup, at_best)
        profile = curves[NAME].profile(setup.target)

    # Advice: a fault that more releases cannot mend comes alone
    suggestion = next_clamp(fitted, detail.clamps, setup)
    detail.next_clamp = suggestion.advice.position
    unchecked = fitted.linked.all() and any(check.state == "not_checked" for check in obstacles("shape", checks))
    reason = "It fits every pair of clamps at every lag."
    return Outcome(
        detail=detail,
        verdict=profile.verdict if profile else "waiting",
        rests_on="shape",
        quotable=[BARRIER_HEIGHT],
        checks=checks,
        findings=[*findings, *findings_of(answers), *other_findings(fitted, setup)],
        advice=advice_of(answers)[:1] or advise(fitted, profile, suggestion, setup, bool(unchecked)),
        profiles={NAME: profile} if profile else {},
        history={NAME: history(milestones, fitted)} if profile else {},
        recommended=Recommendation(profile=NAME, reason=reason) if profile else Recommendation(),
        curves=curves,
    )
