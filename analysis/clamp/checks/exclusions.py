"""Releases that were left out."""

from collections.abc import Iterator

from ....protocol.findings import Finding
from ....protocol.limits import MAX_RELEASES
from ....protocol.wording import counted
from ..selection import REASONS, ReleaseSelection
from .coverage import ENOUGH_RELEASES

# Missing or invalid samples leave the other releases sound. A failing instrument may not.
_INSTRUMENT_FAULTS = "stuck_sensor", "clamp_moved", "not_at_clamp", "too_short"
_FIXES = {
    "excluded_by_user": "Remove them from that list to use them again.",
    "data_gap": "Resend the missing messages, and the run is analysed again.",
    "invalid_samples": "Check the detector and the units.",
    "too_short": "Change `segment` once for each release, not for each sample.",
    "stuck_sensor": "Check the detector, and that the clamp lets go.",
    "clamp_moved": "Keep `trap` at the position where the molecule was clamped until the release ends.",
    "not_at_clamp": "Start each segment at the instant of release.",
}


def exclusion_findings(selection: ReleaseSelection, used_releases: int, finished: bool) -> Iterator[Finding]:
    for code, count in selection.excluded.items():
        failing = code in _INSTRUMENT_FAULTS and count > used_releases
        if code == "excluded_by_user":
            severity = "info"
        elif failing and (finished or count >= ENOUGH_RELEASES):
            severity = "error"
        else:
            severity = "warning"
        message = f"Left out {count:,} of {counted(selection.seen, 'release')}, each because {REASONS[code]}. "
        message += _FIXES[code]
        yield Finding(code=code, severity=severity, message=message)
    if selection.outside:
        message = f"Left out {counted(selection.outside, 'release')} clamped outside the range."
        yield Finding(code="outside_range", severity="info" if used_releases else "warning", message=message)
    if selection.over_limit:
        message = (
            f"A run holds {MAX_RELEASES:,} releases, so it leaves out the last {selection.over_limit:,}. Start another."
        )
        yield Finding(code="too_many_releases", severity="warning", message=message)
