"""The trap's zero and the force's zero through a run, the delay between the channels, and drag.

Each pull's level above the branches is a drift plus a loop that follows the trap's velocity. Both are measured well.
The hard part is to divide each between the position and the force, since only the force's share moves the molecule's
numbers. The branches' curvature and the work tell them apart, and a prior covers what those leave open.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from ....estimators.drift import FEWEST_READINGS, DriftFit, follow_drift, statistical_inefficiency, without_outliers
from ....estimators.states.registration import Registration, register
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


class _Loop(NamedTuple):
    """The force for each unit of the trap's velocity, its standard error, and the part of it that is taken out."""

    size: float = 0.0
    error: float = 0.0
    removed: float = 0.0


@dataclass(frozen=True)
class _Levels:
    """The sound pulls' levels above the branches, as recorded. `clock` and `velocity` are for all the molecule's pulls.

    The sound ones have the `rows` in `found` and the `places` among the molecule's pulls.
    """

    found: Registration
    rows: np.ndarray
    places: np.ndarray
    level: np.ndarray
    clock: np.ndarray
    velocity: np.ndarray

    @classmethod
    def of(cls, pulls: Pulls, molecule: Molecule, selection: Selection, applied: Correction) -> Self:
        assert selection.states is not None
        found, every = register(selection.states), [pulls.ramps[index] for index in molecule.pulls]
        velocity, rows = velocities_of(every), selection.rows_of(selection.ordinary)
        rows = rows[found.information[rows] > 0]
        places = np.searchsorted(molecule.pulls, np.array(selection.traced)[rows])
        level = found.level[rows] + applied.level(found.slope)[places]
        sound = without_outliers(level, np.sign(velocity[places])) == level
        return cls(found, rows[sound], places[sound], level[sound], middles_of(every), velocity)

    @property
    def variances(self) -> np.ndarray:
        return np.median(self.found.information[self.rows]) / self.found.information[self.rows]

    @property
    def both_ways(self) -> bool:
        return all(np.count_nonzero(sign * self.velocity[self.places] > 0) > 1 for sign in (1, -1))

    @property
    def elapsed(self) -> np.ndarray:
        """The clock from 0 at the first sound pull to 1 at the last."""
        return (self.clock - self.clock[self.places[0]]) / np.ptp(self.clock[self.places])


def fit_instrument(
    pulls: Pulls, molecule: Molecule, selection: Selection, applied: Correction, setup: Setup
) -> InstrumentFit | None:
    """The whole correction, from `pulls` that already have `applied`. None where the pulls cannot show one."""
    if selection.states is None or molecule.range is None:
        return None
    levels = _Levels.of(pulls, molecule, selection, applied)
    if len(levels.level) < FEWEST_READINGS:
        return None
    places, slope, length = levels.places, levels.found.slope, float(np.ptp(molecule.range))
    harmless = setup.target / 2 / length  # a force that changes the work by this little is left in

    # How far the pulls have moved, with time and with the trap's velocity.
    covariates = levels.velocity[places, None][:, : int(levels.both_ways)]
    drift = follow_drift(levels.level, levels.clock[places], levels.variances, covariates)
    path = np.interp(levels.clock, levels.clock[places], drift.path) * (np.ptp(drift.path) > harmless)
    apparent = levels.level - covariates @ drift.effects
    loop = _measure_loop(levels, drift, len(selection.states.branches) > 1, length, harmless)

    # The force's share of each.
    design = np.column_stack([path, np.ptp(path) * levels.elapsed, loop.size * levels.velocity])
    evidence = [
        _curvature_evidence(levels, applied, design),
        *_work_evidence(pulls, molecule, selection, levels, applied, design),
    ]
    shares, covariance = _force_shares(evidence, like_drag=loop.size > 0, all_force=setup.settings.align_drift)
    followed = bool(np.ptp(path - design[:, :2] @ shares[:2]) <= _FARTHEST_DRIFT * length * abs(slope))
    if not followed:
        shares[:2] = 1.0, 0.0
    force_zero, zero_error = _force_zero(levels, apparent, design[:, :2], shares[:2], covariance[:2, :2])

    # The rest is the trap's.
    per_level = 1 / slope if followed and slope else 0.0
    trap_zero = (path - force_zero + force_zero[places].mean()) * per_level
    removed, drag = loop.removed * levels.velocity, shares[2]
    correction = Correction(trap_zero + (1 - drag) * removed * per_level, force_zero + drag * removed)

    shown = slice(None, None, math.ceil(len(places) / _MOST_POINTS))
    seconds = _seconds_per_sample(selection) if pulls.timed else 1.0
    split_error = Z95 * float(np.hypot(loop.error, loop.size * np.sqrt(covariance[2, 2])))
    measures_loop = levels.both_ways and pulls.timed and per_level
    document = Instrument(
        time=(levels.clock[places][shown] * seconds).round(3).tolist(),
        clocked=pulls.timed,
        apparent=known(((apparent - apparent.mean())[shown] * per_level).round(4)),
        trap_zero=known(trap_zero[places][shown].round(4)),
        force_zero=known((force_zero[places][shown] * setup.kt).round(5)),
        mean_force_zero=_interval(force_zero[places].mean(), zero_error, setup.kt),
        delay=_interval((drag - 1) * loop.size, split_error, per_level) if measures_loop else None,
        drag=_interval(drag * loop.size, split_error, setup.kt) if measures_loop else None,
    )
    delay = -loop.removed * per_level if pulls.timed else 0.0
    return InstrumentFit(correction, slope, float(np.ptp(path)), zero_error, followed, delay, document)


