"""One hold's levels, shares and lifetimes, with their intervals and their history."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from ...estimators.hops.fit import lifetime_shifts
from ...estimators.hops.tally import Tally, level_drift, level_errors, overdispersion, resampled_rates
from ...protocol.estimate import Estimate, History, Verdict, known
from ...protocol.findings import Finding, FindingType
from ...protocol.protocols.hopping import HoppingState
from ...protocol.wording import say
from ..curve import Z95
from ..setup import RESAMPLES, Setup
from .hold import Hold
from .selection import nearest_steps, slow_motion

_FEWEST_VISITS = 10  # for a lifetime
_LARGEST_SHIFT = 0.2  # of a lifetime's logarithm, under thinning
# Half-widths that count as converged, for each kT of `target_precision`.
LIFETIME_PRECISION = 0.5  # of its logarithm
_LEVEL_PRECISION = 0.2  # of the step to the nearest level
_MOST_SLOW_MOTION = 0.12  # of the step
_LARGEST_LAG = 0.5  # kT

NO_CLOCK = FindingType(
    "no_clock",
    cause="missing_input",
    severity="warning",
    seen="The lifetimes are withheld.",
    fix="{reason} Give `sample_rate`.",
    asks_for=["sample_rate"],
    meaning="With no time base there are no lifetimes. Give the sample rate.",
)
TOO_FEW_VISITS = FindingType(
    "too_few_visits",
    cause="too_few_data",
    severity="info",
    seen="The lifetime of state {state} is withheld.",
    fix="{reason} Hold for longer.",
    meaning=f"A lifetime needs {_FEWEST_VISITS} visits to its state. Hold for longer.",
)
LIFETIME_UNSTABLE = FindingType(
    "lifetime_unstable",
    cause="slow_sampling",
    severity="warning",
    seen=TOO_FEW_VISITS.seen,
    fix="{reason} The visits may be too brief for the sample rate, or some states may be missing.",
    meaning="A lifetime depends on how often the signal is sampled. Sample faster, or try another number of `states`.",
)


class Withheld(NamedTuple):
    """Why a state gets no lifetime."""

    reason: str
    finding: Finding


@dataclass(frozen=True)
class HoldStates:
    """Arrays are by state, and errors are standard ones, in the analysis's units.

    `rate_errors` (resample, state) are those of the exit rates' logarithms, and `odds_errors` of the shares' log odds.
    `shifts` (thinning, state) is how far each lifetime's logarithm moves when the samples are thinned.
    """

    hold: Hold
    tally: Tally
    level_errors: np.ndarray
    rate_errors: np.ndarray
    odds_errors: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, hold: Hold, setup: Setup) -> Self:
        tally, channel = hold.tally, hold.names.index(hold.signal)
        assert tally
        rate_errors, odds_errors = resampled_rates(tally, channel, setup.rng(), RESAMPLES)
        shifts, _ = lifetime_shifts(tally.thinned_time, tally.thinned_exits, tally.information)
        noise = np.maximum(level_errors(tally, channel), np.sqrt(tally.level_variance) / tally.weight)
        # The samples that a hop leaves in doubt lie between two levels, and a drift that is left has no one true place.
        in_doubt = 1 + 3 * tally.level_variance / tally.weight / nearest_steps(hold) ** 2
        straddling = nearest_steps(hold) * in_doubt * tally.visits / tally.weight / 4
        errors = np.sqrt(noise**2 + straddling**2 + (level_drift(tally, channel) / 4) ** 2)
        return cls(hold, tally, errors, rate_errors, odds_errors, shifts)

    @property
    def levels(self) -> np.ndarray:
        return self.tally.levels[:, self.hold.names.index(self.hold.signal)]

    @property
    def log_lifetimes(self) -> np.ndarray:
        """The logarithms of the lifetimes in seconds, or NaN with no clock."""
        return np.log((self.tally.thinned_time[0] + 1e-9) * (self.hold.interval or np.nan) / (self.tally.visits + 1e-9))

    @property
    def is_unstable(self) -> np.ndarray:
        """Whether a state's lifetime moves when the samples are thinned."""
        return np.abs(self.shifts).max(axis=0) > _LARGEST_SHIFT

    @property
    def overdispersion(self) -> np.ndarray:
        return overdispersion(self.tally, self.hold.names.index(self.hold.signal))

    @property
    def is_mixed(self) -> np.ndarray:
        """Whether a state moves slowly within itself, as two states that were fitted as one do."""
        return slow_motion(self.hold) > _MOST_SLOW_MOTION

    @property
    def feedback_lag(self) -> float:
        """The energy (kT) by which the force, on average over a visit, still favours a return after a hop."""
        force = self.hold.levels("force")
        return float(np.ptp(force) * np.ptp(self.levels)) if self.hold.feedback and force is not None else 0.0

    @property
    def lags(self) -> bool:
        return self.feedback_lag > _LARGEST_LAG

    def withheld(self, state: int) -> Withheld | None:
        if self.hold.interval is None:
            reason = say("The run has neither a sample rate nor a time channel.")
            return Withheld(reason, NO_CLOCK(reason=reason))
        if (visits := self.tally.visits[state]) < _FEWEST_VISITS - 0.5:
            reason = say("It needs {needed} visits, and has {visits:.0f}.", needed=_FEWEST_VISITS, visits=visits)
            return Withheld(reason, TOO_FEW_VISITS(state=state, reason=reason))
        if self.is_unstable[state]:
            factor = np.exp(np.abs(self.shifts[:, state]).max())
            reason = say("It moves by a factor of {factor:.2f} when the samples are thinned.", factor=factor)
            return Withheld(reason, LIFETIME_UNSTABLE(state=state, reason=reason))
        return None

    def described(self, setup: Setup) -> list[HoppingState]:
        return [self._state(state, setup) for state in range(len(self.levels))]

    def _state(self, state: int, setup: Setup) -> HoppingState:
        tally, unit = self.tally, setup.kt if self.hold.signal == "force" else 1.0
        # Each of two states ends where the other begins, so a doubt about one is a doubt about both.
        doubted = (self.is_mixed | self.is_unstable)[slice(None) if len(self.levels) == 2 else state]
        at_best: Verdict = "provisional" if doubted.any() or self.lags else "converged"

        def estimate(value: float, error: float, tolerance: float, shown: Callable[..., np.ndarray]) -> Estimate:
            middle, low, high = known(shown(value + Z95 * error * np.array([0, -1, 1])))
            verdict = at_best if Z95 * error <= tolerance * setup.target else "provisional"
            return Estimate(value=middle, low=low, high=high, verdict=verdict)

        level_tolerance = _LEVEL_PRECISION * nearest_steps(self.hold)[state]
        odds = logit(tally.shares[state].clip(1e-12, 1 - 1e-12))
        withheld, lifetime = self.withheld(state), Estimate()
        if withheld is None:
            error = np.hypot(self.rate_errors[:, state].std(ddof=1), self.shifts[0, state] / Z95)
            lifetime = estimate(self.log_lifetimes[state], error, LIFETIME_PRECISION, np.exp)
        elif withheld.finding.code == LIFETIME_UNSTABLE.code:
            lifetime = Estimate(verdict="unreliable")
        return HoppingState(
            level=estimate(self.levels[state], self.level_errors[state], level_tolerance, lambda level: level * unit),
            share=estimate(odds, self.odds_errors[:, state].std(ddof=1), 1.0, expit),
            lifetime=lifetime,
            visits=round(float(tally.visits[state]), 1),
            spread=float(np.sqrt(tally.variance[state] / tally.weight[state]) * unit),
            thinned=known(np.exp(self.log_lifetimes[state] + np.append(0, self.shifts[:, state]))),
            withheld=withheld and str(withheld.reason),
        )


def history(states: HoldStates) -> History:
    """The free energy of the highest level less that of the lowest, at the hold's own conditions."""
    batches = states.tally.batches
    time, exits = batches.time.cumsum(axis=0), batches.exits.cumsum(axis=0)
    hops = np.minimum(exits[:, 0], exits[:, -1])
    begun = hops >= 1
    value = np.log(time[begun, 0] / time[begun, -1])
    error_now = (states.odds_errors[:, 0] - states.odds_errors[:, -1]).std(ddof=1) / (2 if time.shape[1] == 2 else 1)
    half = Z95 * error_now * np.sqrt(hops[-1] / hops[begun])
    x = time[begun].sum(axis=1).round().tolist()
    return History(amount="samples", x=x, value=known(value), low=known(value - half), high=known(value + half))
