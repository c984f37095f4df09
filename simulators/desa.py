"""The two systems of La Porta et al. 2013 (Eq. 18, Fig. 1): diffusion in x and y, with only x seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import logsumexp

from ..protocol.messages import Exact, ExactCurve, Start
from ..protocol.units import Units
from .model import KT, TEMPERATURE, Model

_RATE = 50_000.0  # Hz
_REACH = 30.0  # nm; the trap sweeps between minus and plus this
_DIFFUSION = KT / 5e-5  # nm^2/s, from a drag of 0.05 pN s/um
_STEPS = 4  # time steps a sample
_LANE, _LEAD_IN, _LANES = 400, 100, 500  # samples, samples, lanes at once


@dataclass(frozen=True)
class _Well:
    """A Lorentzian well: `depth` in pN nm, the rest in nm."""

    depth: float
    x: float
    y: float
    x_width: float
    y_width: float


@dataclass(frozen=True)
class _Sweep(Model):
    """`sweeps` sweeps, up and down in turn, of `duration` (s) each, with a trap of `stiffness` (pN/nm)."""

    wells: ClassVar[tuple[_Well, _Well]]

    stiffness: float = 0.15
    duration: float = 4.0
    sweeps: int = 1

    def __post_init__(self) -> None:
        if not (0 < self.stiffness <= 2 and self.duration * _RATE >= 1 and self.sweeps >= 1):
            raise ValueError("stiffness must be above 0 and at most 2 pN/nm, and duration and sweeps above 0")

    def start(self) -> Start:
        x = np.linspace(-_REACH, _REACH, 241)
        return Start(
            protocol="umbrella",
            temperature=TEMPERATURE,
            stiffness=self.stiffness,
            sample_rate=_RATE,
            units=Units(length="nm", force="pN"),
            metadata={"model": self.name},
            exact=Exact(extension=ExactCurve(x=x.tolist(), energy=self.energy(x).tolist())),
        )

    def energy(self, extension: np.ndarray) -> np.ndarray:
        """With y in equilibrium. The wells are tens of kT deep, so y stays within 40 nm."""
        x, y = np.asarray(extension, dtype=float)[..., None], np.linspace(-40, 40, 401)
        depth = sum(w.depth / (1 + ((x - w.x) / w.x_width) ** 2 + ((y - w.y) / w.y_width) ** 2) for w in self.wells)
        return -np.asarray(logsumexp(np.asarray(depth) / KT, axis=-1))

    def blocks(self, seed: int = 0) -> Iterator[dict[str, np.ndarray]]:
        """Stretches of the run are integrated side by side, and then joined end to end.

        Paths under the same noise forget where they began, apart from which well they are in. So each stretch
        is run from both wells, over a lead-in that repeats the noise of the stretch before, and the copy that
        has merged with that stretch's end carries on.
        """
        rng = np.random.default_rng(seed)
        total = round(self.duration * _RATE) * self.sweeps
        noise = rng.standard_normal((_LEAD_IN * _STEPS + 1, 2), dtype=np.float32)
        position = np.array([self.wells[0].x, self.wells[0].y])
        for first in range(0, total, _LANE * _LANES):
            count = min(_LANE * _LANES, total - first)
            lanes = -(-count // _LANE)
            fresh = rng.standard_normal((lanes * _LANE * _STEPS, 2), dtype=np.float32)
            noise = np.concatenate([noise[-(_LEAD_IN * _STEPS + 1) :], fresh])
            paths = self._integrate(first, lanes, noise)
            extension = np.empty((lanes, _LANE))
            for lane in range(lanes):
                copy = np.abs(paths[_LEAD_IN - 1, :, :, lane] - position[:, None]).sum(axis=0).argmin()
                extension[lane], position = paths[_LEAD_IN:, 0, copy, lane], paths[-1, :, copy, lane]
            trap = self._trap(first + np.arange(count))
            for begin in range(0, count, 10_000):
                part = slice(begin, min(begin + 10_000, count))
                yield {"trap": trap[part], "extension": extension.ravel()[part]}

    def _trap(self, sample: np.ndarray) -> np.ndarray:
        phase = np.maximum(sample, 0) / round(self.duration * _RATE) % 2
        return _REACH * (1 - 2 * np.abs(phase - 1))

    def _integrate(self, first: int, lanes: int, noise: np.ndarray) -> np.ndarray:
        """Positions by sample, axis, starting well and lane. Leimkuhler-Matthews steps: second order in averages."""
        mobility = _DIFFUSION / (_RATE * _STEPS) / KT
        sample = np.arange(_LEAD_IN + _LANE)[:, None] + _LANE * np.arange(lanes)
        kicks = (noise[1:] + noise[:-1]) * np.float32(np.sqrt(mobility * KT / 2))
        kicks = kicks.reshape(-1, _STEPS, 2)[sample].transpose(0, 2, 3, 1).copy()
        kicks[:, :, 0] += (mobility * self.stiffness * self._trap(first - _LEAD_IN + sample))[:, None]
        centres = np.array([(w.x, w.y) for w in self.wells], np.float32)[:, :, None, None]
        inverse = np.array([(w.x_width, w.y_width) for w in self.wells], np.float32)[:, :, None, None] ** -2
        pull = np.array([2 * mobility * w.depth for w in self.wells], np.float32)[:, None, None]
        position = np.repeat(centres[:, :, 0].transpose(1, 0, 2), lanes, axis=2)
        paths = np.empty((len(sample), *position.shape), np.float32)
        for index, sample_kicks in enumerate(kicks):
            for kick in sample_kicks:
                offset = position - centres
                scaled = offset * inverse
                offset *= scaled
                scaled *= (pull / (1 + offset[:, 0] + offset[:, 1]) ** 2)[:, None]
                position[0] *= 1 - mobility * self.stiffness
                position += kick[:, None] - scaled[0] - scaled[1]
            paths[index] = position
        return paths


@dataclass(frozen=True)
class DesaI(_Sweep):
    """Two wells along x, swept slowly: a good reaction coordinate."""

    name = "desa-i"
    wells = (_Well(150, -15, 0, 20, 20), _Well(150, 15, 0, 20, 20))


@dataclass(frozen=True)
class DesaII(_Sweep):
    """Two wells apart in the unseen y, which switches slowly: the windows disagree."""

    name = "desa-ii"
    wells = (_Well(200, -9, -11, 40, 12.5), _Well(200, 9, 11, 80, 12.5))

    stiffness: float = 0.1
