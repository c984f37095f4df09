"""The baseline through a whole run, and its division between the trap's zero and the force's zero.

A trap whose zero drifts changes the real force, and so the states' balance. A drift of the force's zero does not.
Both are followed only within the holds that are used: each hold's baseline begins where the last one's ended.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...protocol.estimate import Interval, known
from ...protocol.instrument import Instrument
from ..curve import Z95
from ..setup import Setup
from .hold import Hold

_CLEAR_SLOPE = 2.5  # standard errors, for the slope that the quiet holds share
_MOST_SHOWN = 400  # points


class Course(NamedTuple):
    """How far a channel has drifted since the first hold began: at each batch of one hold, and at its two ends.

    `error` is the standard error of the drift over the whole hold.
    """

    batches: np.ndarray
    start: float
    end: float
    error: float


def drift_of(holds: list[Hold], name: str) -> dict[int, Course]:
    """A channel's drift, by hold. A drift too slight to follow in any one hold may show as a slope in all of them."""
    slope, slope_error = _shared_slope([hold for hold in holds if not hold.drifts], name)
    courses, start = {}, 0.0
    for hold in holds:
        assert hold.tally
        channel = hold.names.index(name)
        if hold.drifts or name == "trap":
            course = hold.tally.course(channel)
            path = course if name == "trap" else hold.tally.baseline(channel)
            path, span, error = path - path[0], path[-1] - path[0], np.diff(course).std()
        else:
            path, span, error = slope * _middles(hold), slope * hold.samples, slope_error * hold.samples
        courses[hold.index] = Course(start + path, start, start + float(span), float(error))
        start += float(span)
    return courses


def _middles(hold: Hold) -> np.ndarray:
    """The sample in the middle of each batch."""
    assert hold.tally
    time = hold.tally.batches.time.sum(axis=1)
    return (time.cumsum() - time / 2) * hold.samples / time.sum()


def _shared_slope(holds: list[Hold], name: str) -> tuple[float, float]:
    """The change of a channel with each sample, and its standard error. Both are 0 unless the slope is clear."""
    rows = [np.empty((2, 0))]
    for hold in holds:
        assert hold.tally
        weight = hold.tally.batches.weight.sum(axis=1)
        pairs = np.array([_middles(hold), hold.tally.course(hold.names.index(name))])
        rows.append((pairs - np.average(pairs, axis=1, weights=weight)[:, None]) * np.sqrt(weight))
    time, value = np.hstack(rows)
    if not time @ time > 0:
        return 0.0, 0.0
    slope = time @ value / (time @ time)
    error = np.sqrt(np.sum((value - slope * time) ** 2) / (len(time) - len(holds) - 1) / (time @ time))
    return (float(slope), float(error)) if abs(slope) > _CLEAR_SLOPE * error else (0.0, 0.0)


@dataclass(frozen=True)
class RunDrift:
    """The drift of the force (kT/nm) through `holds`, and that of the trap's reading (nm) if they all have one."""

    holds: list[Hold]
    force: dict[int, Course]
    trap: dict[int, Course] | None

    @classmethod
    def of(cls, holds: list[Hold]) -> Self:
        holds = [hold for hold in holds if "force" in hold.names]
        rests = all("trap" in hold.names and not hold.constant_force for hold in holds)
        return cls(holds, drift_of(holds, "force"), drift_of(holds, "trap") if rests else None)

    def force_per_trap(self, force_error: float) -> tuple[float, float] | None:
        """The stiffness of trap and tether in series, and its standard error, from the moves between three holds."""
        if self.trap is None or len(self.holds) < 3:
            return None
        force, force_doubt = self._without_drift("force", self.force)
        trap, trap_doubt = self._without_drift("trap", self.trap)
        if not np.ptp(trap) > 0:
            return None
        slope = trap @ force / (trap @ trap)
        scatter = np.sum((force - slope * trap) ** 2) / (len(trap) - 2)
        # An error in one hold's drift shifts every later hold alike.
        levers = trap.cumsum()[:-1] / (trap @ trap)
        of_drift = levers**2 @ (force_doubt**2 + (slope * trap_doubt) ** 2)[:-1]
        return float(slope), float(np.sqrt(max(scatter, force_error**2) / (trap @ trap) + of_drift))

    def _without_drift(self, name: str, courses: dict[int, Course]) -> tuple[np.ndarray, np.ndarray]:
        """Each hold's mean level less the drift until then, about their mean, and each hold's error in drift."""
        levels = np.array([np.mean(hold.levels(name) - self.mean(hold, courses)) for hold in self.holds])
        return levels - levels.mean(), np.array([courses[hold.index].error for hold in self.holds])

    @staticmethod
    def mean(hold: Hold, courses: dict[int, Course]) -> np.ndarray:
        assert hold.tally
        return np.average(courses[hold.index].batches, weights=hold.tally.batches.time.sum(axis=1))

    def described(self, share: np.ndarray, stiffness: float, run: list[Hold], setup: Setup) -> Instrument:
        """`share` of the force's drift is its zero's: the fit, and then its resamples. `run` has every hold.

        `stiffness` is that of trap and tether in series, or 0 at constant force.
        """
        ends = np.cumsum([hold.samples for hold in run])
        time = np.concatenate([ends[hold.index] - hold.samples + _middles(hold) for hold in self.holds])
        force = _along_run(self.force)
        if stiffness:
            by_force, read = force / stiffness, _along_run(self.trap) if self.trap else 0.0
        else:
            # Under feedback the trap reads nearer by as much as its zero has moved out.
            signal = self.holds[-1].signal
            has_signal = all(signal in hold.names for hold in self.holds)
            by_force, read = 0 * force, _along_run(drift_of(self.holds, signal)) if has_signal else 0.0
        apparent, trap_zero = by_force - read, (1 - share[0]) * by_force - read * self._reading_moves(stiffness)
        mean = share * force.mean() * setup.kt
        half, interval = Z95 * mean[1:].std(ddof=1), self.holds[-1].interval
        shown = slice(None, None, -(-len(time) // _MOST_SHOWN))
        return Instrument(
            time=(time * (interval or 1.0))[shown].tolist(),
            clocked=interval is not None,
            apparent=known((apparent - apparent.mean())[shown].round(4)),
            trap_zero=known((trap_zero - trap_zero.mean())[shown].round(4)),
            force_zero=known((share[0] * force * setup.kt)[shown].round(5)),
            mean_force_zero=Interval(value=mean[0], low=mean[0] - half, high=mean[0] + half),
        )

    def _reading_moves(self, stiffness: float) -> bool:
        """Whether the trap's reading moves within the holds by more than its own noise."""
        if not stiffness or self.trap is None:
            return True
        return any(np.ptp(course.batches) > 6 * course.error for course in self.trap.values())


def _along_run(courses: dict[int, Course]) -> np.ndarray:
    return np.concatenate([course.batches for course in courses.values()])
