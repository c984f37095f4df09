"""Hwang's freely jointed chain (2007, Fig. 3), with links of 1 nm and its end held along x alone."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from .windows import SteppedWindows


@dataclass(frozen=True)
class FreelyJointedChain(SteppedWindows):
    """A chain of `links` links, in windows from 5% to 80% of its length."""

    name = "freely-jointed-chain"

    stiffness: float = 200.0
    links: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= self.links <= 60:
            raise ValueError("links must be from 2 to 60")

    def centres(self) -> np.ndarray:
        """About 0.2 nm apart at most, so that neighbours overlap."""
        return self.links * np.linspace(0.05, 0.8, max(16, 15 * self.links // 4 + 1))

    def energy(self, extension: np.ndarray) -> np.ndarray:
        """Infinite beyond the chain's length."""
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(np.nan_to_num(self._density()(extension)), 0.0))

    def gradient(self, extension: np.ndarray) -> np.ndarray:
        """The exact tension (kT/nm; Eqs. 13 and 14), as one column."""
        density = self._density()
        return -(density(extension, nu=1) / density(extension))[:, None]

    def _density(self) -> BSpline:
        """Each link adds a step uniform within 1 nm, and the density of such a sum is a B-spline."""
        return BSpline.basis_element(np.linspace(-self.links, self.links, self.links + 1), extrapolate=False)
