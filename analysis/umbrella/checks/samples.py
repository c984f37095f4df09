"""Samples that were missing, or could not be used."""

from collections.abc import Iterator

from ....protocol.findings import Finding
from ....protocol.wording import counted
from ..screening import ScreeningLog
from ..selection import FEWEST_SWEPT_SAMPLES, MAX_WINDOWS

# Shares of the samples that were used.
_MANY_INVALID = 0.5
_SHORT_WORTH_A_NOTE = 0.01
_SHORT_WORTH_A_WARNING = 0.2
_INVALID_ALLOWANCE = 1000  # samples, so that a bad start is no error


def sample_findings(log: ScreeningLog, used_samples: int) -> Iterator[Finding]:
    if log.no_stiffness:
        message = (
            f"No trap stiffness is known for {counted(log.no_stiffness, 'sample')}, and no window can be unbiased "
            "without one. "
            "Give the stiffness, and the stored samples are analysed again."
        )
        yield Finding(code="stiffness_missing", severity="warning" if used_samples else "error", message=message)
    elif log.inferred_stiffness:
        message = "No stiffness was given, so it was fitted to force against trap minus extension. State it if known."
        yield Finding(code="stiffness_missing", severity="info", message=message)
    if log.invalid or log.outliers:
        message = (
            f"Left out {counted(log.invalid, 'sample')} with no usable number, and {log.outliers:,} far from the rest "
            "of the window. The others are kept; check the detector if there are many."
        )
        many = log.invalid + log.outliers > _MANY_INVALID * used_samples + _INVALID_ALLOWANCE
        yield Finding(code="invalid_samples", severity="error" if many else "warning", message=message)
    if log.gaps:
        message = (
            f"Messages are missing in {counted(log.gaps, 'place')}. That does not bias a window, so the samples that "
            "arrived are used. Resend the rest, and the run is analysed again."
        )
        yield Finding(code="data_gap", severity="warning", message=message)
    if log.in_short_visits > FEWEST_SWEPT_SAMPLES + _SHORT_WORTH_A_NOTE * used_samples:
        message = (
            f"{log.in_short_visits:,} samples are left out because the trap or `segment` changed again within "
            f"{FEWEST_SWEPT_SAMPLES} samples. Hold each window longer, or sweep more slowly."
        )
        many = log.in_short_visits > _SHORT_WORTH_A_WARNING * used_samples
        yield Finding(code="short_windows", severity="warning" if many else "info", message=message)
    if log.over_window_limit:
        message = (
            f"The run has windows at over {MAX_WINDOWS:,} places, so it leaves out "
            f"{counted(log.over_window_limit, 'sample')} at further places. Split the run, and check the units "
            "of trap and stiffness."
        )
        yield Finding(code="too_many_windows", severity="warning", message=message)
