"""A trapped bead with friction, on a tether that hops between states.

Within a state, the bead's normal score takes exact Ornstein-Uhlenbeck steps, and the state's quantiles turn the score
into an extension. That keeps the Boltzmann distribution however the tether stiffens.

The tether hops in continuous time, in two ways that each obey detailed balance and that add up to its exact rates.
It makes attempts with the bead where it is, after which the bead relaxes. Where the states overlap too little for that
to supply the rate without hopping straight back, the other hops carry the bead along at the same score.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import log_expit, logsumexp, ndtri, softmax

from .tether import Link, Tether, bead_distribution, trapped_energy

_SCORES = np.linspace(-6, 6, 97)
_TRAP_POINTS = 161
_MOST_HOPS_A_SAMPLE = 20  # faster ones would look no different
_LEAST_MEMORY = 0.2  # a bead that relaxes within a sample may as well be carried
_LEAST_SHARE_IN_PLACE = 0.1  # where attempts would supply less of the rate, they are not worth making


class Moment(NamedTuple):
    """All that the future depends on. The trap stands `zero` nm farther out than `trap`, which it reads."""

    trap: float
    state: int
    score: float
    zero: float = 0.0


class Path(NamedTuple):
    """At each sample, in nm. The trap stands `zero` farther out than `trap`, which it reads."""

    trap: np.ndarray
    extension: np.ndarray
    state: np.ndarray
    score: np.ndarray
    zero: np.ndarray

    @property
    def deflection(self) -> np.ndarray:
        """How far the bead is from the trap's centre (nm)."""
        return self.trap + self.zero - self.extension

    def first(self, count: int) -> "Path":
        return Path(*(values[:count] for values in self))

    def then(self, later: "Path") -> "Path":
        return Path(*(np.concatenate(pair) for pair in zip(self, later, strict=True)))

    @property
    def end(self) -> Moment:
        return Moment(float(self.trap[-1]), int(self.state[-1]), float(self.score[-1]), float(self.zero[-1]))


class _Exit(NamedTuple):
    """A way out of a state, at each tabulated trap position. Rates are per sample."""

    target: int
    log_rate: np.ndarray
    share_carried: np.ndarray
    attempts: np.ndarray


