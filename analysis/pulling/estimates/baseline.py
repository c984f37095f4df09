"""A force baseline that moves from pull to pull: measuring its drift, and taking it out.

Throughout, `clock` runs from 0 to 1 over the pulls, and `forces` (kT/nm) is (pulls, stretches). Pulls of different
`kinds` (a direction at a speed) may differ without any drift.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ....estimators.medians import median
from ....estimators.work.pull import Grid, Pull
from ...setup import Setup
from ..sorting.selection import Selection, stretch_forces
from ..stream.ramp import Ramp, kinds_of, less_kind_means
from .delta_f import student_95

_FALSE_ALARM = 1e-3  # the chance of one, in each test
_FEWEST_PULLS = 6
_FEWEST_PULLS_PER_KIND = 3
_FEWEST_PULLS_FOR_CUBIC = 20
_PULLS_PER_DEGREE = 6  # of the polynomial that aligns them
_HIGHEST_DEGREE = 5
_AT_BOTH_ENDS = 0.25  # of a drift: this much of it must show at the low end of the range too
_CLEAR_CORRELATION = 2.5  # standard errors by which neighbouring pulls must be correlated to show wander


class BaselineShift(NamedTuple):
    force: float  # kT/nm, from least to greatest during the run
    work: float  # kT: that force over the range


@dataclass(frozen=True)
class Baseline:
    """`drift` is a trend in the force within each state. `change` is one in the work that no drift explains.

    Each is what is left after any alignment, and None unless it is both certain and large enough to matter.
    """

    checked: bool = False  # there are enough pulls to look for a trend
    largest_shift: float | None = None  # kT/nm, taken off a pull's force; None unless the settings ask for alignment
    drift: BaselineShift | None = None
    change: BaselineShift | None = None
    wander: float = 0.0  # kT: the scatter in work from a baseline that moves back and forth
    work_error: float = 0.0  # kT: how far all this may have moved the mean work from that at the run's start


def follow_baseline(
    ramps: list[Ramp], selection: Selection, work: np.ndarray, setup: Setup
) -> tuple[np.ndarray, Baseline]:
    """The force (kT/nm) to take off each kept pull, which is zero unless the settings say to align them."""
    assert selection.range is not None
    kept, length = [ramps[index] for index in selection.kept], selection.range[1] - selection.range[0]
    kinds = kinds_of([ramp.pull for ramp in kept if ramp.pull])
    shifts = np.zeros(len(kept))
    if _too_few(kinds):
        return shifts, Baseline(largest_shift=0.0 if setup.settings.align_drift else None)
    middles = np.array([ramp.first_sample + ramp.samples / 2 for ramp in kept])
    clock = (middles - middles[0]) / max(np.ptp(middles), 1)
    forces = stretch_forces(work, length)
    offset, at_low_end, thermal = _levels(selection, forces)

    best = _best_trend(offset, clock, kinds)
    powers = _powers(clock, len(best.coefficients))
    wander = _wander(offset, offset - powers @ best.coefficients, kinds, thermal) * length
    if at_low_end.std() * length < wander / 2:  # a baseline would wander at low tension too
        wander = 0.0
    largest_shift, work_error = None, 0.0
    if setup.settings.align_drift:
        # A smooth fit, since aligning each pull by its own noisy baseline would add that noise to its work.
        shifts, mean_powers = powers @ best.coefficients, powers.mean(axis=0)
        largest_shift = float(np.abs(shifts).max())
        # The first pull's own zero is no surer than the baseline is steady.
        error = np.hypot(np.sqrt(mean_powers @ best.covariance @ mean_powers) * length, wander)
        work_error = student_95(len(kept) - 3) * float(error)

    def trend_in(values: np.ndarray) -> BaselineShift | None:
        return _find_trend(values - shifts, clock, kinds, length, setup.target)

    drift = trend_in(offset)
    if drift and _is_absent(drift, at_low_end - shifts, clock, kinds):
        drift, change = None, drift
    else:
        change = None if drift else trend_in(forces.mean(axis=1))
    if trend := drift or change:
        work_error += trend.work / 2
    return shifts, Baseline(True, largest_shift, drift, change, wander, work_error)


def _levels(selection: Selection, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each kept pull's force above its branches, overall and at the low end, and the former's thermal scatter."""
    rows = selection.rows_of(selection.kept)
    if selection.states is None or selection.ends is None or len(rows) < len(forces):
        # Near the ends of the range the molecule is in one state.
        return forces[:, [0, 1, -2, -1]].mean(axis=1), forces[:, :2].mean(axis=1), np.inf
    offset, at_low_end = selection.states.offset[rows], selection.ends.levels[rows, 0]
    thermal = float(median(selection.states.noise) / np.sqrt(len(selection.states.table.trap)))
    return offset, np.where(np.isnan(at_low_end), offset, at_low_end), thermal


