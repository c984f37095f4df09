"""How the findings and the advice name places and windows."""

from collections.abc import Sequence

import numpy as np

from ...protocol.wording import Text
from ..setup import Setup

_MOST_NAMED = 6
_TINY = 1e-30  # keeps the logarithm finite


def span_text(low: float, high: float, setup: Setup) -> Text:
    """A span, such as "1.5 to 2 nm", with digits enough to tell the two ends apart."""
    size_over_width = max(abs(low), abs(high), _TINY) / max(high - low, _TINY)
    digits = 3 + int(np.clip(np.log10(size_over_width), 0, 4))
    words = f"{low:.{digits}g} to {high:.{digits}g} {setup.units.length}".replace("e+0", "e")
    return Text([words], {"low": low, "high": high})


def windows_text(indices: Sequence[int]) -> Text:
    """Windows by their run-wide numbers, such as "windows 2, 5"."""
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    noun = "window" if len(indices) == 1 else "windows"
    return Text([f"{noun} {', '.join(map(str, indices[:_MOST_NAMED]))}{more}"], {"windows": list(indices)})
