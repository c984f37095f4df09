"""States whose levels move together: the hidden Markov model and its baseline, fitted in turn.

Given the states, each knot's mean residual is a noisy reading of the baseline, which is a line plus a random walk.
Given the baseline, the states are those of the series less it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..drift import FEWEST_READINGS, follow_drift
from .fit import FEWEST_SAMPLES, HopFit, fit_hops
from .model import PIECES, HopModel, Series

SLIGHT_DRIFT = 0.05  # of the smallest step; a baseline that spans less changes no sample's state
_KNOTS = PIECES // 2
_ROUNDS = 6
_SETTLED = 0.03  # of the smallest step, by which a further round would move the baseline
_USUAL_MOVE, _LARGEST_MOVE = 0.1, 0.3  # of the smallest step, from knot to knot; a faster move may be a hop
_LITTLE_SLOW_MOTION = 0.12  # of the smallest step, with which no other start is tried
_FAINT = 1.5  # spreads between the outermost levels; closer states may have been cut from the drift itself
_HEIGHTS = 200  # of the baseline, among which the first guess chooses
_WINDOWS = 16  # in each of which an outermost state is hoped to be visited
_SMOOTHING = 8  # samples


def fit_moving_hops(
    series: Series, states: int, guess: HopModel | None = None, anchored: bool = False
) -> HopFit | None:
    """As `fit_hops`, with a baseline wherever the series shows one that can be followed."""
    if np.isfinite(series.values).sum() < FEWEST_SAMPLES:
        return None
    still = fit_hops(series, states, guess, anchored)
    if still and still.clarity > _FAINT:
        drift = np.ptp(_next_baseline(still, len(series.values)))
        if drift < SLIGHT_DRIFT * _smallest_step(still.model):
            return still
    best = still
    for model in _starts(series, states, guess, still, anchored):
        fit = _fit_in_turn(series, model, anchored)
        if fit and (best is None or _slow_motion(fit) < _slow_motion(best) or fit.clarity > 2 * best.clarity):
            best = fit
        if fit and _slow_motion(fit) < _LITTLE_SLOW_MOTION:
            break
    return best


def _smallest_step(model: HopModel) -> float:
    return float(np.diff(model.level).min()) + 1e-30


def _slow_motion(fit: HopFit) -> float:
    """The deviation within the states that outlasts the bead's noise, as a share of the smallest step."""
    variance = np.average(fit.slow_correlation * fit.model.spread**2, weights=fit.best.time.sum(axis=0) + 1e-9)
    return float(np.sqrt(max(variance, 0))) / _smallest_step(fit.model)


def _starts(
    series: Series, states: int, guess: HopModel | None, still: HopFit | None, anchored: bool
) -> Iterator[HopModel]:
    """Models at a stride of one, whose steps may be right although the baseline is not yet known."""
    if guess:
        yield guess
    if anchored:
        return
    if still:
        yield still.model.at_stride(1 / still.best.stride)
    for envelope in _envelopes(series.values):
        if fit := fit_hops(series._replace(values=series.values - envelope), states, rough=True):
            yield fit.model.at_stride(1 / fit.best.stride)


def _envelopes(values: np.ndarray) -> Iterator[np.ndarray]:
    """The upper and the lower edge of the trace, which move with the baseline whatever the states' shares."""
    (known,) = np.isfinite(values).nonzero()
    windows = np.array_split(uniform_filter1d(values[known], _SMOOTHING), _WINDOWS)
    middles = [part.mean() for part in np.array_split(known, _WINDOWS)]
    for edge in np.array([np.quantile(window, [0.98, 0.02]) for window in windows]).T:
        if np.ptp(edge) > SLIGHT_DRIFT * np.ptp(windows[0]):
            yield np.interp(np.arange(len(values)), middles, edge - edge.mean())


