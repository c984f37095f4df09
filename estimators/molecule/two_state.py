"""The two wells of a profile, the barrier between them, and the force at which both are equally likely."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .smoothing import LOWEST_BARRIER, convex_floor, local_fit

_BARRIER_SIGMAS = 5.0  # standard errors by which a barrier must stand out, since every point is tried
_THIRD_WELL = 1.0  # kT deep
_WELL_FIT_DEPTH, _BARRIER_FIT_DEPTH = 1.5, 0.7  # kT around each, over which a polynomial is fitted
_WHOLE_WELL = 2  # kT that the profile must climb beyond a well
_SMOOTHING_WIDTHS = 60  # in the profile's span
_NEWTON_STEPS = 4
_LEAST_EXPONENT = -50  # smaller terms add nothing, and are slow to work out
_FEWEST_FITTED, _FEWEST_FOR_QUARTIC = 5, 7  # points
_SEARCH_POINTS = 81
_SEARCH_PAST_END = 0.25  # of the fit's reach


@dataclass(frozen=True)
class TwoStates:
    """Each has a value for every row of the energies. `force` is in kT per length, and `height` in kT."""

    force: np.ndarray
    folded: np.ndarray
    barrier: np.ndarray
    unfolded: np.ndarray
    height: np.ndarray  # above the folded well, at that force if `tilted`
    tilted: bool
    wells_are_whole: bool  # whether the profile climbs well out of both wells before it ends


class _Outline(NamedTuple):
    """The smoothed profile, `tilted` by the `force` that levels its wells, and the indices of its three extremes."""

    force: float
    tilted: np.ndarray
    folded: int
    barrier: int
    unfolded: int


def two_states(x: np.ndarray, energies: np.ndarray, noise: np.ndarray, tilted: bool = True) -> TwoStates | None:
    """`energies` (rows, n) are the profile and then its resamples; `noise` is each point's own scatter (kT).

    None unless some tilt gives exactly two wells that noise cannot explain. Unless `tilted`, the wells and the
    barrier are those of the profile as it stands, which must then have both wells.
    """
    outline = _find_outline(x, energies, noise)
    if outline is None:
        return None
    climbs = (outline.tilted[[0, -1]] - outline.tilted[[outline.folded, outline.unfolded]]).clip(min=0)
    seen = ndtr(np.sqrt(2 * climbs))  # the share of each well's population that lies within the profile
    forces = _coexistence_force(x, energies, outline.barrier, outline.force, float(np.log(seen[0] / seen[1])))

    tilts = forces if tilted else np.zeros_like(forces)
    smooth = outline.tilted - (tilts[0] - outline.force) * x
    rows = energies - tilts[:, None] * x
    if not tilted and (outline := _untilted(outline, smooth)) is None:
        return None
    folded, folded_energy = _minimum_near(x, rows, smooth, noise, outline.folded, _WELL_FIT_DEPTH)
    barrier, minus_barrier_energy = _minimum_near(x, -rows, -smooth, noise, outline.barrier, _BARRIER_FIT_DEPTH)
    unfolded, _ = _minimum_near(x, rows, smooth, noise, outline.unfolded, _WELL_FIT_DEPTH)
    if not (np.isfinite([folded[0], barrier[0], unfolded[0]]).all() and folded[0] < barrier[0] < unfolded[0]):
        return None
    for well, outwards in ((outline.folded, -1), (outline.unfolded, 1)):
        if _merely_levels_off(x, smooth, noise, well, outwards, barrier[0], unfolded[0] - folded[0]):
            return None
    height = -minus_barrier_energy - folded_energy
    return TwoStates(forces, folded, barrier, unfolded, height, tilted, bool(climbs.min() >= _WHOLE_WELL))


def _untilted(outline: _Outline, smooth: np.ndarray) -> _Outline | None:
    """The same three extremes on the profile `smooth`, or None if it has lost a well with the tilt."""
    barrier = outline.folded + int(smooth[outline.folded : outline.unfolded + 1].argmax())
    folded = int(smooth[: barrier + 1].argmin())
    unfolded = barrier + int(smooth[barrier : 2 * outline.unfolded - barrier + 1].argmin())
    if smooth[barrier] - smooth[[folded, unfolded]].max() < LOWEST_BARRIER:
        return None
    return _Outline(0.0, smooth, folded, barrier, unfolded)


def _merely_levels_off(
    x: np.ndarray, smooth: np.ndarray, noise: np.ndarray, well: int, outwards: int, barrier: float, separation: float
) -> bool:
    """A profile that levels off at its end has no well there; one that is cut at the bottom of a narrow well has."""
    rise = smooth - smooth[well]
    beyond_well = outwards * (x - x[well]) >= 0
    if (rise - _BARRIER_SIGMAS * noise)[beyond_well].max() > LOWEST_BARRIER:
        return False
    depth = max(LOWEST_BARRIER, _BARRIER_SIGMAS * float(noise[well]))
    own_side = x > barrier if outwards > 0 else x < barrier
    bottom_width = np.ptp(np.append(x[own_side & (rise < depth)], x[well]))
    # A narrow well climbs 1 kT within a tenth of the wells' separation.
    return bool(bottom_width > np.sqrt(depth) * separation / 10)


def _find_outline(x: np.ndarray, energies: np.ndarray, noise: np.ndarray) -> _Outline | None:
    """A barrier is where the profile rises above its convex floor, which there is the tangent to both wells."""
    smooth = energies @ local_fit(x, noise, (x[-1] - x[0]) / _SMOOTHING_WIDTHS)[0].T
    profile, resamples = smooth[0], smooth[1:]
    floor, touching = convex_floor(x, profile)
    height = profile - floor

    # For each point: where the floor touches the profile on either side, and the error of its height.
    following = np.searchsorted(touching, np.arange(len(x)), side="right")
    left, right = touching[following - 1], touching[following.clip(max=len(touching) - 1)]
    along = (x - x[left]) / np.maximum(x[right] - x[left], 1e-300)
    error = (resamples - (1 - along) * resamples[:, left] - along * resamples[:, right]).std(axis=0)
    certain = height > np.maximum(LOWEST_BARRIER, _BARRIER_SIGMAS * error)
    if not certain.any():
        return None
    top = int(np.argmax(height * certain))
    folded, unfolded = int(left[top]), int(right[top])

    between = slice(folded, unfolded + 1)
    second_barrier = certain & (left != folded) & (height > max(_THIRD_WELL, height[top] / 2))
    third_well = _dips(height[between]) > np.maximum(_THIRD_WELL, _BARRIER_SIGMAS * error[between])
    if second_barrier.any() or third_well.any():
        return None
    force = float((floor[unfolded] - floor[folded]) / (x[unfolded] - x[folded]))
    return _Outline(force, profile - force * x, folded, int(folded + height[between].argmax()), unfolded)


def _dips(height: np.ndarray) -> np.ndarray:
    """How deep water would stand at each point."""
    highest_before = np.maximum.accumulate(height)
    highest_after = np.maximum.accumulate(height[::-1])[::-1]
    return np.minimum(highest_before, highest_after) - height


def _coexistence_force(x: np.ndarray, energies: np.ndarray, barrier: int, guess: float, unseen: float) -> np.ndarray:
    """For each row, the force that puts half the population on either side of the barrier, by Newton's method.

    A side's population is the integral of exp(F x - G(x)), so the log odds of the far side rise with F as the
    distance between the sides' mean extensions. `unseen` is added to them, for what lies beyond the ends.
    """
    forces, widths = np.full(len(energies), guess), np.gradient(x)
    widths[[0, barrier, -1]] /= 2
    for _ in range(_NEWTON_STEPS):
        log_odds, distance = unseen, 0.0
        for sign, side in ((-1, slice(barrier + 1)), (1, slice(barrier, None))):
            exponents = forces[:, None] * x[side] - energies[:, side]
            largest = exponents.max(axis=1)
            weights = np.exp(np.maximum(exponents - largest[:, None], _LEAST_EXPONENT)) * widths[side]
            total = weights.sum(axis=1)
            log_odds = log_odds + sign * (largest + np.log(total))
            distance = distance + sign * (weights @ x[side]) / total
        forces = forces - log_odds / distance
    return forces


def _minimum_near(
    x: np.ndarray, rows: np.ndarray, smooth: np.ndarray, noise: np.ndarray, index: int, depth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's minimum near `index` and its value, from a polynomial through the points within `depth` of it.

    The first row's position is NaN if its polynomial has no minimum there.
    """
    outside = np.flatnonzero(np.abs(smooth - smooth[index]) > depth)
    begin = outside[outside < index].max(initial=-1) + 1
    end = outside[outside > index].min(initial=len(x))
    near = np.union1d(np.arange(begin, end), np.argsort(np.abs(x - x[index]))[:_FEWEST_FITTED])
    reach = np.abs(x[near] - x[index]).max()
    u = (x[near] - x[index]) / reach
    terms = 5 if len(near) >= _FEWEST_FOR_QUARTIC else 4
    to_coefficients = np.linalg.pinv(np.vander(u, terms) / noise[near, None]) / noise[near]

    low = u[0] - _SEARCH_PAST_END if near[0] == 0 else u[0]
    high = u[-1] + _SEARCH_PAST_END if near[-1] == len(x) - 1 else u[-1]
    grid = np.linspace(low, high, _SEARCH_POINTS)
    values = rows[:, near] @ (np.vander(grid, terms) @ to_coefficients).T
    lowest = values.argmin(axis=1)

    # The vertex of the parabola through the lowest point of the grid and its neighbours.
    centre = lowest.clip(1, len(grid) - 2)
    left, middle, right = np.take_along_axis(values, centre[:, None] + [-1, 0, 1], axis=1).T
    shift = ((left - right) / np.maximum(2 * (left - 2 * middle + right), 1e-12)).clip(-1, 1)
    position = x[index] + reach * (grid[centre] + shift * (grid[1] - grid[0]))
    if lowest[0] != centre[0]:
        position[0] = np.nan
    return position, values.min(axis=1)
