"""Whether one molecule gives one profile: at early and late lags, and in early and late releases."""

from dataclasses import dataclass

import numpy as np

from ....estimators.releases.fit import fit_profile
from ....protocol.common_findings import DRIFT, NEW_MOLECULE, NO_TETHER
from ....protocol.findings import AdviceType, FindingType
from ....protocol.units import FORCES
from ...checks.answer import Answer, failed, not_checked, passed
from ...setup import Setup
from ..profiles import FittedClamps, Milestone, variance_of_differences

_FEWEST_TO_COMPARE = 64  # releases at each clamp, before profiles are compared
_LATEST_MILESTONE = 0.8  # a share of all releases; a later one leaves too few to differ
_CHANGE_SIGMAS = 6.0  # standard errors: many spans are tried, and each error is itself estimated
_LARGEST_ERROR = 0.5  # kT: a difference less certain than this is too far from normal to be tested

LAG_DEPENDENCE = FindingType(
    "lag_dependence",
    cause="not_in_equilibrium",
    severity="error",
    seen="Early and late lags disagree by {difference:.1f kT} between {low:.6g} and {high:.6g} {unit}.",
    fix="Hold each clamp longer so that the molecule equilibrates, and check that the clamp lets go at once and that "
    "the signal is not filtered.",
    meaning="Early and late samples of the releases give different profiles. Clamp for longer, let go at once, and "
    "filter nothing.",
)
_PROFILE_MOVED = DRIFT.variant(
    severity="error",
    seen="The profile between {low:.6g} and {high:.6g} {unit} has moved by {change:.1f kT} since release {release:,}, "
    "more than chance allows.",
    fix="Check for drift, a change in the molecule or a lost tether, and exclude the releases after it.",
)
HOLD_LONGER = AdviceType("hold_longer", "Start a new run, with longer clamps that let go at once.")

_FLAT_SIGMAS = 4  # standard errors, within which two clamps have the same energy
_LARGEST_FLAT_ERROR = 0.25  # kT: the standard error within which a profile can be called flat
_LEAST_FLAT_SPAN = 3  # spreads; a real profile may be flat over less

_FLAT_PROFILE = NO_TETHER.variant(
    seen="The profile is flat, as a free bead's is.", fix="There seems to be no tether, or a slack one."
)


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
    """The profile from early lags beside that from late ones, or None with too few releases or lags."""
    clamps, middle = fitted.clamps, fitted.clamps.groups // 2
    if not middle or np.median(clamps.releases) < _FEWEST_TO_COMPARE:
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
    size, (low, high) = change
    finding = LAG_DEPENDENCE(where=(low, high), difference=size, low=low, high=high, unit=setup.units.length)
    return failed("equilibrium", finding, advice=HOLD_LONGER())


def drift_answer(fitted: FittedClamps, milestones: list[Milestone], setup: Setup) -> Answer:
    """The earlier releases are part of the whole, so the two profiles differ by less than the earlier one's error."""
    variance_now = variance_of_differences(fitted.covariance)
    releases = fitted.clamps.releases
    testable = [
        past
        for past in milestones
        if _FEWEST_TO_COMPARE * len(releases) <= past.releases <= _LATEST_MILESTONE * releases.sum()
    ]
    revisited = False
    for milestone in testable[-2:]:
        energy, variance = milestone.on_clamps_of(fitted)
        revisited |= milestone.releases <= _LATEST_MILESTONE * releases[np.isfinite(energy)].sum()
        variance = np.maximum(variance - variance_now, variance / 2)
        if change := _clearest_change(fitted, fitted.fit.energy - energy, variance, setup.target):
            size, (low, high) = change
            finding = _PROFILE_MOVED(
                where=(low, high), change=size, release=milestone.releases, low=low, high=high, unit=setup.units.length
            )
            advice = NEW_MOLECULE("Exclude the releases after the change, or start a new run.")
            return failed("drift", finding, advice=advice)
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
    if score.max() < _CHANGE_SIGMAS:
        return None
    low, high = sorted(np.unravel_index(score.argmax(), score.shape))
    return float(size[low, high]), (float(fitted.clamps.position[low]), float(fitted.clamps.position[high]))


def tether_answer(fitted: FittedClamps, drift: Answer, setup: Setup) -> Answer:
    """A flat landscape is a possible answer of a simulation, but in an instrument it is a free bead."""
    if drift.failed:
        return failed("one_molecule", *drift.findings)
    linked, force_unit = fitted.linked, setup.start.units.force
    energy = fitted.fit.energy[linked]
    error = np.sqrt(variance_of_differences(fitted.covariance))[np.ix_(linked, linked)]
    flat = (np.abs(energy - energy[:, None]) <= _FLAT_SIGMAS * error).all()
    if not flat:
        later = "the profile has not changed" if drift.check.state == "passed" else "a change of it would not show yet"
        return passed("one_molecule", f"A molecule acts on the bead, and {later}.")
    simulated = force_unit is not None and force_unit not in FORCES
    if simulated or np.ptp(fitted.clamps.position[linked]) < _LEAST_FLAT_SPAN * fitted.clamps.spread:
        return passed("one_molecule", "The profile is flat, which is possible in a simulation or over a short span.")
    if error.max() > _LARGEST_FLAT_ERROR:
        return not_checked("one_molecule", "So far the profile cannot be told from a free bead's, which is flat.")
    return failed("one_molecule", _FLAT_PROFILE(), advice=NEW_MOLECULE("Attach a molecule, and start a new run."))
