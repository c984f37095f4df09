"""The run's windows: which visits pool into one, and which windows the estimates may use."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..setup import Setup
from ..sharing import Records
from .cutting import cell_width
from .screening import ScreeningLog
from .tether import free_where_others_pull, last_taut_batch, still_free
from .visit import Visit
from .window import Window

FEWEST_HELD_SAMPLES = 16  # in a visit
FEWEST_SWEPT_SAMPLES = 32
SEPARATE_WINDOWS = 400  # after so many, a return to a place adds to the window that is already there
MAX_WINDOWS = 2000

_SAME_POSITION = 0.02  # thermal widths
_STIFFNESS_CLASSES = 20  # for each factor of e, so stiffnesses within about 5% may pool
_MOTIONLESS = 1e-6  # a standard deviation, in thermal widths
_TOO_WIDE = 20  # times the usual standard deviation
_STEPPED_RUN = 0.8  # the share of samples taken with the trap at rest
_IN_TRANSIT = 0.05  # of a held window's samples


class Exclusion(NamedTuple):
    """Why a window is left out, and whether a user may overrule that."""

    code: str
    reason: str
    restorable: bool = True


BY_USER = Exclusion("excluded_by_user", "excluded in the settings")
STUCK = Exclusion("stuck_sensor", "the extension never changed", restorable=False)
OUTSIDE = Exclusion("outside_range", "the trap is outside the range", restorable=False)
LOST = Exclusion("tether_lost", "the tether was lost or missing")
TOO_WIDE = Exclusion("invalid_samples", "the extension is scattered far more widely than in the other windows")
TRANSIT = Exclusion("in_transit", "the trap was on its way between windows")


class WindowSelection:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.windows: Records[Window] = Records()
        self.latest: int | None = None  # the index of the window that took the last visit
        self._places: Records[Hashable] = Records()  # one for each window
        self._previous: Window | None = None  # the last visit, before any pooling

    def add(self, visit: Visit, log: ScreeningLog) -> None:
        """Make a finished visit a window, or add it to the one at its place."""
        swept = visit.arrival.cell is not None
        if visit.samples < (FEWEST_SWEPT_SAMPLES if swept else FEWEST_HELD_SAMPLES):
            log.in_short_visits += visit.samples
            return
        window = visit.as_window()
        if not swept and self._previous is not None:
            window = replace(window, direction=self._direction_of_step(self._previous, window))
        if self._note_tether_loss(window):
            window = replace(window, tether_lost=True)
        self._previous = window

        place = _place(window, swept)
        if (swept or len(self.windows) >= SEPARATE_WINDOWS) and place in self._places:
            self.latest = self._places.index(place)
            self.windows[self.latest] = self.windows[self.latest].joined_by(window)
        elif len(self.windows) < MAX_WINDOWS:
            self.latest = len(self.windows)
            self.windows.append(window)
            self._places.append(place)
        else:
            log.over_window_limit += visit.samples

    def exclusions(self, from_instrument: bool) -> list[Exclusion | None]:
        """Why each window is left out, or None. A simulated bond may let go and leave no force, but a tether not."""
        excluded, restored = set(self._setup.settings.exclude), set(self._setup.settings.restore)
        widest, transit_samples = _widest_allowed(self.windows), _transit_samples(self.windows)
        free = free_where_others_pull(self.windows) if from_instrument else [False] * len(self.windows)

        def exclusion(index: int, window: Window) -> Exclusion | None:
            if index in excluded:
                return BY_USER
            if not window.sd > _MOTIONLESS * window.thermal_width:
                return STUCK
            if not self._in_range(window):
                return OUTSIDE
            if index in restored:
                return None
            if window.tether_lost or free[index]:
                return LOST
            if window.sd > widest * window.thermal_width:
                return TOO_WIDE
            return TRANSIT if window.swept and window.samples < transit_samples else None

        return [exclusion(index, window) for index, window in enumerate(self.windows)]

    def _direction_of_step(self, previous: Window, window: Window) -> int:
        step = _shorter_way(window.centre - previous.centre, self._setup.period)
        return int(np.sign(step)) if abs(step) > _SAME_POSITION * window.thermal_width else previous.direction

    def _note_tether_loss(self, window: Window) -> bool:
        """Whether this visit lacks a tether. The window before is marked too, if the tether broke within it."""
        previous = self._previous
        if previous is None:
            return last_taut_batch(window, window) is not None
        if previous.tether_lost:
            return still_free(window)
        batch = last_taut_batch(previous, window)
        if batch is None:
            return False
        if batch < len(previous.trap_offsets) - 1 and self.latest is not None:
            self.windows[self.latest] = replace(self.windows[self.latest], tether_lost=True)
        return True

    def _in_range(self, window: Window) -> bool:
        if self._setup.range is None:
            return True
        low, high = self._setup.range
        from_middle = _shorter_way(window.centre - (low + high) / 2, self._setup.period)
        return abs(from_middle) <= (high - low) / 2 + _SAME_POSITION * window.thermal_width


def _place(window: Window, swept: bool) -> Hashable:
    """Windows with the same place differ too little in their bias to be kept apart."""
    cells = [centre // cell_width(window.stiffness) for centre in window.moments.centre.tolist()]
    stiffness_class = round(_STIFFNESS_CLASSES * math.log(window.stiffness))
    return swept, *cells, window.direction, stiffness_class, window.tether_lost


def _widest_allowed(windows: list[Window]) -> float:
    """The largest standard deviation that a sound window may have, in thermal widths."""
    widths = [window.sd / window.thermal_width for window in windows if window.sd > 0]
    return _TOO_WIDE * max(1.0, float(np.median(widths))) if widths else math.inf


def _transit_samples(windows: list[Window]) -> float:
    """In a run of held windows, a swept one with fewer samples than this is only the move between two."""
    held = [window.samples for window in windows if not window.swept]
    if sum(held) <= _STEPPED_RUN * sum(window.samples for window in windows):
        return 0.0
    return _IN_TRANSIT * float(max(np.median(held), np.mean(held)))


def _shorter_way(distance: float, period: float | None) -> float:
    return math.remainder(distance, period) if period else distance
