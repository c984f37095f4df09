"""The bead's noise within a state, against var(F) = kT (k - dF/dz) (Hummer and Szabo 2010, Eq. 12)."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..medians import median
from ..thermal import ThermalNoise, Trend
from .model import States
from .table import widened, zero_for_nan
from .trace import LAGS

_ZONES = 12  # along the trap
_QUIET = 1.08  # a zone is used if its variance is at most this many times that of the quieter zones, or near enough
_FAST = 40  # samples: what changes more slowly than this is wander
_WANDER = 0.15  # of the slow noise: at least this much of a wandering baseline lies between pulls
_MISASSIGNED = 0.02  # the relative error where faint states put moments on the wrong branch
_FAR_BEYOND = 1.5  # times the most variance that the slope allows
_STEADY_COLUMNS = 15  # over which the trap's speed is measured
_UNEVEN = 0.01  # of the variance: how far unseen hops may raise one end of a branch over the other
_FEWEST_SAMPLES = 300
_FEWEST_FOR_SCATTER = 6  # pulls


def thermal_noise(states: States, stiffness: float, kinds: np.ndarray, detector: float = 0.0) -> ThermalNoise | None:
    """The noise within the states, or None with too few samples. `stiffness` is in kT per length squared.

    Pulls of different `kinds` (a direction at a speed) may differ by their drag. `detector` is the variance of
    any white noise that the detector is known to add to the force.
    """
    table = states.table
    if len(table.trap) < 2 * _ZONES:
        return None
    slope = states.slope
    within = table.variance - (slope * table.width) ** 2 / 12 * (1 - 1 / np.maximum(table.count, 1) ** 2) - detector
    drags = {kind: median(states.offset[kinds == kind]) for kind in set(kinds.tolist())}
    drag = np.array([drags[kind] for kind in kinds.tolist()])
    total = within + (states.residual + (states.offset - drag)[:, None]) ** 2

    samples = np.where(states.pure, table.count, 0)
    usual_count = median(table.count[table.sampled])
    samples = np.minimum(samples, 4 * usual_count)  # a wait must not outweigh a pull
    in_pull = within + states.residual**2
    inefficiency = _inefficiency(states)
    in_all_zones = samples.copy()
    samples *= _in_quiet_zones(samples / inefficiency, in_pull)
    lag = int(np.clip(np.ceil(_FAST / usual_count), 2, max(2, len(table.trap) // 20)))
    fast = np.full(samples.shape, np.nan)
    fast[:, lag:] = within[:, lag:] + (states.residual[:, lag:] - states.residual[:, :-lag]) ** 2 / 2
    samples[:, lag:] *= states.pure[:, :-lag]
    samples[:, :lag] = 0
    samples *= ~widened(table.sampled & ~states.pure, int(max(LAGS) / usual_count))  # no lag may reach across a hop
    if samples.sum() < _FEWEST_SAMPLES:
        return None

    used = samples > 0
    places = np.flatnonzero(used)
    shares = samples.take(places) / samples.sum()

    def mean(values: np.ndarray) -> float:
        return float(shares @ values.take(places))

    predicted, fast_variance = stiffness - mean(slope), mean(fast)
    slope_error = _slope_error(states, samples / samples.sum())
    if not predicted > 3 * slope_error:
        # The force rises about as steeply as the trap allows, so all that is known is that the noise should be tiny.
        predicted, slope_error = max(predicted, 0) + 3 * slope_error, 0.0
        if fast_variance < _FAR_BEYOND * predicted:
            return None
    if not (predicted > 0 and fast_variance > 0):
        return None
    per_column = np.maximum(uniform_filter1d(table.count, _STEADY_COLUMNS, axis=1), 1)
    rise = mean((slope * table.width / per_column) ** 2)  # along the branch in one sample, squared
    variogram = [mean(table.variogram[:, i]) - rise * lag**2 / 2 - detector for i, lag in enumerate(LAGS)]
    correlation = tuple(1 - value / fast_variance for value in variogram)
    own_variance, total_variance = mean(in_pull), mean(total)
    sampling = np.sqrt(2 * inefficiency / samples.sum())
    if len(table) >= _FEWEST_FOR_SCATTER:  # rare hops make the variance less certain than Gaussian noise would
        by_pull = np.sum(samples * (in_pull - own_variance), axis=1, where=used) / samples.sum()
        sampling = max(sampling, np.sqrt(by_pull @ by_pull) / own_variance)
    # Slow noise that does not move whole pulls is no wander of the baseline, but the molecule's own.
    wanders = total_variance - own_variance > _WANDER * (total_variance - fast_variance)
    return ThermalNoise(
        fast=min(fast_variance if wanders else own_variance, total_variance) / predicted,
        total=total_variance / predicted,
        error=float(np.linalg.norm([sampling, slope_error / predicted, _MISASSIGNED * states.faint])),
        correlation=correlation,
        correlation_error=float(1.5 / np.sqrt(samples.sum()) + 0.002),
        predicted=predicted / stiffness,
        trend=_trend(states, in_all_zones, in_pull, inefficiency, predicted),
        interval=mean(table.seconds / np.maximum(table.count, 1)),
    )


def _trend(states: States, samples: np.ndarray, variance: np.ndarray, inefficiency: float, unit: float) -> Trend | None:
    """The last quarter of the columns against the first, in shares of `unit`. None unless the states are told apart."""
    table, quarter = states.table, len(states.table.trap) // 4
    low, high = np.zeros(samples.shape), np.zeros(samples.shape)
    low[:, :quarter], high[:, -quarter:] = samples[:, :quarter], samples[:, -quarter:]
    counts = np.array([low.sum(), high.sum()])
    if len(states.branches) < 2 or states.faint or len(table) < _FEWEST_FOR_SCATTER or counts.min() < _FEWEST_SAMPLES:
        return None
    shares = np.array([low, high]) / counts[:, None, None]
    variances, slopes, squares = (
        np.tensordot(shares, zero_for_nan(values)) for values in (variance / unit, states.slope / unit, table.force**2)
    )
    if not squares[1] > squares[0]:
        return None
    return Trend(
        measured=float(variances[1] - variances[0]),
        measured_error=float(np.sqrt(variances**2 @ (2 * inefficiency / counts + _UNEVEN**2))),
        predicted=float(slopes[0] - slopes[1]),
        predicted_error=_slope_error(states, shares[1] - shares[0]) / unit,
        leverage=float(squares[1] / (squares[1] - squares[0])),
    )


def _inefficiency(states: States) -> float:
    """How many samples count as one in a variance: (1 + a^2) / (1 - a^2), where neighbours are correlated by a."""
    first, second = (np.sum(states.table.variogram[:, lag] * states.table.count, where=states.pure) for lag in (0, 1))
    memory = float(np.clip(second / first - 1, 0, 0.99)) if first > 0 else 0.0
    return (1 + memory**2) / (1 - memory**2)


def _in_quiet_zones(samples: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """A mask of columns. Hops too fast to follow swell the variance near a rip, and averaging spares that part."""
    zone = np.arange(samples.shape[1]) * _ZONES // samples.shape[1]
    counts = np.bincount(zone, samples.sum(axis=0))
    variances = np.bincount(zone, np.sum(samples * variance, axis=0, where=samples > 0)) / np.maximum(counts, 1)
    filled = counts > counts.max() / 20
    if not filled.any():
        return filled[zone]
    by_chance = 5 * np.sqrt(2 / np.maximum(counts, 1))
    return (filled & (variances <= (_QUIET + by_chance) * np.quantile(variances[filled], 0.25)))[zone]


def _slope_error(states: States, shares: np.ndarray) -> float:
    """The error of the branches' slopes, summed with these `shares`, with room for a slightly wrong curve.

    A sluggish bead's columns are not independent, so the scatter between pulls counts where it says more.
    """
    table = states.table
    if_independent, by_pull = 0.0, np.zeros(len(table))
    for state, branch in enumerate(states.branches):
        own = states.pure & (states.state == state)
        share = (shares * own).sum(axis=0)
        weight = (own / states.noise**2).sum(axis=0)
        # The branch may have been fitted with other weights. Raising every force by one must raise it by one.
        gain = np.mean(branch.basis[branch.seen] @ (branch.response @ weight)) or 1.0
        response = share @ np.gradient(branch.basis, table.width, axis=0) @ branch.response / gain
        if_independent += response**2 @ weight
        by_pull += (states.weighted_residual * own) @ response
    between_pulls = by_pull @ by_pull if len(table) >= _FEWEST_FOR_SCATTER else 0.0
    return 1.2 * float(np.sqrt(max(if_independent, between_pulls)))


def sampling_variance(states: States) -> float:
    """The variance (kT^2) that a pull's work gains because the force between its samples is unknown.

    For noise of variance v that forgets itself at the rate x a sample, each step dz adds v (coth(x/2) - 2/x) dz^2.
    """
    table = states.table
    if not states.pure.any():
        return 0.0
    step = table.width / np.maximum(table.count, 1)
    # The variogram at a lag of n samples is v (1 - exp(-n x)), once the rise along the branch is taken off.
    first, second = (
        float(np.sum((table.variogram[:, i] - (states.slope * step * LAGS[i]) ** 2 / 2) * step, where=states.pure))
        for i in (0, 1)
    )
    if not first > 0:
        return 0.0
    memory = float(np.clip(second / first - 1, 1e-6, 0.999))
    rate = -np.log(memory)
    per_length = first / states.pure.sum() / (1 - memory) * (1 / np.tanh(rate / 2) - 2 / rate)
    return float(per_length * table.width * len(table.trap))
