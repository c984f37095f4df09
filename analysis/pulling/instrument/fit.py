"""The trap's zero and the force's zero through a run, the delay between the channels, and drag.

Each pull's level above the branches is a drift plus a loop that follows the trap's velocity. Both are measured well.
The hard part is to divide each between the position and the force, since only the force's share moves the molecule's
numbers. The branches' curvature and the work tell them apart, and a prior covers what those leave open.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....estimators.drift import FEWEST_READINGS, follow_drift, statistical_inefficiency, without_outliers
from ....estimators.states.registration import register
from ....protocol.estimate import Interval, known
from ....protocol.instrument import Instrument
from ...curve import Z95
from ...setup import Setup
from ..sorting.selection import Selection
from ..sorting.tethers import Molecule
from ..stream import Pulls
from ..stream.ramp import kinds_of, middles_of, velocities_of
from .correction import Correction

# The prior's mean and standard deviation for the share of the loop that is drag, by whether drag could make the loop.
_DRAG_SHARE = {True: (1.0, 0.5), False: (0.0, 0.1)}
_LOOP_SIGMAS = 3.0
# As shares of the range:
_FARTHEST_DRIFT = 0.25
_WIDEST_LOOP = 0.1
_WIDEST_LIKE_HYSTERESIS = 0.02  # where no states are resolved, a loop in that sense could be the molecule's own
_MOST_POINTS = 300  # in the document


class _Prior(NamedTuple):
    """One belief about two shares of the drift: the force's part in it, and a straight drift of the force's own."""

    weight: float
    means: tuple[float, float]
    deviations: tuple[float, float]


_MOSTLY_TRAP = _Prior(0.8, (0.0, 0.0), (0.1, 0.1))  # as on most benches
_EITHER = _Prior(0.2, (0.5, 0.0), (0.5, 0.25))
_ALL_FORCE = _Prior(1e4, (1.0, 0.0), (1e-3, 1e-3))  # what `align_drift` says; only clear evidence overrules it


@dataclass(frozen=True)
class InstrumentFit:
    """`zero_error` (kT/nm) is the 95% half-width of the force's mean zero, and `slope` (kT/nm^2) that of the branches.

    `drift` (kT/nm) is how far the level has moved in all. Unless `followed`, that is more than a trap could drift.
    `removed_delay` (s) is the loop that is taken out, as if it were all delay.
    """

    correction: Correction
    slope: float
    drift: float
    zero_error: float
    followed: bool
    removed_delay: float
    document: Instrument


class _Evidence(NamedTuple):
    """Readings that the force's zero explains by `design` times the shares, once `nuisance` is fitted too."""

    readings: np.ndarray
    design: np.ndarray
    nuisance: np.ndarray
    weights: np.ndarray


