"""Whether parts of the data give one profile: early and late lags, and early and late releases."""

from dataclasses import dataclass

import numpy as np

from ....estimators.releases.fit import fit_profile
from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..history import Milestone
from ..profiles import FittedClamps, variance_of_differences

_TESTABLE = 64  # releases at each clamp, before profiles are compared
_LATEST_MILESTONE = 0.8  # a share of all releases; a later one leaves too few to differ
_SIGNIFICANT = 6.0  # standard errors: many spans are tried, and each error is itself estimated
_LARGEST_ERROR = 0.5  # kT: a difference less certain than this is too far from normal to be tested


@dataclass(frozen=True)
class LagDifference:
    """The profile from early lags less that from late ones, in kT. Adib's equality holds at every lag, so it is 0."""

    energy: np.ndarray
    covariance: np.ndarray
    systematic: np.ndarray

    def stretch(self, profile: np.ndarray) -> tuple[float, float]:
        """The difference as a share of `profile`, and its standard error."""
        known = np.isfinite(self.energy + profile)
        shape = np.where(known, profile - profile[known].mean(), 0.0) if known.any() else np.zeros(len(profile))
        if not shape.any():
            return 0.0, np.inf
        weights = shape / (shape @ shape)
        variance = weights @ self.covariance @ weights + (weights @ self.systematic) ** 2
        return float(weights @ np.nan_to_num(self.energy)), float(np.sqrt(max(variance, 0.0)))


def compare_lags(fitted: FittedClamps) -> LagDifference | None:
    """None with too few releases or lags."""
    clamps, middle = fitted.clamps, fitted.clamps.groups // 2
    if not middle or np.median(clamps.releases) < _TESTABLE:
        return None
    early = fit_profile(clamps, fitted.fit.half_width, slice(middle))
    late = fit_profile(clamps, fitted.fit.half_width, slice(middle, None))
    if not (np.isfinite(early.energy + late.energy)).any():
        return None
    # Both fits rest on the same releases, so their influences are subtracted batch by batch.
    influence = (early.influence - late.influence).reshape(-1, len(early.energy))
    covariance = influence.T @ influence + early.unseen_covariance + late.unseen_covariance
    return LagDifference(early.energy - late.energy, covariance, np.abs(early.systematic) + np.abs(late.systematic))


def equilibrium_answer(fitted: FittedClamps, lags: LagDifference | None, setup: Setup) -> Answer:
    if lags is None:
        return not_checked("equilibrium", "The releases are too few or too short to compare early and late lags.")
    variance = variance_of_differences(lags.covariance + np.outer(lags.systematic, lags.systematic))
    change = _clearest_change(fitted, lags.energy, variance, setup.target)
    if change is None:
        return passed("equilibrium", "Early and late lags give one profile.")
    size, where = change
    message = (
        f"Early and late lags disagree by {size:.1f} kT between {where[0]:.6g} and {where[1]:.6g} "
        f"{setup.units.length}. Hold each clamp longer so that the molecule equilibrates, and check that "
        "the clamp lets go at once and that the signal is not filtered."
    )
    advice = Advice(code="hold_longer", message="Start a new run, with longer clamps that let go at once.")
    finding = Finding(code="lag_dependence", severity="error", message=message, where=where)
    return failed("equilibrium", finding, advice=advice)


def drift_answer(fitted: FittedClamps, milestones: list[Milestone], setup: Setup) -> Answer:
    """The earlier releases are part of the whole, so the two profiles differ by less than the earlier one's error."""
    variance_now = variance_of_differences(fitted.covariance)
    releases = fitted.clamps.releases
    testable = [
        past for past in milestones if _TESTABLE * len(releases) <= past.releases <= _LATEST_MILESTONE * releases.sum()
    ]
    revisited = False
    for milestone in testable[-2:]:
        energy, variance = milestone.on_clamps_of(fitted)
        revisited |= milestone.releases <= _LATEST_MILESTONE * releases[np.isfinite(energy)].sum()
        variance = np.maximum(variance - variance_now, variance / 2)
        if change := _clearest_change(fitted, fitted.fit.energy - energy, variance, setup.target):
            size, where = change
            message = (
                f"The profile between {where[0]:.6g} and {where[1]:.6g} {setup.units.length} has moved by "
                f"{size:.1f} kT since release {milestone.releases:,}, more than chance allows. Check for drift, a "
                "change in the molecule or a lost tether, and exclude the releases after it."
            )
            advice = Advice(code="new_molecule", message="Exclude the releases after the change, or start a new run.")
            return failed("drift", Finding(code="drift", severity="error", message=message, where=where), advice=advice)
    if not revisited:
        return not_checked("drift", "Too few releases have come back to earlier clamps for a change to show.")
    return passed("drift", "The earlier releases give the same profile as all of them.")


def _clearest_change(
    fitted: FittedClamps, change: np.ndarray, variance: np.ndarray, least: float
) -> tuple[float, tuple[float, float]] | None:
    """The span over which `change` is least likely to be chance, if it is beyond doubt and over `least` kT."""
    size = np.nan_to_num(np.abs(change - change[:, None]))
    testable = (size > least) & (variance < _LARGEST_ERROR**2)
    score = np.where(testable, size / np.sqrt(variance + 1e-12), 0.0)
    if score.max() < _SIGNIFICANT:
        return None
    low, high = sorted(np.unravel_index(score.argmax(), score.shape))
    return float(size[low, high]), (float(fitted.clamps.position[low]), float(fitted.clamps.position[high]))
