"""Unfolding and folding rates against force, by maximum likelihood from the states along each pull.

The states are compared a fixed time t apart. With the rates ku and kf, a folded molecule is then unfolded with the
chance ku / (ku + kf) (1 - exp(-(ku + kf) t)), and the other way round. That counts a pull which never rips, allows
for hops that are missed in between, and holds at any loading rate.

    Bell 1978:                       ln k = ln k0 + f x
    Dudko, Hummer and Szabo 2006:    ln k = ln k0 + (1/nu - 1) ln u + G (1 - u^(1/nu)),  with u = 1 - nu f x / G
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from ..compiled import compiled
from .model import States

NU = 2 / 3  # a linear-cubic barrier
FEWEST_DEPARTURES = 5
_STEADY_COLUMNS = 15  # over which a clock's jitter is averaged
_LARGEST_STEP = math.exp(30)  # a rate times the lag
_SMALL_STEP = 1e-4  # for derivatives, of parameters that are scaled to about 1

LogRates = Callable[[np.ndarray], np.ndarray]
"""From rows of parameters to ln ku and ln kf (1/s) at each column, as (rows, 2, columns)."""


@dataclass(frozen=True)
class Observations:
    """How often each pull was in state 0 (folded) or 1 and then, `seconds` later, had stayed or left.

    Pulls of one kind share a row of `seconds` (kinds, columns). `pairs` (pulls, columns) holds 2 * state + left for the
    pair of moments centred on each column, or -1. Each moment is in `lag` pairs, which `counts` makes up for.
    """

    pairs: np.ndarray
    kinds: np.ndarray
    seconds: np.ndarray
    lag: int

    @classmethod
    def of(cls, states: States, folded: int, unfolded: int, kinds: np.ndarray, lag: int) -> "Observations":
        kinds = np.unique(kinds, return_inverse=True)[1]
        pairs = _pairs(states.state, states.table.force, states.table.sign, folded, unfolded, lag)
        return cls(pairs, kinds, lag * seconds_in_columns(states, kinds), lag)

    @cached_property
    def counts(self) -> np.ndarray:
        """(kinds, 4, columns), as if the pairs did not overlap."""
        kinds, columns = self.seconds.shape
        places = (self.pairs + (5 * self.kinds + 1)[:, None]) * columns + np.arange(columns)
        return np.bincount(places.ravel(), minlength=kinds * 5 * columns).reshape(kinds, 5, columns)[:, 1:] / self.lag

    def departures(self) -> np.ndarray:
        """The departures from the folded and from the unfolded state, as (2, columns)."""
        return self.counts.sum(axis=0)[[1, 3]]


@compiled
def _pairs(state: np.ndarray, force: np.ndarray, sign: np.ndarray, folded: int, unfolded: int, lag: int) -> np.ndarray:
    pairs = np.full(state.shape, -1)
    for pull in range(len(state)):
        for column in range(state.shape[1] - lag):
            lower, upper = state[pull, column], state[pull, column + lag]
            in_pair = lower in (folded, unfolded) and upper in (folded, unfolded)
            if in_pair and math.isfinite(force[pull, column] + force[pull, column + lag]):
                earlier = lower if sign[pull] > 0 else upper
                pairs[pull, column + lag // 2] = 2 * (earlier == unfolded) + (lower != upper)
    return pairs


@compiled
def _log_chances(log_rates: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four outcomes' log chances, as (kinds, 4, columns), and their slopes by ln ku and ln kf, as (2, ...)."""
    kinds, columns = seconds.shape
    log_chances, slopes = np.empty((kinds, 4, columns)), np.empty((2, kinds, 4, columns))
    steps, follows = np.empty(2), np.empty(2)
    for column in range(columns):
        rates = math.exp(min(log_rates[0, column], 700.0)), math.exp(min(log_rates[1, column], 700.0))
        for kind in range(kinds):
            for state in range(2):
                step = rates[state] * seconds[kind, column]
                steps[state] = min(max(step, 1 / _LARGEST_STEP), _LARGEST_STEP)
                follows[state] = steps[state] if steps[state] == step else 0.0  # d step / d ln k
            total = steps[0] + steps[1]
            mixed, unmixed = -math.expm1(-total), math.exp(-total)
            for state in range(2):
                leaves = steps[state] / total * mixed
                stays = (steps[1 - state] + steps[state] * unmixed) / total
                log_chances[kind, 2 * state, column] = math.log(stays)
                log_chances[kind, 2 * state + 1, column] = math.log(leaves)
                by_total = steps[state] / total * (unmixed - mixed / total)
                for rate in range(2):
                    rise = follows[rate] * (by_total + (mixed / total if rate == state else 0.0))  # of `leaves`
                    slopes[rate, kind, 2 * state, column] = -rise / stays
                    slopes[rate, kind, 2 * state + 1, column] = rise / leaves
    return log_chances, slopes


