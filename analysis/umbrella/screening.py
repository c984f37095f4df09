"""Finds the samples that must not reach a histogram, and counts each kind."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..block import Block
from ..stuck import StuckSensor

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


def unstuck(block: Block, sensor: StuckSensor) -> Block:
    """`block` without the samples in which the sensor is stuck."""
    values = block.extension if "extension" in block.measured else block.force
    assert values is not None
    stuck = sensor.find(values)
    return block if stuck is None else replace(block, valid=~stuck).sound()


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
