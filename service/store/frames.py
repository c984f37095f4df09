"""A run's file is a row of frames, and only ever grows. Each frame can be found and checked without the others."""

import errno
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from zlib_ng.zlib_ng import crc32

from ..limits import MIB
from .packing import Join, join_planes, pack, unpack

MAGIC = b"WSF2"
_FIELDS = struct.Struct("<4sBBQIdII")  # MAGIC, and then a `Frame` without its offset
_CHECKSUM = struct.Struct("<I")  # CRC-32 of those fields
HEAD_BYTES = _FIELDS.size + _CHECKSUM.size


class Kind(IntEnum):
    """Of each kind but messages, the last frame holds."""

    MESSAGE = 0
    RECORD = 1
    START = 2  # with any changes to its settings
    ANNOTATIONS = 3
    HISTORY = 4


class Frame(NamedTuple):
    """A frame's head. `length` is that of its packed body, and `checksum` the CRC-32 of its unpacked content."""

    offset: int
    kind: int
    packing: int
    seq: int
    samples: int
    received: float  # s since 1970
    length: int
    checksum: int

    @property
    def end(self) -> int:
        return self.offset + HEAD_BYTES + self.length


def make_frame(
    offset: int, kind: Kind, content: bytes, seq: int = 0, samples: int = 0, received: float = 0.0
) -> tuple[Frame, bytes]:
    packing, body = pack(content)
    frame = Frame(offset, kind, packing, seq, samples, received, len(body), crc32(content))
    fields = _FIELDS.pack(MAGIC, *frame[1:])
    return frame, b"".join([fields, _CHECKSUM.pack(crc32(fields)), body])


def frames(file: BinaryIO, offset: int, end: int) -> Iterator[Frame]:
    """Those with a sound head between two offsets. Whatever else lies there is stepped over."""
    while offset + HEAD_BYTES <= end:
        head = _read(file, offset, HEAD_BYTES)
        fields = head[: _FIELDS.size]
        if head.startswith(MAGIC) and head[_FIELDS.size :] == _CHECKSUM.pack(crc32(fields)):
            frame = Frame(offset, *_FIELDS.unpack(fields)[1:])
            if frame.end <= end:
                yield frame
                offset = frame.end
                continue
        offset = _next_magic(file, offset + 1, end)


def content_of(file: BinaryIO, frame: Frame, join: Join = join_planes) -> bytes | None:
    """None if it is damaged."""
    content = unpack(frame.packing, _read(file, frame.offset + HEAD_BYTES, frame.length), join)
    return content if content is not None and crc32(content) == frame.checksum else None


def sound_frames(file: BinaryIO, offset: int, end: int) -> Iterator[tuple[Frame, bytes]]:
    for frame in frames(file, offset, end):
        if (content := content_of(file, frame)) is not None:
            yield frame, content


def _next_magic(file: BinaryIO, offset: int, end: int) -> int:
    while offset < end:
        if (found := _read(file, offset, MIB + len(MAGIC)).find(MAGIC)) >= 0:
            return offset + found
        offset += MIB
    return end


def _read(file: BinaryIO, offset: int, size: int) -> bytes:
    """Nothing where the disk has a bad sector."""
    try:
        file.seek(offset)
        return file.read(size)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        return b""
