"""The likelihood of the counts between all pairs of clamps, and its maximum.

Adib (2006), Eq. 1: p(B, t | A) / p(A, t | B) = exp(-(G_B - G_A)). Both densities fall steeply with distance, so
counts in a wide bin are biased. Their ratio, with both taken the same distance u past the other clamp, is smooth
in u. So the odds that a sample at u went up rather than down are fitted as exp(-(G_B - G_A) + b u + c u^2), with
b and c free for each pair: a wide window's counts, with the value at a point.
"""

import numpy as np
from scipy.special import expit

from .counts import ReleaseCounts
from .grid import BINS, CENTRE_BIN
from .pairs import ClampPairs

_RIDGE = 1 / np.array([3.0, 1.0]) ** 2  # on b and c, in kT at the window's edge; it matters only for sparse counts
_MAX_STEPS = 60
_LONGEST_STEP = 3.0  # in any bin's log odds
_TOLERANCE = 5e-3  # in any bin's log odds; a smaller step ends the fit

_UNSEEN_VARIANCE = 2.0  # in counts, of a transition that might have been seen and was not
_FEWEST_FOR_SCATTER = 4  # releases; fewer cannot show their own scatter


class Likelihood:
    """A logistic regression, solved by Newton's method with each pair's b and c (its "shape") eliminated.

    By clamp, it has `energy` (kT) and the `covariance` that independent samples would give. By pair, it has the
    `information` on G_B - G_A. By pair and bin, it has the fitted `share_up`, the `leverage`, and the `sensitivity`
    of the log odds to G_B - G_A once the shape has adjusted.
    """

    def __init__(self, pairs: ClampPairs, fitted: np.ndarray) -> None:
        self.pairs = pairs
        self._fitted = fitted
        u = pairs.beyond / pairs.half_width[:, None] * (pairs.kernel > 0)
        # With b = 0 the log odds grow in proportion to distance, as on an even slope.
        energy_term = -1 - u * (pairs.half_width / pairs.distance)[:, None]
        self._terms = np.stack([energy_term, u, u * u], axis=1)  # what G_B - G_A, b and c multiply
        self._shape = np.zeros((len(pairs.low), 2))
        self.share_up = self.sensitivity = self.leverage = np.zeros_like(u)

        # Start from a least-squares fit to each pair's ln(down / up).
        up, down = pairs.up.sum(axis=1) + 0.5, pairs.down.sum(axis=1) + 0.5
        self.information = up * down / (up + down)
        self.covariance = self._covariance_from(self.information)
        self.energy = self.covariance @ self._onto_clamps(self.information * np.log(down / up))

    def maximise(self) -> bool:
        """Maximise the likelihood by damped Newton steps, and say whether it converged."""
        has_counts = self.pairs.up + self.pairs.down > 0
        for _ in range(_MAX_STEPS):
            energy_step, shape_step = self._newton_step()
            change = float(np.abs(self._log_odds(energy_step, shape_step)[has_counts]).max())
            if not np.isfinite(change):
                return False
            damping = _LONGEST_STEP / change if change > _LONGEST_STEP else 1.0
            self.energy = self.energy + damping * energy_step
            self._shape = self._shape + damping * shape_step
            if change < _TOLERANCE:
                return True
        return False

    def laplacian(self, by_pair: np.ndarray) -> np.ndarray:
        """The matrix of the quadratic form that sums `by_pair` times each pair's squared difference."""
        matrix = np.zeros((len(self._fitted), len(self._fitted)))
        matrix[self.pairs.low, self.pairs.high] = matrix[self.pairs.high, self.pairs.low] = -by_pair
        return matrix - np.diag(matrix.sum(axis=1))

    def _newton_step(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps in energy and in shape. It also brings the other attributes up to date."""
        up, total = self.pairs.up, self.pairs.up + self.pairs.down
        self.share_up = expit(self._log_odds(self.energy, self._shape))
        weights = total * np.maximum(self.share_up * (1 - self.share_up), 1e-9)

        # Each pair's 3 x 3 curvature, reduced to the energy's part by the Schur complement.
        curvature = (self._terms * weights[:, None]) @ self._terms.transpose(0, 2, 1)
        shape_inverse = np.linalg.inv(curvature[:, 1:, 1:] + np.diag(_RIDGE))
        coupling = (shape_inverse @ curvature[:, 1:, :1])[..., 0]
        self.information = curvature[:, 0, 0] - (coupling * curvature[:, 1:, 0]).sum(axis=1)
        self.covariance = self._covariance_from(self.information)
        self.sensitivity = self._terms[:, 0] - np.einsum("pk,pkc->pc", coupling, self._terms[:, 1:])
        self.leverage = self._leverage(weights, shape_inverse)

        # The last term is Firth's (1993): the logarithm of a few counts is biased, and the bias adds up uphill.
        residual = up - total * self.share_up + self.leverage * (0.5 - self.share_up)
        score = np.einsum("pkc,pc->pk", self._terms, residual)
        score[:, 1:] -= _RIDGE * self._shape
        energy_score = score[:, 0] - (coupling * score[:, 1:]).sum(axis=1)
        energy_step = self.covariance @ self._onto_clamps(energy_score)
        shape_alone = (shape_inverse @ score[:, 1:, None])[..., 0]
        return energy_step, shape_alone - coupling * self._differences(energy_step)[:, None]

    def _leverage(self, weights: np.ndarray, shape_inverse: np.ndarray) -> np.ndarray:
        """Each bin's weight times the variance of its fitted log odds."""
        low, high = self.pairs.low, self.pairs.high
        of_difference = self.covariance[low, low] + self.covariance[high, high] - 2 * self.covariance[low, high]
        from_shape = (shape_inverse @ self._terms[:, 1:] * self._terms[:, 1:]).sum(axis=1)
        return weights * (of_difference[:, None] * self.sensitivity**2 + from_shape)

    def _log_odds(self, energy: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return np.einsum("pk,pkc->pc", np.column_stack([self._differences(energy), shape]), self._terms)

    def _differences(self, energy: np.ndarray) -> np.ndarray:
        return energy[self.pairs.high] - energy[self.pairs.low]

    def _onto_clamps(self, by_pair: np.ndarray) -> np.ndarray:
        """Each pair's value, added to its high clamp and taken from its low one."""
        size = len(self._fitted)
        return np.bincount(self.pairs.high, by_pair, size) - np.bincount(self.pairs.low, by_pair, size)

    def _covariance_from(self, information: np.ndarray) -> np.ndarray:
        """The covariance (kT^2) of energies whose mean over the fitted clamps is zero."""
        pinning = np.outer(self._fitted, self._fitted) / self._fitted.sum() + np.diag(~self._fitted)
        return np.linalg.inv(self.laplacian(information + 1e-6) + pinning) - pinning


def unseen_covariance(clamps: ReleaseCounts, likelihood: Likelihood) -> np.ndarray:
    """The covariance of what is unseen: one more transition each way, and very few releases as one sample each."""
    pairs = likelihood.pairs
    variance = _UNSEEN_VARIANCE * (likelihood.leverage * likelihood.sensitivity**2).sum(axis=1)
    fewest = np.minimum(clamps.releases[pairs.low], clamps.releases[pairs.high])
    if (fewest < _FEWEST_FOR_SCATTER).any():
        per_release = clamps.weighted_over_lags().sum(axis=1) / clamps.releases
        samples = np.minimum(per_release[pairs.low], per_release[pairs.high])
        variance += (fewest < _FEWEST_FOR_SCATTER) * likelihood.information * samples / fewest**2
    return likelihood.covariance @ likelihood.laplacian(variance) @ likelihood.covariance


def batch_influence(clamps: ReleaseCounts, likelihood: Likelihood) -> np.ndarray:
    """(clamps, batches, clamps): how far each batch moved the energies, by the infinitesimal jackknife.

    Samples of one release are correlated, so releases are the independent unit.
    """
    pairs = likelihood.pairs
    size, batches = clamps.counts.shape[:2]
    scores = np.zeros((size, batches, size))
    if batches == 1:
        return scores

    # A route is one direction of a pair: all the ways up, and then all the ways down.
    source = np.concatenate([pairs.low, pairs.high])
    target = np.concatenate([pairs.high, pairs.low])
    lag_weights = np.concatenate([pairs.up_weights, pairs.down_weights])
    weighted_groups = np.flatnonzero(lag_weights.any(axis=0))
    groups = slice(weighted_groups[0], weighted_groups[-1] + 1)
    per_count = _score_per_count(likelihood)

    for clamp in np.unique(source).tolist():
        routes = np.flatnonzero(source == clamp)
        counts = clamps.counts[clamp, :, groups].astype(np.float32)
        by_lag = (counts.reshape(-1, BINS) @ per_count[routes].T).reshape(batches, -1, len(routes)).astype(float)
        # Only a batch's departure from its share of the total counts.
        samples = (counts @ np.ones(BINS, dtype=np.float32)).astype(float)
        share = samples / np.maximum(samples.sum(axis=0), 1e-9)
        by_lag -= share[..., None] * by_lag.sum(axis=0)
        effective = clamps.effective_batches[clamp]
        bessel = np.sqrt(effective / max(0.5, effective - 1))
        score = np.einsum("blp,pl->bp", by_lag, lag_weights[routes, groups]) * bessel
        scores[clamp][:, target[routes]] = score
        scores[clamp][:, clamp] = -score.sum(axis=1)
    return (scores.reshape(-1, size) @ likelihood.covariance).reshape(scores.shape)


def _score_per_count(likelihood: Likelihood) -> np.ndarray:
    """(routes, BINS): what one count adds to the derivative of the log likelihood by the target's energy."""
    pairs = likelihood.pairs
    gain = pairs.kernel * likelihood.sensitivity
    gains = np.concatenate([gain * (1 - likelihood.share_up), gain * likelihood.share_up])
    bins = CENTRE_BIN + np.concatenate([pairs.bins, -pairs.bins])
    per_count = np.zeros((len(bins), BINS), dtype=np.float32)
    np.add.at(per_count, (np.arange(len(bins))[:, None], bins), gains.astype(np.float32))
    return per_count
