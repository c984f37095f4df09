"""Compresses a message, and gives it back bit for bit."""

import threading
from collections.abc import Callable
from enum import IntEnum

import numpy as np
import zstandard

from ...protocol.codec import MAGIC, binary_layout

_LEAST_BYTES = 256  # a shorter message gains too little
_LEVEL = 1
# Byte planes hold long repeats or none, so a small search for long ones is quicker and packs them as tightly.
_FOR_PLANES = zstandard.ZstdCompressionParameters.from_level(_LEVEL, hash_log=10, min_match=7)
_MOST_BYTES = 64 * 1024 * 1024  # far above any message, so that a wrong length cannot take all the memory

Join = Callable[[np.ndarray, np.ndarray], None]
"""What does the work of `join_planes`."""


class Packing(IntEnum):
    PLAIN = 0
    ZSTD = 1
    ZSTD_OF_PLANES = 2


class _Codecs(threading.local):
    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=_LEVEL)
        self.planes_compressor = zstandard.ZstdCompressor(compression_params=_FOR_PLANES)
        self.decompressor = zstandard.ZstdDecompressor()


_codecs = _Codecs()


def pack(payload: bytes) -> tuple[Packing, bytes]:
    """`payload` is a message that `decode` accepts, or any text."""
    if len(payload) < _LEAST_BYTES:
        return Packing.PLAIN, payload
    if payload.startswith(MAGIC):
        packing, packed = Packing.ZSTD_OF_PLANES, _codecs.planes_compressor.compress(_as_planes(payload))
    else:
        packing, packed = Packing.ZSTD, _codecs.compressor.compress(payload)
    return (packing, packed) if len(packed) < len(payload) else (Packing.PLAIN, payload)


def join_planes(planes: np.ndarray, words: np.ndarray) -> None:
    """Undo `_as_planes` for one group: fill `words` from `planes`, which has a row for each of a word's bytes."""
    steps = words.view(np.uint8).reshape(planes.shape[::-1])
    for byte, plane in enumerate(planes):  # several times faster than a copy of the transpose
        steps[:, byte] = plane
    np.add.accumulate(words, out=words)


def unpack(packing: int, packed: bytes, join: Join = join_planes) -> bytes | None:
    """None if these bytes are not what `pack` made."""
    if packing == Packing.PLAIN:
        return packed
    try:
        if zstandard.frame_content_size(packed) > _MOST_BYTES:
            return None
        content = _codecs.decompressor.decompress(packed)
        return _from_planes(content, join) if packing == Packing.ZSTD_OF_PLANES else content
    except (zstandard.ZstdError, ValueError, LookupError, TypeError, OverflowError):
        return None


def _as_planes(payload: bytes) -> bytes:
    """Each value's bits less those of the value before, then all first bytes together, all second bytes, and so on.

    Neighbouring samples share their leading bytes, so whole planes come out nearly constant.
    """
    offset, groups = _groups(payload)
    pieces: list[bytes | memoryview] = [payload[:offset]]
    for width, count in groups:
        words = np.frombuffer(payload, f"<u{width}", count, offset)
        steps = np.empty(count + 1, words.dtype)
        steps[0] = words[0] if count else 0
        np.subtract(words[1:], words[:-1], out=steps[1:count])
        # Words that begin at each byte in turn, cut to their lowest byte: three times as fast as a transpose.
        overlapping = np.ndarray((width, count), words.dtype, steps, strides=(1, width))
        pieces.append(overlapping.astype(np.uint8, order="C").data)
        offset += width * count
    return b"".join(pieces)


def _from_planes(content: bytes, join: Join) -> bytes:
    offset, groups = _groups(content)
    pieces: list[bytes | memoryview] = [content[:offset]]
    for width, count in groups:
        planes = np.frombuffer(content, np.uint8, width * count, offset).reshape(width, count)
        words = np.empty(count, f"<u{width}")
        join(planes, words)
        pieces.append(words.data)
        offset += width * count
    return b"".join(pieces)


def _groups(payload: bytes) -> tuple[int, list[tuple[int, int]]]:
    """Where the samples begin, and the width and number of values of each row of channels that are equally wide."""
    offset, layout = binary_layout(payload)
    groups: list[tuple[int, int]] = []
    for kind in layout.types.values():
        joins_last = groups and groups[-1][0] == kind.itemsize
        groups.append((kind.itemsize, layout.length + (groups.pop()[1] if joins_last else 0)))
    return offset, groups
