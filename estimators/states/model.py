"""The molecule's states: a branch for each, and the state of each pull at each column of the table."""

from dataclasses import dataclass
from functools import cached_property, cmp_to_key

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..compiled import compiled
from ..medians import median, medians, running_medians
from .branch import Branch, fit_branch
from .discovery import find_jumps, first_branches, separation
from .table import ForceTable, filled, stretches, widened, zero_for_nan

_MOST_PULLS = 80  # that the branches are discovered from
_NEIGHBOURS = 15  # pulls that share a drift
_SWITCH_COST = 6.0  # in log likelihood
_TAILS = 4.0  # degrees of freedom of the Student's t that stands for the noise
_REACH = 0.15  # of the table: how far a branch is trusted beyond where it was seen
_ON_BRANCH = 4.0  # standard deviations
_ODD_PULL = 0.25  # of its columns off the branch
_FEWEST_COLUMNS = 4  # for a branch
_DISTINCT = 0.5  # of a state's entries: with fewer that only it explains, it is tried without
_NO_WORSE = 1.1  # times the mean square residual
_WELL_APART = 3.5  # standard deviations
_ENTRIES_FOR_FALSE_JUMP = 12_000
_SUDDEN_CHANGES = 0.03  # the least share of the changes of state that must stand out as jumps
_LEAST_GAIN = 0.25  # the share of the scatter about one curve that separate states must explain
_SHORTEST_DWELL = 5.0  # columns that a typical moment in a state must be part of


@dataclass(frozen=True)
class States:
    """`branches` run from the shortest state, which holds the most force, to the longest.

    `state` and `noise` are (pulls, columns). `offset` is the force that each pull reads above the branches.
    A landscape with no rips, or with hops too fast to follow, is one state.
    """

    table: ForceTable
    branches: list[Branch]
    state: np.ndarray
    offset: np.ndarray
    noise: np.ndarray

    @cached_property
    def forces(self) -> np.ndarray:
        """(states, columns)."""
        return np.array([branch.force for branch in self.branches])

    @cached_property
    def residual(self) -> np.ndarray:
        """The force less the pull's offset and its state's branch; NaN where the pull has no sample."""
        return _residuals(self.table.force, self.table.sampled, self.offset, self.forces, self.state)

    @cached_property
    def pure(self) -> np.ndarray:
        """The entries that lie on their branch, away from any change of state or brief visit to another.

        With one state, brief visits are part of its branch, and only a pull that leaves it for long is left out.
        """
        off_branch = np.abs(self.residual) > _ON_BRANCH * self.noise
        if len(self.branches) == 1:
            return self.table.sampled & (off_branch.mean(axis=1) < _ODD_PULL)[:, None]
        off_branch[:, 1:] |= self.state[:, 1:] != self.state[:, :-1]
        return self.table.sampled & ~widened(off_branch, 1)

    @cached_property
    def weighted_residual(self) -> np.ndarray:
        """The residual over its variance where it is pure, and zero elsewhere."""
        return np.where(self.pure, self.residual / self.noise**2, 0.0)

    @cached_property
    def slope(self) -> np.ndarray:
        """The slope of each entry's own branch."""
        columns = len(self.table.trap)
        return np.gradient(self.forces, self.table.width, axis=1).take(self.state * columns + np.arange(columns))

    @cached_property
    def faint(self) -> bool:
        """Whether two branches are so close that the noise often puts a moment on the wrong one."""
        gaps = np.abs(np.diff(self.forces, axis=0)).mean(axis=1)
        return bool((gaps < _WELL_APART * median(self.noise)).any())

    def take(self, pulls: np.ndarray) -> "States":
        if np.array_equal(pulls, np.arange(len(self.table))):
            return self
        return States(self.table.take(pulls), self.branches, self.state[pulls], self.offset[pulls], self.noise[pulls])


def find_states(table: ForceTable) -> States:
    """The pulls are of one tether, in the order pulled."""
    drift = _drift(table)
    chosen = np.unique(np.linspace(0, len(table) - 1, min(_MOST_PULLS, len(table))).round().astype(int))
    if len(table) > _MOST_PULLS:  # in pairs, since directions take turns
        chosen = np.unique(np.minimum(chosen[::2, None] + [0, 1], len(table) - 1))
    sample = table.take(chosen)
    best = _one_state(sample, drift[chosen])
    jumps = find_jumps(sample)
    if jumps.certain > sample.force.size // _ENTRIES_FOR_FALSE_JUMP:
        branches = first_branches(sample, drift[chosen], jumps)
        several = _refined(sample, branches, drift[chosen], jumps.least_gap, rounds=3)
        several = several and _without_needless(several, jumps.least_gap)
        if several is not None and _explains_more(several, best, jumps.certain):
            best = several
    if len(chosen) < len(table):
        best = _refined(table, best.branches, drift, jumps.least_gap, rounds=1) or _one_state(table, drift)
    return _in_order(best)


