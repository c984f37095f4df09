"""Finds where there is no tether. Lengths, and tensions as trap minus extension, are in thermal widths."""

import numpy as np

from ...protocol.common_findings import NEW_MOLECULE, NO_TETHER
from ..checks.answer import Answer, failed, not_checked, passed
from .used_windows import UsedWindows
from .window import Window

# A first look at whole windows. Most end under tension, or follow none.
_WEAK_PULL = 4
_WIDENED_BY_SNAP = 1.5
_STILL_PULLING = 1
_NOT_WIDENED = 1.2
# A closer look, batch by batch.
_TAUT = 5
_SLACK_AT_ONCE = 3
_SLACK_ON_AVERAGE = 0.7
_FREE_VARIANCE = 0.5, 2  # a free bead's is 1
_ONWARD_MOVE = -1, 4  # a trap that went back, or leapt, explains the fall in tension itself
_FEWEST_FREE_BATCHES = 4
_STILL_FREE = 1.5
# Windows compared by their place, whatever their order in time.
_CLEARLY_PULLING = 3
_WELL_BEYOND = 2

# A bead that is free in every window.
_NO_FORCE = 0.3
_WIDEST_FREE = 1.25
_NARROWEST_FREE = 0.85
_LONG_TRAVEL = 2
_SAME_FORCE = 0.02  # the spread of the tension, over the trap's travel
_TENSION_SIGMAS = 4  # standard errors, within which a window's tension is put down to noise

_FREE_BEAD = NO_TETHER.variant(
    severity="error",
    seen="The force is what a free bead would read in every window, so there seems to be no tether.",
    fix="If there is one, it is slack: move the trap out.",
)
ATTACH_MOLECULE = NEW_MOLECULE("Attach a molecule, and start a new run.")


def last_taut_batch(earlier: Window, later: Window) -> int | None:
    """The last batch under tension, if a strong pull then gave way at once to the motion of a free bead.

    Batches are counted through `earlier` and on into `later`.
    """
    if not _may_have_snapped(earlier, later):
        return None
    by_batch = [_trap_tension_and_sd(window) / later.thermal_width for window in (earlier, later)]
    trap, tension, sd = np.concatenate(by_batch, axis=1)
    taut = np.flatnonzero(np.abs(tension) > _TAUT)
    if not len(taut):
        return None
    last_taut = int(taut[-1])
    free = last_taut + 2  # the batch between holds the snap itself
    if free > len(trap) - _FEWEST_FREE_BATCHES:
        return None
    onward = (trap[free] - trap[last_taut]) * np.sign(tension[last_taut])
    slack = abs(tension[free]) < _SLACK_AT_ONCE and abs(tension[free:].mean()) < _SLACK_ON_AVERAGE
    variance = np.mean(sd[free:] ** 2) + tension[free:].var()
    snapped = slack and _ONWARD_MOVE[0] < onward < _ONWARD_MOVE[1] and _FREE_VARIANCE[0] < variance < _FREE_VARIANCE[1]
    return last_taut if snapped else None


def still_free(window: Window) -> bool:
    """Whether a window after a loss shows no tension either."""
    return abs(window.tension) < _STILL_FREE


def free_where_others_pull(windows: list[Window]) -> list[bool]:
    """Which windows hold a free bead, for a while at least, at an extension beyond one where the tether pulled hard."""
    shortest_taut = min((window.mean for window in windows if window.tension > _CLEARLY_PULLING), default=np.inf)
    return [
        window.centre > shortest_taut + _WELL_BEYOND * window.thermal_width and _is_ever_free(window)
        for window in windows
    ]


def _is_ever_free(window: Window) -> bool:
    if window.sd < _WIDENED_BY_SNAP * window.thermal_width:
        return abs(window.tension) < _SLACK_ON_AVERAGE
    _, tension, sd = _trap_tension_and_sd(window) / window.thermal_width
    return bool(tension.max() > _TAUT and ((np.abs(tension) < _SLACK_ON_AVERAGE) & (sd < _WIDENED_BY_SNAP)).any())


def _may_have_snapped(earlier: Window, later: Window) -> bool:
    pull_before = abs(earlier.centre - earlier.mean) / later.thermal_width
    pull_after = abs(later.centre - later.mean) / later.thermal_width
    width = later.sd / later.thermal_width
    never_taut = max(pull_before, pull_after) < _WEAK_PULL and width < _WIDENED_BY_SNAP
    still_taut = pull_after > _STILL_PULLING and width < _NOT_WIDENED
    return not (never_taut or still_taut)


def _trap_tension_and_sd(window: Window) -> np.ndarray:
    """Three rows in nm, with a column for each batch."""
    mean, covariance = window.moments.batch_moments()
    trap = window.centre + window.trap_offsets
    return np.array([trap, trap - mean[:, 0], np.sqrt(np.abs(covariance[:, 0, 0]))])


def tether_answer(used: UsedWindows, some_lost: bool, from_instrument: bool, gaussian: bool) -> Answer:
    """The `one_molecule` check. A flat landscape may be a simulation's answer, but in an instrument is a free bead.

    A tether shows as a force that changes with the trap, or as windows that are not all `gaussian`.
    """
    tension, width = np.array([window.tension for window in used.windows]), np.median(used.sd / used.thermal_width)
    noise = _TENSION_SIGMAS * np.sqrt(used.mean_variance) / used.thermal_width
    travel = np.ptp(used.centres) / np.median(used.thermal_width)
    # A detector's offset reads as a force too, but the trap's travel does not change it.
    unchanged = (np.abs(tension - np.median(tension)) < noise + _SAME_FORCE * min(travel, _LONG_TRAVEL)).all()
    as_wide_as_free = _NARROWEST_FREE < width <= _WIDEST_FREE
    if (np.abs(tension) < _NO_FORCE + noise).all():
        free = unchanged and width <= _WIDEST_FREE if travel > _LONG_TRAVEL else as_wide_as_free
    else:
        free = as_wide_as_free and unchanged and travel > _LONG_TRAVEL

    if free and from_instrument:
        return failed("one_molecule", _FREE_BEAD(), advice=ATTACH_MOLECULE)
    if free:
        return passed("one_molecule", "No force acts anywhere. In a simulation's units that is taken as the answer.")
    if unchanged and gaussian and from_instrument:
        return not_checked("one_molecule", "The force does not change with the trap, so nothing shows a tether.")
    rest = " that are used" if some_lost else ""
    return passed("one_molecule", f"No sign of a lost or missing tether in the windows{rest}.")
