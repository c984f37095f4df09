"""The force at which two states are equally likely, from their branches and the free energy between them.

With the molecule folded, the free energy rises along the trap by the integral of the folded branch, and likewise
unfolded. Let a(f) and b(f) be the trap positions at which the two branches reach the force f. At coexistence

    dG - integral(F_folded, low..a) - integral(F_unfolded, b..high) - f (b - a) = 0,

where dG is the free energy of the unfolded state at `high` less that of the folded one at `low`. The trap and the
handles hold the same energy at the same force, so they cancel and need no model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..compiled import compiled

_END_COLUMNS = 8  # over which the slope is taken that carries a branch beyond the table
_TRIAL_FORCES = 24


@dataclass(frozen=True)
class TwoBranches:
    """Row 0 of each array is the data, and the rest are its resamples. In kT and nm.

    `folded` and `unfolded` (rows, columns) are forces at the even positions `trap`. `energy` is dG over `range`.
    """

    trap: np.ndarray
    folded: np.ndarray
    unfolded: np.ndarray
    range: tuple[float, float]
    energy: np.ndarray


@dataclass(frozen=True)
class Coexistence:
    """`force` and `step` have a value for each row. `positions` are a and b."""

    force: np.ndarray
    step: np.ndarray
    positions: tuple[float, float]


def find_coexistence(branches: TwoBranches) -> Coexistence | None:
    """The point of coexistence, if both branches rise and balance within or near the forces that they cover."""
    trap, folded, unfolded = _extended(branches)
    low, high = map(float, branches.range)
    # Far from its data a branch may bend back, so each is followed from the end at which it is surely known.
    rising = np.maximum.accumulate(folded[0]), np.minimum.accumulate(unfolded[0, ::-1])[::-1]

    def positions(force: float) -> tuple[float, float]:
        return float(np.interp(force, rising[0], trap)), float(np.interp(force, rising[1], trap))

    def imbalance(force: float, rows: slice | int = 0) -> np.ndarray:
        a, b = positions(force)
        along_branches = folded[rows] @ _integral(trap, low, a) + unfolded[rows] @ _integral(trap, b, high)
        return branches.energy[rows] - along_branches - force * (b - a)

    weakest, strongest = max(rising[0][0], rising[1][0]), min(rising[0][-1], rising[1][-1])
    if not weakest < strongest:
        return None
    # Far from their data the branches may cross, and the imbalance turns round, so the ends need not enclose a root.
    trials = np.linspace(weakest, strongest, _TRIAL_FORCES)
    excess = np.array([imbalance(trial) for trial in trials])
    falls = np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))
    if not falls.size:
        return None
    steepest = falls[np.argmax(excess[falls] - excess[falls + 1])]
    # SciPy keeps the function that it is given in a cycle, which must not hold megabytes of resamples.
    bracket = trials[steepest], trials[steepest + 1]
    force = float(brentq(lambda trial, function: function(trial), *bracket, args=(imbalance,), full_output=True)[0])
    a, b = positions(force)
    slopes = tuple(float(np.interp(z, trap, np.gradient(rows[0], trap))) for z, rows in ((a, folded), (b, unfolded)))
    if not (b > a and min(slopes) > 0):
        return None

    # The imbalance is stationary in a and b and falls by b - a for each unit of force, so resamples need no search.
    forces = force + imbalance(force, slice(None)) / (b - a)
    moved_a = (forces - folded @ _interpolation(trap, a)) / slopes[0]
    moved_b = (forces - unfolded @ _interpolation(trap, b)) / slopes[1]
    return Coexistence(forces, b - a + moved_b - moved_a, (a, b))


def _extended(branches: TwoBranches) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A branch with a point added far beyond each end, since a narrow range may not hold both a and b."""
    trap, inner = branches.trap, min(_END_COLUMNS, len(branches.trap) - 1)
    reach = 3 * (trap[-1] - trap[0])

    def straight_on(rows: np.ndarray) -> np.ndarray:
        below = rows[:, 0] - reach * (rows[:, inner] - rows[:, 0]) / (trap[inner] - trap[0])
        above = rows[:, -1] + reach * (rows[:, -1] - rows[:, -1 - inner]) / (trap[-1] - trap[-1 - inner])
        return np.column_stack([below, rows, above])

    longer = np.concatenate([[trap[0] - reach], trap, [trap[-1] + reach]])
    return longer, straight_on(branches.folded), straight_on(branches.unfolded)


def _interpolation(trap: np.ndarray, at: float) -> np.ndarray:
    """Weights that give a curve's value `at` a position, from its values at `trap`."""
    left = int(np.clip(trap.searchsorted(at) - 1, 0, len(trap) - 2))
    share = (at - trap[left]) / (trap[left + 1] - trap[left])
    weights = np.zeros(len(trap))
    weights[left : left + 2] = 1 - share, share
    return weights


@compiled
def _integral(trap: np.ndarray, begin: float, end: float) -> np.ndarray:
    """Weights that give a curve's integral from `begin` to `end`, by the trapezoid rule."""
    weights = np.zeros(len(trap))
    for left in range(len(trap) - 1):
        width = trap[left + 1] - trap[left]
        # As shares of this interval:
        since, until = min(max((begin - trap[left]) / width, 0), 1), min(max((end - trap[left]) / width, 0), 1)
        weights[left] += width * (until - since) * (1 - (since + until) / 2)
        weights[left + 1] += width * (until - since) * (since + until) / 2
    return weights
