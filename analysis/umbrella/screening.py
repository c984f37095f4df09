"""Finds the samples that must not reach a histogram, and counts each kind."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..block import Block

_STUCK_RUN = 100  # equal readings in a row
_STUCK_OVER_USUAL_RUN = 30  # a coarse digitiser repeats itself too, but then all of its runs are long
_STRIDE = _STUCK_RUN // 4  # of a quick first look, which sees four equal readings in any stuck run

_OUTLIER_DISTANCE = 10.0  # thermal widths beyond the bulk of the samples
_OUTLIER_BULKS = 3  # or this many times the bulk's own width, if that is more
_COMPACT_RANGE = 1.2 * _OUTLIER_DISTANCE  # thermal widths; samples within such a range need no closer look
_FEWEST_FOR_BULK = 20  # samples; fewer are judged against the window's mean so far
_MOST_RANKED = 1000  # samples sorted to find the bulk


@dataclass
class ScreeningLog:
    """Samples left out, by cause, and what else the checks need to know of the stream."""

    invalid: int = 0
    outliers: int = 0
    stuck: int = 0
    in_short_visits: int = 0
    over_window_limit: int = 0
    no_stiffness: int = 0
    gaps: int = 0  # places, not samples
    inferred_stiffness: bool = False
    derived_extension: bool = False
    # Sums of products of the measured force and the force that trap, extension and stiffness imply.
    measured_squared: float = 0.0
    implied_squared: float = 0.0
    measured_implied: float = 0.0

    def compare_forces(self, measured: np.ndarray, implied: np.ndarray) -> None:
        """Each is taken about its own mean, so that an offset does not count."""
        measured, implied = measured - measured.mean(), implied - implied.mean()
        self.measured_squared += float(measured @ measured)
        self.implied_squared += float(implied @ implied)
        self.measured_implied += float(measured @ implied)


class StuckFilter:
    """Drops long runs of one reading, which a bead in thermal motion never gives."""

    def __init__(self) -> None:
        self._stuck_at: float | None = None  # the reading, if the last block ended stuck

    def moving(self, block: Block) -> Block:
        values = block.extension if "extension" in block.measured else block.force
        assert values is not None
        still_stuck = values[0] == self._stuck_at
        self._stuck_at = None
        if not (still_stuck or _may_hold_stuck_run(values)):
            return block
        run_edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
        runs = np.diff(run_edges)
        short_runs = runs[runs < _STUCK_RUN]
        usual_run = short_runs.mean() if len(short_runs) else 0
        stuck = runs >= max(_STUCK_RUN, _STUCK_OVER_USUAL_RUN * usual_run)
        stuck[0] |= still_stuck
        if stuck[-1]:
            self._stuck_at = float(values[-1])
        return replace(block, valid=np.repeat(~stuck, runs)).sound()


def _may_hold_stuck_run(values: np.ndarray) -> bool:
    same = values[_STRIDE::_STRIDE] == values[:-_STRIDE:_STRIDE]
    return bool((same[:-2] & same[1:-1] & same[2:]).any())


def inliers(values: np.ndarray, thermal_width: float, mean_so_far: float) -> np.ndarray | None:
    """Which samples lie near the rest, or None if all do. `mean_so_far` is NaN in a new window."""
    if len(values) < _FEWEST_FOR_BULK and not math.isnan(mean_so_far):
        low = high = mean_so_far
    elif values.item(values.argmax()) - values.item(values.argmin()) < _COMPACT_RANGE * thermal_width:
        return None
    else:
        ranked = np.sort(values[:: len(values) // _MOST_RANKED + 1])
        tenth = len(ranked) // 10
        low, high = ranked[tenth], ranked[-1 - tenth]
    margin = max(_OUTLIER_DISTANCE * thermal_width, _OUTLIER_BULKS * (high - low))
    near = (values >= low - margin) & (values <= high + margin)
    return None if near.all() else near
