"""The state in which each pull enters and leaves the range, and so which pulls cross between the usual two."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ....estimators.medians import medians, running_medians
from ....estimators.states.model import States
from ....estimators.states.table import MAD_TO_SD, filled

UNKNOWN = -1  # a state that fits no branch
_END_SHARE = 0.08  # of the range: the force here must fit the branch
_FEWEST_FOR_SCATTER = 8  # pulls
_NEIGHBOURS = 15  # pulls that share a drift
_ODD_SIGMAS = 7.0  # standard deviations from the nearby pulls' force, beyond which a pull fits no branch
_LEAST_ODD = 2.0  # kT over the range: a smaller force is never odd
_TOLD_APART = 2.5  # standard deviations between two branches
_COMMON_ENOUGH = 0.25  # of the commonest pair of end states


@dataclass(frozen=True)
class EndStates:
    """The usual pull runs between the state `low`, at the low end of the range, and `high`.

    The arrays have a value for each pull of the table. `at_low` and `at_high` are its own states. `too_taut` marks
    the pulls with more force than any state explains at both ends. `levels` (pulls, 2) is the force above the
    pull's own branch at each end, in kT/nm.
    """

    low: int
    high: int
    at_low: np.ndarray
    at_high: np.ndarray
    starts_right: np.ndarray
    ends_right: np.ndarray
    too_taut: np.ndarray
    levels: np.ndarray


def find_end_states(states: States, whole: np.ndarray, kinds: np.ndarray) -> EndStates:
    """`whole` marks the pulls that cover the range. Pulls of different `kinds` may differ by their drag."""
    table, pulls = states.table, np.arange(len(states.table))
    first = table.sampled.argmax(axis=1)
    last = len(table.trap) - 1 - table.sampled[:, ::-1].argmax(axis=1)
    window = max(3, int(_END_SHARE * len(table.trap)))
    above = states.residual + states.offset[:, None]
    levels = np.column_stack([medians(above[:, :window], axis=1), medians(above[:, -window:], axis=1)])
    oddness = _oddness(levels, kinds, _LEAST_ODD / (table.width * len(table.trap)))
    at_low = np.where(oddness[:, 0] == 0, states.state[pulls, first], UNKNOWN)
    at_high = np.where(oddness[:, 1] == 0, states.state[pulls, last], UNKNOWN)

    forward = table.sign > 0
    noise = medians(states.noise, axis=0)

    def passes_for(found: np.ndarray, wanted: int, column: int) -> np.ndarray:
        """Where the tether is slack all states look alike, and a pull that ends there may be in any."""
        gap = np.abs(states.forces[found, column] - states.forces[wanted, column])
        return (found != UNKNOWN) & (gap < _TOLD_APART * noise[column])

    def matches(low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        starts = np.where(forward, at_low == low, at_high == high)
        ends = np.where(forward, passes_for(at_high, high, -1), passes_for(at_low, low, 0))
        return starts, ends & whole

    known = whole & (at_low != UNKNOWN) & (at_high != UNKNOWN)
    seen = Counter(zip(at_low[known].tolist(), at_high[known].tolist(), strict=True)) or Counter({(0, 0): 1})
    counts = {pair: int(np.logical_and(*matches(*pair)).sum()) for pair in seen}
    common = [pair for pair, count in counts.items() if count >= _COMMON_ENOUGH * max(counts.values())]
    low, high = max(common, key=lambda pair: (pair[1] - pair[0], counts[pair]))

    # More force than the shortest state of the usual pull can hold.
    tauter_low = (oddness[:, 0] > 0) | ((at_low != UNKNOWN) & (at_low < low))
    tauter_high = (oddness[:, 1] > 0) | ((at_high != UNKNOWN) & (at_high < high))
    return EndStates(low, high, at_low, at_high, *matches(low, high), tauter_low & tauter_high, levels)


def _oddness(levels: np.ndarray, kinds: np.ndarray, least: float) -> np.ndarray:
    """1 where a level stands far above those of the pulls around it, -1 far below, and otherwise 0."""
    if len(levels) < _FEWEST_FOR_SCATTER:
        return np.zeros(levels.shape, int)
    excess = levels - running_medians(filled(levels.T.copy()), _NEIGHBOURS).T
    for kind in np.unique(kinds):
        if np.count_nonzero(kinds == kind) >= _FEWEST_FOR_SCATTER // 2:
            excess[kinds == kind] -= medians(excess[kinds == kind], axis=0)
    limit = np.fmax(_ODD_SIGMAS * MAD_TO_SD * medians(np.abs(excess), axis=0), least)
    return (excess > limit).astype(int) - (excess < -limit)
