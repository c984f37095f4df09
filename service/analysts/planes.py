"""A faster way to unpack stored samples. Only an analyst uses it, since the service must not wait for numba."""

import numpy as np

from ...estimators.compiled import compiled, has_numba
from ..store.packing import join_planes


def join_planes_quickly(planes: np.ndarray, words: np.ndarray) -> None:
    (_join_four if len(planes) == 4 and has_numba() else join_planes)(planes, words)


@compiled
def _join_four(planes: np.ndarray, words: np.ndarray) -> None:
    first, second, third, fourth = planes[0], planes[1], planes[2], planes[3]
    for i in range(len(words)):
        words[i] = first[i] | np.uint32(second[i]) << 8 | np.uint32(third[i]) << 16 | np.uint32(fourth[i]) << 24
    word = np.uint32(0)
    for i in range(len(words)):
        word = words[i] = np.uint32(word + words[i])
