"""The `one_molecule` check: whether a tether is there in every window that is used."""

import numpy as np

from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, passed
from ..selection import LOST, Exclusion
from ..used_windows import UsedWindows

# In thermal widths.
_NO_FORCE = 0.3
_WIDEST_FREE = 1.25
_NARROWEST_FREE = 0.85
_LONG_TRAVEL = 2
_SAME_FORCE = 0.02  # the spread of the tension, over the trap's travel
_SIGNIFICANT = 4  # standard errors

NEW_MOLECULE = Advice(code="new_molecule", message="Attach a molecule, and start a new run.")


def tether_answer(used: UsedWindows, exclusions: list[Exclusion | None], from_instrument: bool) -> Answer:
    """A flat landscape is a possible answer of a simulation, but in an instrument it is a free bead."""
    if not _looks_free(used):
        rest = " that are used" if LOST in exclusions else ""
        return passed("one_molecule", f"No sign of a lost or missing tether in the windows{rest}.")
    if not from_instrument:
        return passed("one_molecule", "No force acts anywhere. In a simulation's units that is taken as the answer.")
    message = (
        "The force is what a free bead would read in every window, so there seems to be no tether. "
        "If there is one, it is slack: move the trap out."
    )
    return failed("one_molecule", Finding(code="no_tether", severity="error", message=message), advice=NEW_MOLECULE)


def _looks_free(used: UsedWindows) -> bool:
    """No force at all; or one that the trap's travel does not change, which is the detector's offset."""
    tension, width = np.array([window.tension for window in used.windows]), used.sd / used.thermal_width
    noise = _SIGNIFICANT * np.sqrt(used.mean_variance) / used.thermal_width
    travel = np.ptp(used.centres) / np.median(used.thermal_width)
    if np.median(width) > _WIDEST_FREE:
        return False
    as_wide_as_free = np.median(width) > _NARROWEST_FREE
    unchanged = (np.abs(tension - np.median(tension)) < noise + _SAME_FORCE * min(travel, _LONG_TRAVEL)).all()
    if (np.abs(tension) < _NO_FORCE + noise).all():
        return bool(unchanged if travel > _LONG_TRAVEL else as_wide_as_free)
    return bool(as_wide_as_free and unchanged and travel > _LONG_TRAVEL)
