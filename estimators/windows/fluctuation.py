"""Fluctuation analysis (Hwang 2007): the gradient and Hessian of G at the trap, from one window's moments.

Exact where G is quadratic across the window, so it fails for a trap too soft to keep the window Gaussian.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import compiled, compiled_with_reordering
from .batches import Batched

_NUDGE = 1e-3  # of a batch's residual, in a numerical derivative
_PIECE = 512  # samples that are multiplied at once
_SINGULAR = 1e-12  # a covariance's determinant, over the product of its diagonal


class Fluctuation(Batched):
    """The running moments of one window, in one or more dimensions. What it gives has an entry for each axis.

    Energies are in kT, and `stiffness` is in kT per length squared. The trap may move a little within the window.
    """

    def __init__(self, dimensions: int = 1) -> None:
        super().__init__()
        self.dimensions = dimensions
        # Sums of products of (1, extension..., trap...), each measured from its first sample.
        self._origin, self._sums, self._total, self._means = _no_samples(dimensions)

    def update(self, extension: ArrayLike | list[np.ndarray], trap: ArrayLike | list[np.ndarray | float]) -> None:
        """Add samples in order. A fixed trap may be one number. With several axes, give a list of each."""
        given = [extension, trap] if self.dimensions == 1 else [*extension, *trap]  # type: ignore[misc]
        rows = [_flat(row) for row in given]
        count = len(rows[0])
        if len(rows) != 2 * self.dimensions or any(len(row) not in (1, count) for row in rows):
            axes = "1 axis" if self.dimensions == 1 else f"{self.dimensions} axes"
            raise ValueError(f"extension and trap need {axes} of the same length")
        if not count:
            return
        origin = self._origin if self.count else np.array([row[0] for row in rows])
        sizes = self._new_sizes(count)
        sums, finite = _product_sums(tuple(rows), origin, sizes)
        if not finite:
            raise ValueError("extension and trap must be finite; leave out NaN and infinity")
        self._origin = origin
        self._append(sums, origin, sizes, count)

    def merge(self, other: "Fluctuation") -> None:
        """Add the moments of a later stretch of the same window."""
        if other.dimensions != self.dimensions:
            raise ValueError("only windows with the same dimensions can be merged")
        if not other.count:
            return
        if not self.count:
            self._origin = other._origin
        self._append(other._sums, other._origin, other.sizes, other.count)

    @property
    def mean(self) -> np.ndarray:
        """The extension's mean; NaN with no samples."""
        return self._means[: self.dimensions].copy()

    @property
    def centre(self) -> np.ndarray:
        """The trap's mean position."""
        return self._means[self.dimensions :].copy()

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the extension's axes and then the trap's; NaN below two samples."""
        return _covariance(self._total)

    def batch_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each batch's mean and covariance, of the extension's axes and then the trap's."""
        mean, covariance = _moments(self._sums)
        return self._origin + mean, covariance

    def derivatives(self, stiffness: float) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Hessian of G at `centre` (Eqs. 3 and 5-7, to all orders); NaN without fluctuations."""
        return self._derivatives(self._total, stiffness)

    def influences(self, stiffness: float) -> tuple[np.ndarray, np.ndarray]:
        """How far each batch moves `derivatives`. The squares add up to their variances."""
        nudged = np.concatenate([self._total[None], self._total + _NUDGE * self.residuals(self._sums)])
        gradients, hessians = self._derivatives(nudged, stiffness)
        return (gradients[1:] - gradients[0]) / _NUDGE, (hessians[1:] - hessians[0]) / _NUDGE

    def _append(self, sums: np.ndarray, origin: np.ndarray, sizes: np.ndarray, count: int) -> None:
        """`sums` are measured from `origin`."""
        old_rows, new_rows = self._take_in(sizes, count)
        self._sums, self._total, self._means = _joined(self._sums, old_rows, self._origin, sums, new_rows, origin)

    def _derivatives(self, sums: np.ndarray, stiffness: float) -> tuple[np.ndarray, np.ndarray]:
        """-d ln p / dx = G' + k (x - <z>), where p is Gaussian and the trap's mean at x, <z>, is linear in x.

        With C the covariance of x, G'' = inv(C) - k + k d<z>/dx, and G' = k (<z> - <x>) at the mean of x.
        """
        axes = self.dimensions
        mean, covariance = _moments(sums)
        inverse = _inverse(covariance[..., :axes, :axes])
        trap_slope = covariance[..., axes:, :axes] @ inverse  # d<z>/dx, which is 0 for a fixed trap
        hessian = inverse + stiffness * (trap_slope - np.eye(axes))
        extension = self._origin[:axes] + mean[..., :axes]
        trap = self._origin[axes:] + mean[..., axes:]
        gradient_at_mean = stiffness * (trap - extension)
        onwards_to_centre = (hessian @ (self.centre - extension)[..., None])[..., 0]
        return gradient_at_mean + onwards_to_centre, hessian


def integrate(centres: np.ndarray, gradients: np.ndarray, hessians: np.ndarray) -> np.ndarray:
    """G along the path through `centres` (windows, axes), from 0 at the first (Eq. 10).

    A step s from window a to window b adds (G'_a + G'_b) s / 2 + s (G''_a - G''_b) s / 8.
    `gradients` and `hessians` have those windows and axes last, and may have further axes in front.
    """
    step = np.diff(centres, axis=0)
    rise = ((gradients[..., :-1, :] + gradients[..., 1:, :]) * step).sum(axis=-1) / 2
    rise += np.einsum("wi,...wij,wj->...w", step, hessians[..., :-1, :, :] - hessians[..., 1:, :, :], step) / 8
    return np.concatenate([np.zeros((*rise.shape[:-1], 1)), rise.cumsum(axis=-1)], axis=-1)


@cache
def _no_samples(dimensions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A new window's origin, sums by batch, their total, and its means."""
    size = 2 * dimensions + 1
    return np.zeros(size - 1), np.zeros((0, size, size)), np.zeros((size, size)), np.full(size - 1, np.nan)


