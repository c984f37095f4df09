"""Cuts a noisy trap signal at its turns, in bounded memory."""

from typing import NamedTuple

import numpy as np

from ....estimators.medians import white_noise
from ....estimators.work.pull import Grid
from ...block import Block
from .position import TrapNoise
from .ramp import OpenRamp, Ramp
from .screening import Faults

# To have turned, the trap must come back by both of these:
_TURN_SHARE = 0.05  # of a pull's length
_TURN_SHARE_OF_EXTENSION = 0.35  # in its place where there is no trap position, since a hop takes the extension back
_TURN_NOISE = 10.0  # standard deviations
_TURN_RAW_NOISE = 3.0  # standard deviations before any smoothing
_NEAR_NOISE = 4.0  # standard deviations within which the trap is still at its farthest point

_FEWEST_FOR_NOISE, _MOST_FOR_NOISE = 16, 514  # samples
_LONGEST_BACKLOG = 4096  # samples
_FIRST_LOOK_FOR_START, _FIRST_LOOK_FOR_TURN = 1024, 4096  # samples: a search seldom needs the whole block


class _Samples(NamedTuple):
    """What a ramp takes. The clock goes with the block, and the faults may lie anywhere."""

    block: Block
    clock: np.ndarray
    faults: Faults

    def part(self, begin: int, end: int) -> "_Samples":
        return _Samples(self.block.part(begin, end), self.clock[begin:end], self.faults)

    def copied_from(self, begin: int) -> "_Samples":
        return _Samples(self.block.copied_part(begin, len(self.clock)), self.clock[begin:].copy(), self.faults)


