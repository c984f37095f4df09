"""The two branches of a molecule that hops too fast to follow, from the bend that it leaves in the mean force.

In equilibrium the mean force is F_folded - gap * p, where gap = F_folded - F_unfolded and p is the chance of being
unfolded. Its log odds are the integral of the gap from the midpoint of the transition (all in kT).
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebval
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares
from scipy.special import expit

from .balance import DetailedBalance
from .coexistence import TwoBranches
from .table import ForceTable

_CURVE_TERMS = 4  # the folded branch is a cubic, and the gap a straight line
_PLAIN_TERMS = 5  # of the polynomial that the two states must fit better than
_FEWEST_COLUMNS, _FEWEST_PULLS = 48, 4
_CLEAR_GAIN = 30.0  # in chi-squared
_MOST_MISFIT = 1.5  # reduced chi-squared
_WHOLE_TRANSITION = 3.0  # log odds that the range must reach on either side
_MODEL_ERROR = 0.03  # of the sharpness


@dataclass(frozen=True)
class _Transition:
    """The mean force over the columns that every pull has, and the model of it.

    Its parameters are the folded branch's coefficients; the midpoint, the gap there and the gap's slope; and
    perhaps a factor on the log odds. They are in terms of `position`, which runs from -1 to 1.
    """

    trap: np.ndarray
    forces: np.ndarray  # (pulls, columns)
    error: np.ndarray  # of their mean

    @classmethod
    def of(cls, table: ForceTable) -> "_Transition | None":
        whole = np.isfinite(table.force).all(axis=0)
        if whole.sum() < _FEWEST_COLUMNS or len(table) < _FEWEST_PULLS:
            return None
        forces = table.force[:, whole]
        variance = uniform_filter1d(_deviations(forces).var(axis=0, ddof=1), 9)
        return cls(table.trap[whole], forces, np.sqrt(variance / len(table))) if variance.min() > 0 else None

    @property
    def position(self) -> np.ndarray:
        return np.linspace(-1, 1, len(self.trap))

    def parts(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The folded branch, the gap and the log odds. Rows of parameters give rows of each."""
        midpoint, gap, widening, *factor = np.moveaxis(parameters[..., _CURVE_TERMS:, None], -2, 0)
        beyond = self.position - midpoint
        log_odds = np.ptp(self.trap) / 2 * (gap + widening * beyond / 2) * beyond
        folded = parameters[..., :_CURVE_TERMS] @ np.vander(self.position, _CURVE_TERMS).T
        return folded, gap + widening * beyond, log_odds * factor[0] if factor else log_odds

    def fit(self, free_sharpness: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """The parameters, and their response (parameters, columns) to the mean force. None unless the model fits."""
        mean = self.forces.mean(axis=0)

        def misfits(parameters: np.ndarray) -> np.ndarray:
            folded, gap, log_odds = self.parts(parameters)
            return (folded - gap * expit(log_odds) - mean) / self.error

        guess = np.append(self._first_guess(mean), [1.0] * free_sharpness)
        found = least_squares(misfits, guess, method="lm", max_nfev=300)
        squares, (_, gap, log_odds) = 2 * found.cost, self.parts(found.x)
        plain = chebval(self.position, chebfit(self.position, mean, _PLAIN_TERMS - 1, w=1 / self.error))
        gain = np.sum(((plain - mean) / self.error) ** 2) - squares
        explains = gain > _CLEAR_GAIN * self._inefficiency() and squares < _MOST_MISFIT * len(mean)
        if not (explains and gap.min() > 0 and min(-log_odds[0], log_odds[-1]) > _WHOLE_TRANSITION):
            return None
        return found.x, np.linalg.pinv(found.jac) / self.error

    def _inefficiency(self) -> float:
        """How many columns count as one, since a hop that lasts moves its neighbours too."""
        scaled = _deviations(self.forces) / self.error
        shared = sum(np.sum(scaled[:, lag:] * scaled[:, :-lag]) for lag in range(1, 6))
        return max(1.0, float(1 + 2 * shared / np.sum(scaled**2)))

    def _first_guess(self, mean: np.ndarray) -> np.ndarray:
        """The best of a coarse grid of midpoints and gaps, with the folded branch fitted to each."""
        design, half = np.vander(self.position, _CURVE_TERMS) / self.error[:, None], np.ptp(self.trap) / 2
        grid = np.meshgrid(np.linspace(-0.8, 0.8, 33), np.geomspace(_WHOLE_TRANSITION, len(mean), 16) / half)
        midpoints, gaps = (values.reshape(-1, 1) for values in grid)
        folded = (mean + gaps * expit(half * gaps * (self.position - midpoints))) / self.error
        curves = folded @ np.linalg.pinv(design).T
        best = int(np.sum((curves @ design.T - folded) ** 2, axis=1).argmin())
        return np.concatenate([curves[best], midpoints[best], gaps[best], [0.0]])


def _deviations(forces: np.ndarray) -> np.ndarray:
    """The forces' deviations from the mean curve, less each pull's offset."""
    about_mean = forces - forces.mean(axis=0)
    return about_mean - np.median(about_mean, axis=1, keepdims=True)


def blurred_branches(table: ForceTable, draws: np.ndarray) -> TwoBranches | None:
    """The branches, if two states explain the mean force. `draws` (resamples, pulls) counts each pull's draws."""
    transition = _Transition.of(table)
    if transition is None or (fit := transition.fit(free_sharpness=False)) is None:
        return None
    parameters, response = fit
    changes = (draws / draws.sum(axis=1, keepdims=True) - 1 / len(table)) @ transition.forces
    folded, gap, log_odds = transition.parts(np.vstack([parameters, parameters + changes @ response.T]))
    # From the low end, dG follows the folded branch to the high end, and there the odds give the rest.
    trap = transition.trap
    return TwoBranches(trap, folded, folded - gap, (trap[0], trap[-1]), np.trapezoid(folded, trap) - log_odds[:, -1])


def blurred_balance(table: ForceTable) -> DetailedBalance | None:
    """How sharp the transition is, over what its drop in force predicts. A third state or a lag only blunts it."""
    transition = _Transition.of(table)
    if transition is None or (fit := transition.fit(free_sharpness=True)) is None:
        return None
    parameters, response = fit
    error = (transition.forces @ response[-1]).std(ddof=1) / np.sqrt(len(table))
    return DetailedBalance(float(parameters[-1]), float(np.hypot(error, _MODEL_ERROR)))
