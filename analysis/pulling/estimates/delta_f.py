"""The free-energy difference by each estimator, with a 95% interval that allows for what a bootstrap cannot see."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, stdtrit

from ....estimators.drift import statistical_inefficiency
from ....estimators.work.cumulant import Cumulant
from ....estimators.work.jarzynski import Jarzynski
from ..stream.ramp import DIRECTIONS
from .works import FEWEST_EACH_WAY, FEWEST_PULLS, Works

DELTA_F_KEYS = ("bar", "jarzynski_forward", "jarzynski_reverse", "cumulant_forward", "cumulant_reverse")

_JARZYNSKI_CEILING = 3.7  # kT: the average is this far below the truth with a chance under 2.5% (Markov's inequality)
_LARGEST_VARIANCE = 50  # kT^2: keeps exp(variance) finite
_NO_SPREAD = 1e-9  # kT: values closer than this are identical, and give no interval
_NARROWEST_BENNETT = 1e-6  # kT


@dataclass(frozen=True)
class RawEstimate:
    """A free-energy difference that has no verdict yet.

    The interval reaches `below` and `above` from `value` (all kT), and they are NaN where there is none.
    `multiplier` is the interval's half-width over the bootstrap's standard deviation, which profiles inherit.
    """

    value: float = np.nan
    below: float = np.nan
    above: float = np.nan
    effective_pulls: float = 0.0
    multiplier: float = np.nan

    @property
    def low(self) -> float:
        return self.value - self.below

    @property
    def high(self) -> float:
        return self.value + self.above

    @property
    def half_width(self) -> float:
        return max(self.below, self.above)

    def widened(self, systematic: float) -> "RawEstimate":
        """This estimate with an error of `systematic` (kT) added in quadrature."""
        return self.moved(0.0, math.hypot(self.below, systematic), math.hypot(self.above, systematic))

    def moved(self, shift: float, below: float, above: float) -> "RawEstimate":
        """This estimate with `shift` (kT) added to its value, and a new interval."""
        return RawEstimate(self.value + shift, below, above, self.effective_pulls, self.multiplier)


def estimate_delta_f(works: Works, paired: Works, bootstrap: bool = True) -> dict[str, RawEstimate]:
    """The estimate by each of `DELTA_F_KEYS`. `paired` are the pulls that Bennett's estimate may use."""
    return {
        "bar": _bennett(paired, bootstrap),
        "jarzynski_forward": _jarzynski(works, 1, bootstrap),
        "jarzynski_reverse": _jarzynski(works, -1, bootstrap),
        "cumulant_forward": _cumulant(works, 1, bootstrap),
        "cumulant_reverse": _cumulant(works, -1, bootstrap),
    }


def leading_key(paired: Works) -> str:
    """The key of the estimate to quote: Bennett's, unless nearly all pulls go one way."""
    if paired.fewest >= FEWEST_EACH_WAY or (paired.fewest and len(paired) < FEWEST_PULLS):
        return "bar"
    return f"jarzynski_{DIRECTIONS[paired.commoner_sign]}"


def student_95(freedom: float) -> float:
    """How many standard errors make the half-width of a 95% interval, by Student's t."""
    return float(stdtrit(max(freedom, 1.0), 0.975))


def _bennett(works: Works, bootstrap: bool) -> RawEstimate:
    """The wider of the bootstrap and Bennett's own error, which alone grows as the overlap vanishes."""
    value = works.bennett.read()
    if works.fewest < 2:
        return RawEstimate(value, effective_pulls=len(works) if works.fewest else 0)
    nf, nr = len(works.forward), len(works.reverse)
    acceptance = expit(works.sign * (value - np.log(nf / nr)) - works.total) + 1e-150  # its square stays above zero
    forward, reverse = acceptance[works.sign > 0], acceptance[works.sign < 0]
    effective = sum(side.sum() ** 2 / (side @ side) for side in (forward, reverse))  # Kish's sample size
    influence = works.sign * (acceptance - np.where(works.sign > 0, forward.mean(), reverse.mean()))
    inefficiency = statistical_inefficiency(influence)

    # Bennett 1976: var(dA) = (1 / overlap - 1) (1 / nf + 1 / nr).
    analytic_error = np.sqrt((1 / max(works.bennett.overlap, 1e-12) - 1) * (1 / nf + 1 / nr))
    bootstrap_error = works.resampled_bennett.std(ddof=1) if bootstrap else 0.0
    inflation = np.sqrt(inefficiency * (nf + nr) / (nf + nr - 1))
    half = student_95(effective / inefficiency - 1) * max(analytic_error, bootstrap_error) * inflation
    if not half > _NARROWEST_BENNETT:
        return RawEstimate(value, effective_pulls=effective)
    below, above = _within_second_law(works, value, half) if works.hysteresis > 0 else (half, half)
    multiplier = half / bootstrap_error if bootstrap_error > _NO_SPREAD else np.nan
    return RawEstimate(value, below, above, effective / inefficiency, multiplier)