def _flat(values: ArrayLike) -> np.ndarray:
    """The values as a writeable, aligned float array, which is the one type that `_product_sums` takes."""
    flat = np.asarray(values, dtype=float).ravel()
    return flat if flat.flags.writeable and flat.flags.aligned else flat.copy()


@compiled_with_reordering
def _product_sums(rows: tuple[np.ndarray, ...], origin: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, bool]:
    """For each batch, the sums of products of (1, *rows), and whether all are finite. A row of one is constant."""
    sums = np.empty((len(sizes), len(rows) + 1, len(rows) + 1))
    offsets = np.empty((len(rows) + 1, _PIECE))  # from the origin
    begin, finite = 0, True
    for batch in range(len(sizes)):
        sums[batch], end = 0.0, begin + sizes[batch]
        while begin < end:
            count = min(end - begin, _PIECE)
            offsets[0, :count] = 1.0
            for a in range(len(rows)):
                if len(rows[a]) == 1:
                    offsets[a + 1, :count] = rows[a][0] - origin[a]
                    continue
                values, own, zero = rows[a][begin : begin + count], offsets[a + 1], origin[a]
                for i in range(count):
                    own[i] = values[i] - zero
            for a in range(len(offsets)):
                for b in range(a + 1):
                    one, other, total = offsets[a], offsets[b], 0.0
                    for i in range(count):
                        total += one[i] * other[i]
                    sums[batch, a, b] = sums[batch, b, a] = sums[batch, a, b] + total
                    finite = finite and abs(sums[batch, a, b]) < np.inf  # reordering would cancel isfinite
            begin += count
    return sums, finite


@compiled
def _joined(
    old: np.ndarray,
    old_rows: np.ndarray,
    origin: np.ndarray,
    new: np.ndarray,
    new_rows: np.ndarray,
    new_origin: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums of products by row, all measured from the old `origin`, their total, and the means."""
    size = new.shape[1]
    sums, total = np.zeros((new_rows[-1] + 1, size, size)), np.zeros((size, size))
    for a in range(size):
        for b in range(size):
            shift_a = new_origin[a - 1] - origin[a - 1] if a else 0.0
            shift_b = new_origin[b - 1] - origin[b - 1] if b else 0.0
            for batch in range(len(old)):
                sums[old_rows[batch], a, b] += old[batch, a, b]
            for batch in range(len(new)):
                moved = shift_a * new[batch, 0, b] + shift_b * (new[batch, a, 0] + shift_a * new[batch, 0, 0])
                sums[new_rows[batch], a, b] += new[batch, a, b] + moved
            for row in range(len(sums)):
                total[a, b] += sums[row, a, b]
    means = np.empty(size - 1)
    for a in range(size - 1):
        means[a] = origin[a] + total[0, a + 1] / total[0, 0]
    return sums, total, means


@compiled
def _covariance(total: np.ndarray) -> np.ndarray:
    """The covariance as `_moments` gives it, but quickly for one set of sums. NaN below two samples."""
    count, size = total[0, 0], len(total) - 1
    covariance = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            about_means = total[a + 1, b + 1] / count - total[0, a + 1] / count * (total[0, b + 1] / count)
            covariance[a, b] = about_means if count > 1 else np.nan
    return covariance


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """The inverse of each covariance, or NaN where it is singular."""
    if covariance.shape[-1] == 1:
        return 1 / np.where(covariance > 0, covariance, np.nan)
    with np.errstate(all="ignore"):
        regular = np.linalg.det(covariance) > _SINGULAR * np.abs(np.einsum("...ii->...i", covariance).prod(axis=-1))
    regular = regular[..., None, None]
    return np.where(regular, np.linalg.inv(np.where(regular, covariance, np.eye(covariance.shape[-1]))), np.nan)


def _moments(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance, from sums of products."""
    average = sums / np.maximum(sums[..., :1, :1], 1)
    mean = average[..., 0, 1:]
    return mean, average[..., 1:, 1:] - mean[..., :, None] * mean[..., None, :]
