"""A hidden Markov model whose emissions are autoregressive, as a trapped bead's are. Times are in samples."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..compiled import NO_NUMBA, has_numba
from .forward_backward import forward_backward

PIECES = 256  # of a trace, for each of which the sums are kept apart
OUTLIER_WIDTHS = 6.0  # a sample this far from every state says nothing about any of them
_LEAST_TRANSITION = 1e-10  # a probability
_LONGEST_MEMORY = 0.999
_LEAST_WIDTH = 1e-3  # in a trace that is scaled to unit variance
_ANCHOR_SAMPLES = 20.0
_CONVERGED_GAIN = 0.01  # in log-likelihood; one standard error is worth 0.5
_LONGEST_SQUAREM_STEP = 30.0  # in steps of expectation and maximisation


class Series(NamedTuple):
    """Evenly spaced `values`, NaN where unknown. `breaks` marks each one that follows a gap of unknown length."""

    values: np.ndarray
    breaks: np.ndarray

    def thinned(self, stride: int) -> "Series":
        if stride == 1:
            return self
        breaks = np.diff(np.cumsum(self.breaks)[::stride], prepend=0) > 0
        return Series(np.ascontiguousarray(self.values[::stride]), breaks)


class Posterior(NamedTuple):
    """What a model makes of a series. The log-likelihood leaves out ln(2 pi) / 2 for each sample.

    `weights` (sample, state) are probabilities, zero for an unknown sample or an outlier. `counts` (piece, from, to)
    are expected transitions. `moments` (piece, state, 6) are the weighted sums of 1, p, x, pp, px and xx, where p is
    the sample before x. `jumps` (piece, 2) are the slope of the log-likelihood with `abruptness`, and its curvature.
    """

    log_likelihood: float
    weights: np.ndarray
    counts: np.ndarray
    moments: np.ndarray
    jumps: np.ndarray


@dataclass(frozen=True)
class HopModel:
    """In state s, x[t] is normal about level[s] + memory[s] (x[t-1] - level[s]), with deviation width[s].

    So after a hop the signal relaxes to its new level, as a bead does. Where the noise is not the bead's, the signal
    jumps instead: at a hop, x[t-1] is first moved by the share `abruptness` of the step.
    """

    transition: np.ndarray
    level: np.ndarray
    memory: np.ndarray
    width: np.ndarray
    abruptness: float = 0.0

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation within each state."""
        return self.width / np.sqrt(1 - self.memory**2)

    @property
    def relaxation(self) -> np.ndarray:
        """The bead's relaxation time in each state."""
        return -1 / np.log(self.memory.clip(min=1e-9))

    @property
    def exit_rates(self) -> np.ndarray:
        """The rate of leaving each state, by the transition matrix's logarithm, which allows for unseen visits."""
        values, vectors = np.linalg.eig(self.transition)
        logarithm = (vectors * np.log(np.abs(values).clip(min=1e-3))) @ np.linalg.pinv(vectors)
        return np.maximum(-np.diag(logarithm).real, -np.log(np.diag(self.transition)))

    def posterior(self, series: Series) -> Posterior:
        if not has_numba():  # a fit in plain Python would take hours
            raise ModuleNotFoundError(f"hopping runs need numba, and {NO_NUMBA}")
        emissions = tuple(self.level.tolist()), self.memory, self.width, float(self.abruptness), OUTLIER_WIDTHS
        return Posterior(*forward_backward(*series, self.transition, *emissions, PIECES))

    def at_stride(self, ratio: float) -> "HopModel":
        """A model of about the same molecule, with samples `ratio` times as far apart."""
        leaving = self.transition - np.diag(np.diag(self.transition))
        chance = leaving.sum(axis=1)
        leaving *= (np.minimum(chance * ratio, 0.4) / chance)[:, None]
        memory = self.memory.clip(min=0) ** ratio
        transition = leaving + np.diag(1 - leaving.sum(axis=1))
        return replace(self, transition=transition, memory=memory, width=self.spread * np.sqrt(1 - memory**2))

    def rescaled(self, factor: float, shift: float) -> "HopModel":
        """The model of the series `factor` x + `shift`."""
        return replace(self, level=self.level * factor + shift, width=self.width * factor)

    def in_rising_order(self) -> "HopModel":
        order = np.argsort(self.level)
        transition = self.transition[np.ix_(order, order)]
        return HopModel(transition, self.level[order], self.memory[order], self.width[order], self.abruptness)

    def as_vector(self) -> np.ndarray:
        emissions = self.level, self.memory, np.log(self.width), [self.abruptness]
        return np.concatenate([*emissions, np.log(self.transition).ravel()])

    @classmethod
    def from_vector(cls, vector: np.ndarray, states: int) -> Self:
        level, memory, log_width = vector[: 3 * states].reshape(3, states)
        transition = np.exp(vector[3 * states + 1 :].clip(np.log(_LEAST_TRANSITION), 0)).reshape(states, states)
        return cls(
            transition / transition.sum(axis=1, keepdims=True),
            level.copy(),
            memory.clip(-0.9, _LONGEST_MEMORY),
            np.exp(log_width.clip(np.log(_LEAST_WIDTH), 5)),
            float(vector[3 * states].clip(0, 1)),
        )


