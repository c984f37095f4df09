"""The `calibration` and `fluctuations` checks of a hopping run."""

from dataclasses import replace

import numpy as np

from ....estimators.hops.scatter import noise_within_states
from ....estimators.hops.uncertainty import drift_of
from ....estimators.thermal import ThermalNoise
from ....protocol.findings import Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ...checks.noise import Thermometer, noise_checks
from ...setup import Setup
from ..folding import Balance
from ..states import HoldStates

_SHAPE_TOLERANCE = 0.08  # of the variance
_RESOLVED = 0.5  # correlation of neighbours, from which averaging or added noise would show
_MOST_FRICTION = 1e-4  # pN s/nm, that of a 10 um bead; a slow filter on a small bead mimics more
_MOST_HOPS = 0.05  # in one of the bead's relaxation times
_STRAIGHT = 0.03  # the relative error of a slope that can be built on


def bead_checks(states: HoldStates, balance: Balance | None, setup: Setup) -> list[Answer]:
    """Of the hold that gives the profile, calibration first."""
    noise = _noise(states)
    slope = balance and _force_per_trap(balance)
    thermometer = balance and _thermometer(balance, slope)
    predicted = noise and slope and _against_prediction(noise, states, slope, setup)
    calibration, fluctuations = noise_checks(predicted or None, thermometer, setup)
    if predicted or fluctuations.failed:
        return [calibration, fluctuations]
    if calibration.check.state == "not_checked":
        why = "Checking it needs many hops in three holds with the trap's position, or in several at constant force"
        calibration = not_checked("calibration", f"{why}. Every energy assumes that the calibration is right.")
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
    return replace(noise, error=float(np.hypot(noise.error, np.sqrt(2 / tally.weight.sum()))))


def _force_per_trap(balance: Balance) -> tuple[float, float] | None:
    """The stiffness of trap and tether in series, and its standard error, from how the levels follow the trap."""
    traps = [point.states.hold.levels("trap") for point in balance.points if not point.states.hold.constant_force]
    if len(balance.points) < 3 or len(known := [trap.mean() for trap in traps if trap is not None]) < len(
        balance.points
    ):
        return None
    trap, force = np.array(known) - np.mean(known), np.array([point.force for point in balance.points])
    if not np.ptp(trap) > 0:
        return None
    slope = trap @ force / (trap @ trap)
    scatter = np.sum((force - force.mean() - slope * trap) ** 2) / (len(trap) - 2)
    error = np.sqrt(max(scatter, np.mean([point.force_error**2 for point in balance.points])) / (trap @ trap))
    return (float(slope), float(error)) if error < _STRAIGHT * slope else None


def _thermometer(balance: Balance, slope: tuple[float, float] | None) -> Thermometer | None:
    """Boltzmann's law gives the step in units of kT over the force, and the positions give it in nm."""
    source = "The logarithm of the shares' ratio, against the force times the measured step over kT,"
    line, points = balance.line, balance.points
    if slope:
        step = np.mean([point.drop for point in points]) / slope[0]
        error = np.hypot(line.slope_error / step, np.hypot(slope[1] / slope[0], 0.02))
        return Thermometer(source, float(line.slope[0] / step), float(error))
    if all(point.states.hold.constant_force and not point.states.lags for point in points):
        force, ratio, error = np.array([(point.force, point.log_ratio, point.log_ratio_error) for point in points]).T
        offset = force - np.average(force, weights=error**-2)
        if (leverage := np.sum((offset / error) ** 2) * line.slope[0] ** 2) > 1:
            return Thermometer(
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
    wander = drift_of(states.tally, states.hold.names.index(states.hold.signal)).clear_span ** 2 / 12
    # The tether's stiffness differs a little between the states and from hold to hold.
    error = float(np.sqrt(noise.error**2 + (slope[1] / predicted) ** 2 + 0.015**2))
    fast = total * max(1 - wander / _variance(states), 0.1)
    return replace(noise, fast=fast, total=total, error=error, predicted=predicted / setup.stiffness)


def _by_shape(noise: ThermalNoise | None, states: HoldStates, setup: Setup) -> Answer:
    """A bead alone forgets exponentially, so its first two lags foretell its whole variance."""
    hold = states.hold
    if hold.feedback or hold.signal == "trap":
        return _distorted("Feedback moves the trap while the bead fluctuates", "feedback_on", "rest the trap")
    if noise is None:
        return not_checked("fluctuations", "The bead's noise could not be measured.")
    first, second = noise.correlation[:2]
    if states.tally.visits.sum() / hold.samples > _MOST_HOPS * (1 - first):
        return not_checked("fluctuations", "The hops are too frequent for the bead's noise to be judged between them.")
    foretold = (1 - first) ** 2 / max(1 - 2 * first + second, 1e-9)  # as a share of the variance
    allowed = _SHAPE_TOLERANCE + 3 * noise.error
    if foretold > 1 + allowed:
        seen = "The signal is smoother from sample to sample than a bead's, as when it is averaged or filtered"
        return _distorted(seen, "averaged_data", "record the samples as they come")
    if foretold < 1 / (1 + allowed):
        seen = "The scatter within a state has more than one time scale, as when the detector or a drift adds to it"
        return _distorted(seen, "added_noise", "the instrument must be quieter than the bead")
    to_length = {"extension": 1.0, "force": setup.stiffness and setup.stiffness**-2}[hold.signal]
    variance = to_length and _variance(states) * to_length  # nm^2
    if variance and setup.stiffness and variance * setup.stiffness > 1 + allowed:
        seen = f"The variance within a state is {variance * setup.stiffness:.2g} times that of a free bead in this trap"
        return _distorted(seen, "added_noise", "check the stiffness, and that the instrument is quieter than the bead")
    if variance and (setup.settings.detector_noise or 0) * setup.length_factor > np.sqrt(_SHAPE_TOLERANCE * variance):
        seen = "The declared detector_noise is a large part of the bead's scatter"
        return _distorted(seen, "added_noise", "the instrument must be quieter than the bead")
    if first < _RESOLVED or allowed > 2 * _SHAPE_TOLERANCE:
        why = "The samples are too few or too far apart to show whether they were averaged"
        return not_checked("fluctuations", f"{why}. Three holds with the trap's position and stiffness would tell.")
    if not (variance and hold.interval):
        return not_checked("fluctuations", "Telling the bead from a filter needs a clock, and extension or stiffness.")
    if -hold.interval / np.log(first) * setup.kt / variance > _MOST_FRICTION:
        return not_checked("fluctuations", "The scatter is slower than a bead's, so a filter cannot be ruled out.")
    return passed(
        "fluctuations", "The scatter within a state relaxes as one bead's does, with nothing added or averaged."
    )


def _distorted(seen: str, code: str, cure: str) -> Answer:
    message = f"{seen}. That distorts wells and barriers, so the barrier is withheld. For a true profile, {cure}."
    return failed("fluctuations", Finding(code=code, severity="warning", message=message))
