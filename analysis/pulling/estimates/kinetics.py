"""Rates from pulls: their laws, the distances to the barrier, and the rate at coexistence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from ....estimators.medians import median
from ....estimators.states.model import States
from ....estimators.states.rates import (
    FEWEST_DEPARTURES,
    Observations,
    RateFit,
    barrier_is_gone,
    dudko_hummer_szabo,
    fit_rates,
    seconds_in_columns,
)
from ....protocol.estimate import Interval
from ....protocol.findings import Finding, FindingType
from ....protocol.protocols.pulling import BarrierFit, RateCurve, Rates
from ....protocol.wording import as_text
from ...curve import Z95
from ...molecule.folding import Kinetics
from ...resampled import Resampled
from ...setup import RESAMPLES, Setup
from .delta_f import student_95

_DEAD_TIME = 0.02  # s: the states are compared at least this far apart, if the pulls are slow enough
_SHORTEST_LAG, _LONGEST_LAG = 2, 4  # columns
_MOST_HOPS_PER_COLUMN = 0.1  # the chance of a hop within one column, above which the states are a blur
_MOST_CHANGE_WITH_LAG = 0.25  # the change in ln rate that doubling the lag may make, beyond chance
_FEW_OTHERS = 0.1  # of the changes of state: more than this through a third state, and two rates are not the story
_FARTHEST_EXTRAPOLATION = 3.0  # kT: how far a rate may be carried beyond the forces at which it was seen
_FEWEST_FOR_CURVATURE = 100  # unfoldings
_CURVATURE_GAIN = 2.71  # twice the gain in ln L at the 5% level, where Bell's law is the edge of the range
_MOST_WITHOUT_BARRIER = 0.03  # of the unfoldings: with more at forces that leave no barrier, its distance is biased
_BINS = 10
_LN_10 = np.log(10)
_NEVER = -60.0  # ln of a rate (1/s) that was never seen

RATES_WITHHELD = FindingType(
    "rates_withheld",
    cause="resolution",
    severity="info",
    seen="{reason}.",
    fix="No rate is given; holding the trap still, with the protocol hopping, follows faster hops.",
    meaning="The hops are too fast or too faint to count, or pass through other states. Measure the rates by hopping.",
)


@dataclass(frozen=True)
class Bell:
    """Bell's law for those of the two rates that were seen, with parameters scaled to be about 1.

    Each has two: ln k at the mean force of its departures, and the change in ln k over their spread.
    """

    forces: np.ndarray  # kT/nm, as (2, columns): the folded and the unfolded branch
    centres: np.ndarray
    spreads: np.ndarray
    seen: list[int]

    def log_rates(self, parameters: np.ndarray) -> np.ndarray:
        """ln k for one set of parameters or for rows of them, as (..., 2, columns)."""
        rates = np.full((*parameters.shape[:-1], *self.forces.shape), _NEVER)
        for number, state in enumerate(self.seen):
            level, change = parameters[..., 2 * number, None], parameters[..., 2 * number + 1, None]
            rates[..., state, :] = level + change * ((self.forces[state] - self.centres[state]) / self.spreads[state])
        return rates

    def law(self, state: int, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln k at zero force, and its slope against force (nm), for rows of parameters."""
        level, change = parameters[..., 2 * self.seen.index(state) :][..., :2].T
        slope = change / self.spreads[state]
        return level - slope * self.centres[state], slope


