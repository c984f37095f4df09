"""What the work distributions say about whether the estimates can hold."""

import numpy as np
from scipy.special import expit, stdtrit

from ....protocol.estimate import Interval
from ....protocol.findings import Advice, Finding
from ....protocol.protocols.pulling import Crooks
from ...checks.answer import Answer, failed, not_checked, passed
from ...curve import Z95
from ..estimates import Estimates
from ..intervals import RawEstimate
from ..works import DIRECTIONS, FEWEST_EACH_WAY, Works

_SECOND_LAW_CONFIDENCE = 0.9995
_SHORTFALL_MARGIN = 9  # kT: chance exceeds it once in exp(9), or 8,000, runs
_ENOUGH_IN_OVERLAP = 4.0  # pulls
_ENOUGH_OVERLAP = 0.3

_HARMLESS_SPREAD = 1  # kT of one-way work
_HOPELESS_SPREAD = 3.5  # kT: one-way work this broad needs millions of pulls
_ENOUGH_EFFECTIVE = 20  # pulls

_FEWEST_FOR_CROOKS = 10  # pulls each way
_CROOKS_SIGMAS = 4  # standard errors by which the slope must miss 1
_GROSS_SLOPE = 4  # a slope that is off by this factor may be an error
_HARMLESS_EXCESS, _GROSS_EXCESS = 2, 8  # of the work's variance, in units of the target precision
_MOST_NEWTON_STEPS = 30


def check_overlap(estimates: Estimates, target: float) -> Answer:
    """The `overlap` check: whether the pulls have sampled the work that decides the leading estimate."""
    paired = estimates.paired
    if paired.fewest >= FEWEST_EACH_WAY:
        findings = _two_way_findings(paired, target)
        if not findings:
            return passed("overlap", f"Forward and reverse work overlap by {paired.bennett.overlap:.0%}.")
    else:
        findings = []
        if estimates.leading_key != "bar":
            findings = _one_way_findings(estimates.works, paired.commoner_sign, estimates.leading)
        if not findings:
            return not_checked("overlap", f"That needs {FEWEST_EACH_WAY} pulls in each direction.")
    advice = None
    if findings[0].code == "negative_dissipation":
        advice = Advice(code="fix_calibration", message="Check the force's sign and units before pulling again.")
    return failed("overlap", *findings, advice=advice)


def sampling_findings(estimates: Estimates, target: float) -> list[Finding]:
    """Bennett's estimate is not biased by it, since the noise is the same both ways."""
    if estimates.leading_key == "bar" or estimates.sampling_variance < target:
        return []
    message = (
        f"The force is sampled too sparsely to follow its noise, which adds {np.sqrt(estimates.sampling_variance):.2g} "
        f"kT of noise to each pull's work and may bias the average by {estimates.sampling_variance / 2:.2g} kT. "
        "The interval allows for it. Record the force more often, or its average between samples."
    )
    return [Finding(code="sparse_sampling", severity="warning", message=message)]


def _two_way_findings(works: Works, target: float) -> list[Finding]:
    """Needs three pulls each way."""
    hysteresis = works.hysteresis
    by_chance = stdtrit(works.fewest - 1, _SECOND_LAW_CONFIDENCE) * works.hysteresis_error
    if hysteresis < -max(by_chance, target / 2):
        message = (
            f"A cycle gives back {-hysteresis:.3g} kT more work than it takes, which the second law forbids. "
            "Check the sign of the force, the direction of the trap, and any delay between the two channels."
        )
        return [Finding(code="negative_dissipation", severity="error", message=message)]
    if works.far_apart:
        message = (
            f"Forward and reverse work do not overlap: a cycle loses {hysteresis:.3g} kT. All that is known is that "
            f"the answer lies between the mean works, about {-works.reverse.mean():.0f} and "
            f"{works.forward.mean():.0f} kT. The pulls are too fast."
        )
        return [Finding(code="no_overlap", severity="error", message=message)]
    # Crooks: a pull does x less work than the free-energy change with a chance below exp(-x).
    shortfall = (works.sign * works.bennett.read() - works.total).max()
    bennett_error = 1 / np.sqrt(max(works.pulls_in_overlap, 1e-12))
    if shortfall > np.log(len(works)) + _SHORTFALL_MARGIN + 3 * bennett_error:
        message = (
            f"A pull did {shortfall:.3g} kT less work than the free-energy change, far beyond thermal chance. "
            "Look for noise, drift or a damaged pull in the table, and check the units of force and length."
        )
        return [Finding(code="negative_dissipation", severity="error", message=message)]
    if works.pulls_in_overlap < _ENOUGH_IN_OVERLAP and works.bennett.overlap < _ENOUGH_OVERLAP:
        message = (
            f"Forward and reverse work barely overlap ({works.bennett.overlap:.0%}), so a few pulls decide the answer. "
            "Pull more slowly, or keep pulling."
        )
        return [Finding(code="poor_overlap", severity="warning", message=message)]
    return []


