"""The force's zero: whether it is off, and the `drift` check of whether it has moved during the run."""

import numpy as np

from ....protocol.common_findings import DRIFT, LET_SETTLE
from ....protocol.findings import AdviceType, Finding, FindingType
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..estimates.baseline import Baseline
from ..sorting.tethers import CLEAR_OF_SURFACE
from ..stream.shape import Shape

_OFFSET_SIGMAS = 5.0  # standard errors by which a free bead's force must miss zero, since that spoils the whole run

FORCE_OFFSET = FindingType(
    "force_offset",
    cause="force_offset",
    severity="error",
    seen="With no tether the force reads {offset:.3g} {force_unit} instead of zero, which shifts the free-energy "
    "difference by {bias:.3g kT}.",
    fix="Set `force_offset` to {force_offset:g}.",
    meaning="A free bead reads a force that is not zero. Set `force_offset` to the value in the message.",
)
DRIFT_ALIGNED = FindingType(
    "drift_aligned",
    cause="setting",
    severity="info",
    seen="Forces are aligned to the first pull's baseline, by up to {shift:.2g} {force_unit}.",
    fix="Any offset that the first pull already had remains.",
    meaning="`align_drift` has moved every pull onto the first one's baseline. Say so when you report the result.",
)
ALIGN_DRIFT = AdviceType("align_drift", "Set `align_drift`, if the force was zeroed just before the first pull.")
_DRIFTING = DRIFT.variant(seen="{movement}.", fix="{step}.")


def offset_findings(free: list[Shape], length: float, setup: Setup) -> list[Finding]:
    """With no tether the force should read zero. `free` are such pulls, and `length` is that of the range, in nm."""
    if not free:
        return []
    forces = np.array([shape.force[CLEAR_OF_SURFACE] for shape in free])
    offset = float(np.median(forces))
    error = max(1.25 * forces.std() / np.sqrt(forces.size), forces.mean(axis=1).std() / np.sqrt(len(free)))
    if abs(offset) < _OFFSET_SIGMAS * error or abs(offset) * length < setup.target:
        return []
    setting = float(f"{offset / setup.force_factor + setup.settings.force_offset:.4g}")
    finding = FORCE_OFFSET(
        settings={"force_offset": setting},
        offset=offset * setup.kt,
        force_unit=setup.units.force,
        bias=offset * length,
        force_offset=setting,
    )
    return [finding]


def check_drift(baseline: Baseline, setup: Setup) -> Answer:
    notes: list[Finding] = []
    if baseline.largest_shift is not None:
        notes.append(DRIFT_ALIGNED(shift=baseline.largest_shift * setup.kt, force_unit=setup.units.force))
    if not baseline.checked:
        return not_checked("drift", "There are too few pulls to show a trend.", *notes)
    unsteady = 2 * baseline.wander > setup.target
    if drift := baseline.drift:
        template = "The force has drifted by {drift:.2g} {force_unit} during the run, which is {work:.2g kT} of work"
        movement = say(template, drift=drift.force * setup.kt, force_unit=setup.units.force, work=drift.work)
    elif unsteady:
        movement = say("The force's baseline wanders from pull to pull, by {work:.2g kT} of work", work=baseline.wander)
    else:
        return passed("drift", "The force's baseline holds still from pull to pull.", *notes)

    step, advice, settings = say("Let the instrument settle"), LET_SETTLE, None
    if not (unsteady or setup.settings.align_drift):
        step += say(", or set `align_drift` if the force was zeroed just before the first pull")
        advice, settings = ALIGN_DRIFT, {"align_drift": True}
    finding = _DRIFTING(settings=settings, movement=movement, step=step)
    if baseline.work_error < setup.target and baseline.wander < setup.target:
        return passed("drift", movement + ", and the intervals allow for that.", finding, *notes)
    return failed("drift", finding, *notes, advice=advice(step + "; more pulls will not remove drift."))
