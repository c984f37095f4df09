"""Bluelake's channels, each with its own clock in integer nanoseconds, brought onto one clock."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ..source import Arrays
from .pairing import window_means

_SAMPLES_AT_ONCE = 1 << 19  # of the fastest channel
_STAMPS_FOR_STEP = 1000  # the first stamps, whose median spacing is taken for a channel's step
_LONGEST_FRAME = 1.5  # times the next frame; a longer wait before a frame is a pause
_ROUNDING = 1e-3  # ns
NS_PER_SECOND = 1e9

Span = tuple[int, int]
"""A span from one time up to, but without, another, in ns."""


class ContinuousChannel:
    """Evenly spaced samples. `start` and `last` are the times of the ends, and `step` is the spacing, in ns."""

    def __init__(self, values: Any, start: int, step: int) -> None:
        self._values, self.length = values, len(values)
        self.start, self.step, self.last = start, step, start + step * (len(values) - 1)

    def index(self, time: Any) -> Any:
        """The index of the first sample at or after `time`."""
        steps = -((self.start - time) // self.step)  # (time - start) / step, rounded up in whole numbers
        return np.clip(steps, 0, self.length)

    def rows(self, begin: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        return self.start + self.step * np.arange(begin, end, dtype=np.int64), self._values[begin:end]

    def windows(self, times: np.ndarray, begin: int) -> tuple[np.ndarray, np.ndarray]:
        """A sample stands for the time around it."""
        opens = times - self.step // 2
        return opens, opens + self.step

    def means(self, opens: np.ndarray, closes: np.ndarray) -> np.ndarray:
        """The means over these spans of time."""
        begins, ends = self.index(opens), self.index(closes)
        first = begins.min()
        return window_means(self._values[first : ends.max()], begins - first, ends - first)


class StampedChannel:
    """Samples with a time stamp each. Where `zero_is_lost`, a value of 0 means that tracking was lost."""

    def __init__(self, dataset: Any, zero_is_lost: bool) -> None:
        self._dataset, self._zero_is_lost, self.length = dataset, zero_is_lost, len(dataset)
        stamps = dataset[:_STAMPS_FOR_STEP]["Timestamp"]
        self.step = max(1, int(np.median(np.diff(stamps)))) if len(stamps) > 1 else 1
        self.start, self.last = int(stamps[0]), int(dataset[-1]["Timestamp"])

    def index(self, time: int) -> int:
        return bisect_left(range(self.length), time, key=lambda index: int(self._dataset[index]["Timestamp"]))

    def rows(self, begin: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        records = self._dataset[begin:end]
        values = records["Value"].astype(float)
        if self._zero_is_lost:
            values[values == 0] = np.nan
        return records["Timestamp"].astype(np.int64), values

    def windows(self, times: np.ndarray, begin: int) -> tuple[np.ndarray, np.ndarray]:
        """A camera frame is stamped at its end, and lasts since the one before, unless the camera had paused."""
        end = begin + len(times)
        before = self.rows(begin - 1, begin)[0] if begin else times[:1] - self.step
        gaps = np.diff(np.concatenate([before, times, self.rows(end, end + 1)[0]]))
        since, until = gaps[: len(times)], np.append(gaps[1:], gaps[-1])[: len(times)]
        return times - np.where(since > _LONGEST_FRAME * until, until, since), times


Channel = ContinuousChannel | StampedChannel


def as_channel(name: str, dataset: Any) -> Channel | None:
    """The kind of channel is told from the data's own form, since version 1 of the format has no `Kind`."""
    if len(dataset.shape or ()) != 1 or not len(dataset):
        return None
    if {"Timestamp", "Value"} <= set(dataset.dtype.names or ()):
        return StampedChannel(dataset, zero_is_lost=name.startswith("Distance/"))
    if dataset.dtype.kind not in "fiu" or not {"Sample rate (Hz)", "Start time (ns)"} <= set(dataset.attrs):
        return None
    step = int(NS_PER_SECOND / float(dataset.attrs["Sample rate (Hz)"]) + _ROUNDING)
    return ContinuousChannel(dataset, int(dataset.attrs["Start time (ns)"]), step)


class Timeline:
    """The rows that all channels cover, within `span`, on the slowest channel's clock.

    A `smooth` channel does not slow the clock: it is interpolated instead.
    """

    def __init__(self, channels: Mapping[str, Channel], span: Span | None, smooth: Collection[str] = ()) -> None:
        self.channels = channels
        self.clock_name = max(channels, key=lambda name: (name not in smooth, channels[name].step))
        clock = self.clock = channels[self.clock_name]
        others = {name: channel for name, channel in channels.items() if name != self.clock_name}
        continuous = {name: each.step for name, each in others.items() if isinstance(each, ContinuousChannel)}
        self.averaged = [name for name, step in continuous.items() if step < clock.step]
        self.interpolated = [name for name in others if continuous.get(name, np.inf) > clock.step]

        start, stop = span or (clock.start, clock.last + 1)
        # A channel that is averaged must cover the whole window around each time.
        before = clock.step if isinstance(clock, StampedChannel) else clock.step // 2
        for name, other in others.items():
            lead, lag = (before, clock.step - before - other.step + 1) if name in self.averaged else (0, 0)
            start, stop = max(start, other.start + lead), min(stop, other.last + 1 - lag)
        self.rows = range(int(clock.index(start)), int(clock.index(stop)))
        self.seconds_unpaired = max(_seconds_outside(each, span, (start, stop)) for each in channels.values())

    def blocks(self) -> Iterator[tuple[np.ndarray, Arrays, float]]:
        """Times, each channel's values, and the share that is done."""
        duration = _SAMPLES_AT_ONCE * min(channel.step for channel in self.channels.values())
        begin = self.rows.start
        while begin < self.rows.stop:
            # A block is bounded in time, so that a pause of the camera cannot make it large.
            first_time = int(self.clock.rows(begin, begin + 1)[0][0])
            end = min(self.rows.stop, max(begin + 1, int(self.clock.index(first_time + duration))))
            times, values = self.clock.rows(begin, end)
            arrays = {self.clock_name: values}
            for name, channel in self.channels.items():
                if name != self.clock_name:
                    arrays[name] = self._resampled(name, channel, times, begin)
            yield times, arrays, (end - self.rows.start) / len(self.rows)
            begin = end

    def _resampled(self, name: str, channel: Channel, times: np.ndarray, begin: int) -> np.ndarray:
        if name in self.interpolated or isinstance(channel, StampedChannel):  # exact where the stamps are shared
            first, last = int(channel.index(int(times[0]))), int(channel.index(int(times[-1])))
            stamps, values = channel.rows(max(0, first - 1), min(channel.length, last + 1))
            return np.interp(times - times[0], stamps - times[0], values)
        if name not in self.averaged and isinstance(self.clock, ContinuousChannel):  # the nearest sample
            first = int(channel.index(int(times[0]) - channel.step // 2))
            return channel.rows(first, first + len(times))[1]
        return channel.means(*self.clock.windows(times, begin))


def _seconds_outside(channel: Channel, wanted: Span | None, kept: Span) -> float:
    """How much of a channel is wanted but not kept."""
    start, stop = channel.start, channel.last + 1
    if wanted:
        start, stop = max(start, wanted[0]), min(stop, wanted[1])
    return (max(0, kept[0] - start) + max(0, stop - kept[1])) / NS_PER_SECOND
