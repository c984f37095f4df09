"""How the releases' variance begins, which shows noise and averaging even where the first sample does not.

A diffusing molecule's variance grows from zero, as A (1 - r^lag). White noise adds its own variance at every lag,
and averaging over the time between samples takes off two thirds of one lag's growth.
"""

import numpy as np

from .counts import ReleaseCounts

_LAGS = 3  # the first groups hold one lag each
_FEWEST_RELEASES = 16  # at a clamp
_LONGEST_SLIDE = 1.0  # standard deviations
_LEAST_KEPT = 0.25  # of the clamps
_GROWTH_RATIOS = 0.15, 3.0  # of one lag to the one before; beyond these the curve cannot be traced back
_RELATIVE_ERROR = 6.0  # over the root of the releases: of 3 v1 - 3 v2 + v3 for free diffusion, as a share of v1
_MEDIAN_ERROR = 1.25 / 0.6745  # from the median deviation of a Gaussian sample to the error of its median


def variance_at_release(clamps: ReleaseCounts) -> tuple[float, float] | None:
    """The variance traced back to a lag of zero, as the median over the clamps, and its standard error.

    None unless most releases have two samples after the first, and are still spreading then.
    """
    counts = clamps.by_lag[:, :_LAGS, 1:-1].astype(float)
    enough = counts.sum(axis=2) >= np.maximum(_FEWEST_RELEASES, clamps.releases / 2)[:, None]
    enough = np.logical_and.accumulate(enough, axis=1)  # at every lag so far
    lags = int(enough.any(axis=0).sum())
    if lags < 2:
        return None
    counts = counts[enough[:, lags - 1], :lags]
    x = (clamps.grid.edges[1:] + clamps.grid.edges[:-1]) / 2
    samples = counts.sum(axis=2)
    mean = counts @ x / samples
    variance = counts @ x**2 / samples - mean**2
    # A release that slides far meets another curvature, so those clamps are passed over.
    slide = np.abs(mean[:, -1]) / np.sqrt(np.maximum(variance[:, -1], 1e-300))
    calm = slide <= max(_LONGEST_SLIDE, np.quantile(slide, _LEAST_KEPT))
    variance, samples = variance[calm], samples[calm]
    growth = np.diff(variance, axis=1)
    ratio = np.ones(len(growth))
    if lags > 2:
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(growth[:, 1] / growth[:, 0])
        if np.median(ratio) < _GROWTH_RATIOS[0]:
            return None
    if not np.median(growth[:, 0]) > 0:
        return None
    traced = variance[:, 0] - growth[:, 0] / ratio.clip(*_GROWTH_RATIOS)
    middle = float(np.median(traced))
    scatter = _MEDIAN_ERROR * np.median(np.abs(traced - middle)) / np.sqrt(len(traced))
    counting = _RELATIVE_ERROR * np.median(variance[:, 0]) / np.sqrt(samples[:, 0].sum())
    return middle, float(max(scatter, counting))
