"""Whether releases begin at their clamp, and stay within the bins."""

from collections.abc import Iterator

import numpy as np

from ....estimators.releases.counts import ReleaseCounts
from ....estimators.releases.fit import LARGEST_SCATTER
from ....protocol.findings import Finding
from ....protocol.wording import counted
from ...setup import Setup
from .coverage import ENOUGH_RELEASES

_UNRESOLVED = 1 / 8  # of the distance to the first bin's edge
_NEGLIGIBLE = 0.02  # spreads
_LARGEST_OFFSET = 2  # spreads that can be corrected for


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
    correction = "too much to correct for" if fatal else "which has been corrected for"
    yield Finding(
        code="clamp_offset",
        severity="error" if fatal else "warning",
        message=f"At the instant of release the extension differs from the clamp position by {offset:.2g} ± "
        f"{scatter:.2g} {unit}, {correction}. Give both channels one zero, start each segment at the instant of "
        "release, and clamp more stiffly or reduce the detector's noise.",
    )


def far_sample_findings(clamps: ReleaseCounts, setup: Setup) -> Iterator[Finding]:
    if far := int(clamps.by_lag[..., [0, -1]].sum()):
        yield Finding(
            code="far_samples",
            severity="warning",
            message=f"No clamps are linked by {counted(far, 'sample')} over {clamps.grid.distances[-1]:.3g} "
            f"{setup.units.length} from the clamp, far beyond where the first releases went. "
            "Check the tether and the detector.",
        )
