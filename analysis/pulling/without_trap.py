"""The outcome of a run that has force and extension but no trap position, and so has rips but no work."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ...protocol.checks import CheckName
from ...protocol.estimate import Estimate, known
from ...protocol.findings import Advice, Finding
from ...protocol.folding import MoleculeRow
from ...protocol.protocols.pulling import ForceCurve, PullingDetail
from ...protocol.result import Result
from ..block import Block
from ..checks.answer import complete, not_checked
from ..setup import Setup
from .checks.inputs import molecule_findings
from .checks.scale import check_scale
from .detail import count_pulls, pull_rows, recent_curves
from .draft import Draft
from .exclusions import exclusion_findings, own_fault
from .intervals import DELTA_F_KEYS
from .molecules import Molecule, molecule_to_describe
from .ramp import Ramp
from .rips import with_rips
from .tether import find_lost_tethers
from .traces import PullTraces

_FEWEST_FOR_JITTER = 32  # samples
_CORRELATED = 0.3

_NO_WORK = Finding(
    code="trap_unknown",
    severity="info",
    message=(
        "Force and extension alone give the rips, but no work, free energy or profile. "
        "Those need the trap position: set the stiffness, or send the trap channel."
    ),
)
_ADVICE = Advice(code="give_stiffness", message="Set the stiffness to get free energies from these pulls.")
_NOT_CHECKED: dict[CheckName, str] = {
    "calibration": "With no stiffness and no work, there is nothing to compare the force's scale with.",
    "fluctuations": "The bead's scatter cannot be judged without the trap position.",
    "one_molecule": "A broken tether is noticed, but without the trap position a change of tether is not.",
    "end_states": "States are compared along the trap position, which is unknown.",
    "overlap": "There is no work without the trap position.",
    "drift": "Pulls are compared along the trap position, which is unknown.",
}


class SteadiedExtension:
    """What pulls are cut along: the extension, plus as much of the force as cancels their common jitter.

    A bead that moves towards the trap lengthens the tether and lowers the force, in noise and in a rip alike.
    The share of the force is fixed by the run's first samples. It serves to find the turns, and is no calibration.
    """

    def __init__(self) -> None:
        self._compliance: float | None = None

    def as_trap(self, block: Block) -> Block:
        assert block.extension is not None and block.force is not None
        if self._compliance is None:
            self._compliance = _common_jitter(block.sound())
        with np.errstate(all="ignore"):
            return replace(block, trap=block.extension + self._compliance * block.force)

    @property
    def compliance(self) -> float:
        """The share of the force that is added, in nm per kT/nm."""
        return self._compliance or 0.0

    def undone(self, curve: ForceCurve, kt: float) -> ForceCurve:
        extension = np.array(curve.trap) - self.compliance * np.array(curve.force, float) / kt
        return curve.model_copy(update={"trap": [], "extension": known(extension.round(4))})


def _common_jitter(block: Block) -> float:
    """How far (nm) the extension falls back for each kT/nm that the force jitters up."""
    assert block.extension is not None and block.force is not None
    if len(block) < _FEWEST_FOR_JITTER:
        return 0.0
    extension, force = np.diff(block.extension, 2), np.diff(block.force, 2)
    usual = (np.abs(force) <= np.quantile(np.abs(force), 0.95)) & (
        np.abs(extension) <= np.quantile(np.abs(extension), 0.95)
    )
    extension, force = extension[usual], force[usual]
    opposed = -float(extension @ force)
    return (
        opposed / float(force @ force)
        if opposed > _CORRELATED * np.linalg.norm(extension) * np.linalg.norm(force)
        else 0.0
    )


def outcome_without_trap(ramps: list[Ramp], along: SteadiedExtension, setup: Setup, timed: bool) -> Draft:
    """The `ramps` hold the position `along` in place of the trap's."""
    lost, _ = find_lost_tethers(ramps, setup)
    codes = {index: lost[index] or (own_fault(ramp, None) if ramp.faults else None) for index, ramp in enumerate(ramps)}
    codes |= dict.fromkeys(codes.keys() & set(setup.settings.exclude), "excluded_by_user")
    molecules = _between_breaks(lost)
    owners = {index: number for number, molecule in enumerate(molecules) for index in molecule.pulls}
    usable = Counter(owners[index] for index, code in codes.items() if code is None)
    chosen = molecule_to_describe(molecules, [usable[number] for number in range(len(molecules))], setup)
    described = {index: code for index, code in codes.items() if owners.get(index, chosen) == chosen}

    scale = check_scale(ramps, False, setup)
    answers = [scale, *(not_checked(name, why) for name, why in _NOT_CHECKED.items())]
    findings = exclusion_findings(described, [], ramps, None) + molecule_findings(molecules, chosen, setup)
    rows = pull_rows(ramps, codes, owners, [None] * len(molecules), None, timed)
    table = [row.model_copy(update={"restorable": row.code == "excluded_by_user"}) for row in rows]
    curves = [along.undone(curve, setup.kt) for curve in recent_curves(ramps, setup)]
    result = Result(
        protocol="pulling",
        verdict="provisional" if ramps else "waiting",
        checks=complete("pulling", [answer.check for answer in answers]),
        pulls=count_pulls(ramps, described),
        molecule=chosen,
        molecules=[
            MoleculeRow(index=number, pulls=count_pulls(ramps, {index: codes[index] for index in molecule.pulls}))
            for number, molecule in enumerate(molecules)
        ],
        delta_f={key: Estimate() for key in DELTA_F_KEYS},
        findings=[*(scale.findings or findings), _NO_WORK],
        advice=scale.advice or [_ADVICE],
        pulling=PullingDetail(along="extension", table=table, curves=curves),
    )
    pulls = PullTraces.of(ramps, {}, setup.kt, along.compliance, timed, trap_known=False)
    return Draft(with_rips(result, ramps, {}, timed, setup), pulls=pulls)


def _between_breaks(lost: list[str | None]) -> list[Molecule]:
    stretches: list[list[int]] = [[]]
    for index, code in enumerate(lost):
        if code is None:
            stretches[-1].append(index)
        elif stretches[-1]:
            stretches.append([])
    return [Molecule(pulls, None) for pulls in stretches if pulls]
