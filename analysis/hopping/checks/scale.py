"""The `scale` check: are the signs, units and clock physically possible?"""

import numpy as np

from ....protocol.findings import Finding
from ...checks.answer import Answer, failed, passed
from ...setup import Setup
from ..folding import Balance
from ..states import HoldStates

_FORCE_STEPS = (1e-3, 1e3)  # pN
_LENGTH_STEPS = (0.02, 5e3)  # nm
_CLOCK_TOLERANCE = 0.05


def scale_check(states: list[HoldStates], balance: Balance | None, setup: Setup) -> Answer:
    hold = states[-1].hold
    levels, forces = hold.levels(hold.signal), hold.levels("force")
    assert levels is not None
    is_force = hold.signal == "force"
    step, unit = (np.ptp(levels) * setup.kt, setup.units.force) if is_force else (np.ptp(levels), setup.units.length)
    least, most = _FORCE_STEPS if is_force else _LENGTH_STEPS
    if not (least <= step <= most or setup.start.units.angular):
        message = f"The states are {step:.3g} {unit} apart, which no molecule's are. Check the {hold.signal}'s unit."
        return failed("scale", Finding(code="implausible_scale", severity="error", message=message))
    if balance and not _LENGTH_STEPS[0] <= balance.line.slope[0] <= _LENGTH_STEPS[1]:
        message = f"The shares imply an impossible step of {balance.line.slope[0]:.3g} nm. Check the force's unit."
        return failed("scale", Finding(code="implausible_scale", severity="error", message=message))
    if hold.interval and hold.clock_interval and abs(hold.clock_interval / hold.interval - 1) > _CLOCK_TOLERANCE:
        message = (
            f"The time channel gives {1 / hold.clock_interval:.4g} samples a second, but sample_rate is "
            f"{1 / hold.interval:.4g}. Every lifetime rests on sample_rate: correct it, or the unit of time."
        )
        return failed("scale", Finding(code="clock_mismatch", severity="error", message=message))
    if forces is not None and forces.mean() < 0:
        sign = -setup.settings.force_sign
        message = (
            "The force is negative, but a tether can only pull. The states are given as recorded; "
            f"for anything that needs the tension, set force_sign to {sign}."
        )
        finding = Finding(code="negative_force", severity="warning", message=message, settings={"force_sign": sign})
        return failed("scale", finding)
    return passed("scale", "The sign of the force and the size of the step are possible for a molecule.")
