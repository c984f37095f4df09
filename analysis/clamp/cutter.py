"""Cuts blocks into whole releases, many at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ..block import Block
from ..sharing import Shared

_DENSE = 4096  # every sample up to this lag is kept, and half as many in each doubling of the lag after it
_PER_DOUBLING = _DENSE // 2

INVALID, GAP = 1, 2  # bits of `Releases.damage`


@dataclass(frozen=True)
class Releases(Shared):
    """Releases end to end: `trap` and `extension` have a value for each sample, the rest one for each release."""

    trap: np.ndarray
    extension: np.ndarray
    lengths: np.ndarray
    segment: np.ndarray
    damage: np.ndarray

    def __len__(self) -> int:
        return len(self.lengths)

    def starts(self) -> np.ndarray:
        return self.lengths.cumsum() - self.lengths

    def split(self) -> "tuple[Releases, Releases]":
        """All but the last release, and a copy of the last."""
        cut = len(self.trap) - int(self.lengths[-1])
        samples, each = (self.trap, self.extension), (self.lengths, self.segment, self.damage)
        return (
            Releases(*(values[:cut] for values in samples), *(values[:-1] for values in each)),
            Releases(*(values[cut:].copy() for values in samples), *(values[-1:].copy() for values in each)),
        )


class Cutter:
    """Holds back the last release until the next begins. Very long releases are thinned, all in the same way."""

    def __init__(self) -> None:
        self._open: Releases | None = None
        self._open_samples = 0  # before thinning
        self._after_gap = False

    def add(self, block: Block) -> Releases:
        """The releases that this block completes."""
        assert block.segment is not None
        assert block.extension is not None
        trap, extension, held = block.trap, block.extension, self._open
        starts = np.concatenate([[0], np.flatnonzero(block.segment[1:] != block.segment[:-1]) + 1])
        lengths, segment = np.diff(starts, append=len(block)), block.segment[starts]
        damage = np.zeros(len(starts), dtype=np.uint8)
        if block.valid is not None:
            damage[~np.logical_and.reduceat(block.valid, starts)] = INVALID
            trap, extension = np.where(block.valid, trap, 0.0), np.where(block.valid, extension, 0.0)
        continued = held is not None and held.segment[0] == segment[0]
        if self._after_gap and (continued or trap[0] != extension[0]):  # on the clamp exactly, it has just begun
            damage[0] |= GAP
        earlier = self._open_samples if continued else 0
        self._open_samples = int(lengths[-1]) + (earlier if len(starts) == 1 else 0)
        if max(lengths.max(), earlier + lengths[0]) > _DENSE:
            lag = np.arange(len(block)) - np.repeat(starts, lengths)
            lag[: lengths[0]] += earlier
            kept = _is_kept(lag)
            trap, extension, lengths = trap[kept], extension[kept], np.add.reduceat(kept, starts, dtype=np.int64)
        if held is not None:
            trap, extension = np.concatenate([held.trap, trap]), np.concatenate([held.extension, extension])
            if continued:
                lengths[0] += held.lengths[0]
                damage[0] |= held.damage[0]
            else:
                lengths, segment = np.concatenate([held.lengths, lengths]), np.concatenate([held.segment, segment])
                damage = np.concatenate([held.damage, damage])
        whole, self._open = Releases(trap, extension, lengths, segment, damage).split()
        self._after_gap = False
        return whole

    def gap(self) -> None:
        self._after_gap = True
        if self._open is not None:
            self._open = replace(self._open, damage=self._open.damage | GAP)

    @property
    def last(self) -> Releases | None:
        """The release in progress."""
        return self._open


def _is_kept(lag: np.ndarray) -> np.ndarray:
    stride = 1 << np.frexp(lag // _DENSE)[1].astype(np.int64)
    return lag & (stride - 1) == 0


def lag_of(place: int) -> int:
    """The lag of the sample at this place in a thinned release."""
    if place < _DENSE:
        return place
    doublings, rest = divmod(place - _DENSE, _PER_DOUBLING)
    return (_DENSE + 2 * rest) << doublings
