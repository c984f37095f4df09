"""The P5ab RNA hairpin in optical tweezers (Hummer and Szabo 2010, Fig. 3 and Methods)."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from ..protocol.units import energy_in_kt
from .model import KT, TEMPERATURE
from .pulling import PullingModel

_LINKER = 0.29 / KT  # kT/nm^2
_LENGTHS = (170.0, 192.0)  # nm, folded and unfolded
_BARRIER = 181.9  # nm
_ENERGIES = (0.0, 193 * energy_in_kt("kJ/mol", TEMPERATURE))
_LOG_UNFOLDING_RATE = -39.0  # at zero force, in 1/s
_DIFFUSION = 2.5e5  # nm^2/s
_STRETCH = 4096  # samples tried at once; those after a hop are thrown away


def _surface(state: int, extension: np.ndarray) -> np.ndarray:
    return _LINKER / 2 * (extension - _LENGTHS[state]) ** 2 + _ENERGIES[state]


@dataclass(frozen=True, kw_only=True)
class RnaHairpin(PullingModel):
    """A bead that diffuses on one of two parabolas and hops between them. `loading_rate` is in pN/s."""

    name = "rna-hairpin"

    pulls: int = 100
    stiffness: float = 0.1
    sample_rate: float = 10_000.0
    loading_rate: float = 10.0

    @property
    def trap_range(self) -> tuple[float, float]:
        return 270.0, 470.0

    @property
    def extension_range(self) -> tuple[float, float]:
        return 150.0, 330.0

    @property
    def duration(self) -> float:
        speed = self.loading_rate * (1 / self.stiffness + 1 / (_LINKER * KT))
        return (self.trap_range[1] - self.trap_range[0]) / speed if speed > 0 else 0.0

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return -np.logaddexp(-_surface(0, extension), -_surface(1, extension))

    def extensions(self, trap: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        spring, step = self.stiffness / KT, 1 / self.sample_rate
        total = spring + _LINKER
        memory = np.exp(-_DIFFUSION * total * step)
        rests = [(spring * trap + _LINKER * length) / total for length in _LENGTHS]
        at_start = [_surface(s, rests[s][0]) + spring / 2 * (rests[s][0] - trap[0]) ** 2 for s in (0, 1)]
        state = int(rng.random() < expit(at_start[0] - at_start[1]))
        extension = np.empty(len(trap))
        extension[0] = rests[state][0] + rng.normal() / np.sqrt(total)
        done = 1
        while done < len(trap):
            # The exact Ornstein-Uhlenbeck step about the rest position halfway between two samples.
            rest = rests[state][done - 1 : done + _STRETCH]
            kicks = rng.standard_normal(len(rest) - 1) * np.sqrt((1 - memory**2) / total)
            drive = (1 - memory) * (rest[1:] + rest[:-1]) / 2 + kicks
            path = np.asarray(lfilter([1.0], [1.0, -memory], drive, zi=[memory * extension[done - 1]])[0])
            hops = np.flatnonzero(rng.random(len(path)) < _hop_chance(state, path, step))
            kept = hops[0] + 1 if hops.size else len(path)
            extension[done : done + kept] = path[:kept]
            done += kept
            state ^= hops.size > 0
        return extension


def _hop_chance(state: int, extension: np.ndarray, step: float) -> np.ndarray:
    """The two-state propagator over `step` (s) at a fixed extension, which keeps detailed balance."""
    top = _LINKER / 2 * (extension - _BARRIER) ** 2 - _LOG_UNFOLDING_RATE
    rates = [np.exp(_surface(s, extension) - top) for s in (0, 1)]
    both = rates[0] + rates[1]
    return -np.expm1(-both * step) * rates[state] / both
