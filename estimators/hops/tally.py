"""What is kept of a fitted trace, and how well that gives its levels, shares and rates.

The sums add up from one stretch to the next. Times are in the hold's samples.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from .baseline import SLIGHT_DRIFT
from .fit import HopFit, rate_covariance
from .model import PIECES, HopModel

BATCHES = 32
GROUPS = 8  # of batches, for what changes slowly
_DRIFT_SIGMAS = 6  # standard errors of one group's level, which the span of all groups hardly reaches by chance
_FEWEST_EXPECTED = 3.0  # exits in a group, for it to be compared with the others


@dataclass(frozen=True)
class Batches:
    """Sums along time, by (batch, state). `sums` (batch, state, channel) over `weight` is each channel's level.

    The baseline is not in `sums`. It is `drift` (batch, channel) over the batch's whole weight, with a mean of zero.
    """

    time: np.ndarray
    exits: np.ndarray
    weight: np.ndarray
    sums: np.ndarray
    drift: np.ndarray

    def rebased(self, shift: np.ndarray) -> "Batches":
        """The same data, with each channel's `shift` moved from its baseline to its levels."""
        moved = self.weight[:, :, None] * shift
        return replace(self, sums=self.sums + moved, drift=self.drift - moved.sum(axis=1))

    def merged(self, most: int) -> "Batches":
        """These batches, with the shortest neighbours joined until there are no more than `most`."""
        starts, sizes = list(range(len(self.time))), self.time.sum(axis=1).tolist()
        while len(starts) > most:
            pair = int(np.argmin(np.add(sizes[:-1], sizes[1:])))
            sizes[pair : pair + 2] = [sizes[pair] + sizes[pair + 1]]
            del starts[pair + 1]
        return Batches(*(np.add.reduceat(getattr(self, field.name), starts) for field in fields(self)))

    def __add__(self, later: "Batches") -> "Batches":
        joined = (np.concatenate([getattr(self, field.name), getattr(later, field.name)]) for field in fields(self))
        return Batches(*joined).merged(BATCHES)