class TurnFinder:
    """A turn is certain only once the trap has come some way back, maybe many blocks later.

    So the samples since the farthest point go both to the current ramp and to a candidate for the next one.
    The candidate starts at the last sample near that point, which leaves a hold out of both.
    """

    def __init__(self, grid: Grid, segment: int | None, trap_range: tuple[float, float] | None) -> None:
        self._grid, self.segment = grid, segment
        self._longest_retreat = (trap_range[1] - trap_range[0]) / 4 if trap_range else np.inf  # nm
        self.current: OpenRamp | None = None
        self._candidate: OpenRamp | None = None
        self._candidate_backlog: _Samples | None = None  # put off, since most candidates are dropped first
        self._origin: float | None = None  # the trap's first position
        self._reach = 0.0  # the farthest position times the current ramp's sign
        self._noise = 0.0  # the trap's standard deviation, in nm
        self._smoothed = TrapNoise()
        self._last_length = 0.0  # of the latest sound ramp

    def add(self, block: Block, clock: np.ndarray, faults: Faults, smoothed: TrapNoise) -> list[Ramp]:
        """Takes valid samples, and gives the ramps that they complete."""
        self._smoothed = smoothed if smoothed.raw else self._smoothed
        samples, trap, begin = _Samples(block, clock, faults), block.trap, 0
        if self.current is None:
            self._measure_noise(trap)
            begin = self._open_first_ramp(block)
        if self.current is None:
            return []
        sign = self.current.sign
        if not self._goes_straight_on(trap[begin:], sign):
            return self._cut_at_turns(samples, begin)
        last = len(trap) - 1
        self.current.add(*samples.part(begin, last + 1))
        self._reach = sign * trap[last]
        self._candidate = OpenRamp(-sign, self._grid, block.first + last)
        self._candidate_backlog = samples.copied_from(last)
        return []

    def note_fault(self, code: str) -> None:
        """Blame the latest sample for what comes between it and the next."""
        self._add_backlog()
        for ramp in (self.current, self._candidate):
            if ramp is not None:
                ramp.note_fault(code, ramp.latest_sample)

    def close(self) -> list[Ramp]:
        """End the current ramp."""
        ramp = self.current.close(self.segment, max(self._noise, self._smoothed.raw)) if self.current else None
        if ramp is None:
            return []
        if not ramp.faults:
            self._last_length = ramp.length
        return [ramp]

    def _goes_straight_on(self, trap: np.ndarray, sign: int) -> bool:
        """The usual case for a trap position free of noise, in which there is no turn to look for."""
        onwards = np.greater_equal if sign > 0 else np.less_equal
        return sign * trap[0] >= self._reach and bool(onwards(trap[1:], trap[:-1]).all())

    def _cut_at_turns(self, samples: _Samples, begin: int) -> list[Ramp]:
        """Share out the samples from `begin` on among the ramps, and give those that end."""
        assert self.current is not None
        trap = samples.block.trap
        self._measure_noise(trap)
        retreat = self._retreat_of_a_turn(trap, _TURN_SHARE if samples.block.trap_known else _TURN_SHARE_OF_EXTENSION)
        search_from = begin
        ramps: list[Ramp] = []
        while True:
            sign = self.current.sign
            turn = self._find_turn(trap, search_from, sign, retreat)
            # None where the farthest point lies in an earlier block, and so its candidate stands.
            corner = _last_beyond(trap, search_from, turn, sign, self._reach - _NEAR_NOISE * self._noise)
            if corner is not None:
                self._candidate = OpenRamp(-sign, self._grid, samples.block.first + corner)
                self._candidate_backlog = None
            self._add_backlog()
            if turn == len(trap):
                self.current.add(*samples.part(begin, turn))
                since = begin if corner is None else corner
                if turn - since <= _LONGEST_BACKLOG:
                    self._candidate_backlog = samples.copied_from(since)
                elif self._candidate:
                    self._candidate.add(*samples.part(since, turn))
                return ramps
            if corner is not None:
                self.current.add(*samples.part(begin, corner + 1))
                begin = corner
            ramps += self.close()
            assert self._candidate is not None
            self.current = self._candidate
            self._reach = -sign * trap[turn]
            search_from = turn

    def _add_backlog(self) -> None:
        if self._candidate and self._candidate_backlog:
            self._candidate.add(*self._candidate_backlog)
        self._candidate_backlog = None

    def _measure_noise(self, trap: np.ndarray) -> None:
        head = trap[:_MOST_FOR_NOISE]
        if len(head) >= _FEWEST_FOR_NOISE:
            self._noise = max(white_noise(head), self._smoothed.left)

    @property
    def _beyond_noise(self) -> float:
        return max(_TURN_NOISE * self._noise, _TURN_RAW_NOISE * self._smoothed.raw)

    def _retreat_of_a_turn(self, trap: np.ndarray, share: float) -> float:
        """How far (nm) the trap must come back to have turned."""
        assert self.current is not None
        so_far = self.current.accumulator
        pull_length = max(np.ptp(trap), self._last_length)
        if so_far.longest_move < so_far.length / 2:  # the size of a glitch must not set the scale of later turns
            pull_length = max(pull_length, so_far.length)
        return max(self._beyond_noise, min(share * pull_length, self._longest_retreat))

    def _open_first_ramp(self, block: Block) -> int:
        """Open it once the trap leaves where it began, and give the sample that it starts from."""
        if self._origin is None:
            self._origin = float(block.trap[0])
        for size in (_FIRST_LOOK_FOR_START, len(block)):
            away = np.abs(block.trap[:size] - self._origin) > self._beyond_noise
            if away.any():
                break
        else:
            return len(block)
        first_away = int(away.argmax())
        sign = 1 if block.trap[first_away] > self._origin else -1
        last_at_origin = _last_beyond(block.trap, 0, first_away, -sign, -sign * self._origin - self._noise)
        begin = last_at_origin or 0
        self.current = OpenRamp(sign, self._grid, block.first + begin)
        self._reach = sign * block.trap[begin]
        return begin

    def _find_turn(self, trap: np.ndarray, begin: int, sign: int, retreat: float) -> int:
        """The first sample that is more than `retreat` short of the farthest so far, or the block's length."""
        size = _FIRST_LOOK_FOR_TURN
        while begin < len(trap):
            progress = trap[begin : begin + size] if sign > 0 else -trap[begin : begin + size]
            reach = np.maximum(np.maximum.accumulate(progress), self._reach)
            turned = reach - progress > retreat
            if turned.any():
                turn = int(turned.argmax())
                self._reach = reach[turn]
                return begin + turn
            self._reach = reach[-1]
            begin, size = begin + size, 4 * size
        return len(trap)


def _last_beyond(trap: np.ndarray, begin: int, end: int, sign: int, level: float) -> int | None:
    """The last sample from `begin` to `end` at which sign * trap is at least `level`."""
    beyond = trap[begin:end] >= level if sign > 0 else trap[begin:end] <= -level
    if not beyond.any():
        return None
    return end - 1 - int(beyond[::-1].argmax())