def _within_second_law(works: Works, value: float, half: float) -> tuple[float, float]:
    """How far the interval reaches below and above `value`, given that -mean(R) <= dA <= mean(W).

    With no overlap, those bounds are all there is.
    """

    def margin(work: np.ndarray) -> float:
        return student_95(len(work) - 1) * work.std(ddof=1) / np.sqrt(len(work))

    to_lower_bound = value + works.reverse.mean() + margin(works.reverse)
    to_upper_bound = works.forward.mean() + margin(works.forward) - value
    reach = np.maximum([to_lower_bound, to_upper_bound], min(half, _JARZYNSKI_CEILING))
    below, above = reach if works.far_apart else np.minimum(half, reach)
    return below, above


def gaussian_weight_variance(work_variance: float) -> float:
    """var(exp(-W)) / mean(exp(-W))^2 = exp(var(W)) - 1, for Gaussian work in kT."""
    return np.expm1(min(work_variance, _LARGEST_VARIANCE))


def _jarzynski(works: Works, sign: int, bootstrap: bool) -> RawEstimate:
    """The rare low works that are still unseen lower the average, so the interval leans that way.

    The error is at least that of Gaussian work with the same spread, whose tail the sample may not show yet.
    """
    work, average = works.of(sign), Jarzynski()
    average.update(work)
    value, count = sign * average.read(), len(work)
    if count < 2 or not work.std() > _NO_SPREAD:
        return RawEstimate(value, effective_pulls=average.effective_pulls)
    weights, variance = np.exp(work.min() - work), work.var(ddof=1)
    inefficiency = statistical_inefficiency(work)
    if bootstrap:
        sample_error = np.log(works.draws[:, works.sign == sign] @ weights + 1e-300).std(ddof=1)
    else:
        sample_error = weights.std() / weights.mean() / np.sqrt(count)
    gaussian_error = np.sqrt(gaussian_weight_variance(variance) / count)
    error = max(sample_error * np.sqrt(count / (count - 1)), gaussian_error) * np.sqrt(inefficiency)
    t = student_95(count / inefficiency - 1)

    # The average is biased by error^2 / 2, but by no more than the work can have dissipated.
    most_dissipation = variance / 2 * (1 + t * np.sqrt(2 / (count - 1)))
    down = min(t * error + error**2 / 2, t * np.sqrt(variance / count) + most_dissipation + _JARZYNSKI_CEILING)
    up = min(t * error, _JARZYNSKI_CEILING)
    below, above = (down, up) if sign > 0 else (up, down)
    return RawEstimate(value, below, above, average.effective_pulls / inefficiency, down / sample_error)


def _cumulant(works: Works, sign: int, bootstrap: bool) -> RawEstimate:
    """The third cumulant, the first that this estimate leaves out, is added to the interval."""
    work, cumulant = works.of(sign), Cumulant()
    cumulant.update(work)
    value, count = sign * cumulant.read(), len(work)
    if count < 3 or not work.std() > _NO_SPREAD:
        return RawEstimate(value, effective_pulls=count)
    centred, variance = work - work.mean(), work.var(ddof=1)
    error = np.sqrt(variance / count + variance**2 / (2 * (count - 1)))  # of mean - variance / 2, for Gaussian work
    if bootstrap:
        draws = works.draws[:, works.sign == sign]
        mean, mean_square = (draws @ np.column_stack([centred, centred**2])).T / count
        resampled = mean - (mean_square - mean**2) / 2
        error = max(error, resampled.std(ddof=1))
    inefficiency = statistical_inefficiency(work)
    third_term = (centred**3).mean() / 6
    half = np.hypot(student_95(count / inefficiency - 1) * error * np.sqrt(inefficiency), third_term)
    return RawEstimate(value, half, half, count / inefficiency)
