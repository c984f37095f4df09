"""A channel's histogram and its differences over short lags, from every sample, in batches along time."""

import numpy as np

from ..thermal import ThermalNoise

_BINS = 2048
_MOST_BATCHES = 32
_FIRST_BATCH = 256  # samples
LAGS = (1, 2, 3)


class Scatter:
    """Bins of `width` are centred on its multiples, around `centre`. Samples beyond them are not counted."""

    def __init__(self, centre: float, width: float) -> None:
        self.width = width
        self._first_bin = round(centre / width) - _BINS // 2
        self._counts = np.zeros((_MOST_BATCHES, _BINS), dtype=np.int64)
        self._squares = np.zeros((_MOST_BATCHES, 2, len(LAGS)))  # the sum of squared differences, and their number
        self._batch = _FIRST_BATCH
        self._samples = 0

    def add(self, values: np.ndarray) -> None:
        while self._samples + len(values) > _MOST_BATCHES * self._batch:
            self._counts, self._squares = _in_pairs(self._counts), _in_pairs(self._squares)
            self._batch *= 2
        while len(values):
            batch, used = divmod(self._samples, self._batch)
            part, values = values[: self._batch - used], values[self._batch - used :]
            self._add_to(batch, part)
            self._samples += len(part)

    def _add_to(self, batch: int, values: np.ndarray) -> None:
        place = values * (1 / self.width) - (self._first_bin - 0.5)
        if not (place.min() >= 0 and place.max() < _BINS):
            place = place[(place >= 0) & (place < _BINS)]
        self._counts[batch] += np.bincount(place.astype(np.intp), minlength=_BINS)
        for column, lag in enumerate(LAGS):
            differences = values[lag:] - values[:-lag]
            if len(place) < len(values):
                differences = differences[np.abs(differences) < self.width * _BINS / 4]
            self._squares[batch, :, column] += np.einsum("i,i", differences, differences), len(differences)

    def histogram(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The bins' centres and the counts by (batch, bin), of the first `samples` or a little fewer."""
        counts = self._counts[: self._batches(samples)]
        filled = np.flatnonzero(counts.any(axis=0))
        bins = np.arange(filled[0], filled[-1] + 1) if filled.size else filled
        return (self._first_bin + bins) * self.width, counts[:, bins]

    def variogram(self, samples: int) -> np.ndarray:
        """Half the mean squared difference at each of `LAGS`."""
        total, number = self._squares[: self._batches(samples)].sum(axis=0)
        return total / np.maximum(number, 1) / 2

    def _batches(self, samples: int) -> int:
        return -(-self._samples // self._batch) if samples >= self._samples else samples // self._batch


def rebinned(centres: np.ndarray, counts: np.ndarray, bins: np.ndarray, shifts: np.ndarray | None = None) -> np.ndarray:
    """`counts` (batch, bin) in the evenly spaced `bins`, with each batch moved down by its entry of `shifts`."""

    def edges(middles: np.ndarray) -> np.ndarray:
        return np.append(middles, 2 * middles[-1] - middles[-2]) - (middles[1] - middles[0]) / 2

    below = [
        np.interp(edges(bins) + shift, edges(centres), np.append(0, row.cumsum()))
        for row, shift in zip(counts, np.zeros(len(counts)) if shifts is None else shifts, strict=True)
    ]
    return np.diff(np.round(below).astype(np.int64), axis=1)


def _in_pairs(batches: np.ndarray) -> np.ndarray:
    joined = np.zeros_like(batches)
    joined[: len(batches) // 2] = batches[::2] + batches[1::2]
    return joined


def noise_within_states(variogram: np.ndarray, variance: float, hopping: float, samples: int) -> ThermalNoise:
    """The noise, as a share of `variance`, which is that within a state.

    `hopping` is the sum of the squared steps, over the number of samples. A step reaches the bead gradually, and
    what it adds to the variogram is taken off.
    """
    lags = np.array(LAGS)
    relaxation = -1 / np.log(np.clip(1 - variogram[0] / variance, 1e-6, 1 - 1e-6))
    own = variogram - hopping / 2 * (lags + relaxation * np.expm1(-lags / relaxation))
    correlation = 1 - own / variance
    memory = np.clip(correlation[0], 0, 0.999) ** 2
    return ThermalNoise(
        fast=1.0,
        total=1.0,
        error=float(np.sqrt(2 / samples * (1 + memory) / (1 - memory))),
        correlation=tuple(correlation.tolist()),
        correlation_error=float(1.5 / np.sqrt(samples) + 0.002),
        predicted=1.0,
    )
