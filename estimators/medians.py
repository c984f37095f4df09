"""Medians for small arrays, on which NumPy's own spend most of their time in setting up."""

import numpy as np


def median(values: np.ndarray) -> float:
    """Of all the values, leaving out NaN. It is NaN if there are no others."""
    ordered = np.sort(values, axis=None)
    count = int(ordered.searchsorted(np.nan))
    return float((ordered[(count - 1) // 2] + ordered[count // 2]) / 2) if count else np.nan
