"""The packed form of a binary message is part of the store's format."""

import numpy as np
import pytest
import zstandard

from workscape.protocol.codec import encode
from workscape.protocol.messages import Samples
from workscape.service.store.packing import Packing, pack, unpack


@pytest.mark.parametrize("count", [0, 1, 500])
@pytest.mark.parametrize("spaced", [False, True])
def test_samples_are_stored_as_planes_of_their_steps(count, spaced):
    ramp = np.arange(count) * 0.37 - 20
    kinds = {"a" * 64: "<f4", "b" * 64: "<i4", "c" * 64: "<f8", "d" * 64: "<f4"}
    payload = encode(Samples(1, {name: ramp.astype(kind) for name, kind in kinds.items()}))
    header, body = payload[8 : len(payload) - 20 * count], payload[len(payload) - 20 * count :]
    header = header.replace(b":", b": ") if spaced else header
    expected = head = b"WSB1" + len(header).to_bytes(4, "little") + header
    for begin, end, width in ((0, 8, 4), (8, 16, 8), (16, 20, 4)):
        words = [int.from_bytes(body[at : at + width], "little") for at in range(begin * count, end * count, width)]
        steps = [(word - before) % 256**width for word, before in zip(words, [0, *words], strict=False)]
        expected += bytes(step >> 8 * byte & 255 for byte in range(width) for step in steps)
    packing, packed = pack(head + body)
    assert (packing, zstandard.decompress(packed)) == (Packing.ZSTD_OF_PLANES, expected)
    assert unpack(packing, packed) == head + body
