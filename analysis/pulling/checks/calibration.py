"""The `calibration` and `fluctuations` checks of a pulling run, from the noise and the hops within its states."""

import numpy as np

from ....estimators.states.balance import detailed_balance
from ....estimators.states.blurred import blurred_balance
from ....estimators.states.noise import thermal_noise
from ....protocol.findings import Advice, Finding
from ....protocol.protocols.pulling import Crooks
from ...checks.answer import Answer, failed
from ...checks.noise import Thermometer, noise_checks
from ...curve import Z95
from ...setup import Setup
from ..pairing import kinds_of
from ..ramp import Ramp
from ..selection import Selection
from ..shape import Shape
from .offset import offset_findings

_MOST_PULLS = 400  # the latest; more would add little


def check_calibration(
    ramps: list[Ramp],
    free: list[Shape],
    selection: Selection,
    crooks: Crooks | None,
    crooks_findings: list[Finding],
    setup: Setup,
) -> list[Answer]:
    """The two answers, calibration first."""
    assert selection.range is not None
    noise, thermometers = None, [_crooks_thermometer(crooks)]
    pulls = selection.ordinary[-_MOST_PULLS:]
    if selection.states is not None and pulls:
        states = selection.states.take(selection.rows_of(pulls))
        if setup.stiffness:
            kinds = kinds_of([pull for index in pulls if (pull := ramps[index].pull)])
            noise = thermal_noise(states, setup.stiffness, kinds, setup.detector_variance)
        if balance := detailed_balance(states):
            source = "The balance of unfolding and folding"
            thermometers.append(Thermometer(source, balance.slope, balance.error, easily_blunted=states.faint))
        elif len(states.branches) == 1 and (balance := blurred_balance(states.table)):
            source = "The sharpness of the transition"
            thermometers.append(Thermometer(source, balance.slope, balance.error, easily_blunted=True))
    thermometer = min(filter(None, thermometers), key=lambda found: found.error / abs(found.slope), default=None)
    calibration, fluctuations = noise_checks(noise, thermometer, setup)

    if offset := offset_findings(free, float(np.ptp(selection.range)), setup):
        advice = Advice(code="fix_calibration", message="Set force_offset; the stored samples are analysed again.")
        calibration = failed("calibration", *offset, *calibration.findings, advice=advice)
    elif crooks_findings and not calibration.failed:
        step = "Check the force calibration and the temperature before quoting any number."
        calibration = failed("calibration", *crooks_findings, advice=Advice(code="fix_calibration", message=step))
    return [calibration, fluctuations]


def _crooks_thermometer(crooks: Crooks | None) -> Thermometer | None:
    """Noise in the work flattens the slope too, so one that is off has a finding of its own and is not used here."""
    if crooks is None or crooks.slope.value is None or crooks.slope.high is None or not crooks.slope.value > 0:
        return None
    thermometer = Thermometer("Crooks's relation", crooks.slope.value, (crooks.slope.high - crooks.slope.value) / Z95)
    return None if thermometer.excludes(1.0) else thermometer
