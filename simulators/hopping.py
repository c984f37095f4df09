"""A DNA hairpin that hops while the trap rests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..protocol.messages import Start
from .disturbances import STILL, TrapZero
from .hairpin import Hairpin
from .model import KT, TEMPERATURE

_BLOCK = 65536  # samples


@dataclass(frozen=True, kw_only=True)
class HoppingHairpin(Hairpin):
    """The trap rests for `seconds` at each of `holds` places, from mostly folded to mostly unfolded."""

    name = "hairpin-hopping"

    holds: int = 5
    seconds: float = 30.0
    reach: float = 2.0  # kT by which the outermost holds favour one end state
    segments: bool = True  # label the holds

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("holds", "seconds", "reach")

    @property
    def traps(self) -> np.ndarray:
        """Where the trap rests, in nm."""
        in_series = 1 / (1 / self.stiffness + 1 / self.tether_stiffness)
        shares = np.linspace(-1, 1, self.holds) if self.holds > 1 else np.zeros(1)
        return self.coexistence_trap + shares * self.reach * KT / (in_series * self.step)

    @property
    def sample_count(self) -> int:
        return self.holds * max(1, round(self.seconds * self.sample_rate))

    def start(self) -> Start:
        shortest, longest = self.mean_extensions(self.traps[0])[0], self.mean_extensions(self.traps[-1])[-1]
        extension = np.linspace(shortest - 12, longest + 12, 601)
        return Start.model_validate(
            {
                "protocol": "hopping",
                "temperature": TEMPERATURE,
                "units": {"length": "nm", "force": "pN"},
                "stiffness": self.stiffness,
                "sample_rate": self.sample_rate,
                "settings": {"chain": self.chain, "states": self.states},
                "metadata": {"model": self.name},
                "exact": {"extension": {"x": extension.tolist(), "energy": self.energy(extension).tolist()}},
            }
        )

    def blocks(self, seed: int = 0, zero: TrapZero = STILL) -> Iterator[dict[str, np.ndarray]]:
        rng, bead, moment = np.random.default_rng(seed), self.bead(zero.reached(self.traps[0], self.traps[-1])), None
        samples = self.sample_count // self.holds
        for segment, trap in enumerate(self.traps):
            for begin in range(0, samples, _BLOCK):
                count = min(_BLOCK, samples - begin)
                path = bead.follow(np.full(count, trap), rng, moment, zero.at(segment * samples + begin, count))
                moment = path.end
                block = {"trap": path.trap, "force": self.stiffness * path.deflection}
                yield block | {"segment": np.full(len(path.trap), segment, np.int32)} if self.segments else block
