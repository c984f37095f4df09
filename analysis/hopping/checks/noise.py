"""The `calibration` and `fluctuations` checks of a hopping run."""

from dataclasses import replace

import numpy as np

from ....estimators.hops.scatter import noise_within_states
from ....estimators.hops.tally import level_drift
from ....estimators.thermal import ThermalNoise
from ....protocol.findings import FindingType
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...checks.noise import BalanceSlope, Cause, Evidence, Excess, diagnose
from ...checks.noise_answers import calibration_by_balance, fluctuations_fault, noise_checks
from ...setup import Setup
from ..folding import CoexistenceFit
from ..states import HoldStates

_SHAPE_TOLERANCE = 0.08  # of the variance
_RESOLVED_CORRELATION = 0.5  # between neighbours, from which averaging or added noise would show
_MOST_FRICTION = 1e-4  # pN s/nm, that of a 10 um bead; a slow filter on a small bead mimics more
_MOST_HOPS = 0.05  # in one of the bead's relaxation times
_MOST_SLOPE_ERROR = 0.03  # relative, for the force's slope with the trap to be built on

FEEDBACK_ON = FindingType(
    "feedback_on",
    cause="feedback",
    severity="warning",
    seen="Feedback moves the trap while the bead fluctuates.",
    fix="That distorts wells and barriers, so the barrier is withheld. For a true profile, rest the trap.",
    meaning="Feedback distorts the profile, so the barrier is withheld. If you need it, rest the trap.",
)


def bead_checks(states: HoldStates, fit: CoexistenceFit | None, setup: Setup) -> list[Answer]:
    """The answers on calibration and on fluctuations. `states` are those of the hold that gives the profile."""
    noise = _noise(states)
    slope = fit and _force_per_trap(fit)
    balance = fit and _balance_slope(fit, slope)
    predicted = noise and slope and _against_prediction(noise, states, slope, setup)
    calibration, fluctuations = noise_checks(predicted or None, balance, setup)
    if predicted or fluctuations.failed:
        return [calibration, fluctuations]
    if calibration.check.state == "not_checked":
        why = "Checking it needs many hops in three holds with the trap's position, or in several at constant force"
        calibration = calibration_by_balance(None, why)
    return [calibration, _by_shape(noise, states, setup)]


def _variance(states: HoldStates) -> float:
    return float(states.tally.variance.sum() / states.tally.weight.sum())


def _noise(states: HoldStates) -> ThermalNoise | None:
    hold, tally = states.hold, states.tally
    levels = hold.levels(hold.signal)
    if hold.variogram is None or levels is None or not hold.variogram[0] > 0:
        return None
    hopping = np.sum(tally.links * (levels[:, None] - levels) ** 2) / hold.samples
    noise = noise_within_states(hold.variogram, _variance(states), float(hopping), hold.samples)
    error = float(np.hypot(noise.error, np.sqrt(2 / tally.weight.sum())))
    return replace(noise, error=error, interval=hold.interval or np.inf)


def _force_per_trap(fit: CoexistenceFit) -> tuple[float, float] | None:
    """The stiffness of trap and tether in series, and its standard error, from how the levels follow the trap."""
    force_error = np.sqrt(np.mean([point.force_error**2 for point in fit.points]))
    slope = fit.drift.force_per_trap(float(force_error))
    return slope if slope and slope[1] < _MOST_SLOPE_ERROR * slope[0] else None


def _balance_slope(fit: CoexistenceFit, slope: tuple[float, float] | None) -> BalanceSlope | None:
    """Boltzmann's law gives the step in units of kT over the force, and the positions give it in nm."""
    source = "The logarithm of the shares' ratio, against the force times the measured step over kT,"
    line, points = fit.line, fit.points
    if slope:
        step = np.mean([point.drop for point in points]) / slope[0]
        error = np.hypot(line.slope_error / step, np.hypot(slope[1] / slope[0], 0.02))
        return BalanceSlope(source, float(line.slope[0] / step), float(error))
    if all(point.states.hold.constant_force and not point.states.lags for point in points):
        force, ratio, error = np.array([(point.force, point.log_ratio, point.log_ratio_error) for point in points]).T
        offset = force - np.average(force, weights=error**-2)
        if (leverage := np.sum((offset / error) ** 2) * line.slope[0] ** 2) > 1:
            return BalanceSlope(
                source, float(np.sum(offset * ratio / error**2) * line.slope[0] / leverage), leverage**-0.5
            )
    return None