@dataclass(frozen=True)
class Tally:
    """The sufficient statistics of a hold. The fields from `variance` on are by state, times the state's weight."""

    batches: Batches
    links: np.ndarray  # transitions by (from, to)
    thinned_time: np.ndarray  # by (thinning, state)
    thinned_exits: np.ndarray
    information: np.ndarray  # by (thinning, state, state)
    variance: np.ndarray  # of the signal within a state
    level_variance: np.ndarray  # of a level, times its weight
    slow_correlation: np.ndarray  # the signal's correlation within a state, once the bead should have forgotten
    stride: np.ndarray

    @classmethod
    def of(cls, fit: HopFit, channels: np.ndarray, follows: np.ndarray, spacing: int) -> Self:
        """`channels` (channel, sample) go with the fitted series, whose samples are `spacing` of the hold's apart.

        A channel that `follows` relaxes after a hop as the signal does, and its levels are where it relaxes to.
        """
        best, model = fit.best, fit.model
        weights = best.posterior.weights
        values = np.nan_to_num(channels[:, :: best.stride].astype(float))
        baseline = np.broadcast_to(fit.baseline, channels.shape[1])[:: best.stride]
        response = _response_to(baseline, values, weights)
        values -= np.outer(response, baseline)
        starts = -(-np.arange(BATCHES) * len(weights) // BATCHES)
        now = np.array([weights[a:b].T @ values[:, a:b].T for a, b in _spans(starts, len(weights))])
        before = np.array([weights[a:b].T @ values[:, a - 1 : b - 1].T for a, b in _spans(starts, len(weights))])
        memory = np.outer(model.memory, follows)

        def by_batch(pieces: np.ndarray) -> np.ndarray:
            return pieces.reshape(BATCHES, PIECES // BATCHES, -1).sum(axis=1)

        weight = by_batch(best.posterior.moments[:, :, 0])
        total = weight.sum(axis=0)
        links = by_batch(best.posterior.counts).reshape(BATCHES, len(total), -1) * (1 - np.eye(len(total)))
        sums = (now - memory * before) / (1 - memory)
        sums -= follows * _jump_bias(sums, total, links, model)
        drift = np.outer(np.add.reduceat(weights.sum(axis=1) * baseline, starts), response)
        batches = Batches(by_batch(best.time) * spacing, by_batch(best.exits), weight, sums, drift)
        return cls(
            batches.rebased(drift.sum(axis=0) / (total.sum() + 1e-9)),
            links=links.sum(axis=0),
            thinned_time=np.array([each.time.sum(axis=0) for each in fit.fits]) * spacing,
            thinned_exits=np.array([each.exits.sum(axis=0) for each in fit.fits]),
            information=np.array([each.information for each in fit.fits]),
            variance=total * model.spread**2,
            level_variance=total * (model.width / (1 - model.memory)) ** 2,
            slow_correlation=total * fit.slow_correlation,
            stride=total * best.stride * spacing,
        )

    def __add__(self, later: "Tally") -> "Tally":
        """What the levels of the two differ by in common goes to the baseline."""
        offset, share = (
            self.offset_to(later),
            later.batches.time.sum() / (self.batches.time.sum() + later.batches.time.sum()),
        )
        batches = self.batches.rebased(share * offset) + later.batches.rebased((share - 1) * offset)
        return Tally(batches, *(getattr(self, field.name) + getattr(later, field.name) for field in fields(self)[1:]))

    def offset_to(self, other: "Tally") -> np.ndarray:
        """By channel, how far the levels of `other` lie above these, in the states that both have visited."""
        shared = self.weight * other.weight / (self.weight + other.weight)
        return shared @ (other.levels - self.levels) / (shared.sum() + 1e-3)

    def baseline(self, channel: int) -> np.ndarray:
        """The shift of all of a channel's levels that was followed, by batch."""
        return self._by_batch(self.batches.drift[:, channel])

    def course(self, channel: int) -> np.ndarray:
        """The mean of a channel's levels as each batch shows it, with the baseline and the noise."""
        batches, levels = self.batches, self.levels[:, channel]
        excess = (batches.sums[:, :, channel] - batches.weight * levels).sum(axis=1) + batches.drift[:, channel]
        return self._by_batch(excess) + levels[self.weight > 1].mean()

    def drifts(self, channel: int) -> bool:
        """Whether the fitted `channel` has a baseline that matters beside its smallest step."""
        return bool(np.ptp(self.baseline(channel)) > 0.8 * SLIGHT_DRIFT * np.diff(self.levels[:, channel]).min())

    def _by_batch(self, sums: np.ndarray) -> np.ndarray:
        """Means from weighted sums. A batch with hardly a sample takes after its neighbours."""
        weight = self.batches.weight.sum(axis=1)
        (filled,) = (weight >= 0.1 * weight.mean()).nonzero()
        return np.interp(np.arange(len(weight)), filled, sums[filled] / (weight[filled] + 1e-9))

    @property
    def weight(self) -> np.ndarray:
        return self.batches.weight.sum(axis=0) + 1e-9

    @property
    def levels(self) -> np.ndarray:
        """The mean of each channel in each state at the mean baseline, by (state, channel)."""
        return self.batches.sums.sum(axis=0) / self.weight[:, None]

    @property
    def shares(self) -> np.ndarray:
        return self.thinned_time[0] / self.thinned_time[0].sum()

    @property
    def visits(self) -> np.ndarray:
        """How often each state was left."""
        return self.thinned_exits[0]


def _spans(starts: np.ndarray, length: int) -> list[tuple[int, int]]:
    """Each batch's first sample and end. The very first is left out, since it has none before it."""
    return list(zip(starts.clip(min=1).tolist(), [*starts[1:].tolist(), length], strict=True))


def _jump_bias(sums: np.ndarray, weight: np.ndarray, links: np.ndarray, model: HopModel) -> np.ndarray:
    """The part of `sums` that abrupt hops put there. It is linear in the levels, which are solved for first."""
    gain = model.abruptness * model.memory / (1 - model.memory)
    arrivals = links.transpose(0, 2, 1)  # by (batch, to, from)
    excess = gain[:, None] * (arrivals.sum(axis=2, keepdims=True) * np.eye(len(gain)) - arrivals)
    return excess @ np.linalg.solve(np.diag(weight + 1e-9) + excess.sum(axis=0), sums.sum(axis=0))


def _response_to(baseline: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How far each channel moves with the signal's baseline, by regression within the states."""
    if not baseline.any():
        return np.zeros(len(values))
    means = baseline @ weights / (weights.sum(axis=0) + 1e-9)
    within = baseline * weights.sum(axis=1) - weights @ means
    return values @ within / (baseline @ within + 1e-300)


def level_drift(tally: Tally, channel: int) -> float:
    """The span of the shift that all levels of the fitted `channel` share beyond the baseline, or 0 if noise."""
    groups = tally.batches.merged(GROUPS)
    weight = groups.weight.sum(axis=1)
    excess = (groups.sums[:, :, channel] - groups.weight * tally.levels[:, channel]).sum(axis=1)
    filled = weight > 0.1 * weight.max()
    error = np.sqrt(tally.level_variance.sum() / tally.weight.sum() / weight[filled].min())
    span = float(np.ptp(excess[filled] / weight[filled]))
    return span if span > _DRIFT_SIGMAS * error else 0.0


def level_errors(tally: Tally, channel: int) -> np.ndarray:
    """Each level's standard error, from its scatter over time."""
    groups = tally.batches.merged(GROUPS)
    excess = groups.sums[:, :, channel] - groups.weight * tally.levels[:, channel]
    return np.sqrt((excess**2).sum(axis=0) * GROUPS / (GROUPS - 1)) / tally.weight


def overdispersion(tally: Tally, channel: int) -> np.ndarray:
    """By state, how many times more its exits vary over time than chance allows; 1 unless that is beyond doubt.

    A rate may rise or fall with the baseline of the fitted `channel`, since the force does.
    """
    batches = tally.batches
    if tally.drifts(channel):
        batches = replace(batches, time=_exposure(batches, tally.baseline(channel)))
    groups = batches.merged(GROUPS)
    expected = groups.time * tally.visits / (tally.thinned_time[0] + 1e-9)
    counted = expected >= _FEWEST_EXPECTED
    # Square roots of counts have a variance of 1/4 whatever their mean.
    misfit = np.sum(4 * (np.sqrt(groups.exits + 3 / 8) - np.sqrt(expected + 3 / 8)) ** 2, axis=0, where=counted)
    freedom = np.maximum(counted.sum(axis=0) - 1, 1)
    return np.where(misfit > chdtri(freedom, 0.002), misfit / freedom, 1.0)


def _exposure(batches: Batches, baseline: np.ndarray) -> np.ndarray:
    """Each state's time, shared among the batches as its exits are if their rate is exponential in `baseline`."""
    factors = np.exp(np.outer(np.linspace(-10, 10, 201), baseline / np.ptp(baseline)))
    exposure = factors[:, :, None] * (batches.time + 1e-9)  # by (slope, batch, state)
    exposure /= exposure.sum(axis=1, keepdims=True)
    likeliest = (batches.exits * np.log(exposure)).sum(axis=1).argmax(axis=0)
    return exposure[likeliest, :, np.arange(len(likeliest))].T * batches.time.sum(axis=0)


def resampled_rates(
    tally: Tally, channel: int, rng: np.random.Generator, resamples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Errors of the exit rates' logarithms and of the shares' log odds, each by (resample, state)."""
    states = len(tally.visits)
    covariance = rate_covariance(tally.information[0])
    # No fit knows a rate better than a count of every visit would.
    inflation = np.maximum(1, 1 / (np.diag(covariance) * (tally.visits + 0.05))) * overdispersion(tally, channel)
    errors = standard_draws(rng, resamples, states) @ np.linalg.cholesky(covariance).T * np.sqrt(inflation)

    rates = (tally.visits + 0.5) / (tally.thinned_time[0] + 1) * np.exp(errors.clip(-10, 10))
    branching = rng.gamma(tally.links + 1e-3, size=(resamples, states, states)) + 1e-9
    branching *= 1 - np.eye(states)
    branching /= branching.sum(axis=2, keepdims=True)
    # The long-run share of the visits solves v (B - 1) = 0 with a sum of 1.
    balance = branching.transpose(0, 2, 1) - np.eye(states) + 1
    shares = np.linalg.solve(balance, np.ones((resamples, states, 1)))[..., 0].clip(min=1e-12) / rates
    others = shares @ (1 - np.eye(states))
    log_odds = np.log(shares / others)
    return errors, log_odds - log_odds.mean(axis=0)


def standard_draws(rng: np.random.Generator, resamples: int, columns: int) -> np.ndarray:
    """Normal draws whose columns are exactly uncorrelated, with a variance of exactly 1."""
    draws = rng.standard_normal((resamples, columns))
    return np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(resamples - 1)
