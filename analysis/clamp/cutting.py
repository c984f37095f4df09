"""Cuts blocks into whole releases, many at a time, and thins the very long ones."""

from dataclasses import dataclass, replace

import numpy as np

from ..block import Block
from ..sharing import Shared
from ..stuck import StuckSensor
from .screening import GAP, INVALID, invalid_releases, stuck_damage

_DENSE = 4096  # every sample up to this lag is kept, and half as many in each doubling of the lag after it
_PER_DOUBLING = _DENSE // 2


@dataclass(frozen=True)
class Releases(Shared):
    """Releases end to end. `displacement` is by sample (float32, from its clamp); the rest are by release."""

    displacement: np.ndarray
    lengths: np.ndarray
    clamp: np.ndarray
    trap_sd: np.ndarray
    segment: np.ndarray
    damage: np.ndarray

    def __len__(self) -> int:
        return len(self.lengths)

    def by_release(self) -> tuple[np.ndarray, ...]:
        return self.lengths, self.clamp, self.trap_sd, self.segment, self.damage

    def split_off_last(self) -> "tuple[Releases, Releases]":
        """All but the last release, and a copy of the last."""
        cut, columns = len(self.displacement) - int(self.lengths[-1]), self.by_release()
        return (
            Releases(self.displacement[:cut], *[values[:-1] for values in columns]),
            Releases(self.displacement[cut:].copy(), *[values[-1:].copy() for values in columns]),
        )


class ReleaseCutter:
    """Holds back the last release until the next begins."""

    def __init__(self) -> None:
        self.in_progress: Releases | None = None
        self._samples_in_progress = 0  # before thinning
        self._sensor = StuckSensor()
        self._after_gap = False

    def add(self, block: Block) -> Releases:
        """The releases that this block completes."""
        assert block.segment is not None
        assert block.extension is not None
        trap, extension, held = block.trap, block.extension, self.in_progress
        starts, lengths = _starts_and_lengths(block.segment)
        segment = block.segment[starts]
        continued = held is not None and held.segment[0] == segment[0]

        damage = stuck_damage(self._sensor, extension, starts)
        if block.valid is not None:
            damage[invalid_releases(block.valid, starts)] |= INVALID
            trap, extension = np.where(block.valid, trap, 0.0), np.where(block.valid, extension, 0.0)
        if self._after_gap and (continued or trap[0] != extension[0]):  # on the clamp exactly, it has just begun
            damage[0] |= GAP
        self._after_gap = False

        clamp, trap_sd = _clamp_positions(trap, starts, lengths)
        if held is not None and continued:
            trap_sd[0] = max(trap_sd[0], held.trap_sd[0], abs(clamp[0] - held.clamp[0]) / 2)
            clamp[0] = held.clamp[0]
            damage[0] |= held.damage[0]
        origin = clamp.repeat(lengths) if trap_sd.any() else trap
        displacement = np.subtract(extension, origin, out=np.empty(len(block), dtype=np.float32))

        earlier = self._samples_in_progress if continued else 0
        self._samples_in_progress = int(lengths[-1]) + (earlier if len(starts) == 1 else 0)
        displacement, lengths = _thinned(displacement, starts, lengths, earlier)

        releases = Releases(displacement, lengths, clamp, trap_sd, segment, damage)
        if held is not None:
            releases = _joined(held, releases, continued)
        whole, self.in_progress = releases.split_off_last()
        return whole

    def gap(self) -> None:
        self._after_gap = True
        if self.in_progress is not None:
            self.in_progress = replace(self.in_progress, damage=self.in_progress.damage | GAP)


def _starts_and_lengths(segment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    changes = np.empty(len(segment) + 1, dtype=bool)
    changes[0] = changes[-1] = True
    np.not_equal(segment[1:], segment[:-1], out=changes[1:-1])
    cuts = changes.nonzero()[0]
    return cuts[:-1], cuts[1:] - cuts[:-1]


def _joined(held: Releases, new: Releases, continued: bool) -> Releases:
    """The new releases with `held` in front: as the beginning of the first if `continued`, or else by itself."""
    displacement = np.concatenate([held.displacement, new.displacement])
    if continued:
        lengths = new.lengths.copy()
        lengths[0] += held.lengths[0]
        return replace(new, displacement=displacement, lengths=lengths)
    columns = [np.concatenate(pair) for pair in zip(held.by_release(), new.by_release(), strict=True)]
    return Releases(displacement, *columns)


def _clamp_positions(trap: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of `trap` in each release."""
    first = trap[starts]
    moves_only_between_releases = np.count_nonzero(trap[1:] != trap[:-1]) == np.count_nonzero(first[1:] != first[:-1])
    if moves_only_between_releases:
        return first, np.zeros(len(first))
    deviation = trap - first.repeat(lengths)
    mean = np.add.reduceat(deviation, starts) / lengths
    variance = np.add.reduceat(deviation * deviation, starts) / lengths - mean**2
    return first + mean, np.sqrt(variance.clip(min=0))


def _thinned(
    displacement: np.ndarray, starts: np.ndarray, lengths: np.ndarray, earlier: int
) -> tuple[np.ndarray, np.ndarray]:
    """The samples that are kept, and the releases' new lengths. The first has had `earlier` samples already.

    Very long releases are _thinned, all in the same way, so that the one in progress takes little memory.
    """
    if max(lengths.max(), earlier + lengths[0]) <= _DENSE:
        return displacement, lengths
    kept = []
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
        kept.append(start - earlier + _kept_lags(earlier, earlier + length))
        earlier = 0
    return displacement[np.concatenate(kept)], np.array([len(samples) for samples in kept])


def _kept_lags(begin: int, end: int) -> np.ndarray:
    """The lags from `begin` up to `end` that survive thinning."""
    parts: list[np.ndarray] = []
    while begin < end:
        stride = 1 << (begin // _DENSE).bit_length()
        first_multiple = begin + -begin % stride
        next_doubling = _DENSE * stride
        parts.append(np.arange(first_multiple, min(end, next_doubling), stride))
        begin = next_doubling
    return np.concatenate(parts)


def lag_of(place: int) -> int:
    """The lag of the sample at this place in a _thinned release."""
    if place < _DENSE:
        return place
    doublings, rest = divmod(place - _DENSE, _PER_DOUBLING)
    return (_DENSE + 2 * rest) << doublings
