"""The rips of many pulls, read from the branches and states that they share."""

from collections.abc import Iterator

import numpy as np

from ..medians import medians
from ..states.model import States
from .rip import Z95, Rip

_FEWEST_PULLS = 6
_FEWEST_VISITORS = 3  # pulls, for a state to be shared
_SHORTEST_VISIT = 2  # columns
_MISFIT = 2.0  # a pull's scatter about its branches over its own noise, at the most
_MISFIT_OF_ONE_CURVE = 2.0  # the same, as a ratio of mean squares
_ON_BRANCH_SIGMAS = 4.0
_MOSTLY_ON_BRANCH = 0.88  # the share of columns that must lie within so many standard deviations
_NOISE_LAG = 4  # columns
_END_COLUMNS = 12  # over which the slope is taken that carries a branch on
# The error in a branch that is carried on for as far again as it was seen, as a share of that distance.
_EXTRAPOLATION_ERROR = 0.25


def shared_rips(states: States, shortest_visit: float) -> list[list[Rip] | None]:
    """Each pull's rips in order of time, or None where the shared states do not describe it.

    `shortest_visit` is on the pulls' clock: a briefer visit to a state is no rip.
    """
    table = states.table
    described = _described(states)
    rips: list[list[Rip] | None] = [[] if fits else None for fits in described]
    rows, edges, left, entered = _lasting_changes(states, np.flatnonzero(described), shortest_visit)
    if not len(rows):
        return rips
    position = table.trap[0] + (edges - 0.5) * table.width

    def at(curves: np.ndarray, state: np.ndarray, place: np.ndarray) -> np.ndarray:
        return np.array([np.interp(place, table.trap, curve) for curve in curves])[state, np.arange(len(state))]

    force = at(states.forces, left, position)
    drop = force - at(states.forces, entered, position)
    level, bend, slope = np.array([_reaches(states, state, force) for state in range(len(states.branches))])[
        entered, :, np.arange(len(entered))
    ].T
    step = np.sign(drop) * (level - position)

    errors, offset_errors = _errors(states)
    left_error = at(errors, left, position)
    with np.errstate(all="ignore"):
        half = Z95 * np.hypot(np.hypot(left_error, at(errors, entered, level)) / slope, bend)
    force_error = Z95 * np.sqrt(left_error**2 + offset_errors[rows] ** 2 + (slope * table.width / 2) ** 2)
    measures = np.column_stack([position, force + states.offset[rows], force_error, drop, step, half]).tolist()
    for row, (position, force, force_error, drop, step, half) in zip(rows.tolist(), measures, strict=True):
        found = rips[row]
        if found is not None and 0 < step < np.inf and 0 < half < np.inf:
            found.append(Rip(position, force, force_error, drop, step, (max(step - half, 0.0), step + half)))
        else:
            rips[row] = None
    return rips


def _described(states: States) -> np.ndarray:
    """Which pulls lie on branches that others share. Where most do not, the branches are trusted for none."""
    table, nobody = states.table, np.zeros(len(states.table), bool)
    if len(table) < _FEWEST_PULLS:
        return nobody
    visits = np.array([((states.state == state) & table.sampled).any(axis=1) for state in range(len(states.branches))])
    rare = visits[visits.sum(axis=1) < _FEWEST_VISITORS].any(axis=0)
    force, lag = table.force, _NOISE_LAG
    bends = (force[:, 2 * lag :] - 2 * force[:, lag:-lag] + force[:, : -2 * lag]) / np.sqrt(6)
    scatter = medians(np.abs(states.residual), axis=1)
    on_branch = (np.abs(states.residual) < _ON_BRANCH_SIGMAS * states.noise).sum(axis=1) / table.sampled.sum(
        axis=1
    ).clip(min=1)
    fits = ~rare & (scatter <= _MISFIT * medians(np.abs(bends), axis=1)) & (on_branch >= _MOSTLY_ON_BRANCH)
    if len(states.branches) == 1:  # a smooth curve, or hops too fast to follow; a sawtooth lies far from its mean
        fits = np.nansum(states.residual**2, axis=1) <= _MISFIT_OF_ONE_CURVE * np.nansum(bends**2, axis=1)
    return fits if fits.mean() > 0.5 else nobody


