"""The force's zero: whether it is off, and the `drift` check of whether it has moved during the run."""

import numpy as np

from ....protocol.common_findings import DRIFT, LET_SETTLE
from ....protocol.findings import Finding, FindingType
from ....protocol.wording import say
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..instrument.fit import InstrumentFit
from ..sorting.tethers import CLEAR_OF_SURFACE
from ..stream.shape import Shape

_OFFSET_SIGMAS = 5.0  # standard errors by which a free bead's force must miss zero, since that spoils the whole run
_NOTABLE_OFFSET = 0.25  # pN for each kT of the target: it moves a typical hairpin's free energy by that target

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
    cause="drift",
    severity="info",
    seen="The trap's zero has moved by {trap_drift:.2g} nm, and the force's by {force_drift:.2g} {force_unit}.",
    fix="Both are taken out. Forces are measured from their zero at the first pull, so any offset that it had remains.",
    meaning="The instrument's drift was fitted and taken out. Say so when you report the result.",
)
CHANNEL_DELAY = FindingType(
    "channel_delay",
    cause="drift",
    severity="info",
    seen="The two directions differ even where nothing rips, as if the force were recorded {delay_ms:.2g} ms "
    "{side} the position.",
    fix="That is taken out.",
    meaning="A delay between the channels, or drag, opened a loop between the two directions. It was taken out.",
)
_FORCE_MOVED = DRIFT.variant(
    seen="The force's zero has drifted since the first pull, by {offset:.2g} ± {doubt:.2g} {force_unit} on average.",
    fix="That is taken out, with its doubt in the intervals. It assumes that the force was zeroed just before.",
)
_TOO_FAR = DRIFT.variant(
    seen="The force curves have moved by {drift:.2g} {force_unit} during the run, which is too far to be followed.",
    fix="Let the instrument settle, or exclude the pulls after the first few.",
)
_NOT_FITTED = DRIFT.variant(
    seen="The work has drifted by {work:.2g kT} during the run.",
    fix="The pulls have too few samples for the drift to be taken out. Sample faster, or let the instrument settle.",
)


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


def check_drift(fit: InstrumentFit | None, work_change: float | None, setup: Setup) -> Answer:
    """A drift that is fitted does no harm beyond its doubt, which the intervals hold."""
    settle = LET_SETTLE("Let the instrument settle; more pulls will not remove this drift.")
    if fit is None:
        if work_change is None:
            return not_checked("drift", "There are too few pulls to show a trend.")
        if not work_change:
            return passed("drift", "The work holds still from pull to pull.")
        finding = _NOT_FITTED(work=work_change)
        if work_change / 2 < setup.target:
            return passed("drift", "The work drifts a little, and the intervals allow for that.", finding)
        return failed("drift", finding, advice=settle)
    if not fit.followed:
        return failed("drift", _TOO_FAR(drift=fit.drift * setup.kt, force_unit=setup.units.force), advice=settle)

    notes: list[Finding] = []
    if fit.removed_delay:
        side = say("after" if fit.removed_delay > 0 else "before")
        notes.append(CHANNEL_DELAY(delay=fit.removed_delay, delay_ms=1e3 * abs(fit.removed_delay), side=side))
    if not fit.drift:
        return passed("drift", "The force curves hold still from pull to pull.", *notes)
    zero = fit.document.mean_force_zero
    if (
        abs(zero.value or 0) + fit.zero_error * setup.kt > _NOTABLE_OFFSET * setup.target
        and not setup.settings.align_drift
    ):
        notes.append(_FORCE_MOVED(offset=zero.value, doubt=fit.zero_error * setup.kt, force_unit=setup.units.force))
    trap, force = (float(np.ptp(np.array(zero, float))) for zero in (fit.document.trap_zero, fit.document.force_zero))
    notes.append(DRIFT_ALIGNED(trap_drift=trap, force_drift=force, force_unit=setup.units.force))
    return passed("drift", "The instrument's drift is taken out, and the intervals allow for its doubt.", *notes)
