"""Reduces a pull's samples, as they come, to a `Pull`."""

import math

import numpy as np

from .pull import END_STEPS, ON_NODE, Grid, Pull, Slices
from .sample_loops import FIRST_MOMENT, SAMPLES, SECOND_MOMENT, WEIGHT, Followed, Sample, add_to_slices, follow_pull

_FINEST_STEP = 2.0**-30  # where the grid has no step, this one is doubled until the pull has few enough nodes
_MOST_ADAPTIVE_NODES = 1024
_FARTHEST_BIN = 2**52  # a float must hold its number exactly


class PullAccumulator:
    """Integrates F dz at the full sample rate, in memory that depends on the distance pulled alone.

    A node's work is taken where the trap first reaches it, so a noisy trap or a hold does no harm.
    Inside, nodes are numbered along the direction of travel.
    """

    def __init__(self, sign: int, grid: Grid) -> None:
        self.sign, self._grid = sign, grid
        self._step = grid.step or _FINEST_STEP
        self.too_long = False  # it crossed more nodes than the grid allows, and records no more
        self.longest_move = 0.0  # onwards, between two samples
        self._samples = 0
        self._first = self._farthest = self._latest = Sample(0.0, 0.0, 0.0, 0.0)
        self._first_node = 0
        self._node_work = self._node_clock = np.empty(0)
        self._node_sample = np.empty(0, np.int64)  # the one that crossed it
        self._slices = SliceAccumulator(grid) if grid.stiffness else None

    @property
    def work(self) -> float:
        """The work at the latest sample, in kT."""
        return self._latest.work

    @property
    def length(self) -> float:
        """The distance from the first sample to the farthest."""
        return abs(self._farthest.trap - self._first.trap)

    def update(self, trap: np.ndarray, force: np.ndarray, extension: np.ndarray | None, clock: np.ndarray) -> int:
        """Add finite samples, with `force` in kT per length. Gives the index of a new farthest one, or -1."""
        if not self._samples:
            self._first = self._farthest = self._latest = Sample(trap.item(0), force.item(0), 0.0, clock.item(0))
            self._first_node = math.ceil(self._in_steps(self._first.trap) - ON_NODE)
        farthest = int(trap.argmax() if self.sign > 0 else trap.argmin())
        goes_farther = self.sign * trap.item(farthest) > self.sign * self._farthest.trap
        nodes, centres = self._new_nodes(trap.item(farthest) if goes_farther else self._farthest.trap)

        samples = trap, force, trap if extension is None else extension, clock, tuple(self._latest), farthest
        entry_work = self._node_work.item(-1) if len(self._node_work) else 0.0
        slices = nodes, ON_NODE * self._step, centres, entry_work, float(self._grid.stiffness or 0)
        followed = Followed(*follow_pull(*samples, self.sign, *slices))

        self._node_work = np.concatenate([self._node_work, followed.node_work])
        self._node_clock = np.concatenate([self._node_clock, followed.node_clock])
        self._node_sample = np.concatenate([self._node_sample, self._samples + followed.crossings])
        if self._slices and extension is not None and not self.too_long:
            weights = np.exp(followed.log_weights, out=followed.log_weights)  # many times faster than in the loop
            self.too_long = not self._slices.update(extension, weights, followed.crossings, centres)
        if goes_farther:
            self._farthest = Sample(
                trap.item(farthest), force.item(farthest), followed.farthest_work, clock.item(farthest)
            )
        self._latest = Sample(trap.item(-1), force.item(-1), followed.last_work, clock.item(-1))
        self.longest_move = max(self.longest_move, followed.longest_move)
        self._samples += len(trap)
        return farthest if goes_farther else -1

    def read(self) -> Pull:
        """The pull up to its farthest point. Needs a `length` above zero."""
        first, last = self._first, self._farthest
        nodes = self._position(np.arange(len(self._node_work)))
        margin = ON_NODE * self._step
        inner = (self.sign * (nodes - first.trap) > margin) & (self.sign * (last.trap - nodes) > margin)
        trap = np.concatenate([[first.trap], nodes[inner], [last.trap]])
        work = np.concatenate([[first.work], self._node_work[inner], [last.work]])
        clock = np.concatenate([[first.clock], self._node_clock[inner], [last.clock]])
        early, late = len(trap) // 4, len(trap) - 1 - len(trap) // 4
        pace = abs(float(clock[late] - clock[early]) / float(trap[late] - trap[early]))

        ascending = slice(None, None, self.sign)
        crossed_by = np.concatenate([[-1], self._node_sample[inner], [-1]])
        listed = _without_implied_nodes(trap[ascending], work[ascending], crossed_by[ascending], self._step)
        slices = None
        if self._slices and not self.too_long:
            slices = self._slices.read(self.sign, self._first_node, self._node_work)
        return Pull(self.sign, *listed, float(self._step), len(trap), pace, slices)

    def _in_steps(self, trap: float) -> float:
        """A position in steps from the grid's origin, along the direction of travel."""
        return self.sign * (trap - self._grid.origin) / self._step

    def _position(self, node: np.ndarray) -> np.ndarray:
        return self._grid.origin + self.sign * self._step * (self._first_node + node)

    def _nodes_up_to(self, trap: float) -> int:
        return math.floor(self._in_steps(trap) + ON_NODE) + 1 - self._first_node

    def _new_nodes(self, farthest: float) -> tuple[np.ndarray, np.ndarray]:
        """The unrecorded nodes up to this trap position, and the centres of the slices around them."""
        while self._grid.step is None and self._nodes_up_to(farthest) > _MOST_ADAPTIVE_NODES:
            self._double_step()
        self.too_long |= self._nodes_up_to(farthest) > self._grid.most_nodes
        recorded = len(self._node_work)
        reached = recorded if self.too_long else self._nodes_up_to(farthest)
        centres_and_nodes = self._position(np.arange(recorded - 0.5, max(reached, recorded), 0.5))
        return centres_and_nodes[1::2].copy(), centres_and_nodes[::2].copy()

    def _double_step(self) -> None:
        """Keep the nodes whose number on the grid is even."""
        even = slice(self._first_node % 2, None, 2)
        self._node_work, self._node_clock = self._node_work[even], self._node_clock[even]
        self._node_sample = self._node_sample[even]
        self._step *= 2
        self._first_node = (self._first_node + 1) // 2


