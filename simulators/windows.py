"""Stepped umbrella windows: correlated samples of the exact Boltzmann distribution in each."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..protocol.messages import Exact, ExactCurve, Start
from ..protocol.units import Units
from .model import KT, TEMPERATURE, Model

_BLOCK = 10_000
SCORES = np.linspace(-6, 6, 241)


@dataclass(frozen=True)
class SteppedWindows(Model):
    """`samples` a window, in a trap of `stiffness` (kT/nm^2). A free bead forgets in `relaxation` samples."""

    stiffness: float = 50.0
    samples: int = 20_000
    relaxation: float = 2.0

    def __post_init__(self) -> None:
        if not (self.stiffness > 0 and self.samples >= 1 and self.relaxation > 0):
            raise ValueError("stiffness, samples and relaxation must be above 0")

    @abstractmethod
    def centres(self) -> np.ndarray:
        """Of the windows, in order (nm)."""

    def start(self) -> Start:
        x = np.linspace(self.centres()[0], self.centres()[-1], 241)
        return Start(
            protocol="umbrella",
            temperature=TEMPERATURE,
            stiffness=self.stiffness * KT,
            sample_rate=50_000.0,
            units=Units(length="nm", force="pN"),
            metadata={"model": self.name},
            exact=Exact(extension=ExactCurve(x=x.tolist(), energy=self.energy(x).tolist())),
        )

    def blocks(self, seed: int = 0) -> Iterator[dict[str, np.ndarray]]:
        rng = np.random.default_rng(seed)
        for segment, centre in enumerate(self.centres().tolist()):
            for block in self._window(centre, rng):
                count = len(block["extension"])
                yield {"trap": np.full(count, centre), "segment": np.full(count, segment), **block}

    def _window(self, centre: float, rng: np.random.Generator) -> Iterator[dict[str, np.ndarray]]:
        x = self._around(centre, 2001)
        table = quantiles(x, self.energy(x) + self.stiffness / 2 * (x - centre) ** 2)
        for scores in self._scores(table, rng):
            yield {"extension": np.interp(scores, SCORES, table)}

    def _around(self, centre: float, points: int) -> np.ndarray:
        return centre + np.linspace(-1, 1, points) * (7 / np.sqrt(self.stiffness) + 10 / self.stiffness)

    def _scores(self, table: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """An Ornstein-Uhlenbeck path of unit variance. As in diffusion, a wider window relaxes more slowly."""
        from scipy.signal import lfilter  # slow to import, and every command that lists the models would wait

        width = np.ptp(np.interp([-1, 1], SCORES, table)) / 2
        memory = np.exp(-1 / (self.relaxation * self.stiffness * width**2))
        state = memory * rng.standard_normal(1)
        for first in range(0, self.samples, _BLOCK):
            noise = rng.standard_normal(min(_BLOCK, self.samples - first))
            scores, state = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, zi=state)
            yield scores


def quantiles(x: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Where the distribution exp(-energy) on the even grid `x` reaches each of the normal `SCORES`."""
    below = np.cumsum(np.exp(energy.min() - energy))
    scores = ndtri(np.clip(below / below[-1], 1e-15, 1 - 1e-15))
    return np.interp(SCORES, scores, x + (x[1] - x[0]) / 2)
