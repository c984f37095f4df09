"""The weighted histogram analysis method (Kumar et al. 1992), solved by Newton's method on its convex likelihood.

With n(x) the counts of all windows, and N_j, V_j and f_j the samples, bias and free energy of window j,

    exp(-G(x)) = n(x) / D(x),  where D(x) = sum_j N_j exp(f_j - V_j(x)),

and the f_j minimise sum_x n(x) ln D(x) - sum_j N_j f_j.

Each bias is taken at the bin's centre, so bins must be narrower than the windows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from .table import WindowTable

_MAX_STEPS = 100
_TOLERANCE = 1e-7  # kT
_LONGEST_STEP = 10  # kT
_SAFE_STEP = 0.01  # kT; one this short is taken whatever the cost, whose change may be only rounding
_LEAST_EXPONENT = -60.0  # a smaller share of D(x) counts as none
_DAMPING = 1e-13  # for each sample
_BINS_AT_ONCE = 128


class _Stretch(NamedTuple):
    """Each window's share of D(x) in some `bins`, for the few `windows` that have any there."""

    bins: slice
    windows: np.ndarray
    shares: np.ndarray


class Wham:
    """`energy` (kT, up to a constant) along `table.x`, from the windows that are `table.joined`.

    It is NaN in every bin that they left empty, and throughout if the equations could not be solved.
    """

    def __init__(self, table: WindowTable) -> None:
        kept = table.joined[table.window].astype(float)
        self._summing = table.summing(kept)
        total = table.by_bin(table.counts * kept)
        self._filled = total > 0
        self._counts = total[self._filled]
        self._table, self._x = table, table.x[self._filled]
        # In order along the coordinate, only windows that lie close together are coupled.
        order = np.argsort(table.means[table.joined], kind="stable")
        windows = np.flatnonzero(table.joined)[order]
        self._samples = np.bincount(table.window, table.counts)[windows]
        self._centres, self._stiffness = table.centres[windows], table.stiffness[windows]
        solved = self._solve(_starting_point(table)[order])
        self.energy = np.full(len(table.x), np.nan)
        if solved:
            self.energy[self._filled] = self._log_denominator - np.log(self._counts)

    def response(self, changes: np.ndarray) -> np.ndarray:
        """How `energy` moves, to first order, for each column of changes that keep every window's total count."""
        change = (self._summing @ changes)[self._filled]
        shift, own = self._newton_step(-self._by_window(change)), -change / self._counts[:, None]
        for bins, windows, shares in self._stretches:
            own[bins] += shares.T @ shift[windows]
        moved = np.full((len(self._filled), changes.shape[1]), np.nan)
        moved[self._filled] = own
        return moved

    def _solve(self, free_energies: np.ndarray) -> bool:
        """Find each window's free energy, halving any step that does not lower the cost."""
        cost = self._cost(free_energies)
        for _ in range(_MAX_STEPS):
            downhill = self._samples - self._by_window(self._counts)
            step = self._newton_step(downhill)
            size = np.abs(step).max()
            if size < _TOLERANCE:
                return True
            step *= min(1.0, _LONGEST_STEP / size)
            new_cost = self._cost(free_energies + step)
            while new_cost > cost and np.abs(step).max() > _SAFE_STEP:
                step /= 2
                new_cost = self._cost(free_energies + step)
            free_energies, cost = free_energies + step, new_cost
        return False

    def _cost(self, free_energies: np.ndarray) -> float:
        """The negative log likelihood. It also keeps ln D(x), and each window's share of D(x) in `_stretches`."""
        self._stretches: list[_Stretch] = []
        self._log_denominator = np.empty(len(self._x))
        log_sizes = np.log(self._samples) + free_energies
        for begin in range(0, len(self._x), _BINS_AT_ONCE):
            bins = slice(begin, begin + _BINS_AT_ONCE)
            x = self._x[bins]
            near = self._near(x[0], x[-1], log_sizes)
            distance = self._table.wrapped(x - self._centres[near, None])
            exponent = log_sizes[near, None] - self._stiffness[near, None] / 2 * distance**2  # ln N_j + f_j - V_j(x)
            peak = exponent.max(axis=0)
            exponent -= peak
            counting = ~(exponent.max(axis=1) < _LEAST_EXPONENT)
            weights = np.exp(np.maximum(exponent[counting], _LEAST_EXPONENT))
            total = weights.sum(axis=0)
            self._stretches.append(_Stretch(bins, near[counting], weights / total))
            self._log_denominator[bins] = peak + np.log(total)
        return float(self._counts @ self._log_denominator - self._samples @ free_energies)

    def _near(self, low: float, high: float, log_sizes: np.ndarray) -> np.ndarray:
        """The windows whose greatest term of D(x) between these positions is not lost beside another's least."""
        from_middle, reach = np.abs(self._table.wrapped((low + high) / 2 - self._centres)), (high - low) / 2
        greatest = log_sizes - self._stiffness / 2 * np.maximum(from_middle - reach, 0) ** 2
        least = log_sizes - self._stiffness / 2 * (from_middle + reach) ** 2
        return np.flatnonzero(~(greatest < least.max() + _LEAST_EXPONENT))

    def _by_window(self, values: np.ndarray) -> np.ndarray:
        """Values by bin, shared out among the windows."""
        sums = np.zeros((len(self._samples), *values.shape[1:]))
        for bins, windows, shares in self._stretches:
            sums[windows] += shares @ values[bins]
        return sums

    def _newton_step(self, downhill: np.ndarray) -> np.ndarray:
        """Solve with the Hessian, for columns that sum to zero. The arbitrary constant makes the answer do so too."""
        band = max(int(windows[-1] - windows[0]) for _, windows, _ in self._stretches)
        hessian = np.zeros((2 * band + 1, len(self._samples)))  # by diagonal and column
        hessian[band] = self._by_window(self._counts) + _DAMPING * self._samples
        hessian[band, self._samples.argmax()] += self._samples.mean()  # this pins one window
        for bins, windows, shares in self._stretches:
            hessian[band + windows[:, None] - windows, windows] -= shares * self._counts[bins] @ shares.T
        step = solve_banded((band, band), hessian, downhill, overwrite_ab=True)
        return step - step.mean(axis=0)


def _starting_point(table: WindowTable) -> np.ndarray:
    """The windows' free energies, from the integral of their mean forces."""
    centres, stiffness = table.centres[table.joined], table.stiffness[table.joined]
    place = means = table.means[table.joined]
    force = stiffness * (centres - means)
    if table.period:  # go round from the widest gap
        ranked = np.sort(means % table.period)
        start = ranked[np.diff(ranked, prepend=ranked[-1] - table.period).argmax()]
        place = (means - start + 1e-9) % table.period
    order = np.argsort(place)
    energy = np.zeros(len(means))
    energy[order[1:]] = np.cumsum(np.diff(place[order]) * (force[order[1:]] + force[order[:-1]]) / 2)
    return energy + force**2 / (2 * stiffness)