def m_step(posterior: Posterior, model: HopModel, anchor: HopModel) -> HopModel:
    """The M step: the likeliest model given a posterior. A few samples of `anchor` keep an empty state in place."""
    level, variance = anchor.level, anchor.spread**2
    square, lagged = level**2 + variance, level**2 + anchor.memory * variance
    imagined = _ANCHOR_SAMPLES * np.column_stack([np.ones_like(level), level, level, square, lagged, square])
    sums = posterior.moments.sum(axis=0) + imagined
    p, x, pp, px, xx = (sums[:, 1:] / sums[:, :1]).T
    memory = ((px - p * x) / np.maximum(pp - p * p, 1e-12)).clip(-0.9, _LONGEST_MEMORY)
    residual = xx - x * x - 2 * memory * (px - p * x) + memory**2 * (pp - p * p)
    counts = posterior.counts.sum(axis=0) + np.eye(len(level)) + anchor.transition
    transition = (counts / counts.sum(axis=1, keepdims=True)).clip(min=_LEAST_TRANSITION)
    slope, curvature = posterior.jumps.sum(axis=0)
    abruptness = float(np.clip(model.abruptness + slope / (curvature + 1), 0, 1))
    width = np.sqrt(residual.clip(min=_LEAST_WIDTH**2))
    return HopModel(transition, (x - memory * p) / (1 - memory), memory, width, abruptness)


def baum_welch(
    model: HopModel, series: Series, rounds: int, anchor: HopModel | None = None
) -> tuple[HopModel, Posterior]:
    """The model after Baum and Welch's steps, and its posterior. `series` has about unit variance.

    Each round takes two steps and extrapolates them by SQUAREM (Varadhan and Roland 2008).
    """
    posterior = model.posterior(series)
    for _ in range(rounds):
        once = m_step(posterior, model, anchor or model)
        if _expected_gain(posterior, model, once) < _CONVERGED_GAIN:
            break
        after_one = once.posterior(series)
        twice = m_step(after_one, once, anchor or once)
        if _expected_gain(after_one, once, twice) < _CONVERGED_GAIN:
            return once, after_one
        model = _squarem_step(model, once, twice)
        posterior = model.posterior(series)
        if not posterior.log_likelihood >= after_one.log_likelihood:
            model, posterior = twice, twice.posterior(series)
    return model, posterior


def _expected_gain(posterior: Posterior, model: HopModel, following: HopModel) -> float:
    """About how much log-likelihood the step to `following` gains, without a pass over the samples."""
    change = (following.as_vector() - model.as_vector()) ** 2
    samples, memory = posterior.moments[:, :, 0].sum(axis=0), model.memory
    curvatures = samples * ((1 - memory) / model.width) ** 2, samples / (1 - memory**2), 2 * samples
    return (
        float(change @ np.hstack([*curvatures, posterior.jumps[:, 1].sum(), posterior.counts.sum(axis=0).ravel()])) / 2
    )


def _squarem_step(model: HopModel, once: HopModel, twice: HopModel) -> HopModel:
    start, first = model.as_vector(), once.as_vector() - model.as_vector()
    bend = twice.as_vector() - once.as_vector() - first
    # Transitions that never happen head for zero without end, and must not set the length of the step.
    matters = np.append(
        np.ones(3 * len(model.level) + 1), twice.transition.ravel() > 1e-3 * _exit_probability(twice).min()
    )
    length = np.clip(
        np.linalg.norm(first * matters) / (np.linalg.norm(bend * matters) + 1e-12), 1, _LONGEST_SQUAREM_STEP
    )
    return HopModel.from_vector(start + 2 * length * first + length**2 * bend, len(model.level))


def _exit_probability(model: HopModel) -> np.ndarray:
    return 1 - np.diag(model.transition)


def rate_information(model: HopModel, posterior: Posterior) -> np.ndarray:
    """Fisher's information on the logarithms of the exit rates, with the emissions' parameters unknown.

    It is the sum over pieces of the outer product of their scores, so it allows for doubt about each sample's state.
    """
    states = len(model.level)
    time = posterior.counts.sum(axis=2)
    exits = time - np.diagonal(posterior.counts, axis1=1, axis2=2)
    w, p, x, pp, px, xx = np.moveaxis(posterior.moments, 2, 0)
    a, c = model.memory, model.level * (1 - model.memory)
    squares = xx - 2 * a * px + a * a * pp - 2 * c * (x - a * p) + c * c * w
    residual = x - a * p - c * w
    emission = np.hstack([residual, px - a * pp - c * p - model.level * residual, squares - w * model.width**2])
    emission = np.hstack([emission, posterior.jumps[:, :1]])
    emission /= np.linalg.norm(emission, axis=0) + 1e-300
    score = exits - _exit_probability(model) * time  # for the log odds of leaving
    score -= emission @ np.linalg.lstsq(emission, score, rcond=1e-6)[0]
    information = score.T @ score * PIECES / (PIECES - 4 * states)

    slopes = np.empty((states, states))
    for state in range(states):
        transition = model.transition.copy()
        transition[state, state] *= np.exp(-1e-3)
        nudged = replace(model, transition=transition / transition.sum(axis=1, keepdims=True))
        slopes[:, state] = np.log(nudged.exit_rates / model.exit_rates) / 1e-3
    inverse = np.linalg.pinv(slopes)
    return inverse.T @ information @ inverse
