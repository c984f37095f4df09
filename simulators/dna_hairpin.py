"""A DNA hairpin, pulled in unbroken cycles, and the mishaps that can befall its tether."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..protocol.messages import Start
from .bead import Bead, Moment, Path
from .disturbances import STILL, TrapZero
from .hairpin import Hairpin
from .model import TEMPERATURE
from .pulling import DIRECTIONS
from .tether import NO_TETHER, Tether

_LIMIT_AVERAGING = 0.005  # s over which the force is averaged before it is compared with a limit
_MISFOLD_OPENING = 0.4  # the share of the strand that a misfolded hairpin leaves free
_MISFOLD_FORCE = 0.9  # its coexistence force, as a share of the native one


@dataclass(frozen=True, kw_only=True)
class DnaHairpin(Hairpin):
    """`pulls` cycles, with nothing reset between them. Only the pulls in `directions` are recorded.

    The exact answers are those of the first molecule, alone and natively folded.
    """

    name = "dna-hairpin"

    rate: float = 10.0
    pulls: int = 150
    speed: float = 100.0  # nm/s
    below: float = 50.0  # nm: how far the trap goes to either side of coexistence
    above: float = 50.0
    wait: float = 0.0  # s at each end
    directions: str = "both"
    segments: bool = False  # label the pulls; those of one direction always are
    low_force: float | None = None  # pN: a pull turns early where it reaches one of these
    high_force: float | None = None

    fishing: int = 0  # cycles with no tether before a molecule is caught, on top of `pulls`
    second_tether: int = 0  # cycles that have one; it breaks in the next
    break_cycle: int | None = None  # the molecule is lost after so many cycles, and a new one is caught
    shift: float = 5.0  # nm further out that the second tether, or the new molecule, is attached
    failed_refolds: float = 0.0  # the share of cycles in which the hairpin stays open
    misfolds: float = 0.0  # and in which it closes into a shorter, weaker stem

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("pulls", "speed")
        if self.directions not in DIRECTIONS:
            raise ValueError(f"directions must be one of {', '.join(DIRECTIONS)}")
        if self.below + self.above <= 0 or self.wait < 0:
            raise ValueError("below and above must add up to more than 0, and wait must be 0 or more")
        if self.low_force is not None and self.high_force is not None and self.low_force >= self.high_force:
            raise ValueError("low_force must be below high_force")
        if min(self.fishing, self.second_tether, self.break_cycle or 0) < 0:
            raise ValueError("fishing, second_tether and break_cycle count cycles, so they must be 0 or more")
        if min(self.failed_refolds, self.misfolds) < 0 or self.failed_refolds + self.misfolds > 1:
            raise ValueError("failed_refolds and misfolds are shares of the cycles, and add up to 1 at most")

    @property
    def trap_range(self) -> tuple[float, float]:
        """In nm."""
        return self.coexistence_trap - self.below, self.coexistence_trap + self.above

    @property
    def sample_count(self) -> int:
        if self.low_force is not None or self.high_force is not None or self.break_cycle is not None:
            return sum(len(block["trap"]) for block in self.blocks())
        steps = max(1, round((self.below + self.above) / self.speed * self.sample_rate))
        pulls = (self.fishing + self.pulls) * len(DIRECTIONS[self.directions])
        return pulls * (steps + 1 + round(self.wait * self.sample_rate))

    def start(self) -> Start:
        low, high = self.trap_range
        trap = np.linspace(low, high, 201)
        extension = np.linspace(self.mean_extensions(low)[0] - 10, self.mean_extensions(high)[-1] + 10, 601)
        along_trap = self.trap_energy(trap)
        whole_range = self.low_force is None and self.high_force is None
        return Start.model_validate(
            {
                "protocol": "pulling",
                "temperature": TEMPERATURE,
                "units": {"length": "nm", "force": "pN"},
                "stiffness": self.stiffness,
                "sample_rate": self.sample_rate,
                "settings": {"range": self.trap_range if whole_range else None, "chain": self.chain},
                "metadata": {"model": self.name},
                "exact": {
                    "delta_f": float(along_trap[-1] - along_trap[0]) if whole_range else None,
                    "trap": {"x": trap.tolist(), "energy": (along_trap - along_trap[0]).tolist()},
                    "extension": {"x": extension.tolist(), "energy": self.energy(extension).tolist()},
                },
            }
        )

    def blocks(self, seed: int = 0, zero: TrapZero = STILL) -> Iterator[dict[str, np.ndarray]]:
        for segment, path in enumerate(self.paths(seed, zero)):
            if (-1 if segment % 2 else 1) in DIRECTIONS[self.directions]:
                block = {"trap": path.trap, "force": self.stiffness * path.deflection}
                if self.segments or self.directions != "both":
                    block["segment"] = np.full(len(path.trap), segment, np.int32)
                yield block

    def paths(self, seed: int = 0, zero: TrapZero = STILL) -> Iterator[Path]:
        """Every pull, forward and reverse in turn, with the states that an instrument cannot see."""
        rig = _Rig(self, np.random.default_rng(seed), zero)
        first_cycles = self.pulls if self.break_cycle is None else min(self.break_cycle, self.pulls)
        doubled_cycles = min(self.second_tether, first_cycles)
        folds = self._folds()
        yield from rig.cycles(NO_TETHER, self.fishing)
        yield from rig.cycles(self.tether.beside(self.tether.moved(self.shift)), doubled_cycles)
        yield from rig.refolding_cycles(folds, first_cycles - doubled_cycles, after_break=doubled_cycles > 0)
        if first_cycles < self.pulls:
            yield rig.pull_that_breaks(leaving=NO_TETHER)
            yield rig.pull(-1)
            yield from rig.cycles(NO_TETHER, self.fishing)
            new_folds = [fold.moved(self.shift) for fold in folds]
            yield from rig.refolding_cycles(new_folds, self.pulls - first_cycles - 1, after_break=False)

    def _folds(self) -> list[Tether]:
        """The tether when the hairpin refolds natively, not at all, or wrongly. All end in the same open state."""
        misfolded = self._tether(np.array([_MISFOLD_OPENING, 1]), [0, 0], _MISFOLD_FORCE * self.coexistence_force)
        return [self.tether, Tether(self.tether.states[-1:]), misfolded]


class _Rig:
    """One run as it goes: the bead, what it is tied to, and where it has got to."""

    def __init__(self, model: DnaHairpin, rng: np.random.Generator, zero: TrapZero) -> None:
        self._model, self._rng, self._zero = model, rng, zero
        self._recorded = 0  # samples so far; the trap's zero stands still during a pull that is not recorded
        self._beads: dict[Tether, Bead] = {}
        self._tether = NO_TETHER
        self._moment = Moment(model.trap_range[0], 0, 0.0, float(zero.offsets[0]))

    @property
    def _bead(self) -> Bead:
        if self._tether not in self._beads:
            self._beads[self._tether] = self._model.bead(self._zero.reached(*self._model.trap_range), self._tether)
        return self._beads[self._tether]

    def _catch(self, tether: Tether) -> None:
        self._tether = tether
        self._moment = self._bead.equilibrium(self._moment.trap, self._rng, self._moment.zero)

    def cycles(self, tether: Tether, count: int) -> Iterator[Path]:
        if count:
            self._catch(tether)
        for sign in (1, -1) * count:
            yield self.pull(sign)

    def refolding_cycles(self, folds: list[Tether], count: int, after_break: bool) -> Iterator[Path]:
        """A hairpin that is open at the top of a pull draws how it will refold. `after_break` of a second tether."""
        mishaps = self._model.failed_refolds, self._model.misfolds
        shares = [max(1 - sum(mishaps), 0), *mishaps]
        if not after_break:
            self._catch(folds[0])
        for cycle in range(count):
            yield self.pull_that_breaks(leaving=folds[0]) if after_break and cycle == 0 else self.pull(1)
            if self._moment.state == len(self._tether.states) - 1:
                self._tether = folds[self._rng.choice(len(folds), p=shares)]
                self._moment = self._moment._replace(state=len(self._tether.states) - 1)
            yield self.pull(-1)

    def pull(self, sign: int) -> Path:
        """To the end of the range or to the force limit, followed by the wait."""
        return self._advance(self._sweep(sign), sign)

    def _records(self, sign: int) -> bool:
        return sign in DIRECTIONS[self._model.directions]

    def _advance(self, path: Path, sign: int) -> Path:
        """Moves the run on to the end of `path`, and returns the path."""
        self._moment = path.end
        self._recorded += len(path.trap) * self._records(sign)
        return path

    def _sweep(self, sign: int) -> Path:
        """The path of a whole pull from the present moment, without moving the run on."""

        def follow(trap: np.ndarray, begin: Moment, done: int) -> Path:
            moving = self._zero.at(self._recorded + done, len(trap))
            zero = moving if self._records(sign) else np.full(len(trap), begin.zero)
            return self._bead.follow(trap, self._rng, begin, zero)

        model = self._model
        end, limit = (model.trap_range[1], model.high_force) if sign > 0 else (model.trap_range[0], model.low_force)
        steps = max(1, round(abs(end - self._moment.trap) / model.speed * model.sample_rate))
        path = follow(np.linspace(self._moment.trap, end, steps + 1), self._moment, 0)
        if limit is not None and self._tether is not NO_TETHER:
            window = max(1, round(_LIMIT_AVERAGING * model.sample_rate))
            force = model.stiffness * path.deflection
            passed = sign * (force[: len(force) // window * window].reshape(-1, window).mean(axis=1) - limit) > 0
            if passed.any():
                path = path.first((int(passed.argmax()) + 1) * window)
        if waiting := round(model.wait * model.sample_rate):
            path = path.then(follow(np.full(waiting, path.trap[-1]), path.end, len(path.trap)))
        return path

    def pull_that_breaks(self, leaving: Tether) -> Path:
        """A forward pull, in whose second half a tether is lost."""
        path = self._sweep(1)
        path = self._advance(path.first(max(1, int(self._rng.uniform(0.5, 1) * len(path.trap)))), 1)
        lost_states = len(self._tether.states) // len(leaving.states)
        self._tether, self._moment = leaving, path.end._replace(state=path.end.state // lost_states)
        return path.then(self.pull(1))
