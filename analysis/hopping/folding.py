"""A two-state molecule's coexistence force, step and kinetics, from its holds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...estimators.hops.lines import Line, constant_force_log_rate, curvature_shift
from ...estimators.hops.tally import level_errors, standard_draws
from ...protocol.estimate import Verdict
from ..molecule.folding import Kinetics
from ..resampled import Resampled
from ..setup import RESAMPLES, Setup
from .states import HoldStates

_FEWEST_VISITS = 2.5  # to each state, for a hold to give a point
_STEP_SIGMAS = 4.0  # standard errors; a vaguer step gives the coexistence force no finite interval
_CURVATURE_DOUBT = 0.3  # the relative standard error of `curvature_shift`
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


@dataclass(frozen=True)
class CoexistenceFit:
    """The line of ln(unfolded / folded) against the force, through `points`."""

    points: list[HoldPoint]
    line: Line
    coexistence: np.ndarray  # the force, and then its resamples

    @property
    def at_best(self) -> Verdict:
        forces = [point.force for point in self.points]
        beyond = max(min(forces) - self.line.zero[0], self.line.zero[0] - max(forces)) * self.line.slope[0]
        doubtful = any(point.states.hold.steered or point.states.is_mixed.any() for point in self.points)
        return "provisional" if doubtful or beyond > _MOST_EXTRAPOLATION else "converged"

    def resampled(self, values: np.ndarray) -> Resampled:
        return Resampled(float(values[0]), values[1:], at_best=self.at_best)


def points_of(states: list[HoldStates]) -> list[HoldPoint]:
    """The points of the holds that have hopped often enough."""
    points = (HoldPoint.of(each) for each in states if each.tally.visits.min() >= _FEWEST_VISITS)
    return [point for point in points if point]


def fit_coexistence(points: list[HoldPoint], setup: Setup) -> CoexistenceFit | None:
    """The fit, or None while the holds do not show how the balance moves with the force."""
    if not points or min(point.force for point in points) <= 0:
        return None
    rng = setup.rng()
    step = _measured_step(points, rng)
    force, ratio, ratio_error, force_error = np.array(
        [(point.force, point.log_ratio, point.log_ratio_error, point.force_error) for point in points]
    ).T
    if step is None and not np.ptp(force) > 4 * force_error.max():
        return None
    rough = Line.fit(force, ratio, ratio_error, rng, RESAMPLES, step)
    line = Line.fit(force, ratio, np.hypot(ratio_error, rough.slope[0] * force_error), rng, RESAMPLES, step)
    if not line.slope[0] > _STEP_SIGMAS * line.slope_error:
        return None
    if any(point.states.hold.constant_force for point in points):
        return CoexistenceFit(points, line, line.zero)
    drop = Line.fit(force, np.array([point.drop for point in points]), np.sqrt(2) * force_error, rng, RESAMPLES)
    doubt = 1 + _CURVATURE_DOUBT * np.append(0, standard_draws(rng, RESAMPLES, 1))
    return CoexistenceFit(points, line, line.zero - doubt * curvature_shift(drop, line.slope))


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
    points = [point for point in fit.points if point.states.hold.interval and not point.states.is_unstable.any()]
    if not points:
        return None
    force = np.array([point.force for point in points])
    log_rates = np.array([-point.states.log_lifetimes.sum() for point in points])
    errors = np.array([point.states.rate_errors.sum(axis=1).std(ddof=1) for point in points])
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
    line = Line.fit(force, log_rates, errors, rng, RESAMPLES, None if spans_forces else unknown)
    x_unfold, x_fold = (step + line.slope) / 2, (step - line.slope) / 2
    drop = np.mean([0 if point.states.hold.constant_force else point.drop for point in points])
    log_rate = constant_force_log_rate(line.at(coexistence) / 2 + shared, float(drop), x_unfold, x_fold)
    # Feedback cannot follow a crossing of the barrier, and what that does to the rate is not known.
    rate = None if any(point.states.hold.steered for point in points) else fit.resampled(log_rate)
    return Kinetics(rate, fit.resampled(x_unfold), fit.resampled(x_fold)) if spans_forces else Kinetics(rate)
