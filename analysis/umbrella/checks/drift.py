"""Whether the extension depends on time: it may lag behind the trap (hysteresis), or creep at rest (drift)."""

from dataclasses import dataclass

import numpy as np

from ....protocol.common_findings import DRIFT, LET_SETTLE
from ....protocol.findings import FindingType
from ...checks.answer import Answer, failed, not_checked, passed
from ..used_windows import UsedWindows
from ..window import lag_one_correlation
from .sampling import t_limit

_SAME_STIFFNESS = 0.03  # a relative difference
_SAME_CENTRE = 0.3  # thermal widths
_WIDEST_SPACING = 3  # thermal widths that one pair of windows may stand for

HYSTERESIS = FindingType(
    "hysteresis",
    cause="not_in_equilibrium",
    severity="error",
    seen="Going up and going down differ by {area:.2g kT}, mostly from {span}.",
    fix="Move the trap more slowly, and check for drift.",
    meaning="Going up and coming down differ by more than the target precision. Move more slowly, and check for drift.",
)

_FEWEST_AT_REST = 200  # samples in a window, for drift to show
# Shifts across a window, in its standard deviations.
_LARGE_ALONE = 0.25
_LARGE_IN_COMMON = 0.01
_COMMON_DRIFT_SIGMAS = 4  # standard errors, of the one test on all windows together
_MOST_FROM_ONE_WINDOW = 3  # standard errors
_FEWEST_TO_SHARE_INFLATION = 5  # windows

_CREEP = DRIFT.variant(
    seen="With the trap at rest, the extension crept by about {shift:.2g} {unit} in {windows}.",
    fix="Let the instrument settle, or skip each window's start.",
)


@dataclass(frozen=True)
class Hysteresis:
    """The area between the mean forces going up and going down, in kT, and where they differ most."""

    area: float
    error: float
    significant: bool
    where: tuple[float, float]


def measure_hysteresis(used: UsedWindows) -> Hysteresis | None:
    """The hysteresis loop, or None unless the trap came to the same places from both sides."""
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


@dataclass(frozen=True)
class WindowDrift:
    """The windows whose mean moved steadily, and the usual shift from start to end (nm)."""

    windows: list[int]
    shift: float


def _held_windows(used: UsedWindows) -> list[int]:
    """The windows in which the trap rested long enough for drift to show."""
    return [j for j, window in enumerate(used.windows) if not window.swept and window.samples >= _FEWEST_AT_REST]


def find_drift(used: UsedWindows) -> WindowDrift | None:
    """A small shift common to all held windows, or else a large one in some."""
    held = _held_windows(used)
    if not held:
        return None
    shifts, scores, freedom = np.array([_trend(used, j) for j in held]).T
    total_score = np.clip(scores, -_MOST_FROM_ONE_WINDOW, _MOST_FROM_ONE_WINDOW).sum()
    in_common = abs(total_score) > _COMMON_DRIFT_SIGMAS * np.sqrt(len(held))
    if in_common and abs(np.median(shifts / used.sd[held])) > _LARGE_IN_COMMON:
        return WindowDrift(held, float(np.median(shifts)))
    drifting = (np.abs(shifts) > _LARGE_ALONE * used.sd[held]) & (np.abs(scores) > t_limit(freedom, len(held)))
    if not drifting.any():
        return None
    return WindowDrift(np.array(held)[drifting].tolist(), float(max(shifts[drifting], key=abs)))


def _trend(used: UsedWindows, j: int) -> tuple[float, float, float]:
    """A straight line through the batches' means: its rise, that over its error, and the degrees of freedom."""
    window = used.windows[j]
    share = window.moments.sizes / window.samples
    time = share.cumsum() - share / 2 - 0.5  # the middle of each batch, from -1/2 to 1/2
    time_variance = share @ time**2
    shift = float(window.mean_residuals @ time / time_variance)
    about_line = window.mean_residuals - shift * share * time
    correlation = max(0.0, lag_one_correlation(about_line) + 1 / len(about_line))
    least_inflation = float(used.inflation.min()) if len(used.windows) >= _FEWEST_TO_SHARE_INFLATION else 1.0
    inflation = max((1 + correlation) / (1 - correlation), least_inflation)
    error = float(np.sqrt(inflation * (about_line @ about_line) / time_variance)) + 1e-9 * window.sd
    return shift, shift / error, max(2.0, (len(about_line) - 2) / inflation)


def drift_answer(used: UsedWindows, drift: WindowDrift | None, hysteresis: Hysteresis | None, tether: Answer) -> Answer:
    if drift is not None:
        finding = _CREEP(shift=drift.shift, unit=used.setup.units.length, windows=used.named(drift.windows))
        advice = LET_SETTLE("Let the instrument settle and start a new run, or skip the drifting part.")
        return failed("drift", finding, advice=advice)
    if tether.check.state != "passed":
        return not_checked("drift", "A free bead follows its trap, so only a tether can show that the two hold still.")
    if hysteresis is not None and not hysteresis.significant:
        return passed("drift", "The mean force is the same going up and coming back down.")
    if _held_windows(used):
        return passed("drift", "The extension does not creep while the trap rests. Slower drift needs a pass back.")
    return not_checked("drift", "The trap never rests for long, and no pass back rules drift out.")
