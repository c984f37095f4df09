"""NumPy's .npy and .npz."""

from pathlib import Path
from typing import Any

import numpy as np

from ..findings import Notes
from ..options import Options
from .arrays import ArraySource
from .vectors import held, vectors_of


def open_npy(path: Path, notes: Notes, options: Options) -> ArraySource:
    def mapped() -> np.ndarray:
        return np.load(path, mmap_mode="r", allow_pickle=False)

    def load(_: None, index: Any) -> np.ndarray:
        return np.array(mapped()[index])  # a fresh map keeps no pages in memory

    return ArraySource(path, notes, options, "NumPy array", vectors_of("", mapped(), load))


def open_npz(path: Path, notes: Notes, options: Options) -> ArraySource:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        found = {name: vectors_of(name, array, held(array)) for name, array in archive.items()}
    vectors = [vector for each in found.values() for vector in each]
    passed_over = [name for name, each in found.items() if not each]
    return ArraySource(path, notes, options, "NumPy archive", vectors, passed_over=passed_over)
