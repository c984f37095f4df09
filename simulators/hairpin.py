"""A hairpin between handles in a trap, and all that is known of it exactly. Experiments on it are subclasses."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import softmax

from .bead import Bead
from .disturbances import STILL, TrapZero
from .model import BEAD_FRICTION, KT, Model
from .polymers import FORCES, folded_stem, stretching_energy, worm_like_chain
from .tether import NO_TETHER, Link, Tether, bead_distribution, shifted, under_force

_HANDLE_PERSISTENCE = 50.0  # nm, of double-stranded DNA
_HANDLE_MODULUS = 1200.0  # pN


@dataclass(frozen=True, kw_only=True)
class Hairpin(Model):
    """Under a constant `coexistence_force`, it opens by `step` and closes again, each at `rate`.

    With `handles="wlc"`, the handles and the released strand are worm-like chains, and the folded stem is a rod. With
    `"linear"`, the handles are a spring and the step does not depend on the force. More than two `states` divide the
    strand evenly and open in turn. Every rate then is `rate` downhill, and less uphill.
    """

    stiffness: float = 0.1  # pN/nm, of the trap
    friction: float = BEAD_FRICTION  # pN s/nm
    sample_rate: float = 10_000.0  # Hz
    handles: str = "wlc"
    handle_length: float = 1100.0  # nm, of worm-like handles together
    handle_stiffness: float = 0.4  # pN/nm, of linear ones
    coexistence_force: float = 15.0  # pN
    step: float = 18.0  # nm, from the first state to the last
    persistence_length: float = 1.35  # nm, of the released strand
    folded_length: float = 2.0  # nm, the stem's width
    rate: float = 3.0  # 1/s
    barrier_position: float = 0.5  # how far along each step its barrier lies
    states: int = 2
    intermediate_energy: float = 0.0  # kT above the first and last states, at coexistence
    recrossing: float = 0.1  # see `Bead`

    def __post_init__(self) -> None:
        if self.handles not in ("wlc", "linear"):
            raise ValueError("handles must be wlc or linear")
        self._require_positive("stiffness", "friction", "sample_rate", "handle_length", "handle_stiffness")
        self._require_positive("coexistence_force", "step", "persistence_length", "rate")
        if not 0 < self.barrier_position < 1:
            raise ValueError("barrier_position must lie between 0 and 1")
        if self.states < 2 or self.folded_length < 0 or self.recrossing < 0:
            raise ValueError("states must be 2 or more, and folded_length and recrossing 0 or more")

    @property
    @abstractmethod
    def sample_count(self) -> int:
        """How many samples a run records. Where that depends on the seed, it is the number for seed 0."""

    @abstractmethod
    def blocks(self, seed: int = 0, zero: TrapZero = STILL) -> Iterator[dict[str, np.ndarray]]:
        """The run's samples by channel. The molecule feels the trap's `zero` move, but `trap` does not show it."""

    def _require_positive(self, *names: str) -> None:
        for name in names:
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above 0")

    @cached_property
    def tether(self) -> Tether:
        between = [self.intermediate_energy] * (self.states - 2)
        return self._tether(np.linspace(0, 1, self.states), [0.0, *between, 0.0], self.coexistence_force)

    def _tether(self, openings: np.ndarray, energies: list[float], force: float) -> Tether:
        """States that have released these shares of the strand, with these `energies` (kT) under `force` (pN)."""

        def levelled(extensions: np.ndarray, energy: float) -> CubicSpline:
            curve = stretching_energy(extensions)
            return shifted(curve, up=energy - under_force(curve, force)[0])

        lengths = [self._handle_extension() + self._own_extension(FORCES, opening) for opening in openings]
        links = []
        for shorter, longer in pairwise(range(len(lengths))):
            length = lengths[shorter] + self.barrier_position * (lengths[longer] - lengths[shorter])
            top = max(energies[shorter], energies[longer]) - np.log(self.rate)
            links.append(Link(shorter, longer, levelled(length, top)))
        return Tether(tuple(map(levelled, lengths, energies)), tuple(links))

    def _handle_extension(self) -> np.ndarray:
        if self.handles == "linear":
            return FORCES / self.handle_stiffness
        return self.handle_length * (worm_like_chain(FORCES, _HANDLE_PERSISTENCE) + FORCES / _HANDLE_MODULUS)

    def _own_extension(self, force: np.ndarray, opening: float) -> np.ndarray:
        """Of the hairpin alone (nm), when the share `opening` of its strand is released."""
        if self.chain is None:
            return np.full(force.shape, opening * self.step)
        strand = opening * self.chain["contour_length"] * worm_like_chain(force, self.persistence_length)
        return strand + folded_stem(force, self.folded_length) if opening < 1 else strand

    def bead(self, trap_range: tuple[float, float], tether: Tether | None = None) -> Bead:
        """Its `follow` gives the samples for any path of the trap within `trap_range` (nm), resting or moving."""
        relaxation = self.friction / self.stiffness if tether is NO_TETHER else self.relaxation
        return Bead(tether or self.tether, self.stiffness, relaxation, self.sample_rate, trap_range, self.recrossing)

    # The exact answers.

    @cached_property
    def chain(self) -> dict[str, float] | None:
        """What unfolding releases, in nm, as the `chain` setting takes it. The linear model has none."""
        if self.handles == "linear":
            return None
        released = self.step + folded_stem(self.coexistence_force, self.folded_length)
        return {
            "contour_length": float(released / worm_like_chain(self.coexistence_force, self.persistence_length)),
            "persistence_length": self.persistence_length,
            "folded_length": self.folded_length,
        }

    @property
    def delta_g0(self) -> float:
        """The folding free energy at zero force (kT): the step's integral over force, up to coexistence."""
        force = np.linspace(0, self.coexistence_force, 401)
        return float(simpson(self._own_extension(force, 1) - self._own_extension(force, 0), x=force)) / KT

    @property
    def x_unfold(self) -> float:
        """From the folded state to the barrier of a two-state hairpin, at coexistence (nm)."""
        return self.barrier_position * self.step

    @property
    def x_fold(self) -> float:
        """From the unfolded state to that barrier (nm)."""
        return self.step - self.x_unfold

    @property
    def barrier(self) -> float:
        """The highest point of G between the outer wells at coexistence, above the folded well (kT).

        It is that of hairpin and handles together, and is 0 where they blur the wells into one.
        """
        folded, unfolded = (under_force(self.tether.states[end], self.coexistence_force)[1] for end in (0, -1))
        extension = np.linspace(folded - self.step, unfolded + self.step, 6001)
        tilted = self.energy(extension) - self.coexistence_force * extension / KT
        wells = 1 + np.flatnonzero((tilted[1:-1] < tilted[:-2]) & (tilted[1:-1] <= tilted[2:]))
        return float(tilted[wells[0] : wells[-1] + 1].max() - tilted[wells[0]])

    @cached_property
    def tether_stiffness(self) -> float:
        """Of the folded tether at coexistence, in pN/nm."""
        folded = self.tether.states[0]
        return KT * float(folded(under_force(folded, self.coexistence_force)[1], 2))

    @property
    def relaxation(self) -> float:
        """The bead's relaxation time (s): that of the folded state at coexistence, used throughout."""
        return self.friction / (self.stiffness + self.tether_stiffness)

    @cached_property
    def coexistence_trap(self) -> float:
        """The trap position (nm) at which the first and last states are equally likely."""

        def imbalance(trap: float) -> float:
            energies = self.tether.state_energies(trap, self.stiffness)
            return energies[-1] - energies[0]

        ends = [self.trap_at(self.coexistence_force, state) for state in (0, -1)]
        return float(brentq(imbalance, *ends))  # pyright: ignore[reportArgumentType]

    def trap_at(self, force: float, state: int) -> float:
        """About where the trap (nm) holds `state` at `force` (pN)."""
        return under_force(self.tether.states[state], force)[1] + force / self.stiffness

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return self.tether.energy(extension)

    def trap_energy(self, trap: np.ndarray) -> np.ndarray:
        """A (kT, up to a constant) at each trap position (nm)."""
        return -np.logaddexp.reduce(-self.tether.state_energies(trap, self.stiffness))

    def populations(self, trap: float) -> np.ndarray:
        """Of each state, folded first, while the trap rests at `trap` (nm)."""
        return self.tether.populations(trap, self.stiffness)

    def lifetimes(self, trap: float) -> np.ndarray:
        """The mean dwell (s) in each state, however short the dwells, while the trap rests at `trap` (nm)."""
        return 1 / self.tether.rates(trap, self.stiffness).sum(axis=1)

    def mean_extensions(self, trap: float) -> np.ndarray:
        """Of each state (nm), while the trap rests at `trap` (nm). Its force is stiffness (trap - extension)."""
        distributions = (bead_distribution(state, trap, self.stiffness) for state in self.tether.states)
        return np.array([softmax(weights) @ extensions for extensions, weights in distributions])