def describe_kinetics(
    states: States, pair: tuple[int, int], kinds: np.ndarray, setup: Setup
) -> tuple[Kinetics, Rates | None, list[Finding]]:
    """`pair` are the folded and the unfolded state. The pulls' clock must be in seconds."""
    changes = states.state[:, 1:] != states.state[:, :-1]
    in_pair = (states.state == pair[0]) | (states.state == pair[1])
    within_pair = in_pair[:, 1:] & in_pair[:, :-1]
    if np.count_nonzero(changes & ~within_pair) > _FEW_OTHERS * changes.sum():
        return _withheld("The molecule passes through other states, so two rates do not describe it")
    column_time = median(seconds_in_columns(states, np.zeros(len(kinds), int)))
    lag = int(np.clip(2 * np.ceil(_DEAD_TIME / column_time / 2), _SHORTEST_LAG, _LONGEST_LAG))
    observations = Observations.of(states, *pair, kinds, lag)
    forces = states.forces[list(pair)] + states.offset.mean()
    bell, fit = _fit_bell(observations, forces)
    if bell is None or fit is None:
        return Kinetics(), None, []

    weights = setup.rng().poisson(1.0, (RESAMPLES, len(fit.influence))) - 1
    parameters = fit.parameters + np.vstack([np.zeros(len(fit.parameters)), weights @ fit.influence])
    departures = observations.departures().sum(axis=1)
    multiplier = student_95(min(len(kinds), departures[bell.seen].min()) - 2)
    distances = {
        state: _resampled(sign * bell.law(state, parameters)[1], multiplier)
        for state, sign in ((0, 1), (1, -1))
        if state in bell.seen
    }
    thinned = fit_rates(Observations.of(states, *pair, kinds, 2 * lag), bell.log_rates, fit.parameters)
    moved = np.abs(thinned.parameters - fit.parameters)[::2] if thinned else np.array([np.inf])
    if (moved > _MOST_CHANGE_WITH_LAG + parameters[1:].std(axis=0)[::2]).any():
        return _withheld("The rates change when the data are thinned, so the hops are too fast or too faint to count")

    log_rate = None
    if len(bell.seen) == 2:
        branch_slopes = np.average(np.gradient(forces, states.table.trap, axis=1), 1, observations.departures())
        log_rate = _rate_at_coexistence(bell, parameters, branch_slopes, multiplier)
    kinetics = Kinetics(log_rate, distances.get(0), distances.get(1))
    if np.exp(bell.log_rates(fit.parameters).min(axis=0).max()) * column_time > _MOST_HOPS_PER_COLUMN:
        return _withheld("The molecule hops too fast for its hops to be counted at this speed")
    curves = [_curve(observations, bell, fit, state, setup) if state in bell.seen else None for state in (0, 1)]
    barrier = _fit_barrier(observations, bell, fit) if departures[0] >= _FEWEST_FOR_CURVATURE else None
    return kinetics, Rates(unfolding=curves[0], folding=curves[1], barrier=barrier), []


def _withheld(reason: str) -> tuple[Kinetics, None, list[Finding]]:
    return Kinetics(), None, [RATES_WITHHELD(reason=as_text(reason))]


def _resampled(values: np.ndarray, multiplier: float) -> Resampled:
    return Resampled(float(values[0]), values[1:], multiplier)


def _fit_bell(observations: Observations, forces: np.ndarray) -> tuple[Bell | None, RateFit | None]:
    departures, counts = observations.departures(), observations.counts
    seen = [state for state in (0, 1) if departures[state].sum() >= FEWEST_DEPARTURES]
    if not seen:
        return None, None
    centres, spreads, guess = np.zeros(2), np.ones(2), []
    for state in seen:
        centres[state] = np.average(forces[state], weights=departures[state])
        variance = np.average((forces[state] - centres[state]) ** 2, weights=departures[state])
        spreads[state] = max(np.sqrt(variance), np.abs(np.diff(forces[state])).mean())
        near = np.abs(forces[state] - centres[state]) < 1.5 * spreads[state]
        exposure = np.sum((counts[:, 2 * state : 2 * state + 2].sum(axis=1) * observations.seconds)[:, near])
        guess += [np.log(departures[state].sum() / max(exposure, 1e-15)), 1.0 if state == 0 else -1.0]
    if len(seen) == 1:  # the few hops the other way cannot be fitted, and must not count as impossible
        unseen = observations.pairs // 2 == 1 - seen[0]
        observations = replace(observations, pairs=np.where(unseen, -1, observations.pairs))
    bell = Bell(forces, centres, spreads, seen)
    return bell, fit_rates(observations, bell.log_rates, np.array(guess))


def _rate_at_coexistence(bell: Bell, parameters: np.ndarray, branch_slopes: np.ndarray, multiplier: float) -> Resampled:
    """Where the two laws cross, once each is corrected from a fixed trap to a constant force.

    In a trap the force changes on the way to the barrier. With the branch's slope k where it is left, the rate at
    constant force is the measured one times exp(k x^2 / 2).
    """
    levels, slopes = [], []
    for state, stiffness in enumerate(branch_slopes):
        level, slope = bell.law(state, parameters)
        levels.append(level + stiffness * slope**2 / 2)
        slopes.append(slope)
    crossing = (levels[1] - levels[0]) / (slopes[0] - slopes[1])
    log_rate = _resampled(levels[0] + slopes[0] * crossing, multiplier)
    carried = max((abs(crossing[0] - bell.centres[s]) - 2 * bell.spreads[s]) * abs(slopes[s][0]) for s in (0, 1))
    return replace(log_rate, at_best="provisional") if carried > _FARTHEST_EXTRAPOLATION else log_rate


