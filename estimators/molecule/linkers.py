"""The elasticity of linkers and handles. Energies are in kT and forces in kT per length."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

_TABLE_ROWS = 8000
_LEAST_SLACK = 1e-4  # of the contour length


@dataclass(frozen=True)
class Spring:
    stiffness: float
    rest_length: float = 0.0

    def extension(self, force: np.ndarray) -> np.ndarray:
        return self.rest_length + force / self.stiffness

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return self.stiffness / 2 * (extension - self.rest_length) ** 2

    def spread(self, force: np.ndarray) -> np.ndarray:
        """The standard deviation of the extension at a constant force."""
        return np.full(np.shape(force), self.stiffness**-0.5)

    def stiffened(self, factor: float) -> "Spring":
        return replace(self, stiffness=factor * self.stiffness)


class _ChainTable(NamedTuple):
    extension: np.ndarray
    force: np.ndarray
    energy: np.ndarray
    compliance: np.ndarray  # d(extension) / d(force), which is the extension's variance


@dataclass(frozen=True)
class Chain:
    """The worm-like chain of Marko and Siggia (1995), lengthened by F / `stretch_modulus` if that is given."""

    contour_length: float
    persistence_length: float
    stretch_modulus: float | None = None

    def extension(self, force: np.ndarray) -> np.ndarray:
        return np.sign(force) * np.interp(np.abs(force), self._table.force, self._table.extension)

    def energy(self, extension: np.ndarray) -> np.ndarray:
        """The elastic energy (kT) at the table's row below, plus the trapezoid rule from there."""
        table, length = self._table, np.abs(extension)
        below = np.searchsorted(table.extension, length, side="right") - 1
        force = np.interp(length, table.extension, table.force)
        return table.energy[below] + (length - table.extension[below]) * (table.force[below] + force) / 2

    def spread(self, force: np.ndarray) -> np.ndarray:
        """The standard deviation of the extension at a constant force."""
        return np.sqrt(np.interp(np.abs(force), self._table.force, self._table.compliance))

    def stiffened(self, factor: float) -> "Chain":
        """A shorter chain, which is stiffer by the same factor at every force."""
        return replace(self, contour_length=self.contour_length / factor)

    @cached_property
    def _table(self) -> _ChainTable:
        """F P = 1 / (4 (1 - s)^2) - 1/4 + s, with P the persistence length and s the share of the contour length.

        The steps shrink as the chain straightens.
        """
        contour, persistence = self.contour_length, self.persistence_length
        strain_per_force = 1 / (self.stretch_modulus or np.inf)
        slack = np.geomspace(1, _LEAST_SLACK, _TABLE_ROWS)  # 1 - s
        share = 1 - slack
        force = (0.25 / slack**2 - 0.25 + share) / persistence
        # Both of these are for a unit of contour length.
        energy = (0.25 / slack - 0.25 - share / 4 + share**2 / 2) / persistence + strain_per_force * force**2 / 2
        compliance = persistence / (0.5 / slack**3 + 1) + strain_per_force
        return _ChainTable(contour * (share + strain_per_force * force), force, contour * energy, contour * compliance)


Elastic = Spring | Chain