def _force_zero(
    levels: _Levels, apparent: np.ndarray, design: np.ndarray, shares: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, float]:
    """The force's zero in each pull, from that at the start, and the 95% half-width of its mean.

    The start is that of a straight line through the drift. Where the zero wanders, one moment's is no surer than that.
    """
    places, elapsed = levels.places, levels.elapsed[levels.places]
    start, slope = np.polynomial.polynomial.polyfit(elapsed, design[places], 1)
    since_start = design - start
    mean_design = since_start[places].mean(axis=0)
    variance = mean_design @ covariance @ mean_design
    if design.any():
        wander, about_line = design[places, 0] - slope[0] * elapsed, apparent - slope[0] * elapsed
        of_start = wander.var() + 3 * about_line.var() * statistical_inefficiency(about_line) / len(places)
        variance += of_start * max(shares[0] ** 2 - covariance[0, 0], 0)
    return since_start @ shares, Z95 * float(np.sqrt(variance))


def _measure_loop(levels: _Levels, drift: DriftFit, resolved: bool, length: float, harmless: float) -> _Loop:
    """The loop where nothing rips. True friction stays in, since Crooks's relation holds for it.

    Friction that spreads the work by a variance v has cost it v / 2, so the levels' scatter bounds it.
    """
    if not levels.both_ways:
        return _Loop()
    found, velocity = levels.found, levels.velocity[levels.places]
    quiet = levels.level + (found.quiet_level - found.level)[levels.rows] - drift.path
    size, error = _slope_against(velocity, quiet, 1 / levels.variances)
    speed = float(np.median(np.abs(velocity[velocity != 0])))
    friction = (drift.noise * length) ** 2 / 2 / (speed * length)
    excess = size - float(np.clip(size, 0, friction))
    widest = (_WIDEST_LOOP if resolved or size < 0 else _WIDEST_LIKE_HYSTERESIS) * length * abs(found.slope)
    matters = abs(size) * speed > harmless and _LOOP_SIGMAS * error < abs(excess) < widest / speed
    return _Loop(size, error, excess if matters else 0.0)


def _slope_against(velocity: np.ndarray, level: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The slope of a straight line by weighted least squares, and its standard error."""
    velocity, level = (values - np.average(values, weights=weights) for values in (velocity, level))
    spread = weights @ velocity**2
    slope = weights @ (velocity * level) / spread
    return float(slope), float(np.sqrt(weights @ (level - slope * velocity) ** 2 / (len(level) - 2) / spread))


def _curvature_evidence(levels: _Levels, applied: Correction, design: np.ndarray) -> _Evidence:
    """On a curved branch, a shift of the trap changes the force unevenly, and one of the force's zero evenly."""
    found, rows, places = levels.found, levels.rows, levels.places
    readings = found.force_zero[rows] + applied.offset[places]
    return _Evidence(readings, design[places], np.ones((len(rows), 1)), found.force_zero_information[rows])


def _work_evidence(
    pulls: Pulls, molecule: Molecule, selection: Selection, levels: _Levels, applied: Correction, design: np.ndarray
) -> list[_Evidence]:
    """A force's zero that is taken for the trap's changes the work by that force times the molecule's step."""
    places, level, slope = levels.places, levels.found.level[levels.rows], levels.found.slope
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
