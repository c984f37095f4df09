"""Whether each window has enough samples, narrow enough bins and a Gaussian shape, and what chance can explain."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ....estimators.windows.table import WindowTable
from ....protocol.findings import Finding, FindingType
from ..used_windows import UsedWindows

FALSE_ALARMS = 5e-4  # of each check, in a sound run
FEWEST_COUNTS = 10.0  # in a bin that enters chi-squared, and in an overlap that is tested

FEWEST_EFFECTIVE = 20  # independent samples
FEWEST_HOPS = 12  # round trips, which fix a free-energy difference to about 0.4 kT
_STATES_APART = 3.5  # peak widths between two states
_JOINED_BY_HOPS = 2.5  # peak widths between neighbouring windows' means
_SAME_PLACE = 0.6  # thermal widths
_LONG_WINDOW = 0.5  # of the usual number of samples
_SLOW_PROCESS = 4  # the inflation of variances by correlation between batches
_WIDEST_BIN = 1.1  # standard deviations of the usual window's peak
_NOTABLY_WIDENED = 1.5  # times the stated bin width

TOO_FEW_SAMPLES = FindingType(
    "too_few_samples",
    cause="too_few_data",
    severity="warning",
    seen="There are under {fewest} independent samples in {windows}, so the bands may be too narrow.",
    fix="Stay there longer.",
    meaning=f"A window has under {FEWEST_EFFECTIVE} independent samples, or under {FEWEST_HOPS} round trips join two "
    "states. Stay there longer.",
)
TOO_FEW_HOPS = TOO_FEW_SAMPLES.variant(
    seen="The molecule hopped only a few times in {windows}, and nothing else joins its states, so the bands are too "
    "narrow."
)
WIDE_BINS = FindingType(
    "wide_bins",
    cause="resolution",
    severity="warning",
    asks_for=["bin_width"],
    seen="Bins of {width:.3g} {unit} are wider than the standard deviation of the windows' peaks, which biases DESA "
    "and WHAM.",
    fix="Set a narrower `bin_width`, or leave it out.",
    meaning="The bins are wider than the windows' peaks, or than you asked for. Change `bin_width`, or leave it out.",
)
_WIDENED_BINS = WIDE_BINS.variant(
    severity="info", seen="`bin_width` would give too many bins, so {width:.3g} {unit} is used.", fix=""
)

_GAUSSIAN_SKEW = 0.35  # a skewness below this counts as Gaussian, however many samples show it
_GAUSSIAN_KURTOSIS = 0.5  # an excess kurtosis below this counts as Gaussian too
_NON_GAUSSIAN_SIGMAS = 5  # standard errors; a run has many windows, and none should fail by chance

NON_GAUSSIAN_WINDOW = FindingType(
    "non_gaussian_window",
    cause="resolution",
    severity="info",
    seen="The extension is not Gaussian in {windows}, so fluctuation analysis is biased there; DESA and WHAM are not.",
    fix="A stiffer trap cures it.",
    meaning="A window is lopsided or has two peaks, so `fluctuation` cannot converge. Use `wham`, or a stiffer trap.",
)
SEVERAL_AXES = FindingType(
    "several_axes",
    cause="trap_motion",
    severity="info",
    seen="The trap also moves along y or z, so DESA and WHAM along x do not apply.",
    fix="The windows have their force vectors, and a profile where they lie on a path with one point for each x.",
    meaning="The trap also moves along y or z, so there is no `wham` or `desa`. Use `fluctuation`.",
)


def t_limit(degrees_of_freedom: ArrayLike, tests: int = 1) -> np.ndarray:
    """The standard errors, either way, that any of so many `tests` exceeds with the chance `FALSE_ALARMS`."""
    return -stdtrit(degrees_of_freedom, FALSE_ALARMS / 2 / tests)


def binning_error(table: WindowTable, used: UsedWindows) -> float:
    """About how much bins flatten a slope, as a share of it."""
    return float(table.width / np.median(used.peak_width)) ** 2 / 6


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


def hop_counts(used: UsedWindows) -> np.ndarray:
    """For each window, about how many round trips it made between two well-separated states; NaN if it has one.

    With a share f in one state, the variance between states is f (1 - f) hop^2, and the variance of the mean is that
    squared, over hop^2, times the variance of the log odds. Counting gives the last as about 2 over the round trips.
    """
    hop = np.array([window.hop for window in used.windows])
    hop[~(hop > _STATES_APART * used.peak_width)] = np.nan
    return 2 * (used.sd**2 - used.peak_width**2) ** 2 / (hop**2 * used.mean_variance)


def windows_short_of_hops(used: UsedWindows) -> list[int]:
    """The windows whose few hops are all that joins two states. Batches cannot show how uncertain one hop is."""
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


def bins_too_wide(used: UsedWindows) -> bool:
    return bool(used.table.width > _WIDEST_BIN * np.median(used.peak_width))


def bin_findings(used: UsedWindows, too_wide: bool) -> Iterator[Finding]:
    setup = used.setup
    if too_wide:
        yield WIDE_BINS(width=used.table.width, unit=setup.units.length)
    elif setup.bin_width and used.table.width > _NOTABLY_WIDENED * setup.bin_width:
        yield _WIDENED_BINS(width=used.table.width, unit=setup.units.length)


def gaussian_windows(used: UsedWindows) -> list[bool]:
    """For each window, whether its skewness and kurtosis are small, or within their noise.

    For n samples of a Gaussian, their standard errors are sqrt(6 / n) and sqrt(24 / n).
    """
    skew, kurtosis = np.abs([window.skew_and_kurtosis for window in used.windows]).T
    noise = _NON_GAUSSIAN_SIGMAS / np.sqrt(used.effective_samples)
    symmetric = skew < np.maximum(_GAUSSIAN_SKEW, 6**0.5 * noise)
    normal_tails = kurtosis < np.maximum(_GAUSSIAN_KURTOSIS, 24**0.5 * noise)
    return (symmetric & normal_tails).tolist()


def non_gaussian_finding(used: UsedWindows, gaussian: list[bool], only_method: bool) -> Finding:
    """`only_method` says that the result rests on fluctuation analysis."""
    failed = [j for j, passed in enumerate(gaussian) if not passed]
    where = float((used.means - used.sd)[failed].min()), float((used.means + used.sd)[failed].max())
    return NON_GAUSSIAN_WINDOW(severity="warning" if only_method else "info", where=where, windows=used.named(failed))
