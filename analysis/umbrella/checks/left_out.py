"""The samples and the windows that were missing, or were left out."""

from collections.abc import Iterator

from ....protocol.common_findings import (
    DATA_GAP,
    INVALID_SAMPLES,
    OUTSIDE_RANGE,
    STIFFNESS_MISSING,
    STUCK_SENSOR,
    TETHER_LOST,
)
from ....protocol.findings import Finding, FindingType
from ....protocol.wording import say
from ..screening import ScreeningLog
from ..selection import FEWEST_SWEPT_SAMPLES, LOST, MAX_WINDOWS, OUTSIDE, STUCK, TOO_WIDE, Exclusion
from ..wording import windows_text

# Shares of the samples that were used.
_MANY_INVALID = 0.5
_SHORT_WORTH_A_NOTE = 0.01
_SHORT_WORTH_A_WARNING = 0.2
_INVALID_ALLOWANCE = 1000  # samples, so that a bad start is no error

SHORT_WINDOWS = FindingType(
    "short_windows",
    cause="trap_motion",
    severity="info",
    seen="{samples:,} samples are left out because the trap or ``segment`` changed again within {fewest} samples.",
    fix="Hold each window longer, or sweep more slowly.",
    meaning="Some samples lie in stretches too short to be windows. Hold each window longer, or sweep more slowly.",
)
TOO_MANY_WINDOWS = FindingType(
    "too_many_windows",
    cause="limit",
    severity="warning",
    seen="The run has windows at over {limit:,} places, so it leaves out {samples:# sample} at further places.",
    fix="Split the run, and check the units of trap and stiffness.",
    meaning=f"Windows beyond the first {MAX_WINDOWS:,} places are left out. Split the run, and check the units.",
)
_NO_STIFFNESS = STIFFNESS_MISSING.variant(
    seen="No trap stiffness is known for {samples:# sample}, and no window can be unbiased without one.",
    fix="Give the stiffness, and the stored samples are analysed again.",
)
_FITTED_STIFFNESS = STIFFNESS_MISSING.variant(
    seen="No stiffness was given, so it was fitted to force against trap minus extension.", fix="State it if known."
)
_INVALID = INVALID_SAMPLES.variant(
    seen="Left out {invalid:# sample} with no usable number, and {outliers:,} far from the rest of the window.",
    fix="The others are kept; check the detector if there are many.",
)
_GAPS = DATA_GAP.variant(
    fix="That does not bias a window, so the samples that arrived are used. Resend the rest, and the run is analysed "
    "again."
)

_STUCK = STUCK_SENSOR.variant(
    seen="The reading did not change {when}, and that stretch is left out.", fix="Check the detector and its range."
)
_LOST = TETHER_LOST.variant(
    seen="Left out {windows}: the force is zero where the tether pulled hard, so the bead is free.",
    fix="Give each molecule a run of its own, or restore them if the molecule really does that.",
)
_TOO_WIDE = INVALID_SAMPLES.variant(seen="Left out {windows}: {reason}.", fix="Check the detector, or restore them.")
_OUTSIDE = OUTSIDE_RANGE.variant(seen="Left out {windows}: {reason}.", fix="Widen the range to use them.")


def sample_findings(log: ScreeningLog, used_samples: int) -> Iterator[Finding]:
    if log.no_stiffness:
        yield _NO_STIFFNESS(severity="warning" if used_samples else "error", samples=log.no_stiffness)
    elif log.inferred_stiffness:
        yield _FITTED_STIFFNESS()
    if log.invalid or log.outliers:
        many = log.invalid + log.outliers > _MANY_INVALID * used_samples + _INVALID_ALLOWANCE
        yield _INVALID(severity="error" if many else "warning", invalid=log.invalid, outliers=log.outliers)
    if log.gaps:
        yield _GAPS(gaps=log.gaps)
    if log.in_short_visits > FEWEST_SWEPT_SAMPLES + _SHORT_WORTH_A_NOTE * used_samples:
        severity = "warning" if log.in_short_visits > _SHORT_WORTH_A_WARNING * used_samples else "info"
        yield SHORT_WINDOWS(severity=severity, samples=log.in_short_visits, fewest=FEWEST_SWEPT_SAMPLES)
    if log.over_window_limit:
        yield TOO_MANY_WINDOWS(limit=MAX_WINDOWS, samples=log.over_window_limit)


def exclusion_findings(log: ScreeningLog, exclusions: list[Exclusion | None], used_samples: int) -> Iterator[Finding]:
    def left_out_as(exclusion: Exclusion) -> list[int]:
        return [index for index, own in enumerate(exclusions) if own == exclusion]

    if log.stuck or left_out_as(STUCK):
        when = (
            say("for {samples:# sample}", samples=log.stuck) if log.stuck else "in " + windows_text(left_out_as(STUCK))
        )
        yield _STUCK(severity="warning" if used_samples else "error", when=when)
    if lost := left_out_as(LOST):
        yield _LOST(severity="warning" if used_samples else "error", windows=windows_text(lost))
    if wide := left_out_as(TOO_WIDE):
        yield _TOO_WIDE(windows=windows_text(wide), reason=TOO_WIDE.reason)
    if outside := left_out_as(OUTSIDE):
        yield _OUTSIDE(
            severity="info" if used_samples else "warning", windows=windows_text(outside), reason=OUTSIDE.reason
        )
