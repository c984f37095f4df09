"""The `drift` check: whether the force's baseline has moved during the run."""

from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..baseline import Baseline


def check_drift(baseline: Baseline, setup: Setup) -> Answer:
    notes: list[Finding] = []
    if baseline.largest_shift is not None:
        message = (
            f"Forces are aligned to the first pull's baseline, by up to {baseline.largest_shift * setup.kt:.2g} "
            f"{setup.units.force}. Any offset that the first pull already had remains."
        )
        notes.append(Finding(code="drift_aligned", severity="info", message=message))
    if not baseline.checked:
        return not_checked("drift", "There are too few pulls to show a trend.", *notes)
    unsteady = 2 * baseline.wander > setup.target
    if baseline.drift is None and not unsteady:
        return passed("drift", "The force's baseline holds still from pull to pull.", *notes)

    if baseline.drift:
        seen = (
            f"The force has drifted by {baseline.drift.force * setup.kt:.2g} {setup.units.force} during the run, "
            f"which is {baseline.drift.work:.2g} kT of work"
        )
    else:
        seen = f"The force's baseline wanders from pull to pull, by {baseline.wander:.2g} kT of work"
    can_align = not (unsteady or setup.settings.align_drift)
    step = "Let the instrument settle"
    step += ", or set align_drift if the force was zeroed just before the first pull" if can_align else ""
    finding = Finding(
        code="drift",
        severity="warning",
        message=f"{seen}. {step}.",
        settings={"align_drift": True} if can_align else None,
    )
    if baseline.work_error < setup.target and baseline.wander < setup.target:
        return passed("drift", f"{seen}, and the intervals allow for that.", finding, *notes)
    advice = Advice(
        code="align_drift" if can_align else "let_settle", message=f"{step}; more pulls will not remove drift."
    )
    return failed("drift", finding, *notes, advice=advice)