def _one_way_findings(works: Works, sign: int, jarzynski: RawEstimate) -> list[Finding]:
    work = works.of(sign)
    if len(work) < 3:
        return []
    spread = work.std(ddof=1)
    relative_error = 1 / np.sqrt(2 * (len(work) - 1))  # of a standard deviation
    hopeless = spread > _HOPELESS_SPREAD * (1 + 2 * relative_error)
    carried_by_few = spread > _HARMLESS_SPREAD and jarzynski.effective_pulls < min(_ENOUGH_EFFECTIVE, len(work) / 2)
    if not (hopeless or carried_by_few):
        return []
    message = (
        f"About {max(1, jarzynski.effective_pulls):.0f} of {len(work)} {DIRECTIONS[sign]} pulls carry "
        f"Jarzynski's average, since the work spreads over {spread:.2g} kT; "
        f"it reads too {'high' if sign > 0 else 'low'}. "
        f"Add {DIRECTIONS[-sign]} pulls at the same speed, or pull more slowly."
    )
    return [Finding(code="dominated_by_few_pulls", severity="error" if hopeless else "warning", message=message)]


def crooks_check(works: Works, target: float) -> tuple[Crooks | None, list[Finding]]:
    """Crooks's relation: ln(p_forward(W) / p_reverse(-W)) = W - dA, a line of slope 1."""
    if works.fewest < _FEWEST_FOR_CROOKS:
        return None, []
    disjoint = works.forward.min() >= -works.reverse.min() or works.forward.max() <= -works.reverse.max()
    fit = None if disjoint else _crooks_slope(works)
    if fit is None:
        return None, []
    slope, error = fit
    interval = Interval(value=slope, low=slope - Z95 * error, high=slope + Z95 * error)
    # Work that hardly varies is mostly sampling noise, which flattens the slope and does no harm.
    # Gaussian work that obeys the relation has a variance equal to the hysteresis.
    excess_variance = (works.forward.var() + works.reverse.var()) / 2 - works.hysteresis
    if abs(slope - 1) < _CROOKS_SIGMAS * error or abs(excess_variance) < _HARMLESS_EXCESS * target:
        return Crooks(slope=interval, consistent=True), []
    causes = "noise or drift broadens the work, or the force reads too high"
    if slope > 1:
        causes = "the force reads too low, or friction adds to the work"
    message = (
        f"The work distributions break Crooks's relation: its slope is {slope:.2f} ± {Z95 * error:.2f} instead of 1. "
        f"Either {causes}. Check the calibration and the temperature."
    )
    gross = not 1 / _GROSS_SLOPE < slope < _GROSS_SLOPE and abs(excess_variance) > _GROSS_EXCESS * target
    finding = Finding(code="crooks_mismatch", severity="error" if gross else "warning", message=message)
    return Crooks(slope=interval, consistent=False), [finding]


def _crooks_slope(works: Works) -> tuple[float, float] | None:
    """The slope and its standard error, or None if the fit does not settle.

    A logistic regression of a pull's direction on its work (Shirts 2013), which needs no bins.
    """
    signed_work = works.sign * works.total
    scale = signed_work.std()
    design = np.column_stack([np.ones(len(works)), (signed_work - signed_work.mean()) / scale])
    coefficients = np.zeros(2)
    for _ in range(_MOST_NEWTON_STEPS):
        chance_forward = expit(design @ coefficients)
        information = (design.T * chance_forward * (1 - chance_forward)) @ design
        covariance = np.linalg.inv(information + 1e-9 * np.eye(2))
        step = covariance @ design.T @ ((works.sign > 0) - chance_forward)
        coefficients += step
        if np.abs(step).max() < 1e-6:
            return coefficients[1] / scale, np.sqrt(covariance[1, 1]) / scale
    return None
