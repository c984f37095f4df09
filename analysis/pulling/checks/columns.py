"""Whether the channels are what they are said to be, from how each of them moves."""

import math

import numpy as np

from ....estimators.compiled import compiled
from ....protocol.findings import Finding
from ...block import Block

_CHUNK = 1024  # samples
_CHANNELS = ("force", "trap", "time")
_STEADY, _RESTLESS = 0.6, 0.15  # net change over distance travelled


def movement_sums(block: Block) -> np.ndarray:
    """For force, trap and time in the first samples of the block's first segment: net change, distance travelled."""
    head = next(block.part(0, min(len(block), _CHUNK)).segments())[1].sound()
    sums = np.zeros((len(_CHANNELS), 2))
    for row, name in zip(sums, _CHANNELS, strict=True):
        values = getattr(head, name)
        if values is not None and len(values) > _CHUNK / 8:
            row[:] = _movement(values)
    return sums


@compiled
def _movement(values: np.ndarray) -> tuple[float, float]:
    """Both are zero if any value is not finite."""
    travelled = 0.0
    for i in range(1, len(values)):
        travelled += abs(values[i] - values[i - 1])
    return (abs(values[-1] - values[0]), travelled) if math.isfinite(travelled) else (0.0, 0.0)


def swap_findings(sums: np.ndarray) -> list[Finding]:
    """Thermal noise makes a force restless, while the trap and the clock go steadily on."""
    steadiness = {name: net / total for name, (net, total) in zip(_CHANNELS, sums, strict=True) if total > 0}
    restless = [name for name in ("time", "trap") if steadiness.get(name, 1.0) < _RESTLESS]
    if steadiness.get("force", 0.0) < _STEADY or not restless:
        return []
    message = (
        f"The force runs as steadily as a clock while the {restless[0]} jitters as a force does, so the two columns "
        "look swapped. Check which column is which."
    )
    return [Finding(code="swapped_columns", severity="error", message=message)]