def _without_implied_nodes(
    trap: np.ndarray, work: np.ndarray, crossed_by: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A `Pull`'s trap, work and parabolas. Memory then follows the samples, however stiff the spring is."""
    implied = np.append(crossed_by[:-1] == crossed_by[1:], False)
    implied[: END_STEPS + 1] = implied[-END_STEPS - 1 :] = False
    if np.count_nonzero(implied) < len(trap) / 2:
        return trap.copy(), work.copy(), np.empty((0, 2), np.float32)
    listed = np.flatnonzero(~implied)
    lower, upper = listed[:-1], listed[1:]
    steps = upper - lower
    second_difference = np.where(steps > 2, np.diff(work, 2).take(lower + 1, mode="clip"), 0.0)
    above_chord = work[lower + 1] - work[lower] - (work[upper] - work[lower]) / steps  # at the first node
    miss = (above_chord + second_difference / 2 * (steps - 1)) * steps / np.maximum(steps - 1, 1)
    return trap[listed], work[listed], np.column_stack([second_difference / step**2, miss]).astype(np.float32)


class SliceAccumulator:
    """Gathers one pull's weighted samples by slice of the trap, in the order of travel, and by bin of the extension.

    The first slice is the stretch before the first node, which is no true slice.
    """

    def __init__(self, grid: Grid) -> None:
        assert grid.bin_width
        self._bins_per_length = 1 / grid.bin_width
        self._most_bins = grid.most_nodes
        # For each block that left some slices behind: their sums, and what `add_to_slices` gave.
        self._left_behind: list[tuple[np.ndarray, ...]] = []
        # The slice that the trap is in:
        self._sums = np.zeros(4)
        self._histogram, self._first_bin = np.zeros(0), 0

    def update(self, extension: np.ndarray, weights: np.ndarray, crossings: np.ndarray, centres: np.ndarray) -> bool:
        """A new slice begins at each sample in `crossings`. The `centres` begin with that of the present slice.

        False, with nothing added, if the extension spans more bins than the grid allows.
        """
        if not self._make_room(extension):
            return False
        edges = np.concatenate([[0], crossings, [len(extension)]])
        sums = np.zeros((len(centres), len(self._sums)))
        sums[0] = self._sums
        histogram = self._bins_per_length, self._first_bin, self._histogram
        cells = add_to_slices(extension, weights, edges, centres, *histogram, sums)
        self._sums = sums[-1].copy()
        if len(crossings):
            self._left_behind.append((sums[:-1], *cells))
        return True

    def read(self, sign: int, first_node: int, node_work: np.ndarray) -> Slices | None:
        """The slices that the pull has crossed whole, or None if no sample fell in one.

        `first_node` is counted along the direction of travel.
        """
        if not self._left_behind:
            return None
        sums, cells, bins, weights = (np.concatenate(parts) for parts in zip(*self._left_behind, strict=True))
        sums, cells, bins, weights = sums[1:], cells[1:], bins[cells[0] :], weights[cells[0] :]
        if not len(bins):
            return None
        sampled = np.flatnonzero(cells)
        sums, count = sums[sampled], len(cells)
        total = sums[:, WEIGHT]
        mean = sums[:, FIRST_MOMENT] / total
        with np.errstate(divide="ignore"):
            log_weight = np.log(total / sums[:, SAMPLES]) - node_work[sampled]
        shares = weights / np.maximum(total, 1e-300).repeat(cells[sampled])
        lowest, highest, ascending = int(bins.min()), int(bins.max()), slice(None, None, sign)
        return Slices(
            first=first_node if sign > 0 else -first_node - count,
            offsets=(sampled if sign > 0 else count - 1 - sampled[::-1]).astype(np.int32),
            log_weight=log_weight[ascending].copy(),
            mean=mean[ascending].copy(),
            variance=(sums[:, SECOND_MOMENT] / total - mean**2)[ascending].astype(np.float32),
            cells=cells[sampled][ascending].astype(np.int32),
            first_bin=lowest,
            bin_count=highest - lowest + 1,
            bins=(bins - lowest)[ascending].astype(np.uint16 if highest - lowest < 2**16 else np.uint32),
            shares=shares[ascending].astype(np.float32),
        )

    def _make_room(self, extension: np.ndarray) -> bool:
        """Fit the histogram to these samples and to what it holds."""
        lowest, highest = (math.floor(end * self._bins_per_length) for end in (extension.min(), extension.max()))
        filled = np.flatnonzero(self._histogram)
        if filled.size:
            lowest = min(lowest, self._first_bin + int(filled[0]))
            highest = max(highest, self._first_bin + int(filled[-1]))
        if highest - lowest >= self._most_bins or abs(lowest) > _FARTHEST_BIN:
            return False
        histogram = np.zeros(highest - lowest + 1)
        histogram[filled + (self._first_bin - lowest)] = self._histogram[filled]
        self._histogram, self._first_bin = histogram, lowest
        return True
