"""Finds bad samples. The model steps over one that is NaN, so that is how they are marked."""

import numpy as np

from ..block import Block

Channels = dict[str, np.ndarray]
"""Equally long arrays under the names trap, extension, force and time, in the analysis's units."""

_PARTS = 256  # of a trace, in which a lasting jump is looked for
_FAR = 3.0  # times the range that the signal had kept to


def channels_of(block: Block) -> Channels:
    """Those that the block has, with NaN for each invalid sample."""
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
    far = np.maximum(end - high_before, low_before - end) > _FAR * (high_before - low_before)
    if not far.any():
        return None
    kept = int(np.flatnonzero(far)[-1])
    never_back = not np.any((low[kept + 2 :] <= high_before[kept]) & (high[kept + 2 :] >= low_before[kept]))
    return len(values) - size * (_PARTS - 1 - kept) if never_back else None