def fit_instrument(
    pulls: Pulls, molecule: Molecule, selection: Selection, applied: Correction, setup: Setup
) -> InstrumentFit | None:
    """The whole correction, from `pulls` that already have `applied`. None where the pulls cannot show one."""
    if selection.states is None or molecule.range is None:
        return None
    length, found = float(np.ptp(molecule.range)), register(selection.states)
    every = [pulls.ramps[index] for index in molecule.pulls]
    clock, velocity = middles_of(every), velocities_of(every)

    rows = selection.rows_of(selection.ordinary)
    rows = rows[found.information[rows] > 0]
    places = np.searchsorted(molecule.pulls, np.array(selection.traced)[rows])
    level = found.level[rows] + applied.level(found.slope)[places]
    sound = without_outliers(level, np.sign(velocity[places])) == level
    rows, places, level = rows[sound], places[sound], level[sound]
    if len(rows) < FEWEST_READINGS:
        return None

    variances = np.median(found.information[rows]) / found.information[rows]
    both_ways = min(np.count_nonzero(velocity[places] > 0), np.count_nonzero(velocity[places] < 0)) > 1
    drift = follow_drift(level, clock[places], variances, velocity[places, None][:, : int(both_ways)])
    harmless = setup.target / 2 / length  # a force that changes the work by this little is left in
    path = np.interp(clock, clock[places], drift.path) * (np.ptp(drift.path) > harmless)
    loop = loop_error = removed_loop = 0.0  # forces for each unit of velocity
    if both_ways:
        quiet = level + (found.quiet_level - found.level)[rows] - drift.path
        loop, loop_error = _slope_against(velocity[places], quiet, 1 / variances)
        speed = float(np.median(np.abs(velocity[places])))
        if abs(loop) * speed > harmless:
            removed_loop = _beyond_friction(loop, drift.noise, speed, length)
        widest = _WIDEST_LIKE_HYSTERESIS if loop > 0 and len(selection.states.branches) == 1 else _WIDEST_LOOP
        if not _LOOP_SIGMAS * loop_error < abs(removed_loop) < widest * length * abs(found.slope) / speed:
            removed_loop = 0.0

    elapsed = (clock - clock[places[0]]) / np.ptp(clock[places])
    design = np.column_stack([path, np.ptp(path) * elapsed, loop * velocity])
    curvature = _Evidence(
        found.force_zero[rows] + applied.offset[places],
        design[places],
        np.ones((len(rows), 1)),
        found.force_zero_information[rows],
    )
    work = _work_evidence(pulls, molecule, selection, applied, places, found.level[rows], found.slope, design)
    shares, covariance = _force_shares([curvature, *work], like_drag=loop > 0, all_force=setup.settings.align_drift)
    followed = np.ptp(path - design[:, :2] @ shares[:2]) <= _FARTHEST_DRIFT * length * abs(found.slope)
    if not followed:
        shares[:2] = 1.0, 0.0

    # The force is taken to have been zeroed at the start. Where its zero wanders, that moment's is no surer than any.
    line = np.polynomial.polynomial.polyfit(elapsed[places], design[places, :2], 1)
    since_start = design[:, :2] - line[0]
    force_zero, mean_design = since_start @ shares[:2], since_start[places].mean(axis=0)
    about_line = level - drift.effects.sum() * velocity[places] - line[1, 0] * elapsed[places]
    line_error = np.std(about_line) * np.sqrt(3 * statistical_inefficiency(about_line) / len(level))
    start_error = np.hypot(np.std((path - line[1, 0] * elapsed)[places]), line_error) if path.any() else 0.0
    wander = start_error * np.sqrt(max(shares[0] ** 2 - covariance[0, 0], 0))
    zero_error = Z95 * float(np.hypot(np.sqrt(mean_design @ covariance[:2, :2] @ mean_design), wander))
    per_level = 1 / found.slope if followed and found.slope else 0.0
    trap_zero = (path - force_zero + force_zero[places].mean()) * per_level
    removed = removed_loop * velocity
    correction = Correction(trap_zero + (1 - shares[2]) * removed * per_level, force_zero + shares[2] * removed)

    shown = places[:: max(1, -(-len(places) // _MOST_POINTS))]
    apparent = level - (drift.effects * velocity[places] if both_ways else 0.0)
    seconds = _seconds_per_sample(selection) if pulls.timed else 1.0
    split_error = Z95 * float(np.hypot(loop_error, loop * np.sqrt(covariance[2, 2])))
    measures_loop = both_ways and pulls.timed and per_level
    document = Instrument(
        time=(clock[shown] * seconds).round(3).tolist(),
        clocked=pulls.timed,
        apparent=known(((apparent - apparent.mean())[np.isin(places, shown)] * per_level).round(4)),
        trap_zero=known(trap_zero[shown].round(4)),
        force_zero=known((force_zero[shown] * setup.kt).round(5)),
        mean_force_zero=_interval(force_zero[places].mean(), zero_error, setup.kt),
        delay=_interval((shares[2] - 1) * loop, split_error, per_level) if measures_loop else None,
        drag=_interval(shares[2] * loop, split_error, setup.kt) if measures_loop else None,
    )
    delay = -removed_loop * per_level if pulls.timed else 0.0
    return InstrumentFit(correction, found.slope, float(np.ptp(path)), zero_error, bool(followed), delay, document)


def _slope_against(velocity: np.ndarray, level: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The slope of a straight line by weighted least squares, and its standard error."""
    velocity, level = (values - np.average(values, weights=weights) for values in (velocity, level))
    spread = weights @ velocity**2
    slope = weights @ (velocity * level) / spread
    return float(slope), float(np.sqrt(weights @ (level - slope * velocity) ** 2 / (len(level) - 2) / spread))


def _beyond_friction(loop: float, noise: float, speed: float, length: float) -> float:
    """The part of the loop to take out. `noise` is the scatter of the pulls' levels.

    True friction stays in, since Crooks's relation holds for it: work that it spreads by a variance v has lost v / 2.
    """
    friction = (noise * length) ** 2 / 2 / (speed * length)
    return loop - float(np.clip(loop, 0, friction))


def _work_evidence(
    pulls: Pulls,
    molecule: Molecule,
    selection: Selection,
    applied: Correction,
    places: np.ndarray,
    level: np.ndarray,
    slope: float,
    design: np.ndarray,
) -> list[_Evidence]:
    """A force's zero that is taken for the trap's changes the work by that force times the molecule's step."""
    states, ends = selection.states, selection.ends
    assert states is not None and ends is not None and molecule.range is not None
    crossed = np.array([selection.codes[molecule.pulls[place]] is None for place in places])
    if np.count_nonzero(crossed) < FEWEST_READINGS or not slope:
        return []
    ramps = [pulls.ramps[molecule.pulls[place]] for place in places[crossed]]
    rise = (states.forces[ends.high, -1] - states.forces[ends.low, 0]) / np.ptp(states.table.trap)
    by_shift = np.ptp(molecule.range) * rise / slope  # the work for each unit of level, if that is the trap's
    lever = np.ptp(molecule.range) - by_shift
    work = np.array([ramp.sign * ramp.work_over(*molecule.range) for ramp in ramps])
    readings = work - by_shift * level[crossed] + lever * applied.offset[places[crossed]]
    kinds = kinds_of([ramp.pull for ramp in ramps if ramp.pull])
    own = design[places[crossed]] * [lever, lever, 0.0]
    return [_Evidence(readings, own, kinds[:, None] == np.unique(kinds), np.ones(len(ramps)))]


def _force_shares(evidence: list[_Evidence], *, like_drag: bool, all_force: bool) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and covariance of the three shares. Each evidence's own scatter says how far to trust it."""
    information, score = np.zeros((3, 3)), np.zeros(3)
    for readings, design, nuisance, weights in evidence:
        root = np.sqrt(weights / weights.mean())[:, None]
        both, nuisance = root * np.column_stack([design, readings]), root * nuisance
        both = both - nuisance @ np.linalg.lstsq(nuisance, both)[0]
        own, centred = both[:, :-1], both[:, -1]
        fitted, _, rank, _ = np.linalg.lstsq(own, centred, rcond=1e-6)
        misses, freedom = centred - own @ fitted, len(centred) - nuisance.shape[1] - rank
        if freedom > 2 and (variance := misses @ misses / (freedom - 2) * statistical_inefficiency(misses)) > 0:
            information, score = information + own.T @ own / variance, score + own.T @ centred / variance

    means, covariances, log_weights = [], [], []
    for prior in (_MOSTLY_TRAP, _EITHER, *[_ALL_FORCE] * all_force):
        centre, deviations = np.column_stack([[prior.means, prior.deviations], _DRAG_SHARE[like_drag]])
        precision = deviations**-2
        covariance, pull = np.linalg.inv(information + np.diag(precision)), score - information @ centre
        fit = centre @ (score + pull) + pull @ covariance @ pull  # twice the gain in ln L over shares of zero
        means.append(centre + covariance @ pull)
        covariances.append(covariance)
        log_weights.append(np.log(prior.weight) + (fit + np.linalg.slogdet(covariance * precision)[1]) / 2)
    weights = softmax(log_weights)
    shares = weights @ means
    apart = np.array(means) - shares
    return shares, np.einsum("k,kij->ij", weights, covariances) + (apart.T * weights) @ apart


def _seconds_per_sample(selection: Selection) -> float:
    assert selection.states is not None
    table = selection.states.table
    return float(np.median(table.seconds[table.sampled] / table.count[table.sampled]))


def _interval(value: float, half_width: float, scale: float) -> Interval:
    value, half_width = scale * value, abs(scale) * half_width
    return Interval(value=value, low=value - half_width, high=value + half_width)
