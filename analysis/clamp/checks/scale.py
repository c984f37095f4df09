"""The `scale` check: whether `trap` and `extension` are the same coordinate, in a possible unit."""

import numpy as np

from ....estimators.releases.counts import ReleaseCounts
from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, passed
from ...setup import Setup
from ..selection import ReleaseSelection
from .coverage import ENOUGH_RELEASES

_LEAST_SPREAD = 1e-5  # nm
_FOLLOWS_CLAMP = 0.3  # the furthest from 1 that the slope of the first sample against the clamp may be
_WRONG_UNIT = 30  # a factor
_SIGNIFICANT = 6  # standard errors


def swapped_columns(selection: ReleaseSelection, used_releases: int) -> Answer | None:
    if selection.excluded["clamp_moved"] < max(ENOUGH_RELEASES, used_releases):
        return None
    return _impossible(
        "In most releases `trap` moves, but it should stay where the molecule was clamped. "
        "The columns may be swapped: check which is which."
    )


def scale_answer(rows: ReleaseCounts, clamps: ReleaseCounts, setup: Setup) -> Answer:
    """`rows` are the positions as sent. In too large a unit they lie so close that they pool into few `clamps`."""
    slope, error = _slope_of_first_samples(rows)
    if abs(slope) < _WRONG_UNIT:  # noise on the trap's channel would flatten this slope
        slope, error = _slope_of_first_samples(clamps)
    if abs(slope - 1) > max(_FOLLOWS_CLAMP, _SIGNIFICANT * error):
        return _impossible(
            f"A release's first sample moves {slope:,.2f} times as far as its clamp does, where the two should be "
            "equal. Check that `trap` and `extension` have the same unit and count the same way."
        )
    if clamps.spread < _LEAST_SPREAD and clamps.releases.sum() >= ENOUGH_RELEASES and not setup.start.units.angular:
        return _impossible(
            f"The releases spread by {clamps.spread:.2g} nm, far less than any atom moves. "
            "Check the unit: the numbers may be in metres."
        )
    return passed("scale", "The extension and the clamp agree in unit and sign, and their size is possible.")


def _slope_of_first_samples(clamps: ReleaseCounts) -> tuple[float, float]:
    """Against the clamp's position, with its standard error."""
    offsets, variances = clamps.start_offset()
    position = clamps.position - np.average(clamps.position, weights=clamps.releases)
    information = clamps.releases @ position**2
    if clamps.releases.sum() < ENOUGH_RELEASES or not information > 0 or len(position) < 2:
        return 1.0, np.inf
    variance = np.average(variances, weights=clamps.releases)
    return float(1 + clamps.releases @ (position * offsets) / information), float(np.sqrt(variance / information))


def _impossible(message: str) -> Answer:
    advice = Advice(code="fix_scale", message="Put the columns, units and signs right. More data will not help.")
    return failed("scale", Finding(code="impossible_scale", severity="error", message=message), advice=advice)
