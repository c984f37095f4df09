"""Whether the extension crept while the trap was at rest."""

from dataclasses import dataclass

import numpy as np

from ....protocol.findings import Finding
from ..used_windows import UsedWindows
from ..window import lag_one_correlation
from ..wording import windows_text
from .tolerances import t_limit

_FEWEST_SAMPLES = 200
# Shifts across a window, in its standard deviations.
_LARGE_ALONE = 0.25
_LARGE_IN_COMMON = 0.01
_SIGNIFICANT_IN_COMMON = 4  # standard errors
_MOST_FROM_ONE_WINDOW = 3  # standard errors
_FEWEST_TO_SHARE_INFLATION = 5  # windows


@dataclass(frozen=True)
class Drift:
    """The windows whose mean moved steadily, and the usual shift from start to end (nm)."""

    windows: list[int]
    shift: float


def held_windows(used: UsedWindows) -> list[int]:
    """Those in which the trap rested long enough for drift to show."""
    return [j for j, window in enumerate(used.windows) if not window.swept and window.samples >= _FEWEST_SAMPLES]


def find_drift(used: UsedWindows) -> Drift | None:
    """A small shift common to all held windows, or else a large one in some."""
    held = held_windows(used)
    if not held:
        return None
    shifts, scores, freedom = np.array([_trend(used, j) for j in held]).T
    total_score = np.clip(scores, -_MOST_FROM_ONE_WINDOW, _MOST_FROM_ONE_WINDOW).sum()
    in_common = abs(total_score) > _SIGNIFICANT_IN_COMMON * np.sqrt(len(held))
    if in_common and abs(np.median(shifts / used.sd[held])) > _LARGE_IN_COMMON:
        return Drift(held, float(np.median(shifts)))
    drifting = (np.abs(shifts) > _LARGE_ALONE * used.sd[held]) & (np.abs(scores) > t_limit(freedom, len(held)))
    if not drifting.any():
        return None
    return Drift(np.array(held)[drifting].tolist(), float(max(shifts[drifting], key=abs)))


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


def drift_finding(drift: Drift, used: UsedWindows) -> Finding:
    windows = windows_text([used.indices[j] for j in drift.windows])
    message = (
        f"With the trap at rest, the extension crept by about {drift.shift:.2g} {used.setup.units.length} in "
        f"{windows}. Let the instrument settle, or skip each window's start."
    )
    return Finding(code="drift", severity="warning", message=message)
