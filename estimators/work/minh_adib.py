"""Minh and Adib 2008: A(z) from pulls in both directions. With one direction it is Jarzynski's average."""

import numpy as np
from numpy.typing import ArrayLike

from .bennett import Bennett
from .validation import finite_work

_ZERO_WORK = 1e-6  # kT: the most that counts as none


def log_factors(sign: np.ndarray, total: np.ndarray, delta: float | np.ndarray) -> np.ndarray:
    """ln of what multiplies each pull's exp(-work so far), given its `total` work and Bennett's `delta` (kT).

    `sign` is 1 for forward pulls and -1 for reverse ones. A column of deltas gives a row of factors for each.
    With W and R the total work of a forward and of a reverse pull, and nf and nr their numbers, the factors are

        forward:  1 / (nf + nr exp(-(W - dA)))
        reverse:  exp(-dA) / (nr + nf exp(-(R + dA)))
    """
    same_way = np.where(sign > 0, (sign > 0).sum(), (sign < 0).sum())
    other_way = len(sign) - same_way
    if not other_way[0]:
        return np.zeros(np.broadcast(total, delta).shape) - np.log(len(sign))
    log_denominator = np.logaddexp(np.log(same_way), np.log(other_way) - total + sign * delta)
    return -log_denominator - (sign < 0) * delta


def bennett_delta(sign: np.ndarray, total: np.ndarray) -> float:
    """Bennett's estimate (kT) from each pull's `total` work; NaN with one direction."""
    bennett = Bennett()
    bennett.update(total[sign > 0], total[sign < 0])
    return bennett.read()


def energy_and_shares(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """-ln of each column's sum in a (pulls, positions) array, and each pull's share of that sum."""
    peak = log_weights.max(axis=0)
    shares = np.exp(log_weights - peak)
    total = shares.sum(axis=0)
    return -peak - np.log(total), np.divide(shares, total, out=shares)


class MinhAdib:
    """Each row is one pull's work so far (kT), at the same ascending trap positions.

    A forward row therefore starts at zero, and a reverse row ends at zero.
    """

    def __init__(self) -> None:
        self._pulls: list[tuple[int, np.ndarray]] = []

    def update(self, forward: ArrayLike | None = None, reverse: ArrayLike | None = None) -> None:
        """Add a row of work (kT) for each new pull, under its direction."""
        given = [(sign, finite_work(work, 2)) for sign, work in ((1, forward), (-1, reverse)) if work is not None]
        pulls = [(sign, row) for sign, rows in given for row in rows]
        if len({len(row) for _, row in self._pulls[:1] + pulls}) > 1:
            raise ValueError("every pull must give its work at the same trap positions")
        if any(abs(row[0] if sign > 0 else row[-1]) > _ZERO_WORK for sign, row in pulls):
            raise ValueError("count work from where a pull begins: a forward row starts at 0, a reverse row ends at 0")
        self._pulls += pulls

    def merge(self, other: "MinhAdib") -> None:
        """Add the pulls of another accumulator."""
        for sign, row in list(other._pulls):
            if sign > 0:
                self.update(forward=row)
            else:
                self.update(reverse=row)

    def read(self) -> np.ndarray:
        """A (kT) at each position, zero at the first; empty before the first pull."""
        if not self._pulls:
            return np.empty(0)
        sign = np.array([sign for sign, _ in self._pulls])
        work = np.array([row for _, row in self._pulls])
        total = np.where(sign > 0, work[:, -1], work[:, 0])
        factors = log_factors(sign, total, bennett_delta(sign, total))
        # exp(-A(z)) is the sum over pulls of factor * exp(-work(z)).
        energy, _ = energy_and_shares(factors[:, None] - work)
        return energy - energy[0]
