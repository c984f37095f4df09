"""Every check on the fitted clamps."""

from collections.abc import Iterator

from ....estimators.releases.counts import ReleaseCounts
from ....protocol.findings import Finding
from ...checks.answer import Answer, unjudged
from ...setup import Setup
from ..history import Milestone
from ..profiles import FittedClamps
from .consistency import compare_lags, drift_answer, equilibrium_answer
from .coverage import overlap_answer, too_few_findings
from .noise import fluctuations_answer
from .samples import far_sample_findings
from .scale import scale_answer
from .tether import tether_answer


def fit_answers(
    rows: ReleaseCounts, fitted: FittedClamps, milestones: list[Milestone], setup: Setup, finished: bool
) -> list[Answer]:
    """The likeliest cause comes first. A wrong scale upsets every other check, so they are not made."""
    scale = scale_answer(rows, fitted.clamps, setup)
    if scale.failed:
        return [scale, *unjudged("clamp_release", scale)]
    linked = bool(fitted.linked.any())
    lags = compare_lags(fitted) if linked else None
    answers = [scale, fluctuations_answer(fitted, lags, setup), overlap_answer(fitted, setup, finished)]
    if not linked:
        return answers
    drift = drift_answer(fitted, milestones, setup)
    return [*answers, drift, tether_answer(fitted, drift, setup), equilibrium_answer(fitted, lags, setup)]


def other_findings(fitted: FittedClamps, setup: Setup) -> Iterator[Finding]:
    """Those that belong to no check."""
    yield from too_few_findings(fitted.clamps)
    yield from far_sample_findings(fitted.clamps, setup)
