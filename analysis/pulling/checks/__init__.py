"""The stage that asks whether the pulls can be trusted, and gives its answers as `Checks`."""

from dataclasses import dataclass, field

from ....protocol.checks import Check, CheckName, Kind, obstacles
from ....protocol.common_findings import STIFFNESS_MISSING
from ....protocol.findings import Finding, FindingType
from ....protocol.protocols.pulling import Crooks
from ...checks.answer import Answer, findings_of, not_checked
from ...setup import Setup
from ..estimates import Estimates
from ..estimates.works import FEWEST_PULLS
from ..instrument import Corrected
from ..sorting.selection import Selection
from ..sorting.tethers import Molecule
from ..stream import Recording
from ..stream.ramp import Ramp
from .approximations import barrier_findings, compare_with_histogram
from .baseline import check_drift
from .calibration import check_calibration
from .molecule import check_end_states, check_for_detachment, check_one_molecule, range_findings
from .samples import motion_findings
from .scale import check_columns, check_scale
from .work import check_overlap, check_second_law, crooks_check, sampling_findings, speed_findings

TOO_FEW_PULLS = FindingType(
    "too_few_pulls",
    cause="too_few_data",
    severity="info",
    seen="{pulls:# usable pull} so far; no estimate is trusted with fewer than {fewest}.",
    meaning=f"There are under {FEWEST_PULLS} usable pulls. Keep pulling.",
)
TRAP_UNKNOWN = FindingType(
    "trap_unknown",
    cause="missing_input",
    severity="info",
    asks_for=["stiffness"],
    seen="Force and extension alone give the rips, but no work, free energy or profile.",
    fix="Those need the trap position: set the stiffness, or send the trap channel.",
    meaning="Force and extension alone give rips but no free energy. Give the stiffness, or the trap position.",
)
_NO_STIFFNESS = STIFFNESS_MISSING.variant(
    seen="With no stiffness, only the free energy along the trap position is given.",
    fix="Set the stiffness to get the profiles along the extension.",
)
_NEEDS_TRAP: dict[CheckName, str] = {
    "calibration": "With no stiffness and no work, there is nothing to compare the force's scale with.",
    "fluctuations": "The bead's scatter cannot be judged without the trap position.",
    "one_molecule": "A broken tether is noticed, but without the trap position a change of tether is not.",
    "end_states": "States are compared along the trap position, which is unknown.",
    "overlap": "There is no work without the trap position.",
    "drift": "Pulls are compared along the trap position, which is unknown.",
}
_NEEDS_SCALE: tuple[CheckName, ...] = ("calibration", "fluctuations", "end_states", "overlap", "drift")
_NEEDS_TETHER: tuple[CheckName, ...] = ("calibration", "fluctuations", "one_molecule", "overlap", "drift")


@dataclass(frozen=True)
class Checks:
    """The answers, all the findings on the molecule, and what else the verdicts need to know."""

    answers: list[Answer]
    findings: list[Finding]
    crooks: Crooks | None = None
    # By approximate profile; None where there is no telling.
    follows_histogram: dict[str, bool | None] = field(default_factory=dict)

    @property
    def listed(self) -> list[Check]:
        return [answer.check for answer in self.answers]

    def state(self, name: CheckName) -> str:
        return next((check.state for check in self.listed if check.name == name), "not_checked")

    def found(self, declared: FindingType) -> bool:
        return any(finding.code == declared.code for finding in self.findings)

    def obstacles(self, kind: Kind) -> list[Check]:
        return obstacles(kind, self.listed)


def run_checks(corrected: Corrected, molecule: Molecule, estimates: Estimates, setup: Setup) -> Checks:
    ramps, selection, fit, work = corrected.pulls.ramps, corrected.selection, corrected.fit, estimates.work
    several_states = selection.states is not None and len(selection.states.branches) > 1
    scale = check_scale([ramps[index] for index in molecule.pulls], several_states, setup)
    if not scale.failed:
        scale = check_second_law(work.paired, setup.target) or scale
    one_molecule = check_one_molecule(molecule, len(selection.kept), work.work_change if fit else None, setup)
    crooks, crooks_findings = crooks_check(work.paired, setup.target)
    inputs = _input_findings(selection, setup)
    if scale.failed:  # whatever else is found would only be its echo
        unasked = [not_checked(name, "The units, signs and columns must be right first.") for name in _NEEDS_SCALE]
        return Checks([scale, one_molecule, *unasked], inputs + scale.findings + estimates.molecule.findings, crooks)

    if detached := check_for_detachment([ramps[index] for index in molecule.pulls], setup):
        unasked = [not_checked(name, "That needs a tether that lasts.") for name in _NEEDS_TETHER]
        return Checks([scale, detached, *unasked], inputs + detached.findings, crooks)

    overlap = check_overlap(work)
    if overlap.failed:  # a want of overlap says more than Crooks's slope does
        crooks_findings = []
    answers = [
        scale,
        *check_calibration(ramps, molecule.free_beside, selection, crooks, crooks_findings, setup),
        one_molecule,
        check_end_states(selection, work, setup),
        overlap,
        check_drift(fit, work.work_change, setup),
    ]
    follows_histogram = compare_with_histogram(work.profiles.profiles, setup.target)
    findings = inputs + findings_of(answers) + speed_findings(work) + sampling_findings(work, setup.target)
    findings += range_findings(selection, estimates.unjudged.rips, setup)
    if work.profiles.moments and len(work.paired) > 1:
        findings += barrier_findings(work.profiles.moments, follows_histogram, setup)
    return Checks(answers, findings + estimates.molecule.findings, crooks, follows_histogram)


def check_for_pulls(recording: Recording, setup: Setup) -> Checks | None:
    """Why the samples are not pulls at all, or None if they may be."""
    if not setup.settings.trust_calibration and (columns := check_columns(recording.movement_sums)):
        return Checks([columns], columns.findings)
    resting = motion_findings(recording, setup)
    return Checks([], resting) if resting else None


def check_without_estimates(ramps: list[Ramp], selection: Selection, setup: Setup) -> Checks:
    """Even with no usable pull, the `ramps` may show that the units are wrong."""
    scale = check_scale(ramps, False, setup)
    return Checks([scale], scale.findings + _input_findings(selection, setup))


def check_without_trap(ramps: list[Ramp], setup: Setup) -> Checks:
    scale = check_scale(ramps, False, setup)
    unasked = [not_checked(name, why) for name, why in _NEEDS_TRAP.items()]
    return Checks([scale, *unasked], [*scale.findings, TRAP_UNKNOWN()])


def _input_findings(selection: Selection, setup: Setup) -> list[Finding]:
    """Whether the estimates have what they need: sound pulls, enough of them, and a stiffness."""
    findings = list(selection.findings)
    if len(selection.kept) < FEWEST_PULLS:
        findings.append(TOO_FEW_PULLS(pulls=len(selection.kept), fewest=FEWEST_PULLS))
    if setup.stiffness is None:
        findings.append(_NO_STIFFNESS())
    return findings
