"""With no tether the force should read zero."""

import numpy as np

from ....protocol.findings import Finding
from ...setup import Setup
from ..shape import Shape
from ..tether import CLEAR_OF_SURFACE

_CERTAIN = 5.0  # standard errors


def offset_findings(free: list[Shape], length: float, setup: Setup) -> list[Finding]:
    """`free` are the pulls with no tether, and `length` is that of the range, in nm."""
    if not free:
        return []
    forces = np.array([shape.force[CLEAR_OF_SURFACE] for shape in free])
    offset = float(np.median(forces))
    error = max(1.25 * forces.std() / np.sqrt(forces.size), forces.mean(axis=1).std() / np.sqrt(len(free)))
    if abs(offset) < _CERTAIN * error or abs(offset) * length < setup.target:
        return []
    setting = float(f"{offset / setup.force_factor + setup.settings.force_offset:.4g}")
    message = (
        f"With no tether the force reads {offset * setup.kt:.3g} {setup.units.force} instead of zero, which "
        f"shifts the free-energy difference by {offset * length:.3g} kT. Set force_offset to {setting:g}."
    )
    return [Finding(code="force_offset", severity="error", message=message, settings={"force_offset": setting})]
