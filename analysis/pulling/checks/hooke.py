"""With all three channels sent, whether the force follows the stated stiffness."""

import numpy as np

from ....protocol.findings import Finding
from ...block import Block
from ...setup import Setup

_FEWEST_HOOKE_SAMPLES = 100
_LEAST_HOOKE_R_SQUARED = 0.25  # below this, noise hides the slope
_HOOKE_TOLERANCE = 0.1


def hooke_sums(block: Block) -> np.ndarray:
    """The sums of 1, e, F, e e, e F and F F over the valid samples, with e = trap - extension."""
    sound = block.sound()
    assert sound.extension is not None and sound.force is not None
    stretch, force = sound.trap - sound.extension, sound.force
    return np.array([len(force), stretch.sum(), force.sum(), stretch @ stretch, stretch @ force, force @ force])


def hooke_findings(sums: np.ndarray, setup: Setup) -> list[Finding]:
    """With all three channels sent, force must follow stiffness * (trap - extension). `sums` are `hooke_sums`."""
    count = sums[0]
    if count < _FEWEST_HOOKE_SAMPLES or setup.stiffness is None:
        return []
    _, stretch, force, stretch_squared, product, force_squared = sums / count
    stretch_variance = stretch_squared - stretch**2
    force_variance = force_squared - force**2
    covariance = product - stretch * force
    correlated = covariance**2 > _LEAST_HOOKE_R_SQUARED * stretch_variance * force_variance
    if not (stretch_variance > 0 and force_variance > 0 and correlated):
        return []
    # Noise in either channel biases the slope, but the truth lies between the two regressions.
    low, high = sorted([covariance / stretch_variance, force_variance / covariance])
    if low * (1 - _HOOKE_TOLERANCE) <= setup.stiffness <= high * (1 + _HOOKE_TOLERANCE):
        return []
    fix, settings = "Correct the stiffness or force_scale.", None
    if covariance < 0:
        settings = {"force_sign": -setup.settings.force_sign}
        fix = f"The force's sign looks flipped: set force_sign to {settings['force_sign']}."
    message = (
        f"Force against trap - extension has a slope of {_shown((low + high) / 2, setup)}, "
        f"but the stiffness is stated as {_shown(setup.stiffness, setup)}. {fix}"
    )
    return [Finding(code="stiffness_mismatch", severity="error", message=message, settings=settings)]


def _shown(stiffness: float, setup: Setup) -> str:
    return f"{stiffness * setup.kt:.3g} {setup.units.force}/{setup.units.length}"
