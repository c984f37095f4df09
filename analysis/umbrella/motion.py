"""How the reading and the trap move from sample to sample, which the windows' histograms do not keep."""

import numpy as np

from ...estimators.compiled import compiled_with_reordering
from ...estimators.medians import median, ranked
from ..block import Block

_LAGS = (1, 2, 3, 16, 32)  # samples; the last two measure what is slower than the bead
_STRETCH = 8192  # samples of each block that give the variogram
_GLITCH = 30  # times the usual change over the longest lag

_GLIMPSE = 512  # samples of each block that say which channel is the rougher
_FAR_SMOOTHER = 0.01

_CHUNKS = (1, 4, 16, 64, 256)  # samples: the times over which feedback is looked for
_MOST_CHUNKS = 1024  # of each length in a block
_FEWEST_CHUNKS = 32
# Partial correlations with the trap's next move, and with the one after. Noise on the trap's channel alone can give
# the first up to 0.58, but does not reach the second.
_FOLLOWS = np.array([0.7, 0.2])
_FEEDBACK_SIGMAS = 8  # standard errors; it is tried at several time scales, and voids the run
_PREDICTABLE = 1e-9  # the share of a variance that may be only rounding


class Motion:
    """Running sums over a part of each block. Arrays are replaced and never written to."""

    def __init__(self) -> None:
        self._squared_changes = np.zeros(len(_LAGS))
        self._changes = 0
        self._glimpsed = 0
        self._smoother_than_trap = 0
        # By chunk length, sums of products of (the trap before, the trap, the extension, its next two moves).
        self._products = np.zeros((len(_CHUNKS), 5, 5))
        self._chunks = np.zeros(len(_CHUNKS))

    def add(self, block: Block) -> None:
        if block.extension is None:
            return
        self._add_variogram(block.extension[:_STRETCH])
        self._add_roughness(block.part(0, min(len(block), _GLIMPSE)))
        if block.trap.min() < block.trap.max():
            self._add_response(block.trap, block.extension)

    def correlation(self) -> tuple[tuple[float, ...], float] | None:
        """The correlation of the bead's fast motion between samples 1, 2 and 3 apart, and its standard error.

        Hops, steps of the trap and drift add a straight line to the variogram, which is taken out first.
        """
        variogram = self._squared_changes
        slope = max(0.0, (variogram[-1] - variogram[-2]) / (_LAGS[-1] - _LAGS[-2]))
        fast = variogram - slope * np.array(_LAGS)
        if not fast[-1] > 0:
            return None
        return tuple((1 - fast[:3] / fast[-1]).tolist()), 2 / self._changes**0.5 + 0.003

    @property
    def reading_is_smoother_than_trap(self) -> bool:
        """Whether the reading is far smoother than the trap, as when the two columns are swapped."""
        return self._smoother_than_trap > self._glimpsed / 2

    @property
    def trap_follows_bead(self) -> bool:
        """Whether the extension foretells the trap's next move, beyond what the trap's own past does."""
        for products, count in zip(self._products, self._chunks, strict=True):
            if count < _FEWEST_CHUNKS:
                continue
            past, across, own = products[:2, :2], products[:2, 2:], products[2:, 2:]
            unexplained = own - across.T @ np.linalg.pinv(past) @ across
            if (np.diag(unexplained) > _PREDICTABLE * np.diag(own)).all():
                correlations = unexplained[0, 1:] / np.sqrt(unexplained[0, 0] * np.diag(unexplained)[1:])
                if (correlations > np.maximum(_FOLLOWS, _FEEDBACK_SIGMAS / np.sqrt(count))).any():
                    return True
        return False

    def _add_variogram(self, extension: np.ndarray) -> None:
        count = len(extension) - _LAGS[-1]
        if count < _LAGS[-1]:
            return
        some = slice(None, count, count // 100 + 1)
        largest = _GLITCH * median(np.abs(extension[_LAGS[-1] :][some] - extension[some]))
        self._squared_changes = self._squared_changes + _squared_changes(extension, count, largest)
        self._changes += count

    def _add_roughness(self, block: Block) -> None:
        """Roughness is the size of the second differences, leaving out the largest tenth for the steps."""
        if len(block) < _FEWEST_CHUNKS:
            return
        assert block.extension is not None
        reading = block.extension if "extension" in block.measured else block.trap - block.extension
        of_reading, of_trap = (_roughness(values) for values in (reading, block.trap))
        beyond_rounding = of_trap > 1e-6 * np.abs(block.trap).max()
        self._glimpsed += len(block)
        self._smoother_than_trap += len(block) * bool(beyond_rounding and of_reading < _FAR_SMOOTHER * of_trap)

    def _add_response(self, trap: np.ndarray, extension: np.ndarray) -> None:
        products, chunks = _response_sums(trap, extension)
        self._products, self._chunks = self._products + products, self._chunks + chunks


def _roughness(values: np.ndarray) -> float:
    steps = values[1:] - values[:-1]
    return ranked(np.abs(steps[1:] - steps[:-1]), 0.9)


@compiled_with_reordering
def _squared_changes(extension: np.ndarray, count: int, largest: float) -> np.ndarray:
    """The squared changes over each of `_LAGS`, summed over `count` samples. None counts as more than `largest`."""
    sums = np.empty(len(_LAGS))
    for number, lag in enumerate(_LAGS):
        later, total = extension[lag:], 0.0
        for i in range(count):
            change = abs(later[i] - extension[i])
            total += (change if change < largest else largest) ** 2
        sums[number] = total
    return sums


@compiled_with_reordering
def _response_sums(trap: np.ndarray, extension: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What one block adds to `Motion._products` and `Motion._chunks`."""
    products, chunks = np.zeros((len(_CHUNKS), 5, 5)), np.zeros(len(_CHUNKS))
    for number, chunk in enumerate(_CHUNKS):
        count = min(len(trap) // chunk, _MOST_CHUNKS)
        if count < _FEWEST_CHUNKS:
            break
        z, x = np.empty(count), np.empty(count)
        for c in range(count):
            own_trap, own_extension = trap[c * chunk :], extension[c * chunk :]
            trap_sum = extension_sum = 0.0
            for i in range(chunk):
                trap_sum += own_trap[i]
                extension_sum += own_extension[i]
            z[c], x[c] = trap_sum / chunk, extension_sum / chunk
        count -= 3
        terms = np.empty((5, count))
        for c in range(count):
            terms[0, c], terms[1, c], terms[2, c] = z[c], z[c + 1], x[c + 1]
            terms[3, c], terms[4, c] = z[c + 2] - z[c + 1], z[c + 3] - z[c + 2]
        for a in range(5):
            one, total = terms[a], 0.0
            for c in range(count):
                total += one[c]
            for c in range(count):
                one[c] -= total / count
            for b in range(a + 1):
                other, product = terms[b], 0.0
                for c in range(count):
                    product += one[c] * other[c]
                products[number, a, b] = products[number, b, a] = product
        chunks[number] = count
    return products, chunks
