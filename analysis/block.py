"""A stretch of a run's table in the analysis's own units."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np


@dataclass(slots=True)
class Block:
    """Float64 arrays: lengths in nm, `force` in kT/nm, `stiffness` in kT/nm^2, `time` in s from the first sample.

    A channel that was neither sent nor derivable is None. `measured` names those that were sent.
    `valid` is None where every sample is sound. Where it is False, any channel but `segment` may hold anything.
    Nothing changes a block once it is made; it is not frozen only because that makes it slow to build.
    """

    first: int  # the run's count of samples before this block
    trap: np.ndarray
    extension: np.ndarray | None
    force: np.ndarray | None
    measured: frozenset[str]
    time: np.ndarray | None = None
    segment: np.ndarray | None = None  # integers
    stiffness: np.ndarray | None = None  # only where it was sent as a channel
    axes: dict[str, np.ndarray] = field(default_factory=dict)  # trap_y, extension_y and so on
    valid: np.ndarray | None = None
    spans: dict[str, float] = field(default_factory=dict)  # greatest less least, by channel, where already known
    trap_known: bool = True  # if not, `trap` holds the extension in its place, or else the force

    def __len__(self) -> int:
        return len(self.trap)

    def part(self, begin: int, end: int) -> "Block":
        """A view of samples `begin` to `end`."""
        if end - begin == len(self.trap):
            return self
        return self._take(slice(begin, end), self.first + begin)

    def copied_part(self, begin: int, end: int) -> "Block":
        """One that does not keep the whole block in memory."""
        return self._take(np.arange(begin, end), self.first + begin)

    def sound(self) -> "Block":
        """The valid samples alone."""
        return self if self.valid is None else self._take(self.valid, self.first)

    def segments(self) -> Iterator[tuple[int | None, "Block"]]:
        """Each stretch with one value of `segment`, or the whole block under None."""
        if self.segment is None:
            yield None, self
            return
        (before_changes,) = (self.segment[1:] != self.segment[:-1]).nonzero()
        for begin, end in pairwise([0, *(before_changes + 1).tolist(), len(self)]):
            yield int(self.segment[begin]), self.part(begin, end)

    def _take(self, index: slice | np.ndarray, first: int) -> "Block":
        def take(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[index]

        valid = take(self.valid)
        return Block(
            first,
            self.trap[index],
            take(self.extension),
            take(self.force),
            self.measured,
            take(self.time),
            take(self.segment),
            take(self.stiffness),
            {name: values[index] for name, values in self.axes.items()},
            None if valid is None or valid.all() else valid,
            trap_known=self.trap_known,
        )
