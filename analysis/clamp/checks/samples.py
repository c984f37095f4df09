"""Whether each release's first sample is at its clamp: in unit and sign (the `scale` check), and then in detail."""

from collections.abc import Iterator

import numpy as np

from ....estimators.releases.counts import ReleaseCounts
from ....estimators.releases.fit import LARGEST_SCATTER
from ....protocol.common_findings import FIX_SCALE, IMPOSSIBLE_SCALE
from ....protocol.findings import Finding, FindingType
from ....protocol.wording import say
from ...checks.answer import Answer, failed, passed
from ...setup import Setup
from ..profiles import ENOUGH_RELEASES
from ..selection import ReleaseSelection

_LEAST_SPREAD = 1e-5  # nm
_FOLLOWS_CLAMP = 0.3  # the furthest from 1 that the slope of the first sample against the clamp may be
_WRONG_UNIT = 30  # a factor
_SLOPE_SIGMAS = 6  # standard errors by which that slope must miss 1, since it voids the run

_TRAP_MOVES = IMPOSSIBLE_SCALE.variant(
    seen="In most releases ``trap`` moves, but it should stay where the molecule was clamped.",
    fix="The columns may be swapped: check which is which.",
)
_UNLIKE_CHANNELS = IMPOSSIBLE_SCALE.variant(
    seen="A release's first sample moves {ratio:,.2f} times as far as its clamp does, where the two should be equal.",
    fix="Check that ``trap`` and ``extension`` have the same unit and count the same way.",
)
_NO_SPREAD = IMPOSSIBLE_SCALE.variant(
    seen="The releases spread by {spread:.2g} nm, far less than any atom moves.",
    fix="Check the unit: the numbers may be in metres.",
)

_UNRESOLVED = 1 / 8  # of the distance to the first bin's edge
_NEGLIGIBLE = 0.02  # spreads
_LARGEST_OFFSET = 2  # spreads that can be corrected for

CLAMP_OFFSET = FindingType(
    "clamp_offset",
    cause="instrument_noise",
    severity="warning",
    seen="At the instant of release the extension differs from the clamp position by {offset:.2g} ± {scatter:.2g} "
    "{unit}, {correction}.",
    fix="Give both channels one zero, start each segment at the instant of release, and clamp more stiffly or reduce "
    "the detector's noise.",
    meaning="The releases do not begin on their clamps. Give both channels one zero, and clamp more stiffly or reduce "
    "the noise.",
)


def swapped_columns(selection: ReleaseSelection, used_releases: int) -> Answer | None:
    if selection.excluded["clamp_moved"] < max(ENOUGH_RELEASES, used_releases):
        return None
    return _impossible(_TRAP_MOVES())


def scale_answer(rows: ReleaseCounts, clamps: ReleaseCounts, setup: Setup) -> Answer:
    """`rows` are the positions as sent. In too large a unit they lie so close that they pool into few `clamps`."""
    slope, error = _slope_of_first_samples(rows)
    if abs(slope) < _WRONG_UNIT:  # noise on the trap's channel would flatten this slope
        slope, error = _slope_of_first_samples(clamps)
    if abs(slope - 1) > max(_FOLLOWS_CLAMP, _SLOPE_SIGMAS * error):
        return _impossible(_UNLIKE_CHANNELS(ratio=slope))
    if clamps.spread < _LEAST_SPREAD and clamps.releases.sum() >= ENOUGH_RELEASES and not setup.start.units.angular:
        return _impossible(_NO_SPREAD(spread=clamps.spread))
    return passed("scale", "The extension and the clamp agree in unit and sign, and their size is possible.")


def _slope_of_first_samples(clamps: ReleaseCounts) -> tuple[float, float]:
    """The slope of the first sample against the clamp's position, with its standard error."""
    offsets, variances = clamps.start_offset()
    position = clamps.position - np.average(clamps.position, weights=clamps.releases)
    information = clamps.releases @ position**2
    if clamps.releases.sum() < ENOUGH_RELEASES or not information > 0 or len(position) < 2:
        return 1.0, np.inf
    variance = np.average(variances, weights=clamps.releases)
    return float(1 + clamps.releases @ (position * offsets) / information), float(np.sqrt(variance / information))


def _impossible(finding: Finding) -> Answer:
    return failed(
        "scale", finding, advice=FIX_SCALE("Put the columns, units and signs right. More data will not help.")
    )


def first_sample_findings(clamps: ReleaseCounts, setup: Setup) -> Iterator[Finding]:
    """A release's first sample should be the clamp position: an offset of a tenth of the spacing costs kT."""
    unit = setup.units.length
    offsets, variances = clamps.start_offset()
    offset = float(np.average(offsets, weights=clamps.releases))
    scatter = float(np.sqrt(np.average(variances, weights=clamps.releases)))
    size = max(abs(offset), scatter)
    if size < _UNRESOLVED * clamps.grid.distances[0] or clamps.releases.sum() < ENOUGH_RELEASES:
        return
    if size < _NEGLIGIBLE * clamps.spread:
        return
    fatal = scatter > LARGEST_SCATTER * clamps.spread or abs(offset) > _LARGEST_OFFSET * clamps.spread
    correction = say("too much to correct for" if fatal else "which has been corrected for")
    severity = "error" if fatal else "warning"
    yield CLAMP_OFFSET(severity=severity, offset=offset, scatter=scatter, unit=unit, correction=correction)