def _curve(observations: Observations, bell: Bell, fit: RateFit, state: int, setup: Setup) -> RateCurve:
    """Departures over time in bins of force (Dudko, Hummer and Szabo 2008), beside the fitted law."""
    counts, force = observations.counts[:, 2 * state : 2 * state + 2], bell.forces[state]
    departures, exposure = counts[:, 1].sum(axis=0), np.sum((counts[:, 0] + counts[:, 1] / 2) * observations.seconds, 0)
    edges = np.linspace(force[departures > 0].min(), force[departures > 0].max() + 1e-9, _BINS + 1)
    bins = edges.searchsorted(force, side="right")  # the first and the last lie outside the edges
    left, time, moment = (np.bincount(bins, w, _BINS + 2)[1:-1] for w in (departures, exposure, exposure * force))
    left, time, moment = (values[left >= 1] for values in (left, time, moment))
    level, slope = bell.law(state, fit.parameters)
    return RateCurve(
        force=(moment / time * setup.kt).tolist(),
        rate=(left / time).tolist(),
        low=(gammaincinv(left, 0.025) / time).tolist(),
        high=(gammaincinv(left + 1, 0.975) / time).tolist(),
        fitted=np.exp(np.minimum(level + slope * moment / time, -_NEVER)).tolist(),
        departures=round(float(departures.sum())),
    )


def _fit_barrier(observations: Observations, bell: Bell, straight: RateFit) -> BarrierFit | None:
    """Dudko, Hummer and Szabo's law for unfolding, if the rates bend away from Bell's enough to fix the barrier."""
    centre, spread = bell.centres[0], bell.spreads[0]
    if len(bell.seen) == 1:
        observations = replace(observations, pairs=np.where(observations.pairs >= 2, -1, observations.pairs))
    unit = abs(straight.parameters[1]) / spread * abs(centre) + 1  # kT: the barrier is at least about this high

    def law(parameters: np.ndarray) -> tuple[float, float, float]:
        """ln k0, x and 1 / G. The first two parameters stay near Bell's, since they describe the rate at `centre`."""
        level, change, flatness = parameters[0], parameters[1], parameters[-1] / unit
        distance = change / spread
        return level - float(dudko_hummer_szabo(np.array(centre), 0.0, distance, flatness)), distance, flatness

    def log_rates(rows: np.ndarray) -> np.ndarray:
        rates = bell.log_rates(rows[:, :-1])
        rates[:, 0] = [dudko_hummer_szabo(bell.forces[0], *law(parameters)) for parameters in rows]
        return rates

    fit = fit_rates(observations, log_rates, np.append(straight.parameters, 0.1))
    if fit is None or fit.parameters[-1] <= 0 or 2 * (fit.log_likelihood - straight.log_likelihood) < _CURVATURE_GAIN:
        return None
    values, unfoldings = np.array(law(fit.parameters)), observations.departures()[0]
    if unfoldings @ barrier_is_gone(bell.forces[0], *values[1:]) > _MOST_WITHOUT_BARRIER * unfoldings.sum():
        return None
    gradients = np.array(
        [np.array(law(fit.parameters + nudge)) - values for nudge in 1e-5 * np.eye(len(fit.parameters))]
    )
    half = Z95 * np.sqrt(np.sum((fit.influence @ gradients / 1e-5) ** 2, axis=0))
    if half[2] >= values[2]:  # the barrier has no upper bound
        return None
    (log_rate, distance, flatness), lows, highs = values, values - half, values + half
    return BarrierFit(
        height=Interval(value=1 / flatness, low=1 / highs[2], high=1 / lows[2]),
        distance=Interval(value=distance, low=lows[1], high=highs[1]),
        log10_rate=Interval(value=log_rate / _LN_10, low=lows[0] / _LN_10, high=highs[0] / _LN_10),
    )
