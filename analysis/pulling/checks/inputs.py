"""Whether the run has what the estimates need: enough pulls, and a stiffness."""

from ....protocol.findings import Finding
from ....protocol.wording import counted
from ...setup import Setup
from ..molecules import Molecule
from ..works import FEWEST_PULLS


def input_findings(usable_pulls: int, setup: Setup) -> list[Finding]:
    findings: list[Finding] = []
    if usable_pulls < FEWEST_PULLS:
        so_far = counted(usable_pulls, "usable pull")
        message = f"{so_far} so far; no estimate is trusted with fewer than {FEWEST_PULLS}."
        findings.append(Finding(code="too_few_pulls", severity="info", message=message))
    if setup.stiffness is None:
        message = (
            "With no stiffness, only the free energy along the trap position is given. "
            "Set the stiffness to get the profiles along the extension."
        )
        findings.append(Finding(code="stiffness_missing", severity="info", message=message))
    return findings


def molecule_findings(molecules: list[Molecule], chosen: int | None, setup: Setup) -> list[Finding]:
    if setup.settings.molecule is not None and chosen is None:
        message = (
            f"The settings ask for molecule {setup.settings.molecule}, but the run has "
            f"{counted(len(molecules), 'molecule')}, counted from 0. Choose one of those, or remove the setting."
        )
        return [Finding(code="unknown_molecule", severity="warning", message=message)]
    if len(molecules) < 2:
        return []
    message = (
        f"The run holds {len(molecules)} molecules, each analysed by itself. This result describes number {chosen}, "
        "counted from 0; set molecule to see another."
    )
    return [Finding(code="several_molecules", severity="info", message=message)]
