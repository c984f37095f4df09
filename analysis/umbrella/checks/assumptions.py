"""What each method assumes: Gaussian windows for fluctuation analysis, and one axis for DESA and WHAM."""

import numpy as np

from ....protocol.findings import Finding
from ..used_windows import UsedWindows
from ..wording import windows_text

_SMALL_SKEW = 0.35
_SMALL_KURTOSIS = 0.5
_SIGNIFICANT = 5  # standard errors


def gaussian_windows(used: UsedWindows) -> list[bool]:
    """For each window, whether its skewness and kurtosis are small, or within their noise.

    For n samples of a Gaussian, their standard errors are sqrt(6 / n) and sqrt(24 / n).
    """
    skew, kurtosis = np.abs([window.skew_and_kurtosis for window in used.windows]).T
    noise = _SIGNIFICANT / np.sqrt(used.effective_samples)
    symmetric = skew < np.maximum(_SMALL_SKEW, 6**0.5 * noise)
    normal_tails = kurtosis < np.maximum(_SMALL_KURTOSIS, 24**0.5 * noise)
    return (symmetric & normal_tails).tolist()


def non_gaussian_finding(used: UsedWindows, gaussian: list[bool], only_method: bool) -> Finding:
    """`only_method` says that the result rests on fluctuation analysis."""
    failed = [j for j, passed in enumerate(gaussian) if not passed]
    message = (
        f"The extension is not Gaussian in {windows_text([used.indices[j] for j in failed])}, so fluctuation analysis "
        "is biased there; DESA and WHAM are not. A stiffer trap cures it."
    )
    where = float((used.means - used.sd)[failed].min()), float((used.means + used.sd)[failed].max())
    severity = "warning" if only_method else "info"
    return Finding(code="non_gaussian_window", severity=severity, message=message, where=where)


def several_axes_finding() -> Finding:
    message = (
        "The trap also moves along y or z, so DESA and WHAM along x do not apply. The windows have their force "
        "vectors, and a profile where they lie on a path with one point for each x."
    )
    return Finding(code="several_axes", severity="info", message=message)
