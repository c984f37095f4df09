"""Windows that were left out."""

from collections.abc import Iterator

from ....protocol.findings import Finding
from ....protocol.wording import counted
from ..screening import ScreeningLog
from ..selection import LOST, OUTSIDE, STUCK, TOO_WIDE, Exclusion
from ..wording import windows_text


def exclusion_findings(log: ScreeningLog, exclusions: list[Exclusion | None], used_samples: int) -> Iterator[Finding]:
    def left_out_as(exclusion: Exclusion) -> list[int]:
        return [index for index, own in enumerate(exclusions) if own == exclusion]

    if log.stuck or left_out_as(STUCK):
        what = f"for {counted(log.stuck, 'sample')}" if log.stuck else f"in {windows_text(left_out_as(STUCK))}"
        message = f"The reading did not change {what}, and that stretch is left out. Check the detector and its range."
        yield Finding(code="stuck_sensor", severity="warning" if used_samples else "error", message=message)
    if lost := left_out_as(LOST):
        message = (
            f"Left out {windows_text(lost)}: the force is zero where the tether pulled hard, so the bead is free. "
            "Give each molecule a run of its own, or restore them if the molecule really does that."
        )
        yield Finding(code="tether_lost", severity="warning" if used_samples else "error", message=message)
    if wide := left_out_as(TOO_WIDE):
        message = f"Left out {windows_text(wide)}: {TOO_WIDE.reason}. Check the detector, or restore them."
        yield Finding(code="invalid_samples", severity="warning", message=message)
    if outside := left_out_as(OUTSIDE):
        message = f"Left out {windows_text(outside)}: {OUTSIDE.reason}. Widen the range to use them."
        yield Finding(code="outside_range", severity="info" if used_samples else "warning", message=message)