def _wander(offset: np.ndarray, about_trend: np.ndarray, kinds: np.ndarray, thermal: float) -> float:
    """The scatter about the trend beyond the thermal, if it lasts from pull to pull as thermal noise does not."""
    offset, about_trend = less_kind_means(offset, kinds), less_kind_means(about_trend, kinds)
    if offset[1:] @ offset[:-1] <= _CLEAR_CORRELATION / np.sqrt(len(offset)) * (offset @ offset):
        return 0.0
    return float(np.sqrt(max(about_trend.var() - (2 * thermal) ** 2, 0)))


class _Polynomial(NamedTuple):
    """A polynomial in the clock that is zero at the first pull."""

    coefficients: np.ndarray
    covariance: np.ndarray
    bic: float  # Schwarz's criterion: the lower, the better


def _powers(clock: np.ndarray, degree: int) -> np.ndarray:
    return clock[:, None] ** np.arange(1, degree + 1)


def _fit_trend(values: np.ndarray, clock: np.ndarray, kinds: np.ndarray, degree: int) -> _Polynomial:
    """A polynomial by least squares, on top of a level for each kind."""
    design = np.column_stack([_powers(clock, degree), *(kinds == kind for kind in np.unique(kinds))])
    inverse = np.linalg.pinv(design.T @ design)
    fitted = inverse @ design.T @ values
    rounding = max(1e-18 * float(values @ values), 1e-100)  # a perfect fit must not look infinitely certain
    squares = max(float(((values - design @ fitted) ** 2).sum()), rounding)
    return _Polynomial(
        coefficients=fitted[:degree],
        covariance=inverse[:degree, :degree] * squares / (len(values) - design.shape[1]),
        bic=len(values) * np.log(squares) + degree * np.log(len(values)),
    )


def _too_few(kinds: np.ndarray) -> bool:
    return len(kinds) < max(_FEWEST_PULLS, _FEWEST_PULLS_PER_KIND * len(np.unique(kinds)))


def _find_trend(
    values: np.ndarray, clock: np.ndarray, kinds: np.ndarray, length: float, target: float
) -> BaselineShift | None:
    """F tests for a line and for a cubic. The more significant one decides."""
    tests: list[tuple[float, float]] = []
    for degree in (1, 3) if len(values) >= _FEWEST_PULLS_FOR_CUBIC else (1,):
        coefficients, covariance, _ = _fit_trend(values, clock, kinds, degree)
        f_ratio = coefficients @ np.linalg.solve(covariance, coefficients) / degree
        freedom = len(values) - degree - len(np.unique(kinds))
        tests.append((fdtrc(degree, freedom, f_ratio), float(np.ptp(_powers(clock, degree) @ coefficients))))
    chance, change = min(tests)
    if chance > _FALSE_ALARM or change * length < target / 2:
        return None
    return BaselineShift(change, change * length)


def _is_absent(drift: BaselineShift, values: np.ndarray, clock: np.ndarray, kinds: np.ndarray) -> bool:
    """Whether these values rule the drift out. A detector's zero moves the force by as much at any tension."""
    trend = _best_trend(values, clock, kinds)
    powers = _powers(clock, len(trend.coefficients))
    error = np.sqrt(powers[-1] @ trend.covariance @ powers[-1])
    return bool(np.ptp(powers @ trend.coefficients) + 2 * error < _AT_BOTH_ENDS * drift.force)


def _best_trend(values: np.ndarray, clock: np.ndarray, kinds: np.ndarray) -> _Polynomial:
    highest = min(_HIGHEST_DEGREE, len(values) // _PULLS_PER_DEGREE)
    return min((_fit_trend(values, clock, kinds, degree) for degree in range(1, highest + 1)), key=lambda fit: fit.bic)


def shifted(pull: Pull, offset: float, grid: Grid) -> Pull:
    """The pull as if `offset` (kT/nm) had been subtracted from its force. Its histogram moves by whole bins."""
    begin = pull.trap[0] if pull.sign > 0 else pull.trap[-1]
    slices = pull.slices
    if slices is not None:
        assert grid.stiffness and grid.bin_width
        centres = grid.centres(slices.numbers)
        slices = replace(
            slices,
            log_weight=slices.log_weight + offset * (centres - begin),
            mean=slices.mean - offset / grid.stiffness,
            first_bin=slices.first_bin + round(offset / grid.stiffness / grid.bin_width),
        )
    return replace(pull, work=pull.work - offset * (pull.trap - begin), slices=slices)
