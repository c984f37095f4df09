"""Straight lines through the holds' points, which give a two-state molecule's coexistence force, step and rate.

With f the mean of the two states' forces (kT per length), ln(unfolded / folded) = step (f - coexistence force).
The sum of the two rates' logarithms rises with f by x_unfold - x_fold (Bell 1978).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from .tally import standard_draws

_SURPRISING = 0.05  # the chance of a scatter beyond which the points' own errors are not believed
# The scale of a Laplace prior on the share of the force's drift that is its zero's. That share is usually slight, but
# the prior's long tails let the balance show that it is the whole.
_USUAL_ZERO_SHARE = 0.2
_ZERO_SHARES = np.linspace(-1.5, 1.5, 600)
_USUAL_SOFTENING = 0.2  # a measured one with an error this large counts half


@dataclass(frozen=True)
class Line:
    """y = height + slope (x - centre). The first entry of each is the fit, and the rest are its resamples.

    `misfit` is chi-squared over its degrees of `freedom`.
    """

    centre: np.ndarray
    height: np.ndarray
    slope: np.ndarray
    misfit: float
    freedom: int

    @classmethod
    def fit(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        error: np.ndarray,
        rng: np.random.Generator,
        resamples: int,
        slope: np.ndarray | None = None,
    ) -> Self:
        """The line by weighted least squares, with the `slope` given if it is known.

        An `x` that is in doubt has a row for the fit and for each resample.
        Points that scatter more than their errors allow widen the resamples to Student's interval for that scatter.
        """
        weight, x = error**-2.0, np.atleast_2d(x)
        centre, height = np.average(x, axis=1, weights=weight), np.average(y, weights=weight)
        offset = x - centre[:, None]
        leverage = offset**2 @ weight + 1e-300
        best_slope = offset @ (weight * y) / leverage if slope is None else slope
        freedom = len(y) - (2 if slope is None else 1)
        squares = float(weight @ (y - height - best_slope[0] * offset[0]) ** 2)
        draws = np.vstack([np.zeros(2), standard_draws(rng, resamples, 2)])
        if freedom > 0 and squares > chdtri(freedom, _SURPRISING):
            draws *= np.sqrt(squares / freedom) * stdtrit(freedom, 0.975) / ndtri(0.975)
        return cls(
            centre=centre,
            height=height + draws[:, 0] / np.sqrt(weight.sum()),
            slope=best_slope + draws[:, 1] / np.sqrt(leverage) if slope is None else slope,
            misfit=squares / max(freedom, 1),
            freedom=freedom,
        )

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.height + self.slope * (x - self.centre)

    @property
    def zero(self) -> np.ndarray:
        return self.centre - self.height / self.slope

    @property
    def slope_error(self) -> float:
        return float(self.slope[1:].std(ddof=1))


def zero_share(
    force: np.ndarray,
    drift: np.ndarray,
    log_ratio: np.ndarray,
    error: np.ndarray,
    rng: np.random.Generator,
    resamples: int,
    step: float | None,
) -> np.ndarray:
    """The share of the force's `drift` that left the balance alone: its posterior mean, and then draws of it.

    The real force is `force` - share `drift`. Where the balance cannot tell, the draws are as wide as the prior.
    """
    weight = error**-2.0
    real = force - np.outer(_ZERO_SHARES, drift)
    real -= np.average(real, axis=1, weights=weight)[:, None]
    ratio = log_ratio - np.average(log_ratio, weights=weight)
    slope = (real @ (weight * ratio) / (real**2 @ weight + 1e-300)).clip(min=0)[:, None] if step is None else step
    squares = (ratio - slope * real) ** 2 @ weight
    squares /= max(1.0, squares.min() / max(len(force) - 3, 1))
    deviance = squares + 2 * np.abs(_ZERO_SHARES) / _USUAL_ZERO_SHARE
    chance = np.exp((deviance.min() - deviance) / 2)
    chance /= chance.sum()
    quantiles = ndtr(standard_draws(rng, resamples, 1)[:, 0])
    return np.append(chance @ _ZERO_SHARES, np.interp(quantiles, chance.cumsum() - chance / 2, _ZERO_SHARES))


def curvature_shift(drop: Line, step: np.ndarray) -> np.ndarray:
    """By how much the mean of the two forces at balance exceeds the coexistence force, in a resting trap.

    It is zero between linear springs. A real tether is softer when unfolded, by the share e, and e is also the slope
    of the `drop` in force against the force. To second order that costs the unfolded state e W / 12 if the handles
    are the cause, and e (W / 8 + 1 / 2) if the released chain is, with W the drop times the step. This takes the mean.
    """
    softening = drop.slope * _USUAL_SOFTENING**2 / (_USUAL_SOFTENING**2 + drop.slope_error**2)
    return softening * (5 / 48 * drop.height[0] * step + 1 / 4) / step


def constant_force_log_rate(log_rate: np.ndarray, drop: float, x_unfold: np.ndarray, x_fold: np.ndarray) -> np.ndarray:
    """The rate's logarithm at constant force, from that in a resting trap whose force falls by `drop` on unfolding.

    The trap and tether act as a spring of stiffness k = drop / step, which lowers the barrier by k x_unfold x_fold / 2.
    """
    return log_rate - drop * x_unfold * x_fold / (x_unfold + x_fold) / 2