def _lasting_changes(states: States, rows: np.ndarray, shortest_visit: float) -> np.ndarray:
    """Each change of state, by pull and then time: its row and column, the state left, and the state entered."""
    table, changes = states.table, []
    firsts, ends = table.sampled.argmax(axis=1), len(table.trap) - table.sampled[:, ::-1].argmax(axis=1)
    for row, first, end, sign in np.column_stack([rows, firsts[rows], ends[rows], table.sign[rows]]).tolist():
        column_time = abs(float(table.seconds[row, first + 1 : end - 1].sum())) / max(end - first - 2, 1)
        shortest = max(_SHORTEST_VISIT, shortest_visit / column_time if column_time else 0.0)
        for moment, left, entered in _without_flicker(states.state[row, first:end][::sign], shortest):
            changes.append((row, first + moment if sign > 0 else end - moment, left, entered))
    return np.array(changes, int).reshape(-1, 4).T


def _without_flicker(path: np.ndarray, shortest: float) -> Iterator[tuple[int, int, int]]:
    """The moment of each change along a path of states, the state that is left, and the one that is entered.

    Flicker between two lasting dwells counts as one change, placed so as to keep the time spent in the first.
    """
    bounds = [0, *((path[1:] != path[:-1]).nonzero()[0] + 1).tolist(), len(path)]
    visited = [path.item(begin) for begin in bounds[:-1]]
    state, moment = visited[0], bounds[1]
    for number in range(1, len(visited)):
        begin, stop = bounds[number : number + 2]
        # On a fast pull an intermediate may be brief too, but it is passed through and not come back from.
        is_last = number + 1 == len(visited)
        goes_on = is_last or (visited[number + 1] - visited[number]) * (visited[number] - state) > 0
        if stop - begin < (_SHORTEST_VISIT if goes_on else shortest):
            moment += (stop - begin) * (visited[number] == state)
            continue
        if visited[number] != state:
            yield moment, state, visited[number]
        state, moment = visited[number], stop


def _reaches(states: States, state: int, forces: np.ndarray) -> np.ndarray:
    """Rows: the position at which a branch has each force, the error from carrying it there, and its slope."""
    seen = states.branches[state].seen
    trap, curve = states.table.trap[seen], states.forces[state, seen]
    rising = np.maximum.accumulate(curve)  # flat after a hump, so it gives positions but not slopes
    near = np.interp(forces, rising, trap)
    below, above = (np.clip(near + way * _END_COLUMNS * states.table.width, trap[0], trap[-1]) for way in (-1, 1))
    with np.errstate(all="ignore"):
        slope = (np.interp(above, trap, curve) - np.interp(below, trap, curve)) / (above - below)
        beyond = (forces - np.clip(forces, rising[0], rising[-1])) / slope
    return np.array([near + beyond, _EXTRAPOLATION_ERROR * beyond**2 / np.ptp(trap), slope])


def _errors(states: States) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors of the branches, as (states, columns), and of each pull's offset."""
    scores = np.where(states.pure, states.residual / states.noise, 0)
    alike = np.clip(np.sum(scores[:, 1:] * scores[:, :-1]) / max(np.sum(scores**2), 1e-300), 0, 0.9)
    correlated = np.sqrt((1 + alike) / (1 - alike))
    variances = np.array([np.einsum("ct,tc->c", branch.basis, branch.response) for branch in states.branches])
    offsets = 1.25 * medians(states.noise, axis=1) / np.sqrt(states.table.sampled.sum(axis=1).clip(min=1))  # medians
    return correlated * np.sqrt(variances.clip(min=0)), correlated * offsets
