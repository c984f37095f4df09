"""What a real instrument does to a perfect signal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from ..protocol.messages import Start
from .disturbances import STILL, CommonMotion, Surface, TrapZero, Wander, averaged, delayed
from .hairpin import Hairpin
from .model import KT, Model

_LONGEST_DELAY = 0.5  # s


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """Each is off by default."""

    noise: float = 0.0  # nm: white noise on the bead's position
    low_pass: float | None = None  # Hz: the corner of a one-pole filter
    drift: float = 0.0  # nm/s: of the detector's zero, towards more force
    force_offset: float = 0.0  # pN
    stiffness_error: float = 0.0  # 0.2 states a stiffness, and so reports forces, 20% too high
    break_after: float | None = None  # s: from then on the bead is free in the trap
    average: int = 1  # each sample is the mean of so many
    trap_noise: float = 0.0  # nm: white noise on the reported trap position
    wander: float = 0.0  # nm rms: 1/f drift of the detector's zero
    common_motion: bool = False  # there are two traps, and the force is one bead's
    surface: float | None = None  # nm: below this trap position the probe presses on a surface
    adhesion: float = 0.0  # pN: the mean force that it takes to pull the probe off again
    trap_drift: float = 0.0  # nm/s: of the trap's zero, away from the molecule
    trap_wander: float = 0.0  # nm, from lowest to highest in a run: a random walk of the trap's zero
    delay: float = 0.0  # s by which the force is recorded later than the trap's position; negative for earlier
    drag: float = 0.0  # pN s/nm: the force gains this times the trap's velocity

    def __post_init__(self) -> None:
        if self.noise < 0 or self.stiffness_error <= -1 or (self.low_pass is not None and self.low_pass <= 0):
            raise ValueError("noise must be 0 or more, low_pass above 0 and stiffness_error above -1")
        if self.average < 1 or min(self.trap_noise, self.wander, self.adhesion) < 0:
            raise ValueError("average must be 1 or more, and trap_noise, wander and adhesion 0 or more")
        if not np.isfinite([self.trap_drift, self.trap_wander, self.delay, self.drag]).all() or self.trap_wander < 0:
            raise ValueError("trap_drift, trap_wander, delay and drag must be finite, and trap_wander 0 or more")
        if abs(self.delay) > _LONGEST_DELAY:
            raise ValueError(f"delay is in seconds, and must be within {_LONGEST_DELAY:g} of 0; a millisecond is 0.001")
        if self.adhesion and self.surface is None:
            raise ValueError("adhesion needs a surface; give the trap position at which the probe touches it")


# What a sound bench does. At 0.1 pN/nm, the detector's drift is 0.01 pN a minute.
EVERYDAY = Flaws(trap_drift=1 / 60, trap_wander=1.0, drift=0.1 / 60, delay=1e-3, drag=1e-5)


class Flawed(Model):
    """`model` as seen through an instrument with `flaws`. The exact answer stays that of the molecule.

    Exact positions are measured from the trap's mean zero over the whole run, and forces from their zero at its start.
    """

    name = "flawed"

    def __init__(self, model: Model, flaws: Flaws) -> None:
        self.model, self.flaws = model, flaws
        self._start = model.start()
        needs_trap = flaws != Flaws(noise=flaws.noise, low_pass=flaws.low_pass, drift=flaws.drift)
        if needs_trap and self._start.stiffness is None:
            raise ValueError(f"{model.name} has no stiffness, so it takes only noise, low_pass and drift")
        self._trap_drifts = bool(flaws.trap_drift or flaws.trap_wander)
        if self._trap_drifts and not isinstance(model, Hairpin):
            raise ValueError(f"trap_drift and trap_wander need dna-hairpin or hairpin-hopping, not {model.name}")
        if (flaws.delay or flaws.drag) and self._start.protocol not in ("pulling", "hopping"):
            raise ValueError(f"delay and drag need a model that pulls or hops, and {model.name} does neither")

    def start(self) -> Start:
        if self._start.stiffness is None:
            return self._start
        stiffness = self._start.stiffness * (1 + self.flaws.stiffness_error)
        sample_rate = self._start.sample_rate and self._start.sample_rate / self.flaws.average
        # The instrument believes its stiffness, so the start shows no sign of a correction.
        start = self._start.model_copy(update={"stiffness": stiffness, "sample_rate": sample_rate})
        if self._trap_drifts and isinstance(self.model, Hairpin):
            seconds = self.model.sample_count / self.model.sample_rate
            return _narrowed(start, abs(self.flaws.trap_drift) * seconds / 2 + self.flaws.trap_wander)
        return start

    def energy(self, extension: np.ndarray) -> np.ndarray:
        return self.model.energy(extension)

    def blocks(self, seed: int = 0) -> Iterator[dict[str, np.ndarray]]:
        blocks = self._detected(seed)
        if self.flaws.delay:
            blocks = delayed(blocks, self.flaws.delay * (self._start.sample_rate or 1.0))
        return blocks if self.flaws.average == 1 else averaged(blocks, self.flaws.average)

    def _undetected(self, seed: int) -> tuple[TrapZero, Iterator[dict[str, np.ndarray]]]:
        """The trap's zero through the run, and the samples of a molecule that feels it."""
        model, flaws = self.model, self.flaws
        if not (self._trap_drifts and isinstance(model, Hairpin)):
            return STILL, model.blocks(seed)
        rng = np.random.default_rng([seed, 2])
        zero = TrapZero.drawn(model.sample_count, model.sample_rate, flaws.trap_drift, flaws.trap_wander, rng)
        return zero, model.blocks(seed, zero)

    def _detected(self, seed: int) -> Iterator[dict[str, np.ndarray]]:
        """Each flaw acts on the bead's deflection from the trap (nm)."""
        flaws = self.flaws
        rate = self._start.sample_rate or 1.0
        stiffness = self._start.stiffness or 1.0
        rng = np.random.default_rng([seed, 1])
        memory = np.exp(-2 * np.pi * flaws.low_pass / rate) if flaws.low_pass else 0.0
        count, filter_state = 0, None
        wander, common_motion = Wander(rng), CommonMotion(stiffness, rate, rng)
        surface = None if flaws.surface is None else Surface(flaws.surface, flaws.adhesion / stiffness, rng)
        zero, blocks = self._undetected(seed)
        for block in blocks:
            trap = block["trap"].astype(float)
            deflection = block["force"] / stiffness if "force" in block else trap - block["extension"]
            time = (count + np.arange(len(trap))) / rate
            offset = zero.at(count, len(trap))
            count += len(trap)
            if flaws.break_after is not None:
                free = rng.standard_normal(len(trap)) * np.sqrt(KT / stiffness)
                deflection = np.where(time < flaws.break_after, deflection, free)
            if surface:
                deflection = surface.deflection(trap + offset, deflection)
            if flaws.drag and len(trap) > 1:  # a trap jumps only between blocks, and a jump has no velocity
                deflection = deflection + flaws.drag * np.gradient(trap) * rate / stiffness
            if flaws.common_motion:
                deflection = deflection + common_motion.next(len(trap))
            if memory:  # out[n] = memory out[n-1] + (1 - memory) in[n]
                if filter_state is None:
                    filter_state = [memory * deflection[0]]
                deflection, filter_state = lfilter([1 - memory], [1, -memory], deflection, zi=filter_state)
            deflection = deflection + flaws.noise * rng.standard_normal(len(trap))
            deflection += flaws.drift * time + flaws.force_offset / stiffness
            if flaws.wander:
                deflection += flaws.wander * wander.at(time)
            seen = {"force": deflection * stiffness * (1 + flaws.stiffness_error), "extension": trap - deflection}
            if flaws.trap_noise:
                seen["trap"] = trap + flaws.trap_noise * rng.standard_normal(len(trap))
            yield {name: seen[name].astype(old.dtype) if name in seen else old for name, old in block.items()}


def _narrowed(start: Start, margin: float) -> Start:
    """The start with its range `margin` nm shorter at each end, and the exact `delta_f` over what is left.

    Every pull covers that range if the trap's zero stays within the margin. Where nothing is left, neither is given.
    """
    if start.settings.range is None or start.exact is None or start.exact.trap is None:
        return start
    ends = start.settings.range[0] + margin, start.settings.range[1] - margin
    low, high = CubicSpline(start.exact.trap.x, start.exact.trap.energy)(ends)
    is_left = ends[0] < ends[1]
    settings = start.settings.model_copy(update={"range": ends if is_left else None})
    exact = start.exact.model_copy(update={"delta_f": float(high - low) if is_left else None})
    return start.model_copy(update={"settings": settings, "exact": exact})
