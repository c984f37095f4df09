"""Which ramps are pulls, and the range over which they are compared."""

import numpy as np

from ...protocol.settings import Settings
from .ramp import Ramp

_WIGGLE = 0.2  # of a typical pull's length


def without_wiggles(ramps: list[Ramp]) -> list[Ramp]:
    """Leave out the unlabelled ramps that are noise during a hold, or a leap back to the start of the next pull."""
    ramps = [ramp for ramp in ramps if ramp.segment is not None or ramp.faults != ("trap_jump",) or ramp.samples > 20]
    shortest = _WIGGLE * _typical_span([ramp for ramp in ramps if not ramp.faults])
    return [ramp for ramp in ramps if ramp.segment is not None or ramp.span >= shortest]


def _typical_span(ramps: list[Ramp]) -> float:
    """The median length, with each ramp weighted by the root of its own: neither wiggles nor one approach decide."""
    spans = np.sort([ramp.span for ramp in ramps])
    weights = np.cumsum(np.sqrt(spans))
    return float(spans[weights.searchsorted(weights[-1] / 2)]) if spans.size else 0.0


def common_range(ramps: list[Ramp], settings: Settings) -> tuple[float, float] | None:
    """The span (nm) that all pulls share, apart from any that end unusually short."""
    unwanted = set(settings.exclude)
    pulls = [ramp for index, ramp in enumerate(without_wiggles(ramps)) if ramp.pull and index not in unwanted]
    pulls = [ramp for ramp in pulls if not ramp.faults] or [r for r in pulls if r.faults == ("stuck_sensor",)] or pulls
    if not pulls:
        return None
    longest = _typical_span(pulls)
    pulls = [ramp for ramp in pulls if ramp.span >= longest / 2]
    ends = np.array([ramp.ends for ramp in pulls])
    cut = np.array([ramp.cut is not None for ramp in pulls])
    if cut.all():
        cut = np.ptp(ends, axis=1) < 0.9 * np.ptp(ends, axis=1).max()
    middle = np.median(ends[~cut], axis=0)
    scatter = 6 * np.median(np.abs(ends[~cut] - middle), axis=0)
    # A pull that the run's own start or end, or a gap, may have clipped gets less benefit of the doubt.
    allowed = np.clip(scatter, np.where(cut, 0.002, 0.1)[:, None] * longest, 0.25 * longest)
    if (~cut).sum() < 6:
        allowed[[ramp.cut == "run" and ramp.segment is not None for ramp in pulls]] = 0.1 * longest
    usual = ends[((ends - middle) * [1, -1] <= allowed).all(axis=1)]
    if not usual.size or usual[:, 0].max() >= usual[:, 1].min():
        usual = ends[:1]
    return float(usual[:, 0].max()), float(usual[:, 1].min())
