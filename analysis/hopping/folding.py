"""A two-state molecule's coexistence force, step and kinetics, from its holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...estimators.hops.lines import Line, constant_force_log_rate, curvature_shift, zero_share
from ...estimators.hops.tally import level_errors, standard_draws
from ...protocol.estimate import Verdict
from ..curve import Z95
from ..molecule.folding import Kinetics
from ..resampled import Resampled
from ..setup import RESAMPLES, Setup
from .instrument import RunDrift
from .selection import drift_in_steps
from .states import HoldStates

_FEWEST_VISITS = 2.5  # to each state, for a hold to give a point
_STEP_SIGMAS = 4.0  # standard errors; a vaguer step gives the coexistence force no finite interval
_CURVATURE_DOUBT = 0.3  # the relative standard error of `curvature_shift`
_STRETCH_DRIFT = 0.15  # of the step: a hold whose baseline spans more is cut into stretches
_STRETCH_VISITS = 8  # to each state, that a stretch should have
_MOST_STRETCHES = 16
_MOST_EXTRAPOLATION = 1.0  # kT by which coexistence may lie beyond the holds


@dataclass(frozen=True)
class HoldPoint:
    """One hold. `force` (kT/nm) is the mean of the two states', and `drop` the folded one's less the unfolded one's."""

    states: HoldStates
    unfolded: int
    force: float
    force_error: float
    drop: float

    @classmethod
    def of(cls, states: HoldStates) -> Self | None:
        """The hold's point, or None unless there are two states, and their force is known."""
        hold, forces = states.hold, states.hold.levels("force")
        if forces is None or len(forces) != 2:
            return None
        unfolded = int(np.abs(forces).argmin()) if hold.signal == "force" else 1
        errors = (
            states.level_errors if hold.signal == "force" else level_errors(states.tally, hold.names.index("force"))
        )
        return cls(
            states,
            unfolded,
            float(forces.mean()),
            float(errors.mean()) + 1e-12,
            float(forces[1 - unfolded] - forces[unfolded]),
        )

    @property
    def log_ratio(self) -> float:
        time = self.states.tally.thinned_time[0] + 1e-9
        return float(np.log(time[self.unfolded] / time[1 - self.unfolded]))

    @property
    def log_ratio_error(self) -> float:
        return float(self.states.odds_errors[:, 0].std(ddof=1))


class Stretch(NamedTuple):
    """A part of a hold, short enough to have one `force`, which has moved by `drift` since the run began.

    `log_rates` is the sum of the logarithms of the two rates, a sample, and `widening` multiplies the hold's errors.
    """

    point: HoldPoint
    force: float
    drift: float
    log_ratio: float
    log_rates: float
    widening: float


