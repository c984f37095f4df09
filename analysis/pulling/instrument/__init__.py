"""The stage that fits what the instrument did to one molecule's pulls, and takes it out of them.

The fit needs the molecule's branches, and those are found best from corrected pulls, so the two take turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...setup import Setup
from ..sorting.selection import Selection, select_pulls
from ..sorting.tethers import Molecule
from ..stream import Pulls
from .correction import Correction, corrected
from .fit import InstrumentFit, fit_instrument

_MOST_ROUNDS = 3
_SETTLED = 0.1  # kT: the root mean square change in the pulls' work below which another round is not worth making


@dataclass(frozen=True)
class Corrected:
    """The run's `pulls`, with this molecule's corrected. There is no `fit` where they are too few or too coarse."""

    pulls: Pulls
    selection: Selection
    fit: InstrumentFit | None


def correct_for_instrument(pulls: Pulls, molecule: Molecule, setup: Setup) -> Corrected:
    applied = Correction.none(len(molecule.pulls))
    latest = Corrected(pulls, select_pulls(pulls, molecule, setup), None)
    for _ in range(_MOST_ROUNDS):
        fit = fit_instrument(latest.pulls, molecule, latest.selection, applied, setup)
        if fit is None or molecule.range is None:
            break
        change = fit.correction.level(fit.slope) - applied.level(fit.slope)
        if latest.fit is None and not fit.correction:
            return replace(latest, fit=fit)
        if latest.fit and np.sqrt(np.mean(change**2)) * np.ptp(molecule.range) < _SETTLED:
            break
        moved = corrected(pulls, molecule, fit.correction, applied, latest.selection)
        latest, applied = Corrected(moved, select_pulls(moved, molecule, setup), fit), fit.correction
    return latest
