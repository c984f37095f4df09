"""The inside of a JPK file: a zip archive of curves, each a row of segments, each with a member for each channel."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np

from ..source import ROWS_AT_ONCE, ReadError, import_library

Properties = Mapping[str, str]
_SEGMENT_HEADER = re.compile(r"((?:index/(\d+)/)?segments/(\d+)/)segment-header\.properties")
_SHARED_HEADER = "shared-data/header.properties"
_STORED_TYPES = {
    "signedshort": ">i2",
    "unsignedshort": ">u2",
    "signedinteger": ">i4",
    "unsignedinteger": ">u4",
    "signedlong": ">i8",
    "float": ">f4",
    "double": ">f8",
}
_CLOCKS = ("time", "seriesTime")  # a segment's duration says the same


class Scaling(NamedTuple):
    """A stored number times `multiplier`, plus `offset`, is in `unit`."""

    multiplier: float
    offset: float
    unit: str | None


@dataclass(frozen=True)
class Signal:
    """One channel in one segment. It has a scaling for each calibrated "slot", such as volts, distance and force.

    One with no `member` of the archive is a straight line: `ramp` is its first value and its step.
    """

    length: int
    slots: dict[str, Scaling]
    default_slot: str
    member: str | None = None
    stored_type: str = ">f8"
    ramp: tuple[float, float] = (0.0, 0.0)

    def blocks(self, archive: ZipFile, scaling: Scaling, length: int) -> Iterator[np.ndarray]:
        """The signal's first `length` values."""
        for stored in self._stored_blocks(archive, length):
            yield stored.astype(float) * scaling.multiplier + scaling.offset

    def _stored_blocks(self, archive: ZipFile, length: int) -> Iterator[np.ndarray]:
        if self.member is None:
            for rows in row_blocks(length):
                yield self.ramp[0] + self.ramp[1] * np.arange(rows.start, rows.stop)
            return
        dtype = np.dtype(self.stored_type)
        with archive.open(self.member) as member:
            for rows in row_blocks(length):
                yield np.frombuffer(member.read(len(rows) * dtype.itemsize), dtype)


@dataclass(frozen=True)
class Segment:
    """An approach, a retraction or a pause. `points` is what its header promises, and `duration` is in s."""

    curve: str
    style: str
    points: int
    duration: float
    signals: dict[str, Signal]


def row_blocks(length: int) -> Iterator[range]:
    return (range(begin, min(length, begin + ROWS_AT_ONCE)) for begin in range(0, length, ROWS_AT_ONCE))


def read_segments(path: Path) -> list[Segment]:
    """Every segment of every curve, in the order of time."""
    jprops = import_library("jprops", path)
    with ZipFile(path) as archive:

        def properties(member: str) -> dict[str, str]:
            with archive.open(member) as file:
                return jprops.load_properties(file)

        sizes = {member.filename: member.file_size for member in archive.infolist()}
        shared = _by_entry(properties(_SHARED_HEADER)) if _SHARED_HEADER in sizes else {}
        headers = [match for name in sizes if (match := _SEGMENT_HEADER.fullmatch(name))]
        headers.sort(key=lambda match: (int(match[2] or 0), int(match[3])))
        try:
            return [
                _segment(match[2] or "0", match[1], _with_shared(properties(match[0]), shared), sizes)
                for match in headers
            ]
        except KeyError as error:
            cause = f"{path.name} is a JPK file whose headers lack {error}"
            raise ReadError(f"{cause}; use the file as the instrument saved it, or export it as text") from None


def _by_entry(shared: Properties) -> dict[str, dict[str, str]]:
    """The shared header's properties under their first two words, such as lcd-info.3."""
    entries: dict[str, dict[str, str]] = {}
    for key, value in shared.items():
        words = key.split(".")
        entries.setdefault(".".join(words[:2]), {})[".".join(words[2:])] = value
    return entries


def _with_shared(own: Properties, shared: Mapping[str, Properties]) -> Properties:
    """`channel.height.lcd-info.*=3` stands for all of the shared lcd-info.3, under channel.height."""
    merged = {}
    for key, value in own.items():
        if key.endswith(".*"):
            owner, _, kind = key.removesuffix(".*").rpartition(".")
            merged |= {f"{owner}.{name}": text for name, text in shared[f"{kind}.{value}"].items()}
    return merged | dict(own)


def _under(properties: Properties, prefix: str) -> dict[str, str]:
    return {key.removeprefix(prefix): value for key, value in properties.items() if key.startswith(prefix)}


def _segment(curve: str, folder: str, properties: Properties, sizes: Mapping[str, int]) -> Segment:
    points = int(properties["force-segment-header.num-points"])
    signals = {}
    for name in properties.get("channels.list", "").split():
        # Older files have "data." before the keys that newer ones share.
        channel = {key.removeprefix("data."): value for key, value in _under(properties, f"channel.{name}.").items()}
        member = folder + channel.get("file.name", f"channels/{name}.dat")
        if name not in _CLOCKS and (signal := _signal(channel, member, sizes.get(member), points)):
            signals[name] = signal
    style = properties.get("force-segment-header.settings.style", "")
    return Segment(curve, style, points, float(properties["force-segment-header.duration"]), signals)


def _signal(channel: Properties, member: str, size: int | None, points: int) -> Signal | None:
    """None for a channel that is listed but holds nothing."""
    kind = channel.get("type", "").removeprefix("memory-").removesuffix("-data")
    if kind not in ("constant", "raster") and not size:
        return None
    slots = _slots(channel)
    default = channel.get("conversion-set.conversions.default", "")
    default = default if default in slots else next(iter(slots))
    if kind == "constant":
        return Signal(points, slots, default, ramp=(float(channel["value"]), 0.0))
    if kind == "raster":
        return Signal(points, slots, default, ramp=(float(channel["start"]), float(channel["step"])))
    encoding = channel.get("encoder.type", kind).removesuffix("-limited")
    if encoding not in _STORED_TYPES:
        raise ValueError(f"{member} is stored as {encoding!r}, which is not a known JPK encoding")
    stored_type = _STORED_TYPES[encoding]
    return Signal((size or 0) // np.dtype(stored_type).itemsize, slots, default, member, stored_type)


def _slots(channel: Properties) -> dict[str, Scaling]:
    """The base slot first. Each other is a straight-line function of an earlier one."""
    base = Scaling(
        float(channel.get("encoder.scaling.multiplier", 1)),
        float(channel.get("encoder.scaling.offset", 0)),
        channel.get("encoder.scaling.unit.unit") or channel.get("unit.unit"),
    )
    slots = {channel.get("conversion-set.conversions.base", "base"): base}
    names = channel.get("conversion-set.conversions.list", "").split()
    for name in names * len(names):  # as often as the longest chain could need, in whatever order they are listed
        step = {} if name in slots else _under(channel, f"conversion-set.conversion.{name}.")
        before = slots.get(step.get("base-calibration-slot", ""))
        if before and step.get("defined") != "false":
            multiplier, offset = float(step["scaling.multiplier"]), float(step["scaling.offset"])
            unit = step.get("scaling.unit.unit") or step.get("scaling.unit")
            slots[name] = Scaling(before.multiplier * multiplier, before.offset * multiplier + offset, unit)
    return slots