def seconds_in_columns(states: States, kinds: np.ndarray) -> np.ndarray:
    """The time that a pull of each kind spends in each column, as (kinds, columns)."""
    table = states.table
    present = np.isfinite(table.force)
    present[:, [0, -1]] = False  # the ends may hold a wait
    seconds = table.seconds * present
    seconds *= np.sign(seconds.sum(axis=1, keepdims=True))  # rows that were turned round have their clock reversed
    members = (kinds == np.arange(kinds.max() + 1)[:, None]).astype(float)
    time, visits = uniform_filter1d(np.array([members @ seconds, members @ present]), _STEADY_COLUMNS)
    return np.maximum(time / np.maximum(visits, 1e-9), 1e-15)


@dataclass(frozen=True)
class RateFit:
    """`influence` (pulls, parameters) is how far each pull moves the parameters, for a bootstrap of whole pulls."""

    parameters: np.ndarray
    log_likelihood: float
    influence: np.ndarray


def fit_rates(observations: Observations, log_rates: LogRates, guess: np.ndarray) -> RateFit | None:
    """The rate law's parameters of greatest likelihood, or None if the data do not fix them."""
    counts = observations.counts
    nudges = _SMALL_STEP * np.vstack([np.zeros(len(guess)), np.eye(len(guess)), -np.eye(len(guess))])

    def chances_and_slopes(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`_log_chances`, and the slopes of the log rates against the parameters, as (parameters, 2, columns)."""
        rates = log_rates(parameters + nudges)
        rate_slopes = (rates[1 : 1 + len(guess)] - rates[1 + len(guess) :]) / (2 * _SMALL_STEP)
        return *_log_chances(rates[0], observations.seconds), rate_slopes

    def misfit(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log likelihood, and its gradient."""
        log_chances, slopes, rate_slopes = chances_and_slopes(parameters)
        by_rate = np.einsum("koc,rkoc->rc", counts, slopes)
        return -float(np.vdot(counts, log_chances)), -np.einsum("arc,rc->a", rate_slopes, by_rate)

    found = minimize(misfit, guess, jac=True, method="BFGS", options={"gtol": 1e-2})
    log_chances, slopes, rate_slopes = chances_and_slopes(found.x)
    # Each outcome's score, as (parameters, kinds, 4, columns). Their outer product is the information.
    scores = rate_slopes[:, 0, None, None] * slopes[0] + rate_slopes[:, 1, None, None] * slopes[1]
    flat_scores = scores.reshape(len(guess), -1)
    visits = np.repeat(counts[:, ::2] + counts[:, 1::2], 2, axis=1)
    information = flat_scores * (visits * np.exp(log_chances)).ravel() @ flat_scores.T
    if not (np.isfinite(information).all() and np.linalg.cond(information) < 1e10):
        return None
    by_pull = _scores_by_pull(scores, observations.pairs, observations.kinds) / observations.lag
    return RateFit(found.x, -float(found.fun), (by_pull - by_pull.mean(axis=0)) @ np.linalg.inv(information))


@compiled
def _scores_by_pull(scores: np.ndarray, pairs: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Summed over the outcomes that each pull had, as (pulls, parameters)."""
    by_pull = np.zeros((len(pairs), len(scores)))
    for pull in range(len(pairs)):
        for column in range(pairs.shape[1]):
            for parameter in range(len(scores) if pairs[pull, column] >= 0 else 0):
                by_pull[pull, parameter] += scores[parameter, kinds[pull], pairs[pull, column], column]
    return by_pull


def dudko_hummer_szabo(force: np.ndarray, log_rate: float, distance: float, flatness: float) -> np.ndarray:
    """ln k at each force. `flatness` is 1 / G, so that zero gives Bell's law.

    Where the barrier is all but gone, the formula peaks and then falls to zero. The rate is held at that peak.
    """
    if abs(flatness) < 1e-9:
        return log_rate + force * distance
    u = np.maximum(1 - NU * force * distance * flatness, _u_at_peak(flatness))
    return log_rate + (1 / NU - 1) * np.log(u) + (1 - u ** (1 / NU)) / flatness


def barrier_is_gone(force: np.ndarray, distance: float, flatness: float) -> np.ndarray:
    """A mask of the forces that lie past the peak of `dudko_hummer_szabo`."""
    return 1 - NU * force * distance * flatness < _u_at_peak(flatness)


def _u_at_peak(flatness: float) -> float:
    """What is left of the barrier, G u^(1/nu), is 1 - nu there."""
    return max(((1 - NU) * max(flatness, 0.0)) ** NU, 1e-3)
