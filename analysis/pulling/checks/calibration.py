"""The `calibration` and `fluctuations` checks of a pulling run, from the noise and the hops within its states."""

import numpy as np

from ....estimators.states.balance import detailed_balance
from ....estimators.states.blurred import blurred_balance
from ....estimators.states.noise import thermal_noise
from ....protocol.common_findings import FIX_CALIBRATION
from ....protocol.findings import Finding
from ....protocol.protocols.pulling import Crooks
from ...checks.answer import Answer, failed
from ...checks.noise import BalanceSlope
from ...checks.noise_answers import noise_checks
from ...curve import Z95
from ...setup import Setup
from ..sorting.selection import Selection
from ..stream.ramp import Ramp, kinds_of
from ..stream.shape import Shape
from .baseline import offset_findings

_MOST_PULLS = 400  # the latest; more would add little


def check_calibration(
    ramps: list[Ramp],
    free: list[Shape],
    selection: Selection,
    crooks: Crooks | None,
    crooks_findings: list[Finding],
    setup: Setup,
) -> list[Answer]:
    """The answers on calibration and on fluctuations."""
    assert selection.range is not None
    noise, slopes = None, [_crooks_slope(crooks)]
    pulls = selection.ordinary[-_MOST_PULLS:]
    if selection.states is not None and pulls:
        states = selection.states.take(selection.rows_of(pulls))
        if setup.stiffness:
            kinds = kinds_of([pull for index in pulls if (pull := ramps[index].pull)])
            noise = thermal_noise(states, setup.stiffness, kinds, setup.detector_variance)
        if balance := detailed_balance(states):
            source = "The balance of unfolding and folding"
            slopes.append(BalanceSlope(source, balance.slope, balance.error, may_read_low=states.faint))
        elif len(states.branches) == 1 and (balance := blurred_balance(states.table)):
            source = "The sharpness of the transition"
            slopes.append(BalanceSlope(source, balance.slope, balance.error, may_read_low=True))
    measured = min(filter(None, slopes), key=lambda found: found.error / abs(found.slope), default=None)
    calibration, fluctuations = noise_checks(noise, measured, setup)

    if offset := offset_findings(free, float(np.ptp(selection.range)), setup):
        advice = FIX_CALIBRATION("Set `force_offset`; the stored samples are analysed again.")
        calibration = failed("calibration", *offset, *calibration.findings, advice=advice)
    elif crooks_findings and not calibration.failed:
        step = "Check the force calibration and the temperature before quoting any number."
        calibration = failed("calibration", *crooks_findings, advice=FIX_CALIBRATION(step))
    return [calibration, fluctuations]


def _crooks_slope(crooks: Crooks | None) -> BalanceSlope | None:
    """Crooks's slope, unless it is off: noise in the work flattens it too, so that has a finding of its own."""
    if crooks is None or crooks.slope.value is None or crooks.slope.high is None or not crooks.slope.value > 0:
        return None
    measured = BalanceSlope("Crooks's relation", crooks.slope.value, (crooks.slope.high - crooks.slope.value) / Z95)
    return None if measured.excludes(1.0) else measured
