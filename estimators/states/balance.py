"""The force's scale from detailed balance, which needs neither the stiffness nor the bead's own noise.

At a trap position z, ln(unfolding rate / folding rate) rises by (F_folded - F_unfolded) dz / kT. The rates are
counted, so if the force reads s times too high, the measured rise is 1 / s of what the branches predict.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .model import States

_FEWEST_HOPS = 15  # each way
_BIN = 0.25  # kT of predicted rise
_MISSED_HOPS = 0.05  # the relative error that hops too brief to see may leave
_MOST_NEWTON_STEPS = 30


@dataclass(frozen=True)
class DetailedBalance:
    """`slope` is the measured rise over the predicted one, and `error` its standard error."""

    slope: float
    error: float


def detailed_balance(states: States) -> DetailedBalance | None:
    """The balance of the two neighbouring states that trade most often; None if they do so too rarely."""
    table = states.table
    before, after = states.state[:, :-1], states.state[:, 1:]
    longer = np.where(table.sign[:, None] > 0, after - before, before - after)  # in the order of time
    shorter_state = np.minimum(before, after)
    hops = np.bincount(shorter_state[np.abs(longer) == 1])
    if not hops.size:
        return None
    folded = int(hops.argmax())
    gap = states.forces[folded] - states.forces[folded + 1]
    predicted = np.cumsum(gap) * table.width
    if not 0 < np.ptp(predicted) < 1e4:
        return None
    bins = ((predicted - predicted.min()) / _BIN).astype(np.intp)

    def by_bin(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins[: values.shape[1]], values.sum(axis=0), bins.max() + 1)

    unfoldings, foldings = (by_bin((longer == step) & (shorter_state == folded)) for step in (1, -1))
    # Where the mean force lies between the branches says how the time was shared, even between hops too brief to see.
    samples = table.count * ((states.state == folded) | (states.state == folded + 1))
    below = np.nan_to_num(states.forces[folded] + states.offset[:, None] - table.force)
    unfolded_share = np.divide(below, gap, out=np.zeros_like(below), where=gap != 0)
    time_folded = np.maximum(by_bin(samples * (1 - unfolded_share)), by_bin(samples * (states.state == folded)) / 2)
    time_unfolded = np.maximum(by_bin(samples * unfolded_share), by_bin(samples * (states.state != folded)) / 2)

    used = (unfoldings + foldings > 0) & (time_folded > 0) & (time_unfolded > 0)
    if min(unfoldings[used].sum(), foldings[used].sum()) < _FEWEST_HOPS:
        return None
    rise = (by_bin(predicted[None]) / np.maximum(np.bincount(bins), 1))[used]
    return _fit_slope(rise, np.log(time_folded[used] / time_unfolded[used]), unfoldings[used], foldings[used])


def _fit_slope(
    rise: np.ndarray, log_times: np.ndarray, unfoldings: np.ndarray, foldings: np.ndarray
) -> DetailedBalance | None:
    """A hop is an unfolding with the odds (time folded / time unfolded) exp(constant + slope * rise)."""
    hops = unfoldings + foldings
    design = np.column_stack([np.ones(len(rise)), rise - np.average(rise, weights=hops)])
    root = np.sqrt(hops)
    start = np.log((unfoldings + 0.5) / (foldings + 0.5)) - log_times
    found = fit_logistic(design, unfoldings, hops, log_times, np.linalg.lstsq(design * root[:, None], start * root)[0])
    return found and DetailedBalance(found[0], float(np.hypot(found[1], _MISSED_HOPS * found[0])))


def fit_logistic(
    design: np.ndarray, successes: np.ndarray, trials: np.ndarray | int, offset: np.ndarray | float, guess: np.ndarray
) -> tuple[float, float] | None:
    """The slope of the log odds `offset + design @ (intercept, slope)` and its standard error, by Newton's method.

    None if the fit does not settle.
    """
    fit = guess
    for _ in range(_MOST_NEWTON_STEPS):
        chance = expit(offset + design @ fit)
        covariance = np.linalg.inv(design.T * (trials * chance * (1 - chance)) @ design + 1e-9 * np.eye(2))
        step = covariance @ design.T @ (successes - trials * chance)
        fit = fit + step
        if np.abs(step).max() < 1e-6:
            return float(fit[1]), float(np.sqrt(covariance[1, 1]))
    return None
