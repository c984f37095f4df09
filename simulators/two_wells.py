"""Molecules that diffuse on a smooth two-well profile while a spring pulls them."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import expit, logsumexp, ndtri

from .model import KT
from .pulling import PullingModel

_LEVELS = 401  # trap positions at which the distributions are tabulated
_SCORES = np.linspace(-5.5, 5.5, 221)  # normal scores at which each is tabulated


@dataclass(frozen=True, kw_only=True)
class TwoWells(PullingModel):
    """The bead forgets its place in a well between samples, so only the side of the barrier has a memory.

    That side follows a two-state master equation with the exact populations and the exact correlation time
    for `diffusion` (nm^2/s). The extension is drawn from the Boltzmann distribution on that side.
    """

    diffusion: float
    seconds: float

    @property
    @abstractmethod
    def barrier(self) -> float:
        """The extension that divides the wells, in nm."""

    @property
    def duration(self) -> float:
        return self.seconds

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By trap level: log odds of the far side, log relaxation rate (1/s), and each side's quantiles (nm)."""
        levels = np.linspace(*self.trap_range, _LEVELS)[:, None]
        sides = [np.linspace(end, self.barrier, 1501) for end in self.extension_range]
        masses, delays, quantiles = [], [], []
        for edges in sides:
            width, middle = abs(edges[1] - edges[0]), (edges[1:] + edges[:-1]) / 2
            weight = -self.energy(middle) - self.stiffness / KT / 2 * (middle - levels) ** 2 + np.log(width)
            below = np.logaddexp.accumulate(weight, axis=1)
            masses.append(below[:, -1])
            share = below - below[:, -1:]
            delays.append(logsumexp(2 * share - weight, axis=1) + 2 * np.log(width))
            scores = ndtri(np.clip(np.exp(share), 1e-12, 1 - 1e-12))
            quantiles.append([np.interp(_SCORES, row, edges[1:]) for row in scores])
        log_time = np.logaddexp(*delays) + masses[0] + masses[1] - np.logaddexp(*masses) - np.log(self.diffusion)
        return masses[1] - masses[0], -log_time, np.concatenate(quantiles)

    def extensions(self, trap: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        log_odds, log_rate, quantiles = self._tables
        level = np.interp(trap, self.trap_range, (0, _LEVELS - 1))
        grid = np.arange(_LEVELS)
        rate = np.exp(np.minimum(np.interp(level, grid, log_rate), 100))
        redrawn = rng.random(len(trap)) < -np.expm1(-rate / self.sample_rate)
        drawn = rng.random(len(trap)) < expit(np.interp(level, grid, log_odds))
        side = drawn[np.maximum.accumulate(np.where(redrawn, np.arange(len(trap)), 0))]
        score = np.interp(rng.standard_normal(len(trap)), _SCORES[[0, -1]], (0, len(_SCORES) - 1))
        return map_coordinates(quantiles, [level + _LEVELS * side, score], order=1, mode="nearest")


@dataclass(frozen=True, kw_only=True)
class AfmUnfolding(TwoWells):
    """A protein under a stiff cantilever, after Hummer and Szabo 2001, Fig. 2."""

    name = "afm-unfolding"

    pulls: int = 10
    stiffness: float = 20.6
    sample_rate: float = 1e6
    directions: str = "forward"
    diffusion: float = 1e7
    seconds: float = 0.02

    @property
    def trap_range(self) -> tuple[float, float]:
        return 0.0, 20.0

    @property
    def extension_range(self) -> tuple[float, float]:
        return 2.5, 13.5

    @property
    def barrier(self) -> float:
        return 8.0

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return 17 * (((extension - 8) / 3) ** 2 - 1) ** 2 + 4 * (extension - 5)


@dataclass(frozen=True, kw_only=True)
class DoubleWell(TwoWells):
    """The tilted quartic of Hummer and Szabo 2010, Fig. 2, with L = 1 nm. Its springs are 100, 30 and 10 kT/nm^2."""

    name = "double-well"

    pulls: int = 50
    stiffness: float = 100 * KT
    sample_rate: float = 20_000.0
    diffusion: float = 1e4
    seconds: float = 1.0

    @property
    def trap_range(self) -> tuple[float, float]:
        """Far enough to hold the molecule at -1.4 and 1.4 nm, where G' is -43.76 and 63.76 kT/nm."""
        spring = self.stiffness / KT
        return round(-1.4 - 43.76 / spring, 1), round(1.4 + 63.76 / spring, 1)

    @property
    def extension_range(self) -> tuple[float, float]:
        return -2.2, 2.2

    @property
    def barrier(self) -> float:
        return 0.0

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return 10 * (extension**2 - 1) ** 2 + 10 * extension + 10
