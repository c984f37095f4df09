"""One hold's levels, shares and lifetimes, with their intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from ...estimators.hops.fit import lifetime_shifts
from ...estimators.hops.tally import Tally
from ...estimators.hops.uncertainty import drift_of, level_errors, resampled_rates
from ...protocol.estimate import Estimate, Verdict, known
from ...protocol.protocols.hopping import HoppingState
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
        rate_errors, odds_errors = resampled_rates(tally, setup.rng(), RESAMPLES)
        shifts, _ = lifetime_shifts(tally.thinned_time, tally.thinned_exits, tally.information)
        noise = np.maximum(level_errors(tally, channel), np.sqrt(tally.level_variance) / tally.weight)
        # The samples that a hop leaves in doubt lie between two levels, and a moving baseline has no one true place.
        in_doubt = 1 + 3 * tally.level_variance / tally.weight / nearest_steps(hold) ** 2
        straddling = nearest_steps(hold) * in_doubt * tally.visits / tally.weight / 4
        errors = np.sqrt(noise**2 + straddling**2 + (drift_of(tally, channel).clear_span / 4) ** 2)
        return cls(hold, tally, errors, rate_errors, odds_errors, shifts)

    @property
    def levels(self) -> np.ndarray:
        return self.tally.levels[:, self.hold.names.index(self.hold.signal)]

    @property
    def log_lifetimes(self) -> np.ndarray:
        """In seconds; NaN with no clock."""
        return np.log((self.tally.thinned_time[0] + 1e-9) * (self.hold.interval or np.nan) / (self.tally.visits + 1e-9))

    @property
    def moves(self) -> np.ndarray:
        return np.abs(self.shifts).max(axis=0) > _LARGEST_SHIFT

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

    def withheld(self, state: int) -> tuple[str, str] | None:
        """The code and the reason, where the state gets no lifetime."""
        if self.hold.interval is None:
            return "no_clock", "The run has neither a sample rate nor a time channel."
        if (visits := self.tally.visits[state]) < _FEWEST_VISITS - 0.5:
            return "too_few_visits", f"It needs {_FEWEST_VISITS} visits, and has {visits:.0f}."
        if self.moves[state]:
            factor = np.exp(np.abs(self.shifts[:, state]).max())
            return "lifetime_unstable", f"It moves by a factor of {factor:.2f} when the samples are thinned."
        return None

    def described(self, setup: Setup) -> list[HoppingState]:
        return [self._state(state, setup) for state in range(len(self.levels))]

    def _state(self, state: int, setup: Setup) -> HoppingState:
        tally, unit = self.tally, setup.kt if self.hold.signal == "force" else 1.0
        # Each of two states ends where the other begins, so a doubt about one is a doubt about both.
        doubted = (self.is_mixed | self.moves)[slice(None) if len(self.levels) == 2 else state]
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
        elif withheld[0] == "lifetime_unstable":
            lifetime = Estimate(verdict="unreliable")
        return HoppingState(
            level=estimate(self.levels[state], self.level_errors[state], level_tolerance, lambda level: level * unit),
            share=estimate(odds, self.odds_errors[:, state].std(ddof=1), 1.0, expit),
            lifetime=lifetime,
            visits=round(float(tally.visits[state]), 1),
            spread=float(np.sqrt(tally.variance[state] / tally.weight[state]) * unit),
            thinned=known(np.exp(self.log_lifetimes[state] + np.append(0, self.shifts[:, state]))),
            withheld=withheld and withheld[1],
        )