@compiled
def _residuals(
    force: np.ndarray, sampled: np.ndarray, offset: np.ndarray, branches: np.ndarray, state: np.ndarray
) -> np.ndarray:
    residual = np.empty(force.shape)
    for pull in range(len(force)):
        for column in range(force.shape[1]):
            miss = force[pull, column] - offset[pull] - branches[state[pull, column], column]
            residual[pull, column] = miss if sampled[pull, column] else np.nan
    return residual


def states_along(force: np.ndarray, branches: np.ndarray, noise: float) -> np.ndarray:
    """The state at each point of one pull, given the force on each of the `branches` (states, points) there."""
    noise = max(noise, 1e-9 * np.ptp(branches), 1e-30)
    return likeliest_states(_cost_of(np.array((force - branches)[:, None] / noise, order="C")), _SWITCH_COST)[0]


def _cost_of(score: np.ndarray) -> np.ndarray:
    """Minus the log likelihood of a residual of `score` standard deviations. It overwrites `score`."""
    score *= score
    score *= 1 / _TAILS
    np.log1p(score, out=score)
    score *= (_TAILS + 1) / 2
    return score


def _drift(table: ForceTable) -> np.ndarray:
    """The force that each pull and its neighbours read above the rest. A few odd pulls do not move it.

    Drag or a delay sets the two directions apart. As much of that counts as shows at both ends, where the pulls turn.
    """
    if len(table) <= 4:
        return np.zeros(len(table))
    above, columns = table.force - medians(table.force, axis=0), max(3, len(table.trap) // 10)
    loop = 0.0
    if table.sign.min() < 0 < table.sign.max():
        ends = np.array([medians(above[:, :columns], axis=1), medians(above[:, -columns:], axis=1)])
        gaps = zero_for_nan(medians(ends[:, table.sign > 0], axis=1) - medians(ends[:, table.sign < 0], axis=1))
        loop = np.median([0.0, *gaps]) / 2 * table.sign
    return running_medians(filled((medians(above, axis=1) - loop)[None]), _NEIGHBOURS)[0] + loop


def _one_state(table: ForceTable, offset: np.ndarray) -> States:
    force = table.force - offset[:, None]
    typical = medians(force, axis=0)
    weight = table.weight.copy()
    odd = (np.abs(force - typical) > _ON_BRANCH * table.spread(force - typical)).mean(axis=1) > _ODD_PULL
    if np.count_nonzero(weight[~odd].any(axis=0)) >= _FEWEST_COLUMNS:
        weight[odd] = 0
    branch = fit_branch((weight * zero_for_nan(force)).sum(axis=0), weight.sum(axis=0))
    offset = zero_for_nan(medians(table.force - branch.force, axis=1))
    noise = table.spread(table.force - offset[:, None] - branch.force)
    return States(table, [branch], np.zeros(force.shape, np.intp), offset, noise)


def _refined(
    table: ForceTable, branches: list[Branch], offset: np.ndarray, least_gap: float, rounds: int
) -> States | None:
    """Assign the states and fit the branches, in turn. None if fewer than two states are left."""
    noise = table.noise
    for _ in range(rounds):
        if len(branches) < 2:
            return None
        states = _assigned(table, branches, offset, noise)
        offset, noise = states.offset, states.noise
        sums, entries = _sums_by_state(table.force, offset, noise, states.state, states.pure, len(branches))
        branches = []
        for state in np.argsort(-entries, kind="stable"):
            weighted_force, weight = sums[state]
            if np.count_nonzero(weight) >= _FEWEST_COLUMNS and _is_lasting(states.state == state):
                branch = fit_branch(weighted_force, weight)
                if all(abs(separation(commoner, branch)) > least_gap for commoner in branches):
                    branches.append(branch)
    return _assigned(table, branches, offset, noise) if len(branches) > 1 else None


@compiled
def _sums_by_state(
    force: np.ndarray, offset: np.ndarray, noise: np.ndarray, state: np.ndarray, pure: np.ndarray, states: int
) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `fit_branch` from the pure entries, as (states, 2, columns), and each state's count."""
    sums, entries = np.zeros((states, 2, force.shape[1])), np.zeros(states)
    for pull in range(len(force)):
        for column in range(force.shape[1]):
            if pure[pull, column]:
                own, weight = state[pull, column], 1 / noise[pull, column] ** 2
                sums[own, 0, column] += weight * (force[pull, column] - offset[pull])
                sums[own, 1, column] += weight
                entries[own] += 1
    return sums, entries


def _assigned(table: ForceTable, branches: list[Branch], offset: np.ndarray, noise: np.ndarray) -> States:
    reach = int(_REACH * len(table.trap))
    forces = np.array([branch.force for branch in branches])
    score = table.force - offset[:, None] - forces[:, None]
    score /= noise
    cost = _cost_of(score)
    for state, branch in enumerate(branches):
        cost[state, :, : max(0, branch.seen.start - reach)] += _SWITCH_COST
        cost[state, :, branch.seen.stop + reach :] += _SWITCH_COST
    np.copyto(cost, 0.0, where=~table.sampled)
    state = likeliest_states(cost, _SWITCH_COST)
    residual = _residuals(table.force, table.sampled, np.zeros(len(table)), forces, state)
    offset = zero_for_nan(medians(residual, axis=1))
    return States(table, branches, state, offset, table.spread(residual - offset[:, None]))


def _without_needless(states: States, least_gap: float) -> States:
    """Drop each state that the others can stand in for, such as one that runs partly along two of them."""
    while len(states.branches) > 2:
        on_branches = np.abs(states.table.force - states.offset[:, None] - states.forces[:, None]) < 2 * states.noise
        alone = on_branches.sum(axis=0) == 1
        # The share of each state's entries that no other state explains.
        distinct = [
            np.mean(alone[own]) if (own := states.state == state).any() else 0.0 for state in range(len(on_branches))
        ]
        weakest = int(np.argmin(distinct))
        others = states.branches[:weakest] + states.branches[weakest + 1 :]
        fewer = (
            _refined(states.table, others, states.offset, least_gap, rounds=2)
            if distinct[weakest] < _DISTINCT
            else None
        )
        if fewer is None or _scatter(fewer, states.noise) > _NO_WORSE * _scatter(states, states.noise):
            return states
        states = fewer
    return states


def _scatter(states: States, noise: np.ndarray) -> float:
    return float(np.nanmean((states.residual / noise) ** 2))


def _is_lasting(own: np.ndarray) -> bool:
    """Whether a state is more than the blur between two others. `own` marks its entries."""
    _, begins, ends = stretches(own)
    dwells = ends - begins
    return bool(dwells @ dwells / dwells.sum() >= _SHORTEST_DWELL)


def _explains_more(several: States, one: States, jumps: int) -> bool:
    """Whether separate states fit clearly better than one smooth curve, in the columns where pulls change state.

    The slow wander of a sluggish bead can be cut into levels too, but it makes no `jumps` between them.
    """
    changes = (several.state[:, 1:] != several.state[:, :-1]) & several.table.sampled[:, 1:]
    if not changes.any() or jumps < _SUDDEN_CHANGES * changes.sum():
        return False
    near = maximum_filter1d(np.append(changes.any(axis=0), False), 9).astype(bool)
    squares = [np.nansum((fit.residual / several.noise)[:, near] ** 2) for fit in (several, one)]
    return bool(squares[0] < (1 - _LEAST_GAIN) * squares[1])


def _in_order(states: States) -> States:
    branches = states.branches
    order = sorted(range(len(branches)), key=cmp_to_key(lambda a, b: -np.sign(separation(branches[a], branches[b]))))
    if order == list(range(len(branches))):
        return states
    renumbered = np.argsort(order)[states.state]
    return States(states.table, [branches[state] for state in order], renumbered, states.offset, states.noise)


@compiled
def likeliest_states(cost: np.ndarray, switch_cost: float) -> np.ndarray:
    """The likeliest states (Viterbi 1967), as (pulls, columns). `cost` (states, pulls, columns) is -ln likelihood."""
    states, pulls, columns = cost.shape
    path = np.empty((pulls, columns), np.intp)
    total, best = np.empty((columns, states)), np.zeros(columns, np.intp)
    for pull in range(pulls):
        switched = np.inf
        for column in range(columns):
            least, cheapest = np.inf, 0
            for state in range(states):
                own = cost[state, pull, column] + (min(total[column - 1, state], switched) if column else 0.0)
                total[column, state] = own
                cheapest = state if own < least else cheapest
                least = min(own, least)
            best[column], switched = cheapest, least + switch_cost
        state = best[-1]
        for column in range(columns - 1, -1, -1):
            if total[column, state] > total[column, best[column]] + switch_cost:
                state = best[column]
            path[pull, column] = state
    return path
