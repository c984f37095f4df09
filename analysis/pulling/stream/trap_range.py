"""Which ramps are pulls, and the range over which they are compared."""

import numpy as np

from .ramp import BRIEF_RAMP, Ramp

# All of these are shares of a typical pull's length.
_LONGEST_WIGGLE = 0.2
_FULL_LENGTH = 0.9
_SHORTFALL_ALLOWED = 0.1  # by which an end may always fall short of the usual one
_SHORTFALL_ALLOWED_IF_CLIPPED = 0.002
_MOST_SHORTFALL = 0.25  # however much the ends scatter

_MOSTLY_CLEAR = 0.9  # of the pulls
_END_SCATTER = 6  # median absolute deviations
_FEWEST_FOR_SCATTER = 6  # pulls


def without_wiggles(ramps: list[Ramp]) -> list[Ramp]:
    """Leave out the unlabelled ramps that are noise during a hold, or a leap back to the start of the next pull."""
    ramps = [ramp for ramp in ramps if not _is_leap_back(ramp)]
    shortest = _LONGEST_WIGGLE * typical_length([ramp for ramp in ramps if not ramp.faults])
    return [ramp for ramp in ramps if ramp.segment is not None or ramp.length >= shortest]


def _is_leap_back(ramp: Ramp) -> bool:
    return ramp.segment is None and ramp.faults == ("trap_jump",) and ramp.samples <= BRIEF_RAMP


def typical_length(ramps: list[Ramp]) -> float:
    """The median length, with each ramp weighted by the root of its own: neither wiggles nor one approach decide."""
    if not ramps:
        return 0.0
    lengths = np.sort([ramp.length for ramp in ramps])
    weights = np.cumsum(np.sqrt(lengths))
    return float(lengths[weights.searchsorted(weights[-1] / 2)])


def common_range(ramps: list[Ramp]) -> tuple[float, float] | None:
    """The trap positions (nm) that all pulls share, apart from any that end unusually short, clear of the surface."""
    pulls = _soundest_pulls(ramps)
    if not pulls:
        return None
    typical = typical_length(pulls)
    pulls = [ramp for ramp in pulls if ramp.length >= typical / 2]
    ends = np.array([ramp.ends for ramp in pulls])
    usual = ends[_has_usual_ends(pulls, ends, typical)]
    if not usual.size or usual[:, 0].max() >= usual[:, 1].min():
        usual = ends[:1]
    low, high = float(usual[:, 0].max()), float(usual[:, 1].min())
    return _clear_of_surface(pulls, low, high), high


def _clear_of_surface(pulls: list[Ramp], low: float, high: float) -> float:
    """Where the range must begin. A few pulls that stick far out are left out, rather than much of the range."""
    contacts = np.sort([max(ramp.shape.contact, low) for ramp in pulls if ramp.shape] or [low])
    affordable = max(contacts[int(_MOSTLY_CLEAR * (len(contacts) - 1))], low + _MOST_SHORTFALL * (high - low))
    clear = contacts[contacts <= affordable][-1]
    # A lone pull that seems to touch is more likely odd than the rest are.
    return float(clear) if np.mean(contacts > low) > 1 - _MOSTLY_CLEAR and clear < high else low


def _soundest_pulls(ramps: list[Ramp]) -> list[Ramp]:
    """The pulls with no fault; failing that, those whose trap positions are still good; failing that, all."""
    pulls = [ramp for ramp in ramps if ramp.pull]
    faultless = [ramp for ramp in pulls if not ramp.faults]
    only_stuck = [ramp for ramp in pulls if ramp.faults == ("stuck_sensor",)]
    return faultless or only_stuck or pulls


def _has_usual_ends(pulls: list[Ramp], ends: np.ndarray, typical: float) -> np.ndarray:
    """A mask of the pulls whose `ends` (pulls, 2) both reach about as far as most do."""
    clipped = np.array([ramp.clipped_by is not None for ramp in pulls])
    if clipped.all():
        lengths = np.ptp(ends, axis=1)
        clipped = lengths < _FULL_LENGTH * lengths.max()
    usual_ends = np.median(ends[~clipped], axis=0)
    scatter = _END_SCATTER * np.median(np.abs(ends[~clipped] - usual_ends), axis=0)
    # A pull that the run's own start or end, or a gap, may have clipped gets less benefit of the doubt.
    least_allowed = np.where(clipped, _SHORTFALL_ALLOWED_IF_CLIPPED, _SHORTFALL_ALLOWED)[:, None] * typical
    allowed = np.clip(scatter, least_allowed, _MOST_SHORTFALL * typical)
    if (~clipped).sum() < _FEWEST_FOR_SCATTER:
        last_segment = [ramp.clipped_by == "run" and ramp.segment is not None for ramp in pulls]
        allowed[last_segment] = _SHORTFALL_ALLOWED * typical
    shortfall = (ends - usual_ends) * [1, -1]  # inwards, at the low end and at the high
    reaches = shortfall <= allowed
    return reaches[:, 0] & reaches[:, 1]
