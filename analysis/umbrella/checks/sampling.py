"""Whether each window has enough independent samples, in bins narrow enough."""

from collections.abc import Iterator

import numpy as np

from ....protocol.findings import Finding
from ..used_windows import UsedWindows
from ..wording import windows_text

FEWEST_EFFECTIVE = 20  # independent samples
FEWEST_HOPS = 12  # round trips, which fix a free-energy difference to about 0.4 kT
_SEPARATED = 3.5  # peak widths between two states
_JOINED_BY_HOPS = 2.5  # peak widths between neighbouring windows' means
_SAME_PLACE = 0.6  # thermal widths
_LONG_WINDOW = 0.5  # of the usual number of samples
_SLOW_PROCESS = 4  # the inflation of variances by correlation between batches
_WIDEST_BIN = 1.1  # standard deviations of the usual window's peak
_WIDENED = 1.5  # times the stated bin width


def undersampled_windows(used: UsedWindows) -> list[int]:
    """Windows with few independent samples, unless others at the same place make up for them."""
    few = np.flatnonzero(used.effective_samples < FEWEST_EFFECTIVE)
    apart = np.abs(used.table.wrapped(used.centres[few, None] - used.centres))
    at_same_place = apart < _SAME_PLACE * used.thermal_width[few, None]
    few_together = at_same_place @ used.effective_samples < FEWEST_EFFECTIVE
    # A long window that is still short of samples has a slow process of its own, which no neighbour makes up for.
    long = used.samples[few] > _LONG_WINDOW * np.median(used.samples)
    slow = long & (used.inflation[few] > _SLOW_PROCESS)
    return few[few_together | slow].tolist()


def undersampling_finding(used: UsedWindows, undersampled: list[int]) -> Finding:
    message = (
        f"There are under {FEWEST_EFFECTIVE} independent samples in "
        f"{windows_text([used.indices[j] for j in undersampled])}, so the bands may be too narrow. Stay there longer."
    )
    return Finding(code="too_few_samples", severity="warning", message=message)


def hop_counts(used: UsedWindows) -> np.ndarray:
    """For each window, about how many round trips it made between two well-separated states; NaN if it has one.

    With a share f in one state, the variance between states is f (1 - f) hop^2, and the variance of the mean is that
    squared, over hop^2, times the variance of the log odds. Counting gives the last as about 2 over the round trips.
    """
    hop = np.array([window.hop for window in used.windows])
    hop[~(hop > _SEPARATED * used.peak_width)] = np.nan
    return 2 * (used.sd**2 - used.peak_width**2) ** 2 / (hop**2 * used.mean_variance)


def windows_short_of_hops(used: UsedWindows) -> list[int]:
    """Those whose few hops are all that joins two states. The batches cannot show how uncertain one hop is."""
    hops, short = hop_counts(used), set()
    for below, above in used.neighbours():
        apart = abs(used.table.wrapped(used.means[above] - used.means[below]))
        if apart < _JOINED_BY_HOPS * used.peak_width[[below, above]].max():
            continue
        from_gap = np.abs(used.table.wrapped(used.means - used.means[below] - apart / 2))
        near = np.flatnonzero(np.isfinite(hops) & (from_gap < 2 * apart))
        if hops[near].sum() < FEWEST_HOPS:
            short.update(near.tolist())
    return sorted(short)


def few_hops_finding(used: UsedWindows, windows: list[int]) -> Finding:
    message = (
        f"The molecule hopped only a few times in {windows_text([used.indices[j] for j in windows])}, and nothing "
        "else joins its states, so the bands are too narrow. Stay there longer."
    )
    return Finding(code="too_few_samples", severity="warning", message=message)


def bins_too_wide(used: UsedWindows) -> bool:
    return bool(used.table.width > _WIDEST_BIN * np.median(used.peak_width))


def bin_findings(used: UsedWindows, too_wide: bool) -> Iterator[Finding]:
    setup = used.setup
    width = f"{used.table.width:.3g} {setup.units.length}"
    if too_wide:
        message = (
            f"Bins of {width} are wider than the standard deviation of the windows' peaks, "
            "which biases DESA and WHAM. Set a narrower bin_width, or leave it out."
        )
        yield Finding(code="wide_bins", severity="warning", message=message)
    elif setup.bin_width and used.table.width > _WIDENED * setup.bin_width:
        message = f"bin_width would give too many bins, so {width} is used."
        yield Finding(code="wide_bins", severity="info", message=message)
