"""Whether the trap is being pulled at all, or rests, or follows a feedback loop."""

import numpy as np

from ....protocol.findings import Finding
from ...setup import Setup
from ..ramp import Ramp
from ..trap_range import typical_length

_FEWEST_SAMPLES = 1000
_JITTER = 12.0  # standard deviations of the trap's noise: a ramp no longer than this is no pull
_FEWEST_RAMPS = 6
_IRREGULAR = 0.3  # the median deviation of the ramps' speeds, as a share of their median
_SAME_FORCE = 0.4  # the change from end to end of a ramp, as a share of the force's whole swing in it
_RECENT = 200  # ramps
_FIX = "If the molecule hops while it is held, analyse the run with the protocol hopping."


def motion_findings(ramps: list[Ramp], samples: int, finished: bool, setup: Setup) -> list[Finding]:
    """A finding if the run holds no pulls, although it may hold ramps."""
    moving = [ramp for ramp in ramps[-_RECENT:] if ramp.pull and not ramp.leapt]
    length, noise = typical_length(moving), np.median([ramp.noise for ramp in moving] or [0.0])
    if samples >= _FEWEST_SAMPLES and length <= _JITTER * noise and (noise > 0 or not ramps):
        message = f"The trap rests{'' if finished else ' so far'}, so there are no pulls. {_FIX}"
        return [Finding(code="trap_at_rest", severity="warning" if finished else "info", message=message)]

    forces = [ramp.trace.force for ramp in moving if ramp.trace and len(ramp.trace) > 2 and not ramp.faults]
    paces = np.array([ramp.samples / ramp.length for ramp in moving])
    if len(forces) < _FEWEST_RAMPS or np.median(np.abs(paces / np.median(paces) - 1)) < _IRREGULAR:
        return []
    ends = np.array([(force[:2].mean(), force[-2:].mean(), np.ptp(force)) for force in forces])
    rise, swing, level = np.median(ends[:, 1] - ends[:, 0]), np.median(ends[:, 2]), np.median(ends[:, :2])
    if abs(rise) > _SAME_FORCE * swing or abs(level) < swing:
        return []
    message = (
        f"The trap wanders by about {length:.2g} {setup.units.length} at no steady pace while the force stays near "
        f"{level * setup.kt:.3g} {setup.units.force}, so feedback is on or the trap rests. "
        f"These are no pulls. {_FIX}"
    )
    return [Finding(code="force_feedback", severity="warning", message=message)]