def _stretches(point: HoldPoint, drift: RunDrift) -> list[Stretch]:
    """A hold under a drifting trap is a slow scan of the force. Any other hold is one stretch."""
    hold, tally = point.states.hold, point.states.tally
    wanted = 1 if hold.constant_force else np.ceil(drift_in_steps(hold) / _STRETCH_DRIFT)
    count = int(np.clip(min(wanted, tally.visits.min() // _STRETCH_VISITS), 1, _MOST_STRETCHES))
    batches, moved, stretches = tally.batches, drift.force[hold.index].batches, []
    for part in np.array_split(np.arange(len(moved)), count):
        time, exits = batches.time[part].sum(axis=0), batches.exits[part].sum(axis=0)
        if count == 1 or exits.min() >= _FEWEST_VISITS:
            own = float(np.average(moved[part], weights=batches.time[part].sum(axis=1)))
            force = point.force + own - float(drift.mean(hold, drift.force))
            ratio = np.log(time[point.unfolded] / time[1 - point.unfolded])
            widening = np.sqrt(tally.visits.sum() / exits.sum())
            stretches.append(Stretch(point, force, own, ratio, np.log(exits / time).sum(), widening))
    return stretches


@dataclass(frozen=True)
class CoexistenceFit:
    """The line of ln(unfolded / folded) against the real force, through the `stretches` of the holds `points`.

    `zero_share` is the share of the force's `drift` that is its zero's. Like `coexistence`, which is the force, it
    is followed by its resamples.
    """

    points: list[HoldPoint]
    stretches: list[Stretch]
    drift: RunDrift
    zero_share: np.ndarray
    line: Line
    coexistence: np.ndarray

    @property
    def series_stiffness(self) -> float:
        """The stiffness of trap and tether in series, or 0 at constant force."""
        if any(point.states.hold.constant_force for point in self.points):
            return 0.0
        return float(np.mean([point.drop for point in self.points]) / self.line.slope[0])

    @cached_property
    def at_best(self) -> Verdict:
        forces = _real_forces(self.stretches, self.zero_share[:1])
        beyond = max(forces.min() - self.line.zero[0], self.line.zero[0] - forces.max()) * self.line.slope[0]
        doubtful = any(point.states.hold.steered or point.states.is_mixed.any() for point in self.points)
        return "provisional" if doubtful or beyond > _MOST_EXTRAPOLATION else "converged"

    def resampled(self, values: np.ndarray) -> Resampled:
        return Resampled(float(values[0]), values[1:], at_best=self.at_best)


def _real_forces(stretches: list[Stretch], zero_share: np.ndarray) -> np.ndarray:
    """The forces less the drift of their zero, by (share, stretch)."""
    force, drift = np.array([(each.force, each.drift) for each in stretches]).T
    return force - np.outer(zero_share, drift)


def points_of(states: list[HoldStates]) -> list[HoldPoint]:
    """The points of the holds that have hopped often enough."""
    points = (HoldPoint.of(each) for each in states if each.tally.visits.min() >= _FEWEST_VISITS)
    return [point for point in points if point]


def fit_coexistence(points: list[HoldPoint], setup: Setup) -> CoexistenceFit | None:
    """The fit, or None while the holds do not show how the balance moves with the force."""
    if not points or min(point.force for point in points) <= 0:
        return None
    rng, drift = setup.rng(), RunDrift.of([point.states.hold for point in points])
    step = _measured_step(points, rng)
    if not (stretches := [stretch for point in points for stretch in _stretches(point, drift)]):
        return None
    force, moved, ratio, ratio_error, force_error = np.array(
        [
            (each.force, each.drift, each.log_ratio, each.widening * each.point.log_ratio_error, each.point.force_error)
            for each in stretches
        ]
    ).T
    if step is None and not np.ptp(force) > 4 * force_error.max():
        return None
    rough = Line.fit(force, ratio, ratio_error, rng, RESAMPLES, step)
    error = np.hypot(ratio_error, rough.slope[0] * force_error)
    share = zero_share(force, moved, ratio, error, rng, RESAMPLES, None if step is None else step[0])
    real = _real_forces(stretches, share)
    best, line = (Line.fit(forces, ratio, error, rng, RESAMPLES, step) for forces in (real[0], real))
    if not line.slope[0] > max(_STEP_SIGMAS * best.slope_error, Z95 * line.slope_error):
        return None
    coexistence = line.zero
    if not any(point.states.hold.constant_force for point in points):
        force, drop, error = np.array([(point.force, point.drop, np.sqrt(2) * point.force_error) for point in points]).T
        doubt = 1 + _CURVATURE_DOUBT * np.append(0, standard_draws(rng, RESAMPLES, 1))
        coexistence = line.zero - doubt * curvature_shift(Line.fit(force, drop, error, rng, RESAMPLES), line.slope)
    return CoexistenceFit(points, stretches, drift, share, line, coexistence)


def _measured_step(points: list[HoldPoint], rng: np.random.Generator) -> np.ndarray | None:
    """At constant force the step is the distance between the levels. It comes first, and then its resamples."""
    if not all(point.states.hold.constant_force for point in points):
        return None
    steps = np.array([np.ptp(point.states.levels) for point in points])
    # The levels' errors draw them together, so they add up. They are much alike from hold to hold, and do not average.
    errors = np.array([point.states.level_errors.sum() for point in points])
    error = np.hypot(np.median(errors), steps.std() / np.sqrt(len(steps)))
    return np.average(steps, weights=errors**-2) + error * np.append(0, standard_draws(rng, RESAMPLES, 1))


def kinetics_of(fit: CoexistenceFit, setup: Setup) -> Kinetics | None:
    """The rate and the barrier's place, from the holds whose lifetimes stand up to thinning."""
    stretches = [
        each for each in fit.stretches if each.point.states.hold.interval and not each.point.states.is_unstable.any()
    ]
    if not stretches:
        return None
    points, real = [each.point for each in stretches], _real_forces(stretches, fit.zero_share)
    force = real[0]
    log_rates = np.array([each.log_rates - 2 * np.log(each.point.states.hold.interval or np.nan) for each in stretches])
    errors = np.array([each.widening * each.point.states.rate_errors.sum(axis=1).std(ddof=1) for each in stretches])
    rng = np.random.default_rng([setup.settings.seed, 1])  # apart from the coexistence fit's draws
    step, coexistence = fit.line.slope, fit.line.zero
    # How far thinning moves the rates is an error that all holds share.
    shift = np.average([point.states.shifts[0].mean() for point in points], weights=errors**-2)
    shared = shift / 2 * np.append(0, standard_draws(rng, RESAMPLES, 1))

    spans_forces = np.ptp(force) * step[0] > 0.5  # kT
    if not spans_forces and np.abs(force - coexistence[0]).max() * step[0] > _MOST_EXTRAPOLATION:
        return None
    # Without a span of forces, the barrier may be anywhere between the states.
    unknown = step / 2 * np.append(0, standard_draws(rng, RESAMPLES, 1))
    line = Line.fit(real, log_rates, errors, rng, RESAMPLES, None if spans_forces else unknown)
    x_unfold, x_fold = (step + line.slope) / 2, (step - line.slope) / 2
    drop = np.mean([0 if point.states.hold.constant_force else point.drop for point in points])
    log_rate = constant_force_log_rate(line.at(coexistence) / 2 + shared, float(drop), x_unfold, x_fold)
    # Feedback cannot follow a crossing of the barrier, and what that does to the rate is not known.
    rate = None if any(point.states.hold.steered for point in points) else fit.resampled(log_rate)
    return Kinetics(rate, fit.resampled(x_unfold), fit.resampled(x_fold)) if spans_forces else Kinetics(rate)
