"""Runs each check on one molecule's estimates."""

from dataclasses import dataclass

from ....protocol.checks import Check, CheckName, Kind, obstacles
from ....protocol.findings import Finding
from ....protocol.protocols.pulling import Crooks
from ...checks.answer import Answer, findings_of, not_checked
from ...setup import Setup
from ..estimates import Estimates
from ..molecules import Molecule
from ..ramp import Ramp
from ..selection import Selection
from ..shape import Shape
from .approximations import barrier_findings, compare_with_histogram
from .calibration import check_calibration
from .drift import check_drift
from .end_states import check_end_states
from .molecule import check_one_molecule
from .scale import check_scale
from .speeds import speed_findings
from .work import check_overlap, crooks_check, sampling_findings


@dataclass(frozen=True)
class Checks:
    """The answers, and what else the verdicts and the advice need to know."""

    answers: list[Answer]
    findings: list[Finding]  # those of the answers among them
    crooks: Crooks | None
    barrier_unresolved: bool  # it is too sharp for the spring
    follows_histogram: dict[str, bool | None]  # by approximate profile; None where there is no telling

    @property
    def listed(self) -> list[Check]:
        return [answer.check for answer in self.answers]

    def not_checked(self, name: CheckName) -> bool:
        return any(check.name == name and check.state == "not_checked" for check in self.listed)

    def obstacles(self, kind: Kind) -> list[Check]:
        return obstacles(kind, self.listed)


def run_checks(
    ramps: list[Ramp], molecule: Molecule, free: list[Shape], selection: Selection, estimates: Estimates, setup: Setup
) -> Checks:
    """`free` are the run's pulls with no tether."""
    several_states = selection.states is not None and len(selection.states.branches) > 1
    scale = check_scale([ramps[index] for index in molecule.pulls], several_states, setup)
    one_molecule = check_one_molecule(molecule, len(selection.kept), estimates.baseline, setup)
    crooks, crooks_findings = crooks_check(estimates.paired, setup.target)
    if scale.failed:  # whatever else is found would only be its echo
        others = ("calibration", "fluctuations", "end_states", "overlap", "drift")
        unasked = [not_checked(name, "The units, signs and columns must be right first.") for name in others]
        return Checks([scale, one_molecule, *unasked], scale.findings, crooks, False, {})

    overlap = check_overlap(estimates, setup.target)
    if overlap.failed:  # that says more than Crooks's slope does
        crooks_findings = []
    answers = [
        scale,
        *check_calibration(ramps, free, selection, crooks, crooks_findings, setup),
        one_molecule,
        check_end_states(selection, estimates, setup),
        overlap,
        check_drift(estimates.baseline, setup),
    ]
    follows_histogram = compare_with_histogram(estimates.profiles.profiles, setup.target)
    barrier: list[Finding] = []
    if estimates.profiles.moments and len(estimates.paired) > 1:
        barrier = barrier_findings(estimates.profiles.moments, follows_histogram, setup)
    others = speed_findings(estimates.works, estimates.paired) + sampling_findings(estimates, setup.target) + barrier
    return Checks(answers, findings_of(answers) + others, crooks, bool(barrier), follows_histogram)