def _against_prediction(
    noise: ThermalNoise, states: HoldStates, slope: tuple[float, float], setup: Setup
) -> ThermalNoise | None:
    """Within a state var(F) = kT (k - dF/dz) (Hummer and Szabo 2010)."""
    if setup.stiffness is None or not (predicted := setup.stiffness - slope[0]) > 3 * slope[1]:
        return None
    to_force = 1 if states.hold.signal == "force" else setup.stiffness**2
    total = (_variance(states) * to_force - setup.detector_variance) / predicted
    wander = level_drift(states.tally, states.hold.names.index(states.hold.signal)) ** 2 / 12
    # The tether's stiffness differs a little between the states and from hold to hold.
    error = float(np.sqrt(noise.error**2 + (slope[1] / predicted) ** 2 + 0.015**2))
    fast = total * max(1 - wander / _variance(states), 0.1)
    return replace(noise, fast=fast, total=total, error=error, predicted=predicted / setup.stiffness)


def _by_shape(noise: ThermalNoise | None, states: HoldStates, setup: Setup) -> Answer:
    """A bead alone forgets exponentially, so its first two lags foretell its whole variance."""
    hold = states.hold
    if hold.feedback or hold.signal == "trap":
        return failed("fluctuations", FEEDBACK_ON())
    if noise is None:
        return not_checked("fluctuations", "The bead's noise could not be measured.")
    first, second = noise.correlation[:2]
    if states.tally.visits.sum() / hold.samples > _MOST_HOPS * (1 - first):
        return not_checked("fluctuations", "The hops are too frequent for the bead's noise to be judged between them.")
    foretold = (1 - first) ** 2 / max(1 - 2 * first + second, 1e-9)  # as a share of the variance
    allowed = _SHAPE_TOLERANCE + 3 * noise.error
    to_length = {"extension": 1.0, "force": setup.stiffness and setup.stiffness**-2}[hold.signal]
    variance = to_length and _variance(states) * to_length  # nm^2
    if fault := _distortion(foretold, variance, allowed, setup):
        return fault
    if first < _RESOLVED_CORRELATION or allowed > 2 * _SHAPE_TOLERANCE:
        why = "The samples are too few or too far apart to show whether they were averaged"
        return not_checked("fluctuations", f"{why}. Three holds with the trap's position and stiffness would tell.")
    if not (variance and hold.interval):
        return not_checked("fluctuations", "Telling the bead from a filter needs a clock, and extension or stiffness.")
    if -hold.interval / np.log(first) * setup.kt / variance > _MOST_FRICTION:
        return not_checked("fluctuations", "The scatter is slower than a bead's, so a filter cannot be ruled out.")
    return passed(
        "fluctuations", "The scatter within a state relaxes as one bead's does, with nothing added or averaged."
    )


def _distortion(foretold: float, variance: float | None, allowed: float, setup: Setup) -> Answer | None:
    """The failed answer where the variance (nm^2) is not what the first lags foretell, or exceeds a free bead's."""

    def cause_of(ratio: float) -> Cause:
        return diagnose(Evidence(excess=Excess(np.log(ratio), np.log1p(allowed))), setup)

    cause, aside = cause_of(1 / max(foretold, 1e-9)), ""
    if cause == "smoothing":
        seen = "The signal is smoother from sample to sample than a bead's"
    else:
        seen = "The scatter within a state has more than one time scale"
    if cause == "none" and variance and setup.stiffness and (ratio := variance * setup.stiffness) > 1:
        cause, aside = cause_of(ratio), " If that is not the cause, check the stiffness."
        seen = say("The variance within a state is {ratio:.2g} times that of a free bead in this trap", ratio=ratio)
    declared = ((setup.settings.detector_noise or 0) * setup.length_factor) ** 2
    return fluctuations_fault(cause, seen, setup, declared_share=declared / variance if variance else 0.0, aside=aside)
