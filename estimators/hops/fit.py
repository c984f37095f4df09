"""A stretch of trace, fitted at the sampling interval where its lifetimes stop depending on the interval."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from .model import OUTLIER_WIDTHS, HopModel, Posterior, Series, baum_welch, rate_information

THINNINGS = (1, 2, 4)
_ROUNDS = 15
_LEAST_GAIN = 25.0  # in log-likelihood, over a single state
_LEAST_SEPARATION = 0.7  # of the spread within a state
_AMPLE_LIFETIME = 128  # samples; more add only to the cost
_SHORTEST_TO_THIN = 24  # samples in a lifetime
_SLIGHT_SHIFTS = 0.05, 0.15  # of a lifetime
FEWEST_SAMPLES = 500  # that a fit is given
_SMOOTHINGS = (3, 48)  # samples
_SMOOTHEST = 1.85  # the variogram at two lags over that at one, which is 1 + memory for a bead
_SPIKE_SIGMAS = 12.0  # standard deviations; a spike beyond them must not set the widths
_MOST_LOOKED_AT = 16384  # samples
_MEMORY_SPAN = 5  # relaxation times, after which the bead remembers nothing


@dataclass(frozen=True)
class StrideFit:
    """A model of every `stride`-th sample of a series that was scaled to unit variance."""

    stride: int
    series: Series
    model: HopModel
    posterior: Posterior

    @classmethod
    def of(cls, whole: Series, stride: int, start: HopModel, anchored: bool, rounds: int = _ROUNDS) -> "StrideFit":
        series = whole.thinned(stride)
        model, posterior = baum_welch(start, series, rounds, start if anchored else None)
        if np.any(np.diff(model.level) < 0):
            model, posterior = baum_welch(model.in_rising_order(), series, rounds=0)
        return cls(stride, series, model, posterior)

    @cached_property
    def time(self) -> np.ndarray:
        """The time spent, by (piece, state), in samples of the whole series."""
        return self.posterior.counts.sum(axis=2) * self.stride

    @cached_property
    def exits(self) -> np.ndarray:
        """The exits by (piece, state), with those that fell between samples."""
        counts = self.posterior.counts
        seen = counts.sum(axis=2) - np.diagonal(counts, axis1=1, axis2=2)
        return seen * self.model.exit_rates / (1 - np.diag(self.model.transition))

    @cached_property
    def information(self) -> np.ndarray:
        return rate_information(self.model, self.posterior)

    @property
    def shortest_lifetime(self) -> float:
        """The shortest mean lifetime, in samples at this stride."""
        return float(1 / self.model.exit_rates.max())

    @property
    def shows_states(self) -> bool:
        """Whether there is more to the series than one bead's noise: two distinct levels that outlast it."""
        model = self.model
        lasting = (1 / model.exit_rates > 1 + 2 * model.relaxation.min()) & (self.time.sum(axis=0) > 4 * self.stride)
        if lasting.sum() < 2 or np.ptp(model.level[lasting]) < _LEAST_SEPARATION * model.spread[lasting].mean():
            return False
        values, explained = self.series.values, self.posterior.weights.sum(axis=1)[1:] > 0.5
        (pp, px), (_, xx) = np.cov(values[:-1][explained], values[1:][explained])
        single_state = -explained.sum() / 2 * (np.log(max(xx - px * px / pp, 1e-12)) + 1)
        outliers = np.count_nonzero(np.isfinite(values[1:] + values[:-1]) & ~self.series.breaks[1:] & ~explained)
        of_outliers = -outliers * (OUTLIER_WIDTHS**2 / 2 + np.log(model.width.max()))
        return self.posterior.log_likelihood - of_outliers - single_state > _LEAST_GAIN


