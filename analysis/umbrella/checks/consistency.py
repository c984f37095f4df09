"""Whether all windows, and both histogram methods, see one landscape."""

import numpy as np

from ....protocol.findings import Finding
from ...curve import Curve, spread
from ...setup import Setup
from ..used_windows import UsedWindows
from ..wording import span_text
from .chi_squared import GradientChiSquared
from .sampling import FEWEST_HOPS, hop_counts
from .straight_lines import StraightLines

_SIGNIFICANT = 5  # standard errors between DESA and WHAM


def inconsistent_span(
    used: UsedWindows, chi_squared: GradientChiSquared, lines: StraightLines
) -> tuple[float, float] | None:
    """Where either of DESA's two tests failed, with a window's standard deviation added on each side."""
    places = np.concatenate([chi_squared.x[chi_squared.failed], lines.x[lines.failed]])
    places = places[~_between_rarely_visited_states(used, places)]
    if not len(places):
        return None
    margin = float(np.median(used.sd))
    return float(places.min()) - margin, float(places.max()) + margin


def _between_rarely_visited_states(used: UsedWindows, places: np.ndarray) -> np.ndarray:
    """Where a window hops in plain sight but seldom, its populations are too uncertain to be compared.

    It lacks samples, which the band and `too_few_samples` say.
    """
    seldom = np.flatnonzero(hop_counts(used) < FEWEST_HOPS)
    apart = np.abs(used.table.wrapped(places[:, None] - used.means[seldom]))
    return (apart < np.array([used.windows[j].hop for j in seldom])).sum(axis=1) > 0


def inconsistency_finding(span: tuple[float, float], setup: Setup) -> Finding:
    message = (
        f"Windows disagree about the landscape from {span_text(*span, setup)}. The molecule may have "
        "a slow state that the extension does not show: hold each window longer. A change of tether or a drifting "
        "baseline does this too."
    )
    return Finding(code="inconsistent_windows", severity="error", message=message, where=span)


def method_difference(desa: Curve, wham: Curve, target: float) -> float | None:
    """The largest difference between the two in the core (kT), if it is beyond both the target and their noise."""
    both = wham.in_core() & np.isfinite(desa.energy + wham.energy)
    if both.sum() < 2:
        return None
    difference = (desa.energy - wham.energy)[both]
    difference = difference - difference.mean()
    resamples = (desa.resamples - wham.resamples)[:, both]
    noise = spread(resamples - resamples.mean(axis=1, keepdims=True))
    differ = np.any(np.abs(difference) > np.maximum(target, _SIGNIFICANT * noise))
    return float(np.ptp(difference)) if differ else None


def method_finding(difference: float) -> Finding:
    message = f"DESA and WHAM differ by up to {difference:.2g} kT. Take more data where bins are thin."
    return Finding(code="methods_disagree", severity="warning", message=message)
