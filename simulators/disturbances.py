"""The flaws that have a memory, and so must be carried from one block of samples to the next."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .model import BEAD_FRICTION, KT

_WANDER_TIMES = np.logspace(-2, 2, 9)  # s
_WANDER_STEP = 0.005  # s between the points that are drawn; samples are interpolated
_CONTACT_NOISE = 0.05  # nm, of a probe that rests on the surface
_TRAP_WALK_STEP = 0.1  # s between the steps of the random walk of the trap's zero
_TRAP_WALK_SMOOTHING = 1.0  # s: a mount that warms or creeps cannot follow anything faster


class TrapZero(NamedTuple):
    """How much farther out the trap stands than it reads: `offsets` (nm) at these `samples` of the recording."""

    samples: np.ndarray
    offsets: np.ndarray

    @classmethod
    def drawn(cls, count: int, sample_rate: float, drift: float, wander: float, rng: np.random.Generator) -> "TrapZero":
        """A straight `drift` (nm/s) and a smoothed random walk that spans `wander` (nm), over `count` samples.

        The mean over those samples is zero.
        """
        steps = max(3, round(count / sample_rate / _TRAP_WALK_STEP))
        edges = np.linspace(0, count, steps + 1)
        walk = np.cumsum(
            _continued(rng.standard_normal(), np.exp(-_TRAP_WALK_STEP / _TRAP_WALK_SMOOTHING), steps + 1, rng)
        )
        offsets = drift * edges / sample_rate + wander * walk / np.ptp(walk)
        return cls(edges, offsets - np.mean(offsets[1:] + offsets[:-1]) / 2)

    def at(self, first: int, count: int) -> np.ndarray:
        """The offset (nm) at `count` samples, from sample number `first` on."""
        return np.interp(first + np.arange(count), self.samples, self.offsets)

    def reached(self, low: float, high: float) -> tuple[float, float]:
        """The range (nm) in which the trap truly stays while it reads from `low` to `high`."""
        return low + float(self.offsets.min()), high + float(self.offsets.max())


STILL = TrapZero(np.zeros(1), np.zeros(1))


class Wander:
    """1/f noise of unit variance: a sum of Ornstein-Uhlenbeck paths whose times are evenly spaced on a log scale."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._paths: np.ndarray | None = None  # their last two points
        self._last = 0

    def at(self, time: np.ndarray) -> np.ndarray:
        """`time` (s) rises, within and between calls."""
        if self._paths is None:
            self._paths = self._rng.standard_normal((len(_WANDER_TIMES), 1))
        paths = self._paths
        if (needed := int(time[-1] / _WANDER_STEP) + 1 - self._last) > 0:
            memories = np.exp(-_WANDER_STEP / _WANDER_TIMES)
            more = [_continued(path[-1], each, needed, self._rng) for path, each in zip(paths, memories, strict=True)]
            paths = np.hstack([paths, more])
            self._last += needed
        self._paths = paths[:, -2:]
        drawn_at = _WANDER_STEP * np.arange(self._last + 1 - paths.shape[1], self._last + 1)
        return np.interp(time, drawn_at, paths.sum(axis=0)) / np.sqrt(len(paths))


class CommonMotion:
    """What two beads' motion together adds to one bead's force, divided by the traps' joint `stiffness` k (pN/nm).

    Each trap has the stiffness 2 k, so the pair's centre has the variance kT / 4 k, and the force kT k.
    """

    def __init__(self, stiffness: float, sample_rate: float, rng: np.random.Generator) -> None:
        self._spread, self._memory = np.sqrt(KT / stiffness), np.exp(-stiffness / BEAD_FRICTION / sample_rate)
        self._rng = rng
        self._score: float | None = None

    def next(self, count: int) -> np.ndarray:
        """In nm."""
        before = self._rng.standard_normal() if self._score is None else self._score
        scores = _continued(before, self._memory, count, self._rng)
        self._score = scores[-1]
        return self._spread * scores


class Surface:
    """A hard surface at `position` (nm). After each touch the probe sticks, for `mean_reach` (nm) on average."""

    def __init__(self, position: float, mean_reach: float, rng: np.random.Generator) -> None:
        self._position, self._mean_reach, self._rng = position, mean_reach, rng
        self._reach: float | None = None  # None while the probe is clear

    def deflection(self, trap: np.ndarray, tethered: np.ndarray) -> np.ndarray:
        """The probe's deflection (nm), given what it would be with the tether alone."""
        height, touching, done = trap - self._position, np.zeros(len(trap), bool), 0
        while done < len(trap):
            changes = height[done:] < 0 if self._reach is None else height[done:] > self._reach
            end = done + int(changes.argmax()) if changes.any() else len(trap)
            touching[done:end] = self._reach is not None
            if end < len(trap):
                self._reach = self._rng.exponential(self._mean_reach) if self._reach is None else None
            done = end
        return np.where(touching, height + _CONTACT_NOISE * self._rng.standard_normal(len(trap)), tethered)


def delayed(blocks: Iterator[dict[str, np.ndarray]], samples: float) -> Iterator[dict[str, np.ndarray]]:
    """The blocks with the force recorded so many `samples` later than the trap, or earlier if they are negative.

    Interpolation would filter the force's noise, so the force moves by whole samples and the trap by the rest.
    A block lies within one segment, and nothing is carried into the next segment, which may follow a gap.
    """
    force_lag = max(0, math.ceil(samples))
    trap_lag = force_lag - samples
    kept = max(force_lag, math.ceil(trap_lag))
    earlier: dict[str, np.ndarray] = {}
    segment = None
    for block in blocks:
        label = block["segment"][0] if "segment" in block else None
        if not earlier or label != segment:  # the force is mirrored, since a repeated value looks like a stuck sensor
            earlier = {
                "trap": np.full(kept, block["trap"][0]),
                "force": np.pad(block["force"], (kept, 0), "reflect")[:kept],
            }
        segment = label
        trap, force = (np.concatenate([earlier[name], block[name]]) for name in ("trap", "force"))
        now = kept + np.arange(len(block["trap"]))
        earlier = {"trap": trap[len(now) :], "force": force[len(now) :]}
        late_trap = np.interp(now - trap_lag, np.arange(len(trap)), trap).astype(trap.dtype)
        yield block | {"trap": late_trap, "force": force[now - force_lag]}


def averaged(blocks: Iterator[dict[str, np.ndarray]], count: int) -> Iterator[dict[str, np.ndarray]]:
    """The mean of each `count` samples. Those that straddle two segments are dropped."""
    left_over: dict[str, np.ndarray] = {}
    for block in blocks:
        joined = {name: np.concatenate([left_over.get(name, values[:0]), values]) for name, values in block.items()}
        whole = len(joined["trap"]) // count * count
        left_over = {name: values[whole:] for name, values in joined.items()}
        groups = {name: values[:whole].reshape(-1, count) for name, values in joined.items()}
        means = {name: group.mean(axis=1, dtype=float).astype(group.dtype) for name, group in groups.items()}
        if "segment" in groups:
            unbroken = np.ptp(groups["segment"], axis=1) == 0
            means = {name: values[unbroken] for name, values in means.items()}
        if len(means["trap"]):
            yield means


def _continued(before: float, memory: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """The next steps of an Ornstein-Uhlenbeck path of unit variance."""
    noise = rng.standard_normal(count)
    return np.asarray(lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, zi=[memory * before])[0])
