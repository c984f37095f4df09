"""The `one_molecule` check: whether the pulls in use were all made on one tether."""

from ....protocol.findings import Advice, Finding
from ....protocol.wording import counted
from ...checks.answer import Answer, failed, passed
from ...setup import Setup
from ..baseline import Baseline
from ..molecules import Molecule


def check_one_molecule(molecule: Molecule, pulls: int, baseline: Baseline, setup: Setup) -> Answer:
    if molecule.stiffer and setup.settings.molecule is None:
        message = (
            "This molecule is stiffer than another in the run, and no break came between them. It may be two tethers "
            "side by side. Set molecule to the other one, or to this one if you know that it is single."
        )
        advice = Advice(code="choose_molecule", message="Say in the settings which molecule to describe.")
        finding = Finding(code="second_tether", severity="warning", message=message, asks_for=["molecule"])
        return failed("one_molecule", finding, advice=advice)
    if change := baseline.change:
        message = (
            f"The work has changed by {change.work:.2g} kT during the run, while the force's baseline has held still. "
            "The molecule refolds differently or is ageing, or the stage has crept; the intervals allow for it."
        )
        finding = Finding(code="molecule_changed", severity="warning", message=message)
        if change.work / 2 < setup.target:
            return passed(
                "one_molecule", "The pulls in use share one tether, though their work changes a little.", finding
            )
        step = "Exclude the pulls after the change, or take a new molecule; more pulls on this one will not help."
        return failed("one_molecule", finding, advice=Advice(code="new_molecule", message=step))
    return passed(
        "one_molecule", f"One tether, with no break or sudden change, holds in the {counted(pulls, 'pull')} in use."
    )