def _fit_in_turn(series: Series, model: HopModel, anchored: bool) -> HopFit | None:
    """None where the states vanish once the baseline is taken off, or the baseline is as sudden as a hop."""

    def fit_less(baseline: np.ndarray, model: HopModel, rough: bool) -> HopFit | None:
        centred, start = baseline - baseline.mean(), model.rescaled(1, baseline.mean())
        fit = fit_hops(series._replace(values=series.values - centred), len(model.level), start, anchored, rough)
        return fit and replace(fit, baseline=centred)

    baseline = _likeliest_heights(series.values, model, anchored)
    for _ in range(_ROUNDS):
        if (fit := fit_less(baseline, model, rough=True)) is None:
            return None
        model, baseline = fit.model.at_stride(1 / fit.best.stride), _next_baseline(fit, len(baseline))
        if np.ptp(baseline - fit.baseline) < _SETTLED * _smallest_step(model):
            break
    moves = np.abs(np.diff(baseline[:: max(1, len(baseline) // _KNOTS)])) / _smallest_step(model)
    if moves.max() > _LARGEST_MOVE or np.sqrt(np.mean(moves**2)) > _USUAL_MOVE:
        return None
    return fit_less(baseline, model, rough=False)


def _likeliest_heights(values: np.ndarray, model: HopModel, anchored: bool) -> np.ndarray:
    """A first baseline, by Viterbi's algorithm over its heights. If `anchored`, it begins near zero.

    The samples around a knot lie in one state or in a mixture. Only a mixture fixes the height, and the cost of a move
    carries that height through the long visits.
    """
    (known,) = np.isfinite(values).nonzero()
    low, high = np.quantile(values[known], [0.001, 0.999])
    edges = np.linspace(low, high, _HEIGHTS + 1)
    heights = np.linspace(low - model.level[-1], high - model.level[0], _HEIGHTS)
    bins = np.searchsorted(edges[1:-1], values[known])
    counts = np.bincount(known * _KNOTS // len(values) * _HEIGHTS + bins, minlength=_KNOTS * _HEIGHTS)

    spread = np.hypot(model.spread, heights[1] - heights[0])
    misses = ((edges[1:] + edges[:-1])[:, None, None] / 2 - heights[:, None] - model.level) / spread
    density = (np.exp(-(misses**2) / 2) + 1e-4) / spread  # by (bin, height, state)
    mixed = density.mean(axis=2, keepdims=True)
    mixtures = np.log(np.concatenate([0.98 * density + 0.02 * mixed, mixed], axis=2))
    memory = float(model.memory.clip(min=0).mean())
    scores = np.tensordot(counts.reshape(_KNOTS, _HEIGHTS), mixtures, 1).max(axis=2)
    # A knot counts for a few samples at most, or a poor model would gain more from a jump than the jump costs.
    scores *= min((1 - memory) / (1 + memory), 16 * _KNOTS / len(known))

    usual = _USUAL_MOVE * _smallest_step(model) + heights[1] - heights[0]
    cost = ((heights[:, None] - heights) / usual) ** 2
    total, origins = -((heights / usual) ** 2) * anchored, []
    for score in scores:
        reached = total - cost
        origins.append(reached.argmax(axis=1))
        total = reached.max(axis=1) + score
    path = [int(total.argmax())]
    for origin in origins[:0:-1]:
        path.append(int(origin[path[-1]]))
    return _between_knots(np.arange(_KNOTS), uniform_filter1d(heights[path[::-1]], 3), len(values))


def _next_baseline(fit: HopFit, length: int) -> np.ndarray:
    """The baseline at each of `length` samples, given the fit's states. It is zero unless a drift is beyond doubt."""
    model, moments = fit.best.model, fit.best.posterior.moments
    weight, before, now = np.moveaxis(moments.reshape(_KNOTS, -1, *moments.shape[1:]).sum(axis=1), 2, 0)[:3]
    residual = now - model.memory * before - (1 - model.memory) * model.level * weight
    gain = (1 - model.memory) / model.width**2
    by_state = weight * gain * (1 - model.memory)
    information = by_state.sum(axis=1)
    (knots,) = (information > 0.05 * information.mean()).nonzero()
    if len(knots) < FEWEST_READINGS + 2 * len(model.level):
        return np.zeros(length)
    readings = fit.scale * (residual @ gain)[knots] / information[knots]
    if np.ndim(fit.baseline):
        readings += np.array([part.mean() for part in np.array_split(fit.baseline, _KNOTS)])[knots]
    # The states' shares are covariates, so that an error in a step is not taken for a move of the baseline.
    shares = (by_state[knots] / information[knots, None])[:, 1:]
    drift = follow_drift(readings, knots.astype(float), 1 / information[knots], shares[:, np.ptp(shares, axis=0) > 0.1])
    return _between_knots(knots, drift.path, length) + readings.mean()


def _between_knots(knots: np.ndarray, heights: np.ndarray, length: int) -> np.ndarray:
    return np.interp(np.arange(length), (knots + 0.5) * length / _KNOTS, heights)
