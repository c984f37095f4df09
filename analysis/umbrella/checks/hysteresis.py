"""Whether windows reached going up agree with those reached going down, as they do in equilibrium."""

from dataclasses import dataclass

import numpy as np

from ....protocol.findings import Finding
from ...setup import Setup
from ..used_windows import UsedWindows
from ..wording import span_text
from .tolerances import t_limit

_SAME_STIFFNESS = 0.03  # a relative difference
_SAME_CENTRE = 0.3  # thermal widths
_WIDEST_SPACING = 3  # thermal widths that one pair of windows may stand for


@dataclass(frozen=True)
class Hysteresis:
    """The area between the mean forces going up and going down, in kT, and where they differ most."""

    area: float
    error: float
    significant: bool
    where: tuple[float, float]


def measure_hysteresis(used: UsedWindows) -> Hysteresis | None:
    """None unless the trap came to the same places from both sides."""
    matched = _matched_windows(used)
    if matched is None:
        return None
    up, down = matched
    stiffness = np.array([used.windows[j].stiffness for j in up])

    # The two centres differ a little, which moves the mean by d<x>/dz = k var(x) and is no lag.
    centre_shift = used.table.wrapped(used.centres[down] - used.centres[up])
    mean_per_centre = stiffness * (used.sd[up] ** 2 + used.sd[down] ** 2) / 2
    lag = used.table.wrapped(used.means[down] - used.means[up]) - mean_per_centre * centre_shift

    spacing = used.thermal_width[up]
    if len(up) > 1:
        spacing = np.minimum(np.gradient(used.on_grid(used.centres[up])), _WIDEST_SPACING * spacing)
    areas = stiffness * spacing * lag
    errors = stiffness * spacing * np.sqrt(used.mean_variance[up] + used.mean_variance[down])
    area, error = float(areas.sum()), float(np.sqrt(errors @ errors))

    # A window in which the molecule jumps has a huge error, which would hide its neighbours in the total.
    freedom = used.degrees_of_freedom[up] + used.degrees_of_freedom[down]
    clear_alone = np.abs(areas) > errors * t_limit(freedom, len(up))
    clear_in_total = abs(area) > error * t_limit(2 * np.median(freedom))
    target = used.setup.target
    significant = (clear_in_total and abs(area) > target) or abs(areas[clear_alone].sum()) > target

    large = np.abs(areas) >= np.abs(areas).max() / 2
    means = used.means[np.concatenate([up[large], down[large]])]
    return Hysteresis(area, error, bool(significant), (float(means.min()), float(means.max())))


def _matched_windows(used: UsedWindows) -> tuple[np.ndarray, np.ndarray] | None:
    """Windows reached going up, in order of position, and for each the like one reached going down."""
    direction, stiffness = np.array([(window.direction, window.stiffness) for window in used.windows]).T
    up, down = np.flatnonzero(direction > 0), np.flatnonzero(direction < 0)
    if not (len(up) and len(down)):
        return None
    up = up[np.argsort(used.on_grid(used.centres[up]))]
    apart = np.abs(used.table.wrapped(used.centres[down] - used.centres[up, None]))
    same_stiffness = np.abs(stiffness[down] / stiffness[up, None] - 1) < _SAME_STIFFNESS
    apart = np.where(same_stiffness, apart, np.inf)
    matched = apart.min(axis=1) < _SAME_CENTRE * used.thermal_width[up]
    if not matched.any():
        return None
    return up[matched], down[apart.argmin(axis=1)[matched]]


def hysteresis_finding(hysteresis: Hysteresis, setup: Setup) -> Finding:
    message = (
        f"Going up and going down differ by {abs(hysteresis.area):.2g} kT, mostly from "
        f"{span_text(*hysteresis.where, setup)}. Move the trap more slowly, and check for drift."
    )
    return Finding(code="hysteresis", severity="error", message=message, where=hysteresis.where)