class Bead:
    """`stiffness` is in pN/nm, `relaxation` in s, `sample_rate` in Hz, and the trap stays within `trap_range` (nm).

    `recrossing` is the most attempts to hop in place during one relaxation time, or one sample if that is longer.
    """

    def __init__(
        self,
        tether: Tether,
        stiffness: float,
        relaxation: float,
        sample_rate: float,
        trap_range: tuple[float, float],
        recrossing: float,
    ) -> None:
        self.tether, self.stiffness = tether, stiffness
        self._memory = math.exp(-1 / (relaxation * sample_rate))
        self._traps = np.linspace(trap_range[0] - 1, trap_range[1] + 1, _TRAP_POINTS)
        distributions = [bead_distribution(state, self._traps, stiffness) for state in tether.states]
        self._quantiles = np.array([_quantiles(*distribution) for distribution in distributions])
        self._exits: list[list[_Exit]] = [[] for _ in tether.states]
        most_attempts = recrossing / max(relaxation * sample_rate, 1) if self._memory > _LEAST_MEMORY else 0.0
        for link in tether.links:
            self._add_exits(link, distributions, sample_rate, most_attempts)

        # A bead that stays put while the trap moves falls behind by this many standard deviations.
        below, median, above = np.moveaxis(self._quantiles[..., np.searchsorted(_SCORES, [-1, 0, 1])], -1, 0)
        self._lag = np.cumsum(np.mean(np.gradient(median, axis=1) / ((above - below) / 2), axis=0))
        self._extensions = np.linspace(self._quantiles.min(), self._quantiles.max(), 4001)
        self._energies = [state(self._extensions) for state in tether.states]

    def _add_exits(
        self, link: Link, distributions: list[tuple[np.ndarray, np.ndarray]], sample_rate: float, most_attempts: float
    ) -> None:
        ends = link.shorter, link.longer
        energies = np.array([-np.asarray(logsumexp(distributions[state][1], axis=-1)) for state in ends])
        top = trapped_energy(link.barrier, self._traps, self.stiffness) + np.log(sample_rate)
        top = np.maximum(top, energies.max(axis=0) - np.log(_MOST_HOPS_A_SAMPLE))

        # An attempt succeeds with Glauber's chance, 1 / (1 + exp(rise in energy)). The flux must be exp(-top).
        # It is summed over the rarer state, whose grid holds the extensions at which attempts succeed.
        fluxes = []
        for state, target in (ends, ends[::-1]):
            extensions, weights = distributions[state]
            fall = self.tether.states[state](extensions) - self.tether.states[target](extensions)
            fluxes.append(logsumexp(weights + log_expit(fall), axis=-1))
        needed = np.exp(np.minimum(-top - np.where(energies[0] > energies[1], *fluxes), 300))
        share_in_place = np.minimum(most_attempts / needed, 1)
        share_in_place[share_in_place < _LEAST_SHARE_IN_PLACE] = 0
        for state, target, energy in zip(ends, ends[::-1], energies, strict=True):
            self._exits[state].append(_Exit(target, energy - top, 1 - share_in_place, share_in_place * needed))

    def equilibrium(self, trap: float, rng: np.random.Generator, zero: float = 0.0) -> Moment:
        """A draw from the Boltzmann distribution with the trap `zero` nm beyond its reading `trap` (nm)."""
        populations = self.tether.populations(trap + zero, self.stiffness)
        return Moment(trap, int(rng.choice(len(populations), p=populations)), rng.standard_normal(), zero)

    def follow(
        self, reading: np.ndarray, rng: np.random.Generator, begin: Moment | None = None, zero: np.ndarray | None = None
    ) -> Path:
        """The bead at each sample of the trap's `reading` (nm), from `begin` or else from equilibrium.

        At each sample the trap stands `zero` nm farther out than it reads.
        """
        zero = np.zeros(len(reading)) if zero is None else zero
        trap = reading + zero
        if trap.min() < self._traps[0] or trap.max() > self._traps[-1]:
            raise ValueError("the trap has left the range for which this bead was made")
        begin = begin or self.equilibrium(float(reading[0]), rng, float(zero[0]))
        memory = self._memory
        lag = np.diff(np.interp(np.append(begin.trap + begin.zero, trap), self._traps, self._lag))
        kicks = math.sqrt(1 - memory**2) * rng.standard_normal(len(trap)) - memory * lag
        kicks[0] += memory * begin.score
        states, jumps = self._hop(trap, self._relaxed(kicks), begin.state, rng)
        scores = self._relaxed(kicks + jumps)
        return Path(reading, self._extension(trap, states, scores), states, scores, zero)

    def _relaxed(self, kicks: np.ndarray) -> np.ndarray:
        """score[n] = memory score[n-1] + kicks[n]"""
        return np.asarray(lfilter([1.0], [1.0, -self._memory], kicks))

    def _hop(
        self, trap: np.ndarray, scores: np.ndarray, state: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state at each sample, and the jumps that hops in place add to the `scores`."""
        schedules: dict[int, _Schedule] = {}
        samples, visited, jumps = [0], [state], np.zeros(len(trap))
        time, last_jump, unrelaxed = 0.0, 0, 0.0
        while self._exits[state]:
            if state not in schedules:
                schedules[state] = _Schedule(self._exits[state], self._traps, trap)
            time, target, in_place = schedules[state].next_event(time, rng)
            if time >= len(trap):
                break
            sample = int(time)
            if in_place:
                unrelaxed *= self._memory ** (sample - last_jump)
                last_jump = sample
                jump = self._attempt(trap[sample], state, target, scores[sample] + unrelaxed, rng)
                if jump is None:
                    continue
                jumps[sample] += jump
                unrelaxed += jump
            state = target
            samples.append(sample)
            visited.append(state)
        return np.repeat(visited, np.diff([*samples, len(trap)])), jumps

    def _attempt(self, trap: float, state: int, target: int, score: float, rng: np.random.Generator) -> float | None:
        """How the score changes if the tether hops at a fixed extension, or None if it does not hop."""
        row, beyond = divmod((trap - self._traps[0]) / (self._traps[1] - self._traps[0]), 1)
        row = int(row)
        quantiles = (1 - beyond) * self._quantiles[:, row] + beyond * self._quantiles[:, row + 1]
        extension = np.interp(score, _SCORES, quantiles[state])
        before, after = (np.interp(extension, self._extensions, self._energies[each]) for each in (state, target))
        if after - before > rng.logistic():
            return None
        return float(np.interp(extension, quantiles[target], _SCORES)) - score

    def _extension(self, trap: np.ndarray, states: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """By bilinear interpolation in the table of quantiles."""
        row, beyond_row = _cell(trap, self._traps)
        column, beyond_column = _cell(scores, _SCORES)
        table = self._quantiles.ravel()
        corner = (states * len(self._traps) + row) * len(_SCORES) + column
        near, far = (
            (1 - beyond_column) * table[index] + beyond_column * table[index + 1]
            for index in (corner, corner + len(_SCORES))
        )
        return near + beyond_row * (far - near)


class _Schedule:
    """When one state would be left, or tried, along a trap's path. Times are in samples."""

    def __init__(self, exits: list[_Exit], tabulated: np.ndarray, trap: np.ndarray) -> None:
        self._events: list[tuple[int, bool, np.ndarray]] = []
        for target, log_rate, share_carried, attempts in exits:
            carried = np.exp(np.interp(trap, tabulated, log_rate)) * np.interp(trap, tabulated, share_carried)
            self._events += [(target, False, carried), (target, True, np.interp(trap, tabulated, attempts))]
        self._rate = np.sum([rate for _, _, rate in self._events], axis=0)
        self._expected = np.append(0.0, np.cumsum(self._rate))  # events before each sample

    def next_event(self, time: float, rng: np.random.Generator) -> tuple[float, int, bool]:
        """Its time, the state that it leads to, and whether it is an attempt in place."""
        sample = int(time)
        due = self._expected[sample] + (time - sample) * self._rate[sample] + rng.standard_exponential()
        if due >= self._expected[-1]:
            return math.inf, 0, False
        sample = int(self._expected.searchsorted(due, "right")) - 1
        time = sample + (due - self._expected[sample]) / self._rate[sample]
        luck = rng.random() * self._rate[sample]
        for target, in_place, rate in self._events[:-1]:
            luck -= rate[sample]
            if luck < 0:
                return time, target, in_place
        return time, *self._events[-1][:2]


def _cell(values: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest cell of an even `grid`, and how far across it each value lies."""
    position = (values - grid[0]) / (grid[1] - grid[0])
    index = np.clip(position.astype(np.intp), 0, len(grid) - 2)
    return index, position - index


def _quantiles(extensions: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """For each row, the extensions at the `_SCORES`."""
    weights = softmax(log_weights, axis=-1)
    # The share up to each grid point, by the trapezoid rule with Euler and Maclaurin's correction.
    below = np.cumsum(weights, axis=-1) - weights / 2 - np.gradient(weights, axis=-1) / 12
    scores = ndtri(np.clip(below, 1e-13, 1 - 1e-13))
    return np.array([np.interp(_SCORES, *row) for row in zip(scores, extensions, strict=True)])
