"""The `one_molecule` check: whether a molecule acts on the bead, and the same one throughout."""

import numpy as np

from ....protocol.findings import Advice, Finding
from ....protocol.units import FORCES
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..profiles import FittedClamps, variance_of_differences

_SIGNIFICANT = 4  # standard errors
_PRECISE = 0.25  # kT: the standard error within which a profile can be called flat
_WIDE = 3  # spreads


def tether_answer(fitted: FittedClamps, drift: Answer, setup: Setup) -> Answer:
    """A flat landscape is a possible answer of a simulation, but in an instrument it is a free bead."""
    if drift.failed:
        return failed("one_molecule", *drift.findings)
    linked, force_unit = fitted.linked, setup.start.units.force
    energy = fitted.fit.energy[linked]
    error = np.sqrt(variance_of_differences(fitted.covariance))[np.ix_(linked, linked)]
    flat = (np.abs(energy - energy[:, None]) <= _SIGNIFICANT * error).all()
    if not flat:
        later = "the profile has not changed" if drift.check.state == "passed" else "a change of it would not show yet"
        return passed("one_molecule", f"A molecule acts on the bead, and {later}.")
    simulated = force_unit is not None and force_unit not in FORCES
    if simulated or np.ptp(fitted.clamps.position[linked]) < _WIDE * fitted.clamps.spread:
        return passed("one_molecule", "The profile is flat, which is possible in a simulation or over a short span.")
    if error.max() > _PRECISE:
        return not_checked("one_molecule", "So far the profile cannot be told from a free bead's, which is flat.")
    message = "The profile is flat, as a free bead's is. There seems to be no tether, or a slack one."
    advice = Advice(code="new_molecule", message="Attach a molecule, and start a new run.")
    return failed("one_molecule", Finding(code="no_tether", severity="warning", message=message), advice=advice)