@dataclass(frozen=True)
class HopFit:
    """`fits` are at one, two and four times the chosen stride, of the series less `centre` and over `scale`.

    `baseline` was taken off the series first. It has a mean of zero, and is a single 0 where none was followed.
    """

    fits: list[StrideFit]
    centre: float
    scale: float
    baseline: np.ndarray = field(default_factory=lambda: np.zeros(()))

    @property
    def best(self) -> StrideFit:
        return self.fits[0]

    @property
    def model(self) -> HopModel:
        """The model of `best`, in the series' own unit."""
        return self.best.model.rescaled(self.scale, self.centre)

    @property
    def clarity(self) -> float:
        """How many spreads lie between the outermost levels."""
        return float(np.ptp(self.model.level) / self.model.spread.mean())

    @cached_property
    def slow_correlation(self) -> np.ndarray:
        """The series' correlation within each state, once the bead should have forgotten."""
        best = self.best
        lag = min(int(np.ceil(_MEMORY_SPAN * max(best.model.relaxation.min(), 1))), len(best.series.values) // 2)
        weights = best.posterior.weights
        residual = weights * (np.nan_to_num(best.series.values)[:, None] - best.model.level)
        pairs = np.einsum("ts,ts->s", weights[lag:], weights[:-lag]) + 1
        return np.einsum("ts,ts->s", residual[lag:], residual[:-lag]) / pairs / best.model.spread**2


def fit_hops(
    series: Series, states: int, guess: HopModel | None = None, anchored: bool = False, rough: bool = False
) -> HopFit | None:
    """The hidden Markov fit, or None where the series shows no states.

    `guess` is a model of the series at a stride of one. With `anchored` it is known to hold, so the states are kept
    even if the series never visits them. A `rough` fit is quick, and is not repeated at other strides.
    """
    known = series.values[np.isfinite(series.values)]
    if len(known) < FEWEST_SAMPLES or not known.std() > 1e-12 * np.abs(known).max():
        return None
    low, centre, high = np.quantile(known[:: max(1, len(known) // 8192)], [0.02, 0.5, 0.98]).tolist()
    scale = (high - low) / 4 or float(known.std())
    whole = Series(((series.values - centre) / scale).clip(-1e3, 1e3), series.breaks)
    first = _first_fit(
        whole, states, guess and guess.rescaled(1 / scale, -centre / scale), anchored, 2 if rough else _ROUNDS
    )
    return first and HopFit([first] if rough else _steadiest(whole, first), centre, scale)


def _first_fit(whole: Series, states: int, guess: HopModel | None, anchored: bool, rounds: int) -> StrideFit | None:
    finest = _finest_stride(whole.values)
    if guess is not None:
        fit = _refined(whole, guess, 1, finest, anchored, rounds)
        if anchored or fit.shows_states:
            return fit
    # A filter or the detector can hide at one stride what a coarser one shows.
    for stride in (finest, 8 * finest):
        if np.isfinite(whole.values[::stride]).sum() < FEWEST_SAMPLES:
            break
        rough = StrideFit.of(whole, stride, _best_start(whole.thinned(stride), states), anchored=False, rounds=1)
        if rough.shows_states and (fit := _refined(whole, rough.model, stride, stride, False, rounds)).shows_states:
            return fit
    return None


def _refined(whole: Series, start: HopModel, start_stride: int, stride: int, anchored: bool, rounds: int) -> StrideFit:
    """The fit at `stride`, or at a coarser one if the lifetimes are ample even there."""
    shortest = start_stride / start.exit_rates.max()
    while shortest > 2 * _AMPLE_LIFETIME * stride and _can_thin(whole, 2 * stride):
        stride *= 2
    return StrideFit.of(whole, stride, start.at_stride(stride / start_stride), anchored, rounds)


def _can_thin(whole: Series, stride: int) -> bool:
    return len(whole.values) // stride >= THINNINGS[-1] * FEWEST_SAMPLES


def _steadiest(whole: Series, first: StrideFit) -> list[StrideFit]:
    """Three fits in a row: the first whose lifetimes agree, or else those that agree best."""
    fits, shifts = [first], []
    while True:
        while len(fits) < len(shifts) + len(THINNINGS):
            fits.append(StrideFit.of(whole, 2 * fits[-1].stride, fits[-1].model.at_stride(2), anchored=True))
        trio = fits[len(shifts) :]
        shift, error = lifetime_shifts(
            np.array([fit.time.sum(axis=0) for fit in trio]),
            np.array([fit.exits.sum(axis=0) for fit in trio]),
            np.array([fit.information for fit in trio]),
        )
        # Thinning itself lengthens a lifetime, by up to about one of the new intervals.
        expected = np.clip(np.array(THINNINGS[1:])[:, None] / trio[0].shortest_lifetime, *_SLIGHT_SHIFTS)
        if np.all(np.abs(shift) < np.maximum(expected, 3 * error)):
            return trio
        shifts.append(np.abs(shift).max())
        if trio[-1].shortest_lifetime < _SHORTEST_TO_THIN / 2 or not _can_thin(whole, trio[1].stride):
            best = int(np.argmin(shifts))
            return fits[best : best + len(THINNINGS)]


def rate_covariance(information: np.ndarray) -> np.ndarray:
    """The covariance of the exit rates' logarithms. A state that was never left gets a large, finite variance."""
    return np.linalg.inv(information + 0.05 * np.eye(information.shape[-1]))


def lifetime_shifts(time: np.ndarray, exits: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each lifetime's logarithm moves with each thinning, and the standard error of that.

    The arguments have a row for each of `THINNINGS`. Thinning only loses information, so the variance of a shift
    is the difference of the two variances (Hausman 1978).
    """
    logarithm = np.log((time + 1e-9) / (exits + 1e-9))
    variance = np.diagonal(rate_covariance(information), axis1=1, axis2=2)
    return logarithm[1:] - logarithm[0], np.sqrt(np.maximum(variance[1:] - variance[0], 0.02 * variance[0]))


def _finest_stride(values: np.ndarray) -> int:
    """The first power of two at which neighbours differ enough to tell states apart, and a filter no longer shows."""

    def variogram(lag: int) -> float:
        step = max(1, len(values) // _MOST_LOOKED_AT)
        squares = np.sort((values[lag::step] - values[:-lag:step]) ** 2)  # NaN goes last
        return float(squares[: max(1, int(0.9 * np.isfinite(squares).sum()))].mean())  # the largest are hops

    stride = 1
    while len(values) // stride >= 8 * FEWEST_SAMPLES and not variogram(2 * stride) < _SMOOTHEST * variogram(stride):
        stride *= 2
    return stride


def _best_start(series: Series, states: int) -> HopModel:
    """The likeliest of several clusterings, after a few steps each. `series` has about unit variance."""
    known = series.values[np.isfinite(series.values)].clip(-_SPIKE_SIGMAS, _SPIKE_SIGMAS)
    lower, upper = np.minimum(known[:-1], known[1:]), np.maximum(known[:-1], known[1:])
    known, despiked = known[1:-1], known[2:].clip(lower[:-1], upper[:-1])  # the median of three
    shares = (np.arange(states) + 0.5) / states
    starts: list[HopModel] = []
    for window in _SMOOTHINGS:
        smooth = uniform_filter1d(despiked, window)
        low, high = np.quantile(smooth[::3], [0.0005, 0.9995])
        for centres in (np.quantile(smooth[::15], shares), np.linspace(low, high, states)):
            start = _from_clusters(known, smooth, centres)
            if not any(np.allclose(start.level, other.level, atol=0.05) for other in starts):
                starts.append(start)
    rounds = 0 if states == 2 else 4
    return max((baum_welch(start, series, rounds) for start in starts), key=lambda tried: tried[1].log_likelihood)[0]


def _from_clusters(values: np.ndarray, smooth: np.ndarray, centres: np.ndarray) -> HopModel:
    """Lloyd's clustering of the smoothed values, from these centres."""
    states, few = len(centres), smooth[:: max(1, len(smooth) // _MOST_LOOKED_AT)]
    for _ in range(12):
        label = np.searchsorted((centres[1:] + centres[:-1]) / 2, few)
        centres = np.sort((np.bincount(label, few, states) + centres) / (np.bincount(label, minlength=states) + 1))
    label = np.searchsorted((centres[1:] + centres[:-1]) / 2, smooth)
    counts = np.bincount(label[:-1] * states + label[1:], minlength=states**2).reshape(states, states) + 0.5
    counts += np.diag(counts.sum(axis=1))  # a threshold sees too many hops
    residual = values - centres[label]
    variance = max(float(residual @ residual) / len(residual), 1e-6)
    memory = float(np.clip(residual[1:] @ residual[:-1] / len(residual) / variance, 0, 0.95))
    width = np.sqrt(variance * (1 - memory**2))
    return HopModel(
        counts / counts.sum(axis=1, keepdims=True), centres, np.full(states, memory), np.full(states, width), 0.3
    )
