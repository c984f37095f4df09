"""A hold's samples that are still to be fitted, in a bounded space. The model steps over one that is NaN."""

import numpy as np

from ...estimators.hops.model import Series
from ..block import Block
from ..sharing import Records

Channels = dict[str, np.ndarray]
"""Equally long arrays under the names trap, extension, force and time, in the analysis's units."""

_PARTS = 256  # of a trace, in which a lasting jump is looked for
_BREAK_JUMP = 3.0  # times the range that the signal had kept to
CAPACITY = 2**18  # samples
_MOST_PARTS = 64


def channels_of(block: Block) -> Channels:
    """The channels that the block has, with NaN for each invalid sample."""
    given = {"trap": block.trap if block.trap_known else None, "extension": block.extension, "force": block.force}
    channels = {
        name: values if block.valid is None else np.where(block.valid, values, np.nan)
        for name, values in given.items()
        if values is not None
    }
    return channels if block.time is None else channels | {"time": block.time}


def length_of(channels: Channels) -> int:
    return len(next(iter(channels.values()), ()))


def part_of(channels: Channels, begin: int, end: int | None = None) -> Channels:
    return {name: values[begin:end] for name, values in channels.items()}


def lasting_jump(values: np.ndarray) -> int | None:
    """How many samples come safely before the signal jumps far from its range for good, as when a tether breaks."""
    size = len(values) // _PARTS
    if size < 2:
        return None
    parts = values[len(values) - size * _PARTS :].reshape(_PARTS, size)
    low, high = np.fmin.reduce(parts, axis=1), np.fmax.reduce(parts, axis=1)
    # Part i + 1 may hold the jump, so what comes up to part i is compared with the last part.
    low_before, high_before = np.fmin.accumulate(low)[:-1], np.fmax.accumulate(high)[:-1]
    last = values[-max(1, size // 2) :]
    if not np.isfinite(last).any():
        return None
    end = np.nanmedian(last)
    far = np.maximum(end - high_before, low_before - end) > _BREAK_JUMP * (high_before - low_before)
    if not far.any():
        return None
    kept = int(np.flatnonzero(far)[-1])
    never_back = not np.any((low[kept + 2 :] <= high_before[kept]) & (high[kept + 2 :] >= low_before[kept]))
    return len(values) - size * (_PARTS - 1 - kept) if never_back else None


class SampleStore:
    """Keeps every `spacing`-th sample. Thinning leaves a Markov chain one, which averaging would not."""

    def __init__(self, names: tuple[str, ...], first: int, spacing: int) -> None:
        self.names, self.first, self.spacing = names, first, spacing
        self.samples = 0  # offered, from the hold's sample `first` on
        self._origin: np.ndarray | None = None  # taken off, so that single precision is enough
        self._parts: Records[np.ndarray] = Records()
        self._gaps: Records[int] = Records()

    @property
    def room(self) -> int:
        """How many more samples may be offered."""
        return CAPACITY * self.spacing - self.samples

    def add(self, channels: Channels) -> None:
        skipped = -self.samples % self.spacing
        kept = np.array([channels[name][skipped :: self.spacing] for name in self.names])
        self.samples += length_of(channels)
        if self._origin is None and (known := np.isfinite(kept).all(axis=0)).any():
            self._origin = kept[:, [known.argmax()]]
        self._parts.append((kept - (0 if self._origin is None else self._origin)).astype(np.float32))
        if len(self._parts) > _MOST_PARTS:
            self._parts = Records([np.hstack(self._parts)])

    def gap(self) -> None:
        place = -(-self.samples // self.spacing) * self.spacing
        if place not in self._gaps[-1:]:
            self._gaps.append(place)

    def halve(self) -> None:
        self._parts = Records([np.hstack(self._parts)[:, ::2].copy()])
        self.spacing *= 2
        self._gaps = Records(sorted({-(-place // self.spacing) * self.spacing for place in self._gaps}))

    def values(self) -> np.ndarray:
        """The stored samples, by (channel, sample)."""
        values = np.hstack([np.empty((len(self.names), 0)), *self._parts])
        return values if self._origin is None else values + self._origin

    def series(self, values: np.ndarray) -> Series:
        """One channel's `values`, or the first so many, with the gaps among them."""
        breaks = np.zeros(len(values), dtype=bool)
        places = np.array(self._gaps, dtype=np.int64) // self.spacing
        breaks[places[places < len(values)]] = True
        return Series(values, breaks)
