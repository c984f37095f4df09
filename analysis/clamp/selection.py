"""Which releases the estimate uses, and why the others are left out."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...estimators.releases.grid import typical_distance
from ...protocol.common_findings import DATA_GAP, EXCLUDED_BY_USER, INVALID_SAMPLES, OUTSIDE_RANGE, STUCK_SENSOR
from ...protocol.findings import Finding, FindingType
from ...protocol.limits import MAX_RELEASES
from ...protocol.protocols.clamp_release import ExcludedRelease
from ..setup import Setup
from ..sharing import Records
from .cutting import Releases
from .profiles import ENOUGH_RELEASES
from .screening import GAP, INVALID, STUCK

REASONS = {
    "excluded_by_user": "excluded in the settings",
    "data_gap": "some of its samples may be missing",
    "invalid_samples": "it holds a sample that is not a number, or is impossibly large",
    "too_short": "it has no sample after the instant of release",
    "stuck_sensor": "the extension stayed at exactly one value",
    "clamp_moved": "the trap channel changed during the release",
    "not_at_clamp": "its first sample is far from the clamp",
}
_CODES = ["", *REASONS]  # a fault is a place in this list, and 0 is none
_MOST_LISTED = 200
_CLAMP_MOVED = 0.3  # the trap's standard deviation, in typical distances
_FAR_START = 2  # typical distances
_FAR_START_OVER_USUAL = 8  # times the median first sample's distance, since an offset common to all is corrected
_FLOAT32_SLACK = 1e-6  # so that a clamp on the edge of the range, sent as a float32, is inside

_LEFT_OUT = "Left out {count:,} of {releases:# release}, each because {reason}."
TOO_SHORT = FindingType(
    "too_short",
    cause="bad_samples",
    severity="warning",
    seen=_LEFT_OUT,
    fix="Change ``segment`` once for each release, not for each sample.",
    meaning="These releases have one sample, and are left out. Change `segment` once for each release.",
)
CLAMP_MOVED = FindingType(
    "clamp_moved",
    cause="trap_motion",
    severity="warning",
    seen=_LEFT_OUT,
    fix="Keep ``trap`` at the position where the molecule was clamped until the release ends.",
    meaning="`trap` changed during these releases, which are left out. Keep it at the clamp until the release ends.",
)
NOT_AT_CLAMP = FindingType(
    "not_at_clamp",
    cause="trap_motion",
    severity="warning",
    seen=_LEFT_OUT,
    fix="Start each segment at the instant of release.",
    meaning="These releases begin far from their clamp, and are left out. Begin each at the instant of release.",
)
TOO_MANY_RELEASES = FindingType(
    "too_many_releases",
    cause="limit",
    severity="warning",
    seen="A run holds {limit:,} releases, so it leaves out the last {count:,}.",
    fix="Start another.",
    meaning=f"Releases beyond the first {MAX_RELEASES:,} are not used. Start a new run.",
)
_OUTSIDE = OUTSIDE_RANGE.variant(seen="Left out {count:# release} clamped outside the range.")

# Missing or invalid samples leave the other releases sound. A failing instrument may not.
_INSTRUMENT_FAULTS = (
    STUCK_SENSOR.variant(seen=_LEFT_OUT, fix="Check the detector, and that the clamp lets go."),
    TOO_SHORT,
    CLAMP_MOVED,
    NOT_AT_CLAMP,
)
_OTHER_EXCLUSIONS = (
    EXCLUDED_BY_USER.variant(seen=_LEFT_OUT, fix="Remove them from that list to use them again."),
    DATA_GAP.variant(seen=_LEFT_OUT, fix="Resend the missing messages, and the run is analysed again."),
    INVALID_SAMPLES.variant(seen=_LEFT_OUT, fix="Check the detector and the units."),
)
_WORDINGS = {wording.code: wording for wording in (*_INSTRUMENT_FAULTS, *_OTHER_EXCLUSIONS)}


class ReleaseSelection:
    """No check looks at where a release went, since choosing releases by that would bias the profile."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.typical_distance: float | None = None  # from the clamp, nm
        self.seen = 0
        self.outside = 0
        self.excluded: Counter[str] = Counter()
        self.listed: Records[ExcludedRelease] = Records()

    @property
    def over_limit(self) -> int:
        return max(0, self.seen - MAX_RELEASES)

    def select(self, releases: Releases) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sound releases: their clamp positions, their displacements end to end, and their lengths."""
        clamp, lengths, fault = releases.clamp, releases.lengths, self._faults(releases)
        wanted = self._in_range(clamp)
        within_limit = max(0, MAX_RELEASES - self.seen)
        self.outside += int(((fault == 0) & ~wanted)[:within_limit].sum())
        wanted[within_limit:] = False
        used = (fault == 0) & wanted
        if fault.any():
            self._record(fault, releases, wanted)
        self.seen += len(fault)
        if used.all():
            return clamp, releases.displacement, lengths
        return clamp[used], releases.displacement[used.repeat(lengths)], lengths[used]

    def _in_range(self, clamp: np.ndarray) -> np.ndarray:
        if not self._setup.range:
            return np.ones(len(clamp), dtype=bool)
        low, high = self._setup.range
        slack = _FLOAT32_SLACK * max(abs(low), abs(high))
        return (clamp >= low - slack) & (clamp <= high + slack)

    def _faults(self, releases: Releases) -> np.ndarray:
        """Each release's first fault, as its place in `_CODES`."""
        lengths, settings = releases.lengths, self._setup.settings
        fault = np.zeros(len(releases), dtype=np.uint8)

        def mark(code: str, where: np.ndarray, restorable: bool = False) -> None:
            if np.count_nonzero(where):
                restored = np.isin(self.seen + np.arange(len(fault)), settings.restore if restorable else [])
                fault[where & (fault == 0) & ~restored] = _CODES.index(code)

        if settings.exclude:
            mark("excluded_by_user", np.isin(self.seen + np.arange(len(fault)), settings.exclude))
        if np.count_nonzero(releases.damage):
            mark("data_gap", releases.damage & GAP > 0)
            mark("invalid_samples", releases.damage & INVALID > 0)
            mark("stuck_sensor", releases.damage & STUCK > 0, restorable=True)
        mark("too_short", lengths < 2)
        if self.typical_distance is None:
            self.typical_distance = typical_distance(releases.displacement[(fault == 0).repeat(lengths)])
        if self.typical_distance is None:
            mark("stuck_sensor", fault == 0)
            return fault
        mark("clamp_moved", releases.trap_sd > _CLAMP_MOVED * self.typical_distance, restorable=True)
        start = np.abs(releases.displacement[lengths.cumsum() - lengths])
        if start.max() > _FAR_START * self.typical_distance:
            farthest = max(_FAR_START * self.typical_distance, _FAR_START_OVER_USUAL * float(np.median(start)))
            mark("not_at_clamp", start > farthest, restorable=True)
        return fault

    def _record(self, fault: np.ndarray, releases: Releases, wanted: np.ndarray) -> None:
        """Count the faults, and list the first few. A release that is not `wanted` stays out even with no fault."""
        counts = np.bincount(fault).tolist()
        self.excluded.update({code: count for code, count in zip(_CODES, counts, strict=False) if code and count})
        lengths = releases.lengths
        restorable = wanted & (releases.damage & (GAP | INVALID) == 0) & (lengths > 1)
        ends = lengths.cumsum()
        for place in np.flatnonzero(fault)[: _MOST_LISTED - len(self.listed)].tolist():
            code = _CODES[fault[place]]
            if self.typical_distance is None:  # a release that never leaves the clamp cannot set the bins' scale
                restorable[place] &= releases.displacement[ends[place] - lengths[place] : ends[place]].any()
            self.listed.append(
                ExcludedRelease(
                    index=self.seen + place,
                    segment=int(releases.segment[place]),
                    code=code,
                    reason=REASONS[code],
                    restorable=code == "excluded_by_user" or bool(restorable[place]),
                )
            )


def exclusion_findings(selection: ReleaseSelection, used_releases: int, finished: bool) -> Iterator[Finding]:
    for code, count in selection.excluded.items():
        wording = _WORDINGS[code]
        failing = wording in _INSTRUMENT_FAULTS and count > used_releases and (finished or count >= ENOUGH_RELEASES)
        yield wording(severity="error" if failing else None, count=count, releases=selection.seen, reason=REASONS[code])
    if selection.outside:
        yield _OUTSIDE(severity="info" if used_releases else "warning", count=selection.outside)
    if selection.over_limit:
        yield TOO_MANY_RELEASES(limit=MAX_RELEASES, count=selection.over_limit)
